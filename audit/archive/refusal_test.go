package archive_test

import (
	"context"
	"encoding/base64"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/e11y-go/e11y/audit/archive"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/internal/audit/archiver"
	"github.com/e11y-go/e11y/internal/audit/archivertest"
	"github.com/e11y-go/e11y/internal/testutil/check"
)

// moveOut adds a record about ann, and moves it out of the store.
func (p *production) moveOut() {
	ctx := p.t.Context()
	later := archivertest.Append(p.t, ctx, p.Log, archivertest.Event{Name: "moved", Subject: "ann", Age: 48 * time.Hour})
	p.enable(retention.Rule{Name: "moved", Keep: retention.Day, Mode: retention.Archive})
	must(must(retention.New(p.Log, retention.WithArchive(p.archive))).Run(ctx))
	must(p.archive.Sync(ctx))
	check.Equal(p.t, "the moved record is readable", archivertest.Row(p.t, ctx, p.Log, later[0].Seq).Readable(), false)
}

func (p *production) enable(rule retention.Rule) {
	keepOthers := retention.Rule{Name: "*", Keep: retention.Years(500)}
	policy := retention.Policy{Enabled: true, Rules: []retention.Rule{rule, keepOthers}}
	must(must(retention.New(p.Log)).SetPolicy(p.t.Context(), policy, "schedule"))
}

func TestARefusedSyncChangesNothing(t *testing.T) {
	for name, c := range map[string]struct {
		place func(*testing.T, *production) string
		want  string
	}{
		"records were moved to an earlier archive": {want: "restore it first", place: func(t *testing.T, p *production) string {
			p.moveOut()
			return t.TempDir()
		}},
		"it cannot be written to": {want: "cannot be written to", place: func(t *testing.T, _ *production) string {
			dir := filepath.Join(t.TempDir(), "link")
			check.NoError(t, "Symlink", os.Symlink(filepath.Join(t.TempDir(), "unmounted"), dir))
			return dir
		}},
		"another log has begun a segment": {want: "another log", place: func(t *testing.T, p *production) string {
			other := archivertest.EmptyLog(t, p.Fixture)
			archivertest.Append(t, t.Context(), other, archivertest.Event{Name: "a"})
			dir := t.TempDir()
			must(archiveIn(other, dir).Sync(t.Context()))
			check.NoError(t, "Remove", os.Remove(files(dir, ".manifest")[0]))
			return dir
		}},
	} {
		t.Run(name, func(t *testing.T) {
			p := newProduction(t)
			dir := c.place(t, p)
			stored := string(p.Dump())
			objects := files(dir, "")
			check.ErrorContains(t, "Sync", errorOf(archiveIn(p.Log, dir).Sync(t.Context())), c.want)
			check.Equal(t, "the store is unchanged", string(p.Dump()) == stored, true)
			check.DeepEqual(t, "the objects", files(dir, ""), objects)
		})
	}
}

func TestARestoreOfAnotherHistoryChangesNothing(t *testing.T) {
	p := newProduction(t)
	p.moveOut()
	must(archiveIn(p.restored(), p.dir).TakeOver(t.Context(), "by mistake"))
	p.Fill(t.Context(), 10, 1)
	stored := string(p.Dump())
	_, err := restore(t, p.Log, p.dir)
	check.ErrorContains(t, "Restore", err, "nothing was restored", "rebuild-archive")
	check.Equal(t, "the store is unchanged", string(p.Dump()) == stored, true)
}

func TestAnotherSignatureOnACheckpointIsHarmless(t *testing.T) {
	p := newProduction(t)
	witness := "— witness.example " + base64.StdEncoding.EncodeToString(make([]byte, 68)) + "\n"
	for _, note := range p.Select(`SELECT note FROM e11y_checkpoints`) {
		p.Exec(`UPDATE e11y_checkpoints SET note = $1 WHERE note = $2`, []byte(string(note)+witness), note)
	}
	check.NoError(t, "Erase", eraseIn(t, p.Log, p.dir, "user-1"))
	check.Equal(t, "Destroyed", must(archive.Verify(t.Context(), archive.Dir(p.dir), p.Ring))[0].Destroyed, 1)
}

func TestACheckpointSignedAgainIsHarmless(t *testing.T) {
	f, a, dir := setUp(t)
	ctx := t.Context()
	f.Fill(ctx, 1, 2)
	must(a.Sync(ctx))
	check.NoError(t, "Rotate", f.Ring.Rotate(ctx))
	old := f.Select(`SELECT note FROM e11y_checkpoints`)[0]
	again := must(f.Ledger().OpenCheckpoint(old))
	check.NoError(t, "Sign", again.Sign(f.Ledger().Ring().Set().Current()))
	f.Exec(`UPDATE e11y_checkpoints SET note = $1`, again.Note)

	check.NoError(t, "Sync", errorOf(a.Sync(ctx)))
	check.NoError(t, "Remove", os.Remove(files(dir, ".manifest")[0]))
	check.NoError(t, "Sync that finishes the segment again", errorOf(a.Sync(ctx)))
}

func TestAnEmptyMountPointIsRefusedOnceNotesArePurged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newProduction(t)
		p.enable(retention.Rule{Name: "e11y.audit.*", Keep: retention.Period(time.Minute)})
		p.Fill(t.Context(), 10, 1)
		must(p.archive.Sync(t.Context()))
		time.Sleep(2 * time.Minute)

		check.NoError(t, "unmounting", os.Rename(p.dir, p.dir+".unmounted"))
		result, err := must(retention.New(p.Log, retention.WithArchive(p.archive))).Run(t.Context())
		check.Equal(t, "Purged", result.Purged, 1)
		check.ErrorContains(t, "Run", err, "now has 0")
		check.Equal(t, "objects on the mount point", len(files(p.dir, "")), 0)
	})
}

// An unreadableKeys is a store whose lists of keys cannot be read for now.
type unreadableKeys struct{ archiver.Dir }

var errNetwork = errors.New("the network is down")

func failingVersions(yield func([]byte, error) bool) { yield(nil, errNetwork) }

func (s unreadableKeys) Versions(ctx context.Context, name string) archiver.Versions {
	if strings.HasSuffix(name, ".keys") {
		return failingVersions
	}
	return s.Dir.Versions(ctx, name)
}

func TestARebuildGivesUpOnlyWhatIsProvenLost(t *testing.T) {
	p := newProduction(t)
	ctx := t.Context()
	p.moveOut()
	backup := filepath.Join(t.TempDir(), "backup")
	check.NoError(t, "copying the archive", os.CopyFS(backup, os.DirFS(p.dir)))
	drill := p.restored()
	must(archiveIn(drill, p.dir).TakeOver(ctx, "by mistake"))
	check.NoError(t, "Erase in the drill", eraseIn(t, drill, p.dir, "ann"))

	rebuild := func(from ...archiver.Store) (archiver.Rebuilt, error) {
		return (*archiver.Handle)(archiveIn(p.Log, t.TempDir())).Archive().Rebuild(ctx, "", from, "mending")
	}
	stored := string(p.Dump())
	damaged := archiver.Dir(p.dir)
	check.ErrorIs(t, "with a failed read", errorOf(rebuild(damaged, unreadableKeys{Dir: archiver.Dir(backup)})), errNetwork)
	check.ErrorContains(t, "with an empty mount", errorOf(rebuild(damaged, archiver.Dir(t.TempDir()))), "not in the archive")
	check.ErrorContains(t, "with no archive", errorOf(rebuild()), "name that one")
	check.Equal(t, "the store is unchanged", string(p.Dump()) == stored, true)

	rebuilt := must(rebuild(damaged, archiver.Dir(backup)))
	check.Equal(t, "lost, with a backup of the keys", rebuilt.LostCount(), 0)
	check.DeepEqual(t, "Forgotten", rebuilt.Forgotten, []string{p.dir})
	check.Equal(t, "Destroyed", must(archive.Verify(ctx, archive.Dir(rebuilt.Location), p.Ring))[0].Destroyed, 0)
}
