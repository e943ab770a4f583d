package grant

import (
	"context"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/internal/auditconv"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/eventconv"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/pii/filter"
	"github.com/e11y-go/e11y/internal/pii/rule"
)

// adapterName is the name by which a pii tag gives readers a rule of their own.
const adapterName = "reader"

// Show returns a readable record's event, which the caller releases, and its roles, at the
// grant's level. The event is nil if its redacted copy does not meet the conditions in
// payload and those of the grant's query. It may be called on any goroutine.
func (g *Grant) Show(
	ctx context.Context, stored *ledger.Record, payload map[string]string,
) (*snapshot.Record, ledger.Roles, error) {
	q := g.Asked
	q.Payload = payload
	return g.show(ctx, stored, &q)
}

// Match returns a readable record at the grant's level, or nil if that does not meet the grant's query.
func (g *Grant) Match(ctx context.Context, stored *ledger.Record) (*audit.Record, error) {
	return g.record(ctx, stored, &g.Asked)
}

// Record is [Grant.Match] for a report, which lists the log's own records whatever its query.
func (g *Grant) Record(ctx context.Context, stored *ledger.Record, payload map[string]string) (*audit.Record, error) {
	var q audit.Query
	if !stored.Header.Kind.Own() {
		q = g.Asked
	}
	q.Payload = payload
	return g.record(ctx, stored, &q)
}

func (g *Grant) record(ctx context.Context, stored *ledger.Record, q *audit.Query) (*audit.Record, error) {
	e, roles, err := g.show(ctx, stored, q)
	if e == nil {
		return nil, err
	}
	defer e.Release()
	return &audit.Record{
		Header:    audit.Header(auditconv.HeaderOf(&stored.Header)),
		Event:     eventconv.Wrap(e.Clone()),
		Subjects:  roles.Subjects,
		Resources: auditconv.Resources[audit.Resource](roles.Resources),
		Outcome:   roles.Outcome,
		Reason:    roles.Reason,
	}, nil
}

func (g *Grant) show(ctx context.Context, stored *ledger.Record, q *audit.Query) (*snapshot.Record, ledger.Roles, error) {
	roles, err := stored.Roles()
	if err != nil {
		return nil, ledger.Roles{}, err
	}
	original, err := stored.Event()
	if err != nil {
		return nil, ledger.Roles{}, err
	}
	if g.Elevated() {
		return original, roles, nil
	}

	unmet := g.shownConditions(*q)
	if g.FindsHiddenIDs {
		dropMetIDs(&unmet, original, &roles)
	}
	trace, err := ledger.TraceRoles(original, &roles, stored.Body.Rules)
	if err != nil {
		return nil, ledger.Roles{}, err
	}
	redacted := g.Filter.Apply(ctx, original, adapterName)
	redacted = g.maskChosenHashes(&stored.Header, original, redacted)
	trace.Follow(redacted, func(role string) string {
		if !trace.Recorded && g.mayHaveLostSource(role, &stored.Header, original) {
			return filter.Masked
		}
		return g.Filter.Redact(role)
	})
	if !meets(unmet, redacted, &roles) {
		redacted.Release()
		return nil, ledger.Roles{}, nil
	}
	return redacted, roles, nil
}

// mayHaveLostSource reports whether a role that is not in a record's payload may be a copy of
// a field that the policy at write hid. Only an import can give a role beside the payload.
func (g *Grant) mayHaveLostSource(role string, h *record.Header, original *snapshot.Record) bool {
	if h.Kind != record.Imported || h.Policy != filter.Raw.String() {
		return true
	}
	// A raw policy can have rules too.
	for v := range original.Payload.Root().All() {
		if v.Text() == filter.Masked && !rule.SecretName(v.Key()) {
			return true
		}
		if filter.IsHash(v.Text()) && v.Text() == g.hash(role) {
			return true
		}
	}
	return false
}

func (g *Grant) hash(text string) string { return filter.Hash(g.Log.Ring(), g.Tenant, text) }
