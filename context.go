package e11y

import (
	"context"
	"sync/atomic"
)

var defaultClient atomic.Pointer[Client]

// SetDefault sets the client for calls whose context has none. With neither, or
// after SetDefault(nil), Track prints to standard error through [pii.Standard],
// and Audit fails.
func SetDefault(c *Client) { defaultClient.Store(c) }

type clientKey struct{}

// NewContext returns a context whose events go to c instead of the default client.
func NewContext(ctx context.Context, c *Client) context.Context {
	return context.WithValue(orBackground(ctx), clientKey{}, c)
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
