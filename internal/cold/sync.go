package cold

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sort"
	"time"

	"github.com/e11y-go/e11y/internal/ledger"
	"github.com/e11y-go/e11y/internal/ledger/record"
	"github.com/e11y-go/e11y/internal/ledger/tree"
)

// A Goal is what a Sync must do beyond copying the sealed segments that are of age.
type Goal struct {
	Through uint64 // a record that must be archived, however young
	Seal    bool   // end the open segment first, unless the archive waits for an age
	Hasty   bool   // trust this process's memory of how far the archive is
	Sweep   bool   // destroy again every key that was ever destroyed
}

// A job is one Sync.
type job struct {
	*Archive
	tenant  string
	summary Summary

	shelf  shelf // listed when first needed
	listed bool
	news   bool // something was archived other than the records of earlier Syncs
}

// Sync copies a tenant's segments to the archive, reads each back, and destroys
// the archived keys of the records that the log has destroyed.
func (a *Archive) Sync(ctx context.Context, tenant string, goal Goal) (Summary, error) {
	j := &job{Archive: a, tenant: tenant, summary: Summary{Location: a.Location()}}
	select {
	case a.turn <- struct{}{}:
		defer func() { <-a.turn }()
	case <-ctx.Done():
		return j.summary, ctx.Err()
	}
	err := j.run(ctx, goal)
	if j.news {
		err = errors.Join(err, a.log.Update(ctx, tenant, func(tx *ledger.Tx) error {
			_, err := written.Add(ctx, tx, j.summary)
			return err
		}))
	}
	if a.reached[tenant] = j.summary.Through; err != nil {
		delete(a.reached, tenant)
	}
	return j.summary, err
}

func (j *job) run(ctx context.Context, goal Goal) error {
	var size uint64
	if err := j.log.View(ctx, j.tenant, func(v *ledger.View) error { size = v.Size; return nil }); err != nil || size == 0 {
		return err
	}
	if reached, known := j.reached[j.tenant]; known && goal.Hasty {
		j.summary.Through = reached
	} else if err := j.findEnd(ctx); err != nil {
		return err
	}
	if !goal.Hasty || j.summary.Through == 0 {
		if err := j.announce(ctx, j.tenant); err != nil {
			return err
		}
	}
	// What a killed process began is finished, since it may hold keys.
	through, dueBy := max(goal.Through, j.shelf.end()), time.Now().Add(-j.age)
	for seal := goal.Seal && j.age == 0; ; {
		if seal {
			if _, err := j.log.Seal(ctx, j.tenant); err != nil {
				return err
			}
		}
		var due []tree.Checkpoint
		err := j.log.View(ctx, j.tenant, func(v *ledger.View) (err error) {
			due, seal, err = j.plan(v, through, dueBy)
			return err
		})
		if err != nil {
			return err
		}
		if len(due) == 0 && !seal {
			break
		}
		for i := range due {
			if err := j.copySegment(ctx, &due[i]); err != nil {
				return err
			}
		}
		dueBy = time.Time{} // from here on, only what was destroyed meanwhile counts
	}
	if goal.Sweep {
		return j.sweep(ctx)
	}
	return nil
}

// findEnd finds how far the archive is, and checks that it is of this very log.
func (j *job) findEnd(ctx context.Context) (err error) {
	if err := j.list(ctx); err != nil {
		return err
	}
	chain := j.shelf.finished()
	j.summary.Through = chain.end()
	return j.log.View(ctx, j.tenant, func(v *ledger.View) error {
		other := fmt.Errorf("the archive at %s is of another log, or is ahead of this store; restore from it, or archive somewhere else", j.Location())
		if j.shelf.end() > v.Size {
			return other
		} else if len(chain) == 0 {
			return nil
		}
		m, err := j.manifest(ctx, &chain[len(chain)-1])
		if err != nil {
			return err
		}
		ours, err := v.Checkpoint(chain.end())
		if err == nil && string(ours.Note) != m.Checkpoint {
			return other
		}
		return err
	})
}

func (j *job) list(ctx context.Context) (err error) {
	if !j.listed {
		j.shelf, err = listShelf(ctx, j.store, j.tenant)
		j.listed = err == nil
	}
	return err
}

// plan returns the segments to copy, and whether more must be sealed. An archive
// that lacks a key must have the record that says why, or it would restore a log
// that fails verification. So a removal draws the archive along, whatever its age.
func (j *job) plan(v *ledger.View, through uint64, dueBy time.Time) (due []tree.Checkpoint, seal bool, err error) {
	reached := j.summary.Through
	var open []tree.Checkpoint
	for at := v.Size; at > reached; {
		c, err := v.Checkpoint(at)
		if err != nil {
			return nil, false, err
		}
		if len(open) > 0 && c.Size != at {
			return nil, false, ledger.Fault(fmt.Sprintf("the checkpoint at record %d", at), errAbsent)
		}
		if c.Size <= reached {
			break
		}
		open, at = append(open, c), c.Previous
	}
	slices.Reverse(open)
	for _, c := range open {
		last, err := v.Records(c.Size)
		if err != nil {
			return nil, false, err
		}
		if dueBy.IsZero() || j.age > 0 && last[0].Entry.Stored.After(dueBy) {
			break
		}
		through = max(through, c.Size)
	}
	extend := func(seq uint64) {
		through = max(through, seq, reached)
		if i := sort.Search(len(open), func(i int) bool { return open[i].Size >= through }); i < len(open) && through > reached {
			due, through = open[:i+1], open[i].Size
		} else if through > reached {
			due, seal = open, true
		}
	}
	extend(min(through, v.Size))
	removals, err := destructions(v, reached+1)
	for _, h := range removals {
		if h.Listed[0].First <= through {
			extend(h.Seq)
		}
	}
	return due, seal, err
}

func destroys(h *record.Header) bool { return h.Removes.Has(record.TermsPart) && len(h.Listed) > 0 }

// destructions returns the headers of the records from first on that destroy others, in order.
func destructions(v *ledger.View, first uint64) (found []record.Header, err error) {
	for _, name := range removalNames {
		for r, err := range v.Find(ledger.Query{Name: name, First: first}) {
			if err != nil {
				return nil, err
			}
			if destroys(&r.Header) {
				found = append(found, r.Header)
			}
		}
	}
	slices.SortFunc(found, func(a, b record.Header) int { return cmp.Compare(a.Seq, b.Seq) })
	return found, nil
}

// A draft is a segment as the store has it.
type draft struct {
	segment
	day       time.Time
	destroyed []record.Range // by its removal records
	moved     uint64         // a record that is in an archive alone, or 0
	news      bool
}

func (d *draft) load(v *ledger.View) error {
	c := &d.checkpoint
	for next := c.Previous + 1; next <= c.Size; {
		rows, after, err := v.Rows(next, c.Size)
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
			if removed := r.Entry.Removed; removed != 0 && !removed.Has(record.TermsPart) {
				d.moved = row.Seq
			}
			if destroys(&r.Header) {
				d.destroyed = append(d.destroyed, r.Header.Listed...)
			}
			if !r.Entry.Stored.IsZero() {
				d.day = r.Entry.Stored
			}
			d.rows, d.news, next = append(d.rows, row), d.news || r.Entry.Name != written.Name(), next+1
		}
		if next != after {
			return ledger.Fault(fmt.Sprintf("record %d", next), errAbsent)
		}
	}
	return nil
}

func (j *job) copySegment(ctx context.Context, c *tree.Checkpoint) error {
	d := draft{segment: segment{checkpoint: *c}, day: time.Now()}
	if err := j.log.View(ctx, j.tenant, d.load); err != nil {
		return err
	}
	p := newPlace(j.tenant, d.day, c.Previous+1, c.Size)
	i := sort.Search(len(j.shelf), func(i int) bool { return j.shelf[i].first >= p.first })
	if i < len(j.shelf) && j.shelf[i].first == p.first && j.shelf[i].last == p.last {
		p.base, j.shelf[i].hasKeys = j.shelf[i].base, true
	} else if p.hasKeys = true; j.listed {
		j.shelf = slices.Insert(j.shelf, i, p)
	}
	if d.moved == 0 {
		if err := j.put(ctx, &p, &d.segment); err != nil {
			return err
		}
	}
	// The objects may be those of another process, so they are judged and not compared whole.
	back, err := j.segment(ctx, &p)
	if d.moved != 0 && errors.Is(err, errAbsent) {
		return fmt.Errorf("record %d was moved to an archive, and the one at %s lacks it; restore it first", d.moved, j.Location())
	} else if err != nil {
		return err
	}
	if err := j.checkCopy(ctx, &p, &d.segment, back); err != nil {
		return err
	}
	if err := j.destroyKeys(ctx, record.Union(d.destroyed)); err != nil {
		return err
	}
	signed, err := manifests.Sign(j.ring, manifest{p.base, back.digest, string(c.Note)})
	if err == nil {
		err = j.store.Create(ctx, p.base+manifestEnding, signed, true)
	}
	if err == nil {
		_, err = j.manifest(ctx, &p)
	}
	if err == nil {
		j.summary.Segments++
		j.summary.Records, j.summary.Through, j.news = j.summary.Records+c.Size-c.Previous, c.Size, j.news || d.news
	}
	return err
}

func (j *job) put(ctx context.Context, p *place, seg *segment) error {
	list, size := keyList{p.base, map[uint64][]byte{}}, 0
	for _, row := range seg.rows {
		if size += (len(row.Header)+len(row.Signature)+len(row.Body))/3*4 + 128; row.Key != nil {
			list.Keys[row.Seq] = row.Key
		}
		if size > MaxObject-1<<20 {
			return fmt.Errorf("records %d to %d make a segment of more than 2 GiB, which cannot be archived", p.first, p.last)
		}
	}
	signed, err := keyLists.Sign(j.ring, list)
	if err != nil {
		return err
	}
	content, err := seg.encode()
	if err != nil {
		return err
	}
	if err := j.store.Create(ctx, p.base+keysEnding, signed, false); err != nil {
		return err
	}
	return j.store.Create(ctx, p.base+recordsEnding, content, true)
}

// checkCopy checks that back, with its keys, has all that the store has.
func (j *job) checkCopy(ctx context.Context, p *place, ours, back *segment) error {
	if err := j.addKeys(ctx, p, back); err != nil {
		return err
	}
	if !bytes.Equal(back.checkpoint.Note, ours.checkpoint.Note) {
		return fmt.Errorf("%s in the archive at %s is of another log", p.base, j.Location())
	}
	var unlike []uint64
	for i, row := range ours.rows {
		copied := &back.rows[i]
		if row.Leaf != copied.Leaf || lacks(copied.Signature, row.Signature) || lacks(copied.Body, row.Body) || lacks(copied.Key, row.Key) {
			unlike = append(unlike, row.Seq)
		}
	}
	// Another process may have destroyed them since they were read.
	return j.log.View(ctx, j.tenant, func(v *ledger.View) error {
		return v.Each(unlike, func(r *ledger.Record) error {
			if r.Entry.Removed.Has(record.TermsPart) && r.Row.Leaf == back.rows[r.Row.Seq-p.first].Leaf {
				return nil
			}
			return ledger.Fault(p.base, fmt.Errorf("record %d did not come back as it was written", r.Row.Seq))
		})
	})
}

func lacks(copied, part []byte) bool { return part != nil && !bytes.Equal(copied, part) }

// destroyKeys takes the keys of some records out of every list that may have one.
func (j *job) destroyKeys(ctx context.Context, seqs record.Ranges) error {
	if len(seqs) == 0 {
		return nil
	}
	if err := j.list(ctx); err != nil {
		return err
	}
	for _, p := range j.shelf {
		if !overlaps(seqs, p.first, p.last) {
			continue
		}
		err := j.store.Rewrite(ctx, p.base+keysEnding, func(versions Versions) ([]byte, error) {
			list, err := j.keys(&p, versions)
			if err != nil {
				return nil, fmt.Errorf("%w; put a good copy back, or delete it with all its keys", err)
			}
			maps.DeleteFunc(list.Keys, func(seq uint64, _ []byte) bool { return overlaps(seqs, seq, seq) })
			return keyLists.Sign(j.ring, list)
		})
		if err != nil {
			return fmt.Errorf("destroying archived keys: %w", err)
		}
	}
	return nil
}

func overlaps(set record.Ranges, first, last uint64) bool {
	i := sort.Search(len(set), func(i int) bool { return set[i].Last >= first })
	return i < len(set) && set[i].First <= last
}

func (j *job) sweep(ctx context.Context) error {
	var destroyed []record.Range
	err := j.log.View(ctx, j.tenant, func(v *ledger.View) error {
		removals, err := destructions(v, 1)
		for _, h := range removals {
			if h.Seq <= j.summary.Through {
				destroyed = append(destroyed, h.Listed...)
			}
		}
		return err
	})
	if err != nil {
		return err
	}
	return j.destroyKeys(ctx, record.Union(destroyed))
}
