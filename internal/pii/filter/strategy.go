package filter

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/e11y-go/e11y/internal/event/person"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/mem"
	"github.com/e11y-go/e11y/internal/pii/rule"
)

const (
	// Masked stands in place of a masked value.
	Masked = "[FILTERED]"
	// stars stand for the hidden part of a value, however long that is.
	stars = "****"
)

// hide adds what s's rule leaves of v, which is neither null nor an array.
func (w *walker) hide(at snapshot.Slot, v snapshot.Value, s *scope) {
	switch s.rule.Strategy {
	case rule.Mask:
		w.addMasked(at)
		return
	case rule.Hash:
		w.out = w.appendHash(w.out[:0], w.textOf(v))
		w.tally.countStrategy(rule.Hash)
		w.dst.AddPlain(at, mem.String(w.out))
		return
	}

	out, ok, err := w.transform(w.out[:0], v, s)
	if err != nil {
		name := s.name
		if s.nameIsData {
			name = snapshot.ShowKey(name)
		}
		w.reportMasked(w.src.Def.Name, name, err)
	}
	if err != nil || !ok {
		w.addMasked(at)
		return
	}
	w.out = out
	w.tally.countStrategy(s.rule.Strategy)
	w.dst.AddString(at, mem.String(out))
}

func (w *walker) addMasked(at snapshot.Slot) {
	w.tally.countStrategy(rule.Mask)
	w.dst.AddPlain(at, Masked)
}

// textOf returns v as a strategy reads it.
func (w *walker) textOf(v snapshot.Value) string {
	if kind := v.Kind(); kind >= snapshot.Number && kind <= snapshot.Bytes {
		return v.Text()
	}
	w.in = v.AppendText(w.in[:0])
	return mem.String(w.in)
}

// transform appends what stands for v. It is not ok if the rule does not suit the value.
func (w *walker) transform(dst []byte, v snapshot.Value, s *scope) (out []byte, ok bool, err error) {
	text := w.textOf(v)
	switch s.rule.Strategy {
	case rule.Encrypt:
		out, err = appendEncrypted(dst, w.ring, w.src.Tenant, text)
		return out, true, err
	case rule.Tokenize, rule.Pseudonym:
		name, err := w.vault.tokenOrPseudonym(w.ctx, s.rule.Strategy, w.src, w.subjects(v), text)
		return append(dst, name...), true, err
	}
	// A part of an object could be a part of any of its fields.
	if v.Kind() == snapshot.Object {
		return dst, false, nil
	}
	keep := s.rule.Keep
	switch s.rule.Strategy {
	case rule.Truncate:
		return append(dst, firstRunes(text, keep)...), true, nil
	case rule.MaskFirst:
		head := firstRunes(text, keep)
		dst = append(dst, head...)
		return append(dst, stars...), len(head) < len(text), nil
	case rule.MaskLast:
		length := utf8.RuneCountInString(text)
		tail := text[len(firstRunes(text, length-keep)):]
		hidesEnough := length > keep
		if s.credential && length < 2*keep {
			hidesEnough = false // four characters are most of a short password
		}
		dst = append(dst, stars...)
		return append(dst, tail...), hidesEnough, nil
	case rule.IP:
		out, ok = appendNetwork(dst, text)
		return out, ok, nil
	}
	text, err = w.callCustom(s.rule, text)
	return append(dst, text...), true, err
}

func firstRunes(text string, count int) string {
	for i := range text {
		count--
		if count < 0 {
			return text[:i]
		}
	}
	return text
}

// callCustom runs the user's strategy that r names, and turns a panic into an error.
func (w *walker) callCustom(r rule.Rule, text string) (out string, err error) {
	strategy := w.custom[r.Name]
	if strategy == nil {
		return "", setupError(fmt.Sprintf("the policy has no strategy for %s; add pii.WithStrategy", r))
	}
	defer func() {
		if recover() != nil { // what it panicked with may be the value
			err = fmt.Errorf("strategy %s panicked", r)
		}
	}()
	return strategy(strings.Clone(text)), nil
}

// subjects returns the canonical ids of those whose data v is, for a vault to erase it by.
func (w *walker) subjects(v snapshot.Value) (subjects []string) {
	if w.inIdentity {
		if owner := identityOwner(w.src.Identity, v); owner != "" {
			return []string{strings.Clone(person.Canonical(owner))}
		}
	}
	for _, subject := range w.src.Roles(rule.Subject) {
		subjects = append(subjects, strings.Clone(person.Canonical(subject.ID())))
	}
	return subjects
}

// identityOwner returns the id, or else the email, of the actor or impersonator
// that v describes. The client's values are the actor's.
func identityOwner(identity *snapshot.Tape, v snapshot.Value) (owner string) {
	for actor := range snapshot.Actors(identity) {
		names := actor.AppendNames(nil)
		if len(names) > 0 && (owner == "" || actor.Contains(v)) {
			owner = names[0]
		}
	}
	return owner
}
