package ledger

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/e11y-go/e11y/internal/audit/sqldb"
)

// A commit takes no further call once it holds this much.
const (
	maxCommitRecords = 1024
	maxCommitBytes   = 8 << 20
)

// A commitQueue lets concurrent calls share one commit. The call at its front writes
// for all that are waiting, then wakes the next to do the same; so a call that
// is alone never changes goroutine.
type commitQueue struct {
	mu      sync.Mutex
	waiting []*commitCall
	busy    bool // a call is writing
}

// A commitCall is a call of [Log.Commit] that waits in the queue.
type commitCall struct {
	drafts   []*Draft
	deadline time.Time
	wake     chan bool // true: it is this call's turn to write; false: another call wrote its drafts
}

// Commit stores the drafts, in order, and sets the outcome of each. It takes no
// context: a caller who hangs up must not erase the trail.
func (l *Log) Commit(drafts ...*Draft) {
	if err := l.beginCall(); err != nil {
		l.failAll(drafts, err)
		return
	}
	defer l.calls.Done()
	for chunk := range slices.Chunk(drafts, maxCommitRecords) {
		start := time.Now()
		l.commitShared(&commitCall{
			drafts:   chunk,
			deadline: start.Add(l.config.WriteTimeout),
			wake:     make(chan bool, 1),
		})
		l.stats.observe(time.Since(start))
	}
}

// commitShared returns once c's drafts have their outcomes. Either another call
// writes them, or this one writes them with those of the calls behind it.
func (l *Log) commitShared(c *commitCall) {
	if mustWait := l.queue.add(c); mustWait {
		if myTurn := <-c.wake; !myTurn {
			return
		}
		runtime.Gosched() // the callers that the last commit served may be about to join
	}

	batch := l.queue.takeBatch()
	others := batch[1:] // c is at the front
	// The newest call's deadline, or a stalled commit would fail all that queued behind it.
	ctx, cancel := context.WithDeadline(context.Background(), batch[len(batch)-1].deadline)
	defer cancel()
	drafts := slices.Clip(c.drafts)
	for _, other := range others {
		drafts = append(drafts, other.drafts...)
	}
	warnings := l.storeDrafts(ctx, drafts)

	for _, other := range others {
		other.wake <- false
	}
	l.queue.wakeNext()
	l.Report(warnings) // only now, since the handler may audit
}

// add puts c in the queue, and reports whether another call is writing.
func (q *commitQueue) add(c *commitCall) (mustWait bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = append(q.waiting, c)
	mustWait = q.busy
	q.busy = true
	return mustWait
}

// takeBatch removes as many calls from the front as fit in one commit.
func (q *commitQueue) takeBatch() []*commitCall {
	q.mu.Lock()
	defer q.mu.Unlock()
	var n, records, bytes int
	for n < len(q.waiting) && records < maxCommitRecords && bytes < maxCommitBytes {
		for _, d := range q.waiting[n].drafts {
			records++
			bytes += len(d.plain)
		}
		n++
	}
	batch := q.waiting[:n]
	q.waiting = slices.Clone(q.waiting[n:])
	return batch
}

// wakeNext gives the call at the front its turn to write, if there is one.
func (q *commitQueue) wakeNext() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.busy = len(q.waiting) > 0
	if q.busy {
		q.waiting[0].wake <- true
	}
}

// storeDrafts writes drafts in one transaction, and sets their outcomes. It
// returns the problems that it found in the store and that did not stop the write.
func (l *Log) storeDrafts(ctx context.Context, drafts []*Draft) (warnings error) {
	groups := groupByTenant(drafts)
	var txs []*Tx
	var tenantFailed bool // the failure may be one tenant's alone
	err := l.db.Write(ctx, func(c sqldb.Conn) error {
		for _, group := range groups {
			tx, err := l.addToLog(c, group)
			if err != nil {
				tenantFailed = true
				return err
			}
			txs = append(txs, tx)
		}
		return nil
	})
	if err == nil {
		l.stats.commits.Add(1)
		for _, tx := range txs {
			warnings = errors.Join(warnings, tx.afterCommit())
		}
		return warnings
	}

	if tenantFailed && len(groups) > 1 && ctx.Err() == nil {
		// One tenant must not fail the others, so each gets a transaction of its own.
		for _, group := range groups {
			warnings = errors.Join(warnings, l.storeDrafts(ctx, group))
		}
		return warnings
	}
	if !errors.Is(err, ErrOutcomeUnknown) {
		err = fmt.Errorf("the record was not stored: %w", err)
	}
	l.failAll(drafts, err)
	return l.answerLoss(ctx, err)
}

// addToLog locks the log of the drafts' one tenant, and adds them to it.
func (l *Log) addToLog(c sqldb.Conn, drafts []*Draft) (*Tx, error) {
	tx, err := l.begin(c, drafts[0].tenant)
	if err != nil {
		return nil, err
	}
	return tx, tx.add(drafts)
}

func (l *Log) failAll(drafts []*Draft, err error) {
	for _, d := range drafts {
		d.fail(err)
	}
	l.stats.failures.Add(uint64(len(drafts)))
}

// groupByTenant groups drafts in the order in which all writers take their locks.
func groupByTenant(drafts []*Draft) (groups [][]*Draft) {
	ofOtherTenant := func(d *Draft) bool { return d.tenant != drafts[0].tenant }
	if !slices.ContainsFunc(drafts, ofOtherTenant) {
		return [][]*Draft{drafts}
	}
	drafts = slices.SortedStableFunc(slices.Values(drafts), func(a, b *Draft) int {
		return cmp.Or(cmp.Compare(a.tenant.lock, b.tenant.lock), cmp.Compare(a.tenant.name, b.tenant.name))
	})
	start := 0
	for i := range drafts {
		if i+1 == len(drafts) || drafts[i+1].tenant.name != drafts[i].tenant.name {
			groups = append(groups, drafts[start:i+1])
			start = i + 1
		}
	}
	return groups
}
