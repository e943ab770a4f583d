package compliance

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/e11y-go/e11y/internal/audit/period"
	"github.com/e11y-go/e11y/internal/audit/ruleset"
	"github.com/e11y-go/e11y/internal/event/pattern"
	"github.com/e11y-go/e11y/internal/pii/filter"
	"github.com/e11y-go/e11y/internal/pii/rule"
)

// An Option configures a [Profile] with one more rule; see [Profile.Harden].
type Option func(*config)

// config is the rule that one option sets, or the mistake in it.
type config struct {
	ruleset.Rules
	err error
}

// WithMinRetention keeps every record for at least that long.
func WithMinRetention(d time.Duration) Option {
	return func(c *config) { c.err = setDuration(&c.Retention, "WithMinRetention", d) }
}

// WithSealEvery has checkpoints made at least that often.
func WithSealEvery(d time.Duration) Option {
	return func(c *config) { c.err = setDuration(&c.SealEvery, "WithSealEvery", d) }
}

// WithMaxSignInAge gives originals only to those who signed in that recently. It is never more than an hour.
func WithMaxSignInAge(d time.Duration) Option {
	return func(c *config) { c.err = setDuration(&c.SignInAge, "WithMaxSignInAge", d) }
}

func setDuration(dst *ruleset.Duration, option string, d time.Duration) error {
	if d <= 0 || d > period.Years(period.MaxYears) {
		return fmt.Errorf("%s needs a time above zero and of at most %d years", option, period.MaxYears)
	}
	*dst = ruleset.Duration(d)
	return nil
}

// WithClass sets the weakest strategy for a data class, as in WithClass("personal", "mask").
func WithClass(class, strategy string) Option {
	return func(c *config) {
		// A policy's own setter says what is wrong with either argument.
		if err := new(filter.Settings).SetClass(class, strategy); err != nil {
			c.err = fmt.Errorf("WithClass: %w", err)
			return
		}
		parsedClass, _ := rule.Parse(class)
		parsedStrategy, _ := rule.Parse(strategy)
		if parsedStrategy.Strategy == rule.Custom {
			c.err = errors.New("WithClass needs a built-in strategy, which every process knows")
			return
		}
		c.Classes = map[string]string{parsedClass.String(): parsedStrategy.String()}
	}
}

// WithPurposes lets records be read for these purposes alone.
func WithPurposes(purposes ...string) Option {
	return func(c *config) { c.err = setList(&c.Purposes, "WithPurposes", purposes) }
}

// WithLegalBases asks for one of these with each export and each read of originals.
func WithLegalBases(bases ...string) Option {
	return func(c *config) { c.err = setList(&c.LegalBases, "WithLegalBases", bases) }
}

// WithRegions has each export and report declare where it goes, which must be one of these.
func WithRegions(regions ...string) Option {
	return func(c *config) { c.err = setList(&c.Regions, "WithRegions", regions) }
}

func setList(dst *[]string, option string, items []string) error {
	if len(items) == 0 {
		return fmt.Errorf("%s needs at least one", option)
	}
	for _, item := range items {
		item = strings.ToLower(strings.TrimSpace(item))
		if item == "" || strings.Contains(item, ":") {
			return fmt.Errorf("%s needs names that are not empty and have no colon", option)
		}
		*dst = append(*dst, item)
	}
	return nil
}

// WithDualExports has a second person approve each export or report of originals.
func WithDualExports() Option {
	return func(c *config) { c.DualExports = true }
}

// WithDualHolds has a second person approve the placing and the release of each hold.
func WithDualHolds() Option {
	return func(c *config) { c.DualHolds = true }
}

// WithDualRetention has a second person approve each change to the retention policy, the
// lifting of its minimums, and each run that someone asks for.
func WithDualRetention() Option {
	return func(c *config) { c.DualRetention = true }
}

// WithConsent names the events, by pattern, that need their subjects' consent. See [NewConsentCheck].
func WithConsent(namePatterns ...string) Option {
	return func(c *config) {
		for _, text := range namePatterns {
			if _, err := pattern.Parse(text); err != nil {
				c.err = fmt.Errorf("WithConsent: %w", err)
				return
			}
		}
		c.Consent = namePatterns
	}
}
