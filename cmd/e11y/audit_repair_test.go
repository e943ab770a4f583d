package main

import (
	"testing"

	"github.com/e11y-go/e11y/internal/testutil/check"
)

func TestRepair(t *testing.T) {
	withNamedTenants(t)
	runLine(t, "audit repair", 0, `The log of tenant "acme" verifies, and needed no repair`, "globex")
	runLine(t, "audit repair --tenant acne", exitFailed, "--tenant can be acme, globex")

	alterStore(t, "DELETE FROM e11y_entries WHERE pos % 64 < 4; UPDATE e11y_logs SET tenant = 'x' WHERE tenant = 'globex'")
	runLine(t, "audit verify", exitFailed, "e11y audit repair --tenant acme")
	runLine(t, "audit repair --reason drill", 0, "was repaired", "index entries rebuilt: 3", "identities rebuilt: 1")
	runLine(t, "audit query --tenant acme --name e11y.audit.repair.* --json", 0, "index entries rebuilt: 3", `"reason":"drill"`)
	runLine(t, "audit repair --json --tenant globex", 0, `{"tenant":"globex","changes":[],"ok":true}`)
}

func TestRepairGivesUpOnlyWhatIsAccepted(t *testing.T) {
	withHistory(t)
	alterStore(t, "DELETE FROM e11y_keys WHERE pos % 64 = 5")
	runLine(t, "audit repair", exitFailed, "Lost:     record 5: its content is missing", "e11y audit repair --accept-loss")

	declined := invokeOnTerminal(t, "n\n", "audit repair --accept-loss")
	checkStatus(t, "repair, answered with no", declined, exitFailed)
	check.Contains(t, "the question", declined.stderr, "record 5", "Give it up for good?")
	runLine(t, "audit verify", exitFailed, "record 5")

	runLine(t, "audit repair --accept-loss", 0, "Given up: record 5")
	runLine(t, "audit verify", 0)
}

func TestKeptCheckpointsStopAVerbOnACutLog(t *testing.T) {
	withHistory(t)
	runLine(t, "audit hold place --case C --subject s-3 --reason subpoena", 0)
	writeFile(t, "kept.txt", runLine(t, "audit checkpoint", 0).stdout)
	for _, table := range []string{"records", "keys", "entries", "checkpoints"} {
		alterStore(t, "DELETE FROM e11y_"+table+" WHERE pos % 64 > 37")
	}
	runLine(t, "audit erase --subject s-3 --reason request --kept kept.txt", exitFailed, "cut short")
	runLine(t, "audit verify-proof proof.json --public-key public.txt --kept kept.txt", exitUsage, "would not check it")
}
