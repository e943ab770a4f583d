package snapshot

import (
	"reflect"
	"sync"
	"sync/atomic"

	"github.com/e11y-go/e11y/internal/mem"
)

// A Record is one event. The goroutine that tracks it may change it until
// [Record.Freeze]; after that any number may read it.
type Record struct {
	Def *Definition
	Envelope
	Identity *Tape // an object with "actor" and "client"; may be nil, or shared with other records
	Payload  Tape

	// Audit is set if the event is on the audit path. Clones share it, so the
	// call learns of the stored record whatever middleware passes on.
	Audit *AuditCall
	// FromScope is set on a debug event that a scope held back, and sent on when it failed.
	FromScope bool
	// Stripe spreads counting over a striped.Counter. A pooled record tends to
	// stay with one processor, and so does its stripe.
	Stripe uint8

	handle           *Handle
	ownIdentity      Tape // where Identity points if it is not shared
	isBoxed          bool // box holds the caller's payload
	frozen           bool
	releasedByWorker bool         // its memory is likely in another core's cache
	holders          atomic.Int32 // besides the first
	pool             *sync.Pool   // nil if it is left to the garbage collector

	// The box is a place for the caller's payload that is allocated once with the
	// record, so that reflection can read the payload without it escaping to the heap.
	box   any           // a *T
	boxed reflect.Value // what box points to

	sharing
}

// An AuditCall is how the middleware that stores an event answers the call to Audit.
type AuditCall struct {
	ID        string // set whenever the record may have been stored
	Seq       uint64
	Duplicate bool
	Tenant    string
	Stored    bool
}

// A Handle is what event.Event is declared as; package eventconv says why.
type Handle struct{ record Record }

// Record returns the record in h.
func (h *Handle) Record() *Record { return &h.record }

// Handle returns the handle around r.
func (r *Record) Handle() *Handle { return r.handle }

// nextStripe deals the stripes out to new records in turn.
var nextStripe atomic.Uint32

// NewRecord returns an empty record that is not pooled.
func NewRecord(d *Definition) *Record {
	h := new(Handle)
	h.record.Def = d
	h.record.handle = h
	h.record.Stripe = uint8(nextStripe.Add(1))
	return &h.record
}

// Blank returns a frozen record with no name and an empty payload.
func Blank() *Record {
	r := NewRecord(NewDefinition("", 1))
	root := r.Payload.Open(Slot{}, Object)
	r.Payload.Close(root)
	r.Freeze()
	return r
}

// derivedRecords is the pool of [Record.Derive].
var derivedRecords sync.Pool

// Derive returns a pooled record with r's envelope and no content, for a filter
// to fill: Payload, and Identity through [Record.OwnIdentity].
func (r *Record) Derive() *Record {
	view, ok := derivedRecords.Get().(*Record)
	if !ok {
		view = NewRecord(nil)
		view.pool = &derivedRecords
		view.Payload.reserve(min(len(r.Payload.nodes), 64))
	}
	view.Def = r.Def
	view.Envelope = r.Envelope
	view.Identity = nil
	view.FromScope = r.FromScope
	view.frozen = true
	view.Payload.Reset()
	return view
}

// Copy returns a pooled copy of r that may be changed.
func (r *Record) Copy() *Record {
	c := r.Derive()
	c.frozen = false
	c.copyContent(r)
	return c
}

func (r *Record) copyContent(src *Record) {
	r.Payload.CopyFrom(&src.Payload)
	r.Identity = src.Identity
	if src.Identity == &src.ownIdentity {
		r.OwnIdentity().CopyFrom(src.Identity)
	}
}

// OwnIdentity gives r an empty Identity of its own, and returns it.
func (r *Record) OwnIdentity() *Tape {
	r.ownIdentity.Reset()
	r.Identity = &r.ownIdentity
	return r.Identity
}

// Clone returns a copy of r that is not pooled and may be changed.
func (r *Record) Clone() *Record {
	c := NewRecord(r.Def)
	c.Envelope = r.Envelope
	c.Audit = r.Audit
	c.FromScope = r.FromScope
	c.copyContent(r)
	// Middleware that stands before validation may pass a clone on.
	if !r.frozen && r.isBoxed {
		c.boxed = reflect.New(r.boxed.Type()).Elem()
		c.isBoxed = true
		c.boxed.Set(r.boxed)
	}
	return c
}

// Freeze ends all changes, so that other goroutines may read r.
func (r *Record) Freeze() {
	if !r.frozen { // it may have readers already
		r.frozen = true
	}
}

// Frozen reports whether r may no longer be changed.
func (r *Record) Frozen() bool { return r.frozen }

// Retain adds a holder, who must call [Record.Release].
func (r *Record) Retain() { r.holders.Add(1) }

// Release gives up one hold. After the last, r and all text borrowed from it are gone.
func (r *Record) Release() { r.release(false) }

// ReleaseFromWorker is [Record.Release] for a goroutine that did not track r, and
// so is likely to run on another core than the caller who takes r from the pool.
func (r *Record) ReleaseFromWorker() { r.release(true) }

func (r *Record) release(byWorker bool) {
	if r.holders.Load() != 0 {
		if r.holders.Add(-1) >= 0 {
			return
		}
		r.holders.Store(0)
	}
	r.unshare()
	if r.pool == nil {
		return
	}
	if r.Payload.footprint() > maxPooledTape {
		r.Payload = Tape{}
	}
	r.releasedByWorker = byWorker
	if byWorker {
		r.prefetchForWrite() // a line that one core owns moves faster than one that two share
	}
	r.pool.Put(r)
}

// prefetchForWrite brings r's memory into this core's cache for writing.
func (r *Record) prefetchForWrite() {
	mem.PrefetchForWrite(r)
	mem.PrefetchSliceForWrite(r.Payload.nodes)
	mem.PrefetchSliceForWrite(r.Payload.text)
}

// reset empties a record from a pool.
func (r *Record) reset() {
	if r.releasedByWorker {
		r.prefetchForWrite()
	}
	r.Envelope = Envelope{}
	r.Identity = nil
	r.Audit = nil
	r.FromScope = false
	r.frozen = false
	r.Payload.Reset()
}

// Footprint returns about how much memory r holds.
func (r *Record) Footprint() int {
	const recordSize = 640
	size := recordSize + r.Payload.footprint() + r.contextLength() + 8*len(r.Stack)
	if r.Identity != nil {
		size += r.Identity.footprint()
	}
	return size
}
