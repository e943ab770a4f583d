package retention

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/person"
	"github.com/e11y-go/e11y/internal/truncate"
)

// A Request is a data subject's, for a copy of their records or for their erasure.
type Request struct {
	Subject string // as in e11y:"subject" fields; an email address or a UUID in any case
	Reason  string // for the record

	// AsActor adds the records in which Subject is the id or email of the actor,
	// whoever they are about.
	AsActor bool

	// Grace postpones an erasure until the first run after that time.
	// [Manager.ExportSubject] ignores it.
	Grace Period
}

func (r *Request) check() error {
	if r.Grace < 0 {
		return invalidf("a grace period cannot be negative")
	}
	if err := checkText("a subject", r.Subject); err != nil {
		return err
	}
	return checkText("a reason", r.Reason)
}

// prepareErasure returns the pending erasure that r asks for, not yet recorded.
func (m *Manager) prepareErasure(v *ledger.View, r Request) (*erasure, error) {
	subjectTag, err := m.subjectTag(v, r.Subject)
	if err != nil {
		return nil, err
	}
	request := requestedRecord{
		SubjectTag: subjectTag,
		Subject:    tag(v.Term(record.SubjectTerm, r.Subject, "")),
		Actor:      tag(v.Term(record.ActorTerm, r.Subject, "")),
		Terms:      m.termsOf(v, r.Subject),
		AsActor:    r.AsActor,
		Due:        m.now().Add(time.Duration(r.Grace)).UTC(),
		Reason:     redactSubject(r.Reason, r.Subject),
	}
	return newErasure(Erasure{Tenant: v.Tenant(), SubjectTag: subjectTag, State: Pending, Due: request.Due}, request), nil
}

// Erase destroys the bodies, keys and index entries of a subject's records, in
// the store and in the archives, and their vault entries and dead letters. The
// result lists what had to stay; ask again once that reason has ended.
//
// With a grace period it only records the request. If it fails or is killed
// midway, the same call or the next run finishes it.
func (m *Manager) Erase(ctx context.Context, r Request, opts ...RemovalOption) (Erasure, error) {
	if err := m.check(); err != nil {
		return Erasure{}, prefixError(err)
	}
	if err := r.check(); err != nil {
		return Erasure{}, prefixError(err)
	}
	var e *erasure
	err := m.view(ctx, func(v *ledger.View) (err error) {
		e, err = m.prepareErasure(v, r)
		return err
	})
	if err != nil {
		return Erasure{}, prefixError(err)
	}
	if isDryRun(opts) {
		e.DryRun = true
		er, err := m.previewErasure(ctx, e)
		return er.Erasure, prefixError(err)
	}

	err = m.update(ctx, func(tx *ledger.Tx) (err error) {
		if r.Grace == 0 { // a request that cannot be carried out now is not recorded
			if _, err := m.stateForDestroying(&tx.View); err != nil {
				return err
			}
		}
		e, err = recordRequest(ctx, tx, e)
		return err
	})
	if err != nil {
		return Erasure{}, prefixError(err)
	}
	if r.Grace > 0 {
		return e.Erasure, nil
	}
	done, err := m.finishErasure(ctx, e.ID)
	if err != nil {
		return e.Erasure, prefixError(err)
	}
	return done, nil
}

// recordRequest stores the request for e, and returns the erasure as the log has it. If
// the same one is pending already and is due no later, it returns that instead.
func recordRequest(ctx context.Context, tx *ledger.Tx, e *erasure) (*erasure, error) {
	earlier, err := readErasures(&tx.View, e.SubjectTag)
	if err != nil {
		return nil, err
	}
	for _, other := range earlier {
		if other.State == Pending && other.request.AsActor == e.request.AsActor && !other.Due.After(e.Due) {
			return other, addTerms(ctx, tx, other, e.terms)
		}
	}
	receipt, err := erasureRequested.Add(e.anonymize(ctx, &tx.View), tx, e.request)
	if err != nil {
		return nil, err
	}
	return readErasure(&tx.View, receipt.ID)
}

// addTerms records for a pending erasure those of the terms that it lacks.
func addTerms(ctx context.Context, tx *ledger.Tx, e *erasure, terms subjectTerms) error {
	step := e.newStep()
	step.Terms = e.terms.add(terms)
	if len(step.Terms.Subject) == 0 {
		return nil
	}
	_, err := erasureErased.Add(e.anonymize(ctx, &tx.View), tx, step)
	return err
}

// stateForDestroying reads the tenant's state, and fails if nothing may be destroyed now.
func (m *Manager) stateForDestroying(v *ledger.View) (*tenantState, error) {
	state, err := m.readState(v)
	if err != nil {
		return nil, err
	}
	if err := m.checkCanDestroy(state); err != nil {
		return nil, err
	}
	return state, v.CheckFrozen()
}

// A selection is some of a subject's records, sorted into those that go and those that stay.
type selection struct {
	toErase   []uint64
	notes     int // of those, the log's own
	kept      []Kept
	hasUnread bool // some stay because they could not be read from an archive
}

// selectRecords adds each of the records that is the subject's to sel: to be erased, or kept with a reason.
func (s *search) selectRecords(v *ledger.View, state *tenantState, seqs []uint64, sel *selection) error {
	return v.Each(seqs, func(r *ledger.Record) error {
		c := s.archived.candidate(v, r)
		c.known = &s.terms
		switch s.match(c.filing) {
		case person.Yes:
			sel.add(state, r, c, c.filing.Match(s.ids[0]) == person.Yes)
		case person.Maybe:
			sel.keep(Kept{Why: "an earlier release stored numbers that may be one id's bytes, or a list of ids"}, r.Entry.ID)
		}
		return nil
	})
}

// The words of [Kept.Why] by which a proof tells the reasons apart. Stored erasures have them too.
const (
	whyHeld     = "legal hold for case "
	whyRetained = "retained by its event: "
	whyMinimum  = "minimum retention: "
)

// add decides whether one of the person's records is erased or kept. If they are not its subject, they are its actor.
func (s *selection) add(state *tenantState, r *ledger.Record, c candidate, isSubject bool) {
	entry := c.entry
	if r.Header.Kind.Permanent() {
		s.keep(Kept{Why: "the log keeps its records of holds, policies and removals for good"}, entry.ID)
		return
	}
	if h := state.holdOn(c); h != nil {
		if entry.Name == holdNames.Name() {
			return // it is a part of the hold, and not listed
		}
		why := whyHeld + h.Case
		if h.match(c) == person.Maybe {
			why = "an earlier release hid an id, which may be under the " + why
		}
		if isOwnRecord(entry) {
			why = "the log's own notes: " + why
		}
		s.keep(Kept{Why: why, Hold: h.ID}, entry.ID)
		return
	}
	if state.mayBeHeld(c) {
		s.hasUnread = true
		s.keep(Kept{Why: "it could not be read from an archive, to check it against the legal holds"}, entry.ID)
		return
	}
	limit := state.retentionOf(entry)
	if isSubject && entry.Name == approvalRequestName { // it names them in clear, and the other records of the approval stay
		limit = state.maxRetention(entry, false)
	}
	if limit.active {
		// An archived record's reason is in its header, in the archive.
		why := whyRetained + cmp.Or(r.Header.RetentionReason, entry.Name)
		if limit.minimum != nil {
			why = whyMinimum + limit.minimum.Reason
		}
		s.keep(Kept{Why: why, Until: limit.until}, entry.ID)
		return
	}
	s.toErase = append(s.toErase, r.Row.Seq)
	if isOwnRecord(entry) {
		s.notes++
	}
}

// keep counts the event with that id under its reason.
func (s *selection) keep(reason Kept, id string) {
	// The list must fit in a record.
	const (
		maxReasons = 30
		maxEvents  = 100
		maxWhy     = 500 // bytes
	)
	same := func(k Kept) bool { return k.Why == reason.Why && k.Hold == reason.Hold }
	reason.Why = truncate.String(reason.Why, maxWhy)
	if len(s.kept) >= maxReasons && !slices.ContainsFunc(s.kept, same) {
		reason.Why = "further holds and retentions"
		reason.Hold = ""
	}
	i := slices.IndexFunc(s.kept, same)
	if i < 0 {
		i = len(s.kept)
		s.kept = append(s.kept, reason)
	}
	k := &s.kept[i]
	k.Records++
	if len(k.Events) < maxEvents {
		k.Events = append(k.Events, id)
	}
	if reason.Until.After(k.Until) {
		k.Until = reason.Until
	}
}
