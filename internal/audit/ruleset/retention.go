package ruleset

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"

	"github.com/e11y-go/e11y/internal/truncate"
)

// maxShownPolicy is how many bytes of a retention policy its approver is shown.
const maxShownPolicy = 12 << 10

// DescribePolicy returns a retention policy as a detail of a request for approval. No two
// policies read alike, so an approval is for one alone.
func DescribePolicy[Rule, Minimum any](enabled bool, rules []Rule, minimums []Minimum) (string, error) {
	text, err := json.Marshal(struct {
		Enabled  bool      `json:"enabled"`
		Rules    []Rule    `json:"rules,omitempty"`
		Minimums []Minimum `json:"minimums,omitempty"`
	}{Enabled: enabled, Rules: rules, Minimums: minimums})
	if err != nil || len(text) <= maxShownPolicy {
		return string(text), err
	}
	start := truncate.String(string(text), maxShownPolicy)
	return fmt.Sprintf("%s (cut short: it has %d rules, and the SHA-256 %x)", start, len(rules), sha256.Sum256(text)), nil
}
