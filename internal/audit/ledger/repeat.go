package ledger

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/pii/filter"
)

// A Repeat is a committed draft of a caller who may not read the log.
//
// A commit tells a duplicate from a conflict by a digest of all that was sent, and so would
// confirm a guess at a credential, or at what the policy removed. [Log.JudgeRepeats]
// decides again, by what is stored.
type Repeat struct {
	Draft *Draft
	Sent  *snapshot.Record // the draft's event, before any policy

	// Unconfirmed is set for a duplicate by its Origin alone that must not be reported as
	// one: it repeats another service's record, of which something was not stored.
	Unconfirmed bool
}

// IsRepeat reports whether a committed draft was found to be a duplicate or a conflict.
func (d *Draft) IsRepeat() bool { return d.Receipt.Duplicate || errors.Is(d.Err, ErrConflict) }

// JudgeRepeats gives repeats in one tenant's log outcomes that depend on nothing but what is stored.
func (l *Log) JudgeRepeats(ctx context.Context, repeats []*Repeat) error {
	if len(repeats) == 0 {
		return nil
	}
	drafts := make([]*Draft, len(repeats))
	for i, r := range repeats {
		drafts[i] = r.Draft
	}
	return l.View(ctx, drafts[0].tenant.name, func(v *View) error {
		earlier, err := v.findPrecedents(drafts)
		if err != nil {
			return err
		}
		for _, r := range repeats {
			first, found := earlier[r.Draft.lookup.Origin]
			if !found {
				first, found = earlier[r.Draft.lookup.Idempotency]
			}
			if !found {
				return errors.New("the record that an event repeats has just been removed")
			}
			stored, err := v.Records(first.seq)
			if err != nil {
				return err
			}
			if err := r.judge(stored[0]); err != nil {
				return err
			}
		}
		return nil
	})
}

// judge sets the outcome of r, which repeats stored. One that is erased or archived has
// nothing to differ from.
func (r *Repeat) judge(stored *Record) error {
	d := r.Draft
	d.Err = nil
	d.Receipt = Receipt{ID: stored.Entry.ID, Seq: stored.Row.Seq, Duplicate: true, Tenant: d.tenant.name}
	if !stored.Readable() {
		return nil
	}
	first, err := stored.Event()
	if err != nil {
		return err
	}
	storedWhole := bytes.Equal(appendContent(nil, first), appendContent(nil, r.Sent))
	if d.lookup.Idempotency == (record.Term{}) {
		storedWhole = storedWhole && bytes.Equal(clientOf(first), clientOf(r.Sent)) // it is part of the Origin
		r.Unconfirmed = !storedWhole && serviceName(first) != serviceName(r.Sent)
		return nil
	}
	if storedWhole {
		return nil
	}

	second, err := d.event()
	if err != nil {
		return err
	}
	sent := keyedTexts(r.Sent)
	sameActor := sameAsStored(actorOf(first.Identity), actorOf(second.Identity), sent)
	if !sameActor || !sameAsStored(first.Payload.Root(), second.Payload.Root(), sent) {
		d.Receipt = Receipt{}
		d.Err = ErrConflict
	}
	return nil
}

// appendContent adds what a repeat of e must have in common with it.
func appendContent(dst []byte, e *snapshot.Record) []byte {
	dst = appendCanonical(dst, actorOf(e.Identity))
	return appendCanonical(dst, e.Payload.Root())
}

// clientOf returns the address and the user agent that e came from, as JSON.
func clientOf(e *snapshot.Record) []byte {
	if e.Identity == nil {
		return nil
	}
	return appendCanonical(nil, e.Identity.Root().Member("client"))
}

func serviceName(e *snapshot.Record) string {
	if e.Service == nil {
		return ""
	}
	return e.Service.Name
}

// keyedTexts returns the values of e that look like a filter's work, such as a file's checksum.
func keyedTexts(e *snapshot.Record) map[string]bool {
	texts := map[string]bool{}
	for _, root := range []snapshot.Value{actorOf(e.Identity), e.Payload.Root()} {
		for v := range root.All() {
			if filter.IsKeyed(v.Text()) {
				texts[v.Text()] = true
			}
		}
	}
	return texts
}

// sameAsStored reports whether two filtered values are equal, apart from what either has
// masked and what the filter has hashed, encrypted or tokenized in second. sent are the
// texts in second that only look so.
func sameAsStored(first, second snapshot.Value, sent map[string]bool) bool {
	switch text := second.Text(); {
	case first.Kind() == snapshot.Absent || second.Kind() == snapshot.Absent:
		return first.Kind() == second.Kind()
	case first.Text() == filter.Masked, text == filter.Masked, filter.IsKeyed(text) && !sent[text]:
		return true
	case first.Kind() != second.Kind():
		return false
	case first.Kind() != snapshot.Object && first.Kind() != snapshot.Array:
		return textOf(first) == textOf(second)
	}
	firstMembers, secondMembers := sortedMembers(first), sortedMembers(second)
	if len(firstMembers) != len(secondMembers) {
		return false
	}
	for i, member := range firstMembers {
		if member.Key() != secondMembers[i].Key() || !sameAsStored(member, secondMembers[i], sent) {
			return false
		}
	}
	return true
}

// sortedMembers returns an object's members by key, or a list's in their order.
func sortedMembers(v snapshot.Value) []snapshot.Value {
	return slices.SortedStableFunc(v.Members(), func(a, b snapshot.Value) int { return strings.Compare(a.Key(), b.Key()) })
}
