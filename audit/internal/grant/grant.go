// Package grant carries what package access has allowed to those that act on
// it, and makes of a stored record what that allows them to show.
package grant

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/internal/filter"
	"github.com/e11y-go/e11y/internal/inside"
	"github.com/e11y-go/e11y/internal/keyring"
	"github.com/e11y-go/e11y/internal/ledger"
	"github.com/e11y-go/e11y/internal/ledger/record"
	"github.com/e11y-go/e11y/internal/regime"
)

// A Grant is one request that was allowed and recorded.
type Grant struct {
	Log    *ledger.Log
	Tenant string // whose log it is
	Home   string // the tenant of the principal
	// Through is the last record before the grant's own. Reading stops there,
	// which freezes the query.
	Through uint64

	Filter   *filter.Filter // nil at the elevated level
	Policy   string         // the name of the policy behind Filter
	Rules    regime.Rules
	Roles    map[string][]string // the reader's, with their rights
	Approver string              // if it took a second person
}

type key struct{}

// Into returns a context that carries g.
func Into(ctx context.Context, g *Grant) context.Context { return context.WithValue(ctx, key{}, g) }

// From returns the grant in a context that access.Reader.Authorize returned.
func From(ctx context.Context) *Grant { return ctx.Value(key{}).(*Grant) }

// Audit returns the log as its users know it.
func (g *Grant) Audit() *audit.Log { return (*audit.Log)(ledger.NewHandle(g.Log)) }

// Query returns q for the log, ending where the grant does. Conditions on the
// payload of redacted records are left to [Grant.Show]: held against the
// originals, they would let a reader test guesses at a masked value.
func (g *Grant) Query(q audit.Query) ledger.Query {
	find := ledger.Query{
		ID: q.ID, Name: q.Name, Since: q.Since, Until: q.Until, Actor: q.Actor, Subject: q.Subject,
		Resource: ledger.Resource(q.Resource), Outcome: q.Outcome, Reason: q.Reason, Newest: q.Newest, Last: g.Through,
	}
	if g.Filter == nil {
		find.Payload = q.Payload
	}
	if g.Through == 0 { // which as a bound would be none
		find.First, find.Last = 2, 1
	}
	return find
}

// Record returns a readable record at the grant's level, or nil as [Grant.Show] does.
func (g *Grant) Record(ctx context.Context, stored *ledger.Record, payload map[string]string) (*audit.Record, error) {
	e, roles, err := g.Show(ctx, stored, payload)
	if e == nil {
		return nil, err
	}
	defer e.Release()
	h := &stored.Header
	r := &audit.Record{
		Event: inside.Wrap(e.Clone()), Subjects: roles.Subjects, Outcome: roles.Outcome, Reason: roles.Reason,
		Header: audit.Header{
			Tenant: h.Tenant, Seq: h.Seq, ID: h.ID, Name: h.Name, Version: int(h.Version), Time: h.Time, Stored: h.Stored,
			Imported: h.Kind == record.Imported, Retention: h.Retention, RetentionReason: h.RetentionReason,
			PolicyVersion: h.Policy, KeyID: h.Key.String(),
		},
	}
	for _, resource := range roles.Resources {
		r.Resources = append(r.Resources, audit.Resource(resource))
	}
	return r, nil
}

// Conditions returns those of q by name, as records and manifests state them.
func Conditions(q audit.Query) map[string]string {
	list := map[string]string{
		"id": q.ID, "name": q.Name, "actor": q.Actor, "subject": q.Subject,
		"resource_type": q.Resource.Type, "resource_id": q.Resource.ID, "outcome": q.Outcome, "reason": q.Reason,
	}
	for name, t := range map[string]time.Time{"since": q.Since, "until": q.Until} {
		if !t.IsZero() {
			list[name] = t.UTC().Format(time.RFC3339Nano)
		}
	}
	maps.DeleteFunc(list, func(_, value string) bool { return value == "" })
	for path, value := range q.Payload {
		list["payload."+path] = value
	}
	return list
}

// HashedConditions gives each value that may be personal as pii:"hash" does. So
// the record of a search for someone does not put them back in the log.
func HashedConditions(q audit.Query, ring *keyring.Handle, tenant string) map[string]string {
	list := Conditions(q)
	for name, value := range list {
		if !slices.Contains([]string{"id", "name", "since", "until", "resource_type", "outcome"}, name) {
			list[name] = filter.Hash(ring, tenant, value)
		}
	}
	return list
}
