package snapshot

import (
	"encoding/base64"
	"encoding/json"
	"iter"
	"math"
	"reflect"
	"strings"

	"github.com/e11y-go/e11y/internal/event/person"
	"github.com/e11y-go/e11y/internal/pii/rule"
)

// Roles yields each value that has the role, with the field that gives it. A list
// yields its elements, but a byte array is one value. A struct like sql.NullString
// yields its content; null and empty text yield nothing. [Value.ID] reads a value.
func (r *Record) Roles(role rule.Role) iter.Seq2[*Field, Value] {
	return func(yield func(*Field, Value) bool) {
		for holder := range r.Payload.Root().All() {
			f := holder.Field()
			if f == nil || !f.HasRole(role) {
				continue
			}
			if !holder.eachID(func(v Value) bool { return yield(f, v) }) {
				return
			}
		}
	}
}

// eachID calls yield with the ids in v, and reports whether to go on.
func (v Value) eachID(yield func(Value) bool) bool {
	switch v.Kind() {
	case Absent, Null:
		return true
	case Bool, Int, Uint, Float:
		return yield(v)
	case Number, String, Bytes:
		return v.Text() == "" || yield(v)
	}
	if v.node().flags&fromBytes != 0 {
		return v.Len() == 0 || yield(v)
	}
	if content, ok := v.Nullable(); ok {
		return content.eachID(yield)
	}
	for member := range v.Members() {
		if !member.eachID(yield) {
			return false
		}
	}
	return true
}

// validKey names the member of a struct like sql.NullString that says whether it is set.
const validKey = "valid"

// Nullable reports whether v is an object like that of a sql.NullString, and
// returns its content, which is absent if it is not valid.
func (v Value) Nullable() (content Value, ok bool) {
	if v.Kind() != Object || v.Len() != 2 {
		return Value{}, false
	}
	valid := false
	for member := range v.Members() {
		if member.Kind() == Bool && strings.EqualFold(member.Key(), validKey) {
			valid, ok = member.Bool()
		} else {
			content = member
		}
	}
	if !valid {
		return Value{}, ok
	}
	return content, true
}

// ID returns a value of [Record.Roles] as a person would write it, whatever Go type
// carried it. The case is kept, and a string is borrowed.
func (v Value) ID() string {
	switch v.Kind() {
	case String:
		return v.stringID()
	case Bytes:
		return person.FromBytes([]byte(v.Text()))
	case Float, Number:
		return person.FromNumber(string(v.AppendJSON(nil)))
	case Array:
		if b, ok := v.ByteList(); ok {
			return person.FromArray(b)
		}
		return "[FILTERED]" // a policy has replaced its bytes one by one
	}
	return string(v.AppendText(nil))
}

// stringID undoes what encoding/json does to bytes, and to a string with json:",string".
func (v Value) stringID() string {
	text := v.Text()
	if v.node().flags&fromBytes != 0 {
		if b, err := base64.StdEncoding.DecodeString(text); err == nil {
			return person.FromBytes(b)
		}
	}
	if f := v.Field(); f != nil && f.Quoted {
		var unquoted string
		if json.Unmarshal([]byte(text), &unquoted) == nil {
			return unquoted
		}
	}
	return text
}

// ByteList returns the elements of an array that has only whole numbers from 0 to 255.
func (v Value) ByteList() (b []byte, ok bool) {
	for element := range v.Members() {
		n, ok := element.Uint()
		if !ok || n > math.MaxUint8 {
			return nil, false
		}
		b = append(b, byte(n))
	}
	return b, v.Kind() == Array
}

// Actors yields the actor of an identity, which may be nil, and then each impersonator.
func Actors(identity *Tape) iter.Seq[Value] {
	return func(yield func(Value) bool) {
		actor := identity.Root().Member("actor")
		for actor.Kind() == Object && yield(actor) {
			actor = actor.Member("impersonator")
		}
	}
}

// AppendNames adds the id and the email of one of [Actors], as far as it has them. They are borrowed.
func (v Value) AppendNames(names []string) []string {
	for _, key := range [...]string{"id", "email"} {
		if name := v.Member(key).ID(); name != "" {
			names = append(names, name)
		}
	}
	return names
}

// ActorNames returns the ids and emails of all [Actors], borrowed.
func ActorNames(identity *Tape) (names []string) {
	for actor := range Actors(identity) {
		names = actor.AppendNames(names)
	}
	return names
}

// isByteArray reports whether s is of a type like [16]byte, which is written as a list of numbers.
func (s *Shape) isByteArray() bool {
	return s.Type.Kind() == reflect.Array && s.Elem.Type.Kind() == reflect.Uint8 && s.Elem.Method == NoMethod
}

// nullableContent returns the shape of what a struct like sql.NullString holds, or nil for any other.
func (s *Shape) nullableContent() *Shape {
	if !s.isPlainStruct() || len(s.Fields) != 2 {
		return nil
	}
	for i, f := range s.Fields {
		if f.Shape.Form == FormBool && strings.EqualFold(f.Name, validKey) {
			return s.Fields[1-i].Shape
		}
	}
	return nil
}

// idShape returns the shape of the ids in a field of shape s, and whether there can be several.
func (s *Shape) idShape() (id *Shape, several bool) {
	for range MaxDepth { // a type may contain itself
		switch content := s.nullableContent(); {
		case content != nil:
			s = content
		case s.Elem == nil, s.Method != NoMethod, s.isByteArray():
			return s, several
		default:
			several = several || s.Form != FormPointer
			s = s.Elem
		}
	}
	return s, several
}
