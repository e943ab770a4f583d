package report_test

import (
	"bytes"
	"context"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/report"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/archivertest"
	"github.com/e11y-go/e11y/internal/audit/ledgertest"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/pii"
)

func must[T any](value T, err error) T { return ledgertest.Must(value, err) }

var europeanNames = []string{
	"Ștefan Țăranu", "Łukasz Żółć", "Þórður Ærø", "Çağrı İnönü", "Ġużeppi Ħabib",
	"Áŋgel Čáhppes", "Ŵyn Llŷr", "Ősz Dvořák", "Ģirts Ūsaitė", "Əli STRAẞE",
	"Ἀλέξανδρος Παπαδόπουλος", "Ґалина Їжакевич", "Ђорђе Љубић", "Әлия Ҡыҙы",
	"Արամ Խաչատրյան", "ნინო ჭავჭავაძე",
}

const token = "tok_0123456789abcdef0123456789abcdef"

// A fixture is a log and a reader of it, whose role "all" may read and export originals.
type fixture struct {
	*ledgertest.Fixture
	ctx    context.Context
	reader *access.Reader
}

// request returns that of ann, who has the role "all" and has just signed in with MFA.
func request(elevated bool) access.Request {
	return access.Request{
		Principal: access.Principal{ID: "ann", Roles: []string{"all"}, MFA: true, SignedIn: time.Now()},
		Purpose:   "audit",
		Elevated:  elevated,
	}
}

var requestWithNoRight = access.Request{Principal: access.Principal{ID: "eve"}}

// newFixture returns a log of 160 events, one every nine hours, about four patients.
func newFixture(t *testing.T) *fixture {
	t.Helper()
	f := &fixture{Fixture: ledgertest.New(t, archivertest.SQLite), ctx: t.Context()}
	f.reader = must(access.New(f.Log, access.WithRole("all", access.StartExport, access.ReadElevated, access.ReadTimeline)))
	var events []*event.Event
	for n := range 160 {
		actor := event.Actor{ID: europeanNames[n/4%len(europeanNames)]}
		outcome := "allow"
		if n%40 == 0 {
			actor.Impersonator = &event.Actor{ID: "support-1"}
			outcome = "deny"
		}
		kind := ledgertest.Viewed
		if n%3 == 0 {
			kind = ledgertest.Paid
		}
		ctx := event.WithClient(event.WithActor(f.ctx, actor), event.Client{Address: "203.0.113.77"})
		events = append(events, ledgertest.Event(ctx, kind, ledgertest.Action{
			Users:   []string{fmt.Sprint("p-", n%4)},
			Order:   fmt.Sprint("o-", n),
			Outcome: outcome,
			Reason:  "treatment",
			Email:   "zoe@example.com",
			Name:    "Zoë Secret",
			Amount:  float64(n),
			At:      ledgertest.Epoch.Add(time.Duration(n) * 9 * time.Hour),
		}))
	}
	f.AppendBatch(f.ctx, events)
	return f
}

var quarter = audit.Query{Since: ledgertest.Epoch, Until: ledgertest.Epoch.AddDate(0, 3, 0)}

// render returns r in a format. If E11Y_KEEP_REPORTS names a directory, it leaves a copy there to look at.
func render(t *testing.T, r *report.Report, format report.Format) string {
	t.Helper()
	var out bytes.Buffer
	check.NoError(t, "Write", r.Write(&out, format))
	if dir := os.Getenv("E11Y_KEEP_REPORTS"); dir != "" {
		testName, _, _ := strings.Cut(t.Name(), "/")
		name := fmt.Sprintf("%s-%s.%s", testName, contentOf(t, r).Kind, format)
		check.NoError(t, "keeping a copy", os.WriteFile(filepath.Join(dir, name), out.Bytes(), 0o600))
	}
	return out.String()
}

// pdfText returns the text of r's PDF as poppler reads it.
func pdfText(t *testing.T, r *report.Report) string {
	t.Helper()
	if _, err := exec.LookPath("pdftotext"); err != nil {
		t.Skip("pdftotext, of poppler-utils, is not installed")
	}
	var stderr strings.Builder
	cmd := exec.Command("pdftotext", "-raw", "-", "-")
	cmd.Stdin = strings.NewReader(render(t, r, report.PDF))
	cmd.Stderr = &stderr
	text, err := cmd.Output()
	check.Equal(t, "the warnings of pdftotext", stderr.String(), "")
	check.NoError(t, "pdftotext", err)
	return string(text)
}

// checkInOrder checks that text has each of parts after the one before.
func checkInOrder(t *testing.T, what, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		_, rest, found := strings.Cut(text, part)
		if !found {
			t.Errorf("%s goes on with %.2000q, want %q further on in it", what, text, part)
			return
		}
		text = rest
	}
}

// content is what users may rely on in a report's JSON.
type content struct {
	Title, Kind string
	Facts       []struct{ Label, Value string }
	Tables      []struct{ Rows [][]string }
	Chart       struct {
		Title string
		Bars  []struct {
			Start time.Time
			Count int
		}
	}
}

func contentOf(t *testing.T, r *report.Report) (c content) {
	t.Helper()
	var out bytes.Buffer
	check.NoError(t, "Write", r.Write(&out, report.JSON))
	check.NoError(t, "Unmarshal", json.Unmarshal(out.Bytes(), &c))
	return c
}

// outline returns the facts, the chart's total, and the number of rows in each table.
func (c content) outline() string {
	total := 0
	for _, bar := range c.Chart.Bars {
		total += bar.Count
	}
	var rows []int
	for _, table := range c.Tables {
		rows = append(rows, len(table.Rows))
	}
	return fmt.Sprintf("%v %s: %d bars of %d, rows %v", c.Facts, c.Chart.Title, len(c.Chart.Bars), total, rows)
}

// addOwnRecords gives the log a hold, a policy, a purge, an erasure, a re-identification, a refusal and a read.
func (f *fixture) addOwnRecords(t *testing.T) {
	t.Helper()
	officer := event.WithActor(f.ctx, event.Actor{ID: "dpo"})
	manager := must(retention.New(f.Log))
	must(manager.PlaceHold(officer, "C-7", retention.Scope{Subject: "p-0"}, "a secret inquiry"))
	archivertest.Append(t, f.ctx, f.Log,
		archivertest.Event{Name: "login.ok", Age: 9000 * 24 * time.Hour},
		archivertest.Event{Name: "chat.sent", Subject: "gone"},
	)
	policy := retention.Policy{Enabled: true, Rules: []retention.Rule{{Name: "*", Keep: retention.Years(20)}}}
	must(manager.SetPolicy(officer, policy, "the schedule"))
	must(manager.Run(officer))
	must(manager.Erase(officer, retention.Request{Subject: "gone", Reason: "asked"}))

	vault := must(audit.NewVault(f.Store, f.Ring))
	must(vault.Put(f.ctx, pii.VaultEntry{Key: token, Value: []byte("Zoë")}))
	must(f.reader.Reveal(f.ctx, request(true), token))
	_, err := f.reader.Page(f.ctx, requestWithNoRight, audit.Query{Subject: "p-1"}, "")
	check.ErrorIs(t, "Page with no right", err, access.ErrDenied)
	must(f.reader.Page(f.ctx, request(false), audit.Query{Subject: "p-2"}, ""))
}

func TestEachKindInEachFormat(t *testing.T) {
	f := newFixture(t)
	f.addOwnRecords(t)
	archivertest.Append(t, f.ctx, f.Log, archivertest.Event{Name: "login.ok"})

	// Each report leaves a record that the later ones count, so their order matters.
	for _, c := range []struct {
		kind    report.Kind
		query   audit.Query
		outline []string // parts of it, in order
		text    []string // parts of it in any format, in order
		hidden  []string
	}{
		{
			kind:    report.GDPR,
			query:   audit.Query{Subject: "p-0"},
			outline: []string{"{Subject p-0} {Events 40}", "day: 59 bars of 40, rows [2 20 0 40]"},
			text:    []string{"20y, then purged; by law at least 2555d", "Zoë Secret"},
			hidden:  []string{"inquiry"},
		},
		{
			kind:    report.SOX,
			query:   quarter,
			outline: []string{"{Events 160} {Denied 4} {Under impersonation 4}", "day: 90 bars of 160, rows [2 20 4 4 0 160]"},
			text:    []string{"impersonated by support-1"},
		},
		{
			kind:    report.HIPAA,
			query:   audit.Query{Subject: "p-1"},
			outline: []string{"{Events 40}", "rows [16 40 3]"},
			text:    []string{"203.0.113.77", "eve", "refused"},
		},
		{
			kind:    report.Monthly,
			query:   audit.Query{Since: time.Now()},
			outline: []string{"1 purged, 0 tombstoned, 0 archived, 1 erased", "{Re-identifications 1}", "rows [1 2 2 1 3 1]"},
			text:    []string{"C-7", token},
		},
	} {
		t.Run(string(c.kind), func(t *testing.T) {
			r := must(report.Build(f.ctx, f.reader, request(true), c.kind, c.query))
			content := contentOf(t, r) // which also checks that it is valid JSON
			checkInOrder(t, "the outline", content.outline(), c.outline...)

			parts := slices.Concat([]string{content.Title, "The log is verified", "cut off", "Events per"}, c.text)
			for _, format := range []report.Format{report.HTML, report.CSV, report.JSON} {
				text := render(t, r, format)
				checkInOrder(t, "the "+string(format), text, parts...)
				check.NotContains(t, "the "+string(format), text, c.hidden...)
			}
			csvText := strings.TrimPrefix(render(t, r, report.CSV), "\ufeff")
			_, err := csv.NewReader(strings.NewReader(csvText)).ReadAll()
			check.NoError(t, "reading the CSV", err)
			check.Equal(t, "the start of the PDF", render(t, r, report.PDF)[:5], "%PDF-")
		})
	}
}

func TestRedactedUnlessElevated(t *testing.T) {
	f := newFixture(t)
	text := render(t, must(report.Build(f.ctx, f.reader, request(false), report.SOX, quarter)), report.JSON)
	check.NotContains(t, "the report", text, "Secret", "zoe@")
	check.Contains(t, "the report", text, "redacted by the policy standard")
}

func TestRequestsThatAreRefused(t *testing.T) {
	f := newFixture(t)
	_, err := report.Build(f.ctx, f.reader, requestWithNoRight, report.SOX, quarter)
	check.ErrorIs(t, "Build with no right", err, access.ErrDenied)
	for kind, q := range map[report.Kind]audit.Query{report.GDPR: {}, report.SOX: {}, report.Monthly: quarter, "iso": {}} {
		t.Run(string(kind), func(t *testing.T) {
			_, err := report.Build(f.ctx, f.reader, request(false), kind, q)
			check.ErrorIs(t, "Build", err, access.ErrInvalid)
		})
	}
}

func TestEuropeanNamesArePrinted(t *testing.T) {
	f := newFixture(t)
	r := must(report.Build(f.ctx, f.reader, request(true), report.SOX, quarter, report.WithMaxRows(25)))
	text := pdfText(t, r)
	checkInOrder(t, "the PDF", text,
		contentOf(t, r).Title, "The log is verified", "Events per day", "Page 1 of", "These are the first 25 of 160.")
	check.Contains(t, "the PDF", text, europeanNames...)
	check.NotContains(t, "the PDF", text, "<U+")
}

func TestUsersTextStaysText(t *testing.T) {
	f := newFixture(t)
	for _, text := range []string{
		`<script>alert(1)</script>`,
		"=1+1",
		"a\u202eb\x1b",
		"李 🙂 שלום",
		"Jose\u0301 Ю\u0301лия ᲜᲘᲜᲝ",
		`(a\) {nb}`,
		strings.Repeat("a long word ", 150) + strings.Repeat("x", 900),
		strings.Repeat("line\n", 120),
	} {
		ctx := event.WithActor(f.ctx, event.Actor{ID: text})
		must(f.Append(f.ctx, ledgertest.Event(ctx, ledgertest.Viewed, ledgertest.Action{Users: []string{"odd"}, Reason: text})))
	}
	r := must(report.Build(f.ctx, f.reader, request(true), report.HIPAA, audit.Query{Subject: "odd"}))

	html := render(t, r, report.HTML)
	checkInOrder(t, "the HTML", html, "&lt;script&gt;", "a&lt;U&#43;202E&gt;b", "李 🙂 שלום", "(700 more characters)")
	check.NotContains(t, "the HTML", html, "<script")
	check.Contains(t, "the CSV", render(t, r, report.CSV), `"'=1+1"`)

	pdf := pdfText(t, r)
	check.Contains(t, "the PDF", pdf,
		"<U+674E> <U+1F642>", "<U+05E9>", "José Ю\u0301лия ნინო", `(a\) {nb}`, "cannot be printed here")
	check.Equal(t, "the lines of three tall cells in the PDF", strings.Count(pdf, "line"), 3*120)
}

func TestADamagedLogGivesAReportThatSaysSo(t *testing.T) {
	f := newFixture(t)
	trusted := report.WithTrusted(must(f.Checkpoint(f.ctx)))
	sound := must(report.Build(f.ctx, f.reader, request(false), report.GDPR, audit.Query{Subject: "nobody"}, trusted))
	checkInOrder(t, "the HTML before the damage", render(t, sound, report.HTML),
		"vouches for the log", "no events to chart")

	f.Exec("UPDATE e11y_records SET body = zeroblob(60) WHERE pos % 4096 = 7")
	damaged, err := report.Build(f.ctx, f.reader, request(false), report.SOX, quarter)
	check.ErrorIs(t, "Build", err, audit.ErrTampered)
	checkInOrder(t, "the HTML", render(t, damaged, report.HTML), "verdict failed", "FAILED", "record 7", "incomplete")
	checkInOrder(t, "the PDF", pdfText(t, damaged), "FAILED", "record 7", "Denied actions", "Incomplete: ")
}

func TestTheChartFitsAnySpan(t *testing.T) {
	f := newFixture(t)
	epoch := ledgertest.Epoch
	for unit, c := range map[string]struct{ first, last time.Time }{
		"hour":    {first: epoch, last: epoch.Add(time.Hour)},
		"day":     {first: time.Date(1969, 12, 31, 23, 30, 0, 0, time.UTC), last: time.Date(1970, 2, 1, 0, 0, 0, 0, time.UTC)},
		"month":   {first: epoch, last: epoch.AddDate(7, 0, 0)},
		"year":    {first: epoch, last: epoch.AddDate(30, 0, 0)},
		"century": {first: time.Date(2, 1, 1, 0, 0, 0, 0, time.UTC), last: time.Date(9999, 12, 31, 23, 59, 0, 0, time.UTC)},
	} {
		t.Run(unit, func(t *testing.T) {
			for _, at := range []time.Time{c.first, c.last} {
				payload := ledgertest.Action{Users: []string{unit}, At: at}
				must(f.Append(f.ctx, ledgertest.Event(f.ctx, ledgertest.Viewed, payload)))
			}
			r := must(report.Build(f.ctx, f.reader, request(false), report.GDPR, audit.Query{Subject: unit}))
			chart := contentOf(t, r).Chart
			check.Equal(t, "the chart's Title", chart.Title, "Events per "+unit)
			if len(chart.Bars) > 100 {
				t.Errorf("the chart has %d bars, want at most 100", len(chart.Bars))
			}
			check.Equal(t, "the first bar's Count", chart.Bars[0].Count, 1)
			check.Equal(t, "the last bar's Count", chart.Bars[len(chart.Bars)-1].Count, 1)
			if start := chart.Bars[0].Start; start.After(c.first) {
				t.Errorf("the first bar's Start = %v, want no later than %v", start, c.first)
			}
		})
	}
}
