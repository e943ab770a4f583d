package report

import (
	"cmp"
	"context"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/event/person"
)

// The GDPR report goes to its subject. So it has none of the log's own records, which would betray a hold,
// no address of anyone else, and no number that tells how large the tenant's log is.

const withheld = "(withheld)"

// fillSubjectReport fills the GDPR report.
func (b *builder) fillSubjectReport(ctx context.Context) error {
	byName := tally{}
	byActor := tally{}
	records := b.newEventTable("Records", "ID", "Time", "Event", "Actor", "Address", "Data", "Resource", "Outcome")
	err := b.eachEvent(ctx, nil, func(r *audit.Record) {
		actor := b.actorForSubject(r)
		byName.count(r.Name, r)
		byActor.count(actor, r)
		others := b.othersIn(r)
		address := others.hide(r.Event.Client().Address)
		data := string(appendMembers(nil, payloadOf(r), nil, others))
		records.addEvent(r, r.ID, timeOf(r), r.Name, actor, address, data, resourcesWithout(r, others), r.Outcome)
	})
	if err != nil {
		return err
	}

	manager, policy, err := b.loadRetention(ctx)
	if err != nil {
		return err
	}
	recorded := b.newTable("What is recorded, and for how long", "Event", "Events", "First", "Last", "Kept")
	for _, g := range byName.groups() {
		recorded.add(g.name, strconv.Itoa(g.events), formatTime(g.first), formatTime(g.last), describeRetention(policy, g))
	}

	// The tables are added also after an error, which may be damage that the report tolerates.
	requests, err := b.erasureTable(ctx, manager)
	b.addTables(recorded, b.summaryTable("Who acted on the data", "Actor", byActor), requests, records)
	return err
}

// erasureTable lists the subject's requests for erasure. It does not say why anything was kept.
func (b *builder) erasureTable(ctx context.Context, manager *retention.Manager) (*tableBuilder, error) {
	t := b.newTable("Requests for erasure", "Asked", "State", "Due", "Records erased")
	mayLookUp := b.grant.Elevated() || b.grant.FindsHiddenIDs
	if !mayLookUp && b.events == 0 {
		return t, nil // a row would confirm a guess at an id that the reader is not shown
	}
	erasures, err := manager.Erasures(ctx)
	tag := manager.SubjectTag(ctx, b.query.Subject)
	for _, e := range erasures {
		if e.SubjectTag != tag {
			continue
		}
		state := string(e.State)
		// With none of the subject's records left, what was kept is the log's own.
		if len(e.Kept) > 0 && b.events+int(b.removed.Archived) > 0 {
			state += ", but some records were kept"
		}
		t.add(formatTime(e.Requested.At), state, formatTime(e.Due), strconv.Itoa(e.Erased))
	}
	return t, err
}

// isSubject reports whether an id or an email address is the one that the query asks about.
func (b *builder) isSubject(id string) bool {
	return person.Canonical(id) == person.Canonical(b.query.Subject)
}

func (b *builder) actorIsSubject(actor *event.Actor) bool {
	return b.isSubject(actor.ID) || b.isSubject(actor.Email)
}

// actorForSubject is [actorOf] with no email address but the subject's own.
func (b *builder) actorForSubject(r *audit.Record) string {
	return describeActor(r, func(actor *event.Actor) string {
		switch {
		case b.actorIsSubject(actor):
			return nameOf(actor)
		case actor.ID != "" && !strings.Contains(actor.ID, "@"):
			return actor.ID
		case nameOf(actor) == "":
			return ""
		}
		return cmp.Or(actor.Type, "someone") + " " + withheld
	})
}

// A hiddenSet is the values of a record that a report must not show, each in its canonical form.
type hiddenSet map[string]bool

func (h hiddenSet) add(value string) {
	if value != "" {
		h[person.Canonical(value)] = true
	}
}

// addAddress adds a client's address, with and without its port.
func (h hiddenSet) addAddress(address string) {
	h.add(address)
	h.add(hostOf(address))
}

func hostOf(address string) string {
	if host, _, err := net.SplitHostPort(address); err == nil {
		return host
	}
	return address
}

// idInText matches what may be an id or an address inside a sentence, without the punctuation after it.
var idInText = regexp.MustCompile(`[\pL\pN][\pL\pN._%+@:-]*[\pL\pN]`)

// hide returns text without the values of the set.
func (h hiddenSet) hide(text string) string {
	if len(h) == 0 {
		return text
	}
	if h[person.Canonical(text)] {
		return withheld
	}
	return idInText.ReplaceAllStringFunc(text, func(word string) string {
		_, afterLabel, _ := strings.Cut(word, ":") // as in mailto:jo@example.com
		if h[person.Canonical(word)] || h[hostOf(word)] || h[person.Canonical(afterLabel)] {
			return withheld
		}
		return word
	})
}

// othersIn returns what a record is known to say of other people: its other subjects, and the addresses of who acted.
func (b *builder) othersIn(r *audit.Record) hiddenSet {
	others := hiddenSet{}
	actor := r.Event.Actor()
	if !b.actorIsSubject(&actor) || actor.Impersonator != nil {
		others.addAddress(r.Event.Client().Address)
	}
	for by := &actor; by != nil; by = by.Impersonator {
		if b.actorIsSubject(by) {
			continue
		}
		others.add(by.Email)
		if strings.Contains(by.ID, "@") {
			others.add(by.ID)
		}
	}
	if len(r.Subjects) > 1 { // a single one is the subject, even if it is redacted
		for _, subject := range slices.DeleteFunc(slices.Clone(r.Subjects), b.isSubject) {
			others.add(subject)
		}
	}
	return others
}

// subjectVerification returns v without what it says of the rest of the log.
func subjectVerification(v Verification) Verification {
	if !v.OK {
		return Verification{Summary: failedSummary, Notes: []string{"Records may be missing from what follows."}}
	}
	note := tailNotProven
	if v.Log.Trusted > 0 {
		note = "A checkpoint kept outside the store vouches for the log. Not proven: that no later record was cut off."
	}
	return Verification{OK: true, Summary: "The log is verified.", Notes: []string{note}}
}
