package oidcauth

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/httpapi"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/internal/testutil/oidctest"
	"github.com/e11y-go/e11y/internal/testutil/testserver"
)

// An object is a JSON object, such as a token's claims.
type object = map[string]any

// connect returns a function that authenticates a request with a token from issuer.
func connect(t *testing.T, issuer *oidctest.Issuer, opts ...Option) func(token string) (access.Principal, error) {
	t.Helper()
	authenticate, err := New(t.Context(), issuer.URL, oidctest.Audience, opts...)
	check.NoError(t, "New", err)
	return func(token string) (access.Principal, error) {
		return authenticate(&http.Request{Header: http.Header{"Authorization": {"bearer " + token}}})
	}
}

func TestClaimsMakeThePrincipal(t *testing.T) {
	issuer := oidctest.Start(t)
	withoutRoles := access.Principal{Tenant: "acme", Scopes: []string{"a"}, Roles: []string{}}
	for name, c := range map[string]struct {
		opts   []Option
		claims object
		want   access.Principal
	}{
		"standard": {
			claims: object{"scope": "a b", "roles": []string{"auditor"}, "amr": []string{"pwd", "mfa"}, "auth_time": 1700000000},
			want: access.Principal{
				Tenant:   "acme",
				Scopes:   []string{"a", "b"},
				Roles:    []string{"auditor"},
				MFA:      true,
				SignedIn: time.Unix(1700000000, 0),
			},
		},
		"a fresh token is no sign-in": {
			claims: object{"scp": []string{"a"}, "amr": []string{"otp"}, "iat": time.Now().Unix(), "roles": "audit team"},
			want:   access.Principal{Tenant: "acme", Scopes: []string{"a"}, Roles: []string{"audit team"}},
		},
		"other names": {
			opts: []Option{
				WithTenantClaim("https://example.com/org"),
				WithRolesClaim("realm_access.roles"),
				WithMFAContexts("gold"),
			},
			claims: object{
				"scope":                   "a",
				"https://example.com/org": 9007199254740993,
				"realm_access":            object{"roles": []string{"r"}},
				"acr":                     "gold",
			},
			want: access.Principal{Tenant: "9007199254740993", Scopes: []string{"a"}, Roles: []string{"r"}, MFA: true},
		},
		"no roles":        {claims: object{"roles": []string{}, "scope": "a"}, want: withoutRoles},
		"null for roles":  {claims: object{"roles": json.RawMessage("null"), "scope": "a"}, want: withoutRoles},
		"malformed roles": {claims: object{"roles": []any{1, "admin"}, "scope": "a"}, want: withoutRoles},
		"one tenant": {
			opts:   []Option{WithTenant("")},
			claims: object{"scope": "a"},
			want:   access.Principal{Scopes: []string{"a"}},
		},
	} {
		t.Run(name, func(t *testing.T) {
			authenticate := connect(t, issuer, c.opts...)
			got, err := authenticate(issuer.Token(c.claims))
			check.NoError(t, "authenticate", err)
			c.want.ID = "u-1"
			check.DeepEqual(t, "the principal", got, c.want)
		})
	}
}

func TestBadTokensAreRefused(t *testing.T) {
	issuer := oidctest.Start(t)
	authenticate := connect(t, issuer)
	good := strings.Split(issuer.Token(nil), ".")
	other := strings.Split(issuer.Token(object{"tenant_id": "globex"}), ".")
	header := func(alg string) string { return base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"` + alg + `"}`)) }
	for name, token := range map[string]string{
		"none":             "",
		"opaque":           "abcdef",
		"expired":          issuer.Token(object{"exp": time.Now().Add(-time.Minute).Unix()}),
		"never expiring":   issuer.Token(object{"exp": nil}),
		"not yet valid":    issuer.Token(object{"nbf": time.Now().Add(time.Hour).Unix()}),
		"another audience": issuer.Token(object{"aud": "mail"}),
		"another issuer":   issuer.Token(object{"iss": issuer.URL + "/other"}),
		"another key":      oidctest.Start(t).Token(object{"iss": issuer.URL}),
		"altered":          good[0] + "." + other[1] + "." + good[2],
		"unsigned":         header("none") + "." + good[1] + ".",
		"symmetric":        header("HS256") + "." + good[1] + "." + good[2],
		"no subject":       issuer.Token(object{"sub": nil}),
		"no tenant":        issuer.Token(object{"tenant_id": nil}),
		"two tenants":      issuer.Token(object{"tenant_id": []string{"acme", "globex"}}),
		"huge":             issuer.Token(object{"padding": strings.Repeat("x", maxTokenBytes)}),
	} {
		t.Run(name, func(t *testing.T) {
			p, err := authenticate(token)
			if _, ok := errors.AsType[httpapi.Refusal](err); !ok {
				t.Errorf("authenticate: got error %v, want a Refusal", err)
			}
			check.Equal(t, "the principal's ID", p.ID, "")
		})
	}
}

func TestRotationAndOutage(t *testing.T) {
	issuer := oidctest.Start(t)
	authenticate := connect(t, issuer)
	before := issuer.Token(nil)
	_, err := authenticate(before)
	check.NoError(t, "authenticate before the outage", err)

	issuer.Down.Store(true)
	issuer.Rotate()
	testserver.Await(t, func() error { // go-oidc shares a fetch for a moment after it has ended
		if _, err := authenticate(issuer.Token(nil)); !errors.Is(err, httpapi.ErrUnavailable) {
			return errors.Join(errors.New("a new key during an outage: want ErrUnavailable, got"), err)
		}
		return nil
	})
	_, err = authenticate(before)
	check.NoError(t, "authenticate with a known key during the outage", err)

	issuer.Down.Store(false)
	testserver.Await(t, func() error { // and so it does the one that failed
		_, err := authenticate(issuer.Token(nil))
		return err
	})
}

func TestIsSecureURL(t *testing.T) {
	for address, want := range map[string]bool{
		"https://login.example.com":    true,
		"http://127.0.0.1:9":           true,
		"http://[::1]:9":               true,
		"http://localhost:9":           true,
		"http://login.example.com":     false,
		"http://localhost.example.com": false,
		"https://u:p@example.com":      false,
		"login.example.com":            false,
		"":                             false,
	} {
		check.Equal(t, fmt.Sprintf("isSecureURL(%q)", address), isSecureURL(address), want)
	}
}

func TestNewRefusesBadSettings(t *testing.T) {
	issuer := oidctest.Start(t)
	_, err := New(t.Context(), issuer.URL, "")
	check.ErrorContains(t, "New with no audience", err, "audience")
	_, err = New(t.Context(), issuer.URL+"/wrong", "a")
	check.ErrorContains(t, "New with the wrong issuer", err, "404")
}

// A countingTransport counts the requests that go through it.
type countingTransport struct{ requests atomic.Int32 }

func (c *countingTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	c.requests.Add(1)
	return http.DefaultTransport.RoundTrip(r)
}

func TestTheGivenClientFetchesSettingsAndKeys(t *testing.T) {
	issuer := oidctest.Start(t)
	transport := new(countingTransport)
	authenticate := connect(t, issuer, WithHTTPClient(&http.Client{Transport: transport}))
	_, err := authenticate(issuer.Token(nil))
	check.NoError(t, "authenticate", err)
	check.Equal(t, "requests through the client", transport.requests.Load(), 2)
}
