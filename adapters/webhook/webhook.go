// Package webhook posts each event to a URL, signed as Standard Webhooks
// specifies, and lets a receiver check what arrives.
//
// The body is the event's JSON line. The header webhook-id is the event's id, and
// stays the same on a retry or a replay, so a receiver can drop repeats. A receiver
// in Go calls [Verify]; one in another language uses a Standard Webhooks library.
//
// Any 2xx status is a receipt. After 410, 401 or 403 the adapter is paused: it
// sends nothing, and events go to dead letters, until [Adapter.Resume].
package webhook

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/e11y-go/e11y/adapters"
	"github.com/e11y-go/e11y/adapters/internal/outcome"
	"github.com/e11y-go/e11y/adapters/internal/post"
	"github.com/e11y-go/e11y/event"
)

// An Adapter posts events to one URL.
type Adapter struct {
	endpoint    *post.Endpoint
	keys        [][]byte
	resumeAfter time.Duration
	pause       atomic.Pointer[pause]
}

type pause struct {
	since time.Time
	cause error
}

type settings struct {
	post.Config
	previous    []byte
	resumeAfter time.Duration
}

// An Option changes how [New] sets an adapter up.
type Option func(*settings)

// WithHTTPClient sends through client. Redirects are not followed, whatever it says.
func WithHTTPClient(client *http.Client) Option { return func(s *settings) { s.Client = client } }

// WithHeader sends a header with each request. No error shows its value.
func WithHeader(name, value string) Option {
	return func(s *settings) { s.SecretHeader("WithHeader", name, value) }
}

// WithPreviousSecret signs with a second secret too, so that receivers can change
// to the new one at their own pace.
func WithPreviousSecret(secret string) Option {
	return func(s *settings) {
		var err error
		s.previous, err = parseSecret(secret)
		s.Refuse("WithPreviousSecret", err)
	}
}

// WithResumeAfter ends a pause by itself after d. By default only
// [Adapter.Resume] does.
func WithResumeAfter(d time.Duration) Option {
	return func(s *settings) {
		if s.resumeAfter = d; d <= 0 {
			s.Refuse("WithResumeAfter", errors.New("the time must be above zero"))
		}
	}
}

// New returns an adapter that signs with a secret such as [NewSecret] makes. It
// posts to whatever URL it is given, so check one that comes from a customer.
func New(url, secret string, opts ...Option) (*Adapter, error) {
	key, err := parseSecret(secret)
	if err != nil {
		return nil, fmt.Errorf("webhook: %w", err)
	}
	var s settings
	for _, opt := range opts {
		if opt != nil {
			opt(&s)
		}
	}
	a := &Adapter{keys: [][]byte{key}, resumeAfter: s.resumeAfter}
	if s.previous != nil {
		a.keys = append(a.keys, s.previous)
	}
	if a.endpoint, err = s.Open("webhook", url); err != nil {
		return nil, err
	}
	return a, nil
}

// Write posts the events one by one, in order.
func (a *Adapter) Write(ctx context.Context, batch []*event.Event) error {
	return outcome.Each(batch, func(e *event.Event) error {
		if err := a.paused(); err != nil {
			return err
		}
		return a.send(ctx, e)
	})
}

func (a *Adapter) send(ctx context.Context, e *event.Event) error {
	// The timestamp is that of the attempt, or a late retry would look like a replay attack.
	id, timestamp, body := outcome.ID(e).String(), strconv.FormatInt(time.Now().Unix(), 10), e.AppendJSON(nil)
	signatures := make([]string, len(a.keys))
	for i, key := range a.keys {
		signatures[i] = sign(key, id, timestamp, body)
	}
	reply, err := a.endpoint.Post(ctx, http.Header{
		"Content-Type":  {"application/json"},
		idHeader:        {id},
		timestampHeader: {timestamp},
		signatureHeader: {strings.Join(signatures, " ")},
	}, body)
	if err != nil || reply.OK() {
		return err
	}
	switch reply.Status {
	case http.StatusGone, http.StatusUnauthorized, http.StatusForbidden:
		cause := adapters.Permanent(fmt.Errorf("webhook: paused, because %s answered %d %s", a.endpoint.URL.Host,
			reply.Status, http.StatusText(reply.Status)))
		a.pause.Store(&pause{time.Now(), cause})
		return cause
	}
	return a.endpoint.Refusal(reply, "") // a receiver's body may echo the event
}

func (a *Adapter) paused() error {
	p := a.pause.Load()
	if p == nil || a.resumeAfter > 0 && time.Since(p.since) >= a.resumeAfter {
		return nil
	}
	return p.cause
}

// Paused reports whether the adapter is holding back after a 410, 401 or 403.
func (a *Adapter) Paused() bool { return a.paused() != nil }

// Resume ends a pause. The client's Replay then sends what was missed.
func (a *Adapter) Resume() { a.pause.Store(nil) }

// Close ends the adapter's idle connections.
func (a *Adapter) Close(context.Context) error {
	a.endpoint.Close()
	return nil
}
