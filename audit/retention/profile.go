package retention

import (
	"github.com/e11y-go/e11y/internal/ledger"
	"github.com/e11y-go/e11y/internal/regime"
)

// minimumsWith returns the manager's minimums, and that of the profiles which a
// log has adopted. No policy and no call can lift that one.
func (m *Manager) minimumsWith(standing []*ledger.Record) ([]Minimum, error) {
	rules, err := regime.Among(standing)
	if err != nil || rules.Retention == 0 {
		return m.minimums, err
	}
	return joinMinimums(m.minimums, []Minimum{{Name: "*", Keep: Period(rules.Retention), Reason: rules.Name()}}), nil
}
