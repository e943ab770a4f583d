package archive_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/archive"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/archiver"
	"github.com/e11y-go/e11y/internal/audit/archivertest"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/ledgertest"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
	"github.com/e11y-go/e11y/internal/testutil/check"
)

// A production is a store with an archive that has all of it.
type production struct {
	*ledgertest.Fixture
	t       *testing.T
	archive *archive.Archive
	dir     string
}

func newProduction(t *testing.T) *production {
	t.Helper()
	f, a, dir := setUp(t)
	f.Fill(t.Context(), 1, 2)
	must(f.Checkpoint(t.Context()))
	f.Fill(t.Context(), 4, 2)
	must(a.Sync(t.Context()))
	return &production{Fixture: f, t: t, archive: a, dir: dir}
}

// open opens the SQLite store at path with the production's keyring.
func (p *production) open(path string) *audit.Log {
	log := must(audit.Open(p.t.Context(), must(archivertest.SQLite.Open(path)), p.Ring))
	p.t.Cleanup(func() { _ = log.Close(context.Background()) }) // a test may have closed it
	return log
}

func (p *production) restored() *audit.Log {
	log := archivertest.EmptyLog(p.t, p.Fixture)
	must(restore(p.t, log, p.dir))
	return log
}

// fileBytes closes and reopens the store, and returns its file in between.
func (p *production) fileBytes() []byte {
	check.NoError(p.t, "Close", p.Close(p.t.Context()))
	content := must(os.ReadFile(p.Location))
	p.Reopen()
	p.archive = archiveIn(p.Log, p.dir)
	return content
}

func (p *production) fileCopy() *audit.Log {
	path := archivertest.SQLite.New(p.t)
	check.NoError(p.t, "copying the store", os.WriteFile(path, p.fileBytes(), 0o600))
	return p.open(path)
}

// snapshot returns what `e11y audit copy` makes.
func (p *production) snapshot() *audit.Log {
	path := archivertest.SQLite.New(p.t)
	store := must(archivertest.SQLite.Open(path))
	must(p.Ledger().Copy(p.t.Context(), sqldb.Of(store), ledger.CopyOptions{NeedsMark: func(*ledger.View) bool { return true }}))
	check.NoError(p.t, "Close", store.Close())
	return p.open(path)
}

// halfRestored returns a log whose restore was stopped when it had every segment, and no record of its own.
func (p *production) halfRestored() *audit.Log {
	store := must(archivertest.SQLite.Open(archivertest.SQLite.New(p.t)))
	db := &limitedDB{DB: sqldb.Of(store), writes: len(files(p.dir, ".manifest"))}
	log := must(audit.Open(p.t.Context(), limitedStore{Handle: sqldb.NewHandle(db), store: store}, p.Ring))
	p.t.Cleanup(func() { _ = log.Close(context.Background()) }) // nothing depends on its last checkpoint
	_, err := restore(p.t, log, p.dir)
	check.ErrorIs(p.t, "Restore", err, errStopped)
	return log
}

var errStopped = errors.New("stopped")

// A limitedDB fails one Write, after a number of others.
type limitedDB struct {
	sqldb.DB
	writes int
}

func (db *limitedDB) Write(ctx context.Context, do func(sqldb.Conn) error) error {
	db.writes--
	if db.writes == -1 {
		return errStopped
	}
	return db.DB.Write(ctx, do)
}

// A limitedStore is an audit.Store of a limitedDB.
type limitedStore struct {
	sqldb.Handle
	store audit.Store
}

func (s limitedStore) Close() error { return s.store.Close() }

func archiveIn(log *audit.Log, dir string) *archive.Archive {
	return must(archive.New(log, archive.Dir(dir)))
}

func eraseIn(t *testing.T, log *audit.Log, dir, subject string) error {
	m := must(retention.New(log, retention.WithArchive(archiveIn(log, dir))))
	_, err := m.Erase(t.Context(), retention.Request{Subject: subject, Reason: "asked"})
	return err
}

func ledgerOf(log *audit.Log) *ledger.Log { return (*ledger.Handle)(log).Log() }

// waysToCopy are the ways in which a second store comes to have a log's records.
var waysToCopy = map[string]func(*production) *audit.Log{
	"restored":      (*production).restored,
	"half restored": (*production).halfRestored,
	"file copy":     (*production).fileCopy,
	"snapshot":      (*production).snapshot,
}

func TestACopyLeavesTheOriginalsArchiveAlone(t *testing.T) {
	for name, makeCopy := range waysToCopy {
		t.Run(name, func(t *testing.T) {
			p := newProduction(t)
			ctx := t.Context()
			drill := makeCopy(p)
			alias := filepath.Join(t.TempDir(), "alias")
			check.NoError(t, "Symlink", os.Symlink(p.dir, alias))
			before := archivertest.Contents(t, p.dir)

			for _, dir := range []string{p.dir, alias} {
				check.NoError(t, "Erase", eraseIn(t, drill, dir, "user-1"))
				check.ErrorIs(t, "Sync", errorOf(archiveIn(drill, dir).Sync(ctx)), archive.ErrNotOwner)
				check.ErrorIs(t, "Sweep", errorOf(archiveIn(drill, dir).Sweep(ctx)), archive.ErrNotOwner)
			}
			newTenant := event.WithTenant(ctx, "new")
			archivertest.Append(t, newTenant, drill, archivertest.Event{Name: "a"})
			check.ErrorIs(t, "Sync of a new tenant", errorOf(archiveIn(drill, p.dir).Sync(newTenant)), archive.ErrNotOwner)
			check.NoError(t, "Forget", archive.Forget(ctx, drill, p.dir, "not ours"))
			check.ErrorIs(t, "Sync after Forget", errorOf(archiveIn(drill, p.dir).Sync(ctx)), archive.ErrNotOwner)
			check.DeepEqual(t, "the archive's files", archivertest.Contents(t, p.dir), before)

			check.NoError(t, "Sync to an archive of its own", errorOf(archiveIn(drill, t.TempDir()).Sync(ctx)))
			archivertest.Verify(t, drill)
			check.NoError(t, "Erase in the original", eraseIn(t, p.Log, p.dir, "user-2"))
		})
	}
}

func TestErasureAndRetentionWorkOnACopyAlone(t *testing.T) {
	for name, given := range map[string]bool{"given the archive": true, "given none": false} {
		t.Run(name, func(t *testing.T) {
			p := newProduction(t)
			ctx := t.Context()
			p.moveOut()
			drill := p.restored()
			before := archivertest.Contents(t, p.dir)
			var opts []retention.Option
			if given {
				opts = append(opts, retention.WithArchive(archiveIn(drill, p.dir)))
			}
			m := must(retention.New(drill, opts...))

			erasure := must(m.Erase(ctx, retention.Request{Subject: "user-1", Reason: "asked"}))
			check.Equal(t, "Erased", erasure.Erased, 1)
			check.Contains(t, "its NotReached", jsonOf(erasure.NotReached), p.dir+", which this store has not taken over")

			policy := must(m.Policy(ctx))
			policy.Rules = append(policy.Rules, retention.Rule{Name: "old", Keep: retention.Day})
			must(m.SetPolicy(ctx, policy, "rehearsal"))
			archivertest.Append(t, ctx, drill, archivertest.Event{Name: "old", Age: 48 * time.Hour})
			result := must(m.Run(ctx))
			check.Equal(t, "Purged", result.Purged, 1)
			check.Equal(t, "Archived", result.Archived, 0)
			check.Contains(t, "the run's NotReached", jsonOf(result.NotReached), p.dir)
			check.DeepEqual(t, "the archive's files", archivertest.Contents(t, p.dir), before)
			archivertest.Verify(t, drill)
		})
	}
}

func TestATakeOverStopsTheOriginal(t *testing.T) {
	for name, makeCopy := range waysToCopy {
		t.Run(name, func(t *testing.T) {
			p := newProduction(t)
			ctx := t.Context()
			successor := makeCopy(p)
			// The original goes on as Schedule does, from its memory of where the archive ends.
			running := (*archiver.Handle)(p.archive).Archive()
			scheduled := archiver.SyncOptions{UseCachedEnd: true}
			must(running.Sync(ctx, "", scheduled))

			check.NoError(t, "Erase as a copy", eraseIn(t, successor, p.dir, "user-1"))
			check.ErrorContains(t, "TakeOver with no reason", errorOf(archiveIn(successor, p.dir).TakeOver(ctx, " ")), "reason")
			must(archiveIn(successor, p.dir).TakeOver(ctx, "the disk failed"))
			check.NoError(t, "Erase in the successor", eraseIn(t, successor, p.dir, "user-2"))
			check.Equal(t, "Destroyed", must(archive.Verify(ctx, archive.Dir(p.dir), p.Ring))[0].Destroyed, 2)

			before := archivertest.Contents(t, p.dir)
			p.Fill(ctx, 10, 20)
			must(p.Checkpoint(ctx))
			check.ErrorContains(t, "its scheduled Sync", errorOf(running.Sync(ctx, "", scheduled)), "rebuild-archive")
			check.ErrorContains(t, "Erase in the original", eraseIn(t, p.Log, p.dir, "user-4"), "rebuild-archive")
			check.ErrorContains(t, "Sweep of the original", errorOf(p.archive.Sweep(ctx)), "rebuild-archive")
			check.ErrorContains(t, "TakeOver by the original", errorOf(p.archive.TakeOver(ctx, "back")), "rebuild-archive")
			check.DeepEqual(t, "the archive's files", archivertest.Contents(t, p.dir), before)
		})
	}
}

func TestATakeOverStartsNoArchive(t *testing.T) {
	p := newProduction(t)
	typo := t.TempDir()
	err := errorOf(archiveIn(p.snapshot(), typo).TakeOver(t.Context(), "the disk failed"))
	check.ErrorContains(t, "TakeOver", err, "nothing to take over")
	check.Equal(t, "files written", len(must(os.ReadDir(typo))), 0)
}

func TestTheOriginalStaysTheOwner(t *testing.T) {
	for name, change := range map[string]func(*testing.T, *production) *audit.Log{
		"restored into": func(t *testing.T, p *production) *audit.Log {
			must(p.archive.Sync(t.Context()))
			must(restore(t, p.Log, p.dir))
			return p.Log
		},
		"renamed": func(t *testing.T, p *production) *audit.Log {
			check.NoError(t, "Close", p.Close(t.Context()))
			check.NoError(t, "Rename", os.Rename(p.Location, p.Location+".moved"))
			return p.open(p.Location + ".moved")
		},
		"put back from a backup": func(t *testing.T, p *production) *audit.Log {
			backup := p.Location + ".backup"
			check.NoError(t, "copying the store", os.WriteFile(backup, p.fileBytes(), 0o600))
			p.Fill(t.Context(), 10, 2)
			must(p.archive.Sync(t.Context()))
			check.NoError(t, "Close", p.Close(t.Context()))
			check.NoError(t, "Rename", os.Rename(backup, p.Location))
			log := p.open(p.Location)
			must(restore(t, log, p.dir))
			return log
		},
		"given the mark of a copy": func(t *testing.T, p *production) *audit.Log {
			err := ledgerOf(p.snapshot()).DB().Read(t.Context(), func(c sqldb.Conn) error {
				return c.Query(`SELECT slot, expires, sealed FROM e11y_vault`, nil, func(r sqldb.Row) error {
					const insert = `INSERT INTO e11y_vault VALUES ($1, '', $2, $3) ON CONFLICT DO NOTHING`
					p.Exec(insert, r.Bytes(0), r.Int(1), r.Bytes(2))
					return nil
				})
			})
			check.NoError(t, "reading the mark", err)
			return p.Log
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := newProduction(t)
			log := change(t, p)
			check.NoError(t, "Erase", eraseIn(t, log, p.dir, "user-1"))
			check.Equal(t, "Destroyed", must(archive.Verify(t.Context(), archive.Dir(p.dir), p.Ring))[0].Destroyed, 1)
			archivertest.Verify(t, log)
		})
	}
}

// A snapshot is taken at any moment, so its last records are usually in no checkpoint yet.
func TestABackupCatchesUpWithANewerArchive(t *testing.T) {
	for name, c := range map[string]struct{ beforeSeal, afterSeal int }{
		"inside a segment":     {beforeSeal: 3, afterSeal: 2},
		"at a segment's end":   {beforeSeal: 0, afterSeal: 2},
		"at the archive's end": {},
	} {
		t.Run(name, func(t *testing.T) {
			p := newProduction(t)
			ctx := t.Context()
			p.Fill(ctx, 10, 2)
			backup := p.snapshot()
			p.Fill(ctx, 20, c.beforeSeal)
			kept := must(p.Checkpoint(ctx))
			wantErased := c.afterSeal > 0
			if wantErased {
				p.Fill(ctx, 30, c.afterSeal)
				check.NoError(t, "Erase", eraseIn(t, p.Log, p.dir, "user-10"))
			}
			must(p.archive.Sync(ctx))

			must(restore(t, backup, p.dir))
			archivertest.Verify(t, backup, audit.WithTrusted(kept))
			found := must(backup.Page(ctx, audit.Query{Subject: "user-10"}, "")).Records
			check.Equal(t, "the subject is erased", len(found) == 0, wantErased)
			check.ErrorIs(t, "Sync", errorOf(archiveIn(backup, p.dir).Sync(ctx)), archive.ErrNotOwner)
			must(archiveIn(backup, p.dir).TakeOver(ctx, "the disk failed"))
			must(archiveIn(backup, t.TempDir()).Sync(ctx))
			archivertest.Verify(t, p.restored(), audit.WithTrusted(kept))
		})
	}
}

// An earlierStart is the payload with which the first release starts an archive. It names no store.
type earlierStart struct {
	Location string `json:"location"`
}

var (
	unownedStart   = ledger.DefineOwn[earlierStart]("archive.started", record.Standing)
	earlierRestore = ledger.DefineOwn[archiver.Summary]("archive.restored", record.Note)
)

func TestLogsOfTheFirstRelease(t *testing.T) {
	// newEarlier returns a store whose archive has no owner on record, and has not been written to.
	newEarlier := func(t *testing.T) *production {
		f, a, dir := setUp(t)
		f.Fill(t.Context(), 1, 2)
		err := f.Ledger().Update(t.Context(), "", func(tx *ledger.Tx) error {
			return errorOf(unownedStart.Add(t.Context(), tx, earlierStart{Location: dir}))
		})
		check.NoError(t, "starting the archive", err)
		return &production{Fixture: f, t: t, archive: a, dir: dir}
	}
	t.Run("the first Sync makes the owner", func(t *testing.T) {
		p := newEarlier(t)
		must(p.archive.Sync(t.Context()))
		check.ErrorIs(t, "Sync of a copy", errorOf(archiveIn(p.fileCopy(), p.dir).Sync(t.Context())), archive.ErrNotOwner)
	})
	t.Run("a snapshot is a copy", func(t *testing.T) {
		p := newEarlier(t)
		check.ErrorIs(t, "Sync", errorOf(archiveIn(p.snapshot(), p.dir).Sync(t.Context())), archive.ErrNotOwner)
	})
	t.Run("a store that it restored is a copy", func(t *testing.T) {
		p := newEarlier(t)
		err := p.Ledger().Update(t.Context(), "", func(tx *ledger.Tx) error {
			return errorOf(earlierRestore.Add(t.Context(), tx, archiver.Summary{Location: p.dir, Through: tx.Size}))
		})
		check.NoError(t, "ending the restore", err)
		check.ErrorIs(t, "Sync", errorOf(p.archive.Sync(t.Context())), archive.ErrNotOwner)
		must(p.archive.TakeOver(t.Context(), "it was no drill"))
		must(p.archive.Sync(t.Context()))
	})
}
