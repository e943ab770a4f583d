package retention

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
)

// A State is how far an erasure is.
type State string

// The states.
const (
	Pending   State = "pending" // in its grace period, or interrupted
	Done      State = "done"
	Cancelled State = "cancelled"
)

// An Erasure is one request to erase a subject, and what came of it. It does not name them.
type Erasure struct {
	ID         string    `json:"id"`
	Tenant     string    `json:"tenant"`
	SubjectTag string    `json:"subject_tag"` // see [Manager.SubjectTag]
	State      State     `json:"state"`
	Requested  Stamp     `json:"requested"`
	Due        time.Time `json:"due"` // the end of its grace period
	Ended      Stamp     `json:"ended,omitzero"`
	DryRun     bool      `json:"dry_run,omitempty"` // it was not asked for, and has no ID

	Erased       int      `json:"erased"` // records of events
	Notes        int      `json:"notes"`  // the log's own records about the subject, such as of an export
	VaultEntries int      `json:"vault_entries"`
	DeadLetters  int      `json:"dead_letters"`
	ListedIn     []uint64 `json:"listed_in,omitempty"` // the records whose signed headers list the erased ones

	Kept       []Kept   `json:"kept,omitempty"`
	NotReached []string `json:"not_reached,omitempty"` // where the subject's data may still be, in sentences

	// Proof is the above as signed text for the subject, once the erasure is Done. It says
	// how many records were kept, and nothing of holds. See [VerifyErasure].
	Proof string `json:"proof,omitempty"`
}

// Kept is what an erasure had to keep for one reason.
type Kept struct {
	Why   string    `json:"why"`
	Hold  string    `json:"hold,omitempty" pii:"none"` // the id of a hold, or else
	Until time.Time `json:"until,omitzero"`            // when the last of the records may go

	Records int      `json:"records"`                     // zero for vault entries and dead letters
	Events  []string `json:"events,omitempty" pii:"none"` // the ids of the first 100
}

// The records of an erasure are permanent, and found by the subject's tag.
type (
	// A requestedRecord is the payload of the record that starts an erasure.
	requestedRecord struct {
		SubjectTag string       `json:"subject_tag" e11y:"resource=erasure" pii:"none"`
		Subject    tag          `json:"subject_term" pii:"mask"`
		Actor      tag          `json:"actor_term" pii:"mask"`
		Terms      subjectTerms `json:"terms,omitzero" pii:"mask"` // earlier releases know only the two above
		AsActor    bool         `json:"as_actor,omitempty"`
		Due        time.Time    `json:"due"`
		Reason     string       `json:"reason" e11y:"reason"`
	}

	// A stepRecord is the payload of each later record of an erasure.
	stepRecord struct {
		Erasure      string       `json:"erasure" pii:"none"`
		SubjectTag   string       `json:"subject_tag" e11y:"resource=erasure" pii:"none"`
		Terms        subjectTerms `json:"terms,omitzero" pii:"mask"` // more of them, from the records that were erased
		Records      int          `json:"records,omitempty"`
		Notes        int          `json:"notes,omitempty"`
		VaultEntries int          `json:"vault_entries,omitempty"`
		DeadLetters  int          `json:"dead_letters,omitempty"`
		Kept         []Kept       `json:"kept,omitempty"`
		NotReached   []string     `json:"not_reached,omitempty"`
		Reason       string       `json:"reason" e11y:"reason"`
	}
)

var (
	erasureRequested = ledger.DefineOwn[requestedRecord]("erasure.requested", record.Removal)
	erasureErased    = ledger.DefineOwn[stepRecord]("erasure.erased", record.Removal)
	erasureCompleted = ledger.DefineOwn[stepRecord]("erasure.completed", record.Removal) // with the totals
	erasureCancelled = ledger.DefineOwn[stepRecord]("erasure.cancelled", record.Removal)
)

// An erasure is an Erasure with what it takes to carry it out.
type erasure struct {
	Erasure
	request requestedRecord
	terms   subjectTerms // of its request and its steps
}

// newErasure returns the erasure that a request starts.
func newErasure(pending Erasure, request requestedRecord) *erasure {
	e := &erasure{Erasure: pending, request: request}
	e.terms.add(request.Terms)
	e.terms.add(subjectTerms{Subject: []tag{request.Subject}, Actor: []tag{request.Actor}, Letters: []string{request.SubjectTag}})
	return e
}

// readErasures returns the erasures of the subject with that tag, or all of them if the tag is "".
func readErasures(v *ledger.View, subjectTag string) (all []*erasure, err error) {
	q := ledger.Query{Name: ledger.OwnNamePrefix + "erasure.*", Resource: ledger.Resource{Type: "erasure", ID: subjectTag}}
	byID := map[string]*erasure{}
	for r, err := range v.Find(q) {
		if err != nil {
			return nil, err
		}
		if err := ledger.CheckOwnVersions(r); err != nil {
			return nil, err
		}
		if r.Header.Name == erasureRequested.Name() {
			e, err := readRequest(r, v.Tenant())
			if err != nil {
				return nil, err
			}
			all = append(all, e)
			byID[e.ID] = e
			continue
		}
		own, err := erasureErased.Read(r) // every step has the same payload
		if err != nil {
			return nil, err
		}
		if e := byID[own.Payload.Erasure]; e != nil {
			e.addStep(r, &own)
		}
	}
	return all, nil
}

// readRequest returns the pending erasure that a record asks for.
func readRequest(r *ledger.Record, tenant string) (*erasure, error) {
	own, err := erasureRequested.Read(r)
	if err != nil {
		return nil, err
	}
	pending := Erasure{
		ID:         r.Header.ID,
		Tenant:     tenant,
		SubjectTag: own.Payload.SubjectTag,
		State:      Pending,
		Requested:  stampOf(r, own.Actor, own.Payload.Reason),
		Due:        own.Payload.Due,
	}
	return newErasure(pending, own.Payload), nil
}

// addStep takes in the next record of the erasure.
func (e *erasure) addStep(r *ledger.Record, own *ledger.OwnRecord[stepRecord]) {
	step := &own.Payload
	switch r.Header.Name {
	case erasureErased.Name():
		e.terms.add(step.Terms)
		e.Erased += step.Records
		e.Notes += step.Notes
		e.VaultEntries += step.VaultEntries
		if len(r.Header.Listed) > 0 {
			e.ListedIn = append(e.ListedIn, r.Row.Seq)
		}
	case erasureCompleted.Name():
		e.State = Done
		e.Ended = stampOf(r, own.Actor, step.Reason)
		e.DeadLetters = step.DeadLetters
		e.Kept = step.Kept
		e.NotReached = step.NotReached
	case erasureCancelled.Name():
		e.State = Cancelled
		e.Ended = stampOf(r, own.Actor, step.Reason)
	}
}

// readErasure returns the erasure with that id.
func readErasure(v *ledger.View, id string) (*erasure, error) {
	notFound := fmt.Errorf("%w: this tenant has no erasure with that id", ErrNotFound)
	r, err := v.ByID(id)
	if errors.Is(err, ledger.ErrNotFound) {
		return nil, notFound
	}
	if err != nil {
		return nil, err
	}
	if r.Header.Name != erasureRequested.Name() {
		return nil, notFound
	}
	own, err := erasureRequested.Read(r)
	if err != nil {
		return nil, err
	}
	all, err := readErasures(v, own.Payload.SubjectTag)
	if err != nil {
		return nil, err
	}
	for _, e := range all {
		if e.ID == id {
			return e, nil
		}
	}
	return nil, notFound
}

func (e *erasure) newStep() stepRecord {
	return stepRecord{Erasure: e.ID, SubjectTag: e.SubjectTag, Reason: e.Requested.Reason}
}

// Erasures returns every erasure that was asked for, oldest first.
func (m *Manager) Erasures(ctx context.Context) (list []Erasure, err error) {
	err = m.view(ctx, func(v *ledger.View) error {
		all, err := readErasures(v, "")
		if err != nil {
			return err
		}
		list = make([]Erasure, len(all))
		for i, e := range all {
			list[i], err = m.withProof(e)
			if err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, prefixError(err)
	}
	return list, nil
}

// dueErasures returns the pending erasures whose grace period has ended.
func (m *Manager) dueErasures(ctx context.Context) (due []*erasure, err error) {
	err = m.view(ctx, func(v *ledger.View) error {
		all, err := readErasures(v, "")
		for _, e := range all {
			if e.State == Pending && !e.Due.After(m.now()) {
				due = append(due, e)
			}
		}
		return err
	})
	return due, err
}

// CancelErasure withdraws an erasure that is still in its grace period.
// The subject is cut out of the reason, as from that of the request.
func (m *Manager) CancelErasure(ctx context.Context, id, reason string) error {
	if err := checkText("a reason", reason); err != nil {
		return prefixError(err)
	}
	err := m.update(ctx, func(tx *ledger.Tx) error {
		e, err := readErasure(&tx.View, id)
		switch {
		case err != nil:
			return err
		case e.State != Pending:
			return fmt.Errorf("%w: that erasure is %s", ErrNotFound, e.State)
		case len(e.ListedIn)+e.VaultEntries > 0:
			return fmt.Errorf("%w: that erasure has begun, and can only be finished", ErrNotFound)
		}
		step := e.newStep()
		step.Reason = redactWords(reason, maxMention, e.terms.wordTest(&tx.View))
		_, err = erasureCancelled.Add(e.anonymize(ctx, &tx.View), tx, step)
		return err
	})
	return prefixError(err)
}

// anonymize returns a context that keeps a subject who erases themselves out of the permanent records.
func (e *erasure) anonymize(ctx context.Context, v *ledger.View) context.Context {
	actor, changed := e.withoutSubject(v, event.ActorFrom(ctx))
	if !changed {
		return ctx
	}
	return event.WithClient(event.WithActor(ctx, actor), event.Client{})
}

// withoutSubject returns an actor in which neither it nor an impersonator is the subject.
func (e *erasure) withoutSubject(v *ledger.View, actor event.Actor) (_ event.Actor, changed bool) {
	const maxImpersonators = 16 // they may form a loop
	current := &actor
	for range maxImpersonators {
		if e.terms.is(v, current.ID) || e.terms.is(v, current.Email) {
			*current = event.Actor{Type: "subject", Impersonator: current.Impersonator}
			changed = true
		}
		if current.Impersonator == nil {
			break
		}
		next := *current.Impersonator // a copy, since the context's is shared
		current.Impersonator = &next
		current = &next
	}
	return actor, changed
}
