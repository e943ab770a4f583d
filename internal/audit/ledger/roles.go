package ledger

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/pii/rule"
)

// MaxRoles is how many subjects and resources one record can have.
const MaxRoles = 1000

// A Resource is a thing that was acted on.
type Resource struct {
	Type string `json:"type"`
	ID   string `json:"id"`
}

// Roles is what an event's e11y tags single out.
type Roles struct {
	Subjects  []string   `json:"subjects,omitempty"`
	Resources []Resource `json:"resources,omitempty"`
	Outcome   string     `json:"outcome,omitempty"`
	Reason    string     `json:"reason,omitempty"`

	// encoded are the ids that the payload has in another form, such as bytes in base64.
	// Earlier releases, and the holds that they placed, look for that form.
	encoded []encodedID
}

// An encodedID is an id as a payload's JSON has it.
type encodedID struct {
	role role
	text string
}

// textOf returns a scalar as text, borrowed if it is a string.
func textOf(v snapshot.Value) string {
	if v.Kind() == snapshot.String {
		return v.Text()
	}
	return strings.Trim(string(v.AppendJSON(nil)), `"`)
}

// scalarTexts returns the scalars in v that are not empty, as text.
func scalarTexts(v snapshot.Value) (texts []string) {
	for part := range v.All() {
		if isScalar(part) && textOf(part) != "" {
			texts = append(texts, textOf(part))
		}
	}
	return texts
}

// rolesOf returns given with what e's fields add to it, and its idempotency
// key. The text is borrowed from e.
func rolesOf(e *snapshot.Record, given Roles) (roles Roles, idempotencyKey string) {
	roles = given
	// Clipped, so that appending does not write into the caller's slices.
	roles.Subjects = slices.Clip(joinSplitSubjects(roles.Subjects, e.Payload.Root()))
	roles.Resources = slices.Clip(roles.Resources)
	roles.encoded = slices.Clip(roles.encoded)
	for role := range rule.Reason + 1 {
		for f, v := range e.Roles(role) {
			roles.add(role, f.ResourceType, v, &idempotencyKey)
		}
	}
	return roles, idempotencyKey
}

// add takes one value with a role. Several idempotency values make one key.
func (r *Roles) add(role rule.Role, resourceType string, v snapshot.Value, idempotencyKey *string) {
	text := v.ID()
	if text == "" {
		return
	}
	switch role {
	case rule.Subject:
		r.Subjects = append(r.Subjects, text)
		r.noteEncoding(subjectRole, v, text)
	case rule.Resource:
		r.Resources = append(r.Resources, Resource{Type: resourceType, ID: text})
		r.noteEncoding(resourceRole(resourceType), v, text)
	case rule.Outcome:
		if allowed, ok := v.Bool(); ok {
			text = "deny"
			if allowed {
				text = "allow"
			}
		}
		r.Outcome = cmp.Or(r.Outcome, text)
	case rule.Reason:
		r.Reason = cmp.Or(r.Reason, text)
	case rule.Idempotency:
		// As the payload has it, so that a retry is known to replicas of every release.
		for _, part := range scalarTexts(v) {
			*idempotencyKey += fmt.Sprintf("%d:%s", len(part), part)
		}
	}
}

// noteEncoding remembers the form that v has in the payload, if that is one text other than its id.
func (r *Roles) noteEncoding(of role, v snapshot.Value, id string) {
	if kind := v.Kind(); kind == snapshot.Array || kind == snapshot.Int {
		return
	}
	if text := textOf(v); text != id {
		r.encoded = append(r.encoded, encodedID{role: of, text: text})
	}
}

// AppendMembers adds the roles as members of a JSON object, each after a comma.
func (r *Roles) AppendMembers(dst []byte) []byte {
	if len(r.Subjects) > 0 {
		dst = append(dst, `,"subjects":[`...)
		for i, subject := range r.Subjects {
			if i > 0 {
				dst = append(dst, ',')
			}
			dst = snapshot.AppendQuoted(dst, subject)
		}
		dst = append(dst, ']')
	}
	if len(r.Resources) > 0 {
		dst = append(dst, `,"resources":[`...)
		for i, resource := range r.Resources {
			if i > 0 {
				dst = append(dst, ',')
			}
			dst = resource.appendJSON(dst)
		}
		dst = append(dst, ']')
	}
	if r.Outcome != "" {
		dst = append(dst, `,"outcome":`...)
		dst = snapshot.AppendQuoted(dst, r.Outcome)
	}
	if r.Reason != "" {
		dst = append(dst, `,"reason":`...)
		dst = snapshot.AppendQuoted(dst, r.Reason)
	}
	return dst
}

func (r Resource) appendJSON(dst []byte) []byte {
	dst = append(dst, `{"type":`...)
	dst = snapshot.AppendQuoted(dst, r.Type)
	dst = append(dst, `,"id":`...)
	dst = snapshot.AppendQuoted(dst, r.ID)
	return append(dst, '}')
}

// appendJSON adds the roles as an object, or nothing if there are none.
func (r *Roles) appendJSON(dst []byte) []byte {
	start := len(dst)
	dst = r.AppendMembers(dst)
	if len(dst) == start {
		return dst
	}
	dst[start] = '{' // in place of the first comma
	return append(dst, '}')
}

// terms returns what a record with these roles and that identity is found by: each id in its
// canonical form, and as it was written, which is how earlier releases look for it.
func (r *Roles) terms(h *record.Hasher, identity *snapshot.Tape) []record.Term {
	terms := make([]record.Term, 0, 5+len(r.Subjects)+2*len(r.Resources))
	terms = append(terms, canonicalMarker)
	addID := func(of role, id string) {
		terms = append(terms, of.term(h, id))
		if canonical := of.canonical(id); canonical != id {
			terms = append(terms, of.term(h, canonical))
		}
	}
	for _, name := range snapshot.ActorNames(identity) {
		addID(actorRole, name)
	}
	for _, subject := range r.Subjects {
		if subject != "" {
			addID(subjectRole, subject)
		}
	}
	for _, resource := range r.Resources {
		if resource.Type != "" {
			terms = append(terms, h.Term(record.TypeTerm, resource.Type, ""))
			addID(resourceRole(resource.Type), resource.ID)
		}
	}
	for _, id := range r.encoded {
		terms = append(terms, id.role.term(h, id.text))
	}
	if r.Outcome != "" {
		addID(outcomeRole, r.Outcome)
	}
	if r.Reason != "" {
		terms = append(terms, h.Term(record.ReasonTerm, r.Reason, ""))
	}
	slices.SortFunc(terms, func(a, b record.Term) int { return bytes.Compare(a[:], b[:]) })
	return slices.Compact(terms)
}

func actorOf(identity *snapshot.Tape) snapshot.Value {
	if identity == nil {
		return snapshot.Value{}
	}
	return identity.Root().Member("actor")
}

// appendCanonical adds v as JSON with its keys in order, so that a retry
// which lists them otherwise is still the same content.
func appendCanonical(dst []byte, v snapshot.Value) []byte {
	if v.Kind() == snapshot.Absent {
		return append(dst, "null"...)
	}
	if v.Kind() != snapshot.Object && v.Kind() != snapshot.Array {
		return v.AppendJSON(dst)
	}

	members := slices.Collect(v.Members())
	brackets := "[]"
	if v.Kind() == snapshot.Object {
		brackets = "{}"
		slices.SortStableFunc(members, func(a, b snapshot.Value) int { return cmp.Compare(a.Key(), b.Key()) })
	}
	dst = append(dst, brackets[0])
	for i, member := range members {
		if i > 0 {
			dst = append(dst, ',')
		}
		if v.Kind() == snapshot.Object {
			dst = snapshot.AppendQuoted(dst, member.Key())
			dst = append(dst, ':')
		}
		dst = appendCanonical(dst, member)
	}
	return append(dst, brackets[1])
}

var roleTapes = sync.Pool{New: func() any { return new(snapshot.Tape) }}

// ParseRoles reads the roles of a body. It avoids reflection, since an export calls it for every record.
func ParseRoles(text []byte) (roles Roles, err error) {
	if len(text) == 0 {
		return roles, nil
	}
	tape := roleTapes.Get().(*snapshot.Tape)
	defer roleTapes.Put(tape)
	defer tape.Reset()
	if err := tape.AddJSON(snapshot.Slot{}, text, snapshot.MaxDepth); err != nil {
		return roles, err
	}
	root := tape.Root()
	copyText := func(v snapshot.Value) string { return strings.Clone(v.Text()) }
	for v := range root.Member("subjects").Members() {
		roles.Subjects = append(roles.Subjects, copyText(v))
	}
	for v := range root.Member("resources").Members() {
		roles.Resources = append(roles.Resources, Resource{Type: copyText(v.Member("type")), ID: copyText(v.Member("id"))})
	}
	roles.Outcome = copyText(root.Member("outcome"))
	roles.Reason = copyText(root.Member("reason"))
	return roles, nil
}
