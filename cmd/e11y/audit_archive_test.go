package main

import (
	"io/fs"
	"os"
	"strings"
	"testing"

	"github.com/e11y-go/e11y/internal/audit/archivertest"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/internal/testutil/s3test"
)

// withMovedRecords is withHistory with an archive at where, which alone has the 18 records named order.paid.
func withMovedRecords(t *testing.T, where string) {
	t.Helper()
	withHistory(t)
	runLine(t, "audit archive "+where, 0)
	runLine(t, "audit retention set --default 200y --rule order.paid=30d:archive:200y --enable --reason plan", 0)
	runLine(t, "audit retention run", 0, "archived 18")
	runLine(t, "audit archive", 0)
}

func storeState(t *testing.T) string {
	t.Helper()
	return runLine(t, "audit verify --json", 0).stdout
}

func checkAbsent(t *testing.T, name string) {
	t.Helper()
	_, err := os.Lstat(name)
	check.ErrorIs(t, "Lstat of "+name, err, fs.ErrNotExist)
}

func TestADrillCannotHarmProduction(t *testing.T) {
	withMovedRecords(t, "cold")
	before := archivertest.Contents(t, "cold")
	notice := runLine(t, "audit restore cold --store drill.db", 0, "none of the original's archives").stderr
	for _, line := range []string{
		"erase --subject s-3 --reason r", "erase --subject s-4 --reason r --archive cold", "retention run",
	} {
		runLine(t, "audit --store drill.db "+line, 0, "cold, which this store has not taken over")
	}
	runLine(t, "audit archive --store drill.db", exitFailed, "--take-over")
	got := invokeOnTerminal(t, "n\n", "audit archive --take-over --store drill.db")
	check.Contains(t, "the question", got.stderr, "any key of the 14", "nothing was changed")
	check.DeepEqual(t, "the archive's files", archivertest.Contents(t, "cold"), before)
	runLine(t, "audit export-subject --subject s-3 --reason access --store audit.db --out s-3.json", 0, "Wrote 7 records")

	_, hint, _ := strings.Cut(notice, "\n  e11y ")
	runLine(t, hint, 0, "Archived")
	runLine(t, "audit verify-archive cold", 0, "the other 14 are gone")
	runLine(t, "audit archive", exitFailed, "rebuild-archive")
}

// testMending has a copy write to production's archive at old, and destroy keys that are only there.
func testMending(t *testing.T, old, fresh string) {
	withMovedRecords(t, old)
	runLine(t, "audit restore "+old+" --store drill.db", 0)
	runLine(t, "audit archive --take-over --store drill.db", 0)
	runLine(t, "audit erase --subject s-3 --reason r --store drill.db", 0, "Erased 7 records")
	runLine(t, "audit erase --subject s-1 --reason asked", exitFailed, "rebuild-archive")

	before := storeState(t)
	runLine(t, "audit rebuild-archive "+fresh+" --dry-run --json", 0, `"lost":[[8,8],[18,18],[28,28]]`)
	runLine(t, "audit rebuild-archive "+old+" --reason r", exitFailed, "another log")
	got := invokeOnTerminal(t, "n\n", "audit rebuild-archive "+fresh+" --reason drill")
	check.Contains(t, "the question", got.stderr, "3 records that no archive has a key for", "nothing was changed")
	check.Equal(t, "the store", storeState(t), before)

	runLine(t, "audit rebuild-archive "+fresh+" --reason drill", 0, "8, 18, 28", "Forgotten")
	runLine(t, "audit retention run", 0, "Erased 8 records")
	runLine(t, "audit verify", 0)
	runLine(t, "audit archive", 0)
	runLine(t, "audit verify-archive "+fresh, 0, "the other 11 are gone")
	runLine(t, "audit restore "+fresh+" --store new.db", 0)
	runLine(t, "audit verify --store new.db", 0)
	runLine(t, "audit show e-2 --store new.db", 0, "order.paid")
	runLine(t, "audit show e-3 --store new.db", 0, "s-3") // only the drill erased it, and the store still had it
}

func TestAWedgedStoreIsMended(t *testing.T) {
	t.Run("directory", func(t *testing.T) { testMending(t, "cold", "fresh") })
	t.Run("S3", func(t *testing.T) {
		server := s3test.Start(t)
		server.Setenv(t)
		bucket := "s3://" + server.NewBucket(t, true)
		testMending(t, bucket+"/old", bucket+"/fresh")
	})
	t.Run("at the same path", func(t *testing.T) {
		withMovedRecords(t, "cold")
		check.NoError(t, "Rename", os.Rename("cold", "aside"))
		runLine(t, "audit rebuild-archive cold --from aside --reason r", 0)
		runLine(t, "audit verify-archive cold", 0)
		runLine(t, "audit erase --subject s-3 --reason asked", 0, "Erased 7 records")
	})
}

func TestARefusedArchiveVerbChangesNothing(t *testing.T) {
	withMovedRecords(t, "cold")
	runLine(t, "audit import history.gz --tenant acme", 0)
	runLine(t, "audit import history.gz --store other.db", 0)
	runLine(t, "audit archive theirs --store other.db", 0)
	runLine(t, "keys generate other.json", 0)
	before := storeState(t)
	theirs := archivertest.Contents(t, "theirs")

	for _, line := range []string{
		"archive new",
		"archive new --older-than 30d",
		"archive new --all-tenants",
		"archive theirs --all-tenants",
		"archive theirs --all-tenants --take-over",
		"archive new --all-tenants --forget --reason r",
		"restore theirs",
		"restore cold --store new --keys other.json",
		"restore cold --store new --tenant acme",
		"restore . --store new",
	} {
		t.Run(line, func(t *testing.T) {
			runLine(t, "audit "+line, exitFailed)
			checkAbsent(t, "new")
			check.Equal(t, "the store", storeState(t), before)
		})
	}
	for _, line := range []string{"archive cold --sweep", "archive cold --forget --reason r"} {
		got := invokeOnTerminal(t, "n\n", "audit "+line)
		check.Contains(t, line+": stderr", got.stderr, "records", "[y/N]", "nothing was changed")
	}
	check.Equal(t, "the store", storeState(t), before)
	check.DeepEqual(t, "the other log's archive", archivertest.Contents(t, "theirs"), theirs)
	runLine(t, "audit archive cold --forget --all-tenants --reason r", 0, "default tenant no longer")
}
