package ledger

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/e11y-go/e11y/internal/audit/record"
)

// Standing records form a chain: each header names the nearest one before it.

// A relinkPayload is the payload of the record that replaces a damaged chain. Its
// annex lists every standing record before it.
type relinkPayload struct {
	Records int `json:"records"`
}

var chainRelinked = DefineOwn[relinkPayload]("repair.relinked", record.Standing)

// Standing returns every standing record, oldest first. It follows their signed
// chain back from the head and not the index, so that none can be hidden
// except by cutting the log.
func (v *View) Standing() ([]*Record, error) {
	standing, _, err := v.standingChain()
	return standing, err
}

// standingChain also reports whether the chain leads through other records. A
// writer that cannot read the last header names that record in place of its pointer.
func (v *View) standingChain() (standing []*Record, indirect bool, err error) {
	if v.untrusted != nil {
		return nil, false, v.untrusted
	}
	var visited []Row
	var listed []uint64
	for seq := v.facts.head.standing; seq > 0 && listed == nil; {
		r, err := v.chainRecord(seq)
		if err != nil {
			return nil, false, err
		}
		visited = append(visited, r.Row)
		seq = r.Header.Standing
		if r.Header.Kind != record.Standing {
			indirect = true
			continue
		}
		standing = append(standing, r)
		if r.Header.Name == chainRelinked.Name() {
			listed = append([]uint64{}, annexOf(r).Standing...)
		}
	}
	slices.Reverse(visited)
	if err := v.checkInTree(visited); err != nil {
		return nil, false, err
	}

	slices.Reverse(standing)
	earlier, err := v.Records(listed...)
	return append(earlier, standing...), indirect, err
}

// chainRecord returns a record of the chain, verified but for its place in the tree.
// Of one that is not standing it needs, and gives, only the header.
func (v *View) chainRecord(seq uint64) (*Record, error) {
	rows, err := v.rowsAt([]uint64{seq})
	if err != nil {
		return nil, err
	}
	row := rows[seq]
	errBroken := recordError(seq, errors.New("the chain of holds and policies breaks there"))
	if row.Header == nil {
		return nil, errBroken
	}
	r := &Record{Row: row}
	if record.KindOf(row.Header) != record.Standing {
		if err := v.checkHeader(&r.Row, &r.Header); err != nil {
			return nil, recordError(seq, err)
		}
		return r, nil
	}
	r, err = v.Open(row)
	if err == nil && !r.Readable() {
		return nil, errBroken
	}
	return r, err
}

// relink starts the chain afresh, with a record that lists the standing records so far.
func (tx *Tx) relink(ctx context.Context, standing []uint64) error {
	d, err := chainRelinked.draftFor(ctx, tx, relinkPayload{Records: len(standing)})
	if err != nil {
		return err
	}
	d.attach(&annex{Standing: standing})
	_, err = tx.Add(d)
	return err
}

// checkChainIsWhole looks in the index for holds and policies that the chain skips, as
// the first release could be made to sign. It is too slow for each read, and not for a removal.
func (v *View) checkChainIsWhole(chain []*Record) (problem error) {
	var keys []uint64
	for _, name := range []string{"hold.placed", "policy.set", "profile.adopted", "archive.started", "frozen"} {
		keys = append(keys, nameKey(OwnNamePrefix+name))
	}
	linked := seqsOf(chain)
	err := v.eachEntryWithKeys(1, keys, func(seq uint64, e record.Entry) {
		if _, found := slices.BinarySearch(linked, seq); !found && e.Standing == seq && e.Removed == 0 {
			problem = recordError(seq, errors.New("the chain of holds and policies skips it; a repair links them again"))
		}
	})
	return cmp.Or(err, problem)
}

// prepareChain makes sure that a removal has overlooked no hold. If it takes
// headers, it also makes the chain independent of the records that it leads through.
func (tx *Tx) prepareChain(parts record.Parts) error {
	standing, indirect, err := tx.standingChain()
	if err != nil {
		return err
	}
	if err := tx.checkChainIsWhole(standing); err != nil {
		return err
	}
	if !indirect || !parts.Has(record.HeaderPart) {
		return nil
	}
	return tx.relink(context.Background(), seqsOf(standing))
}

func seqsOf(records []*Record) []uint64 {
	seqs := make([]uint64, len(records))
	for i, r := range records {
		seqs[i] = r.Row.Seq
	}
	return seqs
}
