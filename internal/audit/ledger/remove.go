package ledger

import (
	"errors"
	"fmt"
	"slices"

	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/pii/filter"
)

// MaxRemoved is how many records one removal can list.
const MaxRemoved = 10_000

// removableParts are the sets of parts that a removal may take.
var removableParts = []record.Parts{record.Erase, record.Purge, record.Archive, record.Archive | record.KeyPart}

// Remove deletes parts of some records, and stores the draft, of kind Removal,
// that lists them. It refuses a frozen log, a permanent or damaged record, and a
// header that no checkpoint covers. Holds and retention are the caller's to check.
func (tx *Tx) Remove(d *Draft, parts record.Parts, seqs []uint64) (Receipt, error) {
	seqs = slices.Compact(slices.Sorted(slices.Values(seqs)))
	_, isRemoval := removalOf(&d.header)
	if !isRemoval || !slices.Contains(removableParts, parts) || len(seqs) > MaxRemoved {
		err := fmt.Errorf("a removal needs a record of that kind and name, known parts, and at most %d records", MaxRemoved)
		return Receipt{}, err
	}
	if err := tx.CheckFrozen(); err != nil {
		return Receipt{}, err
	}
	if parts.Has(record.HeaderPart) && len(seqs) > 0 {
		if err := tx.checkSealedThrough(seqs[len(seqs)-1]); err != nil {
			return Receipt{}, err
		}
	}
	if err := tx.prepareChain(parts); err != nil {
		return Receipt{}, err
	}

	d.header.Removes = parts
	d.header.Listed = nil
	var withoutTerms []uint64
	err := tx.Each(seqs, func(r *Record) error {
		seq := r.Row.Seq
		if r.Header.Kind.Permanent() {
			return fmt.Errorf("record %d (%s) is kept for good", seq, r.Header.Name)
		}
		d.header.Listed = d.header.Listed.Add(seq)
		if (r.Entry.Removed | parts).Has(record.TermsPart) {
			withoutTerms = append(withoutTerms, seq)
		}
		tx.markRemoved(r, &d.header)
		return tx.removeParts(r, parts)
	})
	if err != nil {
		return Receipt{}, err
	}
	if parts.Has(record.TermsPart) {
		if err := tx.unqueue(tx.annex.Marks); err != nil {
			return Receipt{}, err
		}
	}

	receipt, err := tx.Add(d)
	if err != nil {
		return Receipt{}, err
	}
	if receipt.Duplicate {
		return receipt, errors.New("a removal cannot have an idempotency key")
	}
	// Only now does signed history explain the entries that the runs are built from.
	return receipt, tx.reindex(withoutTerms)
}

func (tx *Tx) checkSealedThrough(last uint64) error {
	sealed, err := tx.Checkpoint(merkle.MaxSize)
	if err == nil && last > sealed.Size {
		err = fmt.Errorf("record %d keeps its header until a checkpoint covers it", last)
	}
	return err
}

// markRemoved puts into the removal's annex what must be known of a record once its parts are gone.
func (tx *Tx) markRemoved(r *Record, removal *record.Header) {
	a := &tx.annex
	if !removal.Removes.Has(record.TermsPart) {
		a.Marks = append(a.Marks, tx.entryMark(r.Row.Seq, r.Row.entry))
		return
	}
	isErasure := isErasureName(removal.Name)
	if isErasure {
		a.Tokens = append(a.Tokens, tx.vaultSlotsOf(&r.Entry, tokenMark, pseudonymMark)...)
		if tx.isLegacy(&r.Entry) && r.Header.Policy != filter.Raw.String() { // a policy may have made its tokens
			a.Tokens = append(a.Tokens, tx.SlotsIn(r)...)
		}
	}
	// A staged event must never be stored again. A line may be imported again, unless it was erased.
	if origin := r.Entry.Origin; origin != (record.Term{}) && (isErasure || r.Header.Kind != record.Imported) {
		a.Marks = append(a.Marks, origin)
	}
}

// ReapplyRemoval destroys again what a Removal in the log lists, where the store is a
// copy from before it. It adds no record.
func (tx *Tx) ReapplyRemoval(removal uint64) error {
	if removal > tx.Size {
		return recordError(removal, errMissing)
	}
	tx.restoring = true
	found, err := tx.Records(removal)
	if err != nil {
		return err
	}
	h := &found[0].Header
	if !h.Removes.Has(record.TermsPart) {
		return nil // it archived, and destroyed nothing
	}

	var changed []uint64
	err = tx.Each(slices.Collect(h.Listed.All()), func(r *Record) error {
		if r.Entry.Removed.Has(h.Removes) {
			return nil
		}
		changed = append(changed, r.Row.Seq)
		return tx.removeParts(r, h.Removes)
	})
	if err != nil {
		return err
	}
	return tx.reindex(changed)
}

// removeParts deletes parts of one record, and notes that in its entry.
func (tx *Tx) removeParts(r *Record, parts record.Parts) error {
	pos := tx.pos(r.Row.Seq)
	left := r.Entry.Without(parts)
	err := tx.conn.Exec(`UPDATE e11y_entries SET entry = $2 WHERE pos = $1`, pos, tx.sealEntry(r.Row.Seq, &left))
	if err != nil {
		return err
	}

	statement := `UPDATE e11y_records SET body = NULL WHERE pos = $1`
	if parts.Has(record.HeaderPart) {
		statement = `UPDATE e11y_records SET header = NULL, signature = NULL, body = NULL WHERE pos = $1`
	}
	if err := tx.conn.Exec(statement, pos); err != nil {
		return err
	}
	if parts.Has(record.KeyPart) {
		if err := tx.conn.Exec(`DELETE FROM e11y_keys WHERE pos = $1`, pos); err != nil {
			return err
		}
	}
	for _, term := range idempotencyTerms(&r.Entry.Lookup) {
		if term == left.Origin || term == left.Idempotency {
			continue
		}
		if err := tx.conn.Exec(`DELETE FROM e11y_once WHERE pos = $1 AND term = $2`, pos, term[:]); err != nil {
			return err
		}
	}
	return nil
}

// reindex rewrites the complete runs that cover some records, which are in order.
func (tx *Tx) reindex(seqs []uint64) error {

	for _, level := range levels {
		var doneUpTo uint64
		for _, seq := range seqs {
			r := level.runAt(seq)
			if r.last == doneUpTo || r.last > tx.Size {
				continue
			}
			if err := tx.rewriteRun(r); err != nil {
				return err
			}
			doneUpTo = r.last
		}
	}
	return nil
}
