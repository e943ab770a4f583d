package audit

import (
	"context"
	"errors"
	"strings"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/audit/ledger"
)

// A RepairResult says what [Log.Repair] did to one tenant's log, in words for people.
type RepairResult struct {
	Tenant  string   `json:"tenant"`
	Changes []string `json:"changes"`            // each kind, with its count; none if the log was sound
	GivenUp []string `json:"given_up,omitempty"` // the losses that were accepted
	Lost    []string `json:"lost,omitempty"`     // those that were not, and are still wrong
}

// A RepairOption configures [Log.Repair].
type RepairOption func(*repairConfig)

// repairConfig is what the options of a repair set.
type repairConfig struct{ ledger.RepairOptions }

// WithLossAccepted lets a repair give up what signed history cannot rebuild, such as
// a tail that was cut off or a record whose body is gone, if accept returns true.
// What is left of it is then destroyed, even under a hold, so first try a backup
// or an archive. Accept may be called several times.
func WithLossAccepted(accept func(lost []string) bool) RepairOption {
	return func(c *repairConfig) { c.AcceptLoss = accept }
}

// Repair rebuilds all that is derived from the signed history of the context's
// tenant: the tree's hashes, index entries, the index, and the links between holds.
// It destroys again what was erased and has been put back. What it changes is
// recorded in the log with the reason, and a sound log gains no record.
//
// Writers may go on meanwhile, and it can be stopped and run again. It ends by
// verifying the log, and returns the error of that.
func (l *Log) Repair(ctx context.Context, reason string, opts ...RepairOption) (RepairResult, error) {
	var c repairConfig
	if err := applyOptions(&c, opts); err != nil {
		return RepairResult{}, packageError(err)
	}
	if strings.TrimSpace(reason) == "" {
		return RepairResult{}, packageError(errors.New("Repair needs a reason"))
	}
	c.Reason = reason
	result, err := l.ledger().Repair(ctx, event.TenantFrom(ctx), c.RepairOptions)
	return RepairResult(result), packageError(err)
}
