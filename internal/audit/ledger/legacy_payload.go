package ledger

import (
	"encoding/base64"
	"encoding/json"
	"slices"
	"strconv"

	"github.com/e11y-go/e11y/internal/event/person"
	"github.com/e11y-go/e11y/internal/event/snapshot"
)

// payloadClues is what a stored payload tells of the Go values behind a record's ids.
type payloadClues struct {
	decoded     map[string]string       // ids, by the encodings under which they were filed
	splits      map[string][]splitValue // by their first part
	hasListOf16 bool
}

// A splitValue is one value of a payload that was filed as several ids.
type splitValue struct {
	parts   []string
	whole   string
	asParts person.Match
	asWhole person.Match
}

// read gathers the clues in v. hasRule says that a value around it has a pii rule.
func (c *payloadClues) read(v snapshot.Value, hasRule bool) {
	hasRule = hasRule || v.Field() != nil
	switch v.Kind() {
	case snapshot.String:
		c.readString(v.Text(), hasRule)
	case snapshot.Number, snapshot.Float:
		c.addDecoded(textOf(v), v.ID())
	case snapshot.Array:
		c.readList(v)
	case snapshot.Object:
		c.readObject(v)
	}
	for member := range v.Members() {
		c.read(member, hasRule)
	}
}

// readString decodes base64 only under a rule, since bytes are never stored without one.
func (c *payloadClues) readString(text string, hasRule bool) {
	if text == "" {
		return
	}
	var unquoted string
	if text[0] == '"' && json.Unmarshal([]byte(text), &unquoted) == nil { // by json:",string"
		c.addDecoded(text, unquoted)
	}
	if !hasRule {
		return
	}
	if b, err := base64.StdEncoding.Strict().DecodeString(text); err == nil {
		c.addDecoded(text, person.FromBytes(b))
	}
}

func (c *payloadClues) readList(v snapshot.Value) {
	c.hasListOf16 = c.hasListOf16 || v.Len() == person.UUIDSize
	numbers, ok := v.ByteList()
	if !ok || len(numbers) == 0 {
		return
	}
	split := splitValue{whole: person.FromArray(numbers)}
	split.asWhole, split.asParts = person.ReadList(numbers)
	for _, n := range numbers {
		split.parts = append(split.parts, strconv.Itoa(int(n)))
	}
	c.addSplit(split)
}

// readObject notes that the "true" or "false" of a struct like sql.NullString is no id,
// and neither is the zero beside a "false".
func (c *payloadClues) readObject(v snapshot.Value) {
	content, ok := v.Nullable()
	if !ok {
		return
	}
	split := splitValue{parts: []string{"true"}}
	if content.Kind() == snapshot.Absent {
		split.parts = scalarTexts(v)
	}
	c.addSplit(split)
}

// splitsAt returns the values whose parts the ids start with.
func (c *payloadClues) splitsAt(ids []string) (found []splitValue) {
	for _, split := range c.splits[ids[0]] {
		if len(split.parts) <= len(ids) && slices.Equal(ids[:len(split.parts)], split.parts) {
			found = append(found, split)
		}
	}
	return found
}

// joinSplitSubjects returns subjects with a UUID in place of each run of its 16 numbers, as an
// earlier release exported them. The payload must have those numbers as one list.
func joinSplitSubjects(subjects []string, payload snapshot.Value) (joined []string) {
	if len(subjects) < person.UUIDSize {
		return subjects
	}
	var clues payloadClues
	clues.read(payload, false)
	isOneID := func(s splitValue) bool { return s.asWhole == person.Yes && s.asParts == person.No }
	for len(subjects) > 0 {
		next := splitValue{whole: subjects[0], parts: subjects[:1]}
		splits := clues.splitsAt(subjects)
		if i := slices.IndexFunc(splits, isOneID); i >= 0 {
			next = splits[i]
		}
		joined = append(joined, next.whole)
		subjects = subjects[len(next.parts):]
	}
	return joined
}

func (c *payloadClues) addDecoded(filedAs, id string) {
	if id == filedAs || id == "" {
		return
	}
	if c.decoded == nil {
		c.decoded = map[string]string{}
	}
	c.decoded[filedAs] = id
}

func (c *payloadClues) addSplit(split splitValue) {
	if c.splits == nil {
		c.splits = map[string][]splitValue{}
	}
	first := split.parts[0]
	c.splits[first] = append(c.splits[first], split)
}
