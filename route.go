package e11y

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/chain"
	"github.com/e11y-go/e11y/internal/delivery"
	"github.com/e11y-go/e11y/internal/inside"
	"github.com/e11y-go/e11y/internal/pattern"
	"github.com/e11y-go/e11y/internal/snapshot"
)

// WithRoute sends the events whose names fit a pattern, such as "order.*", to these
// adapters only, or with no names to none. The most specific pattern wins.
//
// An event's own [To] beats a pattern, which beats a severity, which beats the default.
func WithRoute(namePattern string, adapterNames ...string) Option {
	return func(c *config) {
		if err := c.routes.byName.Add(namePattern, c.routes.to(adapterNames)); err != nil {
			c.fault("WithRoute: %w", err)
		}
	}
}

// WithSeverityRoute sends events from severity s up to these adapters only. Of
// several such routes, the one with the highest severity wins.
func WithSeverityRoute(s event.Severity, adapterNames ...string) Option {
	return func(c *config) {
		if s < event.Debug || s > event.Fatal {
			c.fault("WithSeverityRoute needs one of event.Debug to event.Fatal")
			return
		}
		c.routes.fromSeverity[s] = c.routes.to(adapterNames)
	}
}

// WithDefaultRoute sends the events that have no other route to these adapters.
// Without it they go to all.
func WithDefaultRoute(adapterNames ...string) Option {
	return func(c *config) { c.routes.fromSeverity[0] = c.routes.to(adapterNames) }
}

// routes hold lists of adapters' names. A nil list is no route, and an empty one leads nowhere.
type routes struct {
	byName       pattern.Table[[]string]
	fromSeverity [event.Fatal + 1][]string // the default is that from zero up
	mentioned    []string
}

func (r *routes) to(names []string) []string {
	r.mentioned = append(r.mentioned, names...)
	return append([]string{}, names...)
}

// lookup returns the route of an event, or nil for all adapters.
func (r *routes) lookup(name string, own []string, s event.Severity) []string {
	if own != nil {
		return own
	}
	if names, ok := r.byName.Lookup(name); ok {
		return names
	}
	for _, names := range slices.Backward(r.fromSeverity[:s+1]) {
		if names != nil {
			return names
		}
	}
	return nil
}

// takers returns the adapters on route that accept severity s.
func (c *Client) takers(route []string, s event.Severity) (takers []*adapterConfig) {
	for _, a := range c.adapters {
		if s >= a.minSeverity && (route == nil || a.unrouted || slices.Contains(route, a.name)) {
			takers = append(takers, a)
		}
	}
	return takers
}

// Routes returns the names of the adapters that events so declared go to.
func (c *Client) Routes(d event.Declaration) []string {
	s := min(d.Severity, event.Fatal)
	return namesOf(c.takers(c.routes.lookup(d.Name, d.To, s), s))
}

func namesOf(adapters []*adapterConfig) (names []string) {
	for _, a := range adapters {
		names = append(names, a.name)
	}
	return names
}

// A plan is what a client has worked out for one definition.
type plan struct {
	lanes     [event.Fatal + 1][]*delivery.Lane
	released  []*delivery.Lane // for a debug event that a failed scope lets go
	stackFrom uint8
	unwanted  bool  // by every adapter and middleware
	scoped    bool  // a scope would hold it, or fail for it
	nowhere   error // it names only adapters that the client lacks
}

func (p *plan) lanesFor(r *snapshot.Record) []*delivery.Lane {
	if r.Released && r.Severity == snapshot.Debug {
		return p.released
	}
	return p.lanes[r.Severity]
}

func (c *Client) planFor(d *snapshot.Definition) *plan { return c.plans.Get(d, c.makePlan) }

// wanted reports whether some adapter takes r. A client with no adapters has only
// its middleware, for which every event counts.
func (c *Client) wanted(r *snapshot.Record) bool {
	return c.adapters == nil || len(c.planFor(r.Def).lanesFor(r)) > 0
}

func (c *Client) makePlan(d *snapshot.Definition) *plan {
	declared := inside.Declaration(d)
	p := &plan{stackFrom: math.MaxUint8}
	lanes := func(routedAs, takenAs event.Severity) (lanes []*delivery.Lane) {
		for _, a := range c.takers(c.routes.lookup(d.Name, declared.To, routedAs), takenAs) {
			lanes = append(lanes, a.lane)
			if a.stackFrom != 0 && takenAs >= a.stackFrom {
				p.stackFrom = min(p.stackFrom, uint8(routedAs))
			}
		}
		return lanes
	}
	for s := event.Debug; s <= event.Fatal; s++ {
		p.lanes[s] = lanes(s, s)
	}
	p.released = lanes(event.Debug, event.Info)
	p.scoped = d.Severity == snapshot.Debug && len(p.released) > 0 || d.Severity >= snapshot.Error
	if c.adapters != nil {
		p.nowhere = c.checkNames(declared)
	}
	if declared.SampleRate != nil && c.adapters != nil && !c.chain.Has(chain.Sample) {
		c.warnOnce(fmt.Errorf("e11y: %s: its SampleRate has no effect; give the client middleware.Sample", d.Name))
	}
	p.unwanted = len(p.lanes[d.Severity]) == 0 && p.nowhere == nil && !d.SeverityVaries() && !c.chain.Watches(d) && c.adapters != nil
	return p
}

// checkNames warns of adapters that a declaration names and the client lacks. It
// returns an error if that leaves its events nowhere to go. New cannot refuse them:
// a program may have several clients, and a library may declare events of its own.
func (c *Client) checkNames(d *event.Declaration) error {
	have := namesOf(c.adapters)
	missing := slices.DeleteFunc(slices.Clone(d.To), func(name string) bool { return slices.Contains(have, name) })
	if len(missing) > 0 {
		err := fmt.Errorf("it is sent To %q, but the client's adapters are %q", missing, have)
		if len(missing) == len(d.To) && !slices.ContainsFunc(c.adapters, func(a *adapterConfig) bool { return a.unrouted }) {
			return err
		}
		c.warnOnce(fmt.Errorf("e11y: %s: %w", d.Name, err))
	}
	for _, field := range d.Fields {
		for override := range strings.SplitSeq(field.PII, ",") {
			name, _, named := strings.Cut(override, "=")
			if i := slices.IndexFunc(have, func(h string) bool { return alike(h, name) }); named && i >= 0 && !slices.Contains(have, name) {
				c.warnOnce(fmt.Errorf("e11y: %s: the pii tag of %s names adapter %q; is that %q?", d.Name, field.Path, name, have[i]))
			}
		}
	}
	return nil
}

// alike reports whether two names differ only in case, or by one slip of the finger.
func alike(a, b string) bool {
	a, b = strings.ToLower(a), strings.ToLower(b)
	for a != "" && b != "" && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	for a != "" && b != "" && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	return len(a) <= 1 && len(b) <= 1 || len(a) == 2 && len(b) == 2 && a[0] == b[1] && a[1] == b[0]
}
