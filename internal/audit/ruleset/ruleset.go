// Package ruleset holds the rules of a compliance profile as plain data, says how
// two sets of them combine, and reads those that a log has adopted.
package ruleset

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/audit/record"
	"github.com/e11y-go/e11y/internal/pii/filter"
	"github.com/e11y-go/e11y/internal/pii/rule"
)

// Rules are what a profile demands. The zero Rules demand nothing.
type Rules struct {
	Names     []string          `json:"names,omitempty"`
	Retention Duration          `json:"min_retention,omitempty"`
	Classes   map[string]string `json:"class_rules,omitempty"` // the weakest strategy for each data class

	// Each of these lists is all that is allowed, or nil if anything is.
	Purposes   []string `json:"purposes,omitempty"`
	LegalBases []string `json:"legal_bases,omitempty"`
	Regions    []string `json:"export_regions,omitempty"`

	DualExports   bool     `json:"dual_control_exports,omitempty"`
	DualHolds     bool     `json:"dual_control_holds,omitempty"`
	DualRetention bool     `json:"dual_control_retention,omitempty"`
	SignInAge     Duration `json:"max_sign_in_age,omitempty"`
	SealEvery     Duration `json:"seal_every,omitempty"`
	Consent       []string `json:"consent_for,omitempty"` // name patterns
}

// A Profile is what compliance.Profile is declared as; package eventconv says why.
type Profile struct {
	rules Rules
	err   error
}

// NewProfile returns rules, with what was wrong in making them.
func NewProfile(rules Rules, err error) Profile { return Profile{rules: rules, err: err} }

// Rules returns p's rules, which must not be changed, and what is wrong with them.
func (p Profile) Rules() (Rules, error) {
	if p.err != nil {
		return p.rules, p.err
	}
	return p.rules, p.rules.Check()
}

// With returns the stricter of r and other, rule by rule.
func (r Rules) With(other Rules) Rules {
	return Rules{
		Names:         union(r.Names, other.Names),
		Retention:     max(r.Retention, other.Retention),
		Classes:       stricterClasses(r.Classes, other.Classes),
		Purposes:      allowedByBoth(r.Purposes, other.Purposes),
		LegalBases:    allowedByBoth(r.LegalBases, other.LegalBases),
		Regions:       allowedByBoth(r.Regions, other.Regions),
		DualExports:   r.DualExports || other.DualExports,
		DualHolds:     r.DualHolds || other.DualHolds,
		DualRetention: r.DualRetention || other.DualRetention,
		SignInAge:     shorterLimit(r.SignInAge, other.SignInAge),
		SealEvery:     shorterLimit(r.SealEvery, other.SealEvery),
		Consent:       union(r.Consent, other.Consent),
	}
}

// stricterClasses returns the classes of a and b, each with the stricter of its strategies.
func stricterClasses(a, b map[string]string) map[string]string {
	classes := map[string]string{}
	maps.Copy(classes, a)
	for class, strategy := range b {
		if existing, found := classes[class]; found {
			first, _ := rule.Parse(existing) // both were checked on their way in
			second, _ := rule.Parse(strategy)
			strategy = rule.Stricter(first, second).String()
		}
		classes[class] = strategy
	}
	return classes
}

// union returns the items of a and b, sorted and without repeats.
func union(a, b []string) []string {
	items := slices.Concat(a, b)
	slices.Sort(items)
	return slices.Compact(items)
}

// allowedByBoth intersects two lists, of which a nil one allows anything. If they
// have nothing in common, the result is empty but not nil.
func allowedByBoth(a, b []string) []string {
	if a == nil && b == nil {
		return nil
	}
	both := []string{}
	for _, item := range union(a, b) {
		if allows(a, item) && allows(b, item) {
			both = append(both, item)
		}
	}
	return both
}

func allows(list []string, item string) bool { return list == nil || slices.Contains(list, item) }

// shorterLimit returns the shorter of two limits, where zero means none.
func shorterLimit(a, b Duration) Duration {
	switch {
	case a == 0:
		return b
	case b == 0:
		return a
	default:
		return min(a, b)
	}
}

// Check refuses rules that nobody could meet.
func (r Rules) Check() error {
	return errors.Join(
		checkAllowsAny(r.Purposes, "purpose"),
		checkAllowsAny(r.LegalBases, "legal basis"),
		checkAllowsAny(r.Regions, "export region"),
	)
}

func checkAllowsAny(list []string, what string) error {
	if list != nil && len(list) == 0 {
		return fmt.Errorf("the rules leave no %s in common", what)
	}
	return nil
}

// Name returns the names of the profiles, for a message.
func (r Rules) Name() string { return cmp.Or(strings.Join(r.Names, ", "), "the profile") }

// ApplyClassRules returns policy with each data class treated at least as strictly as r demands.
func (r Rules) ApplyClassRules(policy filter.Policy) filter.Policy {
	if len(r.Classes) == 0 {
		return policy
	}
	floors := map[rule.Strategy]rule.Rule{}
	for name, strategy := range r.Classes {
		class, _ := rule.Parse(name) // AtLeast refuses what is no class
		floors[class.Strategy], _ = rule.Parse(strategy)
	}
	return policy.AtLeast(floors)
}

// An Adoption is the payload of the record that puts rules in force.
type Adoption struct {
	Rules  Rules  `json:"rules" pii:"none"`
	Reason string `json:"reason" e11y:"reason"`
}

// Adopted declares that record.
var Adopted = ledger.DefineOwn[Adoption]("profile.adopted", record.Standing)

// InForce returns the rules that a tenant's log has adopted, combined.
func InForce(v *ledger.View) (Rules, error) {
	standing, err := v.Standing()
	if err != nil {
		return Rules{}, err
	}
	return FromStanding(standing)
}

// FromStanding is [InForce] for a caller that has already read the log's standing records.
func FromStanding(standing []*ledger.Record) (rules Rules, err error) {
	for _, r := range standing {
		if r.Header.Name != Adopted.Name() {
			continue
		}
		line, err := Adopted.Read(r)
		if err != nil {
			return Rules{}, err
		}
		rules = rules.With(line.Payload.Rules)
	}
	return rules, nil
}
