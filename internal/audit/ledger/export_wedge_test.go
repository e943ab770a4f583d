package ledger

import (
	"context"
	"errors"
)

// AppendWithPointer adds a record whose pointer to the last standing record is as given.
func (l *Log) AppendWithPointer(ctx context.Context, standing uint64) error {
	return l.Update(ctx, "", func(tx *Tx) error {
		tx.head.standing = standing
		_, err := segmentSealed.Add(ctx, tx, segmentPayload{})
		return err
	})
}

// WriteFirstRunUnchecked signs the first run of the index from whichever entries are there.
func (l *Log) WriteFirstRunUnchecked(ctx context.Context) error {
	return l.Update(ctx, "", func(tx *Tx) error {
		b := newRunBuilder(levels[0].runAt(1), nil)
		errs := []error{b.addStored(&tx.View, b.last)}
		for i, page := range b.finish(&tx.View) {
			pos := tx.pos(b.summarySlot() + uint64(i))
			errs = append(errs, tx.conn.Exec(`UPDATE e11y_index SET page = $2 WHERE pos = $1`, pos, page))
		}
		return errors.Join(errs...)
	})
}
