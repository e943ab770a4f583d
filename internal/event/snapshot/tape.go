package snapshot

import (
	"math"
	"time"

	"github.com/e11y-go/e11y/internal/mem"
)

// A Kind is the sort of a value.
type Kind uint8

// The kinds.
const (
	Absent Kind = iota
	Null
	Bool
	Int
	Uint
	Float
	Number // parsed from JSON and kept as it was written
	String
	Bytes // kept raw, written as base64
	Object
	Array
)

// flags say more about a node than its kind does.
type flags uint8

const (
	plainText   flags = 1 << iota // needs no escaping
	dynamicKey                    // its name is in the tape's text, not in its field
	fromError                     // the message of an error
	fromTime                      // the text of a time.Time
	fromFloat32                   // written with the digits of a float32
	addedBySet                    // put there by Record.Set
	fromBytes                     // an Array made from a byte array, or a String that a marshaler made from a byte slice
)

// A span is a stretch of a tape's text.
type span struct{ start, end uint32 }

func (s span) bits() uint64   { return uint64(s.start)<<32 | uint64(s.end) }
func spanOf(bits uint64) span { return span{start: uint32(bits >> 32), end: uint32(bits)} }

// A Slot says where a value goes in its parent. The zero Slot is the root's, or
// an array element's.
type Slot struct {
	field *Field
	key   span
	flags flags
}

// FieldSlot returns the slot of a declared field.
func FieldSlot(f *Field) Slot { return Slot{field: f} }

// A node is one value of a tape.
type node struct {
	field *Field // its declaration, if it has one
	key   span   // its name, with dynamicKey
	bits  uint64 // a number, a span of text, or how many nodes a container covers
	kind  Kind
	flags flags
}

// nodeSize is the size of a node in bytes.
const nodeSize = 32

// A Tape is one JSON-like value, laid flat: each container is followed by its
// members. Filling one that has been used before allocates nothing.
type Tape struct {
	nodes []node
	text  []byte

	// Dynamic is set if some of the content was not known from the payload's
	// type: it came from a map, an interface, a marshaler or parsed JSON.
	Dynamic bool
	// Overrides is set if some field has a rule for one adapter alone.
	Overrides bool
}

// maxPooledTape is the size of the largest tape that is used again.
const maxPooledTape = 32 << 10

// Reset empties the tape. It keeps its memory, up to maxPooledTape.
func (t *Tape) Reset() {
	if t.footprint() > maxPooledTape {
		*t = Tape{}
		return
	}
	t.nodes = t.nodes[:0]
	t.text = t.text[:0]
	t.Dynamic = false
	t.Overrides = false
}

// reserve makes room for that many short values, which spares a new tape a run of
// doublings. It takes whole cache lines, so that two cores' tapes share none.
func (t *Tape) reserve(values int) {
	const textPerValue = 16
	values = (values + 3) &^ 3
	t.nodes = make([]node, 0, values)
	t.text = make([]byte, 0, values*textPerValue)
}

// footprint returns the bytes of memory that t holds.
func (t *Tape) footprint() int { return cap(t.text) + cap(t.nodes)*nodeSize }

// CopyFrom makes t equal to src.
func (t *Tape) CopyFrom(src *Tape) {
	t.nodes = append(t.nodes[:0], src.nodes...)
	t.text = append(t.text[:0], src.text...)
	t.Dynamic = src.Dynamic
	t.Overrides = src.Overrides
}

// Root returns the tape's value, which is absent if t is nil or empty.
func (t *Tape) Root() Value {
	if t == nil || len(t.nodes) == 0 {
		return Value{}
	}
	return Value{tape: t, index: 0}
}

func (t *Tape) textOf(s span) string { return mem.String(t.text[s.start:s.end]) }

// spanFrom returns the span of the text that was added after start.
func (t *Tape) spanFrom(start int) span { return span{start: uint32(start), end: uint32(len(t.text))} }

// store copies text to the tape as valid UTF-8.
func (t *Tape) store(text string) (span, flags) {
	start := len(t.text)
	if isPlain(text) {
		t.text = append(t.text, text...)
		return t.spanFrom(start), plainText
	}
	t.text = appendValid(t.text, text)
	return t.spanFrom(start), 0
}

// KeySlot returns the slot of a member whose name is data, as a map's key is.
func (t *Tape) KeySlot(key string) Slot {
	t.Dynamic = true
	s, _ := t.store(key)
	return Slot{key: s, flags: dynamicKey}
}

// SlotOf returns the slot on t that is like v's on its own tape.
func (t *Tape) SlotOf(v Value) Slot {
	n := v.node()
	at := Slot{}
	if n.flags&dynamicKey != 0 {
		at = t.KeySlot(v.tape.textOf(n.key))
	}
	at.field = n.field
	// An error is still one when its message has been filtered.
	at.flags |= n.flags & (fromError | addedBySet)
	if n.kind == Array {
		at.flags |= n.flags & fromBytes
	}
	return at
}

func (t *Tape) add(at Slot, kind Kind, bits uint64, f flags) {
	n := t.next()
	n.field = at.field
	n.key = at.key
	n.bits = bits
	n.kind = kind
	n.flags = at.flags | f
}

// next returns a new node, whose every field the caller sets. Appending a whole
// one would stall the processor, which copies wide what it has just stored narrow.
func (t *Tape) next() *node {
	n := len(t.nodes)
	if n == cap(t.nodes) {
		t.nodes = append(t.nodes, node{})
	}
	t.nodes = t.nodes[:n+1]
	return &t.nodes[n]
}

// AddNull adds null.
func (t *Tape) AddNull(at Slot) { t.add(at, Null, 0, 0) }

// AddBool adds true or false.
func (t *Tape) AddBool(at Slot, b bool) {
	var bits uint64
	if b {
		bits = 1
	}
	t.add(at, Bool, bits, 0)
}

// AddInt adds an integer.
func (t *Tape) AddInt(at Slot, n int64) { t.add(at, Int, uint64(n), 0) }

// AddUint adds an unsigned integer.
func (t *Tape) AddUint(at Slot, n uint64) { t.add(at, Uint, n, 0) }

// AddFloat adds a number, or a string for one that JSON cannot express.
func (t *Tape) AddFloat(at Slot, f float64) {
	switch {
	case math.Abs(f) <= math.MaxFloat64:
		t.add(at, Float, math.Float64bits(f), 0)
	case f > 0:
		t.AddString(at, "+Inf")
	case f < 0:
		t.AddString(at, "-Inf")
	default:
		t.AddString(at, "NaN")
	}
}

// AddString adds a copy of text, in which bad UTF-8 becomes U+FFFD.
func (t *Tape) AddString(at Slot, text string) {
	s, f := t.store(text)
	t.add(at, String, s.bits(), f)
}

// AddPlain adds a copy of text that is known to be ASCII with nothing to escape.
func (t *Tape) AddPlain(at Slot, text string) {
	start := len(t.text)
	t.text = append(t.text, text...)
	t.add(at, String, t.spanFrom(start).bits(), plainText)
}

// AddBytes adds a copy of data.
func (t *Tape) AddBytes(at Slot, data []byte) {
	start := len(t.text)
	t.text = append(t.text, data...)
	t.add(at, Bytes, t.spanFrom(start).bits(), 0)
}

// AddTime adds a time, as the string that encoding/json makes of it.
func (t *Tape) AddTime(at Slot, when time.Time) {
	start := len(t.text)
	t.text = appendTime(t.text, when)
	t.add(at, String, t.spanFrom(start).bits(), plainText|fromTime)
}

// Open starts an Object or an Array. Its members follow, then [Tape.Close]
// with the mark that Open returned.
func (t *Tape) Open(at Slot, kind Kind) (mark int) {
	t.add(at, kind, 1, 0)
	return len(t.nodes) - 1
}

// Close ends the container that was opened at mark.
func (t *Tape) Close(mark int) { t.nodes[mark].bits = uint64(len(t.nodes) - mark) }

// AddValue adds a copy of v, which is on another tape, with all that it holds.
func (t *Tape) AddValue(at Slot, v Value) {
	n := v.node()
	bits := n.bits
	switch n.kind {
	case Object, Array:
		mark := t.Open(at, n.kind)
		for i, end := v.index+1, v.end(); i < end; {
			member := Value{tape: v.tape, index: i}
			t.AddValue(t.SlotOf(member), member)
			i = member.end()
		}
		t.Close(mark)
		return
	case String, Number, Bytes:
		start := len(t.text)
		t.text = append(t.text, v.tape.textOf(spanOf(bits))...)
		bits = t.spanFrom(start).bits()
	}
	t.add(at, n.kind, bits, n.flags&^dynamicKey)
}
