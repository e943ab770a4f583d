package ledger

import (
	"context"
	"time"
)

// Recall reports whether d repeats a stored record, and if so gives it the outcome
// that a commit would. It writes nothing.
func (l *Log) Recall(ctx context.Context, d *Draft) (repeats bool, err error) {
	err = l.View(ctx, d.tenant.name, func(v *View) error {
		stored, err := v.earlier([]*Draft{d})
		repeats = err == nil && stored.repeats(d, time.Now().Add(-l.config.Window))
		return err
	})
	return repeats, err
}
