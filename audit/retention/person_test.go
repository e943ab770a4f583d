package retention_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/archive"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/audit/sqlite"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/archivertest"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/pipeline/deadletter"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/keys"
	"github.com/e11y-go/e11y/pii"
)

// people is a copy of what writePeople makes, open at one tenant.
type people struct {
	t      *testing.T
	ctx    context.Context
	dir    string
	log    *audit.Log
	vault  pii.Vault
	labels map[uint64]string // of the tenant's events
}

const legacyPeople = "testdata/v1/people"

// inBothReleases runs a test on the first release's store, and on one written now.
func inBothReleases(t *testing.T, test func(t *testing.T, from string)) {
	current := t.TempDir()
	writePeople(t, current)
	t.Run("legacy", func(t *testing.T) { test(t, legacyPeople) })
	t.Run("current", func(t *testing.T) { test(t, current) })
}

func openPeople(t *testing.T, from, tenant string) *people {
	t.Helper()
	p := &people{t: t, ctx: event.WithTenant(t.Context(), tenant), dir: t.TempDir(), labels: map[uint64]string{}}
	check.NoError(t, "CopyFS", os.CopyFS(p.dir, os.DirFS(from)))
	keyFile := filepath.Join(p.dir, "keys.json")
	check.NoError(t, "Chmod", os.Chmod(keyFile, 0o600))
	ring := must(keys.Load(keyFile))
	store := must(sqlite.Open(filepath.Join(p.dir, "audit.db")))
	p.vault = must(audit.NewVault(store, ring))
	p.log = must(audit.Open(p.ctx, store, ring))
	t.Cleanup(func() { check.NoError(t, "Close", p.log.Close(context.Background())) })
	for i, e := range peopleEvents[tenant] {
		p.labels[uint64(i+1)] = e.Label
	}
	return p
}

// manager returns one for which every event is years old.
func (p *people) manager(opts ...retention.Option) *retention.Manager {
	later := retention.WithClock(func() time.Time { return time.Date(2200, 1, 1, 0, 0, 0, 0, time.UTC) })
	return must(retention.New(p.log, append(opts, later, retention.WithDeadLetters(filepath.Join(p.dir, "letters")))...))
}

func (p *people) withArchive() retention.Option {
	return retention.WithArchive(must(archive.New(p.log, archive.Dir(filepath.Join(p.dir, "archive")))))
}

// archived moves the events to an archive, and returns a manager that has it.
func (p *people) archived() *retention.Manager {
	m := p.manager(p.withArchive())
	p.run(m, retention.Archive)
	return m
}

// run applies a rule by which every event is due.
func (p *people) run(m *retention.Manager, mode retention.Mode) retention.Result {
	rules := []retention.Rule{{Name: "seen", Keep: retention.Day, Mode: mode}, {Name: "*", Keep: retention.Years(200)}}
	must(m.SetPolicy(p.ctx, retention.Policy{Enabled: true, Rules: rules}, "schedule"))
	return must(m.Run(p.ctx))
}

func (p *people) find(q audit.Query) (labels []string) {
	q.Name = "seen"
	for _, r := range must(p.log.Page(p.ctx, q, "")).Records {
		labels = append(labels, p.labels[r.Seq])
	}
	return labels
}

// events returns the labels of the events that have been destroyed, or of the others.
func (p *people) events(destroyed bool) (labels []string) {
	for seq := range uint64(len(p.labels)) {
		if archivertest.Row(p.t, p.ctx, p.log, seq+1).Entry.Removed.Has(record.TermsPart) == destroyed {
			labels = append(labels, p.labels[seq+1])
		}
	}
	return labels
}

// A letterEvent is what the tests read of a dead letter's event.
type letterEvent struct {
	Tenant  string
	Actor   struct{ Email string }
	Payload struct{ Label, Phone string }
}

// letters returns the events of the tenant's dead letters, by label.
func (p *people) letters() map[string]letterEvent {
	events := map[string]letterEvent{}
	for l, err := range must(deadletter.Open(filepath.Join(p.dir, "letters"))).Letters() {
		check.NoError(p.t, "Letters", err)
		var e letterEvent
		check.NoError(p.t, "Unmarshal", json.Unmarshal(l.Event, &e))
		if e.Tenant == event.TenantFrom(p.ctx) {
			events[e.Payload.Label] = e
		}
	}
	return events
}

func (p *people) removedLetters() (labels []string) {
	left := p.letters()
	for _, e := range peopleEvents[event.TenantFrom(p.ctx)] {
		if _, found := left[e.Label]; !found {
			labels = append(labels, e.Label)
		}
	}
	return labels
}

func (p *people) reveals(token string) bool {
	_, err := pii.Reveal(p.ctx, p.vault, event.TenantFrom(p.ctx), token)
	return err == nil
}

func (p *people) export(m *retention.Manager, subject string) (labels []string) {
	var out bytes.Buffer
	must(m.ExportSubject(p.ctx, &out, retention.Request{Subject: subject, Reason: "asked"}))
	var doc struct{ Records []letterEvent }
	check.NoError(p.t, "Unmarshal", json.Unmarshal(out.Bytes(), &doc))
	for _, e := range doc.Records {
		labels = append(labels, e.Payload.Label)
	}
	return labels
}

var subjectCases = []struct {
	name, tenant, subject string
	want                  []string
	mayBeHeld             []string // a hold keeps these too, if they are legacy records
}{
	{name: "a UUID", tenant: "ids", subject: adaUUID, want: []string{"array", "pointer", "list", "raw", "upper"}},
	{name: "a UUID in a list", tenant: "ids", subject: strings.ToUpper(bobUUID), want: []string{"list"}},
	{name: "one of its bytes", tenant: "ids", subject: "122", want: []string{"number"}},
	{name: "text in any type", tenant: "ids", subject: "u-1", want: []string{"bytes", "null", "quoted"}},
	{name: "no Valid", tenant: "ids", subject: "true"},
	{name: "no unset number", tenant: "ids", subject: "0"},
	{name: "no string as base64", tenant: "ids", subject: "u-2"},
	{name: "a whole number", tenant: "ids", subject: "42", want: []string{"float"}},
	{name: "one of 16 small ids", tenant: "ids", subject: "5", want: []string{"small ids"}},
	{name: "an email", tenant: "ids", subject: "Ada@Example.com", want: []string{"lower", "odd"}},
	{
		name: "a masked UUID", tenant: "policy", subject: adaUUID, want: []string{"masked array"},
		mayBeHeld: []string{"masked", "masked odd"},
	},
	{name: "hashed bytes", tenant: "policy", subject: "u-1", want: []string{"hashed bytes"}},
}

func TestAllAgreeOnWhoASubjectIs(t *testing.T) {
	inBothReleases(t, func(t *testing.T, from string) {
		for _, tt := range subjectCases {
			request := retention.Request{Subject: tt.subject, Reason: "asked"}
			t.Run(tt.name, func(t *testing.T) {
				t.Parallel()
				p := openPeople(t, from, tt.tenant)
				m := p.manager()
				check.DeepEqual(t, "the query", p.find(audit.Query{Subject: tt.subject}), tt.want)
				check.DeepEqual(t, "the export", p.export(m, tt.subject), tt.want)
				check.Equal(t, "a dry run's Erased", must(m.Erase(p.ctx, request, retention.WithDryRun())).Erased, len(tt.want))
				must(m.Erase(p.ctx, request))
				check.DeepEqual(t, "erased", p.events(true), tt.want)
				archivertest.Verify(t, p.log)

				p = openPeople(t, from, tt.tenant)
				m = p.manager()
				hold := must(m.PlaceHold(p.ctx, "C", retention.Scope{Subject: tt.subject}, "why"))
				check.Equal(t, "the hold's Records", hold.Records, len(tt.want))
				held := tt.want
				if from == legacyPeople {
					held = slices.Concat(tt.mayBeHeld, tt.want)
				}
				check.Equal(t, "the run's Held", p.run(m, retention.Purge).Held, len(held))
				check.DeepEqual(t, "held", p.events(false), held)
			})
		}
	})
}

func TestLegacyRecordsAreFoundInCompleteRuns(t *testing.T) {
	p := openPeople(t, legacyPeople, "ids")
	archivertest.Append(t, p.ctx, p.log, slices.Repeat([]testEvent{{Name: "a"}}, 1024)...)
	for _, tt := range subjectCases {
		if tt.tenant == "ids" {
			check.DeepEqual(t, tt.name, p.find(audit.Query{Subject: tt.subject}), tt.want)
		}
	}
	must(p.manager().Erase(p.ctx, retention.Request{Subject: ada, Reason: "asked"}))
	check.DeepEqual(t, "erased", p.events(true), []string{"lower", "odd"})
	archivertest.Verify(t, p.log)
}

func TestOtherConditionsIgnoreTypeAndCase(t *testing.T) {
	inBothReleases(t, func(t *testing.T, from string) {
		p := openPeople(t, from, "ids")
		order := audit.Resource{Type: "order", ID: strings.ToUpper(adaUUID)}
		check.DeepEqual(t, "by resource", p.find(audit.Query{Resource: order}), []string{"order"})
		check.DeepEqual(t, "by one of its bytes", p.find(audit.Query{Resource: audit.Resource{Type: "order", ID: "122"}}), nil)
		check.DeepEqual(t, "by outcome", p.find(audit.Query{Outcome: "deny"}), []string{"order"})
		check.DeepEqual(t, "by actor", p.find(audit.Query{Actor: ada}), []string{"actor"})
		check.DeepEqual(t, "by an id in another case", p.find(audit.Query{Actor: "U-7"}), nil)
		check.DeepEqual(t, "by a hashed actor", openPeople(t, from, "policy").find(audit.Query{Actor: ada}), []string{"actor"})
	})
}

func TestArchivedRecordsAreFound(t *testing.T) {
	inBothReleases(t, func(t *testing.T, from string) {
		p := openPeople(t, from, "ids")
		m := p.archived()
		check.DeepEqual(t, "the export", p.export(m, ada), []string{"lower", "odd"})
		must(m.Erase(p.ctx, retention.Request{Subject: "122", Reason: "asked"}))
		must(m.Erase(p.ctx, retention.Request{Subject: adaUUID, Reason: "asked"}))
		check.DeepEqual(t, "erased", p.events(true), []string{"array", "pointer", "list", "raw", "upper", "number"})

		must(m.PlaceHold(p.ctx, "C", retention.Scope{Subject: ada}, "why"))
		const odd = 17
		check.Equal(t, "the parts that a held record lacks", archivertest.Row(t, p.ctx, p.log, odd).Entry.Removed, record.Archive)
		check.Equal(t, "the run's Held", p.run(m, retention.Purge).Held, 2)
		check.DeepEqual(t, "held", p.events(false), []string{"lower", "odd"})
	})
}

func TestALegacyRecordThatIsArchivedDuringAnExportIsStillFound(t *testing.T) {
	p := openPeople(t, legacyPeople, "ids")
	// The export asks for the time once to search, and again when it starts to write.
	calls := 0
	clock := retention.WithClock(func() time.Time {
		calls++
		if calls == 2 {
			p.archived()
		}
		return time.Now()
	})
	m := must(retention.New(p.log, clock, p.withArchive()))
	check.DeepEqual(t, "the export", p.export(m, "u-1"), []string{"bytes", "null", "quoted"})
	check.DeepEqual(t, "records in the store", p.find(audit.Query{}), nil)
}

func TestAnExportSaysWhatItCouldNotCheck(t *testing.T) {
	p := openPeople(t, legacyPeople, "ids")
	p.archived()
	var out bytes.Buffer
	must(p.manager().ExportSubject(p.ctx, &out, retention.Request{Subject: "eve@example.com", Reason: "asked"}))
	check.Contains(t, "the document", out.String(), `"not_checked":["Archived records`)
}

func TestHiddenLegacyIDsAreFoundOrListed(t *testing.T) {
	p := openPeople(t, legacyPeople, "policy")
	must(p.manager().Erase(p.ctx, retention.Request{Subject: "122", Reason: "asked"}))
	e := must(p.manager().Erase(p.ctx, retention.Request{Subject: ada, Reason: "asked", AsActor: true}))
	check.DeepEqual(t, "erased", p.events(true), []string{"hashed", "sealed", "masked", "actor"})
	check.Contains(t, "NotReached", fmt.Sprint(e.NotReached), "whose ids were masked", "Dead letters of an earlier release")
}

func TestAnAmbiguousListIsHeldAndNotErased(t *testing.T) {
	for _, subject := range []string{"70", "14151617-1819-4647-8283-848586878889", listUUID} {
		t.Run(subject, func(t *testing.T) {
			p := openPeople(t, legacyPeople, "ids")
			m := p.manager()
			e := must(m.Erase(p.ctx, retention.Request{Subject: subject, Reason: "asked"}))
			check.DeepEqual(t, "erased", p.events(true), nil)
			wantLen(t, "Kept", e.Kept, 1)
			check.Equal(t, "its Records", e.Kept[0].Records, 1)
			must(m.PlaceHold(p.ctx, "C", retention.Scope{Subject: subject}, "why"))
			check.Equal(t, "the run's Held", p.run(m, retention.Purge).Held, 1)
		})
	}
}

func TestErasureReachesLettersAndTheVault(t *testing.T) {
	inBothReleases(t, func(t *testing.T, from string) {
		p := openPeople(t, from, "ids")
		m := p.manager()
		letters := p.letters()
		phone := letters["odd"].Payload.Phone
		email := letters["actor"].Actor.Email
		check.Equal(t, "the tokens are in the vault", p.reveals(phone) && p.reveals(email), true)

		must(m.Erase(p.ctx, retention.Request{Subject: "122", Reason: "asked"}))
		check.DeepEqual(t, "letters removed with 122", p.removedLetters(), []string{"number"})
		must(m.Erase(p.ctx, retention.Request{Subject: adaUUID, Reason: "asked"}))
		want := []string{"array", "pointer", "list", "raw", "upper", "number", "order"}
		check.DeepEqual(t, "letters removed with the UUID", p.removedLetters(), want)

		must(m.Erase(p.ctx, retention.Request{Subject: ada, Reason: "asked", AsActor: true}))
		check.DeepEqual(t, "letters removed with the email", p.removedLetters()[6:], []string{"lower", "odd", "actor", "order"})
		check.Equal(t, "her phone is in the vault", p.reveals(phone), false)
		check.Equal(t, "her email is in the vault", p.reveals(email), false)
	})
}

func TestAnEarlierHoldCoversEverySpelling(t *testing.T) {
	inBothReleases(t, func(t *testing.T, from string) {
		p := openPeople(t, from, "held")
		e := must(p.manager().Erase(p.ctx, retention.Request{Subject: "bob", Reason: "asked"}))
		check.DeepEqual(t, "erased with bob", p.events(true), []string{"bob"})
		check.Equal(t, "the hold of what was kept", e.Kept[0].Hold, must(p.manager().Holds(p.ctx))[0].ID)

		e = must(p.manager().Erase(p.ctx, retention.Request{Subject: ada, Reason: "request 7, case C-1"}))
		check.Equal(t, "Erased with ada", e.Erased, 0)
		check.Equal(t, "DeadLetters with ada", e.DeadLetters, 0)
		check.NotContains(t, "the proof", e.Proof, "hold", "legal", "C-1", e.Kept[0].Hold)
		check.Contains(t, "the proof", e.Proof, `"records":2`)
	})
}

func TestALetterStaysForAHeldPerson(t *testing.T) {
	dir := t.TempDir()
	writePeople(t, dir)
	p := openPeople(t, dir, "held")
	must(p.manager().Erase(p.ctx, retention.Request{Subject: "bob", Reason: "asked"}))
	check.DeepEqual(t, "letters removed", p.removedLetters(), []string{"bob"})
}

func TestAnEarlierErasureIsFoundAndFinished(t *testing.T) {
	inBothReleases(t, func(t *testing.T, from string) {
		p := openPeople(t, from, "pending")
		m := p.manager()
		pending := must(m.Erasures(p.ctx))[0]
		check.Equal(t, "SubjectTag", m.SubjectTag(p.ctx, "adA@example.com"), pending.SubjectTag)
		finished := must(m.Run(p.ctx)).Erasures[0]
		check.Equal(t, "its State after a run", finished.State, retention.Done)
		check.NotContains(t, "its NotReached", fmt.Sprint(finished.NotReached), "in another way")
		check.DeepEqual(t, "erased", p.events(true), []string{"as asked", "other"})

		p = openPeople(t, from, "pending")
		m = p.manager()
		check.NoError(t, "CancelErasure", m.CancelErasure(p.ctx, pending.ID, "adA@example.com withdrew it."))
		check.Equal(t, "the reason", must(m.Erasures(p.ctx))[0].Ended.Reason, "[subject] withdrew it.")
	})
}
