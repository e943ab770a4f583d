package retention

import (
	"context"
	"time"

	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
)

// entriesPerView is how many entries are read before a view of the store is let go.
const entriesPerView = 1 << 15

// farFuture makes a scan skip nothing.
var farFuture = time.Unix(1<<50, 0)

// scan calls want with the entries that the log has now, at least those of events
// before until. It passes the records that want chose to do, a batch at a time.
func (m *Manager) scan(
	ctx context.Context, until time.Time, want func(*ledger.View, uint64, *record.Entry) bool, do func([]uint64) error,
) error {
	var wanted []uint64
	size := uint64(1) // until the first view tells
	for first := uint64(1); first <= size; first += entriesPerView {
		last := first + entriesPerView - 1
		err := m.view(ctx, func(v *ledger.View) error {
			if first == 1 {
				size = v.Size
			}
			return v.Entries(first, min(last, size), until, func(seq uint64, e *record.Entry) {
				if want(v, seq, e) {
					wanted = append(wanted, seq)
				}
			})
		})
		if err != nil {
			return err
		}
		for len(wanted) >= m.batchSize {
			if err := do(wanted[:m.batchSize]); err != nil {
				return err
			}
			wanted = wanted[m.batchSize:]
		}
	}
	if len(wanted) == 0 {
		return nil
	}
	return do(wanted)
}
