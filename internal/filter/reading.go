package filter

// WithoutVault returns p with the fields that need a vault masked. Whoever
// filters a stored record uses it, since the entries would belong to no subject
// and so escape erasure.
func (p Policy) WithoutVault() Policy {
	s := *p.read()
	s.Vault = nil
	return Policy{p.mode, &s}
}

// Mode returns the stance that p starts from.
func (p Policy) Mode() Mode { return max(p.mode, Standard) }

// Redact returns text without what the policy's scanner finds in it.
func (f *Filter) Redact(text string) string { return f.scanner.Redact(text) }
