// Package ledger implements the audit log: all that its stores share.
//
// An event becomes a [Draft], which [Log.Commit] stores in a transaction shared
// with other callers. [Log.View] reads one tenant's log, verifying what it
// reads. [Log.Update] locks it, to add the log's own records and remove others.
package ledger

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
	"github.com/e11y-go/e11y/internal/keyring"
	"github.com/e11y-go/e11y/internal/pii/filter"
	"github.com/e11y-go/e11y/keys"
)

// Config is a log's settings. Package audit gives them their defaults.
type Config struct {
	Policy filter.Policy // what of an event is stored

	Window       time.Duration // of idempotency keys
	WriteTimeout time.Duration

	// A segment is sealed when it reaches any of these.
	SegmentRecords int64
	SegmentBytes   int64
	SegmentAge     time.Duration

	Trusted        []merkle.Checkpoint                            // were kept outside the database, which must continue them
	KeepCheckpoint func(context.Context, merkle.Checkpoint) error // stores one outside the database

	VerifyEvery time.Duration        // zero for no verification in the background
	Alarm       func(*Report, error) // is called when that fails
	Freeze      bool                 // freeze a log that fails it

	OnError func(error)
}

// A Log is every tenant's log in one store. It is safe for concurrent use.
type Log struct {
	config Config
	db     sqldb.DB
	ring   *keyring.Handle
	filter *filter.Filter

	memory          *memory
	tenants         tenantCache
	queue           commitQueue
	stats           counters
	wrote           atomic.Bool   // this process has added a record
	sealing         chan struct{} // holds a token while checkpoints are made
	draining        chan struct{} // the same for the outbox, so that waiting drains hold no connection
	sealRequests    chan struct{} // asks for the full segments to be sealed
	frozenInProcess sync.Map      // tenants whose freeze could not be stored

	publicKeys atomic.Pointer[publicKeys]
	reloaded   atomic.Int64 // when the keyring was last read for a missing key

	mu         sync.RWMutex // guards closed and listener
	closed     bool
	listener   *Listener
	calls      sync.WaitGroup // see beginCall
	background sync.WaitGroup
	stop       context.CancelFunc // ends the background tasks
}

// A Handle is what audit.Log is declared as; package eventconv says why.
type Handle struct{ log *Log }

// NewHandle returns a handle on l.
func NewHandle(l *Log) *Handle { return &Handle{log: l} }

// Log returns the log in h, which is nil for a nil or zero handle.
func (h *Handle) Log() *Log {
	if h == nil {
		return nil
	}
	return h.log
}

// Open checks that ring is the store's keyring, and starts the log's background tasks.
func Open(ctx context.Context, db sqldb.DB, ring *keyring.Handle, config Config) (*Log, error) {
	l := &Log{
		config:       config,
		db:           db,
		ring:         ring,
		memory:       memoryOf(db),
		sealing:      make(chan struct{}, 1),
		draining:     make(chan struct{}, 1),
		sealRequests: make(chan struct{}, 1),
	}
	var err error
	l.filter, err = filter.New(config.Policy, filter.Env{Keys: (*keys.Ring)(ring), Report: l.Report})
	if err != nil {
		return nil, err
	}
	err = db.Read(ctx, func(c sqldb.Conn) error { return checkKeyring(c, ring.Set().ID) })
	if err != nil {
		return nil, err
	}
	if err := l.rememberTrusted(); err != nil {
		return nil, err
	}
	ctx, l.stop = context.WithCancel(context.WithoutCancel(ctx))
	l.startBackgroundTasks(ctx)
	return l, nil
}

// rememberTrusted holds each log to its newest checkpoint in Config.Trusted.
func (l *Log) rememberTrusted() error {
	for _, kept := range l.config.Trusted {
		c, err := l.openKept(&kept)
		if err != nil {
			return err
		}
		l.memory.of(c.Tenant).learn(&facts{checkpoint: c})
	}
	return nil
}

// DB returns the log's database.
func (l *Log) DB() sqldb.DB { return l.db }

// Ring returns the log's keyring.
func (l *Log) Ring() *keyring.Handle { return l.ring }

// SealInterval returns how long a record may wait for its checkpoint.
func (l *Log) SealInterval() time.Duration { return l.config.SegmentAge }

var errNotOpen = errors.New("the log is not open; get one from audit.Open")

// beginCall registers a call that Close must wait for. Unless it returns an
// error, the caller must end the call with l.calls.Done.
func (l *Log) beginCall() error {
	if l == nil {
		return errNotOpen
	}
	l.mu.RLock()
	defer l.mu.RUnlock()
	if l.closed {
		return ErrClosed
	}
	l.calls.Add(1)
	return nil
}

// Close lets the calls under way finish, seals what this log wrote, and closes
// the database. A second call does nothing.
func (l *Log) Close(ctx context.Context) error {
	if l == nil || !l.markClosed() {
		return nil
	}
	if _, ok := ctx.Deadline(); !ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, 3*l.config.WriteTimeout)
		defer cancel()
	}
	l.stop()
	done := make(chan error, 1)
	go func() { done <- l.shutDown(ctx) }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return fmt.Errorf("closing without a last checkpoint: %w", ctx.Err())
	}
}

// markClosed makes later calls fail. It reports whether the log was open until now.
func (l *Log) markClosed() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	wasOpen := !l.closed
	l.closed = true
	return wasOpen
}

// shutDown waits for all work under way, seals, and closes the database.
func (l *Log) shutDown(ctx context.Context) error {
	l.background.Wait()
	l.calls.Wait()
	var sealErr error
	if l.wrote.Load() {
		sealErr = l.sealAll(ctx, true)
	}
	return errors.Join(sealErr, l.db.Close())
}
