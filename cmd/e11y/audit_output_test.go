package main

import (
	"archive/zip"
	"context"
	"encoding/json"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/internal/audit/ledgertest"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/pii"
)

func TestAnAnswerSaysWhatItCouldNotShow(t *testing.T) {
	withHistory(t)
	runLine(t, "audit erase --subject s-3 --reason asked", 0, "Erased 7")
	runLine(t, "audit query --name order.*", 0, "7 records that matched and had been erased")
	runLine(t, "audit retention set --rule order.paid=1d:archive --default 90y --enable --reason r", 0)
	runLine(t, "audit archive cold", 0)
	runLine(t, "audit retention run", 0, "archived 15")
	for flags, want := range map[string][]string{
		"--name order.paid --json": {"15 records that matched and had been moved", "3 records that matched and had been erased"},
		"--subject s-1":            {"4 records that matched and had been moved", "7 records that had been erased or archived"},
		"--field user=s-1":         {"22 records that had been erased or archived, and may have matched"},
		"--limit 2":                {"1 record that matched and had been erased", "2 records that matched and had been moved"},
	} {
		t.Run(flags, func(t *testing.T) {
			check.Contains(t, "stderr", runLine(t, "audit query "+flags, 0).stderr, want...)
		})
	}

	runLine(t, "audit retention set --rule order.refunded=1d --reason r", 0)
	runLine(t, "audit retention run", 0, "Purged 19")
	const purged = "19 records that had been purged, and may have matched"
	runLine(t, "audit query --subject s-1", 0, purged)
	runLine(t, "audit export --out x --purpose audit --subject s-1", 0, purged, "4 records that matched and had been moved")
	runLine(t, "audit export --out y --purpose audit --field user=s-1 --json", 0, `"undecided":18,"purged":19`)
	runLine(t, "audit report sox --since 2020-01-01 --until 2021-01-01 --purpose audit --json", 0,
		`"In an archive","value":"15 more`, `"Purged","value":"19 more`)
	check.NotContains(t, "a query of later times", runLine(t, "audit query --since 2999-01-01", 0).stderr, "Not shown")

	runLine(t, "audit restore cold", 0)
	check.NotContains(t, "a query after the restore", runLine(t, "audit query", 0).stderr, "moved to an archive")
}

func TestAFailedWriteDoesNotHideDamage(t *testing.T) {
	withHistory(t)
	alterStore(t, "UPDATE e11y_records SET body = zeroblob(99) WHERE pos % 64 = 5")
	var stderr strings.Builder
	broken := writerFunc(func([]byte) (int, error) { return 0, fs.ErrClosed })
	check.Equal(t, "status", run(t.Context(), []string{"audit", "query"}, nil, broken, &stderr), exitFailed)
	check.Contains(t, "stderr", stderr.String(), "record 5")
}

func TestImportedHistoryIsMarked(t *testing.T) {
	withPublicKey(t)
	writeFile(t, "proof.json", runLine(t, "audit prove e-7", 0).stdout)
	var h audit.Header
	header := runLine(t, "audit verify-proof proof.json --public-key public.txt --json", 0).stdout
	check.NoError(t, "Unmarshal", json.Unmarshal([]byte(header), &h))
	day := h.Stored.Format("2006-01-02")
	runLine(t, "audit export --out all --purpose audit --elevated", 0, "37 of them, imported ", day)
	for _, line := range []string{
		"query --name order.*",
		"query --name order.* --json",
		"show e-7",
		"show e-7 --json",
		"verify-proof proof.json --public-key public.txt",
		"verify-export all --public-key public.txt",
	} {
		t.Run(line, func(t *testing.T) { runLine(t, "audit "+line, 0, "imported", day) })
	}
	writeFile(t, "lines.jsonl", runLine(t, "audit query --name order.* --json", 0).stdout)
	runLine(t, "audit import lines.jsonl", 0, "0 records imported, 37 already there")
	runLine(t, "audit import lines.jsonl --store second.db", 0, "37 records imported")
}

func TestImportRefusesWhatItWouldLose(t *testing.T) {
	inAuditDir(t)
	for members, want := range map[string]string{
		`"actor":{"username":"bob"}`:                         `"actor.username" would be lost`,
		`"actor":{"id":"a","impersonator":{"name":"b"}}`:     `"actor.impersonator.name" would be lost`,
		`"actor":{"id":"a","impersonator":"b"}`:              `"actor.impersonator" must be an object`,
		`"actor":{"id":"a","id":"b"}`:                        `"actor.id" is given twice`,
		`"actor":{"id":{"$oid":"5f"}}`:                       `"actor.id" must be text`,
		`"actor":{"roles":"admin"}`:                          `"actor.roles" must be a list`,
		`"actor":{"roles":[{"name":"admin"}]}`:               `"actor.roles" must be a list`,
		`"client":{"ip":"192.0.2.1"}`:                        `"client.ip" would be lost`,
		`"audit":{"seq":1,"by":"bob"}`:                       `"audit.by" would be lost`,
		`"resource":{"type":"order","id":""}`:                `"resource" must be like`,
		`"actor":{"id":17,"email":null,"roles":["a"]},"x":1`: `"x" is not a key`,
	} {
		t.Run(members, func(t *testing.T) {
			got := invoke(t, `{"time":"2020-01-01T00:00:00Z","name":"a",`+members+"}", "audit", "import", "-")
			checkOutcome(t, "import", got, exitFailed, "0 records imported, 0 already there, 1 refused.\n")
			check.Contains(t, "stderr", got.stderr, want)
		})
	}
}

func TestJSONCannotActOnATerminal(t *testing.T) {
	const odd = "a\u202eb\u009b\u200b\x7f"
	letters := deadLetterDir(t)
	inAuditDir(t)
	writeFile(t, "odd.jsonl", `{"time":"2020-01-01T00:00:00Z","name":"a","id":"e","subject":"s","payload":{"x":"`+odd+`"}}`)
	runLine(t, "audit import odd.jsonl", 0)
	for _, line := range []string{
		"audit query",
		"audit show e",
		"audit export-subject --subject s --reason r",
		"audit report gdpr --subject s --purpose audit",
		"audit hold place --all --reason r --case " + odd,
		"tail odd.jsonl --no-follow",
		"redact odd.jsonl",
		"dlq list " + letters,
	} {
		got := runLine(t, line+" --json", 0, `\u202e`)
		check.NotContains(t, line+": stdout", got.stdout, "\u202e", "\u009b", "\u200b", "\x7f")
		check.NoError(t, line+": decoding", json.NewDecoder(strings.NewReader(got.stdout)).Decode(new(any)))
	}
}

// runHint runs the first command that text quotes, as a shell would split it.
func runHint(t *testing.T, text string) outcome {
	t.Helper()
	found := regexp.MustCompile("`e11y ([^`]+)`").FindStringSubmatch(text)
	if found == nil {
		t.Fatalf("got %q, want a command in it", text)
	}
	words, err := exec.Command("sh", "-c", `printf '%s\n' `+found[1]).Output()
	check.NoError(t, "splitting "+found[0], err)
	got := invoke(t, "", strings.Split(strings.TrimSuffix(string(words), "\n"), "\n")...)
	checkStatus(t, found[0], got, 0)
	return got
}

func TestHintsRunAsPrinted(t *testing.T) {
	if _, err := exec.LookPath("sh"); err != nil {
		t.Skip("there is no POSIX shell")
	}
	inAuditDir(t)
	t.Setenv("E11Y_STORE", "")
	t.Setenv("E11Y_KEYS", "")
	output := func(line string) string {
		args := append(strings.Fields(line), "--tenant", "Bob's $shop", "--store", "my log.db", "--keys", "keys.json")
		got := invoke(t, "", args...)
		return got.stdout + got.stderr
	}
	output("audit import history.gz --role user:subject")
	check.Contains(t, "the proof", runHint(t, output("audit erase --subject s-1 --reason r")).stdout, "e11y-erasure/1")
	runHint(t, output("audit erase --subject s-2 --reason r --grace 30d"))
	runHint(t, output("audit hold release x --reason r"))
	check.Contains(t, "the policy", runHint(t, output("audit retention run")).stdout, "Bob's $shop", "Deletion is on")
	runHint(t, runLine(t, "keys generate keys.json", exitFailed).stderr)
	runHint(t, invoke(t, "", "dlq", "show", deadLetterDir(t), "").stderr)
}

func TestAHintHasNoPassword(t *testing.T) {
	got := withoutPassword("postgres://app:secret@db/audit?password=secret&sslmode=require")
	check.Equal(t, "the URL", got, "postgres://app@db/audit?sslmode=require")
}

func TestExportToAZipFile(t *testing.T) {
	withPublicKey(t)
	runLine(t, "audit export --out out/q2.ZIP --purpose audit", 0, "Exported 37 records to out/q2.ZIP")
	runLine(t, "audit export --out out/q2.ZIP --purpose audit", exitFailed, "exists")
	check.DeepEqual(t, "the files", ledgertest.Must(fs.Glob(os.DirFS("out"), "*")), []string{"q2.ZIP"})
	runLine(t, "audit verify-export out/q2.ZIP --public-key public.txt", 0, "intact: 37 records")

	original := ledgertest.Must(zip.OpenReader("out/q2.ZIP"))
	defer original.Close()
	for extra, status := range map[string]int{
		"q2/Thumbs.db":                      0,
		"__MACOSX/q2/._manifest.txt":        0,
		"__MACOSX/q2/records-000002.jsonl":  exitFailed,
		"q2/Thumbs.db/records-000002.jsonl": exitFailed,
		"q2/records-000001.jsonl":           exitFailed,
		"../q2/Thumbs.db":                   exitFailed,
		"records-000002.jsonl":              exitFailed,
	} {
		t.Run(extra, func(t *testing.T) {
			var zipped strings.Builder
			w := zip.NewWriter(&zipped)
			for _, file := range original.File {
				content := ledgertest.Must(fs.ReadFile(original, file.Name))
				ledgertest.Must(ledgertest.Must(w.Create("q2/" + file.Name)).Write(content))
			}
			ledgertest.Must(w.Create(extra))
			check.NoError(t, "Close", w.Close())
			name := filepath.Join(t.TempDir(), "changed.zip")
			writeFile(t, name, zipped.String())
			checkStatus(t, "verify-export", invoke(t, "", "audit", "verify-export", name, "--public-key", "public.txt"), status)
		})
	}
}

func TestVerifyProofTakesAConsistencyProof(t *testing.T) {
	withPublicKey(t)
	var proof *audit.ConsistencyProof
	withServiceLog(t, func(ctx context.Context, log *audit.Log, _ pii.Vault) {
		older := ledgertest.Must(log.Checkpoint(ctx))
		ledgertest.Must(log.Append(ctx, ledgertest.Numbered(ctx, 1)))
		proof = ledgertest.Must(log.ProveConsistency(ctx, older, ledgertest.Must(log.Checkpoint(ctx))))
	})
	const line = "audit verify-proof proof.json --public-key public.txt"
	writeFile(t, "proof.json", string(ledgertest.Must(json.Marshal(proof))))
	runLine(t, line, 0, "only grown", "size 37", "size 38")
	runLine(t, line+" --json", 0, `"newer":38,"ok":true,"older":37`)
	proof.Path[0][0]++
	writeFile(t, "proof.json", string(ledgertest.Must(json.Marshal(proof))))
	runLine(t, line, exitFailed, "tampered")
}
