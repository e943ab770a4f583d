package filter

import (
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/e11y-go/e11y/internal/mem"
	"github.com/e11y-go/e11y/internal/rule"
	"github.com/e11y-go/e11y/internal/scan"
	"github.com/e11y-go/e11y/internal/snapshot"
)

const (
	rulesHead   = "pii rules "
	rulesFormat = 1
)

// A description is the rules that a definition's type shows.
type description struct {
	text  string
	lines map[string]bool
	// partial is set if an event can hold rules that the type does not show: in
	// an interface, a type that writes itself, or one that contains itself.
	partial bool
}

var descriptions snapshot.Memo[description]

// Describe returns the tags of r's payload as text, to be stored beside its
// line, which loses them. [ParseRules] reads it back:
//
//	pii rules 1
//	."email" hash
//	."items".*."sku" none
//	."password" mask credential
//
// The text holds declared names and no data. For most types it is the same for
// every event, and is made once.
func Describe(r *snapshot.Record) string {
	d := descriptions.Get(r.Def, describeType)
	if !d.partial {
		return d.text
	}
	more := description{lines: map[string]bool{}}
	more.addValue(r.Payload.Root(), "", d)
	return d.text + more.text
}

func describeType(def *snapshot.Definition) *description {
	d := &description{text: rulesHead + strconv.Itoa(rulesFormat) + "\n", lines: map[string]bool{}, partial: def.Shape == nil}
	if def.Shape != nil {
		budget := 4096
		d.addShape(def.Shape, "", nil, &budget)
	}
	return d
}

func (d *description) addShape(s *snapshot.Shape, path string, around []*snapshot.Shape, budget *int) {
	core, steps := s.Core()
	if *budget--; *budget < 0 || core.Method != snapshot.NoMethod || core.Form == snapshot.FormInterface || slices.Contains(around, core) {
		d.partial = true
		return
	}
	for _, f := range core.Fields {
		inner := path + steps + "." + strconv.Quote(f.Name)
		if f.Credential || !f.Tag.IsZero() {
			d.add(ruleLine(inner, f))
		}
		d.addShape(f.Shape, inner, append(around, core), budget)
	}
}

// addValue adds the rules in v that known lacks. A star may stand for more than
// was meant, so only rules that protect are added.
func (d *description) addValue(v snapshot.Value, path string, known *description) {
	for member := range v.Members() {
		f := member.Field()
		protected := f != nil && (f.Credential || f.Tag.Protects())
		if !protected && member.Kind() < snapshot.Object {
			continue
		}
		inner := path + ".*"
		if v.Kind() == snapshot.Object && !member.DynamicKey() {
			inner = path + "." + strconv.Quote(f.Name)
		}
		if protected && !known.lines[ruleLine(inner, f)] {
			d.add(ruleLine(inner, f))
		}
		d.addValue(member, inner, known)
	}
}

func (d *description) add(line string) {
	if !d.lines[line] {
		d.lines[line] = true
		d.text += line
	}
}

func ruleLine(path string, f *snapshot.Field) string {
	switch {
	case !f.Credential:
		return path + " " + f.Tag.String() + "\n"
	case f.Tag.IsZero():
		return path + " mask credential\n"
	}
	return path + " " + f.Tag.String() + " credential\n"
}

// Rules are a parsed description. They never change.
type Rules struct {
	field *snapshot.Field
	named map[string]*Rules
	any   *Rules
}

// ParseRules reads what [Describe] wrote.
func ParseRules(text string) (*Rules, error) {
	head, body, _ := strings.Cut(text, "\n")
	switch format, err := strconv.Atoi(strings.TrimPrefix(head, rulesHead)); {
	case err != nil || format < 1 || !strings.HasPrefix(head, rulesHead):
		return nil, errors.New("pii: the text is no description of rules")
	case format > rulesFormat:
		return nil, fmt.Errorf("pii: the rules have format %d and this release reads up to %d; upgrade e11y", format, rulesFormat)
	}
	root, number := new(Rules), 1
	for line := range strings.Lines(body) {
		number++
		if err := root.read(line); err != nil {
			return nil, fmt.Errorf("pii: line %d of the rules: %w", number, err)
		}
	}
	return root, nil
}

func (r *Rules) read(line string) error {
	f := new(snapshot.Field)
	for strings.HasPrefix(line, ".") {
		if rest, ok := strings.CutPrefix(line, ".*"); ok {
			if r.any == nil {
				r.any = new(Rules)
			}
			r, line, f.Name = r.any, rest, ""
			continue
		}
		quoted, err := strconv.QuotedPrefix(line[1:])
		if err != nil {
			return errors.New("a name is not in quotes")
		}
		f.Name, _ = strconv.Unquote(quoted) // QuotedPrefix has checked it
		if r.named == nil {
			r.named = map[string]*Rules{}
		}
		if r.named[f.Name] == nil {
			r.named[f.Name] = new(Rules)
		}
		r, line = r.named[f.Name], line[1+len(quoted):]
	}
	line, whole := strings.CutSuffix(line, "\n")
	if !whole {
		return errors.New("it is cut short")
	}
	var err error
	line, f.Credential = strings.CutSuffix(strings.TrimPrefix(line, " "), " credential")
	f.Tag, err = rule.ParseTag(line)
	r.field = merge(r.field, f)
	return err
}

// merge returns a field that is safe for a value that either a or b may be meant for.
func merge(a, b *snapshot.Field) *snapshot.Field {
	if a == nil {
		return b
	}
	both := &snapshot.Field{Name: a.Name, Credential: a.Credential || b.Credential, Tag: rule.Tag{Rule: maskRule}}
	if a.Tag.String() == b.Tag.String() {
		both.Tag = a.Tag
	} else if a.Tag.Rule == redactRule || b.Tag.Rule == redactRule {
		both.Tag.Rule = redactRule
	}
	return both
}

var unknownField = &snapshot.Field{Tag: rule.Tag{Rule: maskRule}}

// Attach gives a parsed record its tags back, so that [Filter.Apply] treats it
// as it did the event. Nobody else may be reading the record. Nil Rules, which
// stand for a description that is missing or unreadable, mask every member.
func (r *Rules) Attach(parsed *snapshot.Record) {
	root := parsed.Payload.Root()
	if r == nil {
		for member := range root.Members() {
			member.Declare(unknownField)
		}
		return
	}
	r.attach(root)
	// The line has bytes in base64, which the scanner cannot read.
	var decoded, redacted []byte
	for v := range root.All() {
		if f := v.Field(); v.Kind() != snapshot.String || f != nil && f.Tag.Rule != scanRule {
			continue
		}
		var err error
		if decoded, err = base64.StdEncoding.AppendDecode(decoded[:0], mem.Bytes(v.Text())); err == nil {
			var found bool
			if redacted, found = scan.Default().Append(redacted[:0], mem.String(decoded), nil); found {
				v.Declare(unknownField)
			}
		}
	}
}

func (r *Rules) attach(v snapshot.Value) {
	for member := range v.Members() {
		for _, inner := range [...]*Rules{r.named[member.Key()], r.any} {
			if inner == nil {
				continue
			}
			if inner.field != nil {
				member.Declare(merge(member.Field(), inner.field))
			}
			inner.attach(member)
		}
	}
}
