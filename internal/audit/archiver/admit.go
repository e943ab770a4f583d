package archiver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
)

// ErrNotOwner marks an archive to which this store may not write.
var ErrNotOwner = errors.New("this store is a copy, or has moved")

// ErrNothingToTakeOver marks a take-over of a place that is no archive of the log.
var ErrNothingToTakeOver = errors.New("there is nothing to take over")

// nothingToTakeOverError lists the log's archives, since the place was probably mistyped.
func (j *syncJob) nothingToTakeOverError() error {
	var locations []string
	for _, r := range j.known.current() {
		locations = append(locations, r.Location)
	}
	return fmt.Errorf("%w at %s: the log does not name it, and it has none of the log's segments; the log's archives: %s",
		ErrNothingToTakeOver, j.Location(), cmp.Or(strings.Join(locations, ", "), "none"))
}

func (j *syncJob) notOwnerError() error {
	return fmt.Errorf("%w, and the archive at %s is the original's; archive somewhere else or, "+
		"once the original has stopped for good, take the archive over (`e11y audit archive --take-over`)",
		ErrNotOwner, j.Location())
}

// A Preview is what a Sync would find.
type Preview struct {
	Through  uint64 // the last record that the archive has
	Destroys uint64 // how many of its records the log has destroyed, of those whose keys the Sync would see to
}

// Check returns the error with which a Sync would be refused, and writes nothing.
func (a *Archive) Check(ctx context.Context, tenant string, opts SyncOptions) (Preview, error) {
	j := a.newSyncJob(tenant, opts)
	size, err := j.logSize(ctx, tenant)
	if err != nil || size == 0 {
		return Preview{}, err
	}
	if err := j.admit(ctx); err != nil {
		return Preview{}, err
	}
	preview := Preview{Through: j.summary.Through}
	first := preview.Through + 1
	if opts.Sweep {
		first = 1
	}
	err = a.log.View(ctx, tenant, func(v *ledger.View) error {
		removals, err := v.Destructions(first)
		var destroyed []record.Range
		for _, h := range removals {
			destroyed = append(destroyed, h.Listed...)
		}
		unarchived := record.Ranges{{First: preview.Through + 1, Last: v.Size}}
		preview.Destroys = record.Union(destroyed).Without(unarchived).Len()
		return err
	})
	return preview, err
}

// admit finds how far the archive is, and makes every check that can refuse a Sync. It writes nothing.
func (j *syncJob) admit(ctx context.Context) error {
	if err := j.loadRegistry(ctx); err != nil {
		return err
	}
	var recorded uint64
	err := j.log.View(ctx, j.tenant, func(v *ledger.View) (err error) {
		recorded, err = recordedEnd(v, j.known.find(j.Location()))
		return err
	})
	if err != nil {
		return err
	}
	j.recordForGood = recorded == 0

	listErr := j.listOnce(ctx)
	if j.known.find(j.Location()) == nil && !j.opts.TakeOver {
		if err := j.checkUnknown(ctx, listErr); err != nil {
			return err
		}
	}
	if listErr != nil {
		return listErr
	}
	if j.opts.TakeOver && j.known.find(j.Location()) == nil && len(j.segments) == 0 {
		return j.nothingToTakeOverError()
	}
	// Starting afresh on an empty mount point would leave the real keys untouched.
	if j.segments.end() < recorded && !j.opts.Sweep {
		return fmt.Errorf("the archive at %s had %d records and now has %d; "+
			"if that is no mistake of path or mount, sweep it to write them again", j.Location(), recorded, j.segments.end())
	}

	if finished := j.segments.finished(); len(finished) > 0 {
		j.lastFinished = finished[len(finished)-1]
		j.summary.Through = j.lastFinished.last
	}
	if j.isRegistered() || j.sources != nil {
		return nil
	}
	return j.checkNothingMoved(ctx)
}

// loadRegistry reads the log's archives, and refuses this one if it is another store's.
func (j *syncJob) loadRegistry(ctx context.Context) error {
	err := j.log.View(ctx, j.tenant, func(v *ledger.View) (err error) {
		j.known, err = registryOf(v)
		return err
	})
	if err != nil {
		return err
	}
	return j.checkOwner()
}

func (j *syncJob) checkOwner() error {
	if r := j.known.find(j.Location()); r != nil && r.Foreign && !j.opts.TakeOver {
		return j.notOwnerError()
	}
	return nil
}

// checkUnknown refuses a place that the log does not know, if it may be the original's archive under another name.
func (j *syncJob) checkUnknown(ctx context.Context, listErr error) error {
	if len(j.segments) == 0 {
		if listErr != nil {
			return listErr
		}
		return j.checkOtherTenants(ctx)
	}
	// Another process may have started the archive since the registry was read.
	if err := j.loadRegistry(ctx); err != nil {
		return err
	}
	if j.known.isCopy() && j.known.find(j.Location()) == nil {
		return j.notOwnerError()
	}
	if listErr == nil && len(j.known) == 0 {
		return j.notOwnerError()
	}
	return nil
}

// checkOtherTenants keeps a tenant that is new in a copy out of the original's
// archive. The oldest tenants came with the copy, and know whose it is.
func (j *syncJob) checkOtherTenants(ctx context.Context) error {
	const maxAsked = 8
	tenants, err := j.log.OldestTenants(ctx, maxAsked)
	if err != nil {
		return err
	}
	foreign := false
	for _, tenant := range tenants {
		var known registry
		err := j.log.View(ctx, tenant, func(v *ledger.View) (err error) {
			known, err = registryOf(v)
			return err
		})
		r := known.find(j.Location())
		if err != nil || r == nil { // one tenant's damage must not stop another
			continue
		}
		if !r.Foreign {
			return nil
		}
		foreign = true
	}
	if foreign {
		return j.notOwnerError()
	}
	return ctx.Err()
}

// checkNothingMoved refuses an archive that could never be completed from the store.
func (j *syncJob) checkNothingMoved(ctx context.Context) error {
	if r := j.known.find(j.Location()); r != nil && !r.Foreign {
		return nil // only its owner or its settings are new
	}
	return j.log.View(ctx, j.tenant, func(v *ledger.View) error {
		moved, err := findMoved(v, j.segments.end()+1)
		if err == nil && len(moved) > 0 {
			return j.movedError(moved[0].First)
		}
		return err
	})
}

func (j *syncJob) movedError(seq uint64) error {
	return fmt.Errorf("record %d was moved to an archive, and the one at %s lacks it; "+
		"restore it first, or use `e11y audit rebuild-archive`", seq, j.Location())
}

// isMoved reports whether a record's content is only in an archive.
func isMoved(e *record.Entry) bool { return e.Removed != 0 && !e.Removed.Has(record.TermsPart) }

// findMoved returns the records from first on whose content is only in an archive.
func findMoved(v *ledger.View, first uint64) (moved record.Ranges, err error) {
	endOfTime := time.Unix(1<<60, 0)
	err = v.Entries(first, v.Size, endOfTime, func(seq uint64, e *record.Entry) {
		if isMoved(e) {
			moved = moved.Add(seq)
		}
	})
	return moved, err
}

// CountMoved returns how many of a log's records have their content only in an archive.
func CountMoved(v *ledger.View) (uint64, error) {
	moved, err := findMoved(v, 1)
	return moved.Len(), err
}

// isRegistered reports whether the log has this store as the archive's owner, with the present settings.
func (j *syncJob) isRegistered() bool {
	r := j.known.find(j.Location())
	return r != nil && r.hasOwner() && !r.Foreign && r.Settings == j.store.Settings()
}

// register puts the archive's location in the log before any key goes there, so
// that an erasure which is not given the archive knows that it is incomplete.
func (j *syncJob) register(ctx context.Context) error {
	if j.isRegistered() {
		return nil
	}
	r := j.known.find(j.Location())
	onlyLacksOwner := r != nil && !r.Foreign && r.Settings == j.store.Settings()
	if !onlyLacksOwner {
		if err := j.store.Probe(ctx, folderOf(j.tenant)); err != nil {
			return fmt.Errorf("the archive at %s cannot be written to: %w", j.Location(), err)
		}
	}
	j.recordForGood = true
	return j.log.Update(ctx, j.tenant, func(tx *ledger.Tx) (err error) {
		j.known, err = registryOf(&tx.View)
		if err != nil || j.isRegistered() {
			return err
		}
		if err := j.checkOwner(); err != nil {
			return err
		}
		started := registrationRecord{Location: j.Location(), Settings: j.store.Settings(), Reason: j.opts.Reason}
		return addStarted(ctx, tx, started)
	})
}

// addStarted records that the transaction's store writes to an archive.
func addStarted(ctx context.Context, tx *ledger.Tx, started registrationRecord) (err error) {
	started.Store, err = tx.Place()
	if err != nil {
		return err
	}
	_, err = archiveStarted.Add(ctx, tx, started)
	return err
}
