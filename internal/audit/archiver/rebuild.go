package archiver

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
)

// A lossRecord is the payload of the record that lists records whose only key is gone.
type lossRecord struct {
	Records int    `json:"records"`
	Reason  string `json:"reason" e11y:"reason"`
}

// recordsLost has a name by which every release finds it as a removal.
var recordsLost = ledger.DefineOwn[lossRecord]("retention.lost", record.Removal)

// Rebuilt is what a Rebuild did to one log, or would do.
type Rebuilt struct {
	Summary
	Lost      record.Ranges // the moved records that no archive has a key for
	Forgotten []string      // the old archives to which another store has written
}

// LostCount returns how many records are Lost.
func (r *Rebuilt) LostCount() uint64 { return r.Lost.Len() }

// PlanRebuild returns what a Rebuild would lose and forget, or why it would be refused. It writes nothing.
func (a *Archive) PlanRebuild(ctx context.Context, tenant string, from []Store) (Rebuilt, error) {
	j := a.newSyncJob(tenant, SyncOptions{Sweep: true})
	return j.planRebuild(ctx, from)
}

// Rebuild is a Sync that takes the records which were moved out of the store from
// other archives, and writes nothing to those. It gives up the records that have
// lost their only key, and forgets the archives to which another store has written.
func (a *Archive) Rebuild(ctx context.Context, tenant string, from []Store, reason string) (Rebuilt, error) {
	j := a.newSyncJob(tenant, SyncOptions{Seal: true, Sweep: true, Reason: reason})
	result, err := j.planRebuild(ctx, from)
	if err != nil || j.sources == nil {
		return result, err
	}
	if err := j.register(ctx); err != nil {
		return result, err
	}
	if err := j.giveUp(ctx, result.Lost, reason); err != nil {
		return result, err
	}

	next := a.newSyncJob(tenant, j.opts)
	next.sources = j.sources
	next.opts.Through, err = a.logSize(ctx, tenant)
	if err != nil {
		return result, err
	}
	result.Summary, err = next.sync(ctx)
	if err != nil {
		return result, err
	}
	for _, location := range result.Forgotten {
		if err := Forget(ctx, a.log, tenant, location, reason); err != nil {
			return result, err
		}
	}
	return result, nil
}

// planRebuild opens the old archives as j.sources, and reads each moved record from them.
func (j *syncJob) planRebuild(ctx context.Context, from []Store) (result Rebuilt, err error) {
	result.Location = j.Location()
	size, err := j.logSize(ctx, j.tenant)
	if err != nil || size == 0 {
		return result, err
	}
	if err := j.loadRegistry(ctx); err != nil {
		return result, err
	}
	j.sources = []*Reader{}
	for _, store := range from {
		if store.Location() == j.Location() {
			return result, fmt.Errorf("the archive at %s cannot be rebuilt from itself; name a new place", j.Location())
		}
		old := New(j.log, store, 0)
		segments, err := listSegments(ctx, store, j.tenant)
		if err != nil {
			return result, err
		}
		j.sources = append(j.sources, &Reader{objectReader: old.objectReader, segments: segments.finished()})

		if r := j.known.find(old.Location()); r == nil || r.Foreign || slices.Contains(result.Forgotten, r.Location) {
			continue
		}
		err = old.checkHistory(ctx, j.tenant, segments.tips())
		if errors.Is(err, errOtherHistory) {
			result.Forgotten = append(result.Forgotten, old.Location())
		} else if err != nil {
			return result, err
		}
	}
	if err := j.admit(ctx); err != nil {
		return result, err
	}
	result.Lost, err = j.findLost(ctx)
	if err != nil || len(result.Lost) == 0 {
		return result, err
	}
	return result, j.checkMayGiveUp(ctx)
}

// findLost returns the moved records that this archive lacks, and whose keys are gone from all the sources.
func (j *syncJob) findLost(ctx context.Context) (lost record.Ranges, err error) {
	var moved record.Ranges
	err = j.log.View(ctx, j.tenant, func(v *ledger.View) (err error) {
		moved, err = findMoved(v, j.summary.Through+1)
		return err
	})
	if err != nil {
		return nil, err
	}
	err = inBatches(moved, func(seqs []uint64) error {
		var stored []*ledger.Record // small, without their bodies
		err := j.log.View(ctx, j.tenant, func(v *ledger.View) error {
			return v.Each(seqs, func(r *ledger.Record) error {
				if isMoved(&r.Entry) {
					stored = append(stored, r)
				}
				return nil
			})
		})
		if err != nil {
			return err
		}
		for _, r := range stored {
			_, err := j.readMoved(ctx, &r.Row)
			if errors.Is(err, ErrDestroyed) {
				lost = lost.Add(r.Row.Seq)
			} else if err != nil {
				return err
			}
		}
		return nil
	})
	return lost, err
}

// readMoved returns a moved record's row, whole. Its error is ErrDestroyed only if every
// source has a valid list of keys that lacks this one: a failed read proves no loss.
func (j *syncJob) readMoved(ctx context.Context, stored *ledger.Row) (ledger.Row, error) {
	var failures, destroyed error
	for _, source := range j.sources {
		copied, err := source.Read(ctx, stored, stored.Key)
		switch {
		case err == nil:
			return copied.Row, nil
		case errors.Is(err, ErrDestroyed):
			destroyed = err
		default:
			failures = errors.Join(failures, err)
		}
	}
	switch {
	case failures != nil:
		return ledger.Row{}, failures
	case destroyed != nil:
		return ledger.Row{}, destroyed
	}
	return ledger.Row{}, fmt.Errorf("record %d was moved to an archive; name that one to rebuild from", stored.Seq)
}

// checkMayGiveUp refuses to give records up in a frozen log, or while an archive that was not read may have their keys.
func (j *syncJob) checkMayGiveUp(ctx context.Context) error {
	for _, r := range j.known.current() {
		wasRead := slices.ContainsFunc(j.sources, func(source *Reader) bool { return source.store.Location() == r.Location })
		if !wasRead && r.Location != j.Location() {
			return fmt.Errorf("some records have lost their keys, which the archive at %s may still have; "+
				"rebuild from it too, or forget it", r.Location)
		}
	}
	return j.log.View(ctx, j.tenant, func(v *ledger.View) error { return v.CheckFrozen() })
}

// giveUp turns lost records into erased ones, with a signed record that lists them.
// Without that, no archive of the log would verify again.
func (j *syncJob) giveUp(ctx context.Context, lost record.Ranges, reason string) error {
	return inBatches(lost, func(seqs []uint64) error {
		return j.log.Update(ctx, j.tenant, func(tx *ledger.Tx) error {
			var keyless []uint64 // a restore or an erasure may have come between
			err := tx.Each(seqs, func(r *ledger.Record) error {
				if r.Entry.Removed == record.Archive|record.KeyPart {
					keyless = append(keyless, r.Row.Seq)
				}
				return nil
			})
			if err != nil || len(keyless) == 0 {
				return err
			}
			d, err := recordsLost.Draft(event.WithTenant(ctx, j.tenant), j.log, lossRecord{Records: len(keyless), Reason: reason})
			if err != nil {
				return err
			}
			_, err = tx.Remove(d, record.Erase, keyless)
			return err
		})
	})
}

// inBatches calls do with the numbers of a set, in order and a transaction's worth at a time.
func inBatches(set record.Ranges, do func([]uint64) error) error {
	const batchSize = 2048
	var batch []uint64
	for seq := range set.All() {
		batch = append(batch, seq)
		if len(batch) < batchSize {
			continue
		}
		if err := do(batch); err != nil {
			return err
		}
		batch = nil
	}
	if len(batch) == 0 {
		return nil
	}
	return do(batch)
}
