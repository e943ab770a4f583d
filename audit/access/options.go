package access

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/compliance"
	"github.com/e11y-go/e11y/internal/filter"
	"github.com/e11y-go/e11y/internal/ledger"
	"github.com/e11y-go/e11y/internal/regime"
	"github.com/e11y-go/e11y/pii"
)

// A Reader is the way into a log for people. It is safe for concurrent use, also
// beside readers in other processes, and needs no closing.
type Reader struct {
	log    *ledger.Log
	roles  map[string][]string
	decide func(context.Context, Attempt) error
	policy filter.Policy
	rules  regime.Rules
	vault  pii.Vault
}

// An Option sets how a reader works.
type Option func(*Reader) error

// New returns a reader of log.
func New(log *audit.Log, opts ...Option) (*Reader, error) {
	r := &Reader{log: (*ledger.Handle)(log).Log(), roles: map[string][]string{}, decide: byRights}
	if r.log == nil {
		return nil, errors.New("access: there is no log; get one from audit.Open")
	}
	r.vault = ledger.NewVault(r.log.DB(), r.log.Ring())
	for _, opt := range opts {
		if err := opt(r); err != nil {
			return nil, prefixed(err)
		}
	}
	return r, nil
}

// WithRole gives rights to the principals that have a role. No role has any by default.
func WithRole(role string, granted ...Right) Option {
	return func(r *Reader) error {
		for _, right := range granted {
			if !slices.Contains(rights, right) {
				return fmt.Errorf("WithRole: %q is no right; use one of %v", right, rights)
			}
			r.roles[role] = append(r.roles[role], string(right))
		}
		return nil
	}
}

// WithDecision has decide say whether a principal has the right to an attempt,
// in place of the default, which refuses if any right is Missing. Its error, or
// a panic, is a refusal; the error's text is recorded. It cannot waive MFA, a
// purpose, a profile or dual control.
func WithDecision(decide func(context.Context, Attempt) error) Option {
	return func(r *Reader) error {
		if r.decide = decide; decide == nil {
			return errors.New("WithDecision needs a function")
		}
		return nil
	}
}

func byRights(_ context.Context, a Attempt) error {
	if len(a.Missing) > 0 {
		return fmt.Errorf("it takes the right %s", a.Missing[0])
	}
	return nil
}

// WithPolicy sets how records are redacted, as for an adapter named "reader". The
// default is [pii.Standard]. Fields that need a vault are masked.
func WithPolicy(policy pii.Policy) Option {
	return func(r *Reader) error {
		if r.policy = filter.Policy(policy).WithoutVault(); r.policy.Mode() == filter.Raw {
			return errors.New("WithPolicy needs a policy that redacts; an Elevated request gets the originals")
		}
		return r.policy.Err()
	}
}

// WithProfile holds every tenant to a profile, on top of any that its log has
// adopted, and may be repeated. It refuses a log that is sealed less often than
// the profile demands.
func WithProfile(profile compliance.Profile) Option {
	return func(r *Reader) error {
		rules, err := regime.Profile(profile).Rules()
		if r.rules = r.rules.With(rules); err == nil {
			err = r.rules.Check()
		}
		if every := time.Duration(rules.SealEvery); err == nil && every > 0 && r.log.SealsEvery() > every {
			err = fmt.Errorf("the log must be sealed every %v; give audit.Open the profile's LogOption", every)
		}
		if err != nil {
			return fmt.Errorf("WithProfile: %w", err)
		}
		return nil
	}
}

// WithVault sets where [Reader.Reveal] looks. The default is the vault in the log's store.
func WithVault(vault pii.Vault) Option {
	return func(r *Reader) error {
		if r.vault = vault; vault == nil {
			return errors.New("WithVault needs a vault")
		}
		return nil
	}
}
