package ledger

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/e11y-go/e11y/internal/audit/record"
)

// A listingPayload is the payload of the ledger's records that list others.
type listingPayload struct {
	Records uint64 `json:"records"`
}

var (
	recordsRestored = DefineOwn[listingPayload](strings.TrimPrefix(restoredName, OwnNamePrefix), record.Removal)
	withoutVault    = DefineOwn[listingPayload](strings.TrimPrefix(withoutVaultName, OwnNamePrefix), record.Removal)
	keysRestored    = DefineOwn[listingPayload](strings.TrimPrefix(keysRestoredName, OwnNamePrefix), record.Removal)
)

// returnedParts gathers the records that have parts which signed history still takes for archived.
type returnedParts struct {
	whole, keys record.Ranges
}

// add takes the next record, in order, with the parts that it lacks now.
func (p *returnedParts) add(v *View, seq uint64, lacks record.Parts) error {
	rs, err := v.removalsFrom(seq)
	if err != nil {
		return err
	}
	switch {
	case lacks == 0 && rs.moved.Has(seq):
		p.whole = p.whole.Add(seq)
	case lacks == record.Archive && rs.keysMoved.Has(seq):
		p.keys = p.keys.Add(seq)
	}
	return nil
}

// record signs that those parts are in the store.
func (p *returnedParts) record(ctx context.Context, tx *Tx) error {
	if err := tx.addListing(ctx, recordsRestored, 0, p.whole); err != nil {
		return err
	}
	return tx.addListing(ctx, keysRestored, 0, p.keys)
}

// addListing adds a record that lists others, unless there are none. It changes none of them.
func (tx *Tx) addListing(
	ctx context.Context, of OwnRecordType[listingPayload], removes record.Parts, listed record.Ranges,
) error {
	for part := range slices.Chunk(listed, MaxRemoved) {
		d, err := of.draftFor(ctx, tx, listingPayload{Records: part.Len()})
		if err != nil {
			return err
		}
		d.header.Removes = removes
		d.header.Listed = part
		if _, err := tx.Add(d); err != nil {
			return err
		}
	}
	return nil
}

// FinishRestore follows the last [Tx.Restore], which has added the records from first to last, if any.
// It signs which archived records are back, and which came without their tokens' values. It
// also destroys what an old copy of the store has of erased values in its vault and outbox.
func (l *Log) FinishRestore(ctx context.Context, tenant string, first, last uint64) error {
	var lacking record.Ranges
	var erased termList
	err := l.View(ctx, tenant, func(v *View) error {
		mark, err := v.CopyMark()
		if err != nil {
			return err
		}
		if mark.Size > 0 { // an earlier restore may have been cut short
			first = 1
		}
		uses, err := v.findMissingTokens(first, last)
		if err != nil {
			return err
		}
		for _, use := range uses {
			if !lacking.Has(use.seq) {
				lacking = lacking.Add(use.seq)
			}
		}
		erased, err = v.erasedSlotsSince(1)
		return err
	})
	if errors.Is(err, errCut) {
		return fmt.Errorf("the archive ends at record %d, and a repair can accept the loss of the rest: %w", last, err)
	}
	if err != nil {
		return err
	}
	if _, err := l.recordReturned(ctx, tenant); err != nil {
		return err
	}
	return l.Update(ctx, tenant, func(tx *Tx) error {
		if err := tx.addListing(ctx, withoutVault, 0, lacking); err != nil {
			return err
		}
		if _, err := tx.mendVault(erased); err != nil {
			return err
		}
		_, err := tx.mendOutbox()
		return err
	})
}

// CheckRestored checks that a restore has brought back every record up to last. Another
// process may have moved some again, with a removal after the record since.
func (v *View) CheckRestored(last, since uint64) error {
	rs, err := v.removalsFrom(1)
	if err != nil {
		return err
	}
	away := rs.moved.Without(rs.destroyed)
	for _, r := range rs.between(since+1, v.Size) {
		if r.archives() {
			away = away.Without(r.listed)
		}
	}
	if len(away) > 0 && away[0].First <= last {
		return recordError(away[0].First, errors.New("it was restored, and is away again"))
	}
	return nil
}

// recordReturned signs that the archived parts which the store has are there, and returns for how many records.
func (l *Log) recordReturned(ctx context.Context, tenant string) (n uint64, err error) {
	var back returnedParts
	var sawThrough uint64
	err = l.View(ctx, tenant, func(v *View) error {
		sawThrough = v.Size
		rs, err := v.removalsFrom(1)
		if err != nil {
			return err
		}
		return back.findAmong(v, rs.moved.Without(rs.destroyed))
	})
	if err != nil || len(back.whole)+len(back.keys) == 0 {
		return 0, err
	}

	err = l.Update(ctx, tenant, func(tx *Tx) error {
		rs, err := tx.removalsFrom(sawThrough + 1)
		if err != nil {
			return err
		}
		for _, since := range rs.between(sawThrough+1, tx.Size) { // another process may have moved them again
			back.whole = back.whole.Without(since.listed)
			back.keys = back.keys.Without(since.listed)
		}
		return back.record(ctx, tx)
	})
	return back.whole.Len() + back.keys.Len(), err
}

// findAmong goes by the entries' first bytes, and verifies only the records that seem to be back.
func (p *returnedParts) findAmong(v *View, moved record.Ranges) error {
	var seemBack []uint64
	for _, r := range moved {
		err := v.eachValue(entriesTable, r.First, r.Last, func(seq uint64, sealed []byte) error {
			if len(sealed) > 0 && !record.Parts(sealed[0]).Has(record.KeyPart) {
				seemBack = append(seemBack, seq)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return v.Each(seemBack, func(r *Record) error { return p.add(v, r.Row.Seq, r.Entry.Removed) })
}
