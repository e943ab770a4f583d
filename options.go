package e11y

import (
	"fmt"
	"time"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/chain"
	"github.com/e11y-go/e11y/internal/deadletter"
	"github.com/e11y-go/e11y/internal/snapshot"
	"github.com/e11y-go/e11y/keys"
	"github.com/e11y-go/e11y/middleware"
)

// An Option configures a [Client]. A mistake in one is returned by [New].
type Option func(*config)

type config struct {
	source      snapshot.Source
	ring        *keys.Ring
	links       []chain.Link
	adapters    []*adapterConfig
	routes      routes
	deadLetters *deadLetterConfig
	onError     func(error)
	faults      []error
}

func (c *config) fault(format string, args ...any) {
	c.faults = append(c.faults, fmt.Errorf(format, args...))
}

// WithService names the service and its version in every event.
func WithService(name, version string) Option {
	return func(c *config) { c.source.Service, c.source.Version = name, version }
}

// WithKeys gives the keyring for pii:"hash" and pii:"encrypt". Without one,
// hashes use a random key, and so match only within one process.
func WithKeys(ring *keys.Ring) Option {
	return func(c *config) {
		if c.ring = ring; ring == nil {
			c.fault("WithKeys needs a keyring; make one with keys.Generate or keys.Load")
		}
	}
}

// WithMiddleware adds steps to the chain, in order.
func WithMiddleware(steps ...middleware.Middleware) Option {
	return func(c *config) {
		for _, step := range steps {
			c.links = append(c.links, step)
		}
	}
}

// WithErrorHandler sets who hears of what goes wrong away from a call, such as a
// [DeliveryError]. It may be called from any goroutine and should not block. Of
// each adapter's losses it hears ten at once and then one a second; [Client.Stats]
// counts them all. The default writes lines to standard error, at that same rate.
func WithErrorHandler(handle func(error)) Option { return func(c *config) { c.onError = handle } }

// WithDeadLetters keeps in dir the events that an adapter did not take, already
// filtered for it, until [Client.Replay] sends them. The directory is made if need
// be, and several processes may share it.
func WithDeadLetters(dir string, opts ...DeadLetterOption) Option {
	return func(c *config) {
		c.deadLetters = &deadLetterConfig{dir: dir, limits: deadletter.DefaultLimits}
		for _, opt := range opts {
			opt(c.deadLetters)
		}
		if dir == "" {
			c.fault("WithDeadLetters needs a directory")
		}
		if limits := c.deadLetters.limits; limits.Size <= 0 || limits.Age <= 0 {
			c.fault("DeadLetterLimits needs a size and an age above zero")
		}
	}
}

// A DeadLetterOption configures [WithDeadLetters].
type DeadLetterOption func(*deadLetterConfig)

type deadLetterConfig struct {
	dir        string
	limits     deadletter.Limits
	keep       func(*event.Event) bool
	autoReplay bool
}

// DeadLetterLimits bounds the dead letters, by default to 256 MiB and 7 days.
// Past either, the oldest are removed, counted and reported.
func DeadLetterLimits(bytes int64, age time.Duration) DeadLetterOption {
	return func(c *deadLetterConfig) { c.limits = deadletter.Limits{Size: bytes, Age: age} }
}

// DeadLetterFilter chooses which events are kept; the others count as dropped.
// keep sees the adapter's filtered copy.
func DeadLetterFilter(keep func(*event.Event) bool) DeadLetterOption {
	return func(c *deadLetterConfig) { c.keep = keep }
}

// ReplayOnRecovery replays an adapter's dead letters when its breaker closes, and
// whenever else it starts to take events, at start-up too. Those that it refused
// for good are left to [Client.Replay].
func ReplayOnRecovery() DeadLetterOption { return func(c *deadLetterConfig) { c.autoReplay = true } }
