package filter

import (
	"bytes"
	"context"
	"strings"
)

// A TokenList gathers the tokens and pseudonyms that a filter makes for one event.
type TokenList struct{ Made []Token }

// A Token is a token or a pseudonym, with what the vault has for it.
type Token struct {
	Name     string
	Value    string
	Subjects []string
}

// tokenListKey is the context key of a *TokenList.
type tokenListKey struct{}

// WithTokenList returns a context under which [Filter.Apply] adds to list. It then also asks
// the vault about every value, since what it has cached may have been erased meanwhile.
func WithTokenList(ctx context.Context, list *TokenList) context.Context {
	return context.WithValue(ctx, tokenListKey{}, list)
}

func tokenListOf(ctx context.Context) *TokenList {
	list, _ := ctx.Value(tokenListKey{}).(*TokenList)
	return list
}

// IsPseudonym reports whether a token or a pseudonym is the latter.
func IsPseudonym(name string) bool { return strings.HasPrefix(name, pseudonymPrefix) }

// FindTokens returns whatever has the form of a token or a pseudonym in text.
func FindTokens(text []byte) (found []string) {
	for _, prefix := range []string{tokenPrefix, pseudonymPrefix} {
		for rest := text; ; rest = rest[len(prefix):] {
			start := bytes.Index(rest, []byte(prefix))
			if start < 0 {
				break
			}
			rest = rest[start:]
			if name := string(rest[:min(len(rest), len(prefix)+2*nameSize)]); IsTokenOrPseudonym(name) {
				found = append(found, name)
			}
		}
	}
	return found
}
