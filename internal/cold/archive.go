package cold

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sort"
	"time"

	"github.com/e11y-go/e11y/internal/ledger"
	"github.com/e11y-go/e11y/internal/ledger/record"
)

// An Archive is the copy of a log in a store. It is safe for concurrent use.
type Archive struct {
	source
	log *ledger.Log
	age time.Duration

	turn    chan struct{}     // holds a token during a Sync
	reached map[string]uint64 // by tenant, after this process's last Sync; guarded by turn
}

// New returns the archive of log in store, to which segments are due at an age.
func New(log *ledger.Log, store Store, age time.Duration) *Archive {
	return &Archive{source{store, log.Ring()}, log, age, make(chan struct{}, 1), map[string]uint64{}}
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

type start struct {
	Location string `json:"location"`
}

// A Summary is what one Sync or Restore did to one log.
type Summary struct {
	Location string `json:"location"`
	Segments int    `json:"segments"`
	Records  uint64 `json:"records"`
	Through  uint64 `json:"through"`
	Reason   string `json:"reason,omitempty" e11y:"reason"`
}

var (
	started  = ledger.DefineOwn[start]("archive.started", record.Standing)
	written  = ledger.DefineOwn[Summary]("archive.written", record.Note)
	restored = ledger.DefineOwn[Summary]("archive.restored", record.Note)
)

// removalNames match every record that destroys others.
var removalNames = [...]string{ledger.OwnPrefix + "retention.*", ledger.OwnPrefix + "erasure.erased"}

// Locations returns the archives that a log's standing records name, oldest first.
func Locations(standing []*ledger.Record) (locations []string, err error) {
	for _, r := range standing {
		if r.Header.Name == started.Name() {
			w, err := started.Read(r)
			if err != nil {
				return nil, err
			}
			locations = append(locations, w.Payload.Location)
		}
	}
	return locations, nil
}

// announce puts the archive's location in the log before any key goes there, so
// that an erasure which is not given the archive knows that it falls short.
func (a *Archive) announce(ctx context.Context, tenant string) error {
	known := false
	look := func(v *ledger.View) error {
		standing, err := v.Standing()
		if err != nil {
			return err
		}
		locations, err := Locations(standing)
		known = slices.Contains(locations, a.Location())
		return err
	}
	if err := a.log.View(ctx, tenant, look); err != nil || known {
		return err
	}
	return a.log.Update(ctx, tenant, func(tx *ledger.Tx) error {
		if err := look(&tx.View); err != nil || known {
			return err
		}
		_, err := started.Add(ctx, tx, start{a.Location()})
		return err
	})
}

// A Reader reads single records from one tenant's archive. It holds a segment
// at a time, so ask for them in order.
type Reader struct {
	source
	places  shelf
	current *segment
	keysErr error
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
	if r.current == nil || seq <= r.current.checkpoint.Previous || seq > r.current.checkpoint.Size {
		i := sort.Search(len(r.places), func(i int) bool { return r.places[i].last >= seq })
		if i == len(r.places) {
			return nil, fmt.Errorf("record %d is not in the archive at %s", seq, r.store.Location())
		}
		seg, err := r.segment(ctx, &r.places[i])
		if err != nil {
			return nil, err
		}
		r.current, r.keysErr = seg, r.addKeys(ctx, &r.places[i], seg)
	}
	row := r.current.rows[seq-r.current.checkpoint.Previous-1]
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
