package compliance

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/e11y-go/e11y/internal/filter"
	"github.com/e11y-go/e11y/internal/pattern"
	"github.com/e11y-go/e11y/internal/period"
	"github.com/e11y-go/e11y/internal/regime"
	"github.com/e11y-go/e11y/internal/rule"
)

// An Option is one more rule, for [Profile.Harden].
type Option func(*regime.Rules) error

// WithMinRetention keeps every record for at least that long.
func WithMinRetention(d time.Duration) Option {
	return func(r *regime.Rules) error { return setDuration(&r.Retention, "WithMinRetention", d) }
}

// WithSealEvery has checkpoints made at least that often.
func WithSealEvery(d time.Duration) Option {
	return func(r *regime.Rules) error { return setDuration(&r.SealEvery, "WithSealEvery", d) }
}

// WithSignInAge gives originals only to those who signed in that recently. It is never more than an hour.
func WithSignInAge(d time.Duration) Option {
	return func(r *regime.Rules) error { return setDuration(&r.SignInAge, "WithSignInAge", d) }
}

func setDuration(rule *regime.Duration, option string, d time.Duration) error {
	if d <= 0 || d > period.Years(period.MaxYears) {
		return fmt.Errorf("%s needs a time above zero and of at most %d years", option, period.MaxYears)
	}
	*rule = regime.Duration(d)
	return nil
}

// WithClass sets the weakest strategy for a data class, as in WithClass("personal", "mask").
func WithClass(class, strategy string) Option {
	return func(r *regime.Rules) error {
		if err := new(filter.Settings).SetClass(class, strategy); err != nil {
			return fmt.Errorf("WithClass: %w", err)
		}
		parsedClass, _ := rule.Parse(class)
		parsed, _ := rule.Parse(strategy)
		if parsed.Strategy == rule.Custom {
			return errors.New("WithClass needs a built-in strategy, which every process knows")
		}
		r.Classes = map[string]string{parsedClass.String(): parsed.String()}
		return nil
	}
}

// WithPurposes lets records be read for these purposes alone.
func WithPurposes(purposes ...string) Option {
	return func(r *regime.Rules) error { return setList(&r.Purposes, "WithPurposes", purposes) }
}

// WithLegalBases asks for one of these with each export and each read of originals.
func WithLegalBases(bases ...string) Option {
	return func(r *regime.Rules) error { return setList(&r.LegalBases, "WithLegalBases", bases) }
}

// WithRegions has each export and report declare where it goes, which must be one of these.
func WithRegions(regions ...string) Option {
	return func(r *regime.Rules) error { return setList(&r.Regions, "WithRegions", regions) }
}

func setList(rule *[]string, option string, items []string) error {
	if len(items) == 0 {
		return fmt.Errorf("%s needs at least one", option)
	}
	for _, item := range items {
		if item = strings.ToLower(strings.TrimSpace(item)); item == "" || strings.Contains(item, ":") {
			return fmt.Errorf("%s needs names that are not empty and have no colon", option)
		}
		*rule = append(*rule, item)
	}
	return nil
}

// WithDualExports has a second person approve each export or report of originals.
func WithDualExports() Option {
	return func(r *regime.Rules) error { r.DualExports = true; return nil }
}

// WithDualHolds has a second person approve the placing and the release of each hold.
func WithDualHolds() Option {
	return func(r *regime.Rules) error { r.DualHolds = true; return nil }
}

// WithConsent names the events, by pattern, that need their subjects' consent. See [NewConsentCheck].
func WithConsent(patterns ...string) Option {
	return func(r *regime.Rules) error {
		for _, text := range patterns {
			if _, err := pattern.Parse(text); err != nil {
				return fmt.Errorf("WithConsent: %w", err)
			}
		}
		r.Consent = patterns
		return nil
	}
}
