package audit_test

import (
	"context"
	"fmt"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/adapters"
	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/sqlite"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledgertest"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/keys"
	"github.com/e11y-go/e11y/middleware"
	"github.com/e11y-go/e11y/pii"
)

// What each store must do is tested in its own package.
var onSQLite = ledgertest.Backend{
	New:  func(t testing.TB) string { return filepath.Join(t.TempDir(), "audit.db") },
	Open: func(path string) (audit.Store, error) { return sqlite.Open(path) },
}

func must[T any](value T, err error) T { return ledgertest.Must(value, err) }

// errorOf drops a call's other result.
func errorOf[T any](_ T, err error) error { return err }

func TestMistakesAreNamed(t *testing.T) {
	ctx := t.Context()
	ring := must(keys.Generate())
	open := func(ring *keys.Ring, opts ...audit.Option) error {
		return errorOf(audit.Open(ctx, must(sqlite.Open(onSQLite.New(t))), ring, opts...))
	}
	var nilLog *audit.Log
	for message, err := range map[string]error{
		"no store":                 errorOf(audit.Open(ctx, (*sqlite.Store)(nil), ring)),
		"sqlite.Open":              errorOf(audit.NewVault(nil, ring)),
		"keyring is empty":         open(nil),
		"WithIdempotencyWindow":    open(ring, audit.WithIdempotencyWindow(0)),
		"WithWriteTimeout":         open(ring, audit.WithWriteTimeout(-time.Second)),
		"WithCheckpointEvery":      open(ring, audit.WithCheckpointEvery(-1, 0, 0)),
		"WithCheckpoints":          open(ring, audit.WithCheckpoints(nil)),
		"WithVerification":         open(ring, audit.WithFreeze()),
		"nonsense":                 open(ring, audit.WithPolicy(pii.Standard(pii.WithRule("a", "nonsense")))),
		"not open":                 errorOf(nilLog.Append(ctx, ledgertest.Numbered(ctx, 1))),
		"audit.Open":               errorOf(nilLog.Verify(ctx)),
		"WithTrusted":              errorOf(nilLog.Verify(ctx, audit.WithOnlyNew())),
		"audit log is nil":         errorOf(e11y.New(e11y.WithMiddleware(middleware.AuditSigning(nil)))),
		"checkpoint is empty":      errorOf(new(audit.Proof).Verify(ring.Public())),
		"an option is nil":         open(ring, nil),
		"option is nil":            errorOf(nilLog.Verify(ctx, nil)),
		"is nil":                   errorOf(nilLog.Import(ctx, strings.NewReader(""), nil)),
		"needs a reader":           errorOf(nilLog.Import(ctx, nil)),
		"the proof is nil":         errorOf((*audit.Proof)(nil).Verify(ring.Public())),
		"proof is nil":             (*audit.ConsistencyProof)(nil).Verify(ring.Public()),
		"no public keys":           new(audit.ConsistencyProof).Verify(nil),
		"sqlite: an option is nil": errorOf(sqlite.Open(onSQLite.New(t), nil)),
		"there is no store":        errorOf(audit.Open(ctx, new(sqlite.Store), ring)),
	} {
		t.Run(message, func(t *testing.T) {
			check.ErrorContains(t, "the call", err, message)
			if strings.Count(fmt.Sprint(err), "audit: ") > 1 {
				t.Errorf("got error %q, want the package's name at most once in it", err)
			}
		})
	}
}

func TestClosingIsHarmless(t *testing.T) {
	store := must(sqlite.Open(onSQLite.New(t)))
	log := must(audit.Open(t.Context(), store, must(keys.Generate())))
	check.NoError(t, "closing a log", log.Close(t.Context()))
	check.NoError(t, "closing it again", log.Close(t.Context()))
	check.NoError(t, "closing its store", store.Close())
	check.NoError(t, "closing a zero log", new(audit.Log).Close(t.Context()))
	check.NoError(t, "closing a zero store", new(sqlite.Store).Close())
	check.NoError(t, "closing a nil store", (*sqlite.Store)(nil).Close())
}

func TestHandlesShowNoField(t *testing.T) {
	checkNoExportedField(t, audit.Log{}, audit.Checkpoint{}, keys.Ring{}, keys.Public{}, sqlite.Store{})
}

// checkNoExportedField is for types that are declared as internal ones, whose fields would be theirs too.
func checkNoExportedField(t *testing.T, handles ...any) {
	t.Helper()
	for _, handle := range handles {
		for _, field := range reflect.VisibleFields(reflect.TypeOf(handle)) {
			if field.IsExported() {
				t.Errorf("%T has the exported field %s, want none", handle, field.Name)
			}
		}
	}
}

func TestWhatReachesTheAdapters(t *testing.T) {
	f := ledgertest.New(t, onSQLite)
	var seen []string
	adapter := adapters.Func(func(_ context.Context, batch []*event.Event) error {
		seq, _ := batch[0].Seq()
		seen = append(seen, fmt.Sprintf("%s %d", batch[0].Name(), seq))
		return nil
	})
	client := must(e11y.New(
		e11y.WithKeys(f.Ring),
		e11y.WithMiddleware(middleware.AuditSigning(f.Log)),
		e11y.WithAdapter("seen", adapter, e11y.Sync()),
	))
	ctx := e11y.NewContext(t.Context(), client)

	first := must(RefundDecided.Audit(ctx, Refund{RequestID: "r"}))
	repeat := must(RefundDecided.Audit(ctx, Refund{RequestID: "r"}))
	check.Equal(t, "a repeat's ID", repeat.ID, first.ID)
	check.Equal(t, "a repeat's Duplicate", repeat.Duplicate, true)
	err := RefundDecided.Track(ctx, Refund{RequestID: "r", Amount: 1})
	check.ErrorIs(t, "Track with the same key and another amount", err, audit.ErrConflict)

	check.NoError(t, "erasing the record", ledgertest.Remove(ctx, f.Log, record.Erase, 1))
	check.NoError(t, "closing the log", f.Close(ctx))
	_, err = RefundDecided.Audit(ctx, Refund{})
	check.ErrorIs(t, "Audit on a closed log", err, audit.ErrClosed)
	check.NoError(t, "closing the client", client.Close(ctx))

	check.DeepEqual(t, "what the adapter saw", seen,
		[]string{"refund.decided 1", "e11y.audit.retention.test 2", "e11y.audit.segment.sealed 0"})
}

func TestCheckpointsThatPanicStopNothing(t *testing.T) {
	ctx := t.Context()
	f := ledgertest.New(t, onSQLite)
	f.Reopen(audit.WithCheckpoints(func(context.Context, audit.Checkpoint) error { panic("oops") }))
	id := f.Fill(ctx, 1, 1)[0].ID
	_, err := f.Prove(ctx, id)
	check.NoError(t, "Prove", err)
	if f.Reported() == nil {
		t.Error("the error handler got nothing, want to hear that the checkpoint was not kept")
	}
	if f.Close(ctx) == nil {
		t.Error("Close: got no error, want one for the checkpoint that was not kept")
	}
}
