package chain

import (
	"context"
	"fmt"
	"slices"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/event/eventconv"
	"github.com/e11y-go/e11y/internal/event/snapshot"
	"github.com/e11y-go/e11y/internal/striped"
)

// A Chain is a client's middleware, in order.
type Chain struct {
	steps   []Middleware
	stopped [numStages]striped.Counter
}

// New checks the order of steps. It adds validate and enrich, each unless there
// is middleware of its stage already.
func New(steps []Middleware, validate, enrich Middleware) (*Chain, error) {
	if err := checkOrder(steps); err != nil {
		return nil, err
	}
	c := &Chain{steps: slices.Clone(steps)}
	if !c.Has(Validate) {
		c.steps = slices.Insert(c.steps, 0, validate)
	}
	if !c.Has(Enrich) {
		afterValidate := 0
		for i, b := range c.builtins {
			if b.Stage == Validate {
				afterValidate = i + 1
			}
		}
		c.steps = slices.Insert(c.steps, afterValidate, enrich)
	}
	return c, nil
}

// checkOrder refuses a nil step, and built-in middleware that is out of its place.
func checkOrder(steps []Middleware) error {
	var previous *Builtin
	for i, step := range steps {
		if step == nil {
			return fmt.Errorf("middleware %d of %d is nil", i+1, len(steps))
		}
		b, ok := step.(*Builtin)
		if !ok {
			continue
		}
		if previous != nil && b.Stage < previous.Stage {
			return fmt.Errorf("%s must come before %s; swap the two", b.Name, previous.Name)
		}
		if previous != nil && previous.Stage == Sign {
			return fmt.Errorf("%s appears twice; a client has one audit log", b.Name)
		}
		previous = b
	}
	return nil
}

// builtins yields the built-in middleware, with its index among all the steps.
func (c *Chain) builtins(yield func(int, *Builtin) bool) {
	for i, step := range c.steps {
		if b, ok := step.(*Builtin); ok && !yield(i, b) {
			return
		}
	}
}

// indexOf returns the index of the first built-in middleware of stage s or later.
func (c *Chain) indexOf(s Stage) int {
	for i, b := range c.builtins {
		if b.Stage >= s {
			return i
		}
	}
	return len(c.steps)
}

// Has reports whether there is built-in middleware of stage s.
func (c *Chain) Has(s Stage) bool {
	i := c.indexOf(s)
	return i < len(c.steps) && c.steps[i].(*Builtin).Stage == s
}

// Attach connects the built-in middleware to its client.
func (c *Chain) Attach(env Env) error {
	for _, step := range c.steps {
		if attacher, ok := step.(Attacher); ok {
			attacher.Attach(env)
		}
	}
	for _, b := range c.builtins {
		if b.Attach == nil {
			continue
		}
		if err := b.Attach(env); err != nil {
			return fmt.Errorf("%s: %w", b.Name, err)
		}
	}
	return nil
}

// Watches reports whether some middleware may care for events of d that no
// adapter takes. Users' own always may.
func (c *Chain) Watches(d *snapshot.Definition) bool {
	return slices.ContainsFunc(c.steps, func(step Middleware) bool {
		b, isBuiltin := step.(*Builtin)
		if !isBuiltin {
			return true
		}
		return b.Wants != nil && b.Wants(d)
	})
}

// Stopped returns how many events went no further than stage s.
func (c *Chain) Stopped(s Stage) uint64 { return c.stopped[s].Load() }

// Before joins the middleware that stands before stage s, and then end.
func (c *Chain) Before(s Stage, end Next) Next {
	return c.join(c.steps[:c.indexOf(s)], end, nil)
}

// From joins the middleware from stage s on, and then end. An event that is not
// wanted passes limits and samplers without using them up.
func (c *Chain) From(s Stage, end Next, wanted func(*snapshot.Record) bool) Next {
	return c.join(c.steps[c.indexOf(s):], end, wanted)
}

// join makes one function of steps, building it from the last to the first.
func (c *Chain) join(steps []Middleware, next Next, wanted func(*snapshot.Record) bool) Next {
	var row []*Builtin // built-in middleware that is not joined yet
	for _, step := range slices.Backward(steps) {
		if b, ok := step.(*Builtin); ok {
			row = slices.Insert(row, 0, b)
			continue
		}
		rest := c.joinBuiltins(row, next, wanted)
		row = nil
		next = func(ctx context.Context, e *event.Event) error { return step.Handle(ctx, e, rest) }
	}
	return c.joinBuiltins(row, next, wanted)
}

// joinBuiltins joins built-in middleware that stands in a row. None wraps what
// follows, so a loop will do.
func (c *Chain) joinBuiltins(row []*Builtin, next Next, wanted func(*snapshot.Record) bool) Next {
	if row == nil {
		return next
	}
	anyReducesVolume := slices.ContainsFunc(row, reducesVolume)
	return func(ctx context.Context, e *event.Event) error {
		r := eventconv.Unwrap(e)
		unwanted := anyReducesVolume && !wanted(r)
		for _, b := range row {
			if b.Stage.exempts(r) || (unwanted && reducesVolume(b)) {
				continue
			}
			if ok, err := b.Admit(ctx, e); !ok {
				c.stopped[b.Stage].Add(r.Stripe, 1)
				return err
			}
		}
		return next(ctx, e)
	}
}

// reducesVolume reports whether b is a rate limit or a sampler.
func reducesVolume(b *Builtin) bool { return b.Stage == RateLimit || b.Stage == Sample }
