package report_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/report"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/internal/testutil/check"
)

const sharedHistory = `{"time":"2026-01-02T10:00:00Z","name":"user.deleted","subject":"jo","outcome":"DENY",` +
	`"resource":{"type":"account","id":"a-1"},"actor":{"email":"clerk@corp.example"},"client":{"address":"198.51.100.7"},` +
	`"payload":{"by":"Clerk@corp.example","note":["by mailto:clerk@corp.example, from 198.51.100.7:4431."]}}
{"time":"2026-01-03T10:00:00Z","name":"login.ok","subject":"jo","actor":{"id":"jo"},"client":{"address":"192.0.2.1"}}
{"time":"2026-01-04T10:00:00Z","name":"login.ok","subject":"jo","outcome":"denied","client":{"address":"198.51.100.8"},` +
	`"actor":{"id":"jo","impersonator":{"id":"agent@corp.example"}}}
{"time":"2026-01-05T10:00:00Z","name":"money.sent","subjects":["jo","neighbour-4"],"outcome":"Deny",` +
	`"resource":{"type":"user","id":"neighbour-4"},"payload":{"to":"neighbour-4","amount":25}}
`

func TestTheGDPRReportHasTheSubjectsDataAlone(t *testing.T) {
	f := newFixture(t)
	must(f.Import(f.ctx, strings.NewReader(sharedHistory)))
	manager := must(retention.New(f.Log))
	must(manager.PlaceHold(f.ctx, "C-7", retention.Scope{Subject: "jo"}, "inquiry"))
	must(manager.Erase(f.ctx, retention.Request{Subject: "jo", Reason: "asked"}))
	req := request(true)
	req.Principal.ID = "dpo@corp.example"
	req.Purpose = "legal: case C-7"

	r := must(report.Build(f.ctx, f.reader, req, report.GDPR, audit.Query{Subject: "jo"}))
	intact := fmt.Sprint(r.Verification().Log.Intact)
	for _, format := range []report.Format{report.HTML, report.CSV, report.JSON} {
		text := render(t, r, format)
		check.Contains(t, "the "+string(format), text,
			"Outcome", "DENY", "Resource", "account/a-1", "192.0.2.1", "amount: 25", "some records were kept")
		check.NotContains(t, "the "+string(format), text,
			"corp.example", "198.51.100", "neighbour-4", "C-7", "hold ", intact+" records", ":"+intact+",", `"161"`, ">161<")
	}
}

func TestAPatientsAccessLogNamesNoOtherPatient(t *testing.T) {
	f := newFixture(t)
	must(f.Import(f.ctx, strings.NewReader(`{"time":"2026-01-05T10:00:00Z","name":"ward.listed","subjects":["al","jo"]}`)))
	text := render(t, must(report.Build(f.ctx, f.reader, request(true), report.HIPAA, audit.Query{Subject: "jo"})), report.CSV)
	check.Contains(t, "the report", text, `"jo and 1 more"`)
}

func TestAReportCountsAsDeniedWhatAQueryFinds(t *testing.T) {
	f := newFixture(t)
	must(f.Import(f.ctx, strings.NewReader(sharedHistory)))
	found := len(f.Seqs(f.ctx, audit.Query{Outcome: "deny"}))
	outline := contentOf(t, must(report.Build(f.ctx, f.reader, request(true), report.SOX, quarter))).outline()
	check.Contains(t, "the outline", outline, fmt.Sprintf("{Denied %d}", found), fmt.Sprintf("allow: 156, deny: %d", found))
}

func TestEachKindSaysWhatWasImported(t *testing.T) {
	f := newFixture(t)
	before := render(t, must(report.Build(f.ctx, f.reader, request(false), report.SOX, quarter)), report.CSV)
	check.NotContains(t, "a report with no imported event", before, "mported")

	must(f.Import(f.ctx, strings.NewReader(sharedHistory)))
	when := must(f.Page(f.ctx, audit.Query{Name: "money.sent"}, "")).Records[0].Stored.UTC().Format("2006-01-02 15:04:05")
	for kind, q := range map[report.Kind]audit.Query{
		report.GDPR:    {Subject: "jo"},
		report.SOX:     quarter,
		report.HIPAA:   {},
		report.Monthly: {Since: quarter.Since},
	} {
		t.Run(string(kind), func(t *testing.T) {
			text := render(t, must(report.Build(f.ctx, f.reader, request(false), kind, q)), report.CSV)
			check.Contains(t, "the report", text, "4 of the events, imported ", when)
			if kind != report.Monthly { // which lists no event
				check.Contains(t, "the report", text, `,"Imported"`, `,"`+when+`"`)
			}
		})
	}
}
