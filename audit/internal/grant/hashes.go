package grant

import (
	"strings"

	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/pii/filter"
)

// A replacer gives the text that stands for v, a scalar in the container named parent. An
// empty text drops v.
type replacer func(parent string, v snapshot.Value) (text string, replaced bool)

// maskChosenHashes returns redacted, or a copy in its place, without the hashes of text that
// a reader may have chosen. Beside the hash of a hidden value, they would confirm a guess.
func (g *Grant) maskChosenHashes(h *record.Header, original, redacted *snapshot.Record) *snapshot.Record {
	if h.Kind.Own() {
		return replaceValues(redacted, g.ownRecordReplacer(h, original))
	}
	if g.MaySeeOriginals || original.Service == nil {
		return redacted
	}
	// The HTTP API names its caller as the service, hashed if the id looks personal.
	sender := original.Service.Name
	sentByReader := sender == g.Principal
	if filter.IsHash(sender) {
		sentByReader = sentByReader || sender == g.hash(g.Principal)
		service := original.Service.Service
		service.Name = filter.Masked
		redacted.Service = snapshot.EncodeService(service)
	}
	if !sentByReader {
		return redacted
	}
	return replaceValues(redacted, func(_ string, v snapshot.Value) (string, bool) {
		return filter.Masked, filter.IsKeyed(v.Text())
	})
}

// ownRecordReplacer masks, in one of the log's own records, what may give away an event's
// hidden values, and the hashes that the reader's filter has made.
func (g *Grant) ownRecordReplacer(h *record.Header, original *snapshot.Record) replacer {
	isRequest := strings.HasPrefix(h.Name, ledger.OwnNamePrefix+"access.")
	return func(parent string, v snapshot.Value) (string, bool) {
		if !repeatsEvents(h.Name, parent, v.Key()) {
			return filter.Masked, filter.IsHash(v.Text()) && (isRequest || !payloadContains(original, v.Text()))
		}
		if !isRequest || v.Key() != "subject" || g.Asked.Subject == "" {
			return filter.Masked, true
		}
		// A report on one subject leaves out the requests that it can tell were about another.
		if !g.FindsHiddenIDs {
			return "", true
		}
		return filter.Masked, v.Text() != g.hash(g.Asked.Subject)
	}
}

// payloadContains reports whether text is a value in e's payload.
func payloadContains(e *snapshot.Record, text string) bool {
	for v := range e.Payload.Root().All() {
		if v.Text() == text {
			return true
		}
	}
	return false
}

// replaceValues releases e, and returns a copy with the values that replace gives.
func replaceValues(e *snapshot.Record, replace replacer) *snapshot.Record {
	defer e.Release()
	out := e.Derive()
	if e.Identity != nil && e.Identity.Root().Kind() != snapshot.Absent {
		copyReplacing(out.OwnIdentity(), "", e.Identity.Root(), replace)
	}
	copyReplacing(&out.Payload, "", e.Payload.Root(), replace)
	out.Payload.Dynamic = e.Payload.Dynamic
	return out
}

func copyReplacing(dst *snapshot.Tape, parent string, v snapshot.Value, replace replacer) {
	if kind := v.Kind(); kind == snapshot.Object || kind == snapshot.Array {
		mark := dst.Open(dst.SlotOf(v), kind)
		for member := range v.Members() {
			copyReplacing(dst, v.Key(), member, replace)
		}
		dst.Close(mark)
		return
	}
	text, replaced := replace(parent, v)
	if !replaced {
		dst.AddValue(dst.SlotOf(v), v)
	} else if text != "" {
		dst.AddString(dst.SlotOf(v), text)
	}
}
