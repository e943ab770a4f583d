package snapshot

import (
	"slices"
	"strings"

	"github.com/e11y-go/e11y/internal/pii/rule"
)

// A guard stands in for the rules of a type that writes itself, wherever its
// output cannot be matched with its fields: any of it may be a protected value.
var (
	taggedGuard     = &Field{Tag: rule.Tag{Rule: rule.Rule{Strategy: rule.Mask}}}
	credentialGuard = &Field{Tag: taggedGuard.Tag, Credential: true}
)

// findGuard returns the guard for s, or nil if nothing in it is protected.
func (s *Shape) findGuard() *Field {
	var guard *Field
	seen := map[*Shape]bool{}
	var visit func(*Shape)
	visit = func(s *Shape) {
		if s == nil || seen[s] {
			return
		}
		seen[s] = true
		visit(s.Elem)
		for _, f := range slices.Concat(s.Fields, s.unwritten) {
			switch {
			case f.Credential:
				guard = credentialGuard
			case f.Tag.Protects() && guard == nil:
				guard = taggedGuard
			}
			visit(f.Shape)
		}
	}
	visit(s)
	return guard
}

// Attach gives parsed content the rules of the type that it was written from.
func (t *Tape) Attach(s *Shape) {
	if root := t.Root(); root.Kind() != Absent {
		t.attach(root, s)
	}
}

func (t *Tape) attach(v Value, s *Shape) {
	kind := v.Kind()
	if kind == Null {
		return
	}
	inner := s.Indirect()
	isBase64 := kind == String && inner.Form == FormBytes && inner.Method == NoMethod
	if isBase64 || kind == Array && inner.isByteArray() {
		v.node().flags |= fromBytes
	}
	switch {
	case kind == Object && inner.Form == FormStruct:
		for member := range v.Members() {
			t.attachMember(member, inner)
		}
	case kind == Object && inner.Form == FormMap, kind == Array && inner.Form == FormList:
		for member := range v.Members() {
			t.attach(member, inner.Elem)
		}
	default:
		t.applyGuard(v, inner.guard())
	}
}

// attachMember gives a member of an object the rules of the struct's field that it came from.
func (t *Tape) attachMember(member Value, structShape *Shape) {
	f := structShape.fieldForKey(member.Key())
	if f == nil {
		t.applyGuard(member, structShape.guard())
		return
	}
	n := member.node()
	n.field = f
	if f.Name == member.Key() {
		n.flags &^= dynamicKey
	}
	t.Overrides = t.Overrides || len(f.Tag.Overrides) > 0
	t.attach(member, f.Shape)
}

// fieldForKey returns the field that a marshaler most likely wrote under key.
func (s *Shape) fieldForKey(key string) *Field {
	if i := slices.IndexFunc(s.Fields, func(f *Field) bool { return f.Name == key }); i >= 0 {
		return s.Fields[i]
	}
	for _, fields := range [][]*Field{s.Fields, s.unwritten} {
		for _, f := range fields {
			if strings.EqualFold(f.Name, key) || strings.EqualFold(f.GoName, key) {
				return f
			}
		}
	}
	return nil
}

// applyGuard puts v under a guard, unless its own field's rule already protects it as well.
func (t *Tape) applyGuard(v Value, guard *Field) {
	if guard == nil {
		return
	}
	n := v.node()
	if n.field == nil {
		n.field = guard
		return
	}
	if n.field.Credential {
		return
	}
	if n.field.Tag.IsZero() || guard.Credential {
		guarded := *n.field // a copy, since other tapes share the field
		guarded.Tag = guard.Tag
		guarded.Credential = guard.Credential
		n.field = &guarded
	}
}
