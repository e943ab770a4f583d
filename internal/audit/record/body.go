package record

import (
	"slices"
	"time"
)

// A Term is a keyed hash by which a record is found. The zero Term is none.
type Term [16]byte

// Lookup is all that a record is found by and that needs a key to compute. It
// is made from the values as they were before any PII policy.
type Lookup struct {
	Origin      Term // of a staged or imported event, which is never stored twice
	Idempotency Term // of the idempotency key
	Digest      Term // of the content that Origin and Idempotency stand for
	Terms       []Term
}

// Has reports whether the record is found by term.
func (l *Lookup) Has(term Term) bool { return slices.Contains(l.Terms, term) }

// optionalTerms returns the terms that are stored only if they are set, in the
// order of the bits that say so.
func (l *Lookup) optionalTerms() [3]*Term {
	return [...]*Term{&l.Origin, &l.Idempotency, &l.Digest}
}

func (l *Lookup) append(dst []byte) []byte {
	flagsAt := len(dst)
	dst = append(dst, 0)
	for bit, term := range l.optionalTerms() {
		if *term != (Term{}) {
			dst[flagsAt] |= 1 << bit
			dst = append(dst, term[:]...)
		}
	}
	dst = be.AppendUint32(dst, uint32(len(l.Terms)))
	for i := range l.Terms {
		dst = append(dst, l.Terms[i][:]...)
	}
	return dst
}

func (l *Lookup) read(r *reader) {
	flags := r.u8()
	r.rejectIf(flags > 0b111)
	for bit, term := range l.optionalTerms() {
		if flags&(1<<bit) != 0 {
			*term = Term(r.take(len(term)))
			r.rejectIf(*term == Term{})
		}
	}
	if n := r.count(len(Term{})); n > 0 {
		l.Terms = make([]Term, n)
		for i := range l.Terms {
			l.Terms[i] = Term(r.take(len(Term{})))
		}
	}
}

// A Body is the encrypted part of a record.
type Body struct {
	Line   []byte // the event's line, without its sequence number
	Roles  []byte // JSON: subjects, resources, outcome and reason; may be empty
	Rules  []byte // the pii tags of the line's values, for whoever redacts it later
	Lookup Lookup
}

// Append adds the plain body.
func (b *Body) Append(dst []byte) []byte {
	dst = slices.Grow(dst, len(b.Line)+len(b.Roles)+len(b.Rules)+16*len(b.Lookup.Terms)+72)
	dst = appendBlob(dst, b.Line)
	dst = appendBlob(dst, b.Roles)
	dst = appendBlob(dst, b.Rules)
	return b.Lookup.append(dst)
}

// ParseBody reads a plain body, which the result refers to.
func ParseBody(plain []byte) (b Body, err error) {
	r := reader{rest: plain}
	b.Line = r.blob()
	b.Roles = r.blob()
	b.Rules = r.blob()
	b.Lookup.read(&r)
	return b, r.done()
}

// An Entry is what the index knows of one record. Every sequence number has
// one, so it also tells a part that was removed from one that is missing.
type Entry struct {
	Removed  Parts
	Standing uint64 // the newest record of that kind, this one included, or 0

	// A purged record has none of the rest.
	Time      time.Time // of the event
	Stored    time.Time
	Retention time.Duration
	Name      string
	ID        string
	Lookup
}

// NewEntry returns the entry of a whole record.
func NewEntry(h *Header, lookup Lookup) Entry {
	e := Entry{
		Standing:  h.Standing,
		Time:      h.Time,
		Stored:    h.Stored,
		Retention: h.Retention,
		Name:      h.Name,
		ID:        h.ID,
		Lookup:    lookup,
	}
	if h.Kind == Standing {
		e.Standing = h.Seq
	}
	return e
}

// Matches reports whether e was made for the record with a stored header. No two
// records have the same id and were stored in the same nanosecond.
func (e *Entry) Matches(header []byte) bool {
	const timesAt = 110 // they are followed by the retention, the version, the tenant, the id and the name
	r := reader{rest: header}
	r.take(timesAt)
	sameTimes := r.time().Equal(e.Time) && r.time().Equal(e.Stored) && time.Duration(r.u64()) == e.Retention
	if !sameTimes {
		return false
	}
	r.u32()
	r.take(int(r.u16()))
	id := r.take(int(r.u16()))
	name := r.take(int(r.u16()))
	return !r.malformed && string(id) == e.ID && string(name) == e.Name
}

// Without returns what is left of e once parts are removed too. An erased
// record keeps its Origin, so that importing it again does not bring it back.
func (e Entry) Without(parts Parts) Entry {
	e.Removed |= parts
	if e.Removed == Purge {
		return Entry{Removed: Purge}
	}
	if e.Removed.Has(TermsPart) {
		e.Lookup = Lookup{Origin: e.Origin}
	}
	return e
}

// Append adds the entry, without its MAC.
func (e *Entry) Append(dst []byte) []byte {
	dst = append(dst, byte(e.Removed))
	if e.Removed == Purge {
		return dst
	}
	dst = be.AppendUint64(dst, e.Standing)
	dst = appendTime(dst, e.Time)
	dst = appendTime(dst, e.Stored)
	dst = be.AppendUint64(dst, uint64(e.Retention))
	dst = appendText(dst, e.Name)
	dst = appendText(dst, e.ID)
	return e.append(dst)
}

// ParseEntry reads what [Entry.Append] wrote.
func ParseEntry(b []byte) (e Entry, err error) {
	r := reader{rest: b}
	e.Removed = Parts(r.u8())
	if e.Removed != Purge {
		e.Standing = r.u64()
		e.Time = r.time()
		e.Stored = r.time()
		e.Retention = time.Duration(r.u64())
		e.Name = r.text()
		e.ID = r.text()
		e.read(&r)
	}
	r.rejectIf(e.Removed > Purge)
	return e, r.done()
}
