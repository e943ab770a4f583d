package export_test

import (
	"flag"
	"os"
	"path/filepath"
	"testing"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/export"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/ledger/ledgertest"
	"github.com/e11y-go/e11y/keys"
)

var writeSample = flag.String("write-sample", "", "a directory for samples of the current format")

var samples = map[string]struct {
	format   export.Format
	elevated bool
}{
	"redacted-jsonl": {export.JSONL, false}, "redacted-csv": {export.CSV, false},
	"elevated-jsonl": {export.JSONL, true}, "elevated-csv": {export.CSV, true},
}

func TestWriteSample(t *testing.T) {
	if *writeSample == "" {
		t.Skip("it runs with -write-sample DIR, once for each version of the format")
	}
	w := start(t, 5)
	by := event.WithActor(w.ctx, event.Actor{Email: "clerk@example.com", Impersonator: &event.Actor{ID: "support-1"}})
	by = event.WithRequestID(event.WithClient(by, event.Client{Address: "203.0.113.77"}), "r-1")
	must(w.Append(w.ctx, ledgertest.Event(by, ledgertest.Paid, ledgertest.Action{Users: []string{"u-1", "u-2"}, Account: 7, Name: "Zoë", Reason: "=1;\n-\"2\""})))
	for name, s := range samples {
		must(export.Write(w.ctx, w.reader, as("auditor", s.elevated), filepath.Join(*writeSample, name), audit.Query{Name: "order.*"},
			export.WithFormat(s.format), export.WithMaxChunkRecords(3)))
	}
	check(t, os.WriteFile(filepath.Join(*writeSample, "public.txt"), []byte(w.Ring.Public().String()), 0o600))
}

func TestTheSamplesOfFormat1(t *testing.T) {
	public := must(keys.ParsePublic(must(os.ReadFile("testdata/v1/public.txt"))))
	for name, s := range samples {
		result, err := export.Verify(t.Context(), os.DirFS("testdata/v1/"+name), public)
		if err != nil || result.Manifest.Records != 4 || result.Manifest.Elevated != s.elevated || result.Manifest.Format != s.format {
			t.Errorf("%s: %+v, %v", name, result, err)
		}
	}
}
