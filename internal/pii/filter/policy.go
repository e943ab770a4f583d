// Package filter makes the copy of an event that a PII policy allows.
//
// A [Policy] decides on a rule for each value (decide.go), from its tag, its
// name and its path. A [Filter] joins a policy with a client's keys, and copies
// one tape to another while it carries those rules out (walk.go, strategy.go).
// It never fails: whatever goes wrong, the value is masked.
//
// A Policy is what pii.Policy is declared as; package eventconv says why.
package filter

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/e11y-go/e11y/internal/errreport"
	"github.com/e11y-go/e11y/internal/event/selector"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/pii/rule"
)

// A Mode is the set of defaults that a policy starts from.
type Mode uint8

// The modes.
const (
	Standard Mode = iota + 1
	Strict
	Raw
)

func (m Mode) String() string { return [...]string{"standard", "standard", "strict", "raw"}[m] }

// A Policy is comparable and never changes. The zero Policy acts as a standard
// one, and is not equal to it, so that callers can tell that none was set.
type Policy struct {
	mode     Mode
	settings *Settings // nil without options
}

// Settings are what a policy's options write.
type Settings struct {
	Version    string
	Scanner    *Scanner
	Vault      Vault
	VaultOwner any // the pii.Vault whose Put that is

	classes       [rule.Strategies]rule.Rule // the rule that the policy gives each class
	floors        [rule.Strategies]rule.Rule // the weakest rule that each class may get
	payloadRules  []pathRule
	identityRules []pathRule                     // for the actor and the client
	custom        map[string]func(string) string // the user's strategies, by name
	errs          []error                        // the mistakes in the options
}

// A pathRule is a rule for the values at a path. One with the zero rule is a
// path that the scanner allows.
type pathRule struct {
	path      path
	rule      rule.Rule
	condition func(*snapshot.Record) bool // nil for always
}

// NewPolicy returns a policy. Those of one mode and with nil settings are equal.
func NewPolicy(mode Mode, s *Settings) Policy {
	if s == nil {
		return Policy{mode: mode}
	}
	checkDefined := func(r rule.Rule) {
		if r.Strategy == rule.Custom && s.custom[r.Name] == nil {
			s.AddError("WithStrategy", fmt.Errorf("a rule asks for %s; add a strategy of that name", r))
		}
	}
	for _, r := range s.classes {
		checkDefined(r)
	}
	for _, r := range slices.Concat(s.payloadRules, s.identityRules) {
		checkDefined(r.rule)
	}
	return Policy{mode: mode, settings: s}
}

// InvalidPolicy returns a policy that [New] rejects, for a mistake in the named setting.
func InvalidPolicy(setting string, err error) Policy {
	s := new(Settings)
	s.AddError(setting, err)
	return Policy{mode: Standard, settings: s}
}

// noSettings are those of a policy without options. They are never written.
var noSettings Settings

func (p Policy) settingsOrZero() *Settings { return cmp.Or(p.settings, &noSettings) }

// Version returns the policy's version, which by default is its mode.
func (p Policy) Version() string { return cmp.Or(p.settingsOrZero().Version, p.mode.String()) }

// String returns the policy's mode, and its version if it was given one.
func (p Policy) String() string {
	return strings.TrimSpace(p.mode.String() + " " + p.settingsOrZero().Version)
}

// Err says what is wrong with the policy's options.
func (p Policy) Err() error { return errors.Join(p.settingsOrZero().errs...) }

// AtLeast returns p with a floor under each of the given classes: a field of
// that class gets the stricter of the floor and whatever p would give it.
func (p Policy) AtLeast(floors map[rule.Strategy]rule.Rule) Policy {
	s := *p.settingsOrZero()
	s.errs = slices.Clip(s.errs)
	for _, class := range slices.Sorted(maps.Keys(floors)) {
		floor := floors[class]
		if !class.IsClass() || floor.Strategy.IsClass() {
			s.AddError("a class's floor", fmt.Errorf("%s=%s does not give a class a strategy", class, floor))
			continue
		}
		s.floors[class] = rule.Stricter(s.floors[class], floor)
	}
	return Policy{mode: p.mode, settings: &s}
}

// AddError records a mistake in an option, for [New] to return.
func (s *Settings) AddError(option string, err error) {
	s.errs = append(s.errs, errreport.Prefix("pii", fmt.Errorf("%s: %w", option, err)))
}

// AddRule gives a rule to the values at a path, in the events that meet a
// condition if there is one.
func (s *Settings) AddRule(pathText, ruleText string, condition func(*snapshot.Record) bool) error {
	target := selector.New(pathText)
	inIdentity := target.Part() == selector.Identity
	if inIdentity {
		pathText = target.Path()
	}
	p, err := parsePath(pathText)
	if err != nil {
		return err
	}
	r, err := rule.Parse(ruleText)
	if err != nil {
		return fmt.Errorf("path %s: %w", p.text, err)
	}

	added := pathRule{path: p, rule: r, condition: condition}
	if inIdentity {
		s.identityRules = append(s.identityRules, added)
	} else {
		s.payloadRules = append(s.payloadRules, added)
	}
	return nil
}

// SetClass gives a data class its strategy.
func (s *Settings) SetClass(classText, ruleText string) error {
	class, err := rule.Parse(classText)
	if err != nil || !class.Strategy.IsClass() {
		return fmt.Errorf("unknown class %.40q; use public, internal, personal, sensitive or phi", classText)
	}
	r, err := rule.Parse(ruleText)
	switch {
	case err != nil:
		return fmt.Errorf("class %s: %w", class, err)
	case r.Strategy.IsClass():
		return fmt.Errorf("class %s needs a strategy such as hash, and %s is another class", class, r)
	case class.Strategy == rule.Credential && r.Strategy != rule.Redact:
		return errors.New("class credential is always dropped, and no policy can weaken that; remove the option")
	}
	s.classes[class.Strategy] = r
	return nil
}

// AddStrategy names a strategy of the user's own.
func (s *Settings) AddStrategy(name string, strategy func(string) string) error {
	if err := rule.CheckName(name); err != nil {
		return fmt.Errorf("name %.40q: %w", name, err)
	}
	if strategy == nil {
		return fmt.Errorf("strategy %s has no function; give it one", name)
	}
	if s.custom == nil {
		s.custom = map[string]func(string) string{}
	}
	s.custom[name] = strategy
	return nil
}

// WithoutVault returns p with the fields that need a vault masked. It is for
// filtering stored records, since the entries would belong to no subject
// and so escape erasure.
func (p Policy) WithoutVault() Policy {
	s := *p.settingsOrZero()
	s.Vault = nil
	s.VaultOwner = nil
	return Policy{mode: p.mode, settings: &s}
}

// Mode returns the mode that p starts from.
func (p Policy) Mode() Mode { return max(p.mode, Standard) }
