package ledger

import (
	"math"
	"strings"

	"github.com/e11y-go/e11y/internal/audit/record"
)

// Gaps counts the records that a query cannot show because they were removed.
type Gaps struct {
	// These match.
	Archived uint64
	Erased   uint64 // tombstones too

	// These may match.
	Undecided uint64 // erased or archived, and what is left of them does not answer every condition
	Purged    uint64 // nothing is left of them but their numbers
}

// Gaps counts the removed records that q matches or may match. Unless q.Removed is set, the caller
// judges records by their content. Only ids, names and times then count, so that no count confirms a hidden value.
func (v *View) Gaps(q Query) (Gaps, error) {
	gaps, _, err := v.GapsAndUnchecked(q)
	return gaps, err
}

// GapsAndUnchecked also returns how many of the undecided records are archived legacy ones, which may
// name an id of q in a spelling that only their content shows. That is zero unless q.Removed is set.
func (v *View) GapsAndUnchecked(q Query) (gaps Gaps, unchecked uint64, err error) {
	purged, others, err := v.removedFor(&q)
	if err != nil {
		return Gaps{}, 0, err
	}
	gaps.Purged = purged.Len()

	byAll, err := v.Matcher(q)
	if err != nil {
		return Gaps{}, 0, err
	}
	byHeader, err := v.Matcher(Query{ID: q.ID, Name: q.Name, Since: q.Since, Until: q.Until})
	if err != nil {
		return Gaps{}, 0, err
	}
	needsBody := len(q.Payload) > 0
	needsTerms := q.Actor != "" || q.Subject != "" || q.Outcome != "" || q.Reason != "" || q.Resource != Resource{}
	err = v.eachEntryIn(others.Without(purged), func(e *record.Entry) {
		erased := e.Removed.Has(record.TermsPart)
		switch {
		case e.Removed == 0, !byHeader.Match(e): // it was restored, or is ruled out
		case !q.Removed, erased && (needsTerms || needsBody):
			gaps.Undecided++
		case erased:
			gaps.Erased++
		case !byAll.Match(e):
			if v.IsArchivedLegacy(e) && byAll.matchAllButIDs(e) {
				gaps.Undecided++
				unchecked++
			}
		case needsBody:
			gaps.Undecided++
		default:
			gaps.Archived++
		}
	})
	return gaps, unchecked, err
}

// removedFor returns the records in q's range that signed removals list, apart from those that are too old for q.
func (v *View) removedFor(q *Query) (purged, others record.Ranges, err error) {
	first, last := q.bounds(v.Size)
	rs, err := v.removalsFrom(first)
	if err != nil {
		return nil, nil, err
	}
	for _, r := range rs.between(first, v.Size) {
		// Retention removes only events that are older than the moment at which it runs.
		if strings.HasPrefix(r.name, retentionPrefix) && r.time.Before(q.Since) {
			continue
		}
		if r.parts == record.Purge {
			purged = append(purged, r.listed...)
		} else if r.parts != 0 {
			others = append(others, r.listed...)
		}
	}
	outside := record.Union([]record.Range{{First: 0, Last: first - 1}, {First: last + 1, Last: math.MaxInt64}})
	return record.Union(purged).Without(outside), record.Union(others).Without(outside), nil
}

// eachEntryIn calls do with the entry of each record in a set, reading few at a time.
func (v *View) eachEntryIn(set record.Ranges, do func(*record.Entry)) error {
	seqs := make([]uint64, 0, maxChunkRecords)
	flush := func() error {
		entries, err := v.EntriesOf(seqs)
		for i := range entries {
			do(&entries[i])
		}
		seqs = seqs[:0]
		return err
	}
	for seq := range set.All() {
		seqs = append(seqs, seq)
		if len(seqs) < cap(seqs) {
			continue
		}
		if err := flush(); err != nil {
			return err
		}
	}
	if len(seqs) == 0 {
		return nil
	}
	return flush()
}
