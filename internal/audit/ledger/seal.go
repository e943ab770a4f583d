package ledger

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// ErrEmpty marks a checkpoint that is asked of a log with no records.
var ErrEmpty = errors.New("there are no records yet")

// nextCheckpoint returns the unsigned checkpoint that follows last: of one full
// segment, or else of all that there is. A signature under it vouches for each
// record to outsiders, so it trusts nothing that it has not verified.
func (v *View) nextCheckpoint(last *merkle.Checkpoint) (next merkle.Checkpoint, bytes int64, err error) {
	frontier, err := v.frontierAt(last)
	if err != nil {
		return next, 0, err
	}
	const statement = `SELECT pos, header, signature, CAST(length(body) AS BIGINT) FROM e11y_records ` +
		`WHERE pos BETWEEN $1 AND $2 ORDER BY pos`
	config := &v.log.config
	end := min(v.Size, last.Size+uint64(config.SegmentRecords))
	var previous tlog.Hash
	var scratch []byte
	err = v.conn.Query(statement, v.between(last.Size+1, end), func(r sqldb.Row) error {
		row := Row{Seq: v.seq(r.Int(0)), Header: r.Bytes(1), Signature: r.Bytes(2)}
		row.Leaf = tlog.RecordHash(row.Header)
		var h record.Header
		err := v.checkHeader(&row, &h)
		switch {
		case row.Seq != frontier.Size+1:
			return recordError(frontier.Size+1, errMissing)
		case err != nil:
			return recordError(row.Seq, err)
		case frontier.Size > last.Size && h.Previous != previous:
			return recordError(row.Seq, errChain)
		}
		previous = row.Leaf
		scratch = frontier.Add(scratch[:0], row.Leaf)
		bytes += r.Int(3)
		if bytes >= config.SegmentBytes {
			end = row.Seq
			return sqldb.ErrStop
		}
		return nil
	})
	if err != nil {
		return next, 0, err
	}
	if frontier.Size != end {
		return next, 0, recordError(frontier.Size+1, errMissing)
	}
	ours, err := v.leadsToHead(frontier)
	if err != nil {
		return next, 0, err
	}
	if !ours {
		return next, 0, fmt.Errorf("%w: records %d to %d are of another history, or hashes after them were altered",
			ErrTampered, last.Size+1, end)
	}
	next = merkle.Checkpoint{Log: v.ID, Tenant: v.tenant.name, Size: frontier.Size, Root: frontier.Root(), Previous: last.Size}
	return next, bytes, nil
}

// Seal returns a checkpoint of all that a tenant's log held when it was called.
func (l *Log) Seal(ctx context.Context, tenant string) (merkle.Checkpoint, error) {
	if err := l.beginCall(); err != nil {
		return merkle.Checkpoint{}, err
	}
	defer l.calls.Done()
	c, err := l.seal(ctx, tenant, true)
	if err == nil && c.Size == 0 {
		err = fmt.Errorf("%w in the log of %s", ErrEmpty, describeTenant(tenant))
	}
	return c, err
}

// seal signs each full segment and, if partial is set, the open one too. It offers
// the user each checkpoint that they have not kept yet, and returns the newest. It
// verifies outside the log's lock, so appends go on.
func (l *Log) seal(ctx context.Context, tenant string, partial bool) (merkle.Checkpoint, error) {
	t, err := l.tenant(tenant)
	if err != nil {
		return merkle.Checkpoint{}, err
	}
	select {
	case l.sealing <- struct{}{}:
		defer func() { <-l.sealing }()
	case <-ctx.Done():
		return merkle.Checkpoint{}, ctx.Err()
	}

	var goal uint64 // the log's size at the first look, so that appends cannot keep the loop going
	for {
		var step sealStep
		err := l.view(ctx, tenant, func(v *View) (err error) {
			if goal == 0 {
				goal = v.Size
			}
			step, err = v.nextSealStep(t, goal, partial)
			return err
		})
		if err != nil {
			return merkle.Checkpoint{}, err
		}
		t.sealed.Store(int64(step.last.Size))
		offerErr := l.offerCheckpoint(ctx, t, step.last)
		if step.next.Size == 0 {
			return step.last, offerErr
		}
		if !partial && !l.fillsSegment(int64(step.next.Size-step.last.Size), step.bytes) {
			t.unsealedBytes.Store(step.bytes)
			return step.last, offerErr
		}
		if err := l.storeCheckpoint(ctx, t, &step.next); err != nil {
			return merkle.Checkpoint{}, err
		}
		t.unsealedBytes.Add(-min(step.bytes, t.unsealedBytes.Load()))
	}
}

// A sealStep is the newest stored checkpoint of a log, and the one that could follow it.
type sealStep struct {
	last  merkle.Checkpoint
	next  merkle.Checkpoint // unsigned; of size zero if there is nothing to seal
	bytes int64             // of the bodies between the two
}

// nextSealStep finds what is left to seal of the first goal records.
func (v *View) nextSealStep(t *tenant, goal uint64, partial bool) (step sealStep, err error) {
	step.last, err = v.Checkpoint(merkle.MaxSize)
	if err != nil {
		return step, err
	}

	unsealed := int64(goal) - int64(step.last.Size)
	isDue := partial || v.log.fillsSegment(unsealed, t.unsealedBytes.Load())
	if unsealed <= 0 || !isDue {
		return step, nil
	}
	step.next, step.bytes, err = v.nextCheckpoint(&step.last)
	return step, err
}

// storeCheckpoint signs and stores c, unless another process has sealed meanwhile.
func (l *Log) storeCheckpoint(ctx context.Context, t *tenant, c *merkle.Checkpoint) error {
	if err := c.Sign(l.ring.Set().Current()); err != nil {
		return err
	}
	stored := false
	err := l.db.Write(ctx, func(conn sqldb.Conn) error {
		v := &View{log: l, conn: conn, tenant: t}
		if err := conn.Lock(t.lock); err != nil {
			return err
		}
		if err := v.load(); err != nil {
			return err
		}
		if v.sealed != c.Previous || v.ID != c.Log {
			return nil
		}
		stored = true
		return v.insertCheckpoint(c)
	})
	if err == nil && stored {
		l.memory.of(t.name).learn(&facts{checkpoint: *c, wasStored: true})
		l.stats.checkpoints.Add(1)
		l.announce(ctx, c)
	}
	return err
}

// insertCheckpoint leaves one of the same size as it is.
func (v *View) insertCheckpoint(c *merkle.Checkpoint) error {
	const statement = `INSERT INTO e11y_checkpoints (pos, note) VALUES ($1, $2) ON CONFLICT DO NOTHING`
	return v.conn.Exec(statement, v.pos(c.Size), c.Note)
}

// offerCheckpoint passes c to Config.KeepCheckpoint, unless that has kept it already.
func (l *Log) offerCheckpoint(ctx context.Context, t *tenant, c merkle.Checkpoint) error {
	if c.Size == 0 || c.Size == t.keptSize.Load() {
		return nil
	}
	if keep := l.config.KeepCheckpoint; keep != nil {
		ctx, cancel := context.WithTimeout(ctx, l.config.WriteTimeout)
		defer cancel()
		if err := catchPanic(func() error { return keep(ctx, c) }); err != nil {
			return fmt.Errorf("the checkpoint at record %d is in the store, but was not kept elsewhere: %w", c.Size, err)
		}
	}
	t.keptSize.Store(c.Size)
	return nil
}

// hasUnsealedRecords is a SQL condition on a row l of e11y_logs.
var hasUnsealedRecords = fmt.Sprintf(
	`(SELECT max(pos) FROM e11y_records WHERE pos > l.log * %[1]d AND pos < (l.log + 1) * %[1]d) >
	coalesce((SELECT max(pos) FROM e11y_checkpoints WHERE pos > l.log * %[1]d AND pos < (l.log + 1) * %[1]d), 0)`,
	int64(logSpan))

// sealAll seals the full segments of the logs that this process wrote to. If
// partial is set it seals their open segments too, and those that any other process left.
func (l *Log) sealAll(ctx context.Context, partial bool) error {
	names := l.tenants.withUnkeptRecords()
	if partial {
		open, err := l.tenantsWhere(ctx, hasUnsealedRecords)
		if err != nil {
			return fmt.Errorf("no checkpoint was made: %w", err)
		}
		names = append(names, open...)
		slices.Sort(names)
		names = slices.Compact(names)
	}

	var errs []error
	for _, name := range names {
		if ctx.Err() != nil {
			break
		}
		if !partial {
			if t, err := l.tenant(name); err != nil || !l.segmentFull(t) {
				continue
			}
		}
		if _, err := l.seal(ctx, name, partial); err != nil {
			errs = append(errs, fmt.Errorf("sealing the log of %s: %w", describeTenant(name), err))
		}
	}
	errs = append(errs, ctx.Err())
	return errors.Join(errs...)
}

// segmentFull reports whether a tenant's open segment is full, as far as this process knows.
func (l *Log) segmentFull(t *tenant) bool {
	written := int64(t.written.Load())
	return written > 0 && l.fillsSegment(written-t.sealed.Load(), t.unsealedBytes.Load())
}

func (l *Log) fillsSegment(records, bytes int64) bool {
	return records >= l.config.SegmentRecords || bytes >= l.config.SegmentBytes
}
