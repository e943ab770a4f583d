package main

import (
	"os"
	"strings"
	"testing"

	"github.com/e11y-go/e11y/internal/testutil/check"
)

func TestADrillVerifiesAgainstACheckpointThatTheArchiveCovers(t *testing.T) {
	withHistory(t)
	writeFile(t, "kept.txt", runLine(t, "audit checkpoint", 0).stdout)
	runLine(t, "audit archive cold", 0, "The archive has 38 records")
	writeFile(t, "later.txt", runLine(t, "audit checkpoint", 0).stdout)
	runLine(t, "audit restore cold --store drill.db", 0, "checkpoint that was made before")
	runLine(t, "audit verify --store drill.db --checkpoint kept.txt", 0)

	const explanation = "restored from an archive of 38 records, and a kept checkpoint covers 39"
	runLine(t, "audit verify --store drill.db --checkpoint later.txt", exitFailed, explanation, "at most 38")
	runLine(t, "audit query --store drill.db --kept later.txt", exitFailed, explanation)
	runLine(t, "audit restore cold --store other.db --kept later.txt", exitFailed, "The archive has 38 records")

	// A restore into the original excuses nothing.
	runLine(t, "audit restore cold", 0)
	writeFile(t, "drill.txt", runLine(t, "audit checkpoint --store drill.db", 0).stdout)
	got := runLine(t, "audit verify --checkpoint drill.txt", exitFailed)
	check.NotContains(t, "stderr", got.stderr, "restored from")
}

func TestACopyWarnsOfEarlierReleases(t *testing.T) {
	withHistory(t)
	runLine(t, "audit archive cold", 0)
	runLine(t, "audit copy backup.db", 0, "earlier release", "would write")
}

func TestAMistypedArchiveIsNeitherTakenOverNorSwept(t *testing.T) {
	withHistory(t)
	runLine(t, "audit archive cold --sweep", 0) // the log's first archive
	runLine(t, "audit import history.gz --tenant late", 0)
	runLine(t, "audit copy new.db", 0)
	for _, store := range []string{"audit.db", "new.db"} {
		t.Setenv("E11Y_STORE", store)
		before := storeState(t)
		for _, flags := range []string{"--take-over", "--take-over --all-tenants", "--sweep", "--sweep --all-tenants"} {
			t.Run(store+" "+flags, func(t *testing.T) {
				runLine(t, "audit archive clod "+flags, exitFailed, "nothing to", "cold")
				checkAbsent(t, "clod")
				check.Equal(t, "the store afterwards", storeState(t), before)
			})
		}
	}

	// A tenant that was never archived does not stop the others.
	runLine(t, "audit archive cold --take-over --all-tenants", 0, `tenant "late" has nothing`)
	runLine(t, "audit archive cold --sweep --all-tenants", 0, `of tenant "late"`)
	runLine(t, "audit archive --store audit.db", exitFailed, "has taken the archive over")

	check.NoError(t, "Rename", os.Rename("cold", "moved"))
	runLine(t, "audit archive moved --take-over --all-tenants", 0)
	runLine(t, "audit archive cold --sweep --all-tenants", 0) // the log names it, though it is empty
}

func TestAReportInAPipeCannotActOnATerminal(t *testing.T) {
	inAuditDir(t)
	const line = `{"time":"2020-01-01T00:00:00Z","name":"a","subject":"s","payload":{"x":"\u202ea\u001b[2Jb\rc\td"}}`
	checkStatus(t, "import", invoke(t, line, "audit", "import", "-"), 0)
	const report = "audit report gdpr --subject s --purpose p --format csv"
	got := runLine(t, report, 0, `\u202ea\x1b[2Jb\rc`+"\td", "\"\r\n")
	check.NotContains(t, "stdout", got.stdout, "\u202e", "\x1b")
	runLine(t, report+" --out r.csv", 0)
	check.Contains(t, "the file", readFile(t, "r.csv"), "\u202ea\x1b[2Jb\rc\td")
}

func TestImportedRecordsKeepTheLayoutOfOthers(t *testing.T) {
	withHistory(t)
	got := runLine(t, "audit query --limit 2", 0)
	check.Equal(t, "the table ends with an id", strings.HasSuffix(got.stdout, " e-2\n"), true)
	check.Contains(t, "stderr", got.stderr, "2 of them, imported ")
	got = runLine(t, "audit show e-2 --json", 0, `"audit":{"seq":2,"imported":"`)
	check.Contains(t, "stdout", got.stdout, `Z"},"payload":{"user":"s-2"},"subjects":["s-2"]}`)
}
