package ledger_test

import (
	"testing"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/archive"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/internal/audit/archivertest"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/ledgertest"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/testutil/check"
)

// These tests start from what the first release could be made to sign.

// holdUser1 fills a log, and holds the subject of record 1.
func holdUser1(t *testing.T) (*ledgertest.Fixture, *retention.Manager) {
	t.Helper()
	f := ledgertest.New(t, archivertest.SQLite)
	archivertest.Append(t, t.Context(), f.Log, archivertest.Event{Name: "a", Subject: "user-1"})
	m := ledgertest.Must(retention.New(f.Log))
	ledgertest.Must(m.PlaceHold(t.Context(), "case", retention.Scope{Subject: "user-1"}, "a subpoena"))
	f.Fill(t.Context(), 2, 1)
	return f, m
}

func erasedOfUser1(t *testing.T, m *retention.Manager) int {
	t.Helper()
	e, err := m.Erase(t.Context(), retention.Request{Subject: "user-1", Reason: "a request"})
	check.NoError(t, "Erase", err)
	return e.Erased
}

func TestAnUnlinkedHoldIsFoundAndLinkedAgain(t *testing.T) {
	ctx := t.Context()
	f, m := holdUser1(t)
	check.NoError(t, "signing a pointer that skips the hold", f.Ledger().AppendWithPointer(ctx, 0))
	_, err := f.Verify(ctx)
	check.ErrorContains(t, "Verify", err, "record 5: its link to the holds and policies skips one")

	_, err = m.Erase(ctx, retention.Request{Subject: "user-1", Reason: "a request"})
	check.ErrorContains(t, "Erase", err, "the chain of holds and policies skips it")

	result, err := f.Repair(ctx, "a test")
	check.NoError(t, "Repair", err)
	check.DeepEqual(t, "the changes", result.Changes, []string{"chains of holds and policies linked again: 1"})
	check.Equal(t, "held records that an erasure destroys", erasedOfUser1(t, m), 0)
}

func TestAChainThroughAnEventNeedsNoRepair(t *testing.T) {
	ctx := t.Context()
	f, m := holdUser1(t)
	check.NoError(t, "signing a pointer to the last event", f.Ledger().AppendWithPointer(ctx, 4))
	archivertest.Verify(t, f.Log)
	check.Equal(t, "held records that an erasure destroys", erasedOfUser1(t, m), 0)

	ledgertest.Must(f.Checkpoint(ctx))
	check.NoError(t, "purging that event", ledgertest.Remove(ctx, f.Log, record.Purge, 4))
	f.Reopen()
	holds, err := ledgertest.Must(retention.New(f.Log)).Holds(ctx)
	check.NoError(t, "Holds", err)
	check.Equal(t, "the number of holds", len(holds), 1)
	archivertest.Verify(t, f.Log)
}

func TestARunThatWasSignedOverAGap(t *testing.T) {
	t.Cleanup(ledger.ShrinkRuns(8, 4))
	ctx := t.Context()
	f := ledgertest.New(t, archivertest.SQLite)
	f.Fill(ctx, 1, 9)
	f.Exec("CREATE TABLE away AS SELECT * FROM e11y_entries WHERE pos % 16 = 1; DELETE FROM e11y_entries WHERE pos % 16 = 1")
	check.NoError(t, "signing the run", f.Ledger().WriteFirstRunUnchecked(ctx))
	f.Exec("INSERT INTO e11y_entries SELECT * FROM away; DELETE FROM e11y_vault")
	f.Reopen()

	m := ledgertest.Must(retention.New(f.Log))
	_, err := m.Erase(ctx, retention.Request{Subject: "user-1", Reason: "a request"})
	check.ErrorIs(t, "Erase", err, audit.ErrTampered)
	_, err = f.Repair(ctx, "a test")
	check.NoError(t, "Repair", err)
	check.Equal(t, "records that an erasure destroys", erasedOfUser1(t, m), 1)
}

func TestALegacyRecordIsFoundThroughTheIndex(t *testing.T) {
	t.Cleanup(ledger.ShrinkRuns(8, 4))
	ctx := t.Context()
	f := ledgertest.New(t, archivertest.SQLite)
	const written = "aDa@exAmple.com"
	for range 2 {
		e := ledgertest.Event(ctx, ledgertest.Viewed, ledgertest.Action{Users: []string{written}})
		check.NoError(t, "AppendLegacy", f.Ledger().AppendLegacy(ctx, e, written))
	}
	arch := ledgertest.Must(archive.New(f.Log, archive.Dir(t.TempDir())))
	ledgertest.Must(arch.Sync(ctx))
	check.NoError(t, "archiving record 2", ledgertest.Remove(ctx, f.Log, record.Archive, 2))
	ada := audit.Query{Subject: "ada@example.com"}
	for _, more := range []int{8, 32} {
		f.Fill(ctx, 1, more)
		check.DeepEqual(t, "her records", f.Seqs(ctx, ada), []uint64{1})
	}
	ledgertest.Must(arch.Restore(ctx, "an audit"))
	check.DeepEqual(t, "her records after a restore", f.Seqs(ctx, ada), []uint64{1, 2})
}
