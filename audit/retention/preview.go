package retention

import (
	"context"
	"errors"
	"slices"

	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
)

// A RuleResult is what a run would do to the records that one rule governs.
type RuleResult struct {
	Rule Rule

	// These are as in a [Result].
	Purged, Tombstoned, Archived int
	Held, Retained               int
}

// PreviewPolicy returns, for each rule, what a run would do now if p were set and
// enabled. It writes nothing, and refuses what [Manager.SetPolicy] would. After
// another error the results say what was counted until then.
func (m *Manager) PreviewPolicy(ctx context.Context, p Policy) ([]RuleResult, error) {
	state, err := m.loadState(ctx)
	if err != nil {
		return nil, prefixError(err)
	}
	state, err = state.withPolicy(p)
	if err != nil {
		return nil, prefixError(err)
	}
	r := &run{Manager: m, result: Result{DryRun: true}, byRule: map[string]*Result{}}
	for _, rule := range state.policy.Rules {
		r.byRule[rule.Name] = new(Result)
	}
	err = r.preview(ctx, state)

	var results []RuleResult
	for _, rule := range state.policy.Rules {
		n := r.byRule[rule.Name]
		results = append(results, RuleResult{
			Rule:       rule,
			Purged:     n.Purged,
			Tombstoned: n.Tombstoned,
			Archived:   n.Archived,
			Held:       n.Held,
			Retained:   n.Retained,
		})
	}
	return results, prefixError(err)
}

func (r *run) dryRun(ctx context.Context) error {
	state, err := r.loadPolicy(ctx)
	if err != nil {
		return err
	}
	return r.preview(ctx, state)
}

// preview counts what the due erasures would do, and then the policy of state.
func (r *run) preview(ctx context.Context, state *tenantState) error {
	due, err := r.dueErasures(ctx)
	if err != nil {
		return err
	}
	var errs []error
	for _, e := range due {
		er, err := r.previewErasure(ctx, e)
		errs = append(errs, err)
		r.result.Erasures = append(r.result.Erasures, er.Erasure)
		r.gone = append(r.gone, er.gone...)
	}
	slices.Sort(r.gone)
	return errors.Join(append(errs, r.applyPolicy(ctx, state))...)
}

// afterErasures returns a record as the policy would find it, since a run erases first.
func (r *run) afterErasures(c candidate) candidate {
	if !containsSorted(r.gone, c.seq) {
		return c
	}
	erased := *c.entry
	erased.Removed |= record.Erase
	erased.Terms = nil
	return candidate{seq: c.seq, entry: &erased, filing: new(ledger.Filing)}
}

// countForRule counts a record's action under its rule, if that is wanted.
func (r *run) countForRule(state *tenantState, e *record.Entry, a action) {
	if r.byRule == nil {
		return
	}
	if rule, found := state.rules.Lookup(e.Name); found {
		r.byRule[rule.Name].count(a, 1)
	}
}
