package archiver

import (
	"context"
	"errors"
	"fmt"
	"maps"

	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
)

// destroysOthers reports whether h is the header of a record that erases or purges others.
func destroysOthers(h *record.Header) bool {
	return h.Removes.Has(record.TermsPart) && len(h.Listed) > 0
}

// destroyKeys takes the keys of some records out of every list that may have one.
func (j *syncJob) destroyKeys(ctx context.Context, seqs record.Ranges) error {
	if len(seqs) == 0 {
		return nil
	}
	if err := j.listOnce(ctx); err != nil {
		return err
	}
	for _, ref := range j.segments {
		if !seqs.Overlaps(ref.first, ref.last) {
			continue
		}
		err := j.store.Rewrite(ctx, ref.base+keysSuffix, func(versions Versions) ([]byte, error) {
			return j.keyListWithout(&ref, versions, seqs)
		})
		if err != nil {
			return fmt.Errorf("destroying archived keys: %w", err)
		}
	}
	return nil
}

// keyListWithout returns a segment's list of keys without those of seqs, signed anew.
func (j *syncJob) keyListWithout(ref *segmentRef, versions Versions, seqs record.Ranges) ([]byte, error) {
	list, err := j.openKeyList(ref, versions)
	if errors.Is(err, ledger.ErrTampered) { // any other failure says nothing against the object
		return nil, fmt.Errorf("%w; put a good copy back, or delete it with all its keys", err)
	}
	if err != nil {
		return nil, err
	}
	maps.DeleteFunc(list.Keys, func(seq uint64, _ []byte) bool { return seqs.Has(seq) })
	return keyListStatement.Sign(j.ring, list)
}

// destroyKeysAgain destroys the keys of all that any archived removal record lists.
func (j *syncJob) destroyKeysAgain(ctx context.Context) error {
	var removals []ledger.Destruction
	err := j.log.View(ctx, j.tenant, func(v *ledger.View) (err error) {
		removals, err = v.Destructions(1)
		return err
	})
	if err != nil {
		return err
	}
	var destroyed []record.Range
	for _, h := range removals {
		if h.Seq <= j.summary.Through {
			destroyed = append(destroyed, h.Listed...)
		}
	}
	return j.destroyKeys(ctx, record.Union(destroyed))
}
