package archiver

import (
	"context"
	"errors"
	"time"

	"github.com/e11y-go/e11y/internal/audit/ledger"
)

// A SyncOptions is what a Sync must do beyond copying the sealed segments that are old enough.
type SyncOptions struct {
	Through      uint64 // a record that must be archived, however young
	Seal         bool   // end the open segment first, unless the archive waits for an age
	UseCachedEnd bool   // trust this process's memory of how far the archive is, and spare a listing
	Sweep        bool   // destroy again every key that was ever destroyed
	TakeOver     bool   // make this store the archive's owner
	Reason       string // for the record of that
}

// A syncJob is the state of one Sync.
type syncJob struct {
	*Archive
	tenant  string
	opts    SyncOptions
	sources []*Reader // that have the moved records; nil unless this is a Rebuild
	summary Summary

	known         registry
	lastFinished  segmentRef  // the newest segment with a manifest
	segments      segmentRefs // all that the archive has; see listOnce
	listed        bool        // segments has been read
	usesCache     bool        // lastFinished is from memory, and not yet checked against the archive
	hasNews       bool        // something was archived other than the records of earlier Syncs
	recordForGood bool        // this Sync's record must outlast retention; see recordedEnd
}

func (a *Archive) newSyncJob(tenant string, opts SyncOptions) *syncJob {
	return &syncJob{Archive: a, tenant: tenant, opts: opts, summary: Summary{Location: a.Location()}}
}

// Sync copies a tenant's segments to the archive, reads each back, and destroys
// the archived keys of the records that the log has destroyed.
func (a *Archive) Sync(ctx context.Context, tenant string, opts SyncOptions) (Summary, error) {
	return a.newSyncJob(tenant, opts).sync(ctx)
}

func (j *syncJob) sync(ctx context.Context) (Summary, error) {
	select {
	case j.syncLock <- struct{}{}:
		defer func() { <-j.syncLock }()
	case <-ctx.Done():
		return j.summary, ctx.Err()
	}

	err := j.run(ctx)
	isUnrecorded := err == nil && j.recordForGood && j.summary.Through > 0
	if j.hasNews || isUnrecorded { // also after an error, for the segments that were finished before it
		err = errors.Join(err, j.recordWritten(ctx))
	}
	if err == nil && j.lastFinished.last > 0 {
		j.lastSynced[j.tenant] = j.lastFinished
	} else {
		delete(j.lastSynced, j.tenant)
	}
	return j.summary, err
}

// recordWritten tells the log how far the archive is.
func (j *syncJob) recordWritten(ctx context.Context) error {
	written := archiveWritten
	if j.recordForGood {
		written = archiveWrittenForGood
	}
	return j.log.Update(ctx, j.tenant, func(tx *ledger.Tx) error {
		_, err := written.Add(ctx, tx, j.summary)
		return err
	})
}

func (j *syncJob) run(ctx context.Context) error {
	size, err := j.logSize(ctx, j.tenant)
	if err != nil {
		return err
	}
	if size == 0 {
		return nil
	}
	if err := j.start(ctx); err != nil {
		return err
	}
	if j.opts.TakeOver {
		// Once the archive has the record of it, the former owner's history differs, and that stops it.
		j.opts.Through, err = j.logSize(ctx, j.tenant)
		if err != nil {
			return err
		}
	}
	if err := j.copyDueSegments(ctx); err != nil {
		return err
	}
	if j.opts.Sweep {
		return j.destroyKeysAgain(ctx)
	}
	return nil
}

// start works out how far the archive is, from memory if the options allow.
func (j *syncJob) start(ctx context.Context) error {
	if cached, ok := j.lastSynced[j.tenant]; ok && j.opts.UseCachedEnd {
		j.usesCache = true
		j.lastFinished = cached
		j.summary.Through = cached.last
		return nil
	}
	if err := j.admit(ctx); err != nil {
		return err
	}
	return j.register(ctx)
}

// copyDueSegments seals and copies in rounds, until a plan finds nothing to do.
func (j *syncJob) copyDueSegments(ctx context.Context) error {
	// What a killed process began is finished, since it may hold keys.
	through := max(j.opts.Through, j.segments.end())
	dueBy := time.Now().Add(-j.minAge)
	seal := j.opts.Seal && j.minAge == 0
	for {
		if seal {
			sealed, err := j.log.Seal(ctx, j.tenant)
			if err != nil {
				return err
			}
			through = max(through, sealed.Size) // even if that checkpoint is deleted before the plan
		}
		p := plan{end: j.summary.Through, minAge: j.minAge, dueBy: dueBy}
		if err := j.log.View(ctx, j.tenant, func(v *ledger.View) error { return p.build(v, through) }); err != nil {
			return err
		}
		if len(p.due) == 0 && !p.needsSeal {
			return nil
		}

		if err := j.checkCache(ctx); err != nil {
			return err
		}
		for i := range p.due {
			if err := j.copySegment(ctx, &p.due[i]); err != nil {
				return err
			}
		}
		seal = p.needsSeal
		dueBy = time.Time{} // from here on, only what was destroyed meanwhile counts
	}
}

// checkCache makes sure, before the first write, that an archive known only from
// memory has not been unmounted, forgotten or taken over since.
func (j *syncJob) checkCache(ctx context.Context) error {
	if !j.usesCache {
		return nil
	}
	if err := j.loadRegistry(ctx); err != nil {
		return err
	}
	if _, err := j.readManifest(ctx, &j.lastFinished); err != nil {
		return err
	}
	if err := j.checkNewSegments(ctx); err != nil {
		return err
	}
	j.usesCache = false
	return j.register(ctx)
}
