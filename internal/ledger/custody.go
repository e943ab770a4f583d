package ledger

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/ledger/record"
	"github.com/e11y-go/e11y/internal/ledger/sqldb"
	"github.com/e11y-go/e11y/internal/ledger/tree"
)

// This file is what retention, erasure and archives need beyond [Tx.Remove].

// A Written is one of the log's own records, read back.
type Written[T any] struct {
	Payload T           `json:"payload"`
	Actor   event.Actor `json:"actor"`
}

// Read returns the content of a Readable record of this sort.
func (o Own[T]) Read(r *Record) (w Written[T], err error) {
	if err := json.Unmarshal(r.Body.Line, &w); err != nil {
		return w, fmt.Errorf("record %d (%s) cannot be read, and may be from a newer release: %w", r.Row.Seq, o.Name(), err)
	}
	return w, nil
}

// Entries calls each with the verified entries of the records from first to
// last. It passes over whole runs of the index that have no event before until.
func (v *View) Entries(first, last uint64, until time.Time, each func(seq uint64, e *record.Entry)) error {
	for last = min(last, v.Size); first <= last; {
		r := levels[0].runAt(first)
		next, end := first, min(r.last, last)
		if first = end + 1; r.last <= v.Size {
			s, err := v.summary(r)
			if err != nil {
				return err
			}
			if s.earliest > until.Unix() {
				continue
			}
		}
		err := v.each(entriesTable, next, end, func(_ uint64, sealed []byte) error {
			e, err := v.openEntry(next, sealed) // fails too if next has none
			if err != nil {
				return recordFault(next, err)
			}
			each(next, &e)
			next++
			return nil
		})
		if err == nil && next <= end {
			err = recordFault(next, errEntry)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// EntriesOf returns the verified entries of some records, without reading the records.
func (v *View) EntriesOf(seqs []uint64) ([]record.Entry, error) {
	sealed, err := v.column(entriesTable, seqs)
	if err != nil {
		return nil, err
	}
	entries := make([]record.Entry, len(seqs))
	for i, seq := range seqs {
		if entries[i], err = v.openEntry(seq, sealed[seq]); err != nil {
			return nil, recordFault(seq, err)
		}
	}
	return entries, nil
}

// Having returns, in order, the records that the index lists for any of the
// terms. Their own entries have the last word.
func (v *View) Having(terms ...record.Term) (seqs []uint64, err error) {
	for _, term := range terms {
		m := &Matcher{terms: []record.Term{term}, keys: []uint64{termKey(term)}}
		for at := uint64(1); at <= v.Size; {
			r, found, err := v.candidates(m, at)
			if err != nil {
				return nil, err
			}
			seqs, at = append(seqs, found...), r.last+1
		}
	}
	slices.Sort(seqs)
	return slices.Compact(seqs), nil
}

// Each calls do with the records that have the given numbers, reading few at a time.
func (v *View) Each(seqs []uint64, do func(*Record) error) error {
	for chunk := range slices.Chunk(seqs, 32) {
		records, err := v.Records(chunk...)
		if err != nil {
			return err
		}
		for _, r := range records {
			if err := do(r); err != nil {
				return err
			}
		}
	}
	return nil
}

// Redo destroys again what a Removal in the log lists, where the store is a
// copy from before it. It adds no record.
func (tx *Tx) Redo(removal uint64) error {
	found, err := tx.Records(removal)
	if err != nil || !found[0].Header.Removes.Has(record.TermsPart) {
		return err
	}
	var listed, changed []uint64
	h := &found[0].Header
	for _, r := range h.Listed {
		for seq := r.First; seq <= r.Last; seq++ {
			listed = append(listed, seq)
		}
	}
	err = tx.Each(listed, func(r *Record) error {
		if r.Entry.Removed.Has(h.Removes) {
			return nil
		}
		changed = append(changed, r.Row.Seq)
		return tx.strip(r, h.Removes)
	})
	if err != nil {
		return err
	}
	return tx.reindex(changed)
}

// Every runs a task for each tenant, at once and then at an interval, until ctx
// ends or the log is closed. The task finds the tenant in its context, and as
// the actor, if ctx has none, the system's job of that name. Its errors are reported.
func (l *Log) Every(ctx context.Context, interval time.Duration, name string, task func(context.Context) error) error {
	if interval <= 0 {
		return errors.New("the interval must be above zero")
	}
	if actor := event.ActorFrom(ctx); actor.ID == "" && actor.Email == "" {
		ctx = event.WithActor(ctx, event.Actor{Type: "system", ID: name})
	}
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		tenants, err := l.Tenants(ctx)
		for _, tenant := range tenants {
			if failed := task(event.WithTenant(ctx, tenant)); failed != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", describeTenant(tenant), failed))
			}
		}
		if ctx.Err() != nil || errors.Is(err, ErrClosed) {
			return nil
		} else if err != nil {
			l.Report(fmt.Errorf("%s: %w", name, err))
		}
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
	}
}

// CheckpointAfter returns the stored checkpoint that follows the one of that
// size, or one of size zero.
func (v *View) CheckpointAfter(size uint64) (c tree.Checkpoint, err error) {
	const statement = `SELECT min(pos) FROM e11y_checkpoints WHERE pos BETWEEN $1 AND $2`
	var next uint64
	err = v.conn.Query(statement, v.between(size+1, v.Size), func(r sqldb.Row) error {
		next = uint64(r.Int(0) % logSpan)
		return nil
	})
	if err != nil || next == 0 {
		return c, err
	}
	if c, err = v.Checkpoint(next); err == nil && c.Previous != size {
		err = Fault(fmt.Sprintf("the checkpoint at record %d", c.Previous), errMissing)
	}
	return c, err
}

// Term returns the keyed hash by which this tenant's index knows a value.
func (v *View) Term(use record.Use, first, second string) record.Term {
	return v.tenant.hasher.Term(use, first, second)
}
