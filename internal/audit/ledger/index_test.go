package ledger_test

import (
	"path/filepath"
	"testing"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/sqlite"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/ledgertest"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/testutil/check"
)

// The rest of this package is tested by ledgertest, on each store.
func TestBothLevelsOfTheIndex(t *testing.T) {
	t.Cleanup(ledger.ShrinkRuns(64, 8))
	ctx := t.Context()
	f := ledgertest.New(t, ledgertest.Backend{
		New:  func(t testing.TB) string { return filepath.Join(t.TempDir(), "audit.db") },
		Open: func(path string) (audit.Store, error) { return sqlite.Open(path) },
	})
	size := 0
	var kept audit.Checkpoint
	for _, next := range []int{63, 64, 511, 512, 513, 1024, 1700} {
		f.Fill(ctx, size+1, next-size)
		size = next
		if size == 513 {
			kept = ledgertest.Must(f.Checkpoint(ctx))
		}
		f.CheckQueries(ctx, size, size < 1700)
	}
	f.Intact(size)
	f.Intact(size-513, audit.WithTrusted(kept), audit.WithOnlyNew())

	check.NoError(t, "Remove", ledgertest.Remove(ctx, f.Log, record.Erase, 17, 1517))
	check.DeepEqual(t, "user-17's records after an erasure", f.Seqs(ctx, audit.Query{Subject: "user-17"}), []uint64{517, 1017})
	f.Intact(size - 1)
	f.Exec("UPDATE e11y_index SET page = x'00' WHERE pos % 512 = 6")
	_, err := f.Verify(ctx)
	check.ErrorIs(t, "Verify with an altered index page", err, audit.ErrTampered)
}
