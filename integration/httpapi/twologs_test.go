package httpapi_test

import (
	"archive/zip"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/archive"
	"github.com/e11y-go/e11y/audit/httpapi"
	"github.com/e11y-go/e11y/audit/report"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/audit/sqlite"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/keys"
	"github.com/e11y-go/e11y/pii"
)

// An admission has a role on a field of each kind of rule, and hidden fields that may equal visible roles.
type admission struct {
	Patient string    `json:"patient" pii:"hash" e11y:"subject"`
	Kin     []string  `json:"kin" pii:"mask" e11y:"subject"`
	Contact string    `json:"contact" e11y:"subject"`
	Bed     string    `json:"bed" pii:"redact" e11y:"resource=bed"`
	Ward    string    `json:"ward" e11y:"resource=ward"`
	Wish    string    `json:"wish" pii:"mask"`
	Result  string    `json:"result" pii:"mask" e11y:"outcome"`
	Why     string    `json:"why" pii:"mask:last2" e11y:"reason"`
	Born    string    `json:"born" pii:"hash"`
	At      time.Time `json:"at" e11y:"time"`
}

// A claim has a visible outcome beside a hidden boolean, and a hidden subject that may equal a visible field.
type claim struct {
	Approved bool      `json:"approved" e11y:"outcome"`
	Smoker   bool      `json:"smoker" pii:"mask"`
	Ward     string    `json:"ward"`
	Treated  string    `json:"treated" pii:"mask" e11y:"subject"`
	At       time.Time `json:"at" e11y:"time"`
}

var (
	admitted = e11y.Define[admission]("patient.admitted", e11y.Audited())
	claimed  = e11y.Define[claim]("claim.decided", e11y.Audited())

	readerScopes = []string{
		"audit.ingest", "audit.read.timeline", "audit.read.decisions", "audit.read.proofs",
		"audit.export.start", "audit.export.read",
	}
)

// A world is one of two logs that differ only in what is hidden from a redacted reader.
type world struct {
	*server
	ctx    context.Context
	secret string // starts each of its hidden values
	hidden *rand.Rand
	drawn  map[string]int // how many hidden values of each kind
	reader *access.Reader

	ids     []string // of its events
	answers []answer
}

// An answer is what a reader got for a request.
type answer struct{ request, text string }

// A twoLogsCase is a configuration that both worlds share.
type twoLogsCase struct {
	atWrite, atRead pii.Policy
}

var twoLogsCases = map[string]twoLogsCase{
	"the defaults":      {atWrite: pii.Raw(), atRead: pii.Standard()},
	"a policy at write": {atWrite: pii.Standard(), atRead: pii.Standard()},
	"rules by path": {
		atWrite: pii.Raw(),
		atRead:  pii.Standard(pii.WithRule("**.purpose", "hash"), pii.WithRule("**.reason", "hash")),
	},
}

func TestTwoLogsOnSQLite(t *testing.T) {
	testTwoLogs(t, func(t *testing.T) audit.Store { return must(sqlite.Open(filepath.Join(t.TempDir(), "audit.db"))) })
}

// testTwoLogs makes the same requests of two worlds. Half of the guesses in them are right in each.
func testTwoLogs(t *testing.T, newStore func(*testing.T) audit.Store) {
	const seed = 16
	ring := must(keys.Generate())
	for name, c := range twoLogsCases {
		t.Run(name, func(t *testing.T) {
			var worlds []*world
			for i, secret := range []string{"qx", "zvzv"} {
				readPolicy := access.WithPolicy(c.atRead)
				logOpts := []audit.Option{audit.WithPolicy(c.atWrite)}
				s := newServerOn(t, newStore(t), ring, logOpts, httpapi.WithAccess(readPolicy))
				w := &world{
					server: s,
					ctx:    event.WithTenant(t.Context(), "acme"),
					secret: secret,
					hidden: rand.New(rand.NewPCG(seed, uint64(i)+1)),
					drawn:  map[string]int{},
					reader: must(access.New(s.log, readPolicy)),
				}
				w.fill()
				w.ask()
				worlds = append(worlds, w)
			}
			compareAnswers(t, worlds[0], worlds[1])
		})
	}
}

// hiddenValue returns one of the three values of a kind. Its last two characters are the same in both worlds.
func hiddenValue(secret, kind string, n int) string {
	if kind == "email" {
		return fmt.Sprintf("%s%d@example.com", secret, n)
	}
	return fmt.Sprintf("%s-%s-%d", secret, kind, n)
}

// value returns the next hidden value of a kind. They repeat alike in both worlds, since hashes show that.
func (w *world) value(kind string) string {
	w.drawn[kind]++
	return hiddenValue(w.secret, kind, w.drawn[kind]%3)
}

func pick(r *rand.Rand, items ...string) string { return items[r.IntN(len(items))] }

// fill stores events by each way in, and has other people leave records of the log's own.
func (w *world) fill() {
	billing := w.withScopes("billing", "audit.ingest")
	for i := range 6 {
		at := time.Date(2020+i, 1, 1, 0, 0, 0, 0, time.UTC)
		ward := []string{"east", "west"}[i%2]
		ctx := event.WithActor(w.ctx, event.Actor{ID: "clerk", Email: w.value("email")})
		w.append(must(admitted.Event(ctx, admission{
			Patient: w.value("person"),
			Kin:     []string{w.value("person"), w.value("person")},
			Contact: w.value("email"),
			Bed:     w.value("thing"),
			Ward:    ward,
			Wish:    pick(w.hidden, "east", "west"),
			Result:  pick(w.hidden, "allow", "deny"),
			Why:     w.value("why"),
			Born:    w.value("date"),
			At:      at,
		})))
		w.append(must(claimed.Event(ctx, claim{
			Approved: i%3 == 0,
			Smoker:   w.hidden.IntN(2) == 0,
			Ward:     ward,
			Treated:  pick(w.hidden, "east", "west"),
			At:       at,
		})))
		body := classified(w.value("person"), w.value("thing"), w.value("why"), w.value("date"))
		w.ids = append(w.ids, billing.post(fmt.Sprint("k", i), body).want(201).member("id"))
	}

	officer := w.admin("officer", "acme")
	officer.do("GET /audit/timeline?subject="+w.value("person"), "").want(200)
	held := hiddenValue(w.secret, "none", 0)
	hold := fmt.Sprintf(`{"case":"C-1","reason":"suit","scope":{"subject":%q,"name":"order.*"}}`, held)
	officer.do("POST /audit/admin/holds", hold).want(201)
	w.archiveOlderThan(time.Date(2021, 6, 1, 0, 0, 0, 0, time.UTC))
}

func (w *world) append(e *event.Event) { w.ids = append(w.ids, must(w.log.Append(w.ctx, e)).ID) }

// classified returns a submission that hides all that it is given.
func classified(subject, resource, reason, born string) string {
	return record(fmt.Sprintf(`"subjects":[%q],"resource":{"type":"bed","id":%q},"decision":{"outcome":"deny","reason":%q},
		"context":{"born":%q},
		"classification":{"subjects":"personal","resource.id":"phi","decision.reason":"sensitive","context.born":"personal"}`,
		subject, resource, reason, born))
}

// guesses returns filters of the HTTP API: some for visible values, and some for each world's hidden ones.
func guesses() []url.Values {
	all := []url.Values{
		{"outcome": {"allow"}},
		{"outcome": {"deny"}},
		{"outcome": {"[FILTERED]"}},
		{"subject": {"east"}},
		{"actor": {"clerk"}},
		{"resource_type": {"ward"}, "resource_id": {"east"}},
		{"reason": {"****-1"}},
		{"payload.wish": {"east"}},
	}
	for _, secret := range []string{"qx", "zvzv"} {
		all = append(all,
			url.Values{"subject": {hiddenValue(secret, "person", 1)}},
			url.Values{"subject": {hiddenValue(secret, "email", 1)}},
			url.Values{"subject": {hiddenValue(secret, "none", 0)}},
			url.Values{"actor": {hiddenValue(secret, "email", 1)}},
			url.Values{"resource_type": {"bed"}, "resource_id": {hiddenValue(secret, "thing", 1)}},
			url.Values{"reason": {hiddenValue(secret, "why", 1)}},
			url.Values{"payload.born": {hiddenValue(secret, "date", 1)}},
		)
	}
	return all
}

func queryOf(filters url.Values) audit.Query {
	q := audit.Query{
		Actor:    filters.Get("actor"),
		Subject:  filters.Get("subject"),
		Resource: audit.Resource{Type: filters.Get("resource_type"), ID: filters.Get("resource_id")},
		Outcome:  filters.Get("outcome"),
		Reason:   filters.Get("reason"),
	}
	for name := range filters {
		if path, ok := strings.CutPrefix(name, "payload."); ok {
			q.Payload = map[string]string{path: filters.Get(name)}
		}
	}
	return q
}

// ask makes every request of the redacted reader, and notes the answers.
func (w *world) ask() {
	eve := w.withScopes("eve", readerScopes...)
	req := access.Request{Principal: access.Principal{ID: "eve", Tenant: "acme", Scopes: readerScopes}, Purpose: "audit"}
	for i, filters := range guesses() {
		w.get(eve, "/audit/timeline?limit=4&count_removed=true&"+filters.Encode())
		w.get(eve, "/audit/decision-log?order=newest&"+filters.Encode())
		q := queryOf(filters)
		page, err := w.reader.Page(w.ctx, req, q, "")
		w.note("Page "+filters.Encode(), page, err)
		if i%5 == 3 || i == 1 {
			w.export(eve, filters)
		}
		for _, kind := range []report.Kind{report.HIPAA, report.GDPR} {
			if q.Subject != "" || i == 1 {
				w.report(req, kind, q)
			}
		}
	}
	for _, secret := range []string{"qx", "zvzv"} {
		born := hiddenValue(secret, "date", 1)
		eve.post(secret, classified(hiddenValue(secret, "person", 1), "x", "y", born)).want(201)
		patient := hiddenValue(secret, "person", 1)
		repeat := classified(patient, hiddenValue(secret, "thing", 2), hiddenValue(secret, "why", 2), born)
		w.note("a repeat of another's key", eve.post("k0", repeat).status, nil)
		w.get(eve.with("X-Purpose", born), "/audit/timeline?name=order.*")
	}
	for i, id := range w.ids[:9] {
		w.get(eve, "/audit/records/"+id)
		r, err := w.reader.Get(w.ctx, req, id)
		w.note(fmt.Sprint("Get ", i), r, err)
	}
	w.get(eve.elevated(), "/audit/timeline")
	w.get(eve, "/audit/timeline?count_removed=true") // with the records of all of the above
	w.export(eve, nil)
}

func (w *world) note(request string, got any, err error) {
	text := fmt.Sprintf("%s %v", must(json.Marshal(got)), err)
	w.answers = append(w.answers, answer{request: request, text: text})
}

// get notes the answer to a request, and follows its cursor.
func (w *world) get(c caller, target string) {
	for cursor := ""; ; {
		r := c.do("GET "+target+cursor, "")
		w.answers = append(w.answers, answer{request: target, text: fmt.Sprint(r.status, r.body)})
		if r.member("next_cursor") == "" {
			return
		}
		cursor = "&cursor=" + r.member("next_cursor")
	}
}

// export notes the manifest and the rows of an export.
func (w *world) export(c caller, filters url.Values) {
	body := map[string]string{}
	for name := range filters {
		body[name] = filters.Get(name)
	}
	id := c.export(fmt.Sprintf(`{"filters":%s}`, must(json.Marshal(body))))
	download := c.do("GET /audit/exports/"+id+"/download", "").want(200).body
	bundle := must(zip.NewReader(strings.NewReader(download), int64(len(download))))
	var text []byte
	for _, name := range append(must(fs.Glob(bundle, "records-*")), "manifest.txt") {
		text = append(text, must(fs.ReadFile(bundle, name))...)
	}
	w.answers = append(w.answers, answer{request: "export " + filters.Encode(), text: string(text)})
}

func (w *world) report(req access.Request, kind report.Kind, q audit.Query) {
	var text strings.Builder
	r, err := report.Build(w.ctx, w.reader, req, kind, q)
	if err == nil {
		err = r.Write(&text, report.JSON)
	}
	w.answers = append(w.answers, answer{request: fmt.Sprintf("report %s %+v", kind, q), text: fmt.Sprint(text.String(), err)})
}

var (
	// noise differs between any two logs: times, sizes that depend on them, signatures, ids and places.
	noise = regexp.MustCompile(`\d{4}-\d\d-\d\d[T ]\d\d:\d\d[:.\d]*|"size": ?\d+|— .*|[\w+/]{43}=|e11y-audit/\w+|` +
		`[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|"sha256": ?"\w+"|"manifest_sha256":"\w+"|` +
		`"location":"[^"]+"|"store":\{[^}]+\}`)
	hashes = regexp.MustCompile(`\b[0-9a-f]{64}\b`)
)

// plainAnswers returns the answers without noise, and with each hash as a number, which still shows where it repeats.
func (w *world) plainAnswers() (texts []string) {
	numbers := map[string]int{}
	for _, a := range w.answers {
		texts = append(texts, hashes.ReplaceAllStringFunc(noise.ReplaceAllString(a.text, "~"), func(hash string) string {
			numbers[hash] = cmp.Or(numbers[hash], len(numbers)+1)
			return fmt.Sprint("hash ", numbers[hash])
		}))
	}
	return texts
}

func compareAnswers(t *testing.T, first, second *world) {
	t.Helper()
	got := first.plainAnswers()
	want := second.plainAnswers()
	for i := range min(len(got), len(want)) {
		at := 0
		for at < min(len(got[i]), len(want[i])) && got[i][at] == want[i][at] {
			at++
		}
		if got[i] != want[i] {
			at = max(0, at-150)
			t.Fatalf("%s: the answers differ:\n%.300s\n%.300s", first.answers[i].request, got[i][at:], want[i][at:])
		}
	}
	check.Equal(t, "the number of answers", len(got), len(want))
	all := strings.Join(got, "\n")
	for _, part := range []string{`"subjects":["hash `, `"reason":"****-1"`, `"id":"east"`, `"archived":4`, "HIPAA access log"} {
		if !strings.Contains(all, part) {
			t.Errorf("no answer has %s, want the requests to reach it", part)
		}
	}
}

// archiveOlderThan moves the events before a time out of the store, which keeps their index terms.
func (w *world) archiveOlderThan(when time.Time) {
	old := retention.Period(time.Since(when).Truncate(time.Hour))
	a := must(archive.New(w.log, archive.Dir(w.t.TempDir())))
	m := must(retention.New(w.log, retention.WithArchive(a)))
	rules := []retention.Rule{{Name: "*", Keep: retention.Years(50), Mode: retention.Archive}}
	for _, name := range []string{"patient.*", "claim.*"} {
		rules = append(rules, retention.Rule{Name: name, Keep: old, Mode: retention.Archive})
	}
	must(m.SetPolicy(w.ctx, retention.Policy{Enabled: true, Rules: rules}, "a test"))
	check.Equal(w.t, "records archived", must(m.Run(w.ctx)).Archived, 4)
}
