// Package audit is a tamper-evident log of audit events: signed, encrypted,
// durable before a call returns, and verifiable by an outsider.
//
// Open a log on a store, and give it to a client:
//
//	ring, err := keys.Load("keys.json")
//	store, err := sqlite.Open("audit.db") // or postgres.Open
//	log, err := audit.Open(ctx, store, ring)
//	defer log.Close(context.Background())
//	client, err := e11y.New(e11y.WithKeys(ring), e11y.WithMiddleware(middleware.AuditSigning(log)))
//
// Each tenant has a log of its own. A method works on the log of its context's
// tenant (see [event.WithTenant]), except [Log.Verify], which covers them all.
// [Log.Query], [Log.Page] and [Log.Get] read records, and verify each one.
//
// Whoever holds the database but not the keyring can change nothing unnoticed,
// with one exception: cutting off the newest records, or putting back an old
// copy, leaves a log that is valid by itself. Only a [Checkpoint] that was kept
// somewhere else shows that, so give [WithCheckpoints] a place for them, and
// [WithKeptCheckpoints] the newest. [Log.Repair] mends a log that fails verification.
// [Log.Prove] and [Log.ProveConsistency] give proofs that need the public keys alone.
package audit

import (
	"context"
	"errors"
	"reflect"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
	"github.com/e11y-go/e11y/internal/errreport"
	"github.com/e11y-go/e11y/internal/keyring"
	"github.com/e11y-go/e11y/keys"
	"github.com/e11y-go/e11y/pii"
)

// Errors to test for with [errors.Is].
var (
	// ErrTampered means that something stored is not what was written.
	ErrTampered = ledger.ErrTampered
	// ErrMissingKey means that a record was written under a key that the keyring
	// lacks, so that it can be neither read nor told from a forgery.
	ErrMissingKey = ledger.ErrMissingKey
	// ErrConflict means that an event repeats an idempotency key with another actor or payload.
	ErrConflict = ledger.ErrConflict
	// ErrOutcomeUnknown means that a commit's answer was lost. The receipt holds
	// the id for which to ask [Log.Get].
	ErrOutcomeUnknown = ledger.ErrOutcomeUnknown
	// ErrNotFound means that the tenant's log has no record with that id.
	ErrNotFound = ledger.ErrNotFound
	// ErrRemoved means that a record's content was erased or archived.
	ErrRemoved = ledger.ErrRemoved
	// ErrFrozen means that nothing may be removed or exported until [Log.Unfreeze].
	ErrFrozen = ledger.ErrFrozen
	// ErrClosed means that the log has been closed.
	ErrClosed = ledger.ErrClosed
)

// A Store is a database from package sqlite or postgres. No other package can implement it.
type Store interface {
	sqldb.Store

	// Close closes a store that no log has taken over.
	Close() error
}

// A Log is the audit logs of all tenants in one store. It is safe for concurrent use.
type Log ledger.Handle

func (l *Log) ledger() *ledger.Log { return (*ledger.Handle)(l).Log() }

// Open returns the log in a store, which it takes over: closing the log closes
// the store, and so does a failure here. A keyring other than the one that the
// store was written with is refused, and nothing is changed.
func Open(ctx context.Context, store Store, ring *keys.Ring, opts ...Option) (*Log, error) {
	db, err := databaseOf(store)
	if err != nil {
		return nil, packageError(err)
	}
	log, err := openLedger(ctx, db, ringHandle(ring), opts)
	if err != nil {
		return nil, packageError(errors.Join(err, db.Close()))
	}
	return (*Log)(ledger.NewHandle(log)), nil
}

func openLedger(ctx context.Context, db sqldb.DB, ring *keyring.Handle, opts []Option) (*ledger.Log, error) {
	config, err := configure(opts)
	if err != nil {
		return nil, err
	}
	if err := ring.Check(); err != nil {
		return nil, err
	}
	return ledger.Open(ctx, db, ring, config)
}

func ringHandle(ring *keys.Ring) *keyring.Handle { return (*keyring.Handle)(ring) }

// databaseOf returns the database behind a store, or an error if the store is nil or zero.
func databaseOf(store Store) (sqldb.DB, error) {
	v := reflect.ValueOf(store)
	isNilPointer := v.Kind() == reflect.Pointer && v.IsNil()
	if store == nil || isNilPointer || sqldb.Of(store) == nil {
		return nil, errors.New("there is no store; get one from sqlite.Open or postgres.Open")
	}
	return sqldb.Of(store), nil
}

// Close waits for the calls under way, makes a last checkpoint if this log
// stored anything, and closes the store. Close the client first. With no
// deadline in ctx, it sets its own. A second call does nothing.
func (l *Log) Close(ctx context.Context) error { return packageError(l.ledger().Close(ctx)) }

// Append stores an event in the log of the event's tenant, and returns once it
// is durable. The end of ctx does not stop that; the write has a deadline of its
// own. The event reaches no adapter: a definition's Audit does both.
//
// If an earlier event had the same name, idempotency key, actor and payload, the
// receipt is that one's, with Duplicate set.
func (l *Log) Append(ctx context.Context, e *event.Event) (event.Receipt, error) {
	d, err := l.draft(ctx, e)
	if err != nil {
		return event.Receipt{}, packageError(err)
	}
	l.ledger().Commit(d)
	return d.Receipt, packageError(d.Err)
}

// draft prepares an event for a commit.
func (l *Log) draft(ctx context.Context, e *event.Event) (*ledger.Draft, error) {
	in, err := ledger.InputOf(e)
	if err != nil {
		return nil, err
	}
	return l.ledger().Draft(ctx, in)
}

// A Result is the outcome for one event of a batch.
type Result struct {
	event.Receipt
	Err error // what [Log.Append] would have returned
}

// AppendBatch is [Log.Append] for many events, which it stores in order and in
// few commits. Each has a result of its own: one that is refused stops no other.
func (l *Log) AppendBatch(ctx context.Context, events []*event.Event) []Result {
	results := make([]Result, len(events))
	drafts := make([]*ledger.Draft, len(events)) // nil where an event was refused
	ready := make([]*ledger.Draft, 0, len(events))
	for i, e := range events {
		d, err := l.draft(ctx, e)
		if err != nil {
			results[i].Err = packageError(err)
			continue
		}
		drafts[i] = d
		ready = append(ready, d)
	}
	if len(ready) > 0 {
		l.ledger().Commit(ready...)
	}
	for i, d := range drafts {
		if d != nil {
			results[i] = Result{Receipt: d.Receipt, Err: packageError(d.Err)}
		}
	}
	return results
}

// Drain moves into the log the events that committed transactions have staged
// (see postgres.Stage), and returns how many. A log that a client signs with
// does so by itself, several times a second; this is for a test or a last step
// that must not go on before then. Where no client signs with the log, the events
// reach no adapter.
func (l *Log) Drain(ctx context.Context) (int, error) {
	n, err := l.ledger().Drain(ctx)
	return n, packageError(err)
}

// NewVault returns the durable vault in a store, for tokens and pseudonyms. It
// works until the store is closed.
func NewVault(store Store, ring *keys.Ring) (pii.Vault, error) {
	db, err := databaseOf(store)
	if err != nil {
		return nil, packageError(err)
	}
	if err := ringHandle(ring).Check(); err != nil {
		return nil, packageError(err)
	}
	return ledger.NewVault(db, ringHandle(ring)), nil
}

// packageError returns err with this package's name before its text. Nil stays nil.
func packageError(err error) error { return errreport.Prefix("audit", err) }
