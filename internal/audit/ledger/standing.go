package ledger

import (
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

// shortenChain makes the chain independent of records whose headers may be removed.
func (tx *Tx) shortenChain() error {
	standing, indirect, err := tx.standingChain()
	if err != nil || !indirect {
		return err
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
