package archiver

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sort"
	"time"

	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
)

// A localSegment is a segment as the log's own store has it.
type localSegment struct {
	segment
	day       time.Time      // on which its last record was stored, which names its folder
	destroyed []record.Range // what its removal records list
	moved     []int          // the indexes of the rows whose content is only in an archive
	hasNews   bool           // it has other records than those that a Sync leaves
}

// load reads and verifies the records that the segment's checkpoint adds.
func (s *localSegment) load(v *ledger.View) error {
	// The checkpoint is from an earlier view, and keys are destroyed on the word of these records.
	ours, err := v.StartsWith(&s.checkpoint)
	if err != nil {
		return err
	}
	if !ours {
		what := fmt.Sprintf("the checkpoint at record %d", s.checkpoint.Size)
		return ledger.ClassifyError(what, errors.New("it changed while it was being archived"))
	}

	next := s.checkpoint.Previous + 1
	for next <= s.checkpoint.Size {
		rows, after, err := v.Rows(next, s.checkpoint.Size)
		if err != nil {
			return err
		}
		for _, row := range rows {
			if row.Seq != next {
				break
			}
			r, err := v.Open(row)
			if err != nil {
				return err
			}
			s.add(row, r)
			next++
		}
		if next != after {
			return ledger.ClassifyError(fmt.Sprintf("record %d", next), errMissing)
		}
	}
	return nil
}

// add appends a row, which r is the opened form of.
func (s *localSegment) add(row ledger.Row, r *ledger.Record) {
	if isMoved(&r.Entry) {
		s.moved = append(s.moved, len(s.rows))
	}
	s.rows = append(s.rows, row)
	if destroysOthers(&r.Header) {
		s.destroyed = append(s.destroyed, r.Header.Listed...)
	}
	if !r.Entry.Stored.IsZero() {
		s.day = r.Entry.Stored
	}
	if r.Entry.Name != archiveWritten.Name() {
		s.hasNews = true
	}
}

// copySegment archives the segment that ends at a checkpoint, in the order that the package's doc gives.
func (j *syncJob) copySegment(ctx context.Context, c *merkle.Checkpoint) error {
	local := localSegment{segment: segment{checkpoint: *c}, day: time.Now()}
	if err := j.log.View(ctx, j.tenant, local.load); err != nil {
		return err
	}
	if len(local.destroyed) > 0 {
		// Nothing is destroyed, or written on the way to it, before all that the archive has is known to be this log's.
		if err := j.listOnce(ctx); err != nil {
			return err
		}
	}
	ref, err := j.refFor(ctx, &local)
	if err != nil {
		return err
	}
	if err := j.fetchMoved(ctx, &local); err != nil {
		return err
	}
	if len(local.moved) == 0 {
		if err := j.writeSegment(ctx, &ref, &local.segment); err != nil {
			return err
		}
	}

	// The objects may be those of another process, so they are checked record by record, and not byte by byte.
	archived, err := j.readSegment(ctx, &ref)
	if len(local.moved) > 0 && errors.Is(err, errMissing) {
		return j.movedError(local.rows[local.moved[0]].Seq)
	}
	if err != nil {
		return err
	}
	if err := j.checkCopy(ctx, &ref, &local.segment, archived); err != nil {
		return err
	}

	if err := j.destroyKeys(ctx, record.Union(local.destroyed)); err != nil {
		return err
	}
	m := manifest{Segment: ref.base, SHA256: archived.digest, Checkpoint: string(c.Note)}
	if err := j.writeManifest(ctx, &ref, m); err != nil {
		return err
	}

	j.lastFinished = ref
	j.summary.Segments++
	j.summary.Records += c.Size - c.Previous
	j.summary.Through = c.Size
	if local.hasNews {
		j.hasNews = true
	}
	if len(local.destroyed) > 0 {
		j.recordForGood = true
	}
	return nil
}

// fetchMoved fills in a segment's moved records, if the job has archives to read them from.
func (j *syncJob) fetchMoved(ctx context.Context, local *localSegment) error {
	if j.sources == nil {
		return nil
	}
	for _, i := range local.moved {
		whole, err := j.readMoved(ctx, &local.rows[i])
		if err != nil {
			return err
		}
		local.rows[i] = whole
	}
	local.moved = nil
	return nil
}

// refFor returns where a segment's objects go. If some process has begun the
// segment already, that is where it began, whatever the day.
func (j *syncJob) refFor(ctx context.Context, local *localSegment) (segmentRef, error) {
	ref := newSegmentRef(j.tenant, local.day, local.checkpoint.Previous+1, local.checkpoint.Size)
	i := sort.Search(len(j.segments), func(i int) bool { return j.segments[i].first >= ref.first })
	begun := i < len(j.segments) && j.segments[i].first == ref.first && j.segments[i].last == ref.last
	if !begun {
		if j.listed {
			j.segments = slices.Insert(j.segments, i, ref)
		}
		return ref, nil
	}

	ref.base = j.segments[i].base
	// Keys are written first, so they show whether a later release began the segment.
	_, err := j.openKeyList(&ref, j.store.Versions(ctx, ref.base+keysSuffix))
	if errors.Is(err, record.ErrNewer) {
		return segmentRef{}, err
	}
	return ref, nil
}

// writeSegment stores a segment's keys and then its records, unless they are there.
func (j *syncJob) writeSegment(ctx context.Context, ref *segmentRef, seg *segment) error {
	const (
		lineOverhead = 128
		maxEstimate  = MaxObjectBytes - 1<<20
	)
	list := keyList{Segment: ref.base, Keys: map[uint64][]byte{}}
	estimate := 0 // of the lines' bytes, in base64
	for _, row := range seg.rows {
		if row.Key != nil {
			list.Keys[row.Seq] = row.Key
		}
		estimate += (len(row.Header)+len(row.Signature)+len(row.Body))/3*4 + lineOverhead
		if estimate > maxEstimate {
			return fmt.Errorf("records %d to %d make a segment of more than 2 GiB, which cannot be archived", ref.first, ref.last)
		}
	}

	signedKeys, err := keyListStatement.Sign(j.ring, list)
	if err != nil {
		return err
	}
	records, err := seg.encode()
	if err != nil {
		return err
	}
	if err := j.store.Create(ctx, ref.base+keysSuffix, signedKeys, false); err != nil {
		return err
	}
	return j.store.Create(ctx, ref.base+recordsSuffix, records, true)
}

// writeManifest stores a manifest, unless there is one, and checks that it can be read back.
func (j *syncJob) writeManifest(ctx context.Context, ref *segmentRef, m manifest) error {
	signed, err := manifestStatement.Sign(j.ring, m)
	if err != nil {
		return err
	}
	if err := j.store.Create(ctx, ref.base+manifestSuffix, signed, true); err != nil {
		return err
	}
	_, err = j.readManifest(ctx, ref)
	return err
}

// checkCopy checks that the archived segment, with its keys, has all that the local one has.
func (j *syncJob) checkCopy(ctx context.Context, ref *segmentRef, local, archived *segment) error {
	if !sameTree(&archived.checkpoint, &local.checkpoint) {
		return j.otherHistoryError()
	}
	if err := j.addKeys(ctx, ref, archived); err != nil {
		return err
	}
	var differing []uint64
	for i := range local.rows {
		if !isCopyOf(&archived.rows[i], &local.rows[i]) {
			differing = append(differing, local.rows[i].Seq)
		}
	}

	// Another process may have destroyed those since they were read.
	return j.log.View(ctx, j.tenant, func(v *ledger.View) error {
		return v.Each(differing, func(r *ledger.Record) error {
			sameLeaf := r.Row.Leaf == archived.rows[r.Row.Seq-ref.first].Leaf
			if sameLeaf && r.Entry.Removed.Has(record.TermsPart) {
				return nil
			}
			return ledger.ClassifyError(ref.base, fmt.Errorf("record %d did not come back as it was written", r.Row.Seq))
		})
	})
}

// isCopyOf reports whether archived has the leaf of local, and every part that local still has.
func isCopyOf(archived, local *ledger.Row) bool {
	hasPart := func(copied, part []byte) bool { return part == nil || bytes.Equal(copied, part) }
	return archived.Leaf == local.Leaf &&
		hasPart(archived.Signature, local.Signature) &&
		hasPart(archived.Body, local.Body) &&
		hasPart(archived.Key, local.Key)
}
