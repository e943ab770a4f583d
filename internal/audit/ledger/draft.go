package ledger

import (
	"cmp"
	"context"
	"crypto/cipher"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/merkle"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/event/eventconv"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/mem"
	"github.com/e11y-go/e11y/internal/pii/filter"
	"github.com/e11y-go/e11y/internal/truncate"
)

// OwnNamePrefix starts the name of each of the log's own records, and of no other.
const OwnNamePrefix = "e11y.audit."

const (
	maxID              = 200
	maxRetentionReason = 1000
	maxBody            = 16 << 20
	maxDraftBuffer     = 64 << 10 // a larger one is not kept in the pool
)

// Input is an event to store, with what its fields do not say themselves.
type Input struct {
	Event *snapshot.Record
	Kind  record.Kind

	Roles          Roles  // added to the event's own. Each is filtered as its copy in the payload is.
	IdempotencyKey string // in place of the event's own

	// Origin, if set, identifies the event permanently: a second one with
	// the same Origin is a duplicate or a conflict, however much later.
	Origin string

	Retention       time.Duration
	RetentionReason string
}

// InputOf returns an event with the retention that it declares.
func InputOf(e *event.Event) (Input, error) {
	if e == nil || eventconv.Unwrap(e).Def == nil {
		return Input{}, errors.New("there is no event; get one from a definition's Event, or from event.Parse")
	}
	r := eventconv.Unwrap(e)
	declared := eventconv.Declaration(r.Def)
	return Input{Event: r, Retention: declared.Retention, RetentionReason: declared.RetentionReason}, nil
}

// A Draft is a record that lacks only its place in the log. It holds nothing of
// the event that it was made from, and is stored once.
type Draft struct {
	tenant      *tenant
	header      record.Header
	lookup      record.Lookup
	plain       []byte // the body, before it is encrypted
	key         record.Key
	cipher      cipher.AEAD
	tokens      *filter.TokenList // that the policy made, or nil
	staged      bool              // it comes from the outbox
	to          []string          // the adapters of a staged event
	stagedAfter *merkle.Leaf      // the newest record that its stager knew of; nil in a row of the first release

	// The outcome, once the draft has been committed.
	Receipt Receipt
	Err     error

	replayed bool // a duplicate by its Origin
}

// A Receipt says where a record is.
type Receipt = event.Receipt

var draftBuffers = sync.Pool{New: func() any { return new([]byte) }}

// Draft does all the work on a record that needs no lock.
func (l *Log) Draft(ctx context.Context, in Input) (*Draft, error) {
	if l == nil {
		return nil, errNotOpen
	}
	d, err := l.draft(ctx, in)
	if err != nil {
		l.stats.failures.Add(1)
	}
	return d, err
}

func (l *Log) draft(ctx context.Context, in Input) (*Draft, error) {
	e := in.Event
	t, err := l.tenant(e.Tenant)
	if err != nil {
		return nil, err
	}
	h := record.Header{
		Kind:            in.Kind,
		Tenant:          t.name,
		ID:              e.IDText(),
		Name:            e.Def.Name,
		Version:         uint32(e.Def.Version),
		Time:            e.Time,
		Retention:       in.Retention,
		RetentionReason: truncate.String(in.RetentionReason, maxRetentionReason),
	}
	roles, eventKey := rolesOf(e, in.Roles)
	if err := checkStorable(&h, &roles); err != nil {
		return nil, err
	}

	// The terms are made before the PII policy is applied, so that the original values find the record.
	buf := draftBuffers.Get().(*[]byte)
	defer draftBuffers.Put(buf)
	b := (*buf)[:0]
	body := record.Body{Lookup: record.Lookup{Terms: roles.terms(t.hasher, e.Identity)}}
	idempotencyKey := cmp.Or(in.IdempotencyKey, eventKey)
	if idempotencyKey != "" || in.Origin != "" {
		b = t.setRepeatTerms(&body.Lookup, e, idempotencyKey, in.Origin, b)
	}

	ctx, tokens := l.listTokens(ctx)
	// The policy does not apply to the log's own records.
	if !in.Kind.Own() {
		h.Policy = l.config.Policy.Version()
		if !l.filter.LeavesUnchanged(e) {
			e, roles, err = l.applyPolicy(ctx, e, in.Roles)
			if err != nil {
				return nil, err
			}
			defer e.Release()
		}
	}

	body.Lookup.Terms = l.addTokenTerms(body.Lookup.Terms, t, tokens)
	b = encodeContent(b[:0], &body, e, &roles)
	if cap(b) <= maxDraftBuffer {
		*buf = b
	}
	if len(b) > maxBody {
		return nil, fmt.Errorf("%w: a record can hold %d bytes", snapshot.ErrTooLarge, maxBody)
	}
	d := newDraft(t, h, body.Lookup, body.Append(nil))
	d.tokens = tokens
	return d, nil
}

// applyPolicy returns the copy of e that is stored, which the caller releases, and its roles.
func (l *Log) applyPolicy(ctx context.Context, e *snapshot.Record, given Roles) (*snapshot.Record, Roles, error) {
	given.Subjects = slices.Clone(given.Subjects)
	given.Resources = slices.Clone(given.Resources)
	trace, err := TraceRoles(e, &given, nil)
	if err != nil {
		return nil, Roles{}, err
	}
	filtered := l.filter.Apply(context.WithoutCancel(ctx), e, "audit")
	trace.Follow(filtered, func(role string) string { return role })
	roles, _ := rolesOf(filtered, given)
	return filtered, roles, nil
}

// checkStorable says why an event with this header and these roles cannot be a record, or returns nil.
func checkStorable(h *record.Header, roles *Roles) error {
	switch {
	case h.ID == "" || len(h.ID) > maxID:
		return fmt.Errorf("an event needs an id of at most %d bytes", maxID)
	case ResemblesOwnName(h.Name) != h.Kind.Own():
		return fmt.Errorf("names that start with %q, or look as if they did, are only for the log's own records", OwnNamePrefix)
	case len(roles.Subjects)+len(roles.Resources) > MaxRoles:
		return fmt.Errorf("%w: an event can have %d subjects and resources; split it", snapshot.ErrTooLarge, MaxRoles)
	}
	return nil
}

// encodeContent writes the event's line, roles and pii tags to buf, which must be
// empty, and points body's fields at them. It returns the extended buf.
func encodeContent(buf []byte, body *record.Body, e *snapshot.Record, roles *Roles) []byte {
	if e.Stored { // in another log, whose sequence number must not be in the line
		e = e.Clone()
		e.Stored = false
	}
	buf = e.AppendJSON(buf)
	lineEnd := len(buf)
	buf = roles.appendJSON(buf)
	rolesEnd := len(buf)
	buf = appendSources(buf, e, roles)
	buf = e.AppendRules(buf)

	body.Line = buf[:lineEnd]
	body.Roles = buf[lineEnd:rolesEnd]
	body.Rules = buf[rolesEnd:]
	return buf
}

// setRepeatTerms sets the terms by which a repeat of e is recognized. It uses
// buf, which must be empty, as scratch space and returns it.
func (t *tenant) setRepeatTerms(lookup *record.Lookup, e *snapshot.Record, idempotencyKey, origin string, buf []byte) []byte {
	if origin != "" {
		lookup.Origin = t.hasher.Term(record.OriginTerm, origin, "")
	}
	if idempotencyKey != "" {
		lookup.Idempotency = t.hasher.Term(record.IdempotencyTerm, e.Def.Name, idempotencyKey)
	} else {
		// Without a key, the name and the time are part of the content. With one, a retry may come later.
		buf = append(buf, e.Def.Name...)
		buf = append(buf, ' ')
		buf = e.Time.UTC().AppendFormat(buf, time.RFC3339Nano)
	}
	buf = appendContent(buf, e)

	repeatTerm := cmp.Or(lookup.Idempotency, lookup.Origin)
	lookup.Digest = t.hasher.Term(record.DigestTerm, string(repeatTerm[:]), mem.String(buf))
	return buf
}

// newDraft returns a draft with a new record key, and with the body's MAC in its header.
func newDraft(t *tenant, h record.Header, lookup record.Lookup, plain []byte) *Draft {
	d := &Draft{tenant: t, header: h, lookup: lookup, plain: plain, key: record.NewKey()}
	aead, macKey := d.key.Expand()
	d.cipher = aead
	d.header.BodyMAC = record.BodyMAC(macKey, plain)
	return d
}

// fail ends the draft with an error. If it may have been stored all the same,
// its receipt says what to look for.
func (d *Draft) fail(err error) {
	id := cmp.Or(d.Receipt.ID, d.header.ID)
	d.Receipt = Receipt{}
	d.Err = err
	if errors.Is(err, ErrOutcomeUnknown) {
		d.Receipt = Receipt{ID: id, Tenant: d.tenant.name}
	}
}

// event returns the stored event, for a listener.
func (d *Draft) event() (*snapshot.Record, error) {
	body, err := record.ParseBody(d.plain)
	if err != nil {
		return nil, err
	}
	e, err := eventOf(&body, d.Receipt.Seq)
	if err != nil {
		return nil, err
	}
	// So that it is routed as its definition says, in a process that may not have the definition.
	e.Def.Declared = &event.Declaration{
		Name:     e.Def.Name,
		Version:  e.Def.Version,
		Severity: event.Severity(e.Severity),
		Audited:  true,
		To:       d.to,
	}
	return e, nil
}
