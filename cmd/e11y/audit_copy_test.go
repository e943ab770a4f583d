package main

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/archivertest"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/ledgertest"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/pii"
)

// testCopy copies a store of two tenants, with an archive and a vault, and moves to the copy.
func testCopy(t *testing.T, from, to ledgertest.Backend) {
	f := ledgertest.New(t, from)
	ctx := t.Context()
	t.Chdir(t.TempDir())
	t.Setenv("E11Y_STORE", f.Location)
	t.Setenv("E11Y_KEYS", f.KeyFile)
	t.Setenv("E11Y_TENANT", "")
	t.Setenv("E11Y_DEAD_LETTERS", "")
	id := f.Fill(ctx, 1, 1030)[1].ID // enough for a run of the index
	f.Fill(event.WithTenant(ctx, "acme"), 1, 3)
	entry := pii.VaultEntry{Tenant: "acme", Key: "token", Subject: "user-1", Value: []byte("secret")}
	ledgertest.Must(ledgertest.Must(audit.NewVault(f.Store, f.Ring)).Put(ctx, entry))
	runLine(t, "audit archive cold --all-tenants", 0)
	runLine(t, "audit erase --subject user-4 --reason asked", 0, "Erased 2 records")
	writeFile(t, "kept.txt", runLine(t, "audit checkpoint", 0).stdout)
	proof := runLine(t, "audit prove "+id, 0).stdout
	state := storeState(t)
	stored := string(f.Dump())

	dest := to.New(t)
	runLine(t, "audit copy "+f.Location, exitFailed, "the source itself")
	runLine(t, "audit copy "+dest, 0, "of 2 tenants", "--take-over")
	runLine(t, "audit copy "+dest, exitFailed, "not empty")
	check.Equal(t, "the source is unchanged", string(f.Dump()) == stored, true)

	t.Setenv("E11Y_STORE", dest)
	check.Equal(t, "what verify says of the copy", storeState(t), state)
	runLine(t, "audit verify --checkpoint kept.txt", 0)
	check.Equal(t, "a proof from the copy", runLine(t, "audit prove "+id, 0).stdout, proof)
	runLine(t, "audit archive cold --all-tenants", exitFailed, "--take-over")
	runLine(t, "audit archive --all-tenants --take-over", 0)
	writeFile(t, "one.jsonl", `{"time":"2020-01-01T00:00:00Z","name":"order.paid"}`)
	runLine(t, "audit import one.jsonl --tenant new", 0)
	runLine(t, "audit archive cold --all-tenants", 0)
	runLine(t, "audit verify", 0)

	store := ledgertest.Must(to.Open(dest))
	defer store.Close()
	value, _, err := ledgertest.Must(audit.NewVault(store, f.Ring)).Get(ctx, "acme", "token")
	check.NoError(t, "reading the copy's vault", err)
	check.Equal(t, "the value in it", string(value), "secret")
}

// testSnapshot has the source written to during a copy, and stops a copy at each step.
func testSnapshot(t *testing.T, from, to ledgertest.Backend) {
	f := ledgertest.New(t, from)
	f.Fill(t.Context(), 1, 40)
	store := ledgertest.Must(to.Open(to.New(t)))
	defer store.Close()
	opts := ledger.CopyOptions{NeedsMark: mayHaveArchive}

	for stopAt := 1; stopAt < 12; stopAt += 3 {
		ctx, stop := context.WithCancel(t.Context())
		steps := 0
		opts.Progress = func(uint64, uint64) {
			steps++
			if steps == stopAt {
				stop()
			}
		}
		_, err := f.Ledger().Copy(ctx, sqldb.Of(store), opts) // it would be refused if the last had left a row
		stop()
		check.ErrorIs(t, "a Copy that is stopped", err, context.Canceled)
	}

	opts.Progress = func(uint64, uint64) { f.Fill(t.Context(), 100, 1) }
	copied, err := f.Ledger().Copy(t.Context(), sqldb.Of(store), opts)
	check.NoError(t, "Copy", err)
	check.Equal(t, "records copied", copied.Logs[0].Intact, 40)
}

func TestCopyBetweenFiles(t *testing.T) {
	t.Run("moving", func(t *testing.T) { testCopy(t, archivertest.SQLite, archivertest.SQLite) })
	t.Run("snapshot", func(t *testing.T) { testSnapshot(t, archivertest.SQLite, archivertest.SQLite) })
}

func TestARefusedCopyLeavesNothing(t *testing.T) {
	withHistory(t)
	check.NoError(t, "Symlink", os.Symlink("audit.db", "link.db"))
	writeFile(t, "stale.db-wal", "x")
	before := string(dumpDir(t, "."))
	for line, status := range map[string]int{
		"./audit.db":                   exitFailed,
		"link.db":                      exitFailed,
		"keys.json":                    exitFailed,
		"stale.db":                     exitFailed,
		"nowhere/new.db":               exitFailed,
		"new.db --store none.db":       exitFailed,
		"audit.db-wal":                 exitUsage,
		"new.db --tenant acme":         exitUsage,
		"mysql://user:secret@host/new": exitUsage,
	} {
		t.Run(line, func(t *testing.T) {
			check.NotContains(t, "stderr", runLine(t, "audit copy "+line, status).stderr, "secret")
			check.Equal(t, "the files are unchanged", string(dumpDir(t, ".")) == before, true)
		})
	}

	alterStore(t, "DELETE FROM e11y_keys WHERE pos = (SELECT min(pos) FROM e11y_keys)")
	runLine(t, "audit copy new.db", exitFailed, "does not verify")
	check.Equal(t, "what is left of the copy", strings.Join(ledgertest.Must(filepath.Glob("new.db*")), " "), "")
}
