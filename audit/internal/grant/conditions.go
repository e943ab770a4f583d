package grant

import (
	"maps"
	"slices"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/internal/keyring"
	"github.com/e11y-go/e11y/internal/pii/filter"
)

// impersonalConditions are the conditions whose values cannot name a person.
var impersonalConditions = []string{"id", "name", "since", "until", "resource_type", "outcome"}

// Conditions returns the conditions of q by name, as records and manifests state them.
func Conditions(q audit.Query) map[string]string {
	conditions := map[string]string{
		"id":            q.ID,
		"name":          q.Name,
		"actor":         q.Actor,
		"subject":       q.Subject,
		"resource_type": q.Resource.Type,
		"resource_id":   q.Resource.ID,
		"outcome":       q.Outcome,
		"reason":        q.Reason,
	}
	maps.DeleteFunc(conditions, func(_, value string) bool { return value == "" })
	if !q.Since.IsZero() {
		conditions["since"] = q.Since.UTC().Format(time.RFC3339Nano)
	}
	if !q.Until.IsZero() {
		conditions["until"] = q.Until.UTC().Format(time.RFC3339Nano)
	}
	for path, value := range q.Payload {
		conditions["payload."+path] = value
	}
	return conditions
}

// HashedConditions is [Conditions] with each value that may be personal hashed, as
// pii:"hash" does. So the record of a search for someone does not put them back in the log.
// A redacted reader must never be shown the result.
func HashedConditions(q audit.Query, ring *keyring.Handle, tenant string) map[string]string {
	return hideConditions(q, func(value string) string { return filter.Hash(ring, tenant, value) })
}

// Conditions returns the conditions of q for a manifest or a report: in clear if
// the grant is elevated, and otherwise with each value that may be personal masked.
func (g *Grant) Conditions(q audit.Query) map[string]string {
	if g.Elevated() {
		return Conditions(q)
	}
	return hideConditions(q, func(string) string { return filter.Masked })
}

func hideConditions(q audit.Query, hide func(string) string) map[string]string {
	conditions := Conditions(q)
	for name, value := range conditions {
		if !slices.Contains(impersonalConditions, name) {
			conditions[name] = hide(value)
		}
	}
	return conditions
}
