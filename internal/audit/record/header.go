package record

import (
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/e11y-go/e11y/internal/keyring"
)

const (
	magic = "e11y"

	// Version is that of the record format.
	Version = 1
)

// ErrNewer marks a header of a format that this release does not know.
var ErrNewer = errors.New("upgrade e11y")

// A LogID tells one tenant's log from every other, in any store.
type LogID [16]byte

func (id LogID) String() string { return hex.EncodeToString(id[:]) }

// A Kind says where a record came from, and whether it may ever be removed.
type Kind uint8

// The kinds. Those from Note on are the log's own.
const (
	Event    Kind = iota // audited as it happened
	Imported             // history, added later
	Note                 // a read, an export and the like
	Standing             // a hold, a policy, a freeze: in force until another ends it
	Removal              // lists what was erased, purged or archived
)

// Own reports whether the log wrote the record about itself.
func (k Kind) Own() bool { return k >= Note }

// Permanent reports whether no part of the record may ever be removed.
func (k Kind) Permanent() bool { return k >= Standing }

// Parts is a set of the parts of a record that can be removed. Its leaf hash never is.
type Parts uint8

// The parts, and the sets of them that are removed together. Losing its Terms
// destroys a record: it may not come back. Any other part may, from an archive.
const (
	HeaderPart Parts = 1 << iota // with the signature
	BodyPart
	KeyPart
	TermsPart

	Erase   = BodyPart | KeyPart | TermsPart // also a tombstone
	Purge   = Erase | HeaderPart
	Archive = HeaderPart | BodyPart // add KeyPart unless the store keeps a second copy
)

// Has reports whether p includes all of parts.
func (p Parts) Has(parts Parts) bool { return p&parts == parts }

// A Header is the signed part of a record, and a leaf of the tree. It holds no
// personal data.
type Header struct {
	Kind     Kind
	Log      LogID
	Key      keyring.ID
	Seq      uint64    // from 1
	Standing uint64    // the nearest earlier record of that kind, or 0
	Previous tlog.Hash // the leaf hash of Seq-1; zero for the first
	BodyMAC  [32]byte

	Time      time.Time // of the event
	Stored    time.Time
	Retention time.Duration
	Version   uint32 // of the event

	Tenant          string
	ID              string // of the event
	Name            string
	Policy          string // the version of the PII policy that was applied
	RetentionReason string

	Removes Parts // of the records in Listed; only on a Removal
	Listed  Ranges
}

// Append adds the bytes that are signed and stored.
func (h *Header) Append(dst []byte) []byte {
	dst = append(dst, magic...)
	dst = append(dst, Version, byte(h.Kind))
	dst = append(dst, h.Log[:]...)
	dst = append(dst, h.Key[:]...)
	dst = be.AppendUint64(dst, h.Seq)
	dst = be.AppendUint64(dst, h.Standing)
	dst = append(dst, h.Previous[:]...)
	dst = append(dst, h.BodyMAC[:]...)
	dst = appendTime(dst, h.Time)
	dst = appendTime(dst, h.Stored)
	dst = be.AppendUint64(dst, uint64(h.Retention))
	dst = be.AppendUint32(dst, h.Version)
	dst = appendText(dst, h.Tenant)
	dst = appendText(dst, h.ID)
	dst = appendText(dst, h.Name)
	dst = appendText(dst, h.Policy)
	dst = appendText(dst, h.RetentionReason)
	if h.Kind != Removal {
		return dst
	}

	dst = append(dst, byte(h.Removes))
	dst = be.AppendUint32(dst, uint32(len(h.Listed)))
	for _, r := range h.Listed {
		dst = be.AppendUint64(dst, r.First)
		dst = be.AppendUint64(dst, r.Last)
	}
	return dst
}

// KindOf returns the kind that a stored header claims, without parsing the rest.
func KindOf(header []byte) Kind {
	const offset = len(magic) + 1
	if len(header) <= offset {
		return Event
	}
	return Kind(header[offset])
}

// ParseHeader reads what [Header.Append] wrote. It checks no signature. With
// [ErrNewer] it still gives the Key, whose place is the same in every format.
func ParseHeader(b []byte) (h Header, err error) {
	r := reader{rest: b}
	if string(r.take(len(magic))) != magic {
		return h, ErrMalformed
	}
	version := r.u8()
	h.Kind = Kind(r.u8())
	h.Log = LogID(r.take(16))
	h.Key = keyring.ID(r.take(8))
	if version > Version {
		err := fmt.Errorf("it has format %d and this release reads up to %d; %w", version, Version, ErrNewer)
		return Header{Key: h.Key}, err
	}
	if version == 0 {
		return h, ErrMalformed
	}

	h.Seq = r.u64()
	h.Standing = r.u64()
	h.Previous = tlog.Hash(r.take(32))
	h.BodyMAC = [32]byte(r.take(32))
	h.Time = r.time()
	h.Stored = r.time()
	h.Retention = time.Duration(r.u64())
	h.Version = r.u32()
	h.Tenant = r.text()
	h.ID = r.text()
	h.Name = r.text()
	h.Policy = r.text()
	h.RetentionReason = r.text()
	if h.Kind == Removal {
		h.Removes = Parts(r.u8())
		h.Listed = readListed(&r, h.Seq)
	}
	r.rejectIf(h.Kind > Removal)
	r.rejectIf(h.Removes > Purge)
	r.rejectIf(h.Standing >= h.Seq)
	return h, r.done()
}

// readListed reads the records that the removal numbered seq lists: ranges in
// order that do not overlap, all before the removal itself.
func readListed(r *reader, seq uint64) (listed Ranges) {
	const rangeSize = 16
	var last uint64
	for range r.count(rangeSize) {
		next := Range{First: r.u64(), Last: r.u64()}
		r.rejectIf(next.First <= last || next.Last < next.First || next.Last >= seq)
		listed = append(listed, next)
		last = next.Last
	}
	return listed
}
