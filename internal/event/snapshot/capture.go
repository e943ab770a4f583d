package snapshot

import (
	"errors"
	"fmt"
	"reflect"
	"time"

	"github.com/e11y-go/e11y/internal/mem"
)

var errTooManyBytes = fmt.Errorf("%w: more than %d bytes of JSON", ErrTooLarge, MaxSize)

// A capturer copies a user's value onto a tape. Its methods each add one value at
// a slot, and take as depthLeft how many levels of containers may still be opened.
type capturer struct {
	tape      *Tape
	keyBytes  int    // of declared names, which are not on the tape
	hops      int    // pointers being followed
	errorType string // of the first error that was captured
}

// size is at most the size of the JSON so far, and at least a sixteenth of it.
func (c *capturer) size() int { return len(c.tape.text) + len(c.tape.nodes) + c.keyBytes }

// fits reports whether that many more bytes could still be within MaxSize.
func (c *capturer) fits(more int) bool { return c.size()+more <= MaxSize }

// TapeOf returns a copy of a struct of this module's own, or nil if it is past a limit.
func TapeOf[T any](value *T) *Tape {
	c := capturer{tape: &Tape{nodes: make([]node, 0, 8), text: make([]byte, 0, 128)}}
	if c.value(Slot{}, ShapeOf(reflect.TypeFor[T]()), reflect.ValueOf(value).Elem(), MaxDepth) != nil {
		return nil
	}
	return c.tape
}

// checkSize measures the JSON exactly if it could be too large. The error names
// the largest member.
func (c *capturer) checkSize() error {
	if c.size() <= MaxSize/16 {
		return nil
	}
	root := c.tape.Root()
	buf := root.AppendJSON(nil)
	if len(buf) <= MaxSize {
		return nil
	}
	culprit := root
	maxLength := 0
	for member := range root.Members() {
		buf = member.AppendJSON(buf[:0])
		if len(buf) > maxLength {
			culprit = member
			maxLength = len(buf)
		}
	}
	if culprit.DynamicKey() {
		return inKey(errTooManyBytes, culprit.Key())
	}
	return inField(errTooManyBytes, culprit.Field())
}

// value adds v, whose type has the shape s.
func (c *capturer) value(at Slot, s *Shape, v reflect.Value, depthLeft int) error {
	if s.Method != NoMethod && v.CanInterface() {
		if v.CanAddr() {
			return c.marshaled(at, s, s.Method, v.Addr(), depthLeft)
		}
		if s.methodOfValue != NoMethod {
			return c.marshaled(at, s, s.methodOfValue, v, depthLeft)
		}
	}
	t := c.tape
	switch s.Form {
	case FormString:
		return c.text(at, v.String())
	case FormBool:
		t.AddBool(at, v.Bool())
	case FormInt:
		t.AddInt(at, v.Int())
	case FormUint:
		t.AddUint(at, v.Uint())
	case FormFloat:
		if v.Kind() == reflect.Float32 {
			at.flags |= fromFloat32
		}
		t.AddFloat(at, v.Float())
	case FormTime:
		when, _ := reflect.TypeAssert[time.Time](v)
		t.AddTime(at, when)
	case FormNumber:
		return c.number(at, v.String())
	case FormStruct:
		return c.object(at, s, v, depthLeft)
	case FormUnsupported:
		t.AddString(at, "[UNSUPPORTED:"+v.Kind().String()+"]")
	default:
		return c.reference(at, s, v, depthLeft)
	}
	return nil
}

// reference adds a value of one of the forms that can be nil.
func (c *capturer) reference(at Slot, s *Shape, v reflect.Value, depthLeft int) error {
	if v.Kind() != reflect.Array && v.IsNil() {
		c.tape.AddNull(at)
		return nil
	}
	switch s.Form {
	case FormBytes:
		if !c.fits(v.Len()) {
			return errTooManyBytes
		}
		c.tape.AddBytes(at, v.Bytes())
		return nil
	case FormList:
		return c.list(at, s, v, depthLeft)
	case FormMap:
		return c.reflectedMap(at, s, v, depthLeft)
	case FormInterface:
		return c.dynamic(at, v.Interface(), depthLeft)
	}
	// A pointer can lead to itself without passing any container.
	c.hops++
	if c.hops > 4*MaxDepth {
		return errTooDeep
	}
	err := c.value(at, s.Elem, v.Elem(), depthLeft)
	c.hops--
	return err
}

func (c *capturer) text(at Slot, text string) error {
	if !c.fits(len(text)) {
		return errTooManyBytes
	}
	c.tape.AddString(at, text)
	return nil
}

// number adds a json.Number, which is checked and kept as it is written.
func (c *capturer) number(at Slot, literal string) error {
	if !c.fits(len(literal)) {
		return errTooManyBytes
	}
	if literal == "" {
		literal = "0"
	}
	d := decoder{text: literal}
	if err := d.number(c.tape, at); err != nil || d.offset < len(literal) {
		return errors.New("the json.Number is no number")
	}
	return nil
}

// object adds a struct. Runs of simple fields are read straight from its memory,
// and each field between them by reflection.
func (c *capturer) object(at Slot, s *Shape, v reflect.Value, depthLeft int) error {
	if depthLeft <= 0 {
		return errTooDeep
	}
	t := c.tape
	t.Overrides = t.Overrides || s.overrides
	mark := t.Open(at, Object)
	for fields := s.Fields; len(fields) > 0; fields = fields[1:] {
		if v.CanAddr() {
			fields = c.directFields(fields, mem.StructOf(v))
			if len(fields) == 0 {
				break
			}
		}
		if err := c.field(fields[0], v, depthLeft-1); err != nil {
			return inField(err, fields[0])
		}
	}
	t.Close(mark)
	return nil
}

func (c *capturer) field(f *Field, parent reflect.Value, depthLeft int) error {
	v, ok := f.In(parent)
	if !ok {
		return nil
	}
	if f.Optional {
		if omit, err := f.isOmitted(v); omit || err != nil {
			return err
		}
	}
	c.keyBytes += len(f.key)
	if err := c.value(FieldSlot(f), f.Shape, v, depthLeft); err != nil {
		return err
	}
	if f.Quoted {
		c.quoteLast(v)
	}
	return nil
}

// In returns the field's value in a struct. It has none behind a nil embedded pointer.
func (f *Field) In(parent reflect.Value) (reflect.Value, bool) {
	if len(f.Index) == 1 {
		return parent.Field(f.Index[0]), true
	}
	v, err := parent.FieldByIndexErr(f.Index)
	return v, err == nil
}

// list adds a slice or an array.
func (c *capturer) list(at Slot, s *Shape, v reflect.Value, depthLeft int) error {
	if depthLeft <= 0 {
		return errTooDeep
	}
	if v.Kind() == reflect.Array && s.isByteArray() {
		at.flags |= fromBytes
	}
	mark := c.tape.Open(at, Array)
	length := v.Len()
	for i := range length {
		// Each element to come takes at least a comma and a digit.
		if !c.fits(2 * (length - i - 1)) {
			return errTooManyBytes
		}
		if err := c.value(Slot{}, s.Elem, v.Index(i), depthLeft-1); err != nil {
			return inElement(err, i)
		}
	}
	c.tape.Close(mark)
	return nil
}
