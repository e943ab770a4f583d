package archiver

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/keyring"
)

const maxProblems = 100 // for each log

// A Report is what reading all of one tenant's archive found.
type Report struct {
	Tenant     string // its folder, if no segment can be read
	Segments   int
	Records    uint64
	Destroyed  uint64 // the records whose keys are gone
	Unfinished bool   // the last segment has no manifest
	Problems   []error

	hasFatal bool        // some problem is so bad that nothing should be restored
	segments segmentRefs // those to restore

	// Kept while the segments are read, in order.
	lastCheckpoint merkle.Checkpoint
	frontier       merkle.Frontier
	keyless        record.Ranges // the records that have no key

	// From the removal records.
	removalSeqs   []uint64
	destroyed     []record.Range // all that they list
	purged        []record.Range // those of destroyed that lose their headers too
	mustBeKeyless []record.Range // those of destroyed whose removal's segment has a manifest
}

// A severity says whether a problem stops a restore.
type severity bool

const (
	nonFatal severity = false
	fatal    severity = true
)

// Verify reads the archive of one tenant, or with nil of all. An error means
// that it could not finish; what is wrong with the archive is in the reports.
func Verify(ctx context.Context, store Store, ring *keyring.Handle, tenant *string) (reports []*Report, err error) {
	folder := ""
	if tenant != nil {
		folder = folderOf(*tenant)
	}
	byFolder, err := listSegmentsByFolder(ctx, store, folder)
	if err != nil {
		return nil, err
	}
	if len(byFolder) == 0 {
		return nil, fmt.Errorf("there is no archived segment at %s/%s", store.Location(), folder)
	}
	for _, folder := range slices.Sorted(maps.Keys(byFolder)) {
		report := &Report{Tenant: folder}
		objects := objectReader{store: store, ring: ring}
		if err := report.verifySegments(ctx, objects, byFolder[folder]); err != nil {
			return nil, err
		}
		if err := report.verifyNewSegments(ctx, objects, folder); err != nil {
			return nil, err
		}
		if !report.hasFatal {
			report.checkKeys()
		}
		reports = append(reports, report)
	}
	return reports, nil
}

// keepIfProblem adds err to the report if it is a problem of the archive, and
// returns nil. It returns any other error, such as a failure of the network.
func (r *Report) keepIfProblem(err error, s severity) error {
	if !errors.Is(err, ledger.ErrTampered) && !errors.Is(err, ledger.ErrMissingKey) {
		return err
	}
	if s == fatal {
		r.hasFatal = true
	}
	if len(r.Problems) < maxProblems {
		r.Problems = append(r.Problems, err)
	}
	return nil
}

// addProblem adds a problem of the named object or records.
func (r *Report) addProblem(s severity, what, format string, args ...any) {
	_ = r.keepIfProblem(ledger.ClassifyError(what, fmt.Errorf(format, args...)), s) // it is always kept
}

// verifySegments reads one tenant's segments, and checks that they follow each other.
func (r *Report) verifySegments(ctx context.Context, objects objectReader, segments segmentRefs) error {
	var finishedEnd uint64 // the last record of any segment with a manifest
	for _, ref := range segments {
		if ref.hasManifest {
			finishedEnd = max(finishedEnd, ref.last)
		}
	}

	for _, ref := range segments {
		for _, name := range ref.shadowed {
			r.addProblem(nonFatal, name, "it has several versions or a delete marker")
		}
		end := r.segments.end()
		switch {
		case ref.hasManifest && ref.last <= end:
			// A second copy: two processes archived it, on different days.
			_, err := objects.readSegment(ctx, &ref)
			if err := r.keepIfProblem(err, nonFatal); err != nil {
				return err
			}
			continue
		case !ref.hasManifest && ref.last <= finishedEnd:
			continue // abandoned; another copy was finished
		case !ref.hasManifest:
			r.Unfinished = true
			if !ref.hasRecords || ref.first != end+1 {
				continue
			}
		case ref.first != end+1:
			r.addProblem(fatal, ref.base,
				"the segment before it, or its manifest, is missing: the one before ends at record %d", end)
		}

		err := r.verifySegment(ctx, objects, &ref)
		if err := r.keepIfProblem(err, fatal); err != nil {
			return err
		}
		r.segments = append(r.segments, ref)
	}
	return nil
}

// verifyNewSegments reads on while keys are gone that no record so far lists. A
// writer may have destroyed them meanwhile, and has then written that record first.
func (r *Report) verifyNewSegments(ctx context.Context, objects objectReader, folder string) error {
	for !r.hasFatal && len(r.keyless.Without(record.Union(slices.Clone(r.destroyed)))) > 0 {
		byFolder, err := listSegmentsByFolder(ctx, objects.store, folder)
		if err != nil {
			return err
		}
		end := r.segments.end()
		newer := slices.DeleteFunc(byFolder[folder], func(ref segmentRef) bool { return ref.first <= end })
		if err := r.verifySegments(ctx, objects, newer); err != nil || r.segments.end() == end {
			return err
		}
	}
	return nil
}

// checkKeys checks that the records without a key are exactly those that removal records list.
func (r *Report) checkKeys() {
	describe := func(seqs record.Range) string { return fmt.Sprintf("records %d to %d", seqs.First, seqs.Last) }
	for _, seqs := range r.keyless.Without(record.Union(slices.Clone(r.destroyed))) {
		r.addProblem(nonFatal, describe(seqs), "their keys are gone, and no archived record lists them as destroyed")
	}
	for _, seqs := range record.Union(r.mustBeKeyless).Without(r.keyless) {
		r.addProblem(nonFatal, describe(seqs), "their keys were destroyed, and are back")
	}
}

// verifySegment opens every record of a segment, and checks the tree so far against its checkpoint.
func (r *Report) verifySegment(ctx context.Context, objects objectReader, ref *segmentRef) error {
	seg, err := objects.readSegment(ctx, ref)
	if err != nil {
		return err
	}
	r.Tenant = seg.checkpoint.Tenant

	keysErr := objects.addKeys(ctx, ref, seg)
	keysSeverity := fatal
	if errors.Is(keysErr, errMissing) {
		// Without its keys object a segment is still good for a store that has second copies.
		keysSeverity = nonFatal
	}
	if err := r.keepIfProblem(keysErr, keysSeverity); err != nil {
		return err
	}

	var buf []byte
	for _, row := range seg.rows {
		opened, err := objects.openRow(row)
		if err != nil {
			return err
		}
		buf = r.frontier.Add(buf[:0], row.Leaf)
		if row.Key == nil {
			r.keyless = r.keyless.Add(row.Seq)
			r.Destroyed++
		}
		if destroysOthers(&opened.Header) {
			r.addRemoval(&opened.Header, ref.hasManifest)
		}
	}

	if !r.hasFatal && !r.leadsTo(&seg.checkpoint) {
		return ledger.ClassifyError(ref.base, errors.New("its records and those before do not match its checkpoint"))
	}
	r.Segments++
	r.Records += uint64(len(seg.rows))
	r.lastCheckpoint = seg.checkpoint
	return nil
}

// addRemoval notes what a removal record lists. finished says that its segment has a manifest.
func (r *Report) addRemoval(h *record.Header, finished bool) {
	r.removalSeqs = append(r.removalSeqs, h.Seq)
	r.destroyed = append(r.destroyed, h.Listed...)
	if h.Removes.Has(record.HeaderPart) {
		r.purged = append(r.purged, h.Listed...)
	}
	if finished {
		r.mustBeKeyless = append(r.mustBeKeyless, h.Listed...)
	}
}

// leadsTo reports whether the records read so far give c's root, and c is of the same log as the checkpoint before.
func (r *Report) leadsTo(c *merkle.Checkpoint) bool {
	sameLog := r.Segments == 0 || c.Log == r.lastCheckpoint.Log
	return sameLog && r.frontier.Root() == c.Root
}
