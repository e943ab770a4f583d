package archiver

import (
	"slices"

	"github.com/e11y-go/e11y/internal/audit/ledger"
)

// A Registration is an archive as the log knows it.
type Registration struct {
	Location string
	Settings string
	Foreign  bool // it is another store's, of which this one is a copy

	owner     ledger.Place // zero if an earlier release registered it
	startSeq  uint64       // of the record that first names it
	ownerSeq  uint64       // of the record that names its owner, or else startSeq
	detached  bool         // a signed record says that it is Foreign
	marked    bool         // the log's [ledger.CopyMark] says so
	forgotten bool
}

func (r *Registration) hasOwner() bool { return r.owner != ledger.Place{} }

// A registry is every archive that a log has had, oldest first.
type registry []Registration

// Registrations is [RegistrationsOf] for a caller that has read the view's standing records.
func Registrations(v *ledger.View, standing []*ledger.Record) ([]Registration, error) {
	known, err := readRegistry(v, standing)
	return known.current(), err
}

// RegistrationsOf returns the archives that a log has, oldest first.
func RegistrationsOf(v *ledger.View) ([]Registration, error) {
	known, err := registryOf(v)
	return known.current(), err
}

// registryOf reads a log's registry, and works out which of its archives are another store's.
func registryOf(v *ledger.View) (registry, error) {
	standing, err := v.Standing()
	if err != nil {
		return nil, err
	}
	return readRegistry(v, standing)
}

func readRegistry(v *ledger.View, standing []*ledger.Record) (known registry, err error) {
	for _, r := range standing {
		if r.Header.Name != archiveStarted.Name() && r.Header.Name != archiveForgotten.Name() {
			continue
		}
		own, err := archiveStarted.Read(r) // both have the same payload
		if err != nil {
			return nil, err
		}
		i := slices.IndexFunc(known, func(k Registration) bool { return k.Location == own.Payload.Location })
		if i < 0 {
			i = len(known)
			known = append(known, Registration{Location: own.Payload.Location, forgotten: true})
		}
		known[i].apply(r, &own.Payload)
	}
	return known, known.findForeign(v)
}

// apply takes in the next record about the archive.
func (r *Registration) apply(next *ledger.Record, payload *registrationRecord) {
	if next.Header.Name == archiveForgotten.Name() && !payload.Copy {
		r.forgotten = true
		return
	}
	seq := next.Row.Seq
	if r.forgotten {
		*r = Registration{Location: r.Location, startSeq: seq, ownerSeq: seq}
	}
	r.Settings = payload.Settings
	switch {
	case payload.Copy:
		r.detached = true
	case payload.Store != ledger.Place{}:
		r.owner = payload.Store
		r.ownerSeq = seq
		r.detached = false
	}
}

// findForeign sets Foreign, also where no signed record says so: in a plain copy of
// the store, in one that [ledger.Log.Copy] made, and after a restore that was cut short.
func (known registry) findForeign(v *ledger.View) error {
	if len(known) == 0 {
		return nil
	}
	here, err := v.Place()
	if err != nil {
		return err
	}
	mark, err := v.CopyMark()
	if err != nil {
		return err
	}
	var restoredSize uint64
	if !slices.ContainsFunc(known, func(r Registration) bool { return r.hasOwner() }) {
		restoredSize, err = sizeAfterEarlierRestore(v)
		if err != nil {
			return err
		}
	}

	for i := range known {
		r := &known[i]
		// The mark is not in the tree, so one that was carried into the owner itself counts for nothing.
		markIsStray := r.owner == here && !here.Continues(mark.At)
		r.marked = r.ownerSeq <= mark.Size && !markIsStray
		elsewhere := r.hasOwner() && !here.Continues(r.owner)
		r.Foreign = r.detached || r.marked || elsewhere || r.ownerSeq <= restoredSize
	}
	return nil
}

// sizeAfterEarlierRestore recognises a log that an earlier release has made from an
// archive, and that has not been archived since. It returns the number of the
// restore's record, or 0 for any other log.
func sizeAfterEarlierRestore(v *ledger.View) (uint64, error) {
	var restoredSeq uint64
	for r, err := range v.Find(ledger.Query{Name: ledger.OwnNamePrefix + "archive.*", Newest: true}) {
		if err != nil {
			return 0, err
		}
		if r.Header.Name == archiveWritten.Name() {
			break
		}
		if r.Header.Name != archiveRestored.Name() {
			continue
		}
		own, err := archiveRestored.Read(r)
		if err != nil {
			return 0, err
		}
		// In the original, the record of the last Sync lies between the archive's end and this one.
		first := own.Payload.Through + 1
		madeTheLog := r.Row.Seq == first || (r.Row.Seq == first+1 && r.Header.Standing == first)
		if madeTheLog {
			restoredSeq = r.Row.Seq
			break
		}
	}
	return restoredSeq, nil
}

// RestoredEnd returns the last record that a log has from the archive out of which it was
// most recently made or continued, or 0 if it never was.
func RestoredEnd(v *ledger.View) (uint64, error) {
	for r, err := range v.Find(ledger.Query{Name: archiveRestored.Name(), Newest: true}) {
		if err != nil {
			return 0, err
		}
		own, err := archiveRestored.Read(r)
		if err != nil {
			return 0, err
		}
		continued, err := onlyRestoreBetween(v, own.Payload.Through, r.Row.Seq)
		if err != nil || continued {
			return own.Payload.Through, err
		}
	}
	return 0, nil
}

// onlyRestoreBetween reports whether the records between two others can all be those of a restore.
// The original has an event there, or the record of its last Sync.
func onlyRestoreBetween(v *ledger.View, after, before uint64) (bool, error) {
	for r, err := range v.Find(ledger.Query{First: after + 1, Last: before}) {
		if err != nil || !r.Header.Kind.Own() || r.Header.Name == archiveWritten.Name() {
			return false, err
		}
	}
	return true, nil
}

// current returns the archives that were not forgotten.
func (known registry) current() []Registration {
	return slices.DeleteFunc(slices.Clone(known), func(r Registration) bool { return r.forgotten })
}

// find returns the archive at a location, or nil if there is none or it was forgotten.
func (known registry) find(location string) *Registration {
	for i := range known {
		if known[i].Location == location && !known[i].forgotten {
			return &known[i]
		}
	}
	return nil
}

// isCopy reports whether some archive is another store's. Forgetting it does not make a copy the original.
func (known registry) isCopy() bool {
	return slices.ContainsFunc(known, func(r Registration) bool { return r.Foreign })
}

// mayAdopt reports whether segments at a place that the log does not know can be
// its own archive, moved. A log registers an archive before it writes there.
func (known registry) mayAdopt() bool { return len(known) > 0 && !known.isCopy() }
