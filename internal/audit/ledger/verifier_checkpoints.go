package ledger

import (
	"cmp"
	"errors"
	"slices"

	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
)

// start orders the trusted checkpoints, and moves to the newest if the scope says so.
func (vr *verifier) start() error {
	vr.trusted = slices.DeleteFunc(vr.trusted, func(c merkle.Checkpoint) bool {
		if vr.base != 0 && c.Log != vr.ID {
			vr.addf(0, 0, "a kept checkpoint is of log %s, and the store has log %s in its place", c.Log, vr.ID)
			return true
		}
		return false
	})
	slices.SortFunc(vr.trusted, func(a, b merkle.Checkpoint) int { return cmp.Compare(a.Size, b.Size) })
	if !vr.scope.SinceTrusted || len(vr.trusted) == 0 {
		return nil
	}
	from := vr.trusted[len(vr.trusted)-1]
	frontier, err := vr.frontierAt(&from)
	if errors.Is(err, ErrTampered) {
		return nil // verifying the whole log will say where
	}
	if err != nil {
		return err
	}
	// The records are not read, but the report says that they are there.
	rows, err := countRows(vr.conn, recordsTable, vr.pos(1), vr.pos(from.Size))
	if err != nil || rows != from.Size {
		return err
	}
	last, err := vr.headerRow(from.Size)
	if h, err := record.ParseHeader(last.Header); err == nil && last.hasItsHeader() {
		vr.chain.add(&h)
	}
	vr.previousLeaf = last.Leaf
	vr.frontier = frontier
	vr.sealed = from
	vr.trusted = nil
	vr.From = from.Size + 1
	vr.Trusted = from.Size
	return err
}

// checkStored checks the checkpoint that the store has at the record just added.
func (vr *verifier) checkStored(seq uint64, note []byte) {
	c, err := vr.openCheckpoint(seq, note)
	switch {
	case err != nil:
		vr.addf(seq, seq, "the checkpoint that ends with it: %w", err)
		c.Size = seq
	case c.Root != vr.frontier.Root() && !vr.frontierWrong:
		vr.addf(seq, seq, "the checkpoint that ends with it does not match the records")
	case c.Previous > vr.sealed.Size:
		vr.addf(c.Previous, c.Previous, "the checkpoint that ended with it is missing")
	}
	vr.sealed = c
}

// checkTrusted checks the kept checkpoints that end with the record just added.
func (vr *verifier) checkTrusted(seq uint64) {
	for len(vr.trusted) > 0 && vr.trusted[0].Size <= seq {
		c := vr.trusted[0]
		vr.trusted = vr.trusted[1:]
		if c.Size == seq && c.Root == vr.frontier.Root() {
			vr.Trusted = seq
		} else {
			vr.addf(0, 0, "the first %d records are not those that a kept checkpoint covers", c.Size)
		}
	}
}
