package ledger

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/e11y-go/e11y/internal/audit/record"
)

// What a record has lost is decided by the signed records that list it, and
// never by its entry. A removal lists only records before itself, so those from
// some record on say all about that record.

// The names of the removals that the ledger itself must tell apart.
const (
	erasurePrefix    = OwnNamePrefix + "erasure."
	retentionPrefix  = OwnNamePrefix + "retention."
	lostName         = retentionPrefix + "lost"
	restoredName     = retentionPrefix + "restored"
	keysRestoredName = retentionPrefix + "keys_restored"
	withoutVaultName = retentionPrefix + "restored_without_vault"
)

// isRemovalName reports whether records of that name may list others, or have marks. The index finds them by it.
func isRemovalName(name string) bool {
	return strings.HasPrefix(name, erasurePrefix) || strings.HasPrefix(name, retentionPrefix)
}

// isErasureName reports whether records of that name destroy for good, also in the vault.
func isErasureName(name string) bool {
	return strings.HasPrefix(name, erasurePrefix) || name == lostName
}

// A removal is a signed record that takes parts from others, or gives them back.
type removal struct {
	seq    uint64
	name   string
	time   time.Time
	parts  record.Parts // those that it takes
	listed record.Ranges
}

// removalOf returns what an authentic header says, if it is a removal's.
func removalOf(h *record.Header) (r removal, ok bool) {
	ok = h.Kind == record.Removal && isRemovalName(h.Name)
	return removal{seq: h.Seq, name: h.Name, time: h.Time, parts: h.Removes, listed: h.Listed}, ok
}

func (r *removal) destroys() bool { return r.parts.Has(record.TermsPart) }
func (r *removal) archives() bool { return r.parts.Has(record.HeaderPart) && !r.destroys() }

// A removals is every removal in one part of a log, and what they add up to. It does not change.
type removals struct {
	first, last uint64
	list        []removal // in order

	destroyed    record.Ranges // without body, key and terms, for good
	purged       record.Ranges // of those, without header too
	moved        record.Ranges // whose header and body are in an archive alone
	keysMoved    record.Ranges // whose key is
	withoutVault record.Ranges // that came from an archive, which has not the values of their tokens
	headerless   record.Ranges // whose header was ever removed, so that none of them is a removal
}

// noRemovals returns the removals of the empty part after a record.
func noRemovals(after uint64) *removals { return &removals{first: after + 1, last: after} }

func (rs *removals) goesFurtherThan(other *removals) bool {
	if rs == nil || other == nil {
		return rs != nil
	}
	if rs.first == other.first {
		return rs.last > other.last
	}
	// Catching up at the end is cheap, unless the other has fallen far behind.
	if rs.first < other.first {
		return rs.last+maxRemovalsLag >= other.last
	}
	return rs.last > other.last+maxRemovalsLag
}

// maxRemovalsLag is how many records a removals may be behind before it is cheaper to start afresh.
const maxRemovalsLag = 1 << 15

// with returns the removals from first to last, given those that rs lacks.
func (rs *removals) with(first, last uint64, found []removal) *removals {
	wider := *rs
	wider.first = first
	wider.last = last
	if len(found) > 0 {
		wider.list = slices.Concat(rs.list, found)
		slices.SortFunc(wider.list, func(a, b removal) int { return cmp.Compare(a.seq, b.seq) })
	}
	if slices.ContainsFunc(found, func(r removal) bool { return len(r.listed) > 0 }) {
		wider.addUp()
	}
	return &wider
}

// addUp works out the sets from the list.
func (rs *removals) addUp() {
	var destroyed, purged, moved, keysMoved, withoutVault, headerless []record.Range
	for _, r := range rs.list {
		switch {
		case r.name == restoredName:
			moved = record.Union(moved).Without(r.listed)
			keysMoved = record.Union(keysMoved).Without(r.listed)
		case r.name == keysRestoredName:
			keysMoved = record.Union(keysMoved).Without(r.listed)
		case r.name == withoutVaultName:
			withoutVault = append(withoutVault, r.listed...)
		case r.destroys():
			destroyed = append(destroyed, r.listed...)
		case r.archives():
			moved = append(moved, r.listed...)
			if r.parts.Has(record.KeyPart) {
				keysMoved = append(keysMoved, r.listed...)
			}
		}
		if r.parts.Has(record.HeaderPart) {
			headerless = append(headerless, r.listed...)
		}
		if r.parts == record.Purge {
			purged = append(purged, r.listed...)
		}
	}
	rs.destroyed = record.Union(destroyed)
	rs.purged = record.Union(purged)
	rs.moved = record.Union(moved)
	rs.keysMoved = record.Union(keysMoved)
	rs.withoutVault = record.Union(withoutVault)
	rs.headerless = record.Union(headerless)
}

// between returns the removals that are themselves from first to last.
func (rs *removals) between(first, last uint64) []removal {
	bySeq := func(r removal, seq uint64) int { return cmp.Compare(r.seq, seq) }
	start, _ := slices.BinarySearchFunc(rs.list, first, bySeq)
	end, _ := slices.BinarySearchFunc(rs.list, last+1, bySeq)
	return rs.list[start:max(start, end)]
}

// partsOf returns the parts of a record that must be gone, and those that may be.
// An archived part may be back with no record of that, as the first release restored them.
func (rs *removals) partsOf(seq uint64) (must, may record.Parts) {
	if rs.destroyed.Has(seq) {
		must = record.Erase
	}
	if rs.purged.Has(seq) {
		must = record.Purge
	}
	may = must
	if rs.moved.Has(seq) {
		may |= record.Archive
	}
	if rs.keysMoved.Has(seq) {
		may |= record.KeyPart
	}
	return must, may
}

// check says what is wrong with a record that lacks exactly these parts, or returns nil.
func (rs *removals) check(seq uint64, lacks record.Parts) error {
	must, may := rs.partsOf(seq)
	if back := must &^ lacks; back != 0 {
		return errDestroyedAndBack(back)
	}
	if unlisted := lacks &^ may; unlisted != 0 {
		return errUnlisted(unlisted)
	}
	return nil
}

func errDestroyedAndBack(parts record.Parts) error {
	return fmt.Errorf("its %s was destroyed, and is back", partNames[parts&-parts])
}

func errUnlisted(parts record.Parts) error {
	return fmt.Errorf("its %s is gone, and no signed record lists it as removed", partNames[parts&-parts])
}

// archivalOf returns the newest record that moved another to an archive, or 0.
func (rs *removals) archivalOf(seq uint64) uint64 {
	later := rs.between(seq, rs.last)
	for i := len(later) - 1; i >= 0; i-- {
		if r := &later[i]; r.archives() && r.listed.Has(seq) {
			return r.seq
		}
	}
	return 0
}

// A Destruction is a record that erases or purges others.
type Destruction struct {
	Seq    uint64
	Listed record.Ranges // not empty; the caller must not change it
}

// Destructions returns those from first on, in order.
func (v *View) Destructions(first uint64) (found []Destruction, err error) {
	rs, err := v.removalsFrom(first)
	if err != nil {
		return nil, err
	}
	for _, r := range rs.between(first, v.Size) {
		if r.destroys() && len(r.listed) > 0 {
			found = append(found, Destruction{Seq: r.seq, Listed: r.listed})
		}
	}
	return found, nil
}

// ArchivedAfter reports whether any record was moved to an archive once the log had that size.
func (v *View) ArchivedAfter(size uint64) (bool, error) {
	rs, err := v.removalsFrom(size + 1)
	if err != nil {
		return false, err
	}
	return slices.ContainsFunc(rs.between(size+1, v.Size), func(r removal) bool { return r.archives() }), nil
}

// checkRemoved checks what a row's entry says was removed against the signed removals.
func (v *View) checkRemoved(row *Row) error {
	if len(row.entry) == 0 || v.restoring {
		return nil // the check of the row itself says that it has no entry
	}
	lacks := record.Parts(row.entry[0]) & record.Purge
	if lacks == 0 && record.KindOf(row.Header).Permanent() {
		return nil
	}
	rs, err := v.removalsFrom(row.Seq)
	if err != nil {
		return err
	}
	if err := rs.check(row.Seq, lacks); err != nil {
		return recordError(row.Seq, err)
	}
	if lacks.Has(record.HeaderPart) && lacks != record.Purge {
		return v.checkArchivedEntry(rs, row)
	}
	return nil
}

var errArchivedEntry = errors.New("its index entry is not the one that was archived with it")

// checkArchivedEntry checks an entry that has no header to match, by the marks
// of the record that archived it. The first release left none.
func (v *View) checkArchivedEntry(rs *removals, row *Row) error {
	mark := v.entryMark(row.Seq, row.entry)
	if a := v.annexes[v.lastArchival]; a != nil && a.Marks.has(mark) {
		return nil // which spares the search, for all but the first of a batch
	}
	v.lastArchival = rs.archivalOf(row.Seq)
	a, err := v.annexAt(v.lastArchival)
	if err != nil {
		return err
	}
	if len(a.Marks) > 0 && !a.Marks.has(mark) {
		return recordError(row.Seq, errArchivedEntry)
	}
	return nil
}

// entryMark returns the mark of a sealed entry, whichever of its parts are away.
func (v *View) entryMark(seq uint64, sealed []byte) record.Term {
	end := max(len(sealed)-len(record.Term{}), 1)
	return v.tenant.mark(archivedEntryMark, v.place(seq), sealed[1:end])
}
