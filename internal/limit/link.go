package limit

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

// A link is a limiter's use of its store. Callers queue their questions, and
// one goroutine, alive only while there are any, sends them in batches. So a
// caller can stop waiting whatever the store's client does with deadlines, and
// a hung store holds one goroutine and one connection.
type link struct {
	*Store
	start time.Time

	secret    atomic.Pointer[[32]byte]
	report    atomic.Pointer[func(error)]
	down      atomic.Bool
	probeAt   atomic.Int64 // an instant
	fallbacks atomic.Uint64

	mu      sync.Mutex
	queue   []*question
	working bool          // the goroutine is alive
	sent    instant       // when it began its latest round trip
	backoff time.Duration // between probes
}

const (
	firstBackoff = 10 * time.Millisecond
	lastBackoff  = time.Second
	longestTrip  = 2 * time.Second // for clients that honour a context
	longestQueue = 4096
)

// UseSecret sets the key under which keys are hashed for the store. Without
// one the hash is unkeyed. The first call counts.
func (l *Limiter) UseSecret(secret [32]byte) {
	if l.link != nil {
		l.link.secret.CompareAndSwap(nil, &secret)
	}
}

// ReportTo sets the function that is told of each outage of the store.
func (l *Limiter) ReportTo(report func(error)) {
	if l.link != nil {
		l.link.report.Store(&report)
	}
}

// Health reports whether the store is down, and how many calls have been
// decided by local limits in its place.
func (l *Limiter) Health() (down bool, fallbacks uint64) {
	if l.link == nil {
		return false, 0
	}
	return l.link.down.Load(), l.link.fallbacks.Load()
}

func (k *link) now() instant { return time.Since(k.start) }

func (k *link) take(ctx context.Context, now instant, claims []Claim) Verdict {
	if v, ok := spend(now, claims, true); ok {
		return v
	}
	if k.down.Load() {
		k.probeIfDue(now)
	} else if v, ok := k.ask(ctx, claims); ok {
		return v
	}
	k.fallbacks.Add(1)
	return takeLocally(now, claims)
}

// ask waits for the store's verdict. A cancelled context does not end the
// wait, or hanging up would be a way round a shared limit.
func (k *link) ask(ctx context.Context, claims []Claim) (v Verdict, ok bool) {
	q := newQuestion(claims, k.secret.Load())
	queued, overdue := k.enqueue(q)
	if overdue {
		k.timedOut()
	}
	if !queued {
		return v, false
	}
	patience := k.timeout
	if deadline, ok := ctx.Deadline(); ok {
		patience = min(patience, time.Until(deadline))
	}
	timer := time.NewTimer(patience)
	defer timer.Stop()
	select {
	case <-q.done:
	case <-timer.C:
	}
	select {
	case <-q.done: // both are ready after this process itself has stalled
	default:
		if patience == k.timeout {
			k.timedOut()
		}
		return v, false
	}
	if q.answered && q.verdict.Allowed() {
		q.note(k.now())
	}
	return q.verdict, q.answered
}

// enqueue also notices an overdue round trip, whose own callers may all have
// left early at their deadlines.
func (k *link) enqueue(q *question) (queued, overdue bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	switch now := k.now(); {
	case k.down.Load() || len(k.queue) >= longestQueue:
		return false, false
	case !k.working:
		k.working, k.sent = true, now
		go k.work()
	case now-k.sent > k.timeout:
		return false, true
	}
	k.queue = append(k.queue, q)
	return true, false
}

func (k *link) work() {
	for questions := k.next(); len(questions) > 0; questions = k.next() {
		if err := k.answer(questions); err != nil {
			k.fail(err)
		}
		for _, q := range questions {
			close(q.done)
		}
	}
}

// next takes a batch off the queue. If there is none, work must end.
func (k *link) next() []*question {
	k.mu.Lock()
	defer k.mu.Unlock()
	n := min(len(k.queue), largestBatch)
	questions := k.queue[:n:n]
	if k.queue = k.queue[n:]; len(k.queue) == 0 {
		k.queue = nil
	}
	k.working, k.sent = n > 0, k.now()
	return questions
}

func (k *link) timedOut() { k.fail(fmt.Errorf("no answer within %v", k.timeout)) }

// fail starts an outage, unless one is under way, and sends waiting callers away.
func (k *link) fail(cause error) {
	k.mu.Lock()
	first := !k.down.Swap(true)
	if first {
		// A store that fails again as soon as it is back is tried ever less often.
		if k.now()-instant(k.probeAt.Load()) > lastBackoff {
			k.backoff = 0
		}
		k.postponeProbe()
	}
	for _, q := range k.queue {
		close(q.done)
	}
	k.queue = nil
	k.mu.Unlock()
	if report := k.report.Load(); first && report != nil {
		(*report)(fmt.Errorf("%w: %w", ErrStoreDown, cause))
	}
}

func (k *link) postponeProbe() {
	k.backoff = min(max(2*k.backoff, firstBackoff), lastBackoff)
	k.probeAt.Store(int64(k.now() + k.backoff))
}

func (k *link) probeIfDue(now instant) {
	if now < instant(k.probeAt.Load()) {
		return
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.down.Load() && !k.working {
		k.working = true
		go k.probe()
	}
	k.probeAt.Store(int64(now + firstBackoff)) // keeps other callers off the lock
}

// probe ends the outage if the store answers in time. Only the second try is
// timed, since the first may have to connect.
func (k *link) probe() {
	ctx, cancel := context.WithTimeout(context.Background(), longestTrip+2*k.timeout)
	defer cancel()
	well := k.Probe(ctx) == nil
	if well {
		began := k.now()
		well = k.Probe(ctx) == nil && k.now()-began <= k.timeout
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.working = false
	if !well {
		k.postponeProbe()
	}
	k.down.Store(!well)
}
