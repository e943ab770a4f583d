package ledger

import "github.com/e11y-go/e11y/internal/audit/record"

// A removalCheck compares the parts that are absent with the signed records that list them.
type removalCheck struct {
	found  []removal
	absent [4]record.Ranges // for each bit of [record.Parts], the records whose entry says that it was removed
	unsure record.Ranges    // records whose entry is damaged, which has been reported
}

func (c *removalCheck) add(r *Record, result checkResult) {
	if found, ok := removalOf(&r.Header); ok && result.headerOK {
		c.found = append(c.found, found)
	}
	if !result.entryOK {
		c.unsure = c.unsure.Add(r.Row.Seq)
		return
	}
	for i := range c.absent {
		if r.Entry.Removed.Has(1 << i) {
			c.absent[i] = c.absent[i].Add(r.Row.Seq)
		}
	}
}

// report adds a problem for each part that is absent without a record that lists it, and
// each that was destroyed and is there. rs is what the records that were read add up to.
func (c *removalCheck) report(problems *problemList, rs *removals, sealed uint64) {
	unread := record.Ranges{{First: 0, Last: rs.first - 1}}
	// By part: the header, the body, the key and the terms.
	mustBeAbsent := [...]record.Ranges{rs.purged, rs.destroyed, rs.destroyed, rs.destroyed}
	mayBeArchived := [...]record.Ranges{rs.moved, rs.moved, rs.keysMoved, nil}
	for i, absent := range c.absent {
		part := record.Parts(1 << i)
		for _, r := range absent.Without(mustBeAbsent[i]).Without(mayBeArchived[i]) {
			problems.add(r.First, r.Last, errUnlisted(part))
		}
		for _, r := range mustBeAbsent[i].Without(absent).Without(c.unsure).Without(unread) {
			problems.add(r.First, r.Last, errDestroyedAndBack(part))
		}
	}
	// Only a checkpoint vouches for a leaf hash that has no header.
	for _, r := range c.absent[0].Without(record.Ranges{{First: 0, Last: sealed}}) {
		problems.addf(r.First, r.Last, "its header was removed, and the checkpoint that covered it is missing")
	}
}

// checkArchivedEntries checks the entries that a record has left without their headers, if it is an archival.
func (vr *verifier) checkArchivedEntries(r *Record) error {
	archival, ok := removalOf(&r.Header)
	if !ok || !archival.archives() {
		return nil
	}
	marks := annexOf(r).Marks
	if len(marks) == 0 {
		return nil
	}
	for _, listed := range archival.listed {
		err := vr.eachValue(entriesTable, listed.First, listed.Last, func(seq uint64, sealed []byte) error {
			e, err := vr.openEntry(seq, sealed)
			isArchived := err == nil && e.Removed.Has(record.HeaderPart) && e.Removed != record.Purge
			if isArchived && !marks.has(vr.entryMark(seq, sealed)) {
				vr.add(seq, seq, errArchivedEntry)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
