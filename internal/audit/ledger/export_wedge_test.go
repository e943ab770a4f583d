package ledger

import (
	"context"
	"errors"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/eventconv"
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

// AppendLegacy stores an event with one subject as the first release did: under that spelling alone.
func (l *Log) AppendLegacy(ctx context.Context, e *event.Event, subject string) error {
	d, err := l.Draft(ctx, Input{Event: eventconv.Unwrap(e)})
	if err != nil {
		return err
	}
	body, err := record.ParseBody(d.plain)
	if err != nil {
		return err
	}
	body.Lookup = record.Lookup{Terms: []record.Term{d.tenant.hasher.Term(record.SubjectTerm, subject, "")}}
	d.header.Policy = "standard"
	d = newDraft(d.tenant, d.header, body.Lookup, body.Append(nil))
	l.Commit(d)
	return d.Err
}
