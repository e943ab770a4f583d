package export_test

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/export"
	"github.com/e11y-go/e11y/internal/testutil/check"
)

// withImport returns a log of two audited records and an imported one, and when that was imported.
func withImport(t *testing.T) (*fixture, time.Time) {
	t.Helper()
	f := newFixture(t, 2)
	const line = `{"time":"2019-03-01T10:00:00Z","name":"order.paid","id":"h-1","subject":"jo"}`
	must(f.Import(f.ctx, strings.NewReader(line)))
	return f, must(f.Get(f.ctx, "h-1")).Stored.UTC()
}

func TestABundleSaysWhatWasImported(t *testing.T) {
	eachFormatAndLevel(t, func(t *testing.T, elevated bool, format export.Option) {
		f, when := withImport(t)
		want := export.Imports{Records: 1, First: when, Last: when}
		stamp := when.Format(time.RFC3339Nano)
		bundle, report := f.export(t, elevated, audit.Query{}, format)
		check.Equal(t, "the manifest's Imported", report.Manifest.Imported, want)
		check.Equal(t, "imported.tsv", textOf(bundle, "imported.tsv"), "seq\timported\n3\t"+stamp+"\n")
		check.Contains(t, "Proven", fmt.Sprint(report.Proven), "1 of the 3 rows, imported at "+when.Format(time.RFC3339))
		check.NotContains(t, "NotProven", fmt.Sprint(report.NotProven), "settings")
		if !elevated && report.Manifest.Format == export.JSONL {
			check.Contains(t, "the rows", textOf(bundle, "records*"), `"audit":{"seq":3,"imported":"`+stamp+`"}`)
		}

		m := report.Manifest
		forged := []byte("seq\timported\n")
		bundle["imported.tsv"].Data = forged
		m.Attachments[0].SHA256 = fmt.Sprintf("%x", sha256.Sum256(forged))
		resign(f.Ring, bundle, m)
		_, err := export.Verify(f.ctx, bundle, f.Ring.Public())
		check.ErrorIs(t, "Verify with a list that was signed anew", err, audit.ErrTampered)

		// An earlier release wrote neither, and the headers still tell.
		delete(bundle, "imported.tsv")
		m.Attachments = nil
		m.Imported = export.Imports{}
		resign(f.Ring, bundle, m)
		check.Equal(t, "the report's Imported", must(export.Verify(f.ctx, bundle, f.Ring.Public())).Imported, want)
	})
}

func TestARowCannotGiveAnotherTimeOfImport(t *testing.T) {
	f, when := withImport(t)
	bundle, report := f.export(t, false, audit.Query{})
	rows := bundle["records-000001.jsonl"]
	rows.Data = []byte(strings.Replace(string(rows.Data), when.Format(`"imported":"2006`), `"imported":"2019`, 1))
	resign(f.Ring, bundle, report.Manifest)
	_, err := export.Verify(f.ctx, bundle, f.Ring.Public())
	check.ErrorIs(t, "Verify", err, audit.ErrTampered)
}

func TestEvidenceSaysWhatWasImported(t *testing.T) {
	f, when := withImport(t)
	dir := t.TempDir()
	must(export.Evidence(f.ctx, f.reader, requestBy("ann", false), dir))
	var settings struct{ Imported export.Imports }
	check.NoError(t, "Unmarshal", json.Unmarshal(loadBundle(dir)["settings.json"].Data, &settings))
	check.Equal(t, "imported", settings.Imported, export.Imports{Records: 1, First: when, Last: when})
}

func TestNoDirectoryPassesForAFileManagersFile(t *testing.T) {
	for _, name := range []string{"Thumbs.db", ".DS_Store", "desktop.ini"} {
		t.Run(name, func(t *testing.T) {
			bundle := loadBundle("testdata/v1/redacted-jsonl")
			bundle[name] = &fstest.MapFile{Data: []byte("x")}
			report := must(export.Verify(t.Context(), bundle, samplePublic()))
			check.Contains(t, "NotProven", fmt.Sprint(report.NotProven), name)

			delete(bundle, name)
			bundle[name+"/records-000003.jsonl"] = &fstest.MapFile{Data: []byte("{}\n")}
			_, err := export.Verify(t.Context(), bundle, samplePublic())
			check.ErrorIs(t, "Verify", err, audit.ErrTampered)
		})
	}
}
