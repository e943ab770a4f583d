// Package metrics turns events into Prometheus metrics and SLOs, and reports on
// e11y itself.
//
// An event declares what to measure, with e11y.Metrics and e11y.SLOs, or
// [WithMetrics] and [WithSLOs] do so for every name that fits a pattern. An
// [Observer] counts it in the middleware chain, before limits and sampling, so the
// figures are exact whatever is dropped later:
//
//	observer, err := metrics.New(prometheus.DefaultRegisterer)
//	client, err := e11y.New(e11y.WithMiddleware(observer.Middleware()), ...)
//	prometheus.MustRegister(metrics.ClientCollector(client))
//
// No PII policy applies to a metric, so labels are guarded instead. A field that is
// personal or looks like an id is refused at start-up, each value is scanned, and
// past a cap on series one overflow series takes the rest.
//
// The directory of this package holds alert rules (alerts.yml) and a Grafana
// dashboard (dashboard.json) for [ClientCollector] and [AuditCollector].
package metrics

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/chain"
	"github.com/e11y-go/e11y/internal/inside"
	"github.com/e11y-go/e11y/internal/measure"
	"github.com/e11y-go/e11y/internal/pattern"
	"github.com/e11y-go/e11y/internal/snapshot"
	"github.com/e11y-go/e11y/middleware"
)

// An Observer measures events. It is safe for concurrent use, and several clients
// may share one.
type Observer struct {
	settings
	registerer prometheus.Registerer
	own        ownMetrics
	plans      snapshot.Memo[plan]
	report     atomic.Pointer[func(error)]

	mu         sync.Mutex
	families   map[familyKey]*family
	registered []prometheus.Collector
	reported   map[string]bool
}

type settings struct {
	patterns  []patterned
	maxSeries int
	faults    []error
}

// A patterned is what the events whose names fit are to be measured by.
type patterned struct {
	pattern.Pattern
	event.Declaration // of which only Metrics and SLOs are set
}

// An Option changes what [New] measures.
type Option func(*settings)

// WithMetrics measures every event whose name fits a pattern, such as "order.*", as
// if it had declared these metrics. An event that lacks a label's field has that
// label empty. One that lacks the value, or a condition's field, is left out.
func WithMetrics(namePattern string, metrics ...event.Metric) Option {
	return withPattern("WithMetrics", namePattern, &event.Declaration{Metrics: metrics})
}

// WithSLOs is [WithMetrics] for SLOs.
func WithSLOs(namePattern string, slos ...event.SLO) Option {
	return withPattern("WithSLOs", namePattern, &event.Declaration{SLOs: slos})
}

func withPattern(option, text string, declared *event.Declaration) Option {
	return func(s *settings) {
		p, err := pattern.Parse(text)
		if err == nil {
			err = measure.Check(declared)
		}
		if err != nil {
			s.faults = append(s.faults, fmt.Errorf("%s: %w", option, err))
		}
		s.patterns = append(s.patterns, patterned{p, declared.Clone()})
	}
}

// WithMaxSeries sets the cap on label combinations for each metric and SLO that
// has none of its own. The default is 1,000.
func WithMaxSeries(n int) Option {
	return func(s *settings) {
		if s.maxSeries = n; n <= 0 {
			s.faults = append(s.faults, errors.New("option WithMaxSeries needs a number above zero"))
		}
	}
}

// New registers the metrics and SLOs of every event that has been defined. It fails,
// and leaves nothing registered, if two of one name disagree, or if a pattern brings
// in a label that is personal or looks like an id.
//
// An event that is defined later is taken up when it is first tracked. A fault then
// goes to the client's error handler, and costs only the metric that has it.
func New(registerer prometheus.Registerer, opts ...Option) (*Observer, error) {
	if registerer == nil {
		return nil, errors.New("metrics: the registerer is nil")
	}
	o := &Observer{registerer: registerer, own: newOwnMetrics(), families: map[familyKey]*family{}, reported: map[string]bool{}}
	o.maxSeries = 1000
	for _, opt := range opts {
		if opt != nil {
			opt(&o.settings)
		}
	}
	err := errors.Join(o.faults...)
	if err == nil {
		err = o.start(e11y.Definitions())
	}
	if err != nil {
		for _, c := range o.registered {
			registerer.Unregister(c)
		}
		return nil, fmt.Errorf("metrics: %w", err)
	}
	return o, nil
}

func (o *Observer) start(defined []event.Declaration) error {
	if err := o.register(o.own); err != nil {
		return fmt.Errorf("the registerer has an Observer already, or refuses one: %w", err)
	}
	var faults []error
	for _, p := range o.patterns {
		// An event with no type has every field, so this registers all that p measures.
		_, err := o.bindAll(nil, &event.Declaration{}, &p.Declaration)
		faults = append(faults, err, p.misspelt(defined))
	}
	for i := range defined {
		faults = append(faults, o.planFor(&defined[i]).err)
	}
	return errors.Join(faults...)
}

// misspelt names a field that none of the events which fit p has, if any fit.
func (p *patterned) misspelt(defined []event.Declaration) error {
	var lacking map[string]error
	for _, d := range defined {
		if !p.Match(d.Name) {
			continue
		}
		here := measure.Lacking(&d, &p.Declaration)
		if lacking == nil {
			lacking = here
		}
		maps.DeleteFunc(lacking, func(path string, _ error) bool { return here[path] == nil })
	}
	if len(lacking) == 0 {
		return nil
	}
	return fmt.Errorf("in every event that fits %q: %w", p.Pattern, lacking[slices.Min(slices.Collect(maps.Keys(lacking)))])
}

func (o *Observer) register(c prometheus.Collector) error {
	err := o.registerer.Register(c)
	if err == nil {
		o.registered = append(o.registered, c)
	}
	return err
}

// Middleware returns the step that measures a client's events. It stands after
// Validate and Enrich, and before RateLimit, Sample and AuditSigning. It never stops
// an event, and sees those too that no adapter takes.
func (o *Observer) Middleware() middleware.Middleware {
	return &chain.Builtin{
		Stage: chain.Observe,
		Name:  "metrics.Observer.Middleware",
		Wire: func(w chain.Wiring) error {
			o.report.Store(&w.Report)
			return nil
		},
		Wants: func(d *snapshot.Definition) bool {
			p := o.plans.Get(d, o.compile)
			return len(p.bindings) > 0 || p.err != nil
		},
		Admit: func(_ context.Context, e *event.Event) (bool, error) {
			r := inside.Of(e)
			p := o.plans.Get(r.Def, o.compile)
			if p.err != nil && !p.told.Load() && !p.told.Swap(true) {
				o.tell(p.err)
			}
			for _, b := range p.bindings {
				b.observe(r)
			}
			return true, nil
		},
	}
}

// tell reports a fault once, even for a definition whose plan is not kept.
func (o *Observer) tell(err error) {
	const mostTold = 1000
	o.mu.Lock()
	fresh := !o.reported[err.Error()] && len(o.reported) < mostTold
	if fresh {
		o.reported[err.Error()] = true
	}
	o.mu.Unlock()
	if report := o.report.Load(); fresh && report != nil {
		(*report)(fmt.Errorf("metrics: %w", err))
	}
}
