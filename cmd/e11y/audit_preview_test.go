package main

import (
	"os"
	"testing"

	"github.com/e11y-go/e11y/internal/testutil/check"
)

// withArchivedLegacy moves to a store of the first release, whose 19 events have been moved to an archive.
func withArchivedLegacy(t *testing.T) {
	t.Helper()
	dir := t.TempDir()
	check.NoError(t, "CopyFS", os.CopyFS(dir, os.DirFS("../../audit/retention/testdata/v1/people")))
	t.Chdir(dir)
	check.NoError(t, "Chmod", os.Chmod("keys.json", 0o600))
	t.Setenv("E11Y_STORE", "audit.db")
	t.Setenv("E11Y_KEYS", "keys.json")
	t.Setenv("E11Y_TENANT", "ids")
	t.Setenv("E11Y_DEAD_LETTERS", "")
	runLine(t, "audit archive arch", 0)
	runLine(t, "audit retention set --default 100y --rule seen=1s:archive --enable --reason r", 0, "19 records older than 1s")
	runLine(t, "audit retention run", 0, "archived 19")
}

func TestPreviewsReadTheArchives(t *testing.T) {
	withArchivedLegacy(t)
	runLine(t, "audit hold place --subject other --case C --reason r", 0)
	dry := runLine(t, "audit erase --subject ada@example.com --reason r --dry-run", 0, "would destroy 2 records")
	check.NotContains(t, "the dry run", dry.stdout, "Kept")
	runLine(t, "audit retention set --rule seen=1s:tombstone --reason r", 0, "seen: 19 records older than 1s (tombstone)")
	runLine(t, "audit retention set --rule seen=1s:archive:2s --reason r", 0, "seen: 19 records older than 2s (purge)")

	got := invokeOnTerminal(t, "n\n", "audit retention run")
	checkOutcome(t, "answering n", got, exitFailed, "")
	check.Contains(t, "stderr", got.stderr, "purges 19,", "[y/N]")
}

func TestAnswersNameTheArchivedRecordsThatTheyCouldNotCheck(t *testing.T) {
	withArchivedLegacy(t)
	runLine(t, "audit query --subject ada@example.com", 0,
		"1 record that matched", "18 records that had been erased or archived, and may have matched")
	runLine(t, "audit report gdpr --subject ada@example.com --purpose p --out r.json", 0)
	check.Contains(t, "the report", readFile(t, "r.json"), "archived records of an earlier release, which may have matched")
	runLine(t, "audit hold place --subject ada@example.com --case C --reason r", 0, "covers 2 records")
}

func TestAHoldAndARunNameTheRecordsThatMayBeHeld(t *testing.T) {
	withArchivedLegacy(t)
	t.Setenv("E11Y_TENANT", "policy")
	runLine(t, "audit hold place --subject ada@example.com --case C --reason r", 0, "also keeps 1 record that may have matched")
	runLine(t, "audit retention set --default 100y --rule seen=1s --enable --reason r", 0, "keeps 4 more")
	runLine(t, "audit retention run", 0, "Of those held, 1 only may have matched")
}
