package ratelimit

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/inside"
	"github.com/e11y-go/e11y/internal/limit"
	"github.com/e11y-go/e11y/internal/sample"
	"github.com/e11y-go/e11y/internal/snapshot"
)

// An Algorithm is a way of counting n events in a period.
type Algorithm uint8

const (
	// SlidingWindow allows at most n events in any stretch as long as the period.
	SlidingWindow = Algorithm(limit.SlidingWindow)
	// FixedWindow allows n events in a window that opens with the first of them.
	// Twice as many can pass around the moment when one window follows another.
	FixedWindow = Algorithm(limit.FixedWindow)
	// TokenBucket allows a burst of n events, and then one every nth of the period.
	TokenBucket = Algorithm(limit.TokenBucket)
)

// WithAlgorithm sets how all the limits count. The default is [SlidingWindow].
func WithAlgorithm(a Algorithm) Option {
	return option("WithAlgorithm", func(s *settings) error {
		if s.Algorithm = limit.Algorithm(a); s.Algorithm >= limit.Algorithms {
			return errors.New("use SlidingWindow, FixedWindow or TokenBucket")
		}
		return nil
	})
}

// WithMaxKeys sets how many keys each limit remembers; the default is 65,536.
// Past that, the key unused for longest is forgotten and starts afresh.
func WithMaxKeys(n int) Option {
	return option("WithMaxKeys", func(s *settings) error {
		if s.MaxKeys = n; n < 1 {
			return fmt.Errorf("%d must be at least 1", n)
		}
		return nil
	})
}

// WithStore shares the limits with the other processes that use the store.
func WithStore(store *Store) Option {
	return option("WithStore", func(s *settings) error {
		if s.Store = (*limit.Store)(store); !s.Store.Usable() {
			return errors.New("the store is empty; get one from redisstore.New")
		}
		return nil
	})
}

// KeepSample keeps each event over a limit with the given probability, which it
// then carries as its sample rate. Track returns nil for the others too.
func KeepSample(rate float64) Option {
	return option("KeepSample", func(s *settings) error {
		s.KeepRate = &rate
		return sample.CheckRate(rate)
	})
}

// Wait makes Track wait for room, until its context's deadline and no longer
// than longest. Where there will be no room by then, it returns [ErrLimited] at once.
func Wait(longest time.Duration) Option {
	return option("Wait", func(s *settings) error {
		if s.LongestWait = longest; longest <= 0 {
			return fmt.Errorf("%v must be above zero", longest)
		}
		return nil
	})
}

// A Refusal says which limit an event was over.
type Refusal struct {
	Rule       string        // as in RuleStats
	RetryAfter time.Duration // until that limit has room
	Kept       bool          // the event goes on through KeepSample
}

// OnLimit calls f for each event over a limit, on the goroutine that tracks it.
// The event is valid during the call, and no PII policy has filtered it. An event
// that f tracks with the context it was given does not call f again.
func OnLimit(f func(context.Context, *event.Event, Refusal)) Option {
	return option("OnLimit", func(s *settings) error {
		if f == nil {
			return errors.New("the function is nil")
		}
		s.OnLimit = func(ctx context.Context, r *snapshot.Record, rule string, retryAfter time.Duration, kept bool) {
			f(ctx, inside.Wrap(r), Refusal{rule, retryAfter, kept})
		}
		return nil
	})
}
