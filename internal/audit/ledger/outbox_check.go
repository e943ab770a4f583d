package ledger

import (
	"errors"
	"math"
	"slices"

	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// A row of the outbox stays authentic after it is drained, so the holder can put it
// back. It says how long the log was when it was staged: whatever has become of
// its event is in the signed history after that.

var (
	errStagedDestroyed = ClassifyError("a staged event", errors.New("it was stored and destroyed, and is back"))
	errStagedElsewhere = ClassifyError("a staged event", errors.New("it was staged for another history of the log"))
)

// findStoredStaged adds to seen the precedents of staged drafts that e11y_once does not give.
func (v *View) findStoredStaged(drafts []*Draft, seen precedents) error {
	staged := slices.DeleteFunc(slices.Clone(drafts), func(d *Draft) bool { return !d.staged })
	if len(staged) == 0 {
		return nil
	}
	refusals, since, err := v.checkStaged(staged)
	if err == nil {
		err = v.addEntriesByID(staged, since, seen)
	}
	if err != nil && !isDamage(err) {
		return err
	}
	for i, d := range staged {
		switch {
		case err != nil:
			seen[d.lookup.Origin] = precedent{err: err}
		case refusals[i] != nil:
			seen[d.lookup.Origin] = precedent{err: refusals[i]}
		}
	}
	return nil
}

// checkStaged returns, for each staged draft, why it must not be stored, or nil. It
// also returns the first record that any of them can have become.
func (v *View) checkStaged(staged []*Draft) (refusals []error, since uint64, err error) {
	refusals = make([]error, len(staged))
	starts := make([]uint64, len(staged))
	inTree := map[merkle.Leaf]bool{{}: true}
	for i, d := range staged {
		if d.stagedAfter == nil {
			starts[i], err = v.boundSince()
			if err != nil {
				return nil, 0, err
			}
			continue
		}
		after := *d.stagedAfter
		if _, checked := inTree[after]; !checked {
			inTree[after], err = v.leadsToHead(merkle.Frontier{}, after)
			if err != nil {
				return nil, 0, err
			}
		}
		if !inTree[after] {
			refusals[i] = errStagedElsewhere
		}
		starts[i] = min(after.Seq, v.Size) + 1
	}

	since = slices.Min(starts)
	rs, err := v.removalsFrom(since)
	if err != nil {
		return nil, 0, err
	}
	for _, r := range rs.between(since, v.Size) {
		if !r.destroys() {
			continue
		}
		a, err := v.annexAt(r.seq)
		if err != nil {
			return nil, 0, err
		}
		for i, d := range staged {
			if r.seq >= starts[i] && a.Marks.has(d.lookup.Origin) {
				refusals[i] = errStagedDestroyed
			}
		}
	}
	return refusals, since, nil
}

// addEntriesByID adds to seen the records, from first on, that have the id of one of the drafts.
func (v *View) addEntriesByID(drafts []*Draft, first uint64, seen precedents) error {
	ids := make(map[string]bool, len(drafts))
	keys := make([]uint64, len(drafts))
	for i, d := range drafts {
		ids[d.header.ID] = true
		keys[i] = idKey(d.header.ID)
	}
	return v.eachEntryWithKeys(first, keys, func(seq uint64, e record.Entry) {
		if ids[e.ID] && e.Origin != (record.Term{}) {
			seen[e.Origin] = precedent{seq: seq, id: e.ID, stored: e.Stored, digest: e.Digest}
		}
	})
}

// A stagedRow is a row of the outbox.
type stagedRow struct {
	id    int64
	draft *Draft // nil if it cannot be read
	err   error  // why it cannot be read, or must not be stored
}

// eachStagedBatch calls do with the tenant's rows of the outbox, a few at a time.
func (v *View) eachStagedBatch(do func([]stagedRow) error) error {
	const statement = `SELECT id, sealed FROM e11y_outbox WHERE tenant = $1 AND id > $2 ORDER BY id LIMIT 64`
	for after := int64(math.MinInt64); v.log.db.HasOutbox(); {
		var rows []stagedRow
		err := v.conn.Query(statement, []any{v.tenant.name, after}, func(r sqldb.Row) error {
			d, err := v.log.unstage(v.tenant, r.Bytes(1))
			rows = append(rows, stagedRow{id: r.Int(0), draft: d, err: err})
			return nil
		})
		if err != nil || len(rows) == 0 {
			return err
		}
		if err := do(rows); err != nil {
			return err
		}
		after = rows[len(rows)-1].id
	}
	return nil
}

// eachRefusedStaged calls do with the tenant's rows of the outbox that can be read, and must not be stored.
func (v *View) eachRefusedStaged(do func(stagedRow) error) error {
	return v.eachStagedBatch(func(rows []stagedRow) error {
		rows = slices.DeleteFunc(slices.Clone(rows), func(r stagedRow) bool { return r.err != nil })
		if len(rows) == 0 {
			return nil
		}
		drafts := make([]*Draft, len(rows))
		for i := range rows {
			drafts[i] = rows[i].draft
		}
		refusals, _, err := v.checkStaged(drafts)
		if err != nil {
			return err
		}
		for i, row := range rows {
			row.err = refusals[i]
			if row.err == nil {
				continue
			}
			if err := do(row); err != nil {
				return err
			}
		}
		return nil
	})
}

func (tx *Tx) deleteStaged(id int64) error {
	return tx.conn.Exec(`DELETE FROM e11y_outbox WHERE id = $1`, id)
}

// unqueue deletes the rows of the outbox with some origins. A drain that was cut
// short has left them, and they must not outlive their records.
func (tx *Tx) unqueue(origins termList) error {
	if len(origins) == 0 {
		return nil
	}
	origins = slices.Clone(origins).sorted()
	return tx.eachStagedBatch(func(rows []stagedRow) error {
		for _, row := range rows {
			if row.err != nil || !origins.has(row.draft.lookup.Origin) {
				continue
			}
			if err := tx.deleteStaged(row.id); err != nil {
				return err
			}
		}
		return nil
	})
}

// mendOutbox deletes the rows whose records were destroyed, and returns how many.
func (tx *Tx) mendOutbox() (n uint64, err error) {
	err = tx.eachRefusedStaged(func(row stagedRow) error {
		if !errors.Is(row.err, errStagedDestroyed) {
			return nil
		}
		n++
		return tx.deleteStaged(row.id)
	})
	return n, err
}
