package access_test

import (
	"strings"
	"testing"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/internal/testutil/check"
)

func TestTheLogsOwnRecordsRepeatNoHiddenValue(t *testing.T) {
	ctx, f, reader := setUp(t)
	admin := elevated(requestBy("ann", allRights...))
	chart := audit.Resource{Type: "oncology", ID: "MRN-5512"}
	m := must(retention.New(f.Log))
	must(m.PlaceHold(ctx, "C-9", retention.Scope{Resource: chart}, "a suit"))
	must(m.PlaceHold(ctx, "C-10", retention.Scope{Subject: "user-1"}, "a suit"))
	erasure := must(m.Erase(ctx, retention.Request{Subject: "user-1", Reason: "asked"}))
	must(reader.Page(ctx, admin, audit.Query{Name: "lab.*", Outcome: "positive", Resource: chart}, ""))
	cursor := must(reader.Page(ctx, admin, audit.Query{Subject: "user-1", Limit: 1}, "1-fffff")).Next
	must(reader.Page(ctx, admin, audit.Query{Subject: "user-1"}, cursor))

	shown := func(req access.Request, q audit.Query) string {
		q.Name = "e11y.audit.*"
		var all strings.Builder
		for _, r := range must(reader.Page(ctx, req, q, "")).Records {
			all.WriteString(jsonOf(r))
		}
		return all.String()
	}
	eve := requestBy("eve", access.ReadTimeline)
	originals := shown(admin, audit.Query{})
	redacted := shown(eve, audit.Query{})
	for name, value := range map[string]string{
		"a resource's id":          chart.ID,
		"a resource's type":        chart.Type,
		"an outcome":               "positive",
		"a match of a hidden id":   `"1-fffff"`,
		"the records of a subject": erasure.Kept[0].Events[0],
	} {
		t.Run(name, func(t *testing.T) {
			check.Contains(t, "the originals", originals, value)
			check.NotContains(t, "the redacted records", redacted, value)
		})
	}
	check.Contains(t, "the redacted records", redacted, `"case":"C-9"`, `"name":"lab.*"`, `"reason":"a suit"`)
	guesses := map[string]string{"resource_id": chart.ID, "resource_type": chart.Type, "query.outcome": "positive"}
	for path, guess := range guesses {
		found := shown(eve, audit.Query{Payload: map[string]string{path: guess}})
		check.Equal(t, "what a right guess at "+path+" finds", found, "")
	}
}
