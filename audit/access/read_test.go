package access_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledgertest"
	"github.com/e11y-go/e11y/internal/event/eventconv"
	"github.com/e11y-go/e11y/internal/pii/filter"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/pii"
)

// A visit has a role on a field of each strategy.
type visit struct {
	Patient string `json:"patient" pii:"hash" e11y:"subject"`
	Kin     string `json:"kin" pii:"mask" e11y:"subject"`
	Bed     int    `json:"bed" pii:"redact" e11y:"resource=bed"`
	Ward    string `json:"ward" e11y:"resource=ward"`
	Why     string `json:"why" e11y:"reason"`
	Finding string `json:"finding" pii:"phi"`
	Age     int    `json:"age" pii:"mask,reader=none"`
}

var visited = must(eventconv.Define[visit](event.Declaration{Name: "patient.visited"}))

func TestRedactedByDefault(t *testing.T) {
	ctx, f, reader := setUp(t, access.WithPolicy(pii.Standard(pii.WithVault(pii.NewMemoryVault()))))
	doctor := event.WithActor(ctx, event.Actor{ID: "d-1", Email: "doc@example.com"})
	doctor = event.WithClient(doctor, event.Client{Address: "203.0.113.77"})
	e := must(eventconv.New(doctor, visited, visit{
		Patient: "Ada Byron",
		Kin:     "Anne Noel",
		Bed:     918273,
		Ward:    "east",
		Why:     "ask ada@example.com",
		Finding: "measles",
		Age:     36,
	}))
	id := must(f.Append(ctx, e)).ID
	secrets := []string{"Ada Byron", "Anne Noel", "918273", "ada@example.com", "measles", "doc@example.com", "203.0.113.77"}
	req := requestBy("ann", access.ReadTimeline, access.ReadElevated)

	redacted := must(reader.Get(ctx, req, id))
	check.NotContains(t, "the redacted record", jsonOf(redacted), secrets...)
	check.Contains(t, "the redacted record", jsonOf(redacted), `"age":36`, `"finding":"[FILTERED]"`)
	check.DeepEqual(t, "Subjects", redacted.Subjects, []string{must(pii.Hash(f.Ring, "acme", "Ada Byron")), "[FILTERED]"})
	check.DeepEqual(t, "Resources", redacted.Resources,
		[]audit.Resource{{Type: "bed", ID: "[FILTERED]"}, {Type: "ward", ID: "east"}})
	check.Equal(t, "Reason", redacted.Reason, "ask [FILTERED:EMAIL]")
	check.Contains(t, "the record of the read", jsonOf(newest(ctx, f)), "e11y.audit.access.read", `"reason":"audit: a test"`, id)

	original := must(reader.Get(ctx, elevated(req), id))
	check.Contains(t, "the original record", jsonOf(original), secrets...)
	check.Contains(t, "the record of the elevated read", jsonOf(newest(ctx, f)), "e11y.audit.access.elevated")

	for _, c := range []struct {
		name        string
		req         access.Request
		path, value string
		want        int
	}{
		{name: "a guess at a hidden value is not confirmed", req: req, path: "finding", value: "measles", want: 0},
		{name: "an elevated reader finds it", req: elevated(req), path: "finding", value: "measles", want: 1},
		{name: "a visible value is found", req: req, path: "age", value: "36", want: 1},
	} {
		t.Run(c.name, func(t *testing.T) {
			page := must(reader.Page(ctx, c.req, audit.Query{Payload: map[string]string{c.path: c.value}}, ""))
			check.Equal(t, "records found", len(page.Records), c.want)
		})
	}
}

func TestPagesEndAndSeeNoneOfTheirOwnRecords(t *testing.T) {
	for name, newestFirst := range map[string]bool{"oldest first": false, "newest first": true} {
		t.Run(name, func(t *testing.T) {
			ctx, _, reader := setUp(t)
			req := requestBy("ann", allRights...)
			var want []uint64
			for seq := range uint64(20) {
				want = append(want, seq+1)
			}
			if newestFirst {
				slices.Reverse(want)
			}

			var got []uint64
			cursor := ""
			for range 99 { // in case the pages do not end
				page := must(reader.Page(ctx, req, audit.Query{Limit: 1, Newest: newestFirst}, cursor))
				got = append(got, page.Records[0].Seq)
				if page.Next == "" {
					break
				}
				cursor = page.Next
			}
			check.DeepEqual(t, "the records of all pages", got, want)

			// The records of those reads have no outcome.
			decisions := must(reader.Decisions(ctx, requestBy("ann", access.ReadDecisions), audit.Query{}, ""))
			check.Equal(t, "records from Decisions", len(decisions.Records), 20)
			check.Equal(t, "the next cursor from Decisions", decisions.Next, "")
		})
	}
}

func TestMalformedCursorsAreRefused(t *testing.T) {
	ctx, _, reader := setUp(t)
	for _, cursor := range []string{"x", "0-5", "5-4", "1-5 "} {
		_, err := reader.Page(ctx, requestBy("ann", allRights...), audit.Query{}, cursor)
		check.ErrorIs(t, fmt.Sprintf("Page with the cursor %q", cursor), err, access.ErrInvalid)
	}
}

func TestQueryLeavesOneRecordThatNamesNobody(t *testing.T) {
	ctx, f, reader := setUp(t)
	f.Fill(ctx, 21, 1200)
	for _, c := range []struct {
		name  string
		query audit.Query
		want  int
	}{
		{name: "every event", query: audit.Query{Name: "*.*", Until: ledgertest.Epoch.AddDate(0, 0, 7)}, want: 1220},
		{name: "a limit", query: audit.Query{Limit: 501}, want: 501},
		{name: "a subject", query: audit.Query{Subject: "user-7"}, want: 3},
	} {
		t.Run(c.name, func(t *testing.T) {
			sizeBefore := newest(ctx, f).Seq
			got := 0
			for _, err := range reader.Query(ctx, requestBy("ann", allRights...), c.query) {
				check.NoError(t, "Query", err)
				got++
			}
			check.Equal(t, "records yielded", got, c.want)
			check.Equal(t, "records added to the log", newest(ctx, f).Seq-sizeBefore, 1)
			check.NotContains(t, "the record of the read", jsonOf(newest(ctx, f)), "user-7")
		})
	}
}

func TestProofs(t *testing.T) {
	ctx, f, reader := setUp(t)
	req := requestBy("ann", access.ReadProofs)
	proof := must(reader.Prove(ctx, req, newest(ctx, f).ID))
	_, err := proof.Verify(f.Ring.Public())
	check.NoError(t, "Proof.Verify", err)

	f.Fill(ctx, 21, 5)
	must(f.Checkpoint(ctx))
	checkpoints := must(reader.Checkpoints(ctx, req, 0))
	if len(checkpoints) != 2 {
		t.Fatalf("Checkpoints gave %d, want 2", len(checkpoints))
	}
	newer := checkpoints[0]
	older := checkpoints[1]
	check.Equal(t, "checkpoints before the newer one", len(must(reader.Checkpoints(ctx, req, newer.Size()))), 1)
	consistency := must(reader.ProveConsistency(ctx, req, older, newer))
	check.NoError(t, "ConsistencyProof.Verify", consistency.Verify(f.Ring.Public()))
}

func TestReveal(t *testing.T) {
	type secrets struct {
		User string `json:"user" e11y:"subject"`
		A    string `json:"a" pii:"tokenize"`
		B    string `json:"b" pii:"pseudonym"`
		C    string `json:"c" pii:"encrypt"`
	}
	ctx, f, reader := setUp(t)
	definition := must(eventconv.Define[secrets](event.Declaration{Name: "x"}))
	e := must(eventconv.New(ctx, definition, secrets{User: "u-9", A: "value a", B: "value b", C: "value c"}))
	policy := filter.Policy(pii.Standard(pii.WithVault(must(audit.NewVault(f.Store, f.Ring)))))
	filtered := eventconv.Wrap(must(filter.New(policy, filter.Env{Keys: f.Ring})).Apply(ctx, eventconv.Unwrap(e), "loki"))
	ann := requestBy("ann", access.ReadElevated)

	for strategy, key := range map[string]string{"tokenize": "a", "pseudonym": "b", "encrypt": "c"} {
		t.Run(strategy, func(t *testing.T) {
			text := filtered.Get(key).Text()
			_, err := reader.Reveal(ctx, requestBy("bob", access.ReadTimeline), text)
			check.ErrorIs(t, "Reveal without the right", err, access.ErrDenied)

			check.Equal(t, "Reveal", must(reader.Reveal(ctx, ann, text)), "value "+key)
			recorded := jsonOf(newest(ctx, f))
			check.Contains(t, "the newest record", recorded, "access.revealed")
			check.NotContains(t, "the newest record", recorded, "value "+key+`"`, "enc1_")
		})
	}
	_, err := reader.Reveal(ctx, ann, "jo@example.com")
	check.ErrorIs(t, "Reveal of plain text", err, access.ErrInvalid)

	must(must(retention.New(f.Log)).Erase(ctx, retention.Request{Subject: "u-9", Reason: "asked"}))
	_, err = reader.Reveal(ctx, ann, filtered.Get("a").Text())
	check.ErrorIs(t, "Reveal after the subject's erasure", err, pii.ErrNotFound)
}

// The reader does not go through the log's own Page, so the two must be kept alike.
func TestAnElevatedReaderSeesWhatTheLogDoes(t *testing.T) {
	ctx, f, reader := setUp(t)
	req := elevated(requestBy("ann", access.ReadTimeline, access.ReadElevated))
	for name, q := range map[string]audit.Query{
		"name and order":      {Name: "order.*", Newest: true, Limit: 3},
		"subject and outcome": {Subject: "user-2", Outcome: "allow"},
		"actor":               {Actor: "clerk-3"},
		"resource":            {Resource: audit.Resource{Type: "order", ID: "o-3"}},
		"payload":             {Payload: map[string]string{"order": "o-3"}},
		"period":              {Since: ledgertest.Epoch.Add(2 * time.Minute), Until: ledgertest.Epoch.Add(5 * time.Minute)},
	} {
		t.Run(name, func(t *testing.T) {
			got := must(reader.Page(ctx, req, q, "")).Records
			want := must(f.Page(ctx, q, "")).Records
			if len(want) == 0 {
				t.Fatal("Log.Page gave no record, want some to compare")
			}
			if len(got) != len(want) {
				t.Fatalf("Reader.Page gave %d records, want %d", len(got), len(want))
			}
			for i := range want {
				check.Equal(t, "Header", got[i].Header, want[i].Header)
				check.Equal(t, "MarshalJSON", jsonOf(got[i]), jsonOf(want[i]))
			}
		})
	}
}

func TestAnOutcomeHasOneMeaningAtBothLevels(t *testing.T) {
	ctx, f, reader := setUp(t)
	must(f.Import(ctx, strings.NewReader(`{"time":"2026-01-04T10:00:00Z","name":"door.opened","outcome":"Denied"}`)))
	req := requestBy("ann", allRights...)
	for level, req := range map[string]access.Request{"redacted": req, "elevated": elevated(req)} {
		page := must(reader.Page(ctx, req, audit.Query{Name: "door.opened", Outcome: "deny"}, ""))
		check.Equal(t, "records that the "+level+" reader finds", len(page.Records), 1)
	}
}
