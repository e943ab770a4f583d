package archiver

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/merkle"
)

// errOtherHistory marks an archive with a record that the store's log does not have.
var errOtherHistory = errors.New("is of another log, or is ahead of this store")

func (a *Archive) otherHistoryError() error {
	return fmt.Errorf("the archive at %s %w; if another store has taken the archive over, stop using this one; "+
		"if this one is an old backup, restore from the archive; if a copy has written there by mistake, "+
		"make a new archive with `e11y audit rebuild-archive`; or else archive somewhere else",
		a.Location(), errOtherHistory)
}

// sameTree reports whether two checkpoints cover the same records, whoever has signed them.
func sameTree(a, b *merkle.Checkpoint) bool {
	return a.Log == b.Log && a.Size == b.Size && a.Root == b.Root
}

// listOnce fills j.segments, the first time that they are needed, and checks that they are all of this log.
func (j *syncJob) listOnce(ctx context.Context) (err error) {
	if j.listed {
		return nil
	}
	j.segments, err = listSegments(ctx, j.store, j.tenant)
	if err != nil {
		return err
	}
	if err := j.checkHistory(ctx, j.tenant, j.segments.tips()); err != nil {
		return err
	}
	j.listed = true
	return nil
}

// tips returns the segments that vouch for all of s: the last finished one, and
// any that is not on the way to it, unless it was abandoned.
func (s segmentRefs) tips() (tips segmentRefs) {
	chain := s.finished()
	end := chain.end()
	for _, ref := range s {
		if len(chain) > 1 && ref.base == chain[0].base {
			chain = chain[1:]
			continue
		}
		if ref.hasManifest || ref.last > end {
			tips = append(tips, ref)
		}
	}
	return tips
}

// checkHistory checks that each of the segments ends at a checkpoint of this log.
func (a *Archive) checkHistory(ctx context.Context, tenant string, segments segmentRefs) error {
	for _, ref := range segments {
		archived, err := a.checkpointOf(ctx, &ref)
		if err != nil {
			return err
		}
		var ours bool
		err = a.log.View(ctx, tenant, func(v *ledger.View) (err error) {
			if archived.Size > 0 {
				ours, err = v.StartsWith(&archived)
				return err
			}
			local, err := v.Checkpoint(ref.last) // the segment has only its keys, and so only a size
			ours = local.Size == ref.last
			return err
		})
		if err != nil {
			return err
		}
		if !ours {
			return a.otherHistoryError()
		}
	}
	return nil
}

// checkpointOf returns the checkpoint that ends a segment, or one of size zero if only its keys were written.
func (o objectReader) checkpointOf(ctx context.Context, ref *segmentRef) (merkle.Checkpoint, error) {
	if ref.hasManifest {
		m, err := o.readManifest(ctx, ref)
		if err != nil {
			return merkle.Checkpoint{}, err
		}
		c, err := merkle.ParseCheckpoint([]byte(m.Checkpoint)) // the manifest's signature covers it
		if err != nil {
			return c, ledger.ClassifyError(ref.base+manifestSuffix, err)
		}
		return c, nil
	}
	if !ref.hasRecords {
		return merkle.Checkpoint{}, nil
	}
	seg, err := o.readSegment(ctx, ref)
	if err != nil {
		return merkle.Checkpoint{}, err
	}
	return seg.checkpoint, nil
}

// checkNewSegments checks what others have written after j.lastFinished, without listing what came before.
func (j *syncJob) checkNewSegments(ctx context.Context) error {
	folder, date, _ := strings.Cut(path.Dir(j.lastFinished.base), "/")
	from, err := time.Parse(dayLayout, date)
	until := time.Now().Add(time.Hour) // another writer's clock may be ahead
	if err != nil || from.After(until) {
		return j.listOnce(ctx)
	}
	for _, period := range foldersBetween(from, until) {
		byFolder, err := listSegmentsByFolder(ctx, j.store, path.Join(folder, period))
		if err != nil {
			return err
		}
		newer := slices.DeleteFunc(byFolder[folder], func(ref segmentRef) bool { return ref.last <= j.lastFinished.last })
		if err := j.checkHistory(ctx, j.tenant, newer); err != nil {
			return err
		}
	}
	return nil
}

// foldersBetween returns few folders of days, months and years that have every day from the first on, up to a time.
func foldersBetween(first, until time.Time) (folders []string) {
	for day := first; !day.After(until); {
		switch {
		case day.Equal(first) || day.Day() > 1:
			folders = append(folders, day.Format(dayLayout))
			day = day.AddDate(0, 0, 1)
		case day.Month() > time.January:
			folders = append(folders, day.Format("2006/01"))
			day = day.AddDate(0, 1, 0)
		default:
			folders = append(folders, day.Format("2006"))
			day = day.AddDate(1, 0, 0)
		}
	}
	return folders
}
