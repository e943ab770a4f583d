package filter

import (
	"crypto/sha256"
	"strings"
)

// IsHash reports whether text has the form of a hash.
func IsHash(text string) bool {
	return len(text) == 2*sha256.Size && strings.Trim(text, "0123456789abcdef") == ""
}

// IsKeyed reports whether text has the form of a hash, a token, a pseudonym or an encrypted value.
func IsKeyed(text string) bool {
	return IsHash(text) || IsTokenOrPseudonym(text) || strings.HasPrefix(text, encryptedPrefix)
}

// IsStandIn reports whether text is keyed, or holds a mask or one of the scanner's default markers.
func IsStandIn(text string) bool {
	return IsKeyed(text) || strings.Contains(text, stars) || strings.Contains(text, strings.TrimSuffix(Masked, "]"))
}
