package ledger

import (
	"errors"
	"slices"

	"github.com/e11y-go/e11y/internal/audit/record"
)

// removalsFrom returns every removal from a record on, and perhaps earlier ones too.
func (v *View) removalsFrom(first uint64) (*removals, error) {
	if v.untrusted != nil {
		return nil, v.untrusted
	}
	rs := v.facts.removals
	if rs == nil || rs.last+maxRemovalsLag < first {
		rs = noRemovals(v.Size)
	}
	var err error
	if rs.last < v.Size {
		rs, err = v.widen(rs, rs.last+1, v.Size)
	}
	// In steps, so that a call that runs out of time leaves less for the next.
	const step = 1 << 17
	for err == nil {
		v.facts.removals = rs
		if rs.first <= first {
			return rs, nil
		}
		rs, err = v.widen(rs, max(first, rs.first-min(step, rs.first)), rs.first-1)
	}
	return nil, err
}

// widen returns rs with the removals from first to last, which lie next to its own.
func (v *View) widen(rs *removals, first, last uint64) (*removals, error) {
	search := removalSearch{View: v}
	for at := first; at <= last; {
		next, err := search.readRun(at, last)
		if err != nil {
			return nil, err
		}
		at = next
	}
	wider := rs.with(min(rs.first, first), max(rs.last, last), search.found)
	// One of these could be an erasure that the holder wants forgotten.
	if unexplained := search.headerless.Without(wider.headerless); len(unexplained) > 0 {
		return nil, recordError(unexplained[0].First, errors.New("its header is missing or was altered"))
	}
	return wider, nil
}

// A removalSearch gathers the removals in some part of a log.
type removalSearch struct {
	*View
	found      []removal
	headerless record.Ranges // records whose kind cannot be told
}

// readRun searches from first to the end of a run, or to last, and returns where to go on.
// It uses the index where that is bound to the tree already, and else reads every header.
func (s *removalSearch) readRun(first, last uint64) (next uint64, err error) {
	for _, level := range slices.Backward(levels[:]) {
		r := level.runAt(first)
		if r.last > s.Size {
			continue
		}
		seqs, err := s.indexedRemovals(r)
		if errors.Is(err, errUnbound) {
			continue
		}
		if err != nil {
			return 0, err
		}
		return r.last + 1, s.readListed(keepBetween(seqs, first, last))
	}

	last = min(last, levels[0].runAt(first).last)
	rows := make([]Row, 0, last-first+1)
	err = s.eachHeaderRow(first, last, func(row *Row) error {
		rows = append(rows, *row)
		return nil
	})
	if err != nil {
		return 0, err
	}
	if err := checkConsecutive(rows, first, last); err != nil {
		return 0, err
	}
	return last + 1, s.add(rows)
}

// indexedRemovals returns, in order, the records of a run that have a removal's name.
func (v *View) indexedRemovals(r run) (seqs []uint64, err error) {
	page, err := v.boundPage(r, r.summarySlot())
	if err != nil {
		return nil, err
	}
	for _, name := range parseSummary(page).names {
		if !isRemovalName(name) {
			continue
		}
		page, err := v.boundPage(r, r.bucketSlot(nameKey(name)))
		if err != nil {
			return nil, err
		}
		seqs = append(seqs, r.findPostings(page, nameKey(name))...)
	}
	slices.Sort(seqs)
	return seqs, nil
}

// readListed adds the records that the index lists.
func (s *removalSearch) readListed(seqs []uint64) error {
	rows := make([]Row, len(seqs))
	for i, seq := range seqs {
		row, err := s.headerRow(seq)
		if err != nil {
			return err
		}
		rows[i] = row
	}
	return s.add(rows)
}

// add checks rows against the tree, and notes the removals among them.
func (s *removalSearch) add(rows []Row) error {
	if err := s.checkInTree(rows); err != nil {
		return err
	}
	for i := range rows {
		row := &rows[i]
		if !row.hasItsHeader() {
			s.headerless = s.headerless.Add(row.Seq)
			continue
		}
		if record.KindOf(row.Header) != record.Removal {
			continue
		}
		var h record.Header
		if err := s.checkHeader(row, &h); err != nil {
			return recordError(row.Seq, err)
		}
		if r, ok := removalOf(&h); ok {
			s.found = append(s.found, r)
		}
	}
	return nil
}
