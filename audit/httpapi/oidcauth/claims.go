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

type claims map[string]json.RawMessage

// get returns the claim of that very name, as "https://example.com/roles" is, or
// else the one at that path.
func (c claims) get(name string) json.RawMessage {
	outer, rest, isPath := strings.Cut(name, ".")
	var inner claims
	if value, ok := c[name]; ok || !isPath || json.Unmarshal(c[outer], &inner) != nil {
		return value
	}
	return inner.get(rest)
}

// text returns a string, or a number as it is spelled.
func (c claims) text(name string) string {
	var text string
	var number json.Number
	if value := c.get(name); json.Unmarshal(value, &text) != nil && json.Unmarshal(value, &number) == nil {
		return number.String()
	}
	return text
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

func (c *config) principal(subject string, all claims) (access.Principal, error) {
	p := access.Principal{
		ID: subject, Tenant: all.text(c.tenantClaim), Roles: all.list(c.rolesClaim),
		Scopes: strings.Fields(strings.Join(append(all.list("scope"), all.list("scp")...), " ")),
		MFA:    slices.Contains(all.list("amr"), "mfa") || all.text("acr") != "" && slices.Contains(c.mfaContexts, all.text("acr")),
	}
	// Never iat: a refreshed token is new, though nobody has signed in.
	var seconds float64
	if json.Unmarshal(all.get("auth_time"), &seconds) == nil && seconds > 0 && seconds < 1<<40 {
		p.SignedIn = time.Unix(int64(seconds), 0)
	}
	switch {
	case subject == "":
		return access.Principal{}, httpapi.Refusal("the token has no claim sub")
	case c.tenant != nil:
		p.Tenant = *c.tenant
	case p.Tenant == "":
		return access.Principal{}, httpapi.Refusal(fmt.Sprintf("the token has no claim %s to name its tenant", c.tenantClaim))
	}
	return p, nil
}
