// Package ledgertest is the conformance suite of the audit stores, and a fixture
// for the tests of whatever is built on a log.
package ledgertest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
	"github.com/e11y-go/e11y/internal/event/eventconv"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/keys"
)

// A Backend is one kind of store.
type Backend struct {
	New  func(testing.TB) (location string) // where no store is yet
	Open func(location string) (audit.Store, error)

	// Columns is a query for the table, name and type of each column that the store has.
	Columns string
}

// Run tests all that every store must do. The test binary's TestMain must call [Child].
func Run(t *testing.T, b Backend) {
	tests := []struct {
		name string
		run  func(*testing.T, *Fixture)
	}{
		{name: "RecordsComeBackExactly", run: testExact},
		{name: "Tenants", run: testTenants},
		{name: "Policy", run: testPolicy},
		{name: "ConcurrentAppends", run: testConcurrent},
		{name: "Idempotency", run: testIdempotency},
		{name: "Batch", run: testBatch},
		{name: "Closing", run: testClosing},
		{name: "Queries", run: testQueries},
		{name: "Checkpoints", run: testCheckpoints},
		{name: "Proofs", run: testProofs},
		{name: "Rotation", run: testRotation},
		{name: "NewerHeader", run: testNewerHeader},
		{name: "ForgedVersion", run: testForgedVersion},
		{name: "WrongKeyring", run: testWrongKeyring},
		{name: "EachColumn", run: testEachColumn},
		{name: "Tampering", run: testTampering},
		{name: "Rollback", run: testRollback},
		{name: "NoCheckpointOverTampering", run: testNoCheckpointOverTampering},
		{name: "OnlyNew", run: testOnlyNew},
		{name: "Alarm", run: testAlarm},
		{name: "Removal", run: testRemoval},
		{name: "UnlistedRemoval", run: testUnlistedRemoval},
		{name: "Standing", run: testStanding},
		{name: "Restore", run: testRestore},
		{name: "BranchEntryAtTheHead", run: testBranchEntryAtTheHead},
		{name: "RowAwayWhileIndexing", run: testRowAwayWhileIndexing},
		{name: "BranchIndex", run: testBranchIndex},
		{name: "OlderRows", run: testOlderRows},
		{name: "DrainedRowPutBack", run: testDrainedRowPutBack},
		{name: "RetryWithItsRowAway", run: testRetryWithItsRowAway},
		{name: "CutUnderTwoReplicas", run: testCutUnderTwoReplicas},
		{name: "KeptAtOpen", run: testKeptAtOpen},
		{name: "IdentityAway", run: testIdentityAway},
		{name: "LineAddedToCheckpoint", run: testLineAddedToCheckpoint},
		{name: "ReplicaWithOldKeys", run: testReplicaWithOldKeys},
		{name: "Repair", run: testRepair},
		{name: "RepairOfAnArchival", run: testRepairOfAnArchival},
		{name: "LossUnderAWriter", run: testLossUnderAWriter},
		{name: "RestoreMends", run: testRestoreMends},
		{name: "LongReadsStopNoAppend", run: testLongReads},
		{name: "Vault", run: testVault},
		{name: "Import", run: testImport},
		{name: "OneWriterKilled", run: func(t *testing.T, f *Fixture) { testKilled(t, f, 1) }},
		{name: "FourWritersKilled", run: func(t *testing.T, f *Fixture) { testKilled(t, f, 4) }},
	}
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) { test.run(t, New(t, b)) })
	}
}

// A Fixture is a store with a keyring, and an open log on them.
type Fixture struct {
	*audit.Log
	Store    audit.Store
	Ring     *keys.Ring
	KeyFile  string
	Location string

	t       testing.TB
	backend Backend

	mu       sync.Mutex
	reported []error
}

// New returns a fixture that lasts until t ends.
func New(t testing.TB, b Backend) *Fixture {
	t.Helper()
	f := &Fixture{t: t, backend: b, Location: b.New(t), KeyFile: filepath.Join(t.TempDir(), "keys.json")}
	f.Ring = Must(keys.Generate())
	check.NoError(t, "Save", f.Ring.Save(f.KeyFile))
	f.Reopen()
	return f
}

// Reopen closes the log, and opens it as a new process would.
func (f *Fixture) Reopen(opts ...audit.Option) {
	f.t.Helper()
	check.NoError(f.t, "Close", f.Close(context.Background()))
	f.Log, f.Store = f.Another(f.Ring, opts...)
}

// Restart closes the log, lets the database's holder make a change, and opens the log as
// a new process would. That process knows nothing of what the store held before.
func (f *Fixture) Restart(change func(), opts ...audit.Option) {
	f.t.Helper()
	_ = f.Close(context.Background()) // it may be beyond sealing
	f.Log, f.Store = f.Another(f.Ring, opts...)
	change()
}

// Another opens the store once more, beside the fixture's log.
func (f *Fixture) Another(ring *keys.Ring, opts ...audit.Option) (*audit.Log, audit.Store) {
	f.t.Helper()
	store, err := f.backend.Open(f.Location)
	check.NoError(f.t, "Open", err)
	collectErrors := audit.WithErrorHandler(func(err error) {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.reported = append(f.reported, err)
	})
	opts = append([]audit.Option{collectErrors}, opts...)
	log, err := audit.Open(context.Background(), store, ring, opts...)
	check.NoError(f.t, "audit.Open", err)
	f.t.Cleanup(func() { _ = log.Close(context.Background()) }) // a test may leave it beyond sealing
	return log, store
}

// Reported returns all that the logs' error handlers got.
func (f *Fixture) Reported() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return errors.Join(f.reported...)
}

// Ledger returns the implementation of the fixture's log.
func (f *Fixture) Ledger() *ledger.Log { return ledgerOf(f.Log) }

func ledgerOf(log *audit.Log) *ledger.Log { return (*ledger.Handle)(log).Log() }

// subtest runs a named case on the same store, and has the fixture report to it meanwhile.
func (f *Fixture) subtest(parent *testing.T, name string, run func(*testing.T)) {
	parent.Helper()
	parent.Run(name, func(t *testing.T) {
		f.t = t
		defer func() { f.t = parent }()
		run(t)
	})
}

// Exec changes the store as whoever holds the database can.
func (f *Fixture) Exec(statement string, args ...any) {
	f.t.Helper()
	err := sqldb.Of(f.Store).Write(context.Background(), func(c sqldb.Conn) error { return c.Exec(statement, args...) })
	check.NoError(f.t, statement, err)
}

// Select returns the first column of a query, which holds bytes or text.
func (f *Fixture) Select(statement string, args ...any) (values [][]byte) {
	f.t.Helper()
	f.eachRow(statement, args, func(r sqldb.Row) { values = append(values, r.Bytes(0)) })
	return values
}

// eachRow calls do with every row of a query.
func (f *Fixture) eachRow(statement string, args []any, do func(sqldb.Row)) {
	f.t.Helper()
	err := sqldb.Of(f.Store).Read(context.Background(), func(c sqldb.Conn) error {
		return c.Query(statement, args, func(r sqldb.Row) error {
			do(r)
			return nil
		})
	})
	check.NoError(f.t, statement, err)
}

// Fill appends n [Numbered] events, from number first on.
func (f *Fixture) Fill(ctx context.Context, first, n int) []audit.Result {
	f.t.Helper()
	events := make([]*event.Event, n)
	for i := range events {
		events[i] = Numbered(ctx, first+i)
	}
	results := f.AppendBatch(ctx, events)
	for _, r := range results {
		check.NoError(f.t, "AppendBatch", r.Err)
	}
	return results
}

// Intact fails the test unless the store verifies with that many whole records.
func (f *Fixture) Intact(want int, opts ...audit.VerifyOption) *audit.Report {
	f.t.Helper()
	report, err := f.Verify(context.Background(), opts...)
	if err != nil {
		f.t.Fatalf("Verify: got error %q, want none; problems: %v", err, report.Problems)
	}
	if got := report.Intact(); got != uint64(want) {
		f.t.Fatalf("Verify found %d intact records, want %d", got, want)
	}
	return report
}

// Seqs returns the sequence numbers of the records that match.
func (f *Fixture) Seqs(ctx context.Context, q audit.Query) (seqs []uint64) {
	f.t.Helper()
	for r, err := range f.Query(ctx, q) {
		check.NoError(f.t, "Query", err)
		seqs = append(seqs, r.Seq)
	}
	return seqs
}

// An Action is the payload of the suite's events.
type Action struct {
	Key      string    `json:"key,omitempty" e11y:"idempotency"`
	Users    []string  `json:"users" e11y:"subject"`
	Order    string    `json:"order" e11y:"resource=order"`
	Account  int       `json:"account,omitempty" e11y:"resource=account"`
	Outcome  string    `json:"outcome" e11y:"outcome"`
	Reason   string    `json:"reason,omitempty" e11y:"reason"`
	Email    string    `json:"email" pii:"hash"`
	Name     string    `json:"name,omitempty" pii:"mask"`
	Password string    `json:"password,omitempty"`
	Amount   float64   `json:"amount"`
	At       time.Time `json:"at,omitzero" e11y:"time"`
	Extra    any       `json:"extra,omitempty"`
}

// Retention is what the events named order.paid declare.
const Retention = 7 * 365 * 24 * time.Hour

// The definitions of the suite's events.
var (
	Paid = Must(eventconv.Define[Action](event.Declaration{
		Name:            "order.paid",
		Retention:       Retention,
		RetentionReason: "tax law",
	}))
	Refunded = Must(eventconv.Define[Action](event.Declaration{Name: "order.refunded", Version: 2}))
	Viewed   = Must(eventconv.Define[Action](event.Declaration{Name: "user.viewed"}))
)

// Epoch is the time of the event numbered 0.
var Epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// Event returns an event with the values of ctx.
func Event(ctx context.Context, d *snapshot.Definition, a Action) *event.Event {
	return Must(eventconv.New(ctx, d, a))
}

// Numbered returns an event whose values all follow from n.
func Numbered(ctx context.Context, n int) *event.Event {
	d := []*snapshot.Definition{Paid, Refunded, Viewed}[n%3]
	outcome := "allow"
	if n%10 == 0 {
		outcome = "deny"
	}
	ctx = event.WithActor(ctx, event.Actor{Type: "user", ID: fmt.Sprint("clerk-", n%7)})
	return Event(ctx, d, Action{
		Users:   []string{fmt.Sprint("user-", n%500)},
		Order:   fmt.Sprint("o-", n),
		Outcome: outcome,
		Email:   fmt.Sprintf("user-%d@example.com", n%500),
		Amount:  float64(n),
		At:      timeOf(n),
	})
}

// timeOf returns the time of the event numbered n.
func timeOf(n int) time.Time {
	return Epoch.Add(time.Duration(n) * time.Minute)
}

// Must is for what cannot fail unless the test itself is wrong.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// equal compares values as %+v prints them, so a nil slice equals an empty one.
func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	gotText := fmt.Sprintf("%+v", got)
	wantText := fmt.Sprintf("%+v", want)
	if gotText != wantText {
		t.Errorf("%s:\n got %.600s\nwant %.600s", what, gotText, wantText)
	}
}

// wantError checks that a call failed, with any error.
func wantError(t testing.TB, what string, err error) {
	t.Helper()
	if err == nil {
		t.Errorf("%s: got no error, want one", what)
	}
}

// wantUnchanged checks that the store holds what an earlier [Fixture.Dump] returned.
func (f *Fixture) wantUnchanged(before []byte) {
	f.t.Helper()
	if after := f.Dump(); !bytes.Equal(after, before) {
		f.t.Errorf("the store changed: its dump has %d bytes, want the same %d as before", len(after), len(before))
	}
}

func errorOf[T any](_ T, err error) error { return err }
