package delivery

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/errreport"
	"github.com/e11y-go/e11y/internal/event/eventconv"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/keyring"
	"github.com/e11y-go/e11y/internal/pii/rule"
	"github.com/e11y-go/e11y/internal/pipeline/deadletter"
)

// DeadLetters is the store that a client's senders share, with the user's choices.
type DeadLetters struct {
	Store      *deadletter.Store
	Keep       func(*event.Event) bool // nil keeps all
	AutoReplay bool
	Ring       *keyring.Handle // for subjects' tags; may be nil
	Report     func(error)

	Evicted  atomic.Uint64      // letters removed unsent, to keep the limits
	unsynced atomic.Bool        // letters were appended since the last sync
	throttle errreport.Throttle // for reports of evictions
}

// maxAppendBytes is about how much of events is held in memory for one append.
const maxAppendBytes = 1 << 20

// add stores the items that are to be kept. It goes on after a failure, and returns the last.
func (d *DeadLetters) add(s *Sender, items []*item, reason Reason) (stored, evicted int, err error) {
	var (
		letters []deadletter.Letter
		bytes   int
	)
	flush := func() {
		added, removed, appendErr := d.Store.Append(letters)
		d.unsynced.Store(true)
		d.Evicted.Add(uint64(removed))
		stored += added
		evicted += removed
		if appendErr != nil {
			err = appendErr
		}
		letters = letters[:0]
		bytes = 0
	}

	now := time.Now()
	for _, it := range items {
		if reason == QueueFull && !mustKeep(it.source) {
			continue
		}
		if it.view == nil {
			s.filter(s.writeContext(), it)
		}
		if !d.wants(it.view) {
			continue
		}
		letter := deadletter.Letter{
			Time:    now,
			Adapter: s.Name,
			Reason:  string(reason),
			Error:   errorText(it.err),
			Event:   it.view.AppendJSON(nil),
		}
		d.tag(&letter, it.source)
		letters = append(letters, letter)
		bytes += it.view.Size()
		if bytes > maxAppendBytes {
			flush()
		}
	}
	if len(letters) > 0 {
		flush()
	}
	return stored, evicted, err
}

// wants asks the user's filter whether an event is to be kept.
func (d *DeadLetters) wants(view *snapshot.Record) (wanted bool) {
	defer func() {
		if recover() != nil {
			wanted = true // a filter that panics must not lose events
		}
	}()
	return d.Keep == nil || d.Keep(eventconv.Wrap(view))
}

// tag notes in a letter the people whose data r is, if there is a keyring.
func (d *DeadLetters) tag(l *deadletter.Letter, r *snapshot.Record) {
	if d.Ring == nil {
		return
	}
	var subjects []string
	for _, subject := range r.Roles(rule.Subject) {
		subjects = append(subjects, subject.ID())
	}
	l.Subjects = deadletter.Tags(d.Ring, r.Tenant, subjects)
	l.Actors = deadletter.Tags(d.Ring, r.Tenant, snapshot.ActorNames(r.Identity))
	l.Canonical = len(l.Subjects)+len(l.Actors) > 0
}

func (d *DeadLetters) reportEvicted(count int) {
	if count == 0 {
		return
	}
	if ok, _ := d.throttle.Allow(); ok {
		d.Report(fmt.Errorf("e11y: dead letters: the oldest %s removed, to keep the limits on size and age",
			formatEvents(uint64(count))))
	}
}

// Expire removes the letters that are too old.
func (d *DeadLetters) Expire(ctx context.Context) error {
	count, err := d.Store.Expire(ctx)
	d.Evicted.Add(uint64(count))
	d.reportEvicted(count)
	return err
}

// sync makes the letters so far survive a loss of power. Callers of Track leave
// that to a worker or a flush. It does nothing on nil.
func (d *DeadLetters) sync() {
	if d == nil || !d.unsynced.Swap(false) {
		return
	}
	if err := d.Store.Sync(); err != nil {
		d.Report(fmt.Errorf("e11y: dead letters: %w", err))
	}
}
