package e11y

import (
	"context"
	"fmt"
	"os"
	"sync"
	"sync/atomic"

	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/filter"
	"github.com/e11y-go/e11y/internal/inside"
	"github.com/e11y-go/e11y/internal/snapshot"
	"github.com/e11y-go/e11y/pii"
)

var defaultClient atomic.Pointer[Client]

// SetDefault sets the client for calls whose context has none. With neither, or
// after SetDefault(nil), Track prints to standard error through [pii.Standard],
// and Audit fails.
func SetDefault(c *Client) { defaultClient.Store(c) }

type clientKey struct{}

// NewContext returns a context whose events go to c instead of the default client.
func NewContext(ctx context.Context, c *Client) context.Context {
	return context.WithValue(ctx, clientKey{}, c)
}

func clientFrom(ctx context.Context) *Client {
	if c, _ := ctx.Value(clientKey{}).(*Client); c != nil {
		return c
	}
	if c := defaultClient.Load(); c != nil {
		return c
	}
	return fallback()
}

var (
	fallbackOnce   sync.Once
	fallbackClient *Client
)

// fallback returns the client of a program that has made none. It has no lane,
// since nobody would close one.
func fallback() *Client {
	fallbackOnce.Do(func() {
		// With no options, neither of these can fail.
		c, _ := newClient(&config{})
		standard, _ := filter.New(filter.Policy(pii.Standard()), filter.Env{Report: c.report})
		c.isFallback = true
		c.join(func(ctx context.Context, e *event.Event) error { return c.print(ctx, standard, inside.Of(e)) })
		fallbackClient = c
	})
	return fallbackClient
}

func (c *Client) print(ctx context.Context, standard *filter.Filter, r *snapshot.Record) error {
	if r.Audit != nil {
		return c.notAudited()
	}
	view := standard.Apply(ctx, r, "stderr")
	defer view.Release()
	if _, err := os.Stderr.Write(append(view.AppendJSON(nil), '\n')); err != nil {
		return fmt.Errorf("printing it: %w", err)
	}
	return nil
}
