// These tests drive audit/httpapi as a client would, and validate every response
// against its openapi.yaml. They are in this module because the validator is a
// dependency that users of the library should not inherit.
package httpapi_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/getkin/kin-openapi/openapi3filter"
	"go.uber.org/goleak"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/httpapi"
	"github.com/e11y-go/e11y/audit/sqlite"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/internal/testutil/testserver"
	"github.com/e11y-go/e11y/keys"
)

func TestMain(m *testing.M) {
	openapi3filter.RegisterBodyDecoder("application/zip", openapi3filter.FileBodyDecoder)
	goleak.VerifyTestMain(m)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var allScopes = []string{
	"audit.ingest", "audit.backfill",
	"audit.read.timeline", "audit.read.decisions", "audit.read.proofs", "audit.read.elevated",
	"audit.export.start", "audit.export.read", "audit.admin.policy",
}

// authenticate takes a principal's JSON for a token. The tokens "down" and "old" stand for failures.
func authenticate(r *http.Request) (access.Principal, error) {
	token, ok := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
	switch {
	case token == "down":
		return access.Principal{}, fmt.Errorf("%w: 10.0.0.9 is unreachable", httpapi.ErrUnavailable)
	case token == "old":
		return access.Principal{}, httpapi.Refusal("the token has expired")
	case !ok:
		return access.Principal{}, errors.New("no row in the table sessions")
	}
	var p access.Principal
	err := json.Unmarshal([]byte(token), &p)
	return p, err
}

// A server is a handler with its log. It listens nowhere: requests go straight to the handler.
type server struct {
	t       *testing.T
	handler *httpapi.Handler
	log     *audit.Log
	ring    *keys.Ring
	dbPath  string

	mu       sync.Mutex
	reported []error // by the log's error handler; any that are left fail the test
}

func newServer(t *testing.T, opts ...httpapi.Option) *server {
	t.Helper()
	return newServerWithLogOptions(t, nil, opts...)
}

func newServerWithLogOptions(t *testing.T, logOpts []audit.Option, opts ...httpapi.Option) *server {
	t.Helper()
	path := filepath.Join(t.TempDir(), "audit.db")
	s := newServerOn(t, must(sqlite.Open(path)), must(keys.Generate()), logOpts, opts...)
	s.dbPath = path
	return s
}

func newServerOn(t *testing.T, store audit.Store, ring *keys.Ring, logOpts []audit.Option, opts ...httpapi.Option) *server {
	t.Helper()
	s := &server{t: t, ring: ring}
	logOpts = append(logOpts, audit.WithErrorHandler(s.report))
	s.log = must(audit.Open(t.Context(), store, s.ring, logOpts...))
	opts = append([]httpapi.Option{httpapi.WithExports(t.TempDir())}, opts...)
	s.handler = must(httpapi.New(s.log, authenticate, opts...))
	t.Cleanup(func() {
		check.ErrorIs(t, "closing the handler", s.handler.Close(context.Background()), nil)
		check.ErrorIs(t, "closing the log", s.log.Close(context.Background()), nil)
		check.ErrorIs(t, "the error handler", errors.Join(s.reported...), nil)
	})
	return s
}

func (s *server) report(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reported = append(s.reported, err)
}

// wantReported checks that the operator has heard of a failure, which then does not fail the test.
func (s *server) wantReported(text string) {
	s.t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	check.Contains(s.t, "what the error handler got", fmt.Sprint(s.reported), text)
	s.reported = nil
}

// stored returns the originals of a tenant's records with that name or pattern, read without the API.
func (s *server) stored(tenant, name string) (lines []string) {
	s.t.Helper()
	for r, err := range s.log.Query(event.WithTenant(s.t.Context(), tenant), audit.Query{Name: name}) {
		check.NoError(s.t, "Query", err)
		lines = append(lines, string(must(json.Marshal(r))))
	}
	return lines
}

// A caller sends requests to a server, with some headers.
type caller struct {
	t       *testing.T
	handler http.Handler
	header  http.Header
}

// as returns a caller with p's token, and p's tenant in Tenant-Id.
func (s *server) as(p access.Principal) caller {
	c := caller{t: s.t, handler: s.handler, header: http.Header{"Content-Type": {"application/json"}}}
	token := string(must(json.Marshal(p)))
	return c.with("Authorization", "Bearer "+token).with("Tenant-Id", p.Tenant)
}

// admin returns a caller who has every scope in a tenant, and has just signed in with MFA.
func (s *server) admin(id, tenant string) caller {
	p := access.Principal{ID: id, Tenant: tenant, Scopes: allScopes, MFA: true, SignedIn: time.Now()}
	return s.as(p).with("X-Purpose", "audit: a test")
}

// withScopes returns a caller at acme who has those scopes alone.
func (s *server) withScopes(id string, scopes ...string) caller {
	return s.as(access.Principal{ID: id, Tenant: "acme", Scopes: scopes}).with("X-Purpose", "audit: a test")
}

// with returns a copy of c with a header set, or removed if value is "".
func (c caller) with(name, value string) caller {
	c.header = c.header.Clone()
	if value == "" {
		c.header.Del(name)
	} else {
		c.header.Set(name, value)
	}
	return c
}

// in returns a copy of c that reports its failures to a subtest.
func (c caller) in(t *testing.T) caller {
	c.t = t
	return c
}

func (c caller) elevated() caller { return c.with("X-Redaction-Level", "elevated") }

// do sends a request such as "GET /audit/timeline", and validates the exchange against openapi.yaml.
func (c caller) do(request, body string) response {
	c.t.Helper()
	method, target, _ := strings.Cut(request, " ")
	r := httptest.NewRequest(method, target, strings.NewReader(body))
	r.Header = c.header
	r.ContentLength = -1 // so that limits are met while the body is read
	w := httptest.NewRecorder()
	c.handler.ServeHTTP(w, r)

	if err := validate(c.t.Context(), r, body, w); err != nil {
		c.t.Errorf("%s, answered %d: got %.1500v, want what openapi.yaml describes", request, w.Code, err)
	}
	return response{t: c.t, request: request, status: w.Code, header: w.Header(), body: w.Body.String()}
}

// post sends one record with an idempotency key.
func (c caller) post(key, body string) response {
	c.t.Helper()
	return c.with("Idempotency-Key", key).do("POST /audit/records", body)
}

// export starts an export, and returns its id once it is done.
func (c caller) export(body string) string {
	c.t.Helper()
	started := c.do("POST /audit/exports", body).want(202)
	testserver.Await(c.t, func() error {
		if state := c.do("GET "+started.location(), "").want(200).member("state"); state != "done" {
			return fmt.Errorf("the export's state = %q, want done", state)
		}
		return nil
	})
	return started.member("id")
}

// A response is the answer to a request, with methods that check it and can be chained.
type response struct {
	t       *testing.T
	request string
	status  int
	header  http.Header
	body    string
}

// want checks the status, and that the body has each of the texts.
func (r response) want(status int, texts ...string) response {
	r.t.Helper()
	if r.status != status {
		r.t.Errorf("%s: got status %d, want %d; the body: %.600s", r.request, r.status, status, r.body)
		return r
	}
	check.Contains(r.t, r.request+": the body", r.body, texts...)
	return r
}

// without checks that the body has none of the texts.
func (r response) without(texts ...string) response {
	r.t.Helper()
	check.NotContains(r.t, r.request+": the body", r.body, texts...)
	return r
}

func (r response) location() string { return r.header.Get("Location") }

// member returns a string in the body's object, or "".
func (r response) member(name string) string {
	r.t.Helper()
	text, _ := decode[map[string]any](r)[name].(string)
	return text
}

func decode[T any](r response) (value T) {
	r.t.Helper()
	if err := json.Unmarshal([]byte(r.body), &value); err != nil {
		r.t.Fatalf("%s: got the body %s, want a %T: %v", r.request, r.body, value, err)
	}
	return value
}

// record returns the smallest submission, with further members if there are any.
func record(members string) string {
	return strings.TrimSuffix(`{"action":"order.refunded","actor":{"id":"u-1"},`+members, ",") + "}"
}
