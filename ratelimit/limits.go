package ratelimit

import (
	"errors"
	"fmt"
	"time"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/gate"
	"github.com/e11y-go/e11y/internal/limit"
	"github.com/e11y-go/e11y/internal/pattern"
	"github.com/e11y-go/e11y/internal/selector"
)

// An Option configures [New].
type Option func(*settings) error

type settings struct{ gate.Config }

// option puts its name in front of what is wrong with a setting.
func option(name string, apply func(*settings) error) Option {
	return func(s *settings) error {
		if err := apply(s); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		return nil
	}
}

func (s *settings) add(l gate.Limit, n int, per time.Duration) error {
	l.Rate = limit.Rate{Count: int64(n), Per: per}
	s.Limits = append(s.Limits, l)
	return l.Rate.Check()
}

// Global allows n events of any name in each period. Several may be given, such
// as one for a second and one for an hour.
func Global(n int, per time.Duration) Option {
	return option("Global", func(s *settings) error { return s.add(gate.Limit{}, n, per) })
}

// PerEvent allows n events in each period for each name that fits names: an
// exact name, a pattern such as "order.*", or "*" as the default. Only the most
// specific pattern that a name fits applies to it.
func PerEvent(names string, n int, per time.Duration) Option {
	return option(fmt.Sprintf("PerEvent(%.60q)", names), func(s *settings) error {
		if _, err := pattern.Parse(names); err != nil {
			return err
		}
		return s.add(gate.Limit{Pattern: names}, n, per)
	})
}

// PerKey allows n events in each period for each key. An event's key is the
// first of the fields that it has, not counting null and "". An event with none
// is not held to this limit. Each tenant's keys are counted apart.
//
// A field is a path of JSON names in the payload, such as "user_id" or
// "session.id", or one of these values from the context: "@tenant", "@actor.id",
// "@actor.email", "@actor.type", "@client.address" (less its port), "@request_id".
func PerKey(n int, per time.Duration, fields ...string) Option {
	return option("PerKey", func(s *settings) error {
		if len(fields) == 0 {
			return errors.New(`it needs a field to take the key from, such as "user_id"`)
		}
		selectors, err := selector.ParseAll(fields)
		if err != nil {
			return err
		}
		return s.add(gate.Limit{Fields: selectors}, n, per)
	})
}

// AllowKeys frees keys from the [PerKey] limits that take them from field.
// Their events still count against the other limits.
func AllowKeys(field string, keys ...string) Option {
	return func(s *settings) error {
		if s.Allowed == nil {
			s.Allowed = map[string]map[string]bool{}
		}
		if s.Allowed[field] == nil {
			s.Allowed[field] = map[string]bool{}
		}
		for _, key := range keys {
			s.Allowed[field][key] = true
		}
		return nil
	}
}

// BypassSeverity lets events of this severity and above pass every limit,
// uncounted. The default is [event.Fatal].
func BypassSeverity(least event.Severity) Option {
	return option("BypassSeverity", func(s *settings) error {
		if least < event.Debug || least > event.Fatal {
			return fmt.Errorf("%d is not a severity", least)
		}
		s.BypassSeverity = uint8(least)
		return nil
	})
}

// BypassNames lets events whose names fit any of the patterns pass every limit, uncounted.
func BypassNames(patterns ...string) Option {
	return option("BypassNames", func(s *settings) error {
		for _, p := range patterns {
			if err := s.BypassNames.Add(p, struct{}{}); err != nil {
				return err
			}
		}
		return nil
	})
}
