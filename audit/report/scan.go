package report

import (
	"context"
	"strings"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/internal/grant"
	"github.com/e11y-go/e11y/internal/audit/ledger"
)

// eachEvent counts the events that match the query and that include accepts, and
// gives them to use. A nil include accepts all.
func (b *builder) eachEvent(ctx context.Context, include func(*audit.Record) bool, use func(*audit.Record)) error {
	isEvent := func(name string) bool { return !isOwnRecord(name) }
	query := b.grant.QueryWithRemoved(b.query)
	if err := b.countGaps(ctx, query, &b.gaps); err != nil {
		return err
	}
	return b.scan(ctx, query, b.query.Payload, isEvent, func(r *audit.Record) {
		if include != nil && !include(r) {
			return
		}
		b.events++
		if r.Imported {
			b.imports.Add(r.Stored)
		}
		b.eventsByHour[hourUnit.index(r.Time)]++
		use(r)
	})
}

// eachOwnRecord gives use the log's own records of the query's period, and their names without the prefix.
func (b *builder) eachOwnRecord(ctx context.Context, use func(name string, r *audit.Record)) error {
	q := audit.Query{Name: ledger.OwnNamePrefix + "*", Since: b.query.Since, Until: b.query.Until}
	if err := b.countGaps(ctx, b.grant.QueryWithRemoved(q), &b.ownGaps); err != nil {
		return err
	}
	return b.scan(ctx, b.grant.Query(q), nil, isOwnRecord, func(r *audit.Record) {
		use(strings.TrimPrefix(r.Name, ledger.OwnNamePrefix), r)
	})
}

// countGaps sets gaps to the removed records that query matches or may match.
func (b *builder) countGaps(ctx context.Context, query ledger.Query, gaps *ledger.Gaps) error {
	err := b.grant.Log.View(ctx, b.grant.Tenant, func(v *ledger.View) (err error) {
		var unchecked uint64
		*gaps, unchecked, err = v.GapsAndUnchecked(query)
		b.hasUnchecked = b.hasUnchecked || unchecked > 0
		return err
	})
	return b.tolerateDamage(err)
}

func isOwnRecord(name string) bool { return strings.HasPrefix(name, ledger.OwnNamePrefix) }

// A batch is some records at the grant's level, prepared on a goroutine of their own.
type batch struct {
	records []*audit.Record
	removed grant.Removed
}

// scan gives use, in order, the records that match query and the conditions in
// payload, and whose names wantName accepts. It counts those that were removed.
func (b *builder) scan(
	ctx context.Context, query ledger.Query, payload map[string]string, wantName func(string) bool, use func(*audit.Record),
) error {
	prepare := func(records []*ledger.Record) (batch, error) {
		var out batch
		for _, stored := range records {
			if !wantName(stored.Entry.Name) {
				continue
			}
			if out.removed.Count(stored) {
				continue
			}
			r, err := b.grant.Record(ctx, stored, payload)
			if err != nil {
				return out, err
			}
			if r != nil {
				out.records = append(out.records, r)
			}
		}
		return out, nil
	}
	consume := func(out batch) error {
		for _, r := range out.records {
			use(r)
		}
		b.removed.Add(out.removed)
		return ctx.Err()
	}
	err := b.grant.Log.View(ctx, b.grant.Tenant, func(v *ledger.View) error {
		return ledger.Scan(v, query, prepare, consume)
	})
	return b.tolerateDamage(err)
}
