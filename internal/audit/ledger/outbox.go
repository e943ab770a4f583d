package ledger

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
	"github.com/e11y-go/e11y/internal/event/eventconv"
)

// InsertStaged adds a row from [Log.Stage] to the outbox.
const InsertStaged = `INSERT INTO e11y_outbox (tenant, sealed) VALUES ($1, $2)`

// Stage returns an event as an encrypted row of the outbox.
func (l *Log) Stage(ctx context.Context, in Input) (tenant string, sealed []byte, err error) {
	if err := l.beginCall(); err != nil {
		return "", nil, err
	}
	defer l.calls.Done()
	if !l.db.HasOutbox() {
		return "", nil, errors.New("the log's store has no outbox; staging needs a log in the same PostgreSQL database")
	}
	in.Origin = idOrigin(in.Event.IDText())
	d, err := l.Draft(ctx, in)
	if err != nil {
		return "", nil, err
	}
	to := eventconv.Declaration(in.Event.Def).To
	return d.tenant.name, l.sealStaged(d, to, l.recentHead(ctx, d.tenant)), nil
}

// sealStaged returns a draft as a row of the outbox, which says that it comes after a head.
func (l *Log) sealStaged(d *Draft, to []string, after *head) []byte {
	staged := record.Staged{Header: d.header, To: to, Plain: d.plain}
	staged.Header.Seq = after.size() + 1
	staged.Header.Previous = after.lastLeaf
	staged.Header.Stored = time.Now()
	staged.Header.BodyMAC = [32]byte{} // the record gets another key when it is drained
	return record.Wrap(l.ring.Set().Current(), "outbox", d.tenant.name, staged.Append(nil))
}

// recentHead returns a head that a tenant's log has had. The more recent it is,
// the less of the log a drain has to search.
func (l *Log) recentHead(ctx context.Context, t *tenant) *head {
	const refreshEvery = 10 * time.Second
	now := time.Now().UnixNano()
	if last := t.refreshed.Load(); now-last > int64(refreshEvery) && t.refreshed.CompareAndSwap(last, now) {
		ctx, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		_ = l.view(ctx, t.name, func(*View) error { return nil }) // an older head will do
	}
	return cmp.Or(l.memory.of(t.name).snapshot().head, new(head))
}

// idOrigin returns the [Input.Origin] of an event that is identified by its id.
func idOrigin(id string) string { return "id " + id }

// unstage turns a row of the outbox into a draft.
func (l *Log) unstage(t *tenant, sealed []byte) (*Draft, error) {
	plain, err := record.Unwrap(l.generation, "outbox", t.name, sealed)
	if err != nil {
		return nil, err
	}
	staged, err := record.ParseStaged(plain)
	if err != nil {
		return nil, err
	}
	body, err := record.ParseBody(staged.Plain)
	if err != nil {
		return nil, err
	}
	d := newDraft(t, staged.Header, body.Lookup, staged.Plain)
	d.staged = true
	d.to = staged.To
	if h := &staged.Header; !h.Stored.IsZero() {
		d.stagedAfter = &merkle.Leaf{Seq: h.Seq - 1, Hash: h.Previous}
	}
	return d, nil
}

var outboxLock = lockNumber("outbox")

// Drain moves the committed rows of the outbox into the log, and returns how
// many. A row is deleted last, after it is stored and published; if a crash comes
// between, its Origin keeps it from being stored twice. One that cannot be read
// or stored stays where it is, and holds up no other.
func (l *Log) Drain(ctx context.Context) (moved int, err error) {
	if l == nil {
		return 0, errNotOpen
	}
	return l.drain(ctx, l.activeListener())
}

func (l *Log) drain(ctx context.Context, to *Listener) (moved int, err error) {
	if err := l.beginCall(); err != nil {
		return 0, err
	}
	defer l.calls.Done()
	if !l.db.HasOutbox() {
		return 0, nil
	}
	select {
	case l.draining <- struct{}{}:
		defer func() { <-l.draining }()
	case <-ctx.Done():
		return 0, ctx.Err()
	}

	moved, stuck, err := l.drainAll(ctx, to)
	if err != nil || stuck != nil {
		return moved, fmt.Errorf("draining the outbox: %w", errors.Join(err, stuck))
	}
	return moved, nil
}

// drainAll drains one batch in each transaction. stuck says why the first row that stays does so.
func (l *Log) drainAll(ctx context.Context, to *Listener) (moved int, stuck, err error) {
	after := int64(math.MinInt64)
	for after < math.MaxInt64 {
		var batch outboxBatch
		err := l.db.Write(ctx, func(c sqldb.Conn) (err error) {
			batch, err = l.drainBatch(ctx, c, to, after)
			return err
		})
		if stuck == nil {
			stuck = batch.stuck
		}
		if err != nil {
			return moved, stuck, err
		}
		moved += len(batch.done)
		after = batch.lastID
	}
	return moved, stuck, nil
}

// An outboxBatch is some rows of the outbox, on their way into the log.
type outboxBatch struct {
	lastID int64 // of the last row that was read; math.MaxInt64 if none was left
	ids    []int64
	drafts []*Draft // one for each of ids

	done  []int64 // the rows that were stored and published
	stuck error   // why the first of the others stays
}

// leave notes that a row stays in the outbox.
func (b *outboxBatch) leave(id int64, cause error) {
	if b.stuck == nil {
		b.stuck = fmt.Errorf("row %d stays: %w", id, cause)
	}
}

// drainBatch stores, publishes and deletes the next rows after an id.
func (l *Log) drainBatch(ctx context.Context, c sqldb.Conn, to *Listener, after int64) (outboxBatch, error) {
	if err := c.Lock(outboxLock); err != nil {
		return outboxBatch{}, err
	}
	batch, err := l.readOutbox(c, after)
	if err != nil {
		return outboxBatch{}, err
	}

	l.Commit(batch.drafts...)
	for i, d := range batch.drafts {
		if d.Err == nil {
			d.Err = to.publish(ctx, d)
		}
		if d.Err != nil {
			batch.leave(batch.ids[i], d.Err)
			continue
		}
		batch.done = append(batch.done, batch.ids[i])
	}
	if len(batch.done) == 0 {
		return batch, nil
	}
	return batch, c.QueryIn(`DELETE FROM e11y_outbox WHERE id IN (?)`, batch.done, nil)
}

// readOutbox makes drafts of the next rows after an id, as many as fit in one commit.
func (l *Log) readOutbox(c sqldb.Conn, after int64) (outboxBatch, error) {
	const statement = `SELECT id, tenant, sealed FROM e11y_outbox WHERE id > $1 ORDER BY id LIMIT 256`
	batch := outboxBatch{lastID: math.MaxInt64}
	size := 0
	err := c.Query(statement, []any{after}, func(r sqldb.Row) error {
		id := r.Int(0)
		batch.lastID = id
		t, err := l.tenant(string(r.Bytes(1)))
		var d *Draft
		if err == nil {
			d, err = l.unstage(t, r.Bytes(2))
		}
		if err != nil {
			batch.leave(id, ClassifyError("a staged event", err))
			return nil
		}
		batch.ids = append(batch.ids, id)
		batch.drafts = append(batch.drafts, d)
		size += len(d.plain)
		if size >= maxCommitBytes {
			return sqldb.ErrStop
		}
		return nil
	})
	return batch, err
}
