package httpapi_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/compliance"
	"github.com/e11y-go/e11y/audit/httpapi"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/audit/sqlite"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/keys"
	"github.com/e11y-go/e11y/pii"
)

var policyAtWrite = []audit.Option{audit.WithPolicy(pii.Standard())}

// withPIN returns record 2 of the untraced sample, with any credential and birth date.
func withPIN(pin, born string) string {
	text := classified("Ada Lovelace", "bed-9", "laudanum", born)
	members := fmt.Sprintf(`"after":{"pin":%q},"classification":{"after.pin":"credential",`, pin)
	return strings.Replace(text, `"classification":{`, members, 1)
}

// newUntracedServer serves a copy of the sample that testdata/README.md describes.
func newUntracedServer(t *testing.T) *server {
	dir := t.TempDir()
	check.NoError(t, "CopyFS", os.CopyFS(dir, os.DirFS("testdata/untraced")))
	keyFile := filepath.Join(dir, "keys.json")
	check.NoError(t, "Chmod", os.Chmod(keyFile, 0o600))
	opts := []audit.Option{audit.WithPolicy(pii.Standard()), audit.WithIdempotencyWindow(math.MaxInt64)}
	return newServerOn(t, must(sqlite.Open(filepath.Join(dir, "audit.db"))), must(keys.Load(keyFile)), opts)
}

func TestRecordsOfAnEarlierReleaseShowNoMoreThanTheirFields(t *testing.T) {
	s := newUntracedServer(t)
	eve := s.withScopes("eve", readerScopes...)
	patient := must(pii.Hash(s.ring, "acme", "Ada Lovelace"))
	eve.do("GET /audit/timeline", "").want(200, `"seq":5`).without("Lovelace", "laudanum", "bed-9")
	eve.do("GET /audit/timeline?name=claim.*", "").
		want(200, `"subjects":["`+patient, `"id":"east"`, `"outcome":"[FILTERED]"`)
	eve.do("GET /audit/timeline?name=e11y.*", "").want(200, `"payload.born":"[FILTERED]"`).
		without(must(pii.Hash(s.ring, "acme", "1815-12-10")))
	for _, guess := range []string{"subject=Ada+Lovelace", "reason=laudanum", "name=claim.*&outcome=deny"} {
		eve.do("GET /audit/timeline?"+guess, "").want(200, `"records":[]`)
	}
	eve.do("GET /audit/timeline?subject="+patient, "").want(200, `"seq":1}`)
}

func TestAPolicyAtWriteReachesTheRoles(t *testing.T) {
	s := newServerWithLogOptions(t, policyAtWrite)
	s.admin("a", "acme").post("k", withPIN("9911", "1815-12-10")).want(201)
	stored := s.stored("acme", "order.*")[0]
	check.NotContains(t, "the stored record", stored, "Lovelace", "laudanum", "bed-9")
	check.Contains(t, "the stored record", stored, `"subjects":["`+must(pii.Hash(s.ring, "acme", "Ada Lovelace")))
	s.admin("a", "acme").elevated().do("GET /audit/timeline?subject=Ada+Lovelace", "").want(200, `"seq":1}`)
}

func TestAPolicyAtWriteReachesImportedRoles(t *testing.T) {
	for _, rule := range []string{"hash", "mask:last2", "redact"} {
		t.Run(rule, func(t *testing.T) {
			s := newServerWithLogOptions(t, []audit.Option{audit.WithPolicy(pii.Standard(pii.WithRule("user", rule)))})
			const line = `{"time":"2019-03-01T10:00:00Z","name":"user.seen","tenant":"acme",` +
				`"subject":"u-1","payload":{"user":"Ada L"}}`
			must(s.log.Import(t.Context(), strings.NewReader(line), audit.WithRole("user", "subject")))
			check.NotContains(t, "the stored record", s.stored("acme", "user.*")[0], "Ada")
			s.withScopes("eve", readerScopes...).do("GET /audit/timeline?subject=u-1", "").want(200, `"imported":true`)
		})
	}
}

func TestWhoFindsAHiddenID(t *testing.T) {
	const found, none = `"seq":1}`, `"records":[]`
	reader := func(s *server) caller { return s.withScopes("eve", readerScopes...) }
	admin := func(s *server) caller { return s.admin("a", "acme") }
	refuseOriginals := access.WithDecision(func(_ context.Context, a access.Attempt) error {
		if a.Elevated {
			return errors.New("not today")
		}
		return nil
	})
	for name, c := range map[string]struct {
		opt    access.Option
		caller func(*server) caller
		want   string
	}{
		"a redacted reader":           {caller: reader, want: none},
		"with the option":             {opt: access.WithHiddenIDLookup(), caller: reader, want: found},
		"who may see originals":       {caller: admin, want: found},
		"who has the right, no MFA":   {caller: func(s *server) caller { return s.withScopes("a", allScopes...) }, want: none},
		"whom the decision would bar": {opt: refuseOriginals, caller: admin, want: none},
	} {
		t.Run(name, func(t *testing.T) {
			s := newServer(t, httpapi.WithAccess(c.opt))
			s.withScopes("billing", "audit.ingest").post("k", withPIN("1", "2")).want(201)
			asker := c.caller(s)
			asker.do("GET /audit/timeline?subject=Ada+Lovelace", "").want(200, c.want)
			asker.do("GET /audit/timeline?resource_type=bed&resource_id=bed-9", "").want(200, c.want)
			asker.do("GET /audit/timeline?subject="+must(pii.Hash(s.ring, "acme", "Ada Lovelace")), "").want(200, found)
			asker.do("GET /audit/timeline?reason=laudanum", "").want(200, none)
		})
	}
}

func TestARepeatTellsNothingOfWhatWasNotStored(t *testing.T) {
	right := withPIN("9911", "1815-12-10")
	fresh := func(t *testing.T) *server {
		s := newServerWithLogOptions(t, policyAtWrite)
		s.withScopes("billing", "audit.ingest").post("k", right).want(201)
		return s
	}
	unclassified := func(body string) string { return strings.Replace(body, `"after.pin":"credential",`, "", 1) }
	servers := map[string]func(*testing.T) *server{"a new record": fresh, "an earlier release's": newUntracedServer}
	for name, open := range servers {
		t.Run(name, func(t *testing.T) {
			eve := open(t).withScopes("eve", "audit.ingest", "audit.backfill")
			late := func(body string) string { return `{"time":"2020-01-01T00:00:00Z",` + body[1:] }
			for _, guess := range []string{right, withPIN("0000", "1815-12-10"), withPIN("9911", "1900-01-01")} {
				eve.post("k", guess).want(200, `"duplicate":true`)
				eve.post("k", late(guess)).want(200, `"duplicate":true`)
				eve.post("k", unclassified(guess)).want(409)
				eve.post("k", strings.Replace(guess, "deny", "allow", 1)).want(409)

				keyed := strings.ReplaceAll(`{"idempotency_key":"k",`+guess[1:], "\n", "")
				eve.do("POST /audit/records:batch", `{"records":[`+keyed+`]}`).want(200, `"status":200`)
				eve.with("Content-Type", "application/x-ndjson").do("POST /audit/records:backfill", late(keyed)).
					want(200, `"duplicates":1`)
			}
		})
	}
}

func TestRepeatsAreComparedByWhatIsStored(t *testing.T) {
	c := newServer(t).withScopes("a", "audit.ingest")
	body := func(password, checksum string) string {
		return record(fmt.Sprintf(`"context":{"password":%q,"checksum":%q}`, password, strings.Repeat(checksum, 64)))
	}
	c.post("k", body("hunter2", "a")).want(201)
	c.post("k", body("hunter3", "a")).want(200)
	c.post("k", body("hunter2", "b")).want(409)
}

func TestAnotherCallersRepeatConfirmsNoClassifiedValue(t *testing.T) {
	s := newServer(t)
	billing := s.withScopes("billing", "audit.ingest")
	eve := s.withScopes("eve", "audit.ingest")
	billing.post("k", withPIN("1", "1815-12-10")).want(201)
	billing.post("k", withPIN("1", "1900-01-01")).want(409)
	for _, born := range []string{"1815-12-10", "1900-01-01"} {
		eve.post("k", withPIN("1", born)).want(200)
		eve.post("k", strings.Replace(withPIN("1", born), `,"context.born":"personal"`, "", 1)).want(409)
	}
	billing.post("k", withPIN("1", "[FILTERED]")).want(409)
}

func TestARepeatDoesNotTellWhatAGuessHashesTo(t *testing.T) {
	s := newServerWithLogOptions(t, policyAtWrite)
	eve := s.withScopes("eve", "audit.ingest")
	seen := must(pii.Hash(s.ring, "acme", "1815-12-10"))
	for _, guess := range []string{"1815-12-10", "1900-01-01"} {
		eve.post(guess, record(fmt.Sprintf(`"after":%q,"classification":{"after":"personal"}`, guess))).want(201)
		eve.post(guess, record(fmt.Sprintf(`"after":%q`, seen))).want(200)
	}
}

func TestTheProofOfHistorySaysWhenItWasImported(t *testing.T) {
	s := newServer(t)
	const line = `{"time":"2019-03-01T10:00:00Z","name":"user.seen","tenant":"acme","id":"h-1"}`
	must(s.log.Import(t.Context(), strings.NewReader(line)))
	s.admin("a", "acme").do("GET /audit/proofs/record/h-1", "").want(200, `"imported":true,"stored":"2`, `"header":`)
}

func TestABackfillWithNoKeyConfirmsNoCredential(t *testing.T) {
	s := newServer(t)
	send := func(id, members, want string) {
		t.Helper()
		c := s.withScopes(id, "audit.backfill").with("Content-Type", "application/x-ndjson")
		c.do("POST /audit/records:backfill", record(`"time":"2020-01-01T00:00:00Z",`+members)).want(200, want)
	}
	const right, wrong, plain = `"after":{"password":"hunter2"}`, `"after":{"password":"hunter3"}`, `"after":{"n":1}`
	send("billing", right, `"imported":1`)
	send("billing", right, `"duplicates":1`)
	for _, want := range []string{`"imported":1`, `"duplicates":1`} {
		send("eve", right, want)
		send("eve", wrong, want)
	}
	send("billing", plain, `"imported":1`)
	send("eve", plain, `"duplicates":1`)
}

func TestNamesThatOnlyStartLikeTheLogsOwnAreAccepted(t *testing.T) {
	c := newServer(t).admin("a", "acme")
	for _, name := range []string{"e11y.audit_trail.x", "e11y.audit-log.x", "e11y_audit_done", "e11y.audit", "e11y.auditor.x"} {
		t.Run(name, func(t *testing.T) {
			c.in(t).post(name, fmt.Sprintf(`{"action":%q,"actor":{"id":"u"}}`, name)).want(201)
		})
	}
}

func TestNamesLikeTheLogsOwnAreRefused(t *testing.T) {
	s := newServer(t)
	c := s.admin("a", "acme")
	ctx := event.WithTenant(t.Context(), "acme")
	for _, name := range []string{
		"E11y.audit.hold.released", "e11y.AUDIT.frozen", "elly.audit.hold.placed", "eI1y.audlt.x", "e11y_audit.x",
		"e11y.audit_.hold.released", "_e11y.audit.x", "е11y.audit.x",
	} {
		t.Run(name, func(t *testing.T) {
			body := fmt.Sprintf(`{"action":%q,"actor":{"id":"u"},"time":"2020-01-01T00:00:00Z"}`, name)
			c.in(t).post("k", body).want(400, "action")
			c.in(t).with("Content-Type", "application/x-ndjson").do("POST /audit/records:backfill", body).want(200, `"refused":1`)

			line := fmt.Sprintf(`{"name":%q,"id":"x","time":"2020-01-01T00:00:00Z"}`, name)
			check.Equal(t, "lines that Import refused", must(s.log.Import(ctx, strings.NewReader(line))).Refused, 1)
			e, err := event.Parse([]byte(line))
			if err == nil {
				_, err = s.log.Append(ctx, e)
			}
			check.ErrorContains(t, "Append", err, "name")
		})
	}
	for _, name := range []string{"e11y.auditor.added", "audit.viewed", "my.e11y.audit.x"} {
		c.post(name, fmt.Sprintf(`{"action":%q,"actor":{"id":"u"}}`, name)).want(201)
	}
}

func TestRetentionUnderDualControl(t *testing.T) {
	s := newServer(t)
	profile := compliance.Profile{}.Harden(compliance.WithDualRetention())
	must(compliance.Adopt(event.WithTenant(t.Context(), "acme"), s.log, profile, "a test"))
	ann := s.admin("ann", "acme")
	bob := s.admin("bob", "acme")
	approved := func(request, body, shown string) caller {
		t.Helper()
		id := ann.do(request, body).want(403, "approval-required").member("approval_id")
		bob.do("PUT /audit/admin/approvals/"+id+"/approve", "").want(200, shown)
		return ann.with("X-Approval-Id", id)
	}
	const set, run, forReal = "PUT /audit/admin/retention", "POST /audit/admin/retention/runs", `{"dry_run":false}`
	policy := func(keep string) string {
		return fmt.Sprintf(`{"enabled":true,"rules":[{"name":"login.*","keep":%q}],"reason":"r"}`, keep)
	}

	ann.do("GET /audit/admin/retention", "").want(200)
	ann.do(run, `{"dry_run":true}`).want(200)
	earlyRun := approved(run, forReal, `"policy_version":"0"`)

	c := approved(set, policy("90d"), "90d")
	c.do(set, policy("1d")).want(403, "another request")
	c.do(set, policy("90d")).want(200)
	c.do(set, policy("90d")).want(403, "has been used")

	earlyRun.do(run, forReal).want(403, "another request")
	approved(run, forReal, `"policy_version":"1"`).do(run, forReal).want(200)
}

func TestPagesCountEachRemovedRecordOnce(t *testing.T) {
	s := newServer(t)
	c := s.admin("a", "acme")
	for i, subject := range []string{"gone", "kept", "gone", "kept", "gone"} {
		c.post(fmt.Sprint(i), record(fmt.Sprintf(`"subjects":[%q]`, subject))).want(201)
	}
	ctx := event.WithTenant(t.Context(), "acme")
	must(must(retention.New(s.log)).Erase(ctx, retention.Request{Subject: "gone", Reason: "asked"}))
	for _, order := range []string{"oldest", "newest"} {
		page := "GET /audit/timeline?name=order.*&limit=1&count_removed=true&order=" + order
		cursor := c.do(page, "").want(200, `"erased":2`).member("next_cursor")
		c.do(page+"&cursor="+cursor, "").want(200, `"erased":1`).without("next_cursor")
	}
	c.do("GET /audit/timeline?count_removed=true&outcome=deny", "").want(200, `"erased":0,"undecided":3`)
	c.do("GET /audit/timeline", "").want(200).without("not_shown")
}

func TestACheckpointMustBeAString(t *testing.T) {
	newServer(t).admin("a", "acme").do("POST /audit/proofs/consistency", `{"older":1,"newer":2}`).want(400, "must be a string")
}
