package pii

import (
	"context"
	"errors"
	"strings"
	"unicode"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/event/eventconv"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/option"
	"github.com/e11y-go/e11y/internal/pii/filter"
)

// A Policy is the rules by which an adapter's copy of an event is made. It never
// changes, and adapters that have the same Policy value share one copy. The zero
// Policy acts as [Standard].
//
// A mistake in an option is returned by e11y.New.
type Policy filter.Policy

// Standard returns the policy that follows the tags, masks credentials and
// scans everything else.
func Standard(opts ...Option) Policy { return newPolicy(filter.Standard, opts) }

// Strict returns the policy for outside services. It masks every tagged field
// but none and public ones (a removed field stays removed), scans the rest, and
// cuts URL queries and user agents.
func Strict(opts ...Option) Policy { return newPolicy(filter.Strict, opts) }

// Raw returns the policy that passes everything but the fields that are
// credentials. It does not scan, so a password inside a message passes too.
func Raw(opts ...Option) Policy { return newPolicy(filter.Raw, opts) }

func newPolicy(mode filter.Mode, opts []Option) Policy {
	if len(opts) == 0 {
		return Policy(filter.NewPolicy(mode, nil))
	}
	c := new(config)
	option.Apply(c, opts)
	return Policy(filter.NewPolicy(mode, &c.Settings))
}

func (p Policy) inner() filter.Policy { return filter.Policy(p) }

// Version returns the version given by [WithVersion], or else "standard",
// "strict" or "raw".
func (p Policy) Version() string { return p.inner().Version() }

// String returns the policy's name, and its version if it was given one.
func (p Policy) String() string { return p.inner().String() }

// An Option configures a [Policy]. None can weaken what happens to a credential.
type Option func(*config)

// config is what a policy's options write.
type config struct{ filter.Settings }

// checkedOption makes an Option whose error is kept, under its name, for e11y.New.
func checkedOption(name string, apply func(*config) error) Option {
	return func(c *config) {
		if err := apply(c); err != nil {
			c.AddError(name, err)
		}
	}
}

// WithVersion names this state of the policy, such as "2026-01". An audit log
// that applies the policy stores the version with each record.
func WithVersion(version string) Option {
	return checkedOption("WithVersion", func(c *config) error {
		c.Version = version
		if version == "" || len(version) > 64 || strings.ContainsFunc(version, unicode.IsControl) {
			return errors.New("use 1 to 64 bytes of printable text")
		}
		return nil
	})
}

// WithRule gives the values at a path a rule, written as in a tag, for maps and
// for types that cannot be tagged:
//
//	pii.WithRule("before.*.email", "hash")
//
// A path is JSON names, in any case, with dots between them. A star stands for
// any part of one name, "**" for any number of names, and a list's index may be
// left out. Paths that start with "@actor" or "@client" reach the envelope.
//
// The rule takes the place of the field's tag. Of several that reach one value,
// the last wins.
func WithRule(path, rule string) Option {
	return checkedOption("WithRule", func(c *config) error { return c.AddRule(path, rule, nil) })
}

// WithRuleIf is [WithRule] for the events that meet a condition. The condition
// is called once for each event, concurrently, and sees the unfiltered event,
// which it must not keep. If it panics, the values at the path are masked.
func WithRuleIf(condition func(*event.Event) bool, path, rule string) Option {
	return checkedOption("WithRuleIf", func(c *config) error {
		if condition == nil {
			return errors.New("the condition is nil; give one, or use WithRule")
		}
		return c.AddRule(path, rule, func(r *snapshot.Record) bool { return condition(eventconv.Wrap(r)) })
	})
}

// WithClass gives a data class another strategy, as in WithClass("phi", "encrypt").
// By default public is unchanged, internal is mask:last4, personal is hash,
// sensitive is mask:last2 and phi is tokenize. Class credential is always dropped.
func WithClass(class, strategy string) Option {
	return checkedOption("WithClass", func(c *config) error { return c.SetClass(class, strategy) })
}

// WithStrategy adds a strategy that tags and rules call "custom:NAME". It gets
// each value as text, concurrently, and what it returns is not scanned. It never
// gets an object or a credential: those are masked.
func WithStrategy(name string, strategy func(value string) string) Option {
	return checkedOption("WithStrategy", func(c *config) error { return c.AddStrategy(name, strategy) })
}

// WithScanner makes the policy use scanner instead of the default one.
func WithScanner(scanner *Scanner) Option {
	return checkedOption("WithScanner", func(c *config) error {
		c.Scanner = (*filter.Scanner)(scanner)
		if scanner == nil {
			return errors.New("the scanner is nil; get one from NewScanner")
		}
		return nil
	})
}

// WithVault gives the policy a vault for tokens and pseudonyms. Without one,
// the fields that need it are masked.
func WithVault(vault Vault) Option {
	return checkedOption("WithVault", func(c *config) error {
		if vault == nil {
			return errors.New("the vault is nil; use an audit log's, or NewMemoryVault")
		}
		c.VaultOwner = vault
		c.Vault = func(ctx context.Context, entry filter.Entry) ([]byte, error) {
			return vault.Put(ctx, VaultEntry(entry))
		}
		return nil
	})
}
