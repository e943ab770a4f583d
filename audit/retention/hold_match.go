package retention

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/pattern"
	"github.com/e11y-go/e11y/internal/event/person"
)

// A hold is a Hold made ready to match entries.
type hold struct {
	Hold
	placed placedRecord
	name   pattern.Pattern

	// These are set while it is in force.
	ids    []heldID // a record must name them all
	people []string // its subject and its actor, as far as it has them
}

// A heldID is the subject, the actor or the resource of a hold.
type heldID struct {
	ledger.Spellings
	use     record.Use
	anyCase bool // it has more spellings than can be listed
}

func (s *tenantState) addHold(r *ledger.Record) error {
	own, err := holdPlaced.Read(r)
	if err != nil {
		return err
	}
	h, err := newHold(own.Payload)
	if err != nil {
		return err
	}
	h.ID = r.Header.ID
	h.Placed = stampOf(r, own.Actor, own.Payload.Reason)
	s.holds = append(s.holds, h)
	return nil
}

// newHold returns the hold that a record's payload describes, without its ids.
func newHold(p placedRecord) (h *hold, err error) {
	scope := Scope{Name: p.Name, Since: p.Since, Until: p.Until, Resource: audit.Resource{Type: p.ResourceType}}
	h = &hold{Hold: Hold{Case: p.Case, Scope: scope, Records: p.Records, MaybeRecords: p.MaybeRecords}, placed: p}
	h.name, err = pattern.Parse(cmp.Or(p.Name, "*"))
	return h, err
}

func (s *tenantState) releaseHold(r *ledger.Record) error {
	own, err := holdReleased.Read(r)
	if err != nil {
		return err
	}
	for _, h := range s.holds {
		if h.ID == own.Payload.Hold {
			h.Released = stampOf(r, own.Actor, own.Payload.Reason)
		}
	}
	return nil
}

// readIDs prepares the hold's ids for matching. Its own record has one spelling of each,
// and its record of names gives the others. After an error it matches by that one.
func (h *hold) readIDs(v *ledger.View) error {
	var names namesRecord
	var err error
	if h.placed.Names != 0 {
		var found bool
		names, found, err = h.readNames(v)
		if err == nil && !found { // the hold itself keeps them
			err = fmt.Errorf("%w: record %d has lost its content; restore it, or place the hold anew and release this one",
				ledger.ErrTampered, h.placed.Names)
		}
	}
	h.setIDs(v, names)
	return err
}

func (h *hold) setIDs(v *ledger.View, names namesRecord) {
	add := func(use record.Use, placed tag, name string, spellingsOf func(string) ledger.Spellings) {
		switch {
		case name != "":
			h.ids = append(h.ids, heldID{Spellings: spellingsOf(name), use: use, anyCase: person.IgnoresCase(name)})
		case placed != tag{}:
			h.ids = append(h.ids, heldID{Spellings: ledger.Spellings{Terms: []record.Term{record.Term(placed)}}, use: use})
		}
	}
	add(record.SubjectTerm, h.placed.Subject, names.Subject, v.SubjectSpellings)
	add(record.ActorTerm, h.placed.Actor, names.Actor, v.ActorSpellings)
	add(record.ResourceTerm, h.placed.Resource, names.ResourceID, func(id string) ledger.Spellings {
		return v.ResourceSpellings(ledger.Resource{Type: h.placed.ResourceType, ID: id})
	})
	h.people = slices.DeleteFunc([]string{names.Subject, names.Actor}, func(name string) bool { return name == "" })
}

// readNames returns the hold's record of names, if the store still has it.
func (h *hold) readNames(v *ledger.View) (names namesRecord, found bool, err error) {
	stored, err := v.Records(h.placed.Names)
	if err != nil || !stored[0].Readable() {
		return names, false, err
	}
	own, err := holdNames.Read(stored[0])
	return own.Payload, true, err
}

// match says whether a record is in the hold's scope, or is its own record of names. It
// may be, if an earlier release has hidden an id that could be the hold's in another spelling.
func (h *hold) match(c candidate) person.Match {
	if c.seq == h.placed.Names {
		return person.Yes
	}
	if !h.coversNameAndTime(c.entry) {
		return person.No
	}
	match := person.Yes
	for _, id := range h.ids {
		switch {
		case c.filing.Match(id.Spellings) != person.No:
		case id.anyCase && c.mayHide(id.use):
			match = person.Maybe
		default:
			return person.No
		}
	}
	return match
}

func (h *hold) coversNameAndTime(e *record.Entry) bool {
	s := &h.Scope
	tooEarly := !s.Since.IsZero() && e.Time.Before(s.Since)
	tooLate := !s.Until.IsZero() && !e.Time.Before(s.Until)
	return h.name.Match(e.Name) && !tooEarly && !tooLate
}

// isOn reports whether the hold has a person as its subject or its actor.
func (h *hold) isOn(v *ledger.View, terms *subjectTerms) bool {
	if slices.Contains(terms.Subject, h.placed.Subject) || slices.Contains(terms.Actor, h.placed.Actor) {
		return true
	}
	for _, name := range h.people {
		if slices.ContainsFunc(person.Spellings(name), func(spelling string) bool { return terms.is(v, spelling) }) {
			return true
		}
	}
	return false
}

// withNames returns the hold with the names in its scope, as far as they are still there.
func (h *hold) withNames(v *ledger.View) (Hold, error) {
	const gone = "[removed]"
	out := h.Hold
	p := &h.placed
	if p.Names == 0 {
		return out, nil
	}
	names, found, err := h.readNames(v)
	if found || err != nil {
		out.Scope.Actor = names.Actor
		out.Scope.Subject = names.Subject
		out.Scope.Resource.ID = names.ResourceID
		return out, err
	}
	if p.Actor != (tag{}) {
		out.Scope.Actor = gone
	}
	if p.Subject != (tag{}) {
		out.Scope.Subject = gone
	}
	typeOnly := tag(v.Term(record.TypeTerm, p.ResourceType, ""))
	if p.Resource != (tag{}) && p.Resource != typeOnly {
		out.Scope.Resource.ID = gone
	}
	return out, nil
}
