package snapshot

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"sync"
	"time"

	"github.com/e11y-go/e11y/internal/event/pattern"
	"github.com/e11y-go/e11y/internal/mem"
)

// MaxLine is the length of the longest line that is parsed. It is well above
// MaxSize because hashing many short values makes a payload grow.
const MaxLine = 32 << 20

// ErrNewerFormat marks a line that a later release wrote.
var ErrNewerFormat = errors.New("upgrade e11y")

// scratchTapes holds the tapes on which Parse lays a line's envelope.
var scratchTapes = sync.Pool{New: func() any { return new(Tape) }}

// Parse reads an event's line into a record that is not pooled. Keys that it
// does not know are ignored, so that a format can gain some.
func Parse(line []byte) (*Record, error) {
	if len(line) > MaxLine {
		return nil, fmt.Errorf("%w: a line of more than %d bytes", ErrTooLarge, MaxLine)
	}
	envelope := scratchTapes.Get().(*Tape)
	defer func() {
		envelope.Reset()
		scratchTapes.Put(envelope)
	}()

	r := NewRecord(nil)
	text := strings.TrimPrefix(mem.String(line), "\ufeff")
	if err := r.decodeLine(text, envelope); err != nil {
		return nil, err
	}
	if err := r.readEnvelope(envelope.Root()); err != nil {
		return nil, err
	}
	if kind := r.Payload.Root().Kind(); kind == Absent || kind == Null {
		r.Payload.Reset()
		r.Payload.Open(Slot{}, Object)
	} else if kind != Object {
		return nil, errors.New(`"payload" is no object`)
	}
	r.Payload.Dynamic = true
	return r, nil
}

// decodeLine puts a line's payload on r, and all its other members on envelope.
func (r *Record) decodeLine(line string, envelope *Tape) error {
	d := decoder{text: line}
	if d.peek() != '{' {
		return errors.New("the line is no JSON object")
	}
	r.Payload.text = make([]byte, 0, len(line))
	mark := envelope.Open(Slot{}, Object)
	err := d.members('}', func() error {
		at, err := d.key(envelope)
		switch {
		case err != nil:
			return err
		case envelope.textOf(at.key) != "payload":
			return d.value(envelope, at, MaxDepth)
		case len(r.Payload.nodes) > 0:
			return errors.New(`"payload" appears twice`)
		}
		return d.value(&r.Payload, Slot{}, MaxDepth)
	})
	if err != nil {
		return err
	}
	envelope.Close(mark)
	return d.finish()
}

// readEnvelope fills r from the members of a line, and returns the error of the
// first that is wrong.
func (r *Record) readEnvelope(line Value) error {
	format, err := ordinalMember(line, "format")
	if err != nil {
		return err
	}
	if format > LineFormat {
		return fmt.Errorf("the line has format %d and this release reads up to %d; %w", format, LineFormat, ErrNewerFormat)
	}
	for _, read := range [...]func(*Record, Value) error{
		(*Record).readDefinition,
		(*Record).readTime,
		(*Record).readSeverity,
		(*Record).readTextFields,
		(*Record).readSampleRate,
		(*Record).readSeq,
		(*Record).readIdentity,
	} {
		if err := read(r, line); err != nil {
			return err
		}
	}
	return nil
}

func (r *Record) readDefinition(line Value) error {
	name, err := stringMember(line, "name")
	if err != nil {
		return err
	}
	version, err := ordinalMember(line, "version")
	if err != nil {
		return err
	}
	if pattern.CheckName(name) != nil {
		return mustBe("name", "an event's name, such as order.paid")
	}
	r.Def = NewDefinition(strings.Clone(name), version)
	return nil
}

func (r *Record) readTime(line Value) error {
	text, err := stringMember(line, "time")
	if err != nil {
		return err
	}
	when, err := parseTime(text)
	if err != nil || !ValidTime(when) {
		return mustBe("time", "an RFC 3339 time, such as 2026-01-12T10:30:00Z")
	}
	r.Time = when.UTC()
	return nil
}

// parseTime reads RFC 3339, and the two variants that databases and strftime
// write: a space for the T, and an offset without its colon.
func parseTime(text string) (time.Time, error) {
	if when, err := time.Parse(time.RFC3339Nano, text); err == nil {
		return when, nil
	}
	text = strings.Replace(text, " ", "T", 1)
	if when, err := time.Parse(time.RFC3339Nano, text); err == nil {
		return when, nil
	}
	return time.Parse("2006-01-02T15:04:05.999999999Z0700", text)
}

func (r *Record) readSeverity(line Value) error {
	name, err := stringMember(line, "severity")
	if err != nil {
		return err
	}
	if name == "" {
		r.Severity = Info
		return nil
	}
	r.Severity = ParseSeverity(name)
	if r.Severity == 0 {
		return mustBe("severity", "debug, info, success, warn, error or fatal")
	}
	return nil
}

func (r *Record) readTextFields(line Value) error {
	for i := range TextFields {
		field := &TextFields[i]
		if field.Key == "" {
			continue
		}
		text, err := stringMember(line, field.Key)
		if err != nil {
			return err
		}
		if text == "" {
			continue
		}
		if err := field.set(&r.Envelope, text); err != nil {
			return fmt.Errorf("%q %w", field.Key, err)
		}
	}
	if r.Service != nil {
		r.Service.encode()
	}
	return nil
}

func (r *Record) readSampleRate(line Value) error {
	member := line.Member("sample_rate")
	if member.Kind() <= Null {
		return nil
	}
	rate, _ := member.Float()
	if rate <= 0 || rate > 1 {
		return mustBe("sample_rate", "a number above 0 and at most 1")
	}
	r.SampleRate = rate
	return nil
}

func (r *Record) readSeq(line Value) error {
	audit := line.Member("audit")
	if audit.Kind() <= Null {
		return nil
	}
	seq, ok := audit.Member("seq").Uint()
	if !ok {
		return mustBe("audit", `an object with a whole number as "seq"`)
	}
	r.Seq = seq
	r.Stored = true
	return nil
}

func (r *Record) readIdentity(line Value) error {
	for _, key := range IdentityKeys {
		member := line.Member(key)
		if member.Kind() <= Null {
			continue
		}
		if member.Kind() != Object {
			return mustBe(key, "an object")
		}
		if r.Identity == nil {
			r.OwnIdentity().Open(Slot{}, Object)
		}
		r.Identity.AddValue(r.Identity.SlotOf(member), member)
		r.Identity.Close(0)
	}
	return nil
}

// stringMember returns a member's borrowed text, which is empty if the member is
// missing or null.
func stringMember(line Value, key string) (string, error) {
	member := line.Member(key)
	if member.Kind() > Null && member.Kind() != String {
		return "", mustBe(key, "a string")
	}
	return member.Text(), nil
}

// ordinalMember returns a member that counts from 1, and is 1 if it is missing or null.
func ordinalMember(line Value, key string) (int, error) {
	member := line.Member(key)
	if member.Kind() <= Null {
		return 1, nil
	}
	n, _ := member.Int()
	if n < 1 || n > math.MaxInt32 {
		return 0, mustBe(key, "a whole number from 1 up")
	}
	return int(n), nil
}

// mustBe returns the error for a member that is not what the format asks for.
func mustBe(key, want string) error { return fmt.Errorf("%q must be %s", key, want) }
