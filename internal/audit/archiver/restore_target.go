package archiver

import (
	"context"
	"fmt"
	"slices"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/e11y-go/e11y/internal/audit/ledger"
)

// A target is a log before a restore into it.
type target struct {
	size    uint64
	isOwner bool // its records name this very store as the writer of the archive
}

// inspectTarget looks at the log, and refuses it unless it or the archive is the start of the other.
func (a *Archive) inspectTarget(ctx context.Context, report *Report) (t target, err error) {
	var common uint64 // the last record that both have
	var leaf tlog.Hash
	err = a.log.ViewToRestore(ctx, report.Tenant, func(v *ledger.View) (err error) {
		t.size = v.Size
		common = min(v.Size, report.segments.end())
		if common == 0 {
			return nil
		}
		if v.ID != report.lastCheckpoint.Log {
			return fmt.Errorf("nothing was restored: the archive at %s is of another log; use an empty store", a.Location())
		}
		leaf, err = v.LeafAt(common)
		if err != nil {
			return err
		}
		t.isOwner = a.isOwnedBy(v, t.size)
		return nil
	})
	if err != nil || common == 0 {
		return t, err
	}

	// Each header has the hash of the one before, so one record stands for all up to it.
	ref := report.segments[slices.IndexFunc(report.segments, func(ref segmentRef) bool { return ref.last >= common })]
	seg, err := a.readSegment(ctx, &ref)
	if err != nil {
		return t, err
	}
	if seg.rows[common-ref.first].Leaf != leaf {
		return t, fmt.Errorf("nothing was restored: the store and the archive at %s have each gone on without the other; "+
			"if another store took the archive over, use that one; otherwise restore into an empty store or, "+
			"if this one is the original, use `e11y audit rebuild-archive`", a.Location())
	}
	return t, nil
}

// isOwnedBy reports whether the first size records of a log name its store as the archive's writer. Damage,
// or a restore that was cut short, may have left them unreadable. Not to be the owner is then the safe side.
func (a *Archive) isOwnedBy(v *ledger.View, size uint64) bool {
	if size == 0 {
		return false
	}
	known, err := registryOf(v)
	if err != nil {
		return false
	}
	r := known.find(a.Location())
	return r != nil && r.hasOwner() && !r.Foreign && r.ownerSeq <= size
}

// registerRestored records whose the log's archives are, at the end of a restore from this one.
func (a *Archive) registerRestored(ctx context.Context, tx *ledger.Tx, reason string) error {
	known, err := registryOf(&tx.View)
	if err != nil {
		return err
	}
	detach := func(location, settings string) error {
		payload := registrationRecord{Location: location, Settings: settings, Reason: reason, Copy: true}
		_, err := archiveForgotten.Add(ctx, tx, payload)
		return err
	}
	for _, r := range known.current() {
		if !r.marked || r.detached {
			continue
		}
		if err := detach(r.Location, r.Settings); err != nil {
			return err
		}
	}

	source := known.find(a.Location())
	switch {
	case source == nil && known.mayAdopt():
		return addStarted(ctx, tx, registrationRecord{Location: a.Location(), Settings: a.store.Settings()})
	case source == nil:
		return detach(a.Location(), a.store.Settings())
	case !source.Foreign && !source.hasOwner():
		return addStarted(ctx, tx, registrationRecord{Location: source.Location, Settings: source.Settings})
	}
	return nil
}
