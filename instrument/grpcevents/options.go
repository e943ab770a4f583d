package grpcevents

import (
	"context"
	"net/netip"
	"strings"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/instrument/internal/carry"
)

// An Option configures a server's interceptor.
type Option func(*server)

type server struct {
	client  *e11y.Client
	actor   func(context.Context) event.Actor
	tenant  func(context.Context) string
	skip    func(fullMethod string) bool
	proxies carry.Proxies
	scope   []e11y.ScopeOption
}

func newServer(opts []Option) *server {
	s := new(server)
	for _, opt := range opts {
		opt(s)
	}
	return s
}

// WithClient sends the calls' events to c instead of the default client.
func WithClient(c *e11y.Client) Option { return func(s *server) { s.client = c } }

// WithActor says who makes a call, from its context. Authentication that it relies
// on must come earlier in the chain of interceptors.
func WithActor(actor func(context.Context) event.Actor) Option {
	return func(s *server) { s.actor = actor }
}

// WithTenant says whose call it is, as [WithActor] does who makes it.
func WithTenant(tenant func(context.Context) string) Option {
	return func(s *server) { s.tenant = tenant }
}

// WithTrustedProxies takes the client's address from x-forwarded-for, as far back
// as proxies in these networks wrote it. Without it no such header is believed.
func WithTrustedProxies(networks ...netip.Prefix) Option {
	return func(s *server) { s.proxies.Trusted = append(s.proxies.Trusted, networks...) }
}

// WithForwardingHeader names the one header that the trusted proxies write, such
// as "forwarded" or "x-real-ip".
func WithForwardingHeader(name string) Option {
	return func(s *server) { s.proxies.Header = strings.ToLower(name) }
}

// WithSkip passes some calls by untouched, such as "/grpc.health.v1.Health/Check".
func WithSkip(skip func(fullMethod string) bool) Option { return func(s *server) { s.skip = skip } }

// WithScope configures each call's debug scope.
func WithScope(opts ...e11y.ScopeOption) Option {
	return func(s *server) { s.scope = append(s.scope, opts...) }
}
