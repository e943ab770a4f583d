package audit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/pii/filter"
	"github.com/e11y-go/e11y/pii"
)

// An Option configures the log that [Open] returns.
type Option func(*config)

// config is what the options of a log set.
type config struct {
	ledger.Config
	err error // all the mistakes in them
}

// configure applies opts to the defaults.
func configure(opts []Option) (ledger.Config, error) {
	c := config{Config: ledger.Config{
		Policy:         filter.Policy(pii.Raw()),
		Window:         7 * 24 * time.Hour,
		WriteTimeout:   10 * time.Second,
		SegmentRecords: 10_000,
		SegmentBytes:   100_000_000,
		SegmentAge:     5 * time.Minute,
	}}
	if err := applyOptions(&c, opts); err != nil {
		return c.Config, err
	}
	if c.Freeze {
		c.require(c.VerifyEvery != 0, "WithFreeze", "WithVerification")
	}
	return c.Config, c.err
}

// applyOptions runs opts on c, in order. Unlike option.Apply, it refuses a nil option.
func applyOptions[C any, O ~func(*C)](c *C, opts []O) error {
	for _, opt := range opts {
		if opt == nil {
			return errors.New("an option is nil")
		}
		opt(c)
	}
	return nil
}

// require adds the error "option needs what", unless ok.
func (c *config) require(ok bool, option, what string) {
	if !ok {
		c.err = errors.Join(c.err, fmt.Errorf("%s needs %s", option, what))
	}
}

// WithPolicy filters each event before it is stored, as for an adapter named
// "audit", and records the policy's version. Records are still found by the
// original values. Without it the log holds everything but credentials.
func WithPolicy(policy pii.Policy) Option {
	return func(c *config) {
		c.require(len(policy.Version()) <= 200, "WithPolicy", "a version of at most 200 bytes")
		c.Policy = filter.Policy(policy)
	}
}

// WithIdempotencyWindow sets how long an idempotency key counts. The default is 7 days.
func WithIdempotencyWindow(d time.Duration) Option {
	return func(c *config) {
		c.require(d > 0, "WithIdempotencyWindow", "a time above zero")
		c.Window = d
	}
}

// WithWriteTimeout sets the deadline of a write. The default is 10 seconds.
func WithWriteTimeout(d time.Duration) Option {
	return func(c *config) {
		c.require(d > 0 && d <= 24*time.Hour, "WithWriteTimeout", "a time above zero and of at most a day")
		c.WriteTimeout = d
	}
}

// WithCheckpoints hands each new checkpoint to keep, which should put it where
// whoever holds the database cannot reach. It is called for one at a time, and
// must not ask the log for a checkpoint or a proof. After an error it is offered
// the newest one again, when the next is due and at [Log.Close].
func WithCheckpoints(keep func(context.Context, Checkpoint) error) Option {
	return func(c *config) {
		c.require(keep != nil, "WithCheckpoints", "a function")
		c.KeepCheckpoint = func(ctx context.Context, signed merkle.Checkpoint) error {
			return keep(ctx, Checkpoint{signed: signed})
		}
	}
}

// WithKeptCheckpoints holds the store to checkpoints that were kept outside it, such
// as by [WithCheckpoints]. A log that does not continue its newest one can be neither
// read nor added to. Without them, a process holds the store only to what it has seen itself.
func WithKeptCheckpoints(kept ...Checkpoint) Option {
	return func(c *config) {
		for _, checkpoint := range kept {
			c.Trusted = append(c.Trusted, checkpoint.signed)
		}
	}
}

// WithCheckpointEvery sets when a checkpoint is made: after so many records, so
// many bytes or so much time, whichever comes first. The defaults are 10,000
// records, 100 MB and 5 minutes; a zero keeps its default.
func WithCheckpointEvery(records, bytes int64, interval time.Duration) Option {
	return func(c *config) {
		notNegative := records >= 0 && bytes >= 0 && interval >= 0
		c.require(notNegative && records <= merkle.MaxSize, "WithCheckpointEvery", "limits that are not negative")
		c.SegmentRecords = cmp.Or(records, c.SegmentRecords)
		c.SegmentBytes = cmp.Or(bytes, c.SegmentBytes)
		c.SegmentAge = cmp.Or(interval, c.SegmentAge)
	}
}

// WithVerification verifies the whole store in the background, at an interval.
// Each round also checks that it still has all that this process has seen. If
// there are problems, or the round cannot be finished, alarm gets what
// [Log.Verify] would return. With a nil alarm the error handler gets the error.
func WithVerification(every time.Duration, alarm func(*Report, error)) Option {
	return func(c *config) {
		c.require(every > 0, "WithVerification", "an interval above zero")
		c.VerifyEvery = every
		c.Alarm = nil
		if alarm != nil {
			c.Alarm = func(r *ledger.Report, err error) { alarm(reportOf(r), packageError(err)) }
		}
	}
}

// WithFreeze has background verification freeze a log in which it finds
// problems: nothing is removed from it or exported, by any process, until
// [Log.Unfreeze]. Appends and queries go on. It needs [WithVerification].
func WithFreeze() Option { return func(c *config) { c.Freeze = true } }

// WithErrorHandler takes the errors that no call is waiting for, such as a
// checkpoint that could not be made. Without it they go to the error handler of
// the client that signs with the log, or else to standard error.
func WithErrorHandler(handle func(error)) Option { return func(c *config) { c.OnError = handle } }
