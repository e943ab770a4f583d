package ledger

import (
	"errors"
	"fmt"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/e11y-go/e11y/internal/audit/merkle"
)

// Inclusion returns the path from a record's leaf to the root of a checkpoint that covers it.
func (v *View) Inclusion(row *Row, c *merkle.Checkpoint) ([]tlog.Hash, error) {
	if row.Seq > c.Size {
		return nil, fmt.Errorf("the checkpoint does not cover record %d", row.Seq)
	}
	path, err := tlog.ProveRecord(int64(c.Size), int64(row.Seq-1), v.hashes())
	if err == nil {
		err = merkle.CheckInclusion(path, row.Seq, row.Leaf, c.Size, c.Root)
	}
	return path, treeError(err)
}

// Consistency returns the proof that the log of one checkpoint is the start of that of another.
func (v *View) Consistency(older, newer *merkle.Checkpoint) ([]tlog.Hash, error) {
	switch {
	case older.Log != newer.Log || older.Tenant != newer.Tenant:
		return nil, errors.New("the checkpoints are of different logs")
	case older.Size > newer.Size:
		return nil, errors.New("the older checkpoint must come first")
	case newer.Log != v.ID:
		return nil, errors.New("the checkpoints are of a log that is not in this store")
	}
	path, err := tlog.ProveTree(int64(newer.Size), int64(older.Size), v.hashes())
	if err == nil {
		err = merkle.CheckConsistency(path, older.Size, older.Root, newer.Size, newer.Root)
	}
	return path, treeError(err)
}

// LeafAt returns the hash of a record in the trusted tree, whatever state the record is in.
func (v *View) LeafAt(seq uint64) (tlog.Hash, error) {
	if v.untrusted == nil && seq == v.Size {
		return v.facts.head.lastLeaf, nil
	}
	row, err := v.headerRow(seq)
	if err != nil {
		return tlog.Hash{}, err
	}
	return row.Leaf, v.checkInTree([]Row{row})
}

// Hashes returns the tree's hashes at each [tlog.StoredHashIndex], unverified.
func (v *View) Hashes(indexes []int64) ([]tlog.Hash, error) {

	hashes, err := v.hashes().ReadHashes(indexes)
	return hashes, treeError(err)
}

// treeError reports a missing or wrong hash as tampering. Other errors, and nil, stay as they are.
func treeError(err error) error {
	if errors.Is(err, merkle.ErrMissing) || errors.Is(err, merkle.ErrProof) {
		return ClassifyError("the stored tree", err)
	}
	return err
}
