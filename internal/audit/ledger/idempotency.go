package ledger

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// idempotencyTerms returns the terms that have a row in e11y_once. They are looked up
// under the log's lock, and so cannot wait for a run of the index.
func idempotencyTerms(l *record.Lookup) (terms []record.Term) {
	for _, term := range [...]record.Term{l.Origin, l.Idempotency} {
		if term != (record.Term{}) {
			terms = append(terms, term)
		}
	}
	return terms
}

// precedents holds, for each term of some drafts, the newest record that has it.
type precedents map[record.Term]precedent

// A precedent is an earlier record with the same origin or idempotency key as a draft.
type precedent struct {
	seq    uint64
	id     string
	stored time.Time
	digest record.Term // zero if the record was erased
	err    error       // refuses the draft, if it is set
}

// findPrecedents finds the precedents of drafts. It believes a row only if the
// record's entry agrees, so that a forged one cannot keep an event out. That a row
// is absent proves nothing, so what must never come back is looked for in signed history too.
func (v *View) findPrecedents(drafts []*Draft) (precedents, error) {
	var terms []record.Term
	for _, d := range drafts {
		terms = append(terms, idempotencyTerms(&d.lookup)...)
	}
	if len(terms) == 0 {
		return nil, nil
	}
	newest, err := v.repeatHints(terms)
	if err != nil {
		return nil, err
	}

	seen := precedents{}
	if err := seen.read(v, newest); err != nil {
		return nil, err
	}
	if err := v.findErasedImports(drafts, seen); err != nil {
		return nil, err
	}
	return seen, v.findStoredStaged(drafts, seen)
}

// repeatHints returns, for each of the terms, the newest record that is said to have it.
func (v *View) repeatHints(terms []record.Term) (map[record.Term]uint64, error) {
	newest := map[record.Term]uint64{}
	note := func(term record.Term, seq uint64) {
		if seq >= 1 && seq <= v.Size {
			newest[term] = max(newest[term], seq)
		}
	}
	list := make([][]byte, len(terms))
	for i := range terms {
		list[i] = terms[i][:]
		note(terms[i], v.log.memory.repeats.get(terms[i]))
	}
	err := v.conn.QueryIn(`SELECT term, pos FROM e11y_once WHERE term IN (?)`, list, func(r sqldb.Row) error {
		note(record.Term(r.Bytes(0)), v.seq(r.Int(1)))
		return nil
	})
	return newest, err
}

// read adds the records that hints lead to. One that is damaged refuses the drafts with its term.
func (p precedents) read(v *View, hints map[record.Term]uint64) error {
	if len(hints) == 0 {
		return nil
	}
	seqs := slices.Sorted(maps.Values(hints))
	entries, err := v.EntriesOf(seqs)
	if err == nil {
		for i, seq := range seqs {
			p.add(seq, entries[i])
		}
		return nil
	}
	if !isDamage(err) {
		return err
	}
	for term, seq := range hints {
		if len(hints) == 1 {
			p[term] = precedent{err: err}
		} else if err := p.read(v, map[record.Term]uint64{term: seq}); err != nil {
			return err
		}
	}
	return nil
}

// findErasedImports adds a precedent for each imported draft that an erasure has marked.
func (v *View) findErasedImports(drafts []*Draft, seen precedents) error {
	isImported := func(d *Draft) bool { return d.header.Kind == record.Imported }
	if !slices.ContainsFunc(drafts, isImported) {
		return nil
	}
	err := v.loadRecentErasureMarks()
	if err != nil && !isDamage(err) {
		return err
	}
	for _, d := range drafts {
		_, found := seen[d.lookup.Origin]
		if isImported(d) && !found && (err != nil || v.erasedAt(d.lookup.Origin) > 0) {
			seen[d.lookup.Origin] = precedent{id: d.header.ID, err: err}
		}
	}
	return nil
}

// recentTerms holds the terms of e11y_once that this process has stored last, with their
// records. A retry comes soon and often to the same process, and is then recognized without the row.
type recentTerms struct {
	mu           sync.Mutex
	newer, older map[record.Term]uint64
}

const maxRecentTerms = 1 << 15 // in each of the two maps

func (r *recentTerms) add(lookup *record.Lookup, seq uint64) {
	for _, term := range idempotencyTerms(lookup) {
		r.mu.Lock()
		if r.newer == nil || len(r.newer) >= maxRecentTerms {
			r.older = r.newer
			r.newer = map[record.Term]uint64{}
		}
		r.newer[term] = seq
		r.mu.Unlock()
	}
}

// get returns the record that has a term, or 0.
func (r *recentTerms) get(term record.Term) uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return cmp.Or(r.newer[term], r.older[term])
}

func (p precedents) add(seq uint64, e record.Entry) {
	for _, term := range idempotencyTerms(&e.Lookup) {
		p[term] = precedent{seq: seq, id: e.ID, stored: e.Stored, digest: e.Digest}
	}
}

// resolveRepeat reports whether d has a precedent, and if so sets its outcome. An
// idempotency key counts only if it was stored after since.
func (p precedents) resolveRepeat(d *Draft, since time.Time) bool {
	first, sameOrigin := p[d.lookup.Origin]
	if !sameOrigin {
		var found bool
		first, found = p[d.lookup.Idempotency]
		if !found || (first.err == nil && !first.stored.After(since)) {
			return false
		}
	}
	erased := first.digest == record.Term{}
	d.replayed = sameOrigin && !erased
	switch {
	case first.err != nil:
		d.Err = fmt.Errorf("the record was not stored: %w", first.err)
	case erased || first.digest == d.lookup.Digest:
		d.Receipt = Receipt{ID: first.id, Seq: first.seq, Duplicate: true, Tenant: d.tenant.name}
	default:
		d.Err = ErrConflict
	}
	return true
}

// ResolveDuplicate reports whether d repeats a stored record, and if so gives it the outcome
// that a commit would. It writes nothing.
func (l *Log) ResolveDuplicate(ctx context.Context, d *Draft) (repeats bool, err error) {
	err = l.View(ctx, d.tenant.name, func(v *View) error {
		stored, err := v.findPrecedents([]*Draft{d})
		if err != nil {
			return err
		}
		repeats = stored.resolveRepeat(d, time.Now().Add(-l.config.Window))
		return nil
	})
	return repeats, err
}
