package snapshot

import (
	"iter"
	"math"
	"strconv"
	"strings"
)

// A Value is a place on a tape. The zero Value is absent, and has no content.
type Value struct {
	tape  *Tape
	index int
}

// absentNode is the node of the zero Value.
var absentNode node

func (v Value) node() *node {
	if v.tape == nil {
		return &absentNode
	}
	return &v.tape.nodes[v.index]
}

// end returns the index after v and all that it holds.
func (v Value) end() int {
	if n := v.node(); n.kind >= Object {
		return v.index + int(n.bits)
	}
	return v.index + 1
}

// Kind returns the sort of value.
func (v Value) Kind() Kind { return v.node().kind }

// Field returns the declaration whose rules hold for v, or nil. An element of
// an array has none of its own.
func (v Value) Field() *Field { return v.node().field }

// Key returns v's name in its object, borrowed.
func (v Value) Key() string {
	switch n := v.node(); {
	case n.flags&dynamicKey != 0:
		return v.tape.textOf(n.key)
	case n.field != nil:
		return n.field.Name
	}
	return ""
}

// DynamicKey reports whether v's name is data, and so may be personal.
func (v Value) DynamicKey() bool { return v.node().flags&dynamicKey != 0 }

// IsError reports whether v is the message of an error.
func (v Value) IsError() bool { return v.node().flags&fromError != 0 }

// IsTime reports whether v is a string made from a time.Time.
func (v Value) IsTime() bool { return v.node().flags&fromTime != 0 }

// Added reports whether middleware set v, so that no declaration vouches for it.
func (v Value) Added() bool { return v.node().flags&addedBySet != 0 }

// Text returns the content of a String, Number or Bytes, borrowed.
func (v Value) Text() string {
	if n := v.node(); n.kind >= Number && n.kind <= Bytes {
		return v.tape.textOf(spanOf(n.bits))
	}
	return ""
}

// Bool returns the content of a Bool.
func (v Value) Bool() (b, ok bool) {
	n := v.node()
	return n.kind == Bool && n.bits != 0, n.kind == Bool
}

// Int returns a number that is whole and fits an int64.
func (v Value) Int() (int64, bool) {
	switch n := v.node(); {
	case n.kind == Int, n.kind == Uint && n.bits <= math.MaxInt64:
		return int64(n.bits), true
	case n.kind == Float, n.kind == Number:
		// Past 2^53 a float no longer tells which integer was meant.
		if f, ok := v.Float(); ok && f == math.Trunc(f) && math.Abs(f) <= 1<<53 {
			return int64(f), true
		}
	}
	return 0, false
}

// Uint returns a number that is whole and fits a uint64.
func (v Value) Uint() (uint64, bool) {
	if n := v.node(); n.kind == Uint {
		return n.bits, true
	}
	if i, ok := v.Int(); ok && i >= 0 {
		return uint64(i), true
	}
	return 0, false
}

// Float returns the float64 that is nearest to a number of any kind.
func (v Value) Float() (float64, bool) {
	switch n := v.node(); n.kind {
	case Int:
		return float64(int64(n.bits)), true
	case Uint:
		return float64(n.bits), true
	case Float:
		return math.Float64frombits(n.bits), true
	case Number:
		if f, err := strconv.ParseFloat(v.Text(), 64); err == nil {
			return f, true
		}
	}
	return 0, false
}

// AppendText adds v as plain text: a string or bytes as they are, nothing for
// null or an absent value, and anything else as JSON.
func (v Value) AppendText(dst []byte) []byte {
	switch v.Kind() {
	case Absent, Null:
		return dst
	case String, Bytes:
		return append(dst, v.Text()...)
	}
	return v.AppendJSON(dst)
}

// Members yields what an Object or an Array holds, in order.
func (v Value) Members() iter.Seq[Value] {
	return func(yield func(Value) bool) {
		for i, end := v.index+1, v.end(); i < end; {
			member := Value{tape: v.tape, index: i}
			if !yield(member) {
				return
			}
			i = member.end()
		}
	}
}

// All yields v and every value inside it, each container before its members.
func (v Value) All() iter.Seq[Value] {
	return func(yield func(Value) bool) {
		for i, end := v.index, v.end(); v.tape != nil && i < end; i++ {
			if !yield(Value{tape: v.tape, index: i}) {
				return
			}
		}
	}
}

// Contains reports whether inner is v, or a value inside it.
func (v Value) Contains(inner Value) bool {
	return inner.tape == v.tape && v.index <= inner.index && inner.index < v.end()
}

// Len returns how many members v has.
func (v Value) Len() int {
	count := 0
	for range v.Members() {
		count++
	}
	return count
}

// Member returns the member of an Object that has this very key.
func (v Value) Member(key string) Value {
	if v.Kind() == Object {
		for member := range v.Members() {
			if member.Key() == key {
				return member
			}
		}
	}
	return Value{}
}

// Get returns the value at a path such as "items.0.sku". A key may itself hold dots.
func (v Value) Get(path string) Value {
	switch v.Kind() {
	case Array:
		return v.elementAt(path)
	case Object:
		return v.memberAt(path)
	}
	return Value{}
}

// memberAt is [Value.Get] for an object. It reads the nodes itself instead of using
// [Value.Members], because samplers, limits and metrics call it for each event.
func (v Value) memberAt(path string) Value {
	t := v.tape
	nodes := t.nodes[:v.end()]
	for i := v.index + 1; i < len(nodes); i++ {
		n := &nodes[i]
		key := ""
		if n.flags&dynamicKey != 0 {
			key = t.textOf(n.key)
		} else if n.field != nil {
			key = n.field.Name
		}
		member := Value{tape: t, index: i}
		if key == path {
			return member
		}
		if n.kind < Object {
			continue
		}
		pathStartsWithKey := len(key) < len(path) && path[len(key)] == '.' && path[:len(key)] == key
		if pathStartsWithKey {
			if found := member.Get(path[len(key)+1:]); found.tape != nil {
				return found
			}
		}
		i += int(n.bits) - 1 // past the container's own members
	}
	return Value{}
}

// elementAt is [Value.Get] for an array.
func (v Value) elementAt(path string) Value {
	first, rest, deeper := strings.Cut(path, ".")
	skip, err := strconv.ParseUint(first, 10, 31)
	if err != nil {
		return Value{}
	}
	for member := range v.Members() {
		switch {
		case skip > 0:
			skip--
		case deeper:
			return member.Get(rest)
		default:
			return member
		}
	}
	return Value{}
}
