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
	"github.com/e11y-go/e11y/keys"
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
	standard, err := filter.New(filter.NewPolicy(filter.Standard, nil), filter.Env{Keys: (*keys.Ring)(l.ring)})
	if err != nil {
		return err
	}
	j := repeatJudge{standard: standard, hasPolicy: l.config.Policy != filter.NewPolicy(filter.Raw, nil)}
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
			if first.err != nil {
				return first.err
			}
			if first.seq == 0 {
				continue // it was erased and then purged, and the draft is a duplicate already
			}
			stored, err := v.Records(first.seq)
			if err != nil {
				return err
			}
			if err := j.judge(ctx, r, stored[0]); err != nil {
				return err
			}
		}
		return nil
	})
}

// A repeatJudge compares repeats with the records that they repeat.
type repeatJudge struct {
	standard  *filter.Filter
	hasPolicy bool // the log filters more than credentials
}

// judge sets the outcome of r, which repeats stored. One that is erased or archived has
// nothing to differ from.
func (j repeatJudge) judge(ctx context.Context, r *Repeat, stored *Record) error {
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
	if d.lookup.Idempotency == (record.Term{}) {
		sameContent := bytes.Equal(appendContent(nil, first), appendContent(nil, r.Sent))
		sameClient := bytes.Equal(clientOf(first), clientOf(r.Sent)) // it is part of the Origin
		r.Unconfirmed = (!sameContent || !sameClient) && serviceName(first) != serviceName(r.Sent)
		return nil
	}

	filtered, err := d.event()
	if err != nil {
		return err
	}
	c := comparison{skipKeyed: j.hasPolicy || stored.Header.Policy != filter.Raw.String()}
	// What was sent may match where its filtered copy does not, if the policy has become stricter.
	events := []*snapshot.Record{first, filtered, r.Sent}
	if serviceName(first) != serviceName(r.Sent) {
		// Another service may not test guesses at what a redacted read hides either.
		c.skipKeyed = true
		for i, e := range events {
			events[i] = j.standard.Apply(ctx, e, "reader")
			defer events[i].Release()
		}
	}
	if !c.sameEvent(events[0], events[1]) && !c.sameEvent(events[0], events[2]) {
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

// A comparison tells whether two events are equal, apart from what the first has masked.
type comparison struct {
	// skipKeyed takes any two hashes, tokens or encrypted values for equal, since a policy may have made them.
	skipKeyed bool
}

func (c comparison) sameEvent(first, second *snapshot.Record) bool {
	return c.same(actorOf(first.Identity), actorOf(second.Identity)) && c.same(first.Payload.Root(), second.Payload.Root())
}

func (c comparison) same(first, second snapshot.Value) bool {
	switch {
	case first.Kind() == snapshot.Absent || second.Kind() == snapshot.Absent:
		return first.Kind() == second.Kind()
	case first.Text() == filter.Masked:
		return true
	case c.skipKeyed && filter.IsKeyed(first.Text()) && filter.IsKeyed(second.Text()):
		return true
	case first.Kind() != second.Kind():
		return false
	case first.Kind() != snapshot.Object && first.Kind() != snapshot.Array:
		return textOf(first) == textOf(second)
	}
	sameMember := func(a, b snapshot.Value) bool { return a.Key() == b.Key() && c.same(a, b) }
	return slices.EqualFunc(sortedMembers(first), sortedMembers(second), sameMember)
}

// sortedMembers returns an object's members by key, or a list's in their order.
func sortedMembers(v snapshot.Value) []snapshot.Value {
	return slices.SortedStableFunc(v.Members(), func(a, b snapshot.Value) int { return strings.Compare(a.Key(), b.Key()) })
}
