// Package oidcauth authenticates the callers of the audit API by bearer tokens from
// an OpenID Connect provider.
//
//	authenticate, err := oidcauth.New(ctx, "https://login.example.com", "audit-api")
//	api, err := httpapi.New(log, authenticate)
//
// A token must be a JWT that the provider has signed for the audience, and has not expired.
// Its claims make the principal:
//
//	sub            ID
//	tenant_id      Tenant; a token without it is refused
//	scope or scp   Scopes
//	roles          Roles, which are nil only without the claim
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

const maxTokenBytes = 32 << 10

// An Option configures how tokens are checked and read.
type Option func(*config)

// config is what the options set.
type config struct {
	client      *http.Client
	tenantClaim string
	tenant      *string // if set, it takes the place of the claim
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
	case !isSecureURL(issuer):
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
	if err := provider.Claims(&settings); err != nil || !isSecureURL(settings.Keys) {
		return nil, errors.New("oidcauth: the issuer's jwks_uri must be an https URL")
	}
	verifier := provider.Verifier(&oidc.Config{ClientID: audience})
	return func(r *http.Request) (access.Principal, error) { return c.authenticate(verifier, r) }, nil
}

// isSecureURL reports whether nobody on the way to a URL can change what it serves.
func isSecureURL(address string) bool {
	u, err := url.Parse(address)
	if err != nil || u.Host == "" || u.User != nil {
		return false
	}
	ip, _ := netip.ParseAddr(u.Hostname())
	isLoopback := ip.IsLoopback() || u.Hostname() == "localhost"
	return u.Scheme == "https" || (u.Scheme == "http" && isLoopback)
}

func (c *config) authenticate(verifier *oidc.IDTokenVerifier, r *http.Request) (access.Principal, error) {
	scheme, raw, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") || len(raw) > maxTokenBytes {
		return access.Principal{}, httpapi.Refusal("the request needs the header Authorization: Bearer TOKEN")
	}
	token, err := verifier.Verify(r.Context(), strings.TrimSpace(raw))
	if err != nil {
		return access.Principal{}, explainVerifyError(r.Context(), err)
	}
	var tokenClaims claims
	if err := token.Claims(&tokenClaims); err != nil {
		return access.Principal{}, err
	}
	return c.principal(token.Subject, tokenClaims)
}

// explainVerifyError tells a provider that cannot be reached from a token that is refused.
func explainVerifyError(ctx context.Context, err error) error {
	if _, ok := errors.AsType[*oidc.TokenExpiredError](err); ok {
		return httpapi.Refusal("the token has expired")
	}
	// go-oidc has no type for this error.
	keysUnreachable := strings.HasPrefix(err.Error(), "failed to verify signature: fetching keys")
	if keysUnreachable && ctx.Err() == nil {
		return fmt.Errorf("oidcauth: %w: %w", httpapi.ErrUnavailable, err)
	}
	return httpapi.Refusal("the token is no JWT that this issuer has signed for this audience, or is not valid yet")
}
