// Package middleware holds the steps that an event passes before it is routed:
//
//	validate -> enrich -> observe -> rate limit -> sample -> sign and store
//
// [Validate] and [Enrich] are in every chain; passing your own replaces the
// default one. Built-in middleware knows its stage, and e11y.New refuses an
// order that breaks the line above. Your own stands where you list it.
//
// Middleware sees the original event: PII rules are applied later, for each
// adapter.
package middleware

import (
	"context"

	"github.com/e11y-go/e11y/event"
)

// Next is the rest of the chain, with routing at its end.
type Next = func(context.Context, *event.Event) error

// Middleware is one step of the chain.
type Middleware interface {
	// Handle may read and change e, and passes it on by calling next. If it does
	// not, the event is dropped and Track returns Handle's error, which may be
	// nil. It runs on the caller's goroutine, and e is valid during the call.
	Handle(ctx context.Context, e *event.Event, next Next) error
}

// Func makes [Middleware] of a function.
type Func func(ctx context.Context, e *event.Event, next Next) error

// Handle calls f.
func (f Func) Handle(ctx context.Context, e *event.Event, next Next) error { return f(ctx, e, next) }
