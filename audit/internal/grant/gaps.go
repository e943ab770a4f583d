package grant

import (
	"context"

	"github.com/e11y-go/e11y/internal/audit/ledger"
)

// gapsKey is the context key of [WithGaps].
type gapsKey struct{}

// WithGaps has a page that is read with the returned context set gaps to the removed
// records in its part of the log.
func WithGaps(ctx context.Context, gaps *ledger.Gaps) context.Context {
	return context.WithValue(ctx, gapsKey{}, gaps)
}

// GapsFrom returns what [WithGaps] was given, or nil.
func GapsFrom(ctx context.Context) *ledger.Gaps {
	gaps, _ := ctx.Value(gapsKey{}).(*ledger.Gaps)
	return gaps
}
