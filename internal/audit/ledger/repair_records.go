package ledger

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/e11y-go/e11y/internal/audit/record"
)

// A rowRepair is what a record's rows should be.
type rowRepair struct {
	row    Row
	entry  record.Entry
	change string // its kind, or "" if the rows are right
	loss   string // why they cannot be made right, or ""
}

// mendRecords gives each record the entry and the parts that signed history calls for.
func (r *repair) mendRecords(ctx context.Context) error {
	lost, err := r.mendRecordsIn(ctx, record.Range{First: 1, Last: r.survey.end})
	if err != nil || len(lost) == 0 {
		return err
	}
	var sentences []string
	var all []record.Range
	for _, why := range slices.Sorted(maps.Keys(lost)) {
		sentences = append(sentences, describeRanges(lost[why], why)...)
		all = append(all, lost[why]...)
	}
	if !r.accepts(sentences) {
		return nil
	}

	givenUp := record.Union(all)
	err = r.change(ctx, sentences, func(tx *Tx, _ tally) error {
		return tx.addListing(ctx, recordsLost, record.Erase, givenUp)
	})
	if err != nil {
		return err
	}
	_, err = r.mendRecordsIn(ctx, record.Range{First: givenUp[0].First, Last: givenUp[len(givenUp)-1].Last})
	return err
}

// mendRecordsIn returns the records that it cannot mend, by the reason.
func (r *repair) mendRecordsIn(ctx context.Context, span record.Range) (lost map[string]record.Ranges, err error) {
	const recordsPerTransaction = 4096
	lost = map[string]record.Ranges{}
	var wrong []uint64
	for next := span.First; next <= span.Last; {
		err := r.log.view(ctx, r.tenant, func(v *View) error {
			rows, after, err := v.storedRows(next, span.Last)
			if err != nil {
				return err
			}
			next = after
			return v.planRepairs(rows, func(p *rowRepair) error {
				if p.loss != "" {
					lost[p.loss] = lost[p.loss].Add(p.row.Seq)
				} else {
					wrong = append(wrong, p.row.Seq)
				}
				return nil
			})
		})
		if err != nil {
			return nil, err
		}
		if len(wrong) >= recordsPerTransaction || (len(wrong) > 0 && next > span.Last) {
			if err := r.change(ctx, nil, func(tx *Tx, done tally) error { return tx.mendRows(wrong, done) }); err != nil {
				return nil, err
			}
			wrong = nil
		}
	}
	return lost, nil
}

// mendRows plans again under the log's lock, and writes.
func (tx *Tx) mendRows(seqs []uint64, done tally) error {
	for chunk := range slices.Chunk(seqs, recordsPerRead) {
		stored, err := tx.rowsAt(chunk)
		if err != nil {
			return err
		}
		err = tx.planRepairs(slices.SortedFunc(maps.Values(stored), compareRows), func(p *rowRepair) error {
			if p.loss != "" {
				return nil
			}
			done.add(p.change, 1)
			if err := tx.overwrite(&p.row, stored[p.row.Seq].Key); err != nil {
				return err
			}
			return tx.putRepeatTerms(p.row.Seq, &p.entry)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// planRepairs calls do for each of rows, which are in order, that is not as it should be.
func (v *View) planRepairs(rows []Row, do func(*rowRepair) error) error {
	if len(rows) == 0 {
		return nil
	}
	if err := v.checkInTree(rows); err != nil {
		return err
	}
	rs, err := v.removalsFrom(rows[0].Seq)
	if err != nil {
		return err
	}
	repeatTerms := map[uint64][][]byte{}
	err = v.eachValue(idempotencyTable, rows[0].Seq, rows[len(rows)-1].Seq, func(seq uint64, term []byte) error {
		repeatTerms[seq] = append(repeatTerms[seq], term)
		return nil
	})
	if err != nil {
		return err
	}

	for _, stored := range rows {
		p, err := v.planRepair(stored, rs, repeatTerms[stored.Seq])
		if err != nil {
			return err
		}
		if p.loss == "" {
			p.row.entry = v.sealEntry(stored.Seq, &p.entry)
			p.change = p.compare(&stored, repeatTerms[stored.Seq])
		}
		if p.loss == "" && p.change == "" {
			continue
		}
		if err := do(&p); err != nil {
			return err
		}
	}
	return nil
}

// compare returns the kind of change that it takes to make the stored rows right, or "".
func (p *rowRepair) compare(stored *Row, repeatTerms [][]byte) string {
	has := func(row *Row) [4]bool {
		return [...]bool{row.Header != nil, row.Signature != nil, row.Body != nil, row.Key != nil}
	}
	switch {
	case has(stored) != has(&p.row):
		return "records whose removed parts were removed again"
	case !bytes.Equal(stored.entry, p.row.entry) || !sameTerms(idempotencyTerms(&p.entry.Lookup), repeatTerms):
		return "index entries rebuilt"
	}
	return ""
}

// planRepair works out one record's rows, whose leaf is in the tree.
func (v *View) planRepair(stored Row, rs *removals, repeatTerms [][]byte) (rowRepair, error) {
	must, may := rs.partsOf(stored.Seq)
	if must != 0 {
		return v.planDestroyed(stored, must, may, repeatTerms), nil
	}
	r := Record{Row: stored}
	err := v.openWhole(&r)
	switch {
	case err == nil:
		return rowRepair{row: stored, entry: r.Entry}, nil
	case may.Has(record.Archive):
		return v.planArchived(stored, rs, may)
	}
	loss := "its content is missing or was altered"
	if v.checkHeader(&stored, &r.Header) == nil && r.Header.Kind.Own() {
		loss = "the content of this " + r.Header.Name + " is missing or was altered"
	}
	return rowRepair{row: stored, loss: loss}, nil
}

func (v *View) planDestroyed(stored Row, must, may record.Parts, repeatTerms [][]byte) rowRepair {
	p := rowRepair{row: Row{Seq: stored.Seq}, entry: record.Entry{Removed: record.Purge}}
	old, err := v.openEntry(stored.Seq, stored.entry)
	var h record.Header
	hasHeader := v.checkHeader(&stored, &h) == nil
	archivedBefore := may == record.Purge && (!hasHeader || old.Removed == record.Purge)
	if must == record.Purge || archivedBefore {
		return p
	}
	if !hasHeader {
		p.loss = "its header is missing or was altered"
		return p
	}

	var lookup record.Lookup
	switch {
	case err == nil && old.Matches(stored.Header):
		lookup.Origin = old.Origin
	case len(repeatTerms) == 1: // at worst it is wrong, and keeps nothing out
		copy(lookup.Origin[:], repeatTerms[0])
	}
	p.row.Header = stored.Header
	p.row.Signature = stored.Signature
	p.entry = record.NewEntry(&h, lookup).Without(record.Erase)
	return p
}

// planArchived keeps an archived record's entry, which only the archive could rebuild.
func (v *View) planArchived(stored Row, rs *removals, may record.Parts) (rowRepair, error) {
	p := rowRepair{row: Row{Seq: stored.Seq}}
	const loss = "what the store keeps of it is missing or was altered; restoring its archive brings it back"
	entry, err := v.openEntry(stored.Seq, stored.entry)
	if err != nil || entry.Removed.Has(record.TermsPart) {
		p.loss = loss
		return p, nil
	}
	err = v.checkArchivedEntry(rs, &stored)
	if errors.Is(err, errArchivedEntry) {
		p.loss = loss
		return p, nil
	}
	if errors.Is(err, ErrTampered) { // the record that archived it is damaged, and is listed in its turn
		return rowRepair{row: stored, entry: entry}, nil
	}

	p.entry = entry
	p.entry.Removed = record.Archive
	switch _, keyErr := record.UnwrapKey(v.log.generation, stored.Leaf, stored.Key); {
	case keyErr == nil || isMissingKey(keyErr):
		p.row.Key = stored.Key
	case may.Has(record.KeyPart):
		p.entry.Removed |= record.KeyPart
	default:
		p.loss = loss
	}
	return p, err
}
