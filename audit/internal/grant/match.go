package grant

import (
	"slices"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/event/person"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/pii/filter"
)

// The index holds the original values, so by itself it would confirm a guess at a hidden one.
// At the redacted level it only proposes records, which must then meet the query as they are shown.

// indexedConditions returns q without what the index cannot find: the payload, and masks and hashes.
func indexedConditions(q audit.Query) audit.Query {
	q.Payload = nil
	for _, value := range []*string{&q.Actor, &q.Subject, &q.Resource.ID, &q.Outcome, &q.Reason} {
		if filter.IsStandIn(*value) {
			*value = ""
		}
	}
	return q
}

// shownConditions returns those conditions of q that the redacted copy must meet.
func (g *Grant) shownConditions(q audit.Query) audit.Query {
	if g.FindsHiddenIDs {
		for _, id := range []*string{&q.Actor, &q.Subject, &q.Resource.ID} {
			if !filter.IsStandIn(*id) {
				*id = "" // the index decides
			}
		}
	}
	return q
}

// needsContent reports whether it takes a record's content to say if it meets q.
func (g *Grant) needsContent(q audit.Query) bool {
	if g.Elevated() {
		return len(q.Payload) > 0
	}
	q = g.shownConditions(q)
	return len(q.Payload) > 0 || q.Actor+q.Subject+q.Resource.ID+q.Outcome+q.Reason != ""
}

// meets reports whether e and its roles meet the conditions of q that are not on the header.
func meets(q audit.Query, e *snapshot.Record, roles *ledger.Roles) bool {
	dropMetIDs(&q, e, roles)
	switch {
	case q.Actor != "", q.Subject != "", q.Resource != audit.Resource{}:
		return false
	case q.Outcome != "" && ledger.CanonicalOutcome(q.Outcome) != ledger.CanonicalOutcome(roles.Outcome):
		return false
	case q.Reason != "" && q.Reason != roles.Reason:
		return false
	}
	for path, want := range q.Payload {
		v := e.Payload.Root().Get(path)
		if v.Kind() == snapshot.Absent || string(v.AppendText(nil)) != want {
			return false
		}
	}
	return true
}

// dropMetIDs takes from q the actor, the subject and the resource that e and its roles have.
func dropMetIDs(q *audit.Query, e *snapshot.Record, roles *ledger.Roles) {
	isActor := func(id string) bool { return sameID(id, q.Actor) }
	if q.Actor != "" && slices.ContainsFunc(snapshot.ActorNames(e.Identity), isActor) {
		q.Actor = ""
	}
	isSubject := func(id string) bool { return sameID(id, q.Subject) }
	if q.Subject != "" && slices.ContainsFunc(roles.Subjects, isSubject) {
		q.Subject = ""
	}
	isResource := func(r ledger.Resource) bool {
		return r.Type == q.Resource.Type && (q.Resource.ID == "" || sameID(r.ID, q.Resource.ID))
	}
	if slices.ContainsFunc(roles.Resources, isResource) {
		q.Resource = audit.Resource{}
	}
}

func sameID(a, b string) bool { return a == b || person.Canonical(a) == person.Canonical(b) }
