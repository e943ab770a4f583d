package httpapi

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/pii/filter"
	"github.com/e11y-go/e11y/pii"
)

const (
	maxBatch = 500              // records in one request
	maxSkew  = 10 * time.Minute // between a record's time and the server's clock
)

// An item is one record on its way into the log.
type item struct {
	input    ledger.Input
	draft    *ledger.Draft
	err      error // why it is not stored
	resolved bool  // it is a late repeat that has its receipt, and needs no commit
	line     int   // its number, in a backfill
}

// A receipt is the response for a record that is in the log.
type receipt struct {
	ID        string `json:"id"`
	Seq       uint64 `json:"seq"`
	Duplicate bool   `json:"duplicate"`
}

func (it *item) receipt() *receipt {
	r := it.draft.Receipt
	return &receipt{ID: r.ID, Seq: r.Seq, Duplicate: r.Duplicate}
}

func (r *receipt) status() int {
	if r.Duplicate {
		return http.StatusOK
	}
	return http.StatusCreated
}

func (c *call) appendRecord() error {
	if err := c.authorize(access.Operation{Action: access.Append}); err != nil {
		return err
	}
	key := strings.Trim(c.r.Header.Get(headerIdempotencyKey), `"`) // a structured field, or bare
	if key == "" || len(key) > maxKey {
		return invalid.errorf("the header %s must have 1 to %d bytes", headerIdempotencyKey, maxKey)
	}
	text, err := c.readBody("application/json")
	if err != nil {
		return err
	}
	it := c.prepareOnline(text, key)
	if err := c.commitAndPublish(it); err != nil {
		return err
	}
	if it.err != nil {
		return it.err
	}
	r := it.receipt()
	c.setLocation(r.ID)
	return c.reply(r.status(), r)
}

// A batch is the records of one request. Decoding it stops at maxBatch, however many small ones follow.
type batch []json.RawMessage

func (b *batch) UnmarshalJSON(text []byte) error {
	decoder := json.NewDecoder(bytes.NewReader(text))
	if open, _ := decoder.Token(); open != json.Delim('[') {
		return invalid.errorf(`"records" must be a list`)
	}
	for decoder.More() {
		if len(*b) == maxBatch {
			return tooLarge.errorf("a batch can have %d records", maxBatch)
		}
		var next json.RawMessage
		if err := decoder.Decode(&next); err != nil {
			return err
		}
		*b = append(*b, next)
	}
	return nil
}

// A batchResult is the outcome for one record of a batch: a receipt or a problem.
type batchResult struct {
	Status  int      `json:"status"`
	Receipt *receipt `json:"receipt,omitempty"`
	Problem *problem `json:"problem,omitempty"`
}

func (c *call) appendBatch() error {
	if err := c.authorize(access.Operation{Action: access.Append}); err != nil {
		return err
	}
	var body struct {
		Records batch `json:"records"`
	}
	if err := c.readJSON(&body); err != nil {
		return err
	}
	if len(body.Records) == 0 {
		return invalid.errorf(`"records" is empty`)
	}

	items := make([]*item, len(body.Records))
	for i, text := range body.Records {
		items[i] = c.prepareOnline(text, "")
	}
	// A failure of the store is one of the whole request, so that no caller takes
	// it for a success. Sending all of it again is safe.
	if err := c.commitAndPublish(items...); err != nil {
		return err
	}

	results := make([]batchResult, len(items))
	refused := 0
	for i, it := range items {
		if it.err != nil {
			p := problemOf(it.err)
			results[i] = batchResult{Status: p.Status, Problem: p}
			refused++
			continue
		}
		r := it.receipt()
		results[i] = batchResult{Status: r.status(), Receipt: r}
	}
	return c.reply(http.StatusOK, map[string]any{"results": results, "refused": refused})
}

// prepareOnline drafts a record of the present. headerKey is the idempotency key
// from the request's header, or "" for a record in a batch.
func (c *call) prepareOnline(text []byte, headerKey string) *item {
	s, err := parseSubmission(text)
	if err != nil {
		return &item{err: err}
	}
	if s.Key == "" {
		s.Key = headerKey
	}
	if s.Key == "" {
		return &item{err: invalid.errorf(`a record in a batch needs an "idempotency_key"`)}
	}
	if headerKey != "" && s.Key != headerKey {
		return &item{err: invalid.errorf(`"idempotency_key" differs from the header %s`, headerIdempotencyKey)}
	}

	now := time.Now()
	in, _, err := s.toInput(now)
	if err != nil {
		return &item{err: err}
	}
	it := c.draft(in)
	if it.err != nil || now.Sub(in.Event.Time).Abs() <= maxSkew {
		return it
	}

	// Its time is too far off. But a retry may come late, and must still learn that its record is there.
	it.resolved, err = c.log.ResolveDuplicate(c.ctx, it.draft)
	if err != nil {
		it.err = fmt.Errorf("%w: %w", errNotStored, err)
	} else if !it.resolved {
		it.err = untimely.errorf(
			`"time" must be within %v of the server's clock; send history to /audit/records:backfill`, maxSkew)
	}
	return it
}

// draft prepares an event for a commit, in the call's tenant and with the caller as its service.
func (c *call) draft(in ledger.Input) *item {
	// The actor is only the caller's word, so the record says whose word that is.
	// No PII rule reaches a service's name.
	tenant := event.TenantFrom(c.ctx)
	caller := c.req.Principal.ID
	if pii.Redact(caller) != caller {
		caller = filter.Hash(c.log.Ring(), tenant, caller)
	}
	in.Event.Tenant = tenant
	in.Event.Service = snapshot.EncodeService(snapshot.Service{Name: caller})
	d, err := c.log.Draft(c.ctx, in)
	return &item{input: in, draft: d, err: err}
}

// commit stores the items that have no error yet, and gives each its outcome. Its
// own error is for a failure of the store.
func (c *call) commit(items ...*item) error {
	var drafts []*ledger.Draft
	for _, it := range items {
		if it.err == nil && !it.resolved {
			drafts = append(drafts, it.draft)
		}
	}
	c.log.Commit(drafts...)
	storeErr := c.judgeRepeats(items)
	for _, it := range items {
		if it.err == nil {
			it.err = commitError(it.draft)
		}
		if errors.Is(it.err, errNotStored) {
			storeErr = it.err
		}
	}
	return storeErr
}

// judgeRepeats sees to it that the outcomes of committed items tell nothing of what is not stored.
func (c *call) judgeRepeats(items []*item) error {
	var repeated []*item
	var repeats []*ledger.Repeat
	for _, it := range items {
		if it.err == nil && it.draft.IsRepeat() {
			repeated = append(repeated, it)
			repeats = append(repeats, &ledger.Repeat{Draft: it.draft, Sent: it.input.Event})
		}
	}
	if err := c.log.JudgeRepeats(c.ctx, repeats); err != nil {
		return fmt.Errorf("%w: %w", errNotStored, err)
	}

	// A wrong guess at a line with no key would be stored, so the right one is too, as this caller's.
	var drafts []*ledger.Draft
	for i, it := range repeated {
		if !repeats[i].Unconfirmed {
			continue
		}
		it.input.Origin = fmt.Sprintf("%q %s", c.req.Principal.ID, it.input.Origin)
		it.draft, it.err = c.log.Draft(c.ctx, it.input)
		if it.err == nil {
			drafts = append(drafts, it.draft)
		}
	}
	c.log.Commit(drafts...)
	return nil
}

// commitError returns a committed draft's error, marked as the store's unless it is a conflict.
func commitError(d *ledger.Draft) error {
	if d.Err == nil || errors.Is(d.Err, audit.ErrConflict) {
		return d.Err
	}
	return fmt.Errorf("%w: %w", errNotStored, d.Err)
}

// commitAndPublish is commit, and then hands what was stored to the adapters, even if other items failed.
func (c *call) commitAndPublish(items ...*item) error {
	storeErr := c.commit(items...)
	for _, it := range items {
		if it.err != nil {
			continue
		}
		err := c.log.Publish(context.WithoutCancel(c.ctx), it.draft)
		if err != nil && !errors.Is(err, ledger.ErrNotListening) {
			c.report(fmt.Errorf("record %d is stored, but did not reach the adapters: %w", it.draft.Receipt.Seq, err))
		}
	}
	return storeErr
}
