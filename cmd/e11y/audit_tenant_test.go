package main

import (
	"strings"
	"testing"

	"github.com/e11y-go/e11y/internal/testutil/check"
)

// withNamedTenants moves to a directory with the logs of two tenants, and none of the default one.
func withNamedTenants(t *testing.T) {
	t.Helper()
	inAuditDir(t)
	t.Setenv("E11Y_DEAD_LETTERS", "")
	runLine(t, "audit import history.gz --role user:subject --tenant acme", 0)
	runLine(t, "audit import history.gz --role user:subject --tenant globex", 0)
}

func TestAForgottenOrMistypedTenantIsRefused(t *testing.T) {
	withNamedTenants(t)
	before := runLine(t, "audit verify --json", 0).stdout
	for _, line := range []string{
		"audit hold place --case C --subject s-1 --reason r",
		"audit erase --subject s-1 --reason r",
		"audit erase --subject s-1 --reason r --dry-run",
		"audit export-subject --subject s-1 --reason r --out s.json",
		"audit retention run",
		"audit retention lift-minimums --reason r",
		"audit archive cold",
		"audit checkpoint",
		"audit show e-1",
		"audit evidence --out x --purpose audit",
		"audit report gdpr --subject s-1 --purpose audit",
		"audit approval list",
		"pii reveal --purpose p tok_0123456789abcdef0123456789abcdef",
	} {
		t.Run(line, func(t *testing.T) {
			runLine(t, line, exitFailed, "no log of the default tenant", "acme, globex")
			runLine(t, line+" --tenant acne", exitFailed, `no log of tenant "acne"`, "acme, globex")
		})
	}
	for _, line := range []string{"audit query --json", "audit hold list", "audit erasure list"} {
		t.Run(line, func(t *testing.T) {
			runLine(t, line, exitFailed, "no log of the default tenant", "acme, globex")
			runLine(t, line+" --tenant acne", 0, `no log of tenant "acne"`, "acme, globex")
		})
	}
	for _, line := range []string{
		"audit retention set --default 5y --reason r",
		"audit profile adopt sox --reason r",
		"audit import history.gz",
	} {
		t.Run(line, func(t *testing.T) { runLine(t, line, exitFailed, "no log of the default tenant", "acme, globex") })
	}
	runLine(t, "audit verify --tenant acne", exitFailed, "acme, globex")
	check.Equal(t, "the store afterwards", runLine(t, "audit verify --json", 0).stdout, before)
}

func TestANamedTenantCanStartALog(t *testing.T) {
	withNamedTenants(t)
	runLine(t, "audit retention set --default 5y --reason r --tenant new-1", 0, "Version 1")
	runLine(t, "audit profile adopt sox --reason r --tenant new-2", 0, "SOX")
	runLine(t, "audit retention run --all-tenants", 0)
	lines := strings.Repeat(`{"time":"2020-01-01T00:00:00Z","name":"a","tenant":"new-3"}`+"\n", 5000)
	got := invoke(t, lines, "audit", "import", "-")
	checkOutcome(t, "importing lines that name a tenant", got, 0, "1 record imported, 4999 already there, 0 refused.\n")
	runLine(t, "audit import history.gz --tenant=", 0, "37 records imported")
	runLine(t, "audit hold list", 0)
}

func TestARefusedHoldSaysHowToStartTheLog(t *testing.T) {
	withNamedTenants(t)
	const place = "audit hold place --all --case C --reason r --tenant new"
	_, hint, _ := strings.Cut(runLine(t, place, exitFailed, "no record yet").stderr, "\n  e11y ")
	runLine(t, hint, 0, "Deletion is off")
	runLine(t, place, 0)
}

// Earlier releases started such a log whenever --tenant was forgotten.
func TestADefaultLogWithNoEventDoesNotHideAForgottenTenant(t *testing.T) {
	inAuditDir(t)
	writeFile(t, "refused.jsonl", "{}\n")
	runLine(t, "audit import refused.jsonl", exitFailed)
	runLine(t, "audit hold place --case C --subject s-1 --reason r", 0, "covers 0 records", "subject s-1")
	runLine(t, "audit import history.gz --role user:subject --tenant acme", 0)
	runLine(t, "audit erase --subject s-1 --reason r", exitFailed, "has no event", "acme")
	runLine(t, "audit hold list --tenant=", 0, "subject s-1")
	runLine(t, "audit hold place --case C --subject s-1 --reason r --tenant acme", 0, `covers 8 records of tenant "acme"`)
}

func TestTheApproversCommandNamesTheTenant(t *testing.T) {
	withNamedTenants(t)
	t.Setenv("E11Y_TENANT", "acme")
	runLine(t, "audit profile adopt --dual-holds --dual-exports --dual-retention --reason law", 0)
	for _, line := range []string{
		"audit hold place --case C --all --reason r",
		"audit export --out x --purpose audit --elevated",
		"audit retention run",
	} {
		t.Run(line, func(t *testing.T) { runLine(t, line, exitFailed, "e11y audit approval give ", " --tenant acme\n") })
	}
}
