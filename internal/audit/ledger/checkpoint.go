package ledger

import (
	"errors"
	"fmt"

	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// OpenCheckpoint reads a note that one of the keyring's keys has signed.
func (l *Log) OpenCheckpoint(signed []byte) (merkle.Checkpoint, error) {
	c, err := merkle.OpenCheckpoint(signed, l.noteKeys())
	if missing, ok := errors.AsType[record.MissingKeyError](err); ok && l.generation(missing.ID) != nil {
		return merkle.OpenCheckpoint(signed, l.noteKeys()) // the keyring was reloaded, and has the key now
	}
	return c, err
}

// openKept verifies a checkpoint that the user has kept.
func (l *Log) openKept(kept *merkle.Checkpoint) (merkle.Checkpoint, error) {
	c, err := l.OpenCheckpoint(kept.Note)
	if err != nil {
		return c, fmt.Errorf("the kept checkpoint of %d records cannot be trusted: %w", kept.Size, err)
	}
	return c, nil
}

// openCheckpoint verifies a note that this log has stored at a size.
func (v *View) openCheckpoint(size uint64, signed []byte) (merkle.Checkpoint, error) {
	c, err := v.log.OpenCheckpoint(signed)
	if err != nil {
		return c, err
	}
	if c.Log != v.ID || c.Tenant != v.tenant.name || c.Size != size {
		return c, errors.New("it belongs somewhere else")
	}
	return c, nil
}

// checkpointError is [ClassifyError] for the checkpoint of a size.
func checkpointError(size uint64, cause error) error {
	return ClassifyError(fmt.Sprintf("the checkpoint at record %d", size), cause)
}

// Checkpoint returns the newest stored checkpoint of at most that size, or one
// of size zero. [merkle.Checkpoint.Previous] leads on to those before.
func (v *View) Checkpoint(atMost uint64) (c merkle.Checkpoint, err error) {
	const statement = `SELECT pos, note FROM e11y_checkpoints WHERE pos BETWEEN $1 AND $2 ORDER BY pos DESC LIMIT 1`
	err = v.conn.Query(statement, v.between(1, min(atMost, merkle.MaxSize)), func(r sqldb.Row) (err error) {
		size := v.seq(r.Int(0))
		c, err = v.openCheckpoint(size, r.Bytes(1))
		if err != nil {
			return checkpointError(size, err)
		}
		return nil
	})
	if err != nil {
		return c, err
	}
	if seen := v.facts.checkpoint.Size; v.facts.wasStored && c.Size < seen && seen <= atMost {
		return merkle.Checkpoint{}, &lossError{cause: checkpointError(seen, errMissing), tenant: v.tenant, facts: v.facts}
	}
	if c.Size == 0 {
		return c, nil
	}
	if _, err := v.trustedFrontierAt(&c); err != nil {
		return merkle.Checkpoint{}, err
	}
	if c.Size >= v.facts.checkpoint.Size {
		v.facts.checkpoint = c
		v.facts.wasStored = true
	}
	return c, nil
}

// CheckpointAfter returns the stored checkpoint that follows the one of that
// size, or one of size zero.
func (v *View) CheckpointAfter(size uint64) (c merkle.Checkpoint, err error) {
	const statement = `SELECT min(pos) FROM e11y_checkpoints WHERE pos BETWEEN $1 AND $2`
	var next uint64
	err = v.conn.Query(statement, v.between(size+1, v.Size), func(r sqldb.Row) error {
		next = uint64(r.Int(0) % logSpan)
		return nil
	})
	if err != nil || next == 0 {
		return c, err
	}
	c, err = v.Checkpoint(next)
	switch {
	case err != nil || c.Previous == size:
		return c, err
	case c.Size != next || c.Previous > size:
		return c, checkpointError(max(c.Previous, size+1), errMissing)
	}
	// It was signed while the one of that size was away. Its segment starts after that one all the same.
	c.Previous = size
	return c, c.Sign(v.log.ring.Set().Current())
}

// loadSegment finds out how full an earlier process left the open segment.
func (v *View) loadSegment() error {
	v.tenant.sealed.Store(int64(v.sealed))
	const statement = `SELECT CAST(sum(length(body)) AS BIGINT) FROM e11y_records WHERE pos BETWEEN $1 AND $2`
	last := min(v.Size, v.sealed+uint64(v.log.config.SegmentRecords))
	return v.conn.Query(statement, v.between(v.sealed+1, last), func(r sqldb.Row) error {
		v.tenant.unsealedBytes.Store(r.Int(0))
		return nil
	})
}

// frontierAt returns the tree's frontier at a checkpoint, checked against its root.
func (v *View) frontierAt(c *merkle.Checkpoint) (merkle.Frontier, error) {
	if c.Size > v.Size {
		err := fmt.Errorf("%w: a checkpoint covers %d records, and only %d are there", ErrTampered, c.Size, v.Size)
		return merkle.Frontier{}, err
	}
	frontier, err := v.hashes().Frontier(c.Size)
	hashesMissing := errors.Is(err, merkle.ErrMissing)
	if err != nil && !hashesMissing {
		return frontier, err
	}
	if hashesMissing || (c.Size > 0 && frontier.Root() != c.Root) {
		return frontier, fmt.Errorf("%w: the first %d records do not match their checkpoint", ErrTampered, c.Size)
	}
	return frontier, nil
}

// trustedFrontierAt is frontierAt for a checkpoint that must be of the trusted history.
func (v *View) trustedFrontierAt(c *merkle.Checkpoint) (merkle.Frontier, error) {
	frontier, err := v.frontierAt(c)
	if err != nil {
		return frontier, err
	}
	ours, err := v.leadsToHead(frontier)
	if err == nil && !ours {
		err = checkpointError(c.Size, errors.New("it is of another history, or hashes after it are missing or were altered"))
	}
	return frontier, err
}

// StartsWith reports whether the trusted history starts with the records that a checkpoint covers.
func (v *View) StartsWith(c *merkle.Checkpoint) (bool, error) {
	if c.Log != v.ID || c.Size > v.Size {
		return false, v.untrusted
	}
	frontier, err := v.hashes().Frontier(c.Size)
	if err != nil {
		return false, treeError(err)
	}
	ours, err := v.leadsToHead(frontier)
	if err == nil && !ours {
		err = treeError(merkle.ErrProof)
	}
	return err == nil && frontier.Root() == c.Root, err
}
