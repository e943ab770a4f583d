package archiver

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
)

// Restorable returns why nothing of the report's tenant may be restored, or nil.
func (r *Report) Restorable() error {
	if r.hasFatal {
		return fmt.Errorf("nothing was restored: %w", errors.Join(r.Problems...))
	}
	return nil
}

// Restore puts one tenant's archive, which [Verify] has read, into the log. It writes
// nothing if the report has a fatal problem, or if the two have different histories.
func (a *Archive) Restore(ctx context.Context, report *Report, reason string) (Summary, error) {
	summary := Summary{Location: a.Location(), Reason: reason}
	if err := report.Restorable(); err != nil || len(report.segments) == 0 {
		return summary, err
	}
	before, err := a.restoreRows(ctx, report, &summary)
	if errors.Is(err, ledger.ErrTampered) {
		// The store may lack the very rows by which the others are checked.
		refillErr := a.eachSegment(ctx, report, func(_ *segmentRef, seg *segment) error {
			return a.log.RefillTree(ctx, report.Tenant, seg.checkpoint.Note, seg.rows)
		})
		if refillErr == nil {
			summary = Summary{Location: a.Location(), Reason: reason}
			before, err = a.restoreRows(ctx, report, &summary)
		}
	}
	if err != nil {
		return summary, err
	}

	if err := a.log.FinishRestore(ctx, report.Tenant, before.size+1, summary.Through); err != nil {
		return summary, err
	}
	err = a.log.Update(ctx, report.Tenant, func(tx *ledger.Tx) error {
		if err := a.registerRestored(ctx, tx, reason); err != nil {
			return err
		}
		_, err := archiveRestored.Add(ctx, tx, summary)
		return err
	})
	if err != nil {
		return summary, err
	}
	if len(report.Problems) > 0 {
		return summary, fmt.Errorf("all that the archive has was restored, but %w", errors.Join(report.Problems...))
	}
	return summary, a.log.View(ctx, report.Tenant, func(v *ledger.View) error {
		return v.CheckRestored(summary.Through, max(before.size, summary.Through))
	})
}

// restoreRows restores each segment in a transaction of its own, and counts it in summary. It returns
// what the log was before. A log that grows is a copy from then on, unless its store is the archive's owner.
func (a *Archive) restoreRows(ctx context.Context, report *Report, summary *Summary) (target, error) {
	before, err := a.inspectTarget(ctx, report)
	if err != nil {
		return before, err
	}
	err = a.eachSegment(ctx, report, func(ref *segmentRef, seg *segment) error {
		err := a.log.UpdateToRestore(ctx, report.Tenant, func(tx *ledger.Tx) error {
			grows := tx.Size < ref.last
			if err := tx.Restore(seg.checkpoint.Note, seg.rows); err != nil {
				return err
			}
			if !grows || before.isOwner {
				return nil
			}
			before.isOwner = a.isOwnedBy(&tx.View, before.size) // the restore may have mended the record that says so
			if before.isOwner {
				return nil
			}
			return tx.MarkCopy()
		})
		if err != nil {
			return fmt.Errorf("%s: %w", ref.base, err)
		}
		summary.Segments++
		summary.Records += uint64(len(seg.rows))
		summary.Through = ref.last
		return nil
	})
	if err != nil || before.size == 0 {
		return before, err
	}
	return before, a.reapplyRemovals(ctx, report) // the store may be a backup from before some erasures
}

// eachSegment calls do with the report's segments, in order. What the log
// has destroyed is taken out of them, whatever the archive still holds.
func (a *Archive) eachSegment(ctx context.Context, report *Report, do func(*segmentRef, *segment) error) error {
	destroyed := record.Union(slices.Clone(report.destroyed))
	purged := record.Union(slices.Clone(report.purged))
	for _, ref := range report.segments {
		seg, err := a.readSegment(ctx, &ref)
		if err != nil {
			return err
		}
		if err := a.addKeys(ctx, &ref, seg); err != nil && !errors.Is(err, errMissing) {
			return err
		}
		for i := range seg.rows {
			row := &seg.rows[i]
			switch {
			case purged.Has(row.Seq):
				*row = ledger.Row{Seq: row.Seq, Leaf: row.Leaf}
			case destroyed.Has(row.Seq):
				row.Body = nil
				row.Key = nil
			}
		}
		if err := do(&ref, seg); err != nil {
			return err
		}
	}
	return nil
}

// reapplyRemovals destroys in the log's store what the archive's removal records list.
func (a *Archive) reapplyRemovals(ctx context.Context, report *Report) error {
	for _, seq := range report.removalSeqs {
		err := a.log.UpdateToRestore(ctx, report.Tenant, func(tx *ledger.Tx) error { return tx.ReapplyRemoval(seq) })
		if err != nil {
			return err
		}
	}
	return a.log.DB().Scrub(ctx)
}
