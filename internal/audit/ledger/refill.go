package ledger

import (
	"bytes"
	"context"
	"errors"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/e11y-go/e11y/internal/audit/record"
)

// RefillTree puts back, from a segment that the store itself has sealed, the hashes and
// headers that it lacks. It is for a log too damaged for [Tx.Restore], which then brings back the rest.
func (l *Log) RefillTree(ctx context.Context, tenant string, note []byte, rows []Row) error {
	c, err := l.OpenCheckpoint(note)
	if err != nil {
		return ClassifyError("the segment's checkpoint", err)
	}
	return l.update(ctx, tenant, l.lock, func(tx *Tx) error {
		tx.untrusted = errors.New("the log is being refilled") // so that nothing is learned from it
		stored, err := tx.values(checkpointsTable, []uint64{c.Size})
		if err != nil {
			return err
		}
		own, err := tx.openCheckpoint(c.Size, stored[c.Size])
		if err != nil || own.Root != c.Root || uint64(len(rows)) != c.Size-c.Previous {
			return nil //nolint:nilerr // nothing says that the segment is this store's, so it is left to the restore
		}
		frontier, err := tx.hashes().Frontier(c.Previous)
		if err != nil {
			return treeError(err)
		}
		for i := range rows {
			if err := tx.refillRow(&rows[i], frontier.Add(nil, rows[i].Leaf)); err != nil {
				return err
			}
		}
		if frontier.Root() != c.Root {
			return ClassifyError("the segment", errors.New("its records do not match its checkpoint"))
		}
		return nil
	})
}

func (tx *Tx) refillRow(from *Row, hashes []byte) error {
	rows, err := tx.rowsAt([]uint64{from.Seq})
	if err != nil {
		return err
	}
	stored := rows[from.Seq]
	if !bytes.Equal(stored.hashes, hashes) {
		if err := tx.putHashes(from.Seq, hashes); err != nil {
			return err
		}
	}
	entry, _ := tx.openEntry(from.Seq, stored.entry) // one that is damaged says that nothing was removed
	wasRemoved := stored.Header == nil && entry.Removed.Has(record.HeaderPart)
	if wasRemoved || (stored.Header != nil && tlog.RecordHash(stored.Header) == from.Leaf) {
		return nil
	}
	const statement = `UPDATE e11y_records SET header = $2, signature = $3 WHERE pos = $1`
	return tx.conn.Exec(statement, tx.pos(from.Seq), from.Header, from.Signature)
}
