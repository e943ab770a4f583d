package ledger

// CanonicalOutcome returns the spelling by which a query compares outcomes, for whoever counts them.
func CanonicalOutcome(outcome string) string { return outcomeRole.canonical(outcome) }
