package oidcauth

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/httpapi"
)

// claims are the members of a token's payload, not yet decoded.
type claims map[string]json.RawMessage

// get returns the claim with exactly that name, such as "https://example.com/roles",
// or else the one at that path.
func (c claims) get(name string) json.RawMessage {
	if value, ok := c[name]; ok {
		return value
	}
	outer, rest, isPath := strings.Cut(name, ".")
	if !isPath {
		return nil
	}
	var inner claims
	if err := json.Unmarshal(c[outer], &inner); err != nil {
		return nil
	}
	return inner.get(rest)
}

// text returns a string, or a number as it is written. Anything else gives "".
func (c claims) text(name string) string {
	value := c.get(name)
	var text string
	if json.Unmarshal(value, &text) == nil {
		return text
	}
	var number json.Number
	if json.Unmarshal(value, &number) == nil {
		return number.String()
	}
	return ""
}

// list returns a list of strings. One string is a list of one.
func (c claims) list(name string) (items []string) {
	if json.Unmarshal(c.get(name), &items) == nil {
		return items
	}
	if text := c.text(name); text != "" {
		return []string{text}
	}
	return nil
}

// roles returns the list in a claim. It is nil only if the token lacks the claim, so that one
// which is empty or malformed does not leave the rights to the scopes.
func (c claims) roles(name string) []string {
	if c.get(name) == nil {
		return nil
	}
	return append([]string{}, c.list(name)...)
}

// scopes returns those in "scope" and "scp", each of which may be a list or separated by spaces.
func (c claims) scopes() []string {
	items := slices.Concat(c.list("scope"), c.list("scp"))
	return strings.Fields(strings.Join(items, " "))
}

// hasMFA reports whether "amr" lists "mfa", or "acr" is one of mfaContexts.
func (c claims) hasMFA(mfaContexts []string) bool {
	if slices.Contains(c.list("amr"), "mfa") {
		return true
	}
	acr := c.text("acr")
	return acr != "" && slices.Contains(mfaContexts, acr)
}

// signedIn returns the time in "auth_time", or the zero time. It never falls back
// on "iat": a refreshed token is new, though nobody has signed in.
func (c claims) signedIn() time.Time {
	var seconds float64
	if err := json.Unmarshal(c.get("auth_time"), &seconds); err != nil {
		return time.Time{}
	}
	if seconds <= 0 || seconds >= 1<<40 {
		return time.Time{}
	}
	return time.Unix(int64(seconds), 0)
}

// principal returns who a verified token stands for.
func (c *config) principal(subject string, token claims) (access.Principal, error) {
	if subject == "" {
		return access.Principal{}, httpapi.Refusal("the token has no claim sub")
	}
	tenant := token.text(c.tenantClaim)
	if c.tenant != nil {
		tenant = *c.tenant
	} else if tenant == "" {
		return access.Principal{}, httpapi.Refusal(fmt.Sprintf("the token has no claim %s to name its tenant", c.tenantClaim))
	}
	return access.Principal{
		ID:       subject,
		Tenant:   tenant,
		Roles:    token.roles(c.rolesClaim),
		Scopes:   token.scopes(),
		MFA:      token.hasMFA(c.mfaContexts),
		SignedIn: token.signedIn(),
	}, nil
}
