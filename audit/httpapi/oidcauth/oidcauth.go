// Package oidcauth authenticates the callers of the audit API by bearer tokens from
// an OpenID Connect provider.
//
//	authenticate, err := oidcauth.New(ctx, "https://login.example.com", "audit-api")
//	api, err := httpapi.New(log, authenticate)
//
// A token must be a JWT that the provider has signed for the audience, and in date.
// Its claims make the principal:
//
//	sub            ID
//	tenant_id      Tenant; a token without it is refused
//	scope or scp   Scopes
//	roles          Roles
//	amr            MFA, if it lists "mfa" (RFC 8176)
//	auth_time      SignedIn
package oidcauth

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/httpapi"
	"github.com/e11y-go/e11y/internal/option"
)

const maxToken = 32 << 10

// An Option configures how tokens are checked and read.
type Option func(*config)

type config struct {
	client      *http.Client
	tenantClaim string
	tenant      *string
	rolesClaim  string
	mfaContexts []string
}

// WithTenantClaim names the claim that holds the tenant, which users must not be
// able to set for themselves. The name may be a path, such as "org.id".
func WithTenantClaim(name string) Option { return func(c *config) { c.tenantClaim = name } }

// WithTenant gives every caller this tenant, whatever their token says. It is for a
// provider that serves one; "" is the default tenant.
func WithTenant(tenant string) Option { return func(c *config) { c.tenant = &tenant } }

// WithRolesClaim names the claim that lists the roles, such as "groups" or
// "realm_access.roles".
func WithRolesClaim(name string) Option { return func(c *config) { c.rolesClaim = name } }

// WithMFAContexts lists the values of the claim "acr" that stand for a sign-in with
// more than one factor, for a provider that does not say so in "amr".
func WithMFAContexts(values ...string) Option {
	return func(c *config) { c.mfaContexts = append(c.mfaContexts, values...) }
}

// WithHTTPClient reaches the provider through client. The default one gives up after
// 10 seconds.
func WithHTTPClient(client *http.Client) Option { return func(c *config) { c.client = client } }

// New reads the provider's discovery document, within ctx. Its keys are fetched at
// the first request, and again when a token fits none of them. The issuer and its
// keys must be behind https, unless they are on loopback.
func New(ctx context.Context, issuer, audience string, opts ...Option) (httpapi.Authenticator, error) {
	c := &config{client: &http.Client{Timeout: 10 * time.Second}, tenantClaim: "tenant_id", rolesClaim: "roles"}
	option.Apply(c, opts)
	switch {
	case !protected(issuer):
		return nil, errors.New("oidcauth: the issuer must be an https URL with no password in it")
	case audience == "":
		return nil, errors.New("oidcauth: the audience is empty; without one, a token for any other service would pass")
	case c.tenantClaim == "" || c.client == nil:
		return nil, errors.New("oidcauth: WithTenantClaim needs a name, and WithHTTPClient a client")
	}
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, c.client), issuer)
	if err != nil {
		return nil, fmt.Errorf("oidcauth: asking the issuer for its settings: %w", err)
	}
	var settings struct {
		Keys string `json:"jwks_uri"`
	}
	if err := provider.Claims(&settings); err != nil || !protected(settings.Keys) {
		return nil, errors.New("oidcauth: the issuer's jwks_uri must be an https URL")
	}
	verifier := provider.Verifier(&oidc.Config{ClientID: audience})
	return func(r *http.Request) (access.Principal, error) { return c.authenticate(verifier, r) }, nil
}

// protected reports whether nobody on the way to a URL can change what it serves.
func protected(address string) bool {
	u, err := url.Parse(address)
	if err != nil || u.Host == "" || u.User != nil {
		return false
	}
	ip, _ := netip.ParseAddr(u.Hostname())
	return u.Scheme == "https" || u.Scheme == "http" && (ip.IsLoopback() || u.Hostname() == "localhost")
}

func (c *config) authenticate(verifier *oidc.IDTokenVerifier, r *http.Request) (none access.Principal, _ error) {
	scheme, raw, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") || len(raw) > maxToken {
		return none, httpapi.Refusal("the request needs the header Authorization: Bearer TOKEN")
	}
	token, err := verifier.Verify(r.Context(), strings.TrimSpace(raw))
	switch {
	case err == nil:
	case errors.As(err, new(*oidc.TokenExpiredError)):
		return none, httpapi.Refusal("the token has expired")
	case strings.HasPrefix(err.Error(), "failed to verify signature: fetching keys") && r.Context().Err() == nil: // go-oidc has no type for it
		return none, fmt.Errorf("oidcauth: %w: %w", httpapi.ErrUnavailable, err)
	default:
		return none, httpapi.Refusal("the token is no JWT that this issuer has signed for this audience, or is not valid yet")
	}
	var all claims
	if err := token.Claims(&all); err != nil {
		return none, err
	}
	return c.principal(token.Subject, all)
}
