package main

import (
	"archive/zip"
	"context"
	"errors"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/sqlite"
	"github.com/e11y-go/e11y/internal/audit/ledgertest"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/keys"
	"github.com/e11y-go/e11y/pii"
)

// withServiceLog runs a service's code on the store of inAuditDir.
func withServiceLog(t *testing.T, do func(context.Context, *audit.Log, pii.Vault)) {
	t.Helper()
	ctx := t.Context()
	store := ledgertest.Must(sqlite.Open("audit.db"))
	ring := ledgertest.Must(keys.Load("keys.json"))
	log := ledgertest.Must(audit.Open(ctx, store, ring))
	defer log.Close(ctx)
	do(ctx, log, ledgertest.Must(audit.NewVault(store, ring)))
}

// withPublicKey is withHistory, and writes the public keys to public.txt.
func withPublicKey(t *testing.T) {
	t.Helper()
	withHistory(t)
	writeFile(t, "public.txt", runLine(t, "keys public keys.json", 0).stdout)
}

func TestReadsAreRecordedAndVerifyIsNot(t *testing.T) {
	withPublicKey(t)
	runLine(t, "audit verify", 0, "37 records intact")
	runLine(t, "audit query --tenant typo", 0, "No record")
	runLine(t, "audit verify", 0, "37 records intact")
	runLine(t, "audit query --subject s-1 --purpose ticket-9", 0, "s-1")
	runLine(t, "audit show e-7", 0)
	runLine(t, "audit verify", 0, "39 records intact")

	operator := strings.ReplaceAll(access.Operator().ID, `\`, `\\`) // as JSON writes a Windows user
	reads := runLine(t, "audit query --json --name e11y.audit.access.*", 0,
		`"type":"operator"`, `"id":"`+operator, "ticket-9", `"id":"e-7"`).stdout
	check.Equal(t, "records of reads", strings.Count(reads, "\n"), 2)
	check.NotContains(t, "the records of reads", reads, `"s-1"`)
}

func TestExportAndVerifyExport(t *testing.T) {
	withPublicKey(t)
	runLine(t, "audit export --out all --purpose audit", 0, "Exported 37 records to all, redacted")
	runLine(t, "audit export --out all --purpose audit", exitFailed, "not empty")
	runLine(t, "audit export --out paid --purpose audit --name order.paid --format csv --elevated --json", 0, `"records":18`)
	runLine(t, "audit export --out again --purpose audit --name order.* --elevated", 0)
	runLine(t, "audit import again/records-000001.jsonl --store second.db", 0, "37 records imported")
	runLine(t, "audit evidence --out evidence --purpose audit", 0)
	runLine(t, "audit export --out none --purpose audit --tenant typo", exitFailed, "no records")
	for _, line := range []string{
		"export --out x",
		"export --purpose p",
		"export --out x --purpose p --format xml",
		"export --out x --purpose p --subject=",
		"verify-export all",
	} {
		runLine(t, "audit "+line, exitUsage)
	}

	// Verifying needs neither the store nor the keyring.
	t.Setenv("E11Y_STORE", "")
	t.Setenv("E11Y_KEYS", "")
	runLine(t, "audit verify-export all --public-key public.txt", 0,
		"intact: 37 records", "No record from 1 to 37 is left out", "only the manifest vouches for its content")
	runLine(t, "audit verify-export paid --public-key public.txt", 0, "name=order.paid", "to the byte")
	runLine(t, "audit verify-export evidence --public-key public.txt --json", 0, `{"ok":true,`, "settings.json")
	runLine(t, "audit verify-export all --public-key keys.json", exitFailed, "secret keyring")
	runLine(t, "audit verify-export . --public-key public.txt", exitFailed, "no manifest.txt")
	runLine(t, "audit verify-export history.gz --public-key public.txt", exitFailed, "neither")

	// A zip file that holds the directory, rather than its files.
	check.NoError(t, "CopyFS", os.CopyFS("outer/all", os.DirFS("all")))
	var zipped strings.Builder
	archive := zip.NewWriter(&zipped)
	check.NoError(t, "AddFS", archive.AddFS(os.DirFS("outer")))
	check.NoError(t, "zip Close", archive.Close())
	writeFile(t, "all.zip", zipped.String())
	runLine(t, "audit verify-export all.zip --public-key public.txt", 0, "intact: 37 records")

	rows := readFile(t, "all/records-000001.jsonl")
	writeFile(t, "all/records-000001.jsonl", strings.Replace(rows, "s-1", "s-2", 1))
	runLine(t, "audit verify-export all --public-key public.txt", exitFailed, "altered: records-000001.jsonl")
}

func TestReportVerbs(t *testing.T) {
	withPublicKey(t)
	runLine(t, "audit report gdpr --subject s-1 --purpose audit --out s.PDF", 0, "Wrote s.PDF. The log is verified")
	runLine(t, "audit report gdpr --subject s-1 --purpose audit --out s.PDF", exitFailed, "exists")
	if pdf := readFile(t, "s.PDF"); !strings.HasPrefix(pdf, "%PDF") {
		t.Errorf("s.PDF starts with %.20q, want a PDF", pdf)
	}
	runLine(t, "audit report sox --since 2020-01-01 --until 2020-02-01 --purpose audit", 0, "<svg", "order.paid")
	runLine(t, "audit report hipaa --purpose audit --format csv --redacted", 0, `"Accesses by user"`, "redacted by")
	runLine(t, "audit report monthly --month 2020-01 --purpose audit --json", 0, `{"label":"Events","value":"37"}`)
	for _, line := range []string{
		"gdpr --purpose p",
		"sox --purpose p",
		"hipaa",
		"hipaa --purpose p --format doc",
		"hipaa --purpose p --max-rows 0",
		"monthly --purpose p --month May",
	} {
		runLine(t, "audit report "+line+" --out wrong.html", exitUsage)
	}
	runLine(t, "audit report hipaa --purpose audit --tenant typo --out wrong.html", exitFailed, "no records")
	alterStore(t, "UPDATE e11y_records SET body = zeroblob(99) WHERE pos % 64 = 5")
	runLine(t, "audit report hipaa --purpose audit --out wrong.html", exitFailed, "Wrote wrong.html. The log FAILED", "record 5")
}

// approve runs a command line that needs a second person, has one approve it, and
// returns the line with the approval. It checks that the operator cannot do without.
func approve(t *testing.T, line string) string {
	t.Helper()
	refusal := runLine(t, line, exitFailed, "second person").stderr
	id := regexp.MustCompile(`--approval (\S+)`).FindStringSubmatch(refusal)[1]
	runLine(t, "audit approval list", 0, id)
	runLine(t, "audit approval give "+id, exitFailed, "another person")
	runLine(t, line+" --approval "+id, exitFailed, "nobody has approved")

	withServiceLog(t, func(ctx context.Context, log *audit.Log, _ pii.Vault) {
		approver := access.Principal{
			ID:       "another user",
			Scopes:   []string{string(access.Administer)},
			MFA:      true,
			SignedIn: time.Now(),
		}
		reader := ledgertest.Must(access.New(log))
		_, err := reader.Approve(ctx, access.Request{Principal: approver}, id)
		check.NoError(t, "Approve", err)
	})
	return line + " --approval " + id
}

func TestAProfileBindsTheCommand(t *testing.T) {
	withPublicKey(t)
	runLine(t, "audit profile show", 0, "none")
	runLine(t, "audit profile show gdpr sox --store nowhere", 0, "GDPR, SOX", "7y", "eea, eu")
	for _, line := range []string{"adopt iso --reason r", "adopt --reason r", "adopt sox", "adopt gdpr --regions us --reason r"} {
		runLine(t, "audit profile "+line, exitUsage)
	}
	runLine(t, "audit profile adopt gdpr sox --regions eu --reason law", 0)
	runLine(t, "audit profile show --json", 0, `"export_regions":["eu"]`)
	runLine(t, "audit query", exitFailed, "takes a purpose among these: audit")
	runLine(t, "audit export --out x --purpose audit --legal-basis contract --region us", exitFailed,
		"a region among these: eu")

	line := approve(t, "audit export --out x --purpose audit --legal-basis contract --region eu --elevated --subject s-1")
	runLine(t, strings.Replace(line, "s-1", "s-2", 1), exitFailed, "another request")
	runLine(t, line, 0, "as originals")
	runLine(t, strings.Replace(line, "--out x", "--out y", 1), exitFailed, "has been used")
	hold := strings.TrimSpace(runLine(t, approve(t, "audit hold place --case C --subject s-1 --reason suit"), 0).stdout)
	runLine(t, approve(t, "audit hold release "+hold+" --reason settled"), 0, "Released")
	runLine(t, "audit verify", 0)
}

func TestTheOperatorApprovesAnotherPersonsRequest(t *testing.T) {
	withPublicKey(t)
	withServiceLog(t, func(ctx context.Context, log *audit.Log, _ pii.Vault) {
		reader := ledgertest.Must(access.New(log))
		sam := access.Request{Purpose: "support", Principal: access.Principal{
			ID: "sam", Tenant: "other", Scopes: []string{string(access.ReadTimeline), string(access.CrossTenant)},
		}}
		_, err := reader.Get(ctx, sam, "e-7")
		pending, ok := errors.AsType[*access.ApprovalError](err)
		if !ok {
			t.Fatalf("Get across tenants: got error %v, want an ApprovalError", err)
		}
		runLine(t, "audit approval give --reason agreed "+pending.ID, 0, "sam", "id=e-7")
		sam.Approval = pending.ID
		_, err = reader.Get(ctx, sam, "e-7")
		check.NoError(t, "Get with the approval", err)
	})
}

func TestPIIReveal(t *testing.T) {
	const token = "tok_0123456789abcdef0123456789abcdef"
	withPublicKey(t)
	withServiceLog(t, func(ctx context.Context, _ *audit.Log, vault pii.Vault) {
		ledgertest.Must(vault.Put(ctx, pii.VaultEntry{Key: token, Value: []byte("Jo\x1b[2J")}))
	})
	runLine(t, "pii reveal "+token, exitUsage, "--purpose")
	runLine(t, "pii reveal --purpose security jo@example.com", exitUsage, "no token")
	runLine(t, "pii reveal --purpose security "+token, 0, `Jo\x1b[2J`)
	runLine(t, "pii reveal --purpose security --tenant other "+token, exitFailed, "no such token")
	got := invoke(t, "\ufeff\""+token+"\"\r\n", "pii", "reveal", "--purpose", "security", "--json")
	check.Contains(t, "revealing from standard input: stdout", got.stdout, `"value":"Jo\u001b[2J"`)
	runLine(t, "audit report monthly --purpose audit --json", 0, `{"label":"Re-identifications","value":"2"}`)
}
