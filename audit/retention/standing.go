package retention

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/e11y-go/e11y/internal/audit/archiver"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/ruleset"
	"github.com/e11y-go/e11y/internal/event/pattern"
	"github.com/e11y-go/e11y/internal/event/person"
)

// A tenantState is all that decides what happens to a tenant's records, read from
// its standing records. Whatever deletes reads it again inside its transaction.
type tenantState struct {
	now          time.Time
	versions     []Policy
	policy       Policy // in force
	rules        pattern.Table[Rule]
	minimumNames []pattern.Pattern // one for each of policy.Minimums
	holds        []*hold           // released ones too
	inForce      []*hold
	archives     []archiver.Registration // where this store archives the log
	foreign      []string                // the archives of the store that this one is a copy of
	cannotMove   bool                    // records would be moved to one of those
	everArchived bool                    // also if those archives have been forgotten since
	holdsErr     error                   // why a hold in force is not known in full
}

// loadState reads the state of the context's tenant, in a view of its own.
func (m *Manager) loadState(ctx context.Context) (state *tenantState, err error) {
	err = m.view(ctx, func(v *ledger.View) error {
		state, err = m.readState(v)
		return err
	})
	return state, err
}

func (m *Manager) readState(v *ledger.View) (*tenantState, error) {
	standing, err := v.Standing()
	if err != nil {
		return nil, err
	}
	if err := ledger.CheckOwnVersions(standing...); err != nil {
		return nil, err
	}
	state := &tenantState{now: m.now()}
	registered, err := archiver.Registrations(v, standing)
	if err != nil {
		return nil, err
	}
	m.sortArchives(state, registered)
	for _, r := range standing {
		if err := state.apply(r); err != nil {
			return nil, err
		}
	}
	state.inForce = slices.DeleteFunc(slices.Clone(state.holds), func(h *hold) bool { return !h.InForce() })
	for _, h := range state.inForce {
		// This stops removals, and must not keep holds from being placed or released.
		if err := h.readIDs(v); err != nil {
			state.holdsErr = fmt.Errorf("the names of hold %s: %w", h.ID, err)
		}
	}

	minimums, err := m.minimumsWith(standing)
	if err != nil {
		return nil, err
	}
	state.policy = m.policyInForce(state.versions, minimums)
	state.policy.Minimums = joinMinimums(state.policy.Minimums, minimums)
	return state, state.compile()
}

// withPolicy returns the state that setting p would give.
func (s *tenantState) withPolicy(p Policy) (*tenantState, error) {
	p, err := p.withDefaults(s.policy.Minimums)
	if err != nil {
		return nil, err
	}
	next := *s
	next.policy = p
	next.rules = pattern.Table[Rule]{}
	next.minimumNames = nil
	return &next, next.compile()
}

// policyInForce returns the newest version, or else the manager's initial policy, or else the default.
func (m *Manager) policyInForce(versions []Policy, minimums []Minimum) Policy {
	if len(versions) > 0 {
		return versions[len(versions)-1]
	}
	if m.initialPolicy == nil {
		p, _ := Policy{}.withDefaults(minimums) // New has checked them
		return p
	}
	p := *m.initialPolicy
	p.Rules = slices.Clone(p.Rules)
	p.Version = 0
	p.Set = Stamp{}
	return p
}

// apply takes in the next standing record.
func (s *tenantState) apply(r *ledger.Record) error {
	switch r.Header.Name {
	case policySet.Name():
		return s.addVersion(r)
	case holdPlaced.Name():
		return s.addHold(r)
	case holdReleased.Name():
		return s.releaseHold(r)
	}
	s.everArchived = s.everArchived || strings.HasPrefix(r.Header.Name, ledger.OwnNamePrefix+"archive.")
	return nil
}

func (s *tenantState) addVersion(r *ledger.Record) error {
	own, err := policySet.Read(r)
	if err != nil {
		return err
	}
	p := &own.Payload
	s.versions = append(s.versions, Policy{
		Enabled:  p.Enabled,
		Rules:    p.Rules,
		Minimums: p.Minimums,
		Version:  p.Version,
		Set:      stampOf(r, own.Actor, p.Reason),
	})
	return nil
}

// compile checks the policy in force, and prepares its patterns for matching.
func (s *tenantState) compile() error {
	for _, r := range s.policy.Rules {
		// A mode of a later release must not be taken for one that destroys.
		if err := r.check(nil); err != nil {
			return fmt.Errorf("version %d of the policy may be from a newer release: %s", s.policy.Version, err.Error())
		}
		if err := s.rules.Add(r.Name, r); err != nil {
			return err
		}
	}
	for _, minimum := range s.policy.Minimums {
		names, err := pattern.Parse(minimum.Name)
		if err != nil {
			return err
		}
		s.minimumNames = append(s.minimumNames, names)
	}
	return nil
}

// equalsNewestVersion reports whether p says the same as the newest version.
func (s *tenantState) equalsNewestVersion(p Policy) bool {
	if len(s.versions) == 0 {
		return false
	}
	newest := &s.versions[len(s.versions)-1]
	return p.Enabled == newest.Enabled && slices.Equal(p.Rules, newest.Rules) && slices.Equal(p.Minimums, newest.Minimums)
}

// checkCanDestroy refuses to destroy records whose keys would live on elsewhere, or that may be held.
func (m *Manager) checkCanDestroy(state *tenantState) error {
	if state.holdsErr != nil {
		return state.holdsErr
	}
	if len(state.archives) > 0 && len(m.archives) == 0 {
		return fmt.Errorf("%w, and the log is archived at %s", ErrNoArchive, state.archives[len(state.archives)-1].Location)
	}
	return nil
}

// A candidate is a record whose fate is being decided.
type candidate struct {
	seq    uint64
	entry  *record.Entry
	filing *ledger.Filing
	known  *subjectTerms // whom it is being erased for, or nil
}

// mayHide reports whether the record hides an id of that use that is not known.
func (c candidate) mayHide(use record.Use) bool {
	var known ledger.Spellings
	switch {
	case c.known == nil:
	case use == record.SubjectTerm:
		known = c.known.asSubject()
	case use == record.ActorTerm:
		known = c.known.asActor()
	}
	return c.filing.MayHide(use, known)
}

// holdOn returns a hold in force that covers a record, or else one that may, or nil.
func (s *tenantState) holdOn(c candidate) (found *hold) {
	for _, h := range s.inForce {
		switch h.match(c) {
		case person.Yes:
			return h
		case person.Maybe:
			found = cmp.Or(found, h)
		}
	}
	return found
}

// mayBeHeld reports whether only a legacy record's content, which is not at hand, can rule out a hold.
func (s *tenantState) mayBeHeld(c candidate) bool {
	return c.filing.Unread && s.holdsByID(c.entry)
}

// holdsByID reports whether some hold covers a record if that names the right ids.
func (s *tenantState) holdsByID(e *record.Entry) bool {
	return slices.ContainsFunc(s.inForce, func(h *hold) bool { return h.placed.Names != 0 && h.coversNameAndTime(e) })
}

// The log's own records of who read what, and who approved it, have a minimum that nothing lifts.
// Without it an administrator could purge her own reads, or use an approval twice.
const (
	accessPrefix        = ledger.OwnNamePrefix + "access."
	approvalPrefix      = accessPrefix + "approval."
	approvalRequestName = approvalPrefix + "requested"
)

var accessMinimum = Minimum{Name: accessPrefix + "*", Keep: Years(1), Reason: "the log's own records of access"}

// A retentionLimit is how long a record may not be destroyed.
type retentionLimit struct {
	active  bool // that time has not passed
	until   time.Time
	minimum *Minimum // the one that sets it, or nil if the record's event does
}

// retentionOf returns the longest of the event's own retention and the minimums that cover it.
func (s *tenantState) retentionOf(e *record.Entry) retentionLimit {
	return s.maxRetention(e, strings.HasPrefix(e.Name, accessPrefix))
}

// maxRetention is retentionOf, with or without the minimum for records of access.
func (s *tenantState) maxRetention(e *record.Entry, asAccessRecord bool) (limit retentionLimit) {
	keep := e.Retention
	if asAccessRecord && time.Duration(accessMinimum.Keep) > keep {
		keep = time.Duration(accessMinimum.Keep)
		limit.minimum = &accessMinimum
	}
	for i := range s.policy.Minimums {
		minimum := &s.policy.Minimums[i]
		if time.Duration(minimum.Keep) > keep && s.minimumNames[i].Match(e.Name) {
			keep = time.Duration(minimum.Keep)
			limit.minimum = minimum
		}
	}
	limit.until = e.Time.Add(keep)
	limit.active = keep > 0 && s.now.Before(limit.until)
	return limit
}

// An action is what a run does with a record.
type action int

// The actions from actionPurge on remove something.
const (
	actionKeep          action = iota // it is not due
	actionKeepHeld                    // it is due, and under a hold
	actionKeepMaybeHeld               // it is due, and an id that it hides or that could not be read may be held
	actionKeepRetained                // it is due, and under its event's retention or a minimum
	actionPurge
	actionTombstone
	actionArchive
	actionArchiveKeepKey // the store keeps a second copy of its key
	numActions
)

// actionFor decides what to do with a record that is not permanent.
func (s *tenantState) actionFor(c candidate) action {
	e := c.entry
	rule, found := s.rules.Lookup(e.Name)
	if !found || e.Removed == record.Purge || !s.hasReached(e, rule.Keep) {
		return actionKeep
	}
	retained := s.retentionOf(e).active
	whole := e.Removed == 0
	expired := s.hasReached(e, rule.lifetime())
	h := s.holdOn(c)
	switch {
	case rule.Mode == Tombstone && e.Removed.Has(record.Erase): // it is a tombstone already
		return actionKeep
	case !expired && !whole: // it has left the store already
		return actionKeep
	case h != nil && h.match(c) == person.Yes:
		return actionKeepHeld
	case h != nil, s.mayBeHeld(c):
		return actionKeepMaybeHeld
	case strings.HasPrefix(e.Name, approvalPrefix) && !s.hasReached(e, Day): // it is still looked up in the store
		return actionKeepRetained
	case rule.Mode == Archive && whole && s.cannotMove && (retained || !expired):
		return actionKeep
	case rule.Mode == Archive && whole && retained:
		return actionArchiveKeepKey
	case retained:
		return actionKeepRetained
	case !expired:
		return actionArchive
	case rule.Mode == Tombstone:
		return actionTombstone
	}
	return actionPurge
}

// hasReached reports whether a record's event is at least that old. An age of zero is never reached.
func (s *tenantState) hasReached(e *record.Entry, age Period) bool {
	return age > 0 && !s.now.Before(e.Time.Add(time.Duration(age)))
}

// latestDueTime returns the time of the youngest event that can be due.
func (s *tenantState) latestDueTime() time.Time {
	soonest := slices.MinFunc(s.policy.Rules, func(x, y Rule) int { return cmp.Compare(x.Keep, y.Keep) })
	return s.now.Add(-time.Duration(soonest.Keep))
}

// minimumsWith returns the manager's minimums, and that of the profiles which a
// log has adopted. No policy and no call can lift that one.
func (m *Manager) minimumsWith(standing []*ledger.Record) ([]Minimum, error) {
	rules, err := ruleset.FromStanding(standing)
	if err != nil || rules.Retention == 0 {
		return m.minimums, err
	}
	ofProfiles := Minimum{Name: "*", Keep: Period(rules.Retention), Reason: rules.Name()}
	return joinMinimums(m.minimums, []Minimum{ofProfiles}), nil
}
