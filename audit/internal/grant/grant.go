// Package grant describes what package access has allowed, for the packages that
// act on it, and turns stored records into what the grant lets them show.
package grant

import (
	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/internal/auditconv"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/ruleset"
	"github.com/e11y-go/e11y/internal/pii/filter"
)

// A Grant is one request that was allowed and recorded.
type Grant struct {
	Log             *ledger.Log
	Tenant          string // whose log it is
	Principal       string // their id
	PrincipalTenant string // differs from Tenant in a request across tenants

	Asked audit.Query // the request's query

	// MaySeeOriginals says that the principal could have made an elevated request.
	MaySeeOriginals bool
	// FindsHiddenIDs lets a redacted query find an actor, a subject or a resource by its original id.
	FindsHiddenIDs bool

	// LastSeq is the last record before the grant's own. Reading stops there,
	// which freezes the query.
	LastSeq uint64

	Filter   *filter.Filter      // redacts what is shown; nil at the elevated level
	Policy   string              // the name of the policy behind Filter
	Rules    ruleset.Rules       // the reader's and the log's, combined
	Roles    map[string][]string // the reader's, with their rights
	Approver string              // if it took a second person
}

// Elevated reports whether g is for originals.
func (g *Grant) Elevated() bool { return g.Filter == nil }

// AuditLog returns the log as its public type.
func (g *Grant) AuditLog() *audit.Log { return (*audit.Log)(ledger.NewHandle(g.Log)) }

// Query returns the ledger's query for q, ending where the grant does. At the redacted level
// it finds too much: [Grant.Show] decides.
func (g *Grant) Query(q audit.Query) ledger.Query {
	if !g.Elevated() {
		q = indexedConditions(q)
	}
	query := auditconv.Query[audit.Resource](q).Ledger()
	query.Last = g.LastSeq
	if g.LastSeq == 0 {
		// A Last of zero means no bound, so ask for an empty range instead.
		query.First = 2
		query.Last = 1
	}
	return query
}

// QueryWithRemoved is [Grant.Query] that also matches the records that [Removed]
// counts. Nobody can tell what those would show, so with a condition that takes a record's
// content it matches none of them. Counting by the index would confirm a guess.
func (g *Grant) QueryWithRemoved(q audit.Query) ledger.Query {
	query := g.Query(q)
	query.Removed = !g.needsContent(q)
	return query
}

// Removed counts the records that matched a query and cannot be shown.
type Removed struct {
	Erased   uint64
	Archived uint64
}

// Count counts r if it was erased or archived, and reports whether it was.
func (c *Removed) Count(r *ledger.Record) bool {
	switch {
	case r.Entry.Removed.Has(record.TermsPart):
		c.Erased++
	case !r.Readable():
		c.Archived++
	default:
		return false
	}
	return true
}

// Add adds other's counts to c.
func (c *Removed) Add(other Removed) {
	c.Erased += other.Erased
	c.Archived += other.Archived
}
