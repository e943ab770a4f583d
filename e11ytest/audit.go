package e11ytest

import (
	"context"
	"crypto/sha256"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/event/eventconv"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/pii/rule"
	"github.com/e11y-go/e11y/middleware"
)

// A fakeAuditLog answers Audit as a log would, with sequence numbers for each
// tenant and idempotency keys, and stores nothing. It stands last in the chain,
// and steps aside if the test has a real log.
type fakeAuditLog struct {
	reached atomic.Uint64 // events of any kind that came this far

	mu    sync.Mutex
	sizes map[string]uint64 // of each tenant's log
	first map[idempotencyKey]firstCall
}

// An idempotencyKey is an event's key, with the tenant and the name within which it counts.
type idempotencyKey struct{ tenant, name, key string }

// A firstCall is what is remembered of the first event with a key.
type firstCall struct {
	receipt snapshot.AuditCall
	content [sha256.Size]byte // a hash of the actor and the payload
}

func (a *fakeAuditLog) Handle(ctx context.Context, e *event.Event, next middleware.Next) error {
	a.reached.Add(1)
	if r := eventconv.Unwrap(e); r.Audit != nil && !r.Stored {
		if err := a.store(r); err != nil || r.Audit.Duplicate {
			return err
		}
	}
	return next(ctx, e)
}

// store gives r its receipt: a new one, or that of the first event with its key.
func (a *fakeAuditLog) store(r *snapshot.Record) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.sizes == nil {
		a.sizes = map[string]uint64{}
		a.first = map[idempotencyKey]firstCall{}
	}

	key := idempotencyKey{tenant: r.Tenant, name: r.Def.Name}
	for _, v := range r.Roles(rule.Idempotency) {
		key.key += strconv.Quote(v.ID())
	}
	actor := r.Identity.Root().Member("actor").AppendJSON(nil)
	content := sha256.Sum256(r.Payload.Root().AppendJSON(actor))
	if first, seen := a.first[key]; seen {
		if first.content != content {
			return audit.ErrConflict
		}
		*r.Audit = first.receipt
		r.Audit.Duplicate = true
		return nil
	}

	a.sizes[r.Tenant]++
	r.Seq = a.sizes[r.Tenant]
	r.Stored = true
	*r.Audit = snapshot.AuditCall{ID: r.IDText(), Seq: r.Seq, Tenant: r.Tenant, Stored: true}
	if key.key != "" {
		a.first[key] = firstCall{receipt: *r.Audit, content: content}
	}
	return nil
}
