package ledger

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/pattern"
	"github.com/e11y-go/e11y/internal/event/person"
	"github.com/e11y-go/e11y/internal/event/snapshot"
)

// A Query is conditions that a record must meet, all of them. audit.Query
// explains those that it shares.
type Query struct {
	ID       string
	Name     string
	Since    time.Time
	Until    time.Time
	Actor    string
	Subject  string
	Outcome  string
	Reason   string
	Resource Resource
	Payload  map[string]string
	Newest   bool

	First, Last uint64 // sequence numbers; zero for no bound
	Removed     bool   // also records that are not Readable, by what is left of their entries
}

// bounds returns the sequence numbers that q covers in a log of that size.
func (q *Query) bounds(size uint64) (first, last uint64) {
	first = max(q.First, 1)
	if q.Last == 0 {
		return first, size
	}
	return first, min(q.Last, size)
}

func (q *Query) hasTimeBound() bool { return !q.Since.IsZero() || !q.Until.IsZero() }

// excludesRun reports whether all events of a run are outside q's times.
func (q *Query) excludesRun(s *summary) bool {
	tooEarly := !q.Since.IsZero() && s.latest < q.Since.Unix()
	tooLate := !q.Until.IsZero() && s.earliest > q.Until.Unix()
	return tooEarly || tooLate
}

// A Matcher is a [Query] made ready for one tenant's entries.
type Matcher struct {
	view  *View
	query Query
	name  pattern.Pattern
	terms []record.Term
	keys  []uint64    // of the index; a record has them all
	ids   []Spellings // a record names them all
}

// Matcher checks and prepares q.
func (v *View) Matcher(q Query) (m *Matcher, err error) {
	m = &Matcher{view: v, query: q}
	if q.Resource.Type == "" && q.Resource.ID != "" {
		return nil, errors.New("a resource's id needs its type")
	}
	if q.ID != "" {
		m.keys = append(m.keys, idKey(q.ID))
	}
	requireTerm := func(use record.Use, text string) {
		if text != "" {
			term := v.tenant.hasher.Term(use, text, "")
			m.terms = append(m.terms, term)
			m.keys = append(m.keys, termKey(term))
		}
	}
	requireID := func(r role, id string) {
		if id != "" {
			m.ids = append(m.ids, v.spellings(r, id))
		}
	}
	requireID(subjectRole, q.Subject)
	requireID(actorRole, q.Actor)
	requireID(resourceRole(q.Resource.Type), q.Resource.ID)
	requireID(outcomeRole, q.Outcome)
	if q.Resource.ID == "" {
		requireTerm(record.TypeTerm, q.Resource.Type)
	}
	requireTerm(record.ReasonTerm, q.Reason)
	if q.Name != "" {
		m.name, err = pattern.Parse(q.Name)
	}
	return m, err
}

// Match reports whether an entry meets every condition but those on the payload and on
// sequence numbers. That of a legacy record passes those on ids, which its content decides.
func (m *Matcher) Match(e *record.Entry) bool {
	if !m.matchAllButIDs(e) {
		return false
	}
	if len(m.ids) == 0 || m.view.needsContent(e) {
		return true
	}
	filing := m.view.FilingOf(&Record{Entry: *e})
	return m.matchIDs(&filing)
}

// matchIDs gives a record the benefit of the doubt, as a hold does.
func (m *Matcher) matchIDs(f *Filing) bool {
	return !slices.ContainsFunc(m.ids, func(id Spellings) bool { return f.Match(id) == person.No })
}

func (m *Matcher) matchAllButIDs(e *record.Entry) bool {
	q := &m.query
	switch {
	case e.Removed == record.Purge:
		return false
	case q.ID != "" && q.ID != e.ID:
		return false
	case q.Name != "" && !m.name.Match(e.Name):
		return false
	case !q.Since.IsZero() && e.Time.Before(q.Since):
		return false
	case !q.Until.IsZero() && !e.Time.Before(q.Until):
		return false
	}
	for _, term := range m.terms {
		if !e.Has(term) {
			return false
		}
	}
	return true
}

// usesIndex reports whether the index's buckets can narrow the search.
func (m *Matcher) usesIndex() bool { return len(m.keys)+len(m.ids) > 0 || m.query.Name != "" }

// matchRecord is Match with the conditions on the payload too.
func (m *Matcher) matchRecord(r *Record) (bool, error) {
	if !m.matchAllButIDs(&r.Entry) {
		return false, nil
	}
	if len(m.ids) > 0 {
		filing := m.view.FilingOf(r)
		if !m.matchIDs(&filing) {
			return false, nil
		}
	}
	if len(m.query.Payload) == 0 {
		return r.Readable() || m.query.Removed, nil
	}
	if !r.Readable() {
		return false, nil
	}
	e, err := r.Event()
	if err != nil {
		return false, err
	}
	for path, want := range m.query.Payload {
		if v := e.Payload.Root().Get(path); v.Kind() == snapshot.Absent || textOf(v) != want {
			return false, nil
		}
	}
	return true, nil
}

// Find yields the records that match q, each verified. An error is the last item.
func (v *View) Find(q Query) iter.Seq2[*Record, error] {
	return func(yield func(*Record, error) bool) {
		if err := v.find(q, yield); err != nil {
			yield(nil, err)
		}
	}
}

// find yields the matches run by run, from whichever end q asks for.
func (v *View) find(q Query, yield func(*Record, error) bool) error {
	m, err := v.Matcher(q)
	if err != nil {
		return err
	}
	first, last := q.bounds(v.Size)
	for first <= last {
		at := first
		if q.Newest {
			at = last
		}
		r, seqs, err := v.candidates(m, at)
		if err != nil {
			return err
		}
		seqs = keepBetween(seqs, first, last)
		if q.Newest {
			slices.Reverse(seqs)
			last = r.first - 1
		} else {
			first = r.last + 1
		}
		more, err := v.yieldMatches(m, seqs, yield)
		if err != nil || !more {
			return err
		}
	}
	return nil
}

// EachMatchingEntry calls do with the entries of the records that match q, Readable or not. It
// ignores conditions on the payload, and is for counting, as [View.EachFiling] is.
func (v *View) EachMatchingEntry(q Query, do func(*record.Entry)) error {
	m, err := v.Matcher(q)
	if err != nil {
		return err
	}
	return v.eachCandidateRun(m, func(seqs []uint64) error {
		return v.EachFiling(seqs, func(_ uint64, e *record.Entry, f *Filing) {
			if m.matchAllButIDs(e) && m.matchIDs(f) {
				do(e)
			}
		})
	})
}

// eachCandidateRun calls do with the records that may match, run by run and oldest first.
func (v *View) eachCandidateRun(m *Matcher, do func(seqs []uint64) error) error {
	first, last := m.query.bounds(v.Size)
	for first <= last {
		r, seqs, err := v.candidates(m, first)
		if err != nil {
			return err
		}
		if err := do(keepBetween(seqs, first, last)); err != nil {
			return err
		}
		first = r.last + 1
	}
	return nil
}

// keepBetween drops the numbers below first and above last.
func keepBetween(seqs []uint64, first, last uint64) []uint64 {
	return slices.DeleteFunc(seqs, func(seq uint64) bool { return seq < first || seq > last })
}

// yieldMatches reads the candidates and yields those that match. It reports whether the caller wants more.
func (v *View) yieldMatches(m *Matcher, seqs []uint64, yield func(*Record, error) bool) (more bool, err error) {
	for chunk := range slices.Chunk(seqs, recordsPerRead) {
		records, readErr := v.Records(chunk...) // those before a damaged one are still yielded
		for _, r := range records {
			matches, err := m.matchRecord(r)
			if err != nil {
				return false, err
			}
			if matches && !yield(r, nil) {
				return false, nil
			}
		}
		if readErr != nil {
			return false, readErr
		}
	}
	return true, nil
}

// candidates returns the widest run around a record that it can answer for, and
// the records in that run that may match.
func (v *View) candidates(m *Matcher, at uint64) (r run, seqs []uint64, err error) {
	q := &m.query
	for _, level := range slices.Backward(levels[:]) {
		r = level.runAt(at)
		if r.last > v.Size {
			continue // it is not complete, and has no pages yet
		}
		var s summary
		if q.hasTimeBound() || q.Name != "" {
			s, err = v.summary(r)
			if err != nil {
				return r, nil, err
			}
			if q.excludesRun(&s) {
				return r, nil, nil
			}
		}
		if m.usesIndex() {
			seqs, err = v.search(m, r, s.names)
			return r, seqs, err
		}
	}
	seqs, err = v.scanEntries(m, r.first, min(r.last, v.Size))
	return r, seqs, err
}

// scanEntries returns the records from first to last whose entries match, without the index.
func (v *View) scanEntries(m *Matcher, first, last uint64) (seqs []uint64, err error) {
	if !m.query.hasTimeBound() && !m.usesIndex() { // no entry could rule a record out
		for seq := first; seq <= last; seq++ {
			seqs = append(seqs, seq)
		}
		return seqs, nil
	}
	err = v.eachEntry(first, last, func(seq uint64, e record.Entry) {
		if m.Match(&e) {
			seqs = append(seqs, seq)
		}
	})
	return seqs, err
}

// search returns the records of a run that have all of m's keys, may name all of its ids, and have a name that fits.
func (v *View) search(m *Matcher, r run, names []string) (seqs []uint64, err error) {
	var lookups []func() ([]uint64, error)
	for _, key := range m.keys {
		lookups = append(lookups, func() ([]uint64, error) { return v.postings(r, key) })
	}
	for _, id := range m.ids {
		lookups = append(lookups, func() ([]uint64, error) { return v.idPostings(r, id) })
	}
	if m.query.Name != "" {
		if !slices.ContainsFunc(names, m.name.Match) {
			return nil, nil
		}
		lookups = append(lookups, func() ([]uint64, error) { return v.searchNames(m, r, names) })
	}
	for i, lookUp := range lookups {
		found, err := lookUp()
		if err != nil {
			return nil, err
		}
		if i > 0 {
			found = intersect(seqs, found)
		}
		if len(found) == 0 {
			return nil, nil
		}
		seqs = found
	}
	return seqs, nil
}

// searchNames returns, in order, the records of a run whose name is one of names and fits m.
func (v *View) searchNames(m *Matcher, r run, names []string) (seqs []uint64, err error) {
	for _, name := range names {
		if !m.name.Match(name) {
			continue
		}
		found, err := v.postings(r, nameKey(name))
		if err != nil {
			return nil, err
		}
		seqs = append(seqs, found...)
	}
	slices.Sort(seqs)
	return slices.Compact(seqs), nil
}

// intersect drops from seqs the numbers that sorted lacks.
func intersect(seqs, sorted []uint64) []uint64 {
	return slices.DeleteFunc(seqs, func(seq uint64) bool {
		_, found := slices.BinarySearch(sorted, seq)
		return !found
	})
}

// ByID returns the first record of the event with that id, Readable or not.
func (v *View) ByID(id string) (*Record, error) {
	if id != "" {
		for r, err := range v.Find(Query{ID: id, Removed: true}) {
			return r, err
		}
	}
	return nil, fmt.Errorf("%w in the log of %s", ErrNotFound, describeTenant(v.tenant.name))
}
