package archive_test

import (
	"context"
	"testing"

	"github.com/e11y-go/e11y/audit/archive"
	"github.com/e11y-go/e11y/internal/audit/archiver"
	"github.com/e11y-go/e11y/internal/audit/archivertest"
	"github.com/e11y-go/e11y/internal/audit/ledgertest"
	"github.com/e11y-go/e11y/internal/testutil/check"
)

func TestARestoreBringsBackDeletedRows(t *testing.T) {
	ctx := t.Context()
	f := ledgertest.New(t, archivertest.SQLite)
	dir := t.TempDir()
	for _, first := range []int{1, 21} {
		f.Fill(ctx, first, 20)
		must(archiveIn(f.Log, dir).Sync(ctx))
	}
	whole := must(f.Verify(ctx)).Intact()

	// Records 16 and 32 have hashes that every read needs.
	f.Restart(func() {
		for _, table := range []string{"records", "keys", "entries"} {
			f.Exec("DELETE FROM e11y_" + table + " WHERE pos % 64 BETWEEN 14 AND 17 OR pos % 64 = 32")
		}
	})
	check.ErrorContains(t, "Repair", errorOf(f.Repair(ctx, "a test")), "restore an archive")
	check.NoError(t, "Restore", errorOf(archiveIn(f.Log, dir).Restore(ctx, "rows were deleted")))
	f.Intact(int(whole) + 1)
}

// A listedStore calls afterList once, when it has been listed.
type listedStore struct {
	archiver.Store
	afterList func()
}

func (s *listedStore) List(ctx context.Context, folder string) ([]archiver.Object, error) {
	objects, err := s.Store.List(ctx, folder)
	if after := s.afterList; after != nil {
		s.afterList = nil
		after()
	}
	return objects, err
}

func TestAnErasureDuringVerificationIsNoTampering(t *testing.T) {
	p := newProduction(t)
	erase := func() { check.NoError(t, "Erase", eraseIn(t, p.Log, p.dir, "user-1")) }
	store := archiver.Hide(&listedStore{Store: archiver.Dir(p.dir), afterList: erase})
	reports, err := archive.Verify(t.Context(), store, p.Ring)
	check.NoError(t, "Verify", err)
	if got := reports[0].Destroyed; got == 0 {
		t.Errorf("Destroyed = %d, want the erased records", got)
	}
}
