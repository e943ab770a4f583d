package cold

import (
	"context"
	"errors"
	"fmt"
	"sort"
	"time"

	"github.com/e11y-go/e11y/internal/ledger"
)

// An Archive is the copy of a log in a store. It is safe for concurrent use.
type Archive struct {
	source
	log *ledger.Log
	age time.Duration

	turn    chan struct{}    // holds a token during a Sync
	reached map[string]place // by tenant, after this process's last Sync; guarded by turn
}

// New returns the archive of log in store, to which segments are due at an age.
func New(log *ledger.Log, store Store, age time.Duration) *Archive {
	return &Archive{source{store, log.Ring()}, log, age, make(chan struct{}, 1), map[string]place{}}
}

// Log returns the log that is archived.
func (a *Archive) Log() *ledger.Log { return a.log }

// Store returns what holds the archive.
func (a *Archive) Store() Store { return a.store }

// Location says where the archive is.
func (a *Archive) Location() string { return a.store.Location() }

// A Handle is an Archive with no methods, for archive.Archive to be declared as.
type Handle struct{ archive *Archive }

// NewHandle returns a handle on a.
func NewHandle(a *Archive) *Handle { return &Handle{a} }

// Archive returns the one in h, which is nil for a nil or zero handle.
func (h *Handle) Archive() *Archive {
	if h == nil {
		return nil
	}
	return h.archive
}

// A Reader reads single records from one tenant's archive. It holds a segment
// at a time, so ask for them in order.
type Reader struct {
	source
	places shelf

	at                  *place // of the segment that was last asked for
	current             *segment
	recordsErr, keysErr error
}

// Reader returns a reader of what is archived by now.
func (a *Archive) Reader(ctx context.Context, tenant string) (*Reader, error) {
	all, err := listShelf(ctx, a.store, tenant)
	return &Reader{source: a.source, places: all.finished()}, err
}

// Read returns the archived copy of a row of the store, verified and Readable.
// With a spare key, it does without the archive's own if that is lost.
func (r *Reader) Read(ctx context.Context, stored *ledger.Row, spare []byte) (*ledger.Record, error) {
	seq := stored.Seq
	if r.at == nil || seq < r.at.first || seq > r.at.last {
		i := sort.Search(len(r.places), func(i int) bool { return r.places[i].last >= seq })
		if i == len(r.places) {
			return nil, fmt.Errorf("record %d is not in the archive at %s", seq, r.store.Location())
		}
		r.at = &r.places[i]
		if r.current, r.recordsErr = r.segment(ctx, r.at); r.recordsErr == nil {
			r.keysErr = r.addKeys(ctx, r.at, r.current)
		}
	}
	if r.recordsErr != nil {
		return nil, r.recordsErr
	}
	row := r.current.rows[seq-r.at.first]
	if row.Key == nil {
		row.Key = spare
	}
	switch {
	case row.Leaf != stored.Leaf:
		return nil, fmt.Errorf("the archive at %s is of another log", r.store.Location())
	case row.Key == nil && r.keysErr != nil:
		return nil, r.keysErr
	}
	found, err := r.open(row)
	if err == nil && !found.Readable() {
		err = fmt.Errorf("archived record %d: %w", seq, ErrDestroyed)
	}
	return found, err
}

// ErrDestroyed marks a record whose body or key the archive does not have.
var ErrDestroyed = errors.New("the archive no longer has its key")

// End returns the number of the last record that r can read.
func (r *Reader) End() uint64 { return r.places.end() }
