// Package delivery takes events to adapters, and accounts for every one.
//
// Each adapter has a [Lane]:
//
//	Send -> queue -> worker: filter, batch -> shipment: breaker, Write, retry, split
//	          \-> full                           \-> given up
//	                \-> dead letters, or a counted drop <-/
//
// A synchronous lane has no queue and no worker; the caller does the shipping.
package delivery

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/e11y-go/e11y/adapters"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/inside"
	"github.com/e11y-go/e11y/internal/report"
	"github.com/e11y-go/e11y/internal/snapshot"
)

// A Lane delivers to one adapter. It is safe for concurrent use.
type Lane struct {
	Config
	tally   tally
	breaker breaker
	budget  budget

	queue      *queue // nil if the lane is synchronous
	flight     flight
	workerDone chan struct{}
	turn       chan struct{} // held during a call to the adapter; nil if calls may overlap

	life     context.Context // ends when Close gives up
	giveUp   context.CancelFunc
	deadline atomic.Pointer[writeContext]

	closed    atomic.Bool
	closing   chan struct{}
	visitMu   sync.Mutex
	visitors  sync.WaitGroup // replays and flushes, which Close waits for
	replaying atomic.Bool
}

// Start returns a running lane.
func Start(config Config) *Lane {
	l := &Lane{Config: config, closing: make(chan struct{}), workerDone: make(chan struct{})}
	l.life, l.giveUp = context.WithCancel(context.WithValue(context.Background(), deliveringKey{}, l))
	l.breaker.init(config.BreakerFailures, config.BreakerCooldown)
	if a, ok := config.Adapter.(adapters.Concurrent); !ok || !a.Concurrent() {
		l.turn = make(chan struct{}, 1)
	}
	if config.Sync {
		close(l.workerDone)
		return l
	}
	l.queue = newQueue(&l.Settings)
	go l.work()
	return l
}

type deliveringKey struct{}

// Delivering reports whether ctx is one that a lane gave to an adapter or a vault.
func Delivering(ctx context.Context) bool { return ctx.Value(deliveringKey{}) != nil }

// Send takes a frozen event. It fails only if the event is dropped while the
// caller waits: on a synchronous lane, a blocking queue, or after Close.
func (l *Lane) Send(ctx context.Context, r *snapshot.Record) error {
	l.tally.routed.Add(r.Stripe, 1)
	if l.queue == nil {
		return l.sendNow(ctx, r)
	}
	r.Retain()
	refused, err := l.queue.push(ctx, r)
	if refused == nil {
		return nil
	}
	parcels := make([]*parcel, len(refused))
	for i, r := range refused {
		parcels[i] = &parcel{source: r, err: err}
		defer r.Release()
		defer parcels[i].release()
	}
	reason := QueueFull
	if errors.Is(err, ErrClosed) {
		reason = Closed
	}
	if dropped := l.loseAndReport(parcels, reason); err != nil {
		return dropped
	}
	return nil
}

// A single is a batch of one, in a cache line of its own.
type single struct {
	events [1]*event.Event
	_      [120]byte
}

var singles = sync.Pool{New: func() any { return new(single) }}

func (l *Lane) sendNow(ctx context.Context, r *snapshot.Record) error {
	if l.closed.Load() {
		return l.shipNow(ctx, parcel{source: r}, nil)
	}
	writeCtx := l.writeContext()
	p := parcel{source: r}
	l.filter(writeCtx, &p)
	if !l.breaker.healthy.Load() {
		return l.shipNow(ctx, p, nil)
	}
	// The usual case, with nothing allocated and nothing written that other cores read.
	batch := singles.Get().(*single)
	batch.events[0] = inside.Wrap(p.view)
	err := l.write(writeCtx, batch.events[:])
	batch.events[0] = nil
	singles.Put(batch)
	if err != nil {
		return l.shipNow(ctx, p, err)
	}
	l.budget.earn()
	p.release()
	l.tally.delivered.Add(r.Stripe, 1)
	return nil
}

// shipNow ships one event on the caller's time, which is one write timeout for
// all the pauses. If a first attempt was made, failed is its error.
func (l *Lane) shipNow(ctx context.Context, p parcel, failed error) (dropped error) {
	defer p.release()
	parcels := []*parcel{&p}
	if failed == nil && l.closed.Load() {
		p.err = ErrClosed
		return l.loseAndReport(parcels, Closed)
	}
	patience, cancel := context.WithTimeout(ctx, l.Timeout)
	defer cancel()
	s := shipment{
		lane: l, patience: patience, firstFailure: failed,
		delivered: func(stored []*parcel) { l.tally.delivered.Add(0, uint64(len(stored))) },
		lost:      func(_ []*parcel, reason Reason) { dropped = l.loseAndReport(parcels, reason) },
	}
	s.ship(parcels)
	return dropped
}

// A parcel is one event on its way.
type parcel struct {
	source, view *snapshot.Record
	ownsView     bool
	err          error // of the last attempt
	place        int   // in its flight, or among the letters being replayed
}

func (p *parcel) release() {
	if p.ownsView {
		p.view.Release()
	}
	p.view, p.ownsView = nil, false
}

// filter gives p the copy that this adapter may see.
func (l *Lane) filter(ctx context.Context, p *parcel) {
	switch r := p.source; {
	case l.Filter.Passes(r):
		if p.view = r; l.Company {
			r.Share()
		}
	case l.FilterKey != 0 && !r.Payload.Overrides:
		p.view = r.View(l.FilterKey, func() *snapshot.Record { return l.Filter.Apply(ctx, r, l.Name) })
	default:
		p.view, p.ownsView = l.Filter.Apply(ctx, r, l.Name), true
	}
}

func (l *Lane) write(ctx context.Context, batch []*event.Event) error {
	if l.Tap != nil {
		for _, e := range batch {
			l.Tap(l.Name, e)
		}
	}
	return l.call(ctx, func() error { return l.Adapter.Write(ctx, batch) })
}

// call runs one of the adapter's methods in its turn.
func (l *Lane) call(ctx context.Context, method func() error) (err error) {
	if l.turn != nil {
		if err := l.takeTurn(ctx); err != nil {
			return err
		}
	}
	defer func() {
		if panicked := recover(); panicked != nil {
			err = report.Panic("the adapter", panicked)
		}
		if l.turn != nil {
			<-l.turn
		}
	}()
	return method()
}

func (l *Lane) takeTurn(ctx context.Context) error {
	select {
	case l.turn <- struct{}{}:
		return nil
	default:
	}
	select {
	case l.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("an earlier call to the adapter has not returned: %w", ctx.Err())
	}
}

type writeContext struct {
	context.Context
	cancel context.CancelFunc
}

// writeContext returns a context with nine tenths to all of the write timeout
// left. Writes share one for as long as that holds, because a context and a
// timer for each would cost more than a fast adapter's write.
func (l *Lane) writeContext() context.Context {
	if shared := l.deadline.Load(); shared != nil {
		return shared.Context
	}
	fresh := new(writeContext)
	fresh.Context, fresh.cancel = context.WithTimeout(l.life, l.Timeout)
	if l.deadline.CompareAndSwap(nil, fresh) {
		time.AfterFunc(l.Timeout/10, func() { l.deadline.Store(nil) })
	}
	return fresh.Context
}
