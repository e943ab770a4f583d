package retention_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/internal/audit/archivertest"
	"github.com/e11y-go/e11y/internal/testutil/check"
)

// eraseAsPreviewed erases, and checks that a dry run had said the same.
func (p *people) eraseAsPreviewed(m *retention.Manager, r retention.Request) retention.Erasure {
	p.t.Helper()
	describe := func(e retention.Erasure) string {
		return fmt.Sprintf("%d records, %d notes, %d vault entries, %d letters; kept %v; not reached %q",
			e.Erased, e.Notes, e.VaultEntries, e.DeadLetters, e.Kept, e.NotReached)
	}
	size := must(p.log.Checkpoint(p.ctx)).Size()
	dry := must(m.Erase(p.ctx, r, retention.WithDryRun()))
	check.Equal(p.t, "the log's size after a dry run", must(p.log.Checkpoint(p.ctx)).Size(), size)
	done := must(m.Erase(p.ctx, r))
	check.Equal(p.t, "the dry run of "+r.Subject, describe(dry), describe(done))
	return done
}

func TestADryErasureSaysWhatTheRealOneDoes(t *testing.T) {
	inBothReleases(t, func(t *testing.T, from string) {
		for _, place := range []string{"in the store", "archived"} {
			t.Run(place, func(t *testing.T) {
				p := openPeople(t, from, "ids")
				m := p.manager()
				if place == "archived" {
					m = p.archived()
				}
				must(m.PlaceHold(p.ctx, "C", retention.Scope{Subject: bobUUID}, "why"))
				for _, subject := range []string{"122", "0", "70", adaUUID, ada} {
					p.eraseAsPreviewed(m, retention.Request{Subject: subject, Reason: "asked", AsActor: subject == ada})
				}
			})
		}
	})
}

func TestADryRunFailsIfItNeedsAnArchiveThatItLacks(t *testing.T) {
	p := openPeople(t, legacyPeople, "ids")
	m := p.archived()
	must(m.PlaceHold(p.ctx, "C", retention.Scope{Subject: "other"}, "why"))
	rules := []retention.Rule{{Name: "seen", Keep: retention.Day}}
	must(m.SetPolicy(p.ctx, retention.Policy{Enabled: true, Rules: rules}, "schedule"))

	_, runErr := p.manager().Run(p.ctx, retention.WithDryRun())
	_, eraseErr := p.manager().Erase(p.ctx, retention.Request{Subject: ada, Reason: "asked"}, retention.WithDryRun())
	for name, err := range map[string]error{"Run": runErr, "Erase": eraseErr} {
		if !errors.Is(err, retention.ErrNoArchive) {
			t.Errorf("%s = %v, want ErrNoArchive", name, err)
		}
	}
}

func TestADryRunErasesFirstToo(t *testing.T) {
	p := openPeople(t, legacyPeople, "ids")
	must(must(retention.New(p.log)).Erase(p.ctx, retention.Request{Subject: ada, Reason: "asked", Grace: retention.Day}))
	m := p.manager()
	rules := []retention.Rule{{Name: "seen", Keep: retention.Day, Mode: retention.Tombstone}}
	must(m.SetPolicy(p.ctx, retention.Policy{Enabled: true, Rules: rules}, "schedule"))
	dry := must(m.Run(p.ctx, retention.WithDryRun()))
	wantLen(t, "the dry run's Erasures", dry.Erasures, 1)
	check.Equal(t, "its Erased", dry.Erasures[0].Erased, 2)
	check.Equal(t, "the dry run's counts", countsOf(dry), countsOf(must(m.Run(p.ctx))))
}

func TestPreviewPolicyCountsArchivedRecords(t *testing.T) {
	p := openPeople(t, legacyPeople, "ids")
	m := p.archived()
	must(m.PlaceHold(p.ctx, "C", retention.Scope{Subject: ada}, "why"))
	rule := retention.Rule{Name: "seen", Keep: retention.Day, Mode: retention.Archive, Total: retention.Years(1)}
	policy := retention.Policy{Enabled: true, Rules: []retention.Rule{rule, {Name: "*", Keep: retention.Years(200)}}}
	results := must(m.PreviewPolicy(p.ctx, policy))
	wantLen(t, "the results", results, 2)
	check.Equal(t, "the rule's result", results[0], retention.RuleResult{Rule: rule, Purged: 17, Held: 2})

	must(m.SetPolicy(p.ctx, policy, "schedule"))
	check.Equal(t, "the run's counts", countsOf(must(m.Run(p.ctx))), counts{purged: 17, held: 2})
}

func TestAHoldKeepsRecordsThatMayHideItsID(t *testing.T) {
	for _, place := range []string{"in the store", "archived"} {
		t.Run(place, func(t *testing.T) {
			p := openPeople(t, legacyPeople, "policy")
			m := p.manager()
			if place == "archived" {
				m = p.archived()
			}
			h := must(m.PlaceHold(p.ctx, "C", retention.Scope{Subject: ada}, "why"))
			check.Equal(t, "the hold's Records", h.Records, 3)
			check.Equal(t, "its MaybeRecords", h.MaybeRecords, 1)
			result := p.run(m, retention.Purge)
			check.Equal(t, "the run's Held", result.Held, 4)
			check.Equal(t, "its MaybeHeld", result.MaybeHeld, 1)
			check.DeepEqual(t, "held", p.events(false), []string{"hashed", "sealed", "masked", "masked odd"})
			archivertest.Verify(t, p.log)
		})
	}
}

func TestAHiddenIDThatAnErasureKnowsIsNotHeld(t *testing.T) {
	p := openPeople(t, legacyPeople, "policy")
	must(p.manager().PlaceHold(p.ctx, "C", retention.Scope{Subject: "eve@example.com"}, "why"))
	p.eraseAsPreviewed(p.manager(), retention.Request{Subject: ada, Reason: "asked"})
	check.DeepEqual(t, "erased", p.events(true), []string{"hashed", "sealed", "masked"})
}

func TestAHoldCountsArchivedLegacyRecords(t *testing.T) {
	p := openPeople(t, legacyPeople, "ids")
	h := must(p.archived().PlaceHold(p.ctx, "C", retention.Scope{Subject: ada}, "why"))
	check.Equal(t, "Records", h.Records, 2)
	check.Equal(t, "MaybeRecords", h.MaybeRecords, 0)

	h, _ = p.manager().PlaceHold(p.ctx, "C", retention.Scope{Subject: ada}, "why") // it cannot fetch the keys
	check.Equal(t, "Records without the archive", h.Records, 1)
	check.Equal(t, "MaybeRecords without the archive", h.MaybeRecords, 18)
}
