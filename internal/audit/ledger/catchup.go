package ledger

import (
	"context"

	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// CatchUp is [Tx.Restore] for a log that may be a backup from before the segment
// was sealed: it has some or all of the records, and not the checkpoint.
func (tx *Tx) CatchUp(note []byte, rows []Row) error {
	c, err := tx.log.OpenCheckpoint(note)
	if err != nil {
		return ClassifyError("the segment's checkpoint", err)
	}
	sealed, err := tx.Checkpoint(merkle.MaxSize)
	if err != nil {
		return err
	}
	fits := c.Log == tx.ID && c.Tenant == tx.tenant.name && uint64(len(rows)) == c.Size-c.Previous
	wasOpen := c.Previous < tx.Size && sealed.Size < c.Size
	if !fits || !wasOpen {
		return tx.Restore(note, rows)
	}
	if tx.Size < c.Size {
		return tx.appendSegment(&c, rows[tx.Size-c.Previous:])
	}
	if err := tx.Restore(note, rows); err != nil { // which checks the root
		return err
	}
	return tx.insertCheckpoint(&c)
}

// OldestTenants returns the first n tenants that got a log.
func (l *Log) OldestTenants(ctx context.Context, n int64) (names []string, err error) {
	if err := l.beginCall(); err != nil {
		return nil, err
	}
	defer l.calls.Done()
	err = l.db.Read(ctx, func(c sqldb.Conn) error {
		return c.Query(`SELECT tenant FROM e11y_logs ORDER BY log LIMIT $1`, []any{n}, func(r sqldb.Row) error {
			names = append(names, string(r.Bytes(0)))
			return nil
		})
	})
	return names, err
}
