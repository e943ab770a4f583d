package ledger

import "strings"

// CanonicalOutcome returns the spelling by which queries and reports compare outcomes.
func CanonicalOutcome(outcome string) string {
	lower := strings.ToLower(outcome)
	if lower == "denied" {
		return "deny"
	}
	return lower
}
