package ledger

import (
	"bytes"
	"slices"
	"strconv"
	"strings"

	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/pii/filter"
	"github.com/e11y-go/e11y/internal/pii/rule"
)

// A role is a copy of a value of the payload, its source, and may show no more than that does.
//
// A body's rules start with one line for each role, in the order of [Roles.texts]: "p", the
// source's position, and no tag, which makes it no rule to any release. Position 0 says that
// the role was given beside the payload. Its source is then searched for, as in the records
// of releases that wrote no such lines.

// texts returns the subjects, the resources' ids, the outcome and the reason that r has.
func (r *Roles) texts() []*string {
	texts := make([]*string, 0, len(r.Subjects)+len(r.Resources)+2)
	for i := range r.Subjects {
		texts = append(texts, &r.Subjects[i])
	}
	for i := range r.Resources {
		texts = append(texts, &r.Resources[i].ID)
	}
	if r.Outcome != "" {
		texts = append(texts, &r.Outcome)
	}
	if r.Reason != "" {
		texts = append(texts, &r.Reason)
	}
	return texts
}

// appendSources adds the lines that say where in e's payload each of its roles comes from.
func appendSources(dst []byte, e *snapshot.Record, roles *Roles) []byte {
	count := len(roles.texts())
	sources := make([]snapshot.Value, 0, count)
	for _, role := range [...]rule.Role{rule.Subject, rule.Resource, rule.Outcome, rule.Reason} {
		for _, v := range e.Roles(role) {
			if v.ID() == "" {
				continue
			}
			sources = append(sources, v)
			if role == rule.Outcome || role == rule.Reason {
				break // the first counts
			}
		}
	}
	if len(sources) != count { // they were given
		return append(dst, strings.Repeat("p0\n", count)...)
	}

	positions := make(map[snapshot.Value]int, count)
	for _, v := range sources {
		positions[v] = 0
	}
	position := 0
	for v := range e.Payload.Root().All() {
		if _, isSource := positions[v]; isSource {
			positions[v] = position
		}
		position++
	}
	for _, v := range sources {
		dst = appendSource(dst, positions[v])
	}
	return dst
}

func appendSource(dst []byte, position int) []byte {
	dst = append(dst, 'p')
	dst = strconv.AppendInt(dst, int64(position), 10)
	return append(dst, '\n')
}

// parseSources returns the positions that a body's rules start with.
func parseSources(rules []byte) (positions []int) {
	for line := range bytes.Lines(rules) {
		if line[0] != 'p' || bytes.IndexByte(line, ' ') >= 0 {
			break
		}
		position, err := strconv.Atoi(string(bytes.TrimSpace(line[1:])))
		if err != nil {
			break
		}
		positions = append(positions, position)
	}
	return positions
}

// A RoleTrace ties roles to their sources, so that they can follow those through a filter.
type RoleTrace struct {
	// Recorded says that the writer traced the roles too. So one that has no source never had one.
	Recorded bool

	roles []tracedRole
}

// A tracedRole is one text of some [Roles], and each value that may be its source.
type tracedRole struct {
	text    *string
	sources []snapshot.Value
}

// TraceRoles finds the sources of roles in e, which was parsed and is not yet filtered. rules
// are those of its body, if it has one. It changes e, though not what any filter makes of it.
func TraceRoles(e *snapshot.Record, roles *Roles, rules []byte) (*RoleTrace, error) {
	texts := roles.texts()
	recorded := parseSources(rules)
	t := &RoleTrace{Recorded: len(recorded) == len(texts)}
	if len(texts) == 0 {
		return t, nil
	}
	values := slices.Collect(e.Payload.Root().All())
	if t.Recorded && slices.Min(recorded) > 0 && slices.Max(recorded) < len(values) {
		for i, text := range texts {
			t.roles = append(t.roles, tracedRole{text: text, sources: values[recorded[i] : recorded[i]+1]})
		}
		return t, nil
	}
	t.search(values, roles)
	return t, t.markSources(e, values)
}

// search takes for a role's source its place in a submission, or else every value that is equal to it.
func (t *RoleTrace) search(values []snapshot.Value, roles *Roles) {
	roles.Subjects = joinSplitSubjects(roles.Subjects, values[0])
	places := placesInSubmission(values[0], roles)
	byText, booleans := indexValues(values)
	texts := roles.texts()
	if len(roles.Resources) > 0 && isScalar(places[&roles.Resources[0].Type]) {
		texts = append(texts, &roles.Resources[0].Type)
	}
	for _, text := range texts {
		sources := byText[*text]
		place := places[text]
		switch {
		case isScalar(place):
			*text = strings.Clone(textOf(place)) // an earlier release let it bypass the policy at write
			sources = []snapshot.Value{place}
		case sources == nil && text == &roles.Outcome && (*text == "allow" || *text == "deny"):
			sources = booleans // also those that differ, or the outcome's form would tell a hidden one
		}
		t.roles = append(t.roles, tracedRole{text: text, sources: sources})
	}
}

// indexValues returns values by each text that they could give a role, and the booleans among them.
func indexValues(values []snapshot.Value) (byText map[string][]snapshot.Value, booleans []snapshot.Value) {
	byText = map[string][]snapshot.Value{}
	for _, v := range values {
		var texts []string
		if isScalar(v) {
			texts = slices.Compact([]string{textOf(v), v.ID()})
		} else if v.Kind() == snapshot.Array {
			if _, isBytes := v.ByteList(); isBytes {
				texts = []string{v.ID()}
			}
		}
		for _, text := range texts {
			byText[text] = append(byText[text], v)
		}
		if v.Kind() == snapshot.Bool {
			booleans = append(booleans, v)
		}
	}
	return byText, booleans
}

// submissionKeys are those of the payloads that the HTTP API stores.
var submissionKeys = []string{"resource", "subjects", "decision", "context", "before", "after"}

// placesInSubmission returns where the HTTP API puts each of roles, if payload has that form.
func placesInSubmission(payload snapshot.Value, roles *Roles) map[*string]snapshot.Value {
	for member := range payload.Members() {
		if !slices.Contains(submissionKeys, member.Key()) {
			return nil
		}
	}
	places := map[*string]snapshot.Value{
		&roles.Outcome: placeIn(payload.Member("decision"), "outcome"),
		&roles.Reason:  placeIn(payload.Member("decision"), "reason"),
	}
	if len(roles.Resources) == 1 {
		places[&roles.Resources[0].Type] = placeIn(payload.Member("resource"), "type")
		places[&roles.Resources[0].ID] = placeIn(payload.Member("resource"), "id")
	}
	subjects := slices.Collect(payload.Member("subjects").Members())
	if len(subjects) == len(roles.Subjects) {
		for i, subject := range subjects {
			places[&roles.Subjects[i]] = subject
		}
	}
	return places
}

// placeIn returns a member of object, or the mask or hash that stands for the whole object.
func placeIn(object snapshot.Value, key string) snapshot.Value {
	if filter.IsStandIn(object.Text()) {
		return object
	}
	return object.Member(key)
}

// markSources gives each source a field of its own, by which it is known in a filtered copy.
func (t *RoleTrace) markSources(e *snapshot.Record, values []snapshot.Value) error {
	unmarked := map[snapshot.Value]bool{}
	for _, role := range t.roles {
		for _, v := range role.sources {
			unmarked[v] = v.Field() == nil
		}
	}
	var lines []byte
	for position, v := range values {
		if unmarked[v] {
			lines = appendSource(lines, position)
		}
	}
	return e.AttachRules(string(lines))
}

// Follow changes each role to what its source has become in filtered, and a role with
// no source to what sourceless returns. The traced event must still be valid.
func (t *RoleTrace) Follow(filtered *snapshot.Record, sourceless func(string) string) {
	if len(t.roles) == 0 {
		return
	}
	copies := map[*snapshot.Field]snapshot.Value{}
	for v := range filtered.Payload.Root().All() {
		if field := v.Field(); field != nil {
			copies[field] = v
		}
	}
	for _, role := range t.roles {
		if len(role.sources) == 0 {
			*role.text = sourceless(*role.text)
		} else if form, changed := role.filteredForm(copies); changed {
			*role.text = strings.Clone(form)
		}
	}
}

// filteredForm returns what the filter made of those sources that it changed. It is a
// mask if they do not agree, or one is gone.
func (r *tracedRole) filteredForm(copies map[*snapshot.Field]snapshot.Value) (form string, changed bool) {
	for _, source := range r.sources {
		shown := copies[source.Field()]
		if shown.Kind() != snapshot.Absent && textOf(shown) == textOf(source) {
			continue
		}
		isGuess := source.Kind() == snapshot.Bool && len(r.sources) > 1
		if isGuess || shown.Text() == "" || changed && form != textOf(shown) {
			return filter.Masked, true
		}
		form = textOf(shown)
		changed = true
	}
	return form, changed
}
