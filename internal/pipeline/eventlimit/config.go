package eventlimit

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/e11y-go/e11y/internal/event/pattern"
	"github.com/e11y-go/e11y/internal/event/selector"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/pipeline/limit"
)

// A Config is what ratelimit's options have set, each checked by itself.
type Config struct {
	Limits    []Limit
	Algorithm limit.Algorithm
	Store     *limit.Store
	MaxKeys   int

	Allowed        map[string]map[string]bool // by field, then by value
	BypassSeverity uint8                      // events from this severity up pass uncounted
	BypassNames    pattern.Table[struct{}]

	KeepRate *float64 // of the events over a limit; nil refuses them
	MaxWait  time.Duration
	OnLimit  func(ctx context.Context, r *snapshot.Record, name string, retryAfter time.Duration, kept bool)
}

// A Limit is per key if it has Fields, per event if it has a Pattern, and else global.
type Limit struct {
	Rate    limit.Rate
	Pattern string
	Fields  []selector.Selector
}

// scope returns the part of a rule's name that says what it counts.
func (l *Limit) scope() string {
	switch {
	case l.Pattern != "":
		return "event:" + l.Pattern
	case len(l.Fields) > 0:
		names := make([]string, len(l.Fields))
		for i, f := range l.Fields {
			names[i] = f.String()
		}
		return "key:" + strings.Join(names, ",")
	}
	return "global"
}

// A Rule is a Limit with its counts.
type Rule struct {
	*limit.Rule
	Name    string
	Limited atomic.Uint64 // the events that it refused
	Kept    atomic.Uint64 // those of them that went on as a sample

	fields []keyField // nil unless the limit is per key
}

// A keyField is a field that a key may be taken from, with the values that are not limited.
type keyField struct {
	selector.Selector
	allowed map[string]bool
}

// New checks the settings against each other, and returns their limiter.
func New(c Config) (*Limiter, error) {
	if len(c.Limits) == 0 {
		return nil, errors.New("there is no limit; add Global, PerEvent or PerKey")
	}
	l := &Limiter{config: c, counters: limit.New(c.Store), perEvent: map[string][]*Rule{}}
	for _, lim := range c.Limits {
		if err := l.addRule(lim); err != nil {
			return nil, err
		}
	}
	for field := range c.Allowed {
		if !slices.ContainsFunc(l.perKey, func(r *Rule) bool { return r.hasField(field) }) {
			return nil, fmt.Errorf("WithAllowedKeys: no PerKey limit has the field %.60q", field)
		}
	}
	return l, nil
}

func (r *Rule) hasField(field string) bool {
	return slices.ContainsFunc(r.fields, func(f keyField) bool { return f.String() == field })
}

func (l *Limiter) addRule(lim Limit) error {
	scope := lim.scope()
	lim.Rate.Algorithm = l.config.Algorithm
	r := &Rule{Name: scope + " " + lim.Rate.String()}
	if slices.ContainsFunc(l.rules, func(other *Rule) bool { return other.Name == r.Name }) {
		return fmt.Errorf("the limit %q appears twice; keep one", r.Name)
	}
	l.rules = append(l.rules, r)

	switch {
	case lim.Pattern != "":
		r.Rule = l.counters.Keyed(scope, lim.Rate, l.config.MaxKeys)
		l.perEvent[lim.Pattern] = append(l.perEvent[lim.Pattern], r)
		return l.patterns.Add(lim.Pattern, lim.Pattern)
	case len(lim.Fields) > 0:
		r.Rule = l.counters.Keyed(scope, lim.Rate, l.config.MaxKeys)
		for _, f := range lim.Fields {
			r.fields = append(r.fields, keyField{Selector: f, allowed: l.config.Allowed[f.String()]})
		}
		l.perKey = append(l.perKey, r)
	default:
		r.Rule = l.counters.Single(scope, lim.Rate)
		l.global = append(l.global, r)
	}
	return nil
}
