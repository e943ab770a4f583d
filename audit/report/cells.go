package report

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/event/eventconv"
	"github.com/e11y-go/e11y/internal/event/snapshot"
)

// This file turns the parts of a record into the text of cells.

// isDenial reports whether a query for the outcome "deny" finds r.
func isDenial(r *audit.Record) bool { return ledger.CanonicalOutcome(r.Outcome) == "deny" }

func formatTime(t time.Time) string { return t.UTC().Format(time.DateTime) }

func seqOf(r *audit.Record) string { return strconv.FormatUint(r.Seq, 10) }

func timeOf(r *audit.Record) string { return formatTime(r.Time) }

func actorOf(r *audit.Record) string { return describeActor(r, nameOf) }

func nameOf(actor *event.Actor) string { return cmp.Or(actor.ID, actor.Email) }

// describeActor returns who acted and who impersonated them, each as name calls them.
func describeActor(r *audit.Record, name func(*event.Actor) string) string {
	actor := r.Event.Actor()
	text := cmp.Or(name(&actor), "(nobody named)")
	for by := actor.Impersonator; by != nil; by = by.Impersonator {
		text += " (impersonated by " + name(by) + ")"
	}
	return text
}

func resourcesOf(r *audit.Record) string { return resourcesWithout(r, nil) }

func resourcesWithout(r *audit.Record, hidden hiddenSet) string {
	names := make([]string, len(r.Resources))
	for i, resource := range r.Resources {
		names[i] = resource.Type + "/" + hidden.hide(resource.ID)
	}
	return strings.Join(names, ", ")
}

func payloadOf(r *audit.Record) snapshot.Value { return eventconv.Unwrap(r.Event).Payload.Root() }

// payloadText returns the value at a path of the payload as text.
func payloadText(r *audit.Record, path string) string {
	return string(appendPlain(nil, payloadOf(r).Get(path)))
}

// detailsOf returns the payload for people to read, without the named members.
func detailsOf(r *audit.Record, without ...string) string {
	return string(appendMembers(nil, payloadOf(r), without, nil))
}

// appendMembers adds the members of an object or an array, as in "a: 1, b: [2, 3]".
func appendMembers(dst []byte, v snapshot.Value, without []string, hidden hiddenSet) []byte {
	isObject := v.Kind() == snapshot.Object
	start := len(dst)
	for member := range v.Members() {
		if isObject && slices.Contains(without, member.Key()) {
			continue
		}
		if len(dst) > start {
			dst = append(dst, ", "...)
		}
		if isObject {
			dst = append(dst, member.Key()...)
			dst = append(dst, ": "...)
		}
		switch member.Kind() {
		case snapshot.Object:
			dst = append(dst, '{')
			dst = appendMembers(dst, member, nil, hidden)
			dst = append(dst, '}')
		case snapshot.Array:
			dst = append(dst, '[')
			dst = appendMembers(dst, member, nil, hidden)
			dst = append(dst, ']')
		default:
			dst = append(dst, hidden.hide(string(appendPlain(nil, member)))...)
		}
	}
	return dst
}

// appendPlain adds a value with no quotation marks or brackets around it.
func appendPlain(dst []byte, v snapshot.Value) []byte {
	switch v.Kind() {
	case snapshot.Object, snapshot.Array:
		return appendMembers(dst, v, nil, nil)
	case snapshot.Null:
		return append(dst, "null"...)
	}
	return v.AppendText(dst)
}

// escapeRunes returns text with a code point, as in <U+202E>, in place of each
// character that cannot be shown, and of those that would hide or reorder others.
func escapeRunes(text string, canShow func(rune) bool) string {
	needsEscape := func(r rune) bool {
		if r == '\n' {
			return false
		}
		return unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) || !canShow(r)
	}
	text = strings.ReplaceAll(text, "\r\n", "\n")
	text = strings.ReplaceAll(text, "\t", " ")
	if !strings.ContainsFunc(text, needsEscape) {
		return text
	}
	var out []byte
	for _, r := range text {
		if needsEscape(r) {
			out = fmt.Appendf(out, "<%U>", r)
		} else {
			out = utf8.AppendRune(out, r)
		}
	}
	return string(out)
}
