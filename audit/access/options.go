package access

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/e11y-go/e11y/audit/compliance"
	"github.com/e11y-go/e11y/internal/audit/ruleset"
	"github.com/e11y-go/e11y/internal/pii/filter"
	"github.com/e11y-go/e11y/pii"
)

// An Option configures a [Reader].
type Option func(*config)

// config is what the options set.
type config struct {
	roles  map[string][]string // the rights of each role
	decide func(context.Context, Attempt) error
	policy filter.Policy
	rules  ruleset.Rules
	vault  pii.Vault
	err    error // the first mistake

	hasRoles       bool // WithRole was given, perhaps with no right
	customDecision bool
	scopesOrRoles  bool
	hiddenIDLookup bool
}

// addError keeps err as a mistake in the named option, unless it is nil or not the first.
func (c *config) addError(option string, err error) {
	if c.err == nil && err != nil {
		c.err = fmt.Errorf("%s: %w", option, err)
	}
}

// WithRole gives rights to the principals that have a role. No role has any by default.
// With it, scopes can only narrow the rights of a principal whose Roles are not nil.
func WithRole(role string, granted ...Right) Option {
	return func(c *config) {
		c.hasRoles = true
		for _, right := range granted {
			if !slices.Contains(allRights, right) {
				c.addError("WithRole", fmt.Errorf("%q is no right; use one of %v", right, allRights))
			}
			c.roles[role] = append(c.roles[role], string(right))
		}
	}
}

// WithScopesOrRoles gives a principal the rights of their scopes and those of their roles.
// Use it only if nobody can get a scope by asking the identity provider for it.
func WithScopesOrRoles() Option { return func(c *config) { c.scopesOrRoles = true } }

// WithHiddenIDLookup lets every redacted request find records by the original id of an actor,
// a subject or a resource, also where that id is masked or hashed. A reader can then test
// guesses at such ids. Without it only a principal who may see originals can.
func WithHiddenIDLookup() Option { return func(c *config) { c.hiddenIDLookup = true } }

// WithDecision has decide say whether a principal has the right to an attempt,
// in place of the default, which refuses if any right is Missing. Its error, or
// a panic, is a refusal; the error's text is recorded. It cannot waive MFA, a
// purpose, a profile or dual control. When someone with the right [ReadElevated] makes a
// redacted query by an id, decide is also asked whether it would allow the originals.
func WithDecision(decide func(context.Context, Attempt) error) Option {
	return func(c *config) {
		c.decide = decide
		c.customDecision = true
		if decide == nil {
			c.addError("WithDecision", errors.New("it needs a function"))
		}
	}
}

// requireRights is the default decision.
func requireRights(_ context.Context, a Attempt) error {
	if len(a.Missing) > 0 {
		return fmt.Errorf("it takes the right %s", a.Missing[0])
	}
	return nil
}

// WithPolicy sets how records are redacted, as for an adapter named "reader". The
// default is [pii.Standard]. Fields that need a vault are masked.
func WithPolicy(policy pii.Policy) Option {
	return func(c *config) {
		c.policy = filter.Policy(policy).WithoutVault()
		if c.policy.Mode() == filter.Raw {
			c.addError("WithPolicy", errors.New("it needs a policy that redacts; an Elevated request gets the originals"))
		}
		c.addError("WithPolicy", c.policy.Err())
	}
}

// WithProfile holds every tenant to a profile, on top of any that its log has
// adopted, and may be repeated. It refuses a log that is sealed less often than
// the profile demands.
func WithProfile(profile compliance.Profile) Option {
	return func(c *config) {
		rules, err := ruleset.Profile(profile).Rules()
		c.rules = c.rules.With(rules)
		c.addError("WithProfile", err)
		c.addError("WithProfile", c.rules.Check())
	}
}

// WithVault sets where [Reader.Reveal] looks. The default is the vault in the log's store.
func WithVault(vault pii.Vault) Option {
	return func(c *config) {
		c.vault = vault
		if vault == nil {
			c.addError("WithVault", errors.New("it needs a vault"))
		}
	}
}
