package main

import (
	"context"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/e11y-go/e11y/adapters/webhook"
	"github.com/e11y-go/e11y/internal/audit/ledgertest"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/internal/testutil/oidctest"
	"github.com/e11y-go/e11y/internal/testutil/testserver"
)

// startServe runs serve until stop is called, or until the test ends.
func startServe(t *testing.T, issuer *oidctest.Issuer, flags string) (url string, stop func() outcome) {
	t.Helper()
	messages := ledgertest.Must(os.CreateTemp(t.TempDir(), "messages"))
	printed := func() string { return readFile(t, messages.Name()) }
	args := strings.Fields("serve --listen 127.0.0.1:0 --oidc-audience audit-api --oidc-issuer " + issuer.URL + " " + flags)
	ctx, cancel := context.WithCancel(t.Context())
	status := make(chan int, 1)
	go func() { status <- run(ctx, args, nil, messages, messages) }()
	stop = sync.OnceValue(func() outcome {
		cancel()
		defer messages.Close()
		return outcome{status: <-status, stderr: printed()}
	})
	t.Cleanup(func() { stop() })
	testserver.Await(t, func() error {
		url = regexp.MustCompile(`https?://\S+/audit/`).FindString(printed())
		if url == "" && len(status) == 0 {
			return errors.New("it is not serving yet")
		}
		return nil
	})
	return url, stop
}

// An apiCaller sends requests to a running serve, with one token and for one tenant.
type apiCaller struct {
	client  *http.Client
	baseURL string
	token   string
	tenant  string
}

// do sends a request, checks the status of the response, and returns its body.
func (c apiCaller) do(t *testing.T, method, path, body string, status int) string {
	t.Helper()
	r := ledgertest.Must(http.NewRequestWithContext(t.Context(), method, c.baseURL+path, strings.NewReader(body)))
	r.Header = http.Header{
		"Authorization":   {"Bearer " + c.token},
		"Tenant-Id":       {c.tenant},
		"Idempotency-Key": {"k"},
		"X-Purpose":       {"audit"},
		"Content-Type":    {"application/json"},
	}
	response, err := c.client.Do(r)
	check.NoError(t, method+" "+path, err)
	defer response.Body.Close()
	text := string(ledgertest.Must(io.ReadAll(response.Body)))
	if response.StatusCode != status {
		t.Fatalf("%s %s: status = %d, want %d; body: %s", method, path, response.StatusCode, status, text)
	}
	return text
}

const refund = `{"action":"order.refunded","actor":{"id":"u-1"}}`

func TestServeStoresProvesAndForwards(t *testing.T) {
	inAuditDir(t)
	secret := webhook.NewSecret()
	t.Setenv("E11Y_WEBHOOK_SECRET", secret)
	var mu sync.Mutex
	var forwarded []string
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body := ledgertest.Must(io.ReadAll(r.Body))
		var e struct{ Name string }
		check.ErrorIs(t, "verifying the webhook's signature", webhook.Verify(r.Header, body, secret), nil)
		check.ErrorIs(t, "reading the webhook's body", json.Unmarshal(body, &e), nil)
		mu.Lock()
		defer mu.Unlock()
		forwarded = append(forwarded, strings.TrimPrefix(e.Name, "e11y.audit."))
	}))
	defer receiver.Close()
	issuer := oidctest.Start(t)
	url, stop := startServe(t, issuer, "--role counsel=audit.read.proofs,audit.admin.policy --dead-letters letters"+
		" --archive "+t.TempDir()+" --webhook "+receiver.URL)
	caller := func(token string) apiCaller {
		return apiCaller{client: receiver.Client(), baseURL: url, token: token, tenant: "acme"}
	}
	stranger := caller("nonsense")
	program := caller(issuer.Token(map[string]any{"scope": "audit.ingest"}))
	counsel := caller(issuer.Token(map[string]any{"roles": []string{"counsel"}}))

	stranger.do(t, "POST", "records", refund, 401)
	stored := program.do(t, "POST", "records", refund, 201)
	var receipt struct{ ID string }
	check.NoError(t, "reading the receipt", json.Unmarshal([]byte(stored), &receipt))
	writeFile(t, "proof.json", counsel.do(t, "GET", "proofs/record/"+receipt.ID, "", 200))
	program.do(t, "GET", "timeline", "", 403)
	counsel.do(t, "POST", "admin/holds", `{"case":"14","reason":"subpoena","scope":{}}`, 201)

	got := stop()
	checkStatus(t, "serve", got, 0)
	if strings.Count(got.stderr, "\n") != 1 {
		t.Errorf("serve printed %q, want one line", got.stderr)
	}

	mu.Lock()
	defer mu.Unlock()
	want := strings.Fields("access.read segment.sealed access.refused access.granted hold.placed segment.sealed")
	check.DeepEqual(t, "the forwarded records", forwarded, want)
	writeFile(t, "public.txt", runLine(t, "keys public keys.json", 0).stdout)
	runLine(t, "audit verify-proof proof.json --public-key public.txt", 0, "order.refunded")
	runLine(t, "audit verify", 0)
}

func TestServeLetsScopesOnlyNarrowRoles(t *testing.T) {
	for name, c := range map[string]struct {
		flags  string
		status int
	}{
		"by default":    {status: 403},
		"with the flag": {flags: "--scopes-or-roles", status: 200},
	} {
		t.Run(name, func(t *testing.T) {
			inAuditDir(t)
			issuer := oidctest.Start(t)
			url, _ := startServe(t, issuer, "--role counsel=audit.admin.policy "+c.flags)
			token := issuer.Token(map[string]any{"roles": []string{}, "scope": "audit.admin.policy"})
			caller := apiCaller{client: http.DefaultClient, baseURL: url, token: token, tenant: "acme"}
			caller.do(t, "GET", "admin/retention", "", c.status)
		})
	}
}

func TestServeWithTLSForOneTenant(t *testing.T) {
	inAuditDir(t)
	// This server is only for its certificate for 127.0.0.1, and a client that trusts it.
	tlsServer := httptest.NewTLSServer(nil)
	defer tlsServer.Close()
	certificate := tlsServer.TLS.Certificates[0]
	key := ledgertest.Must(x509.MarshalPKCS8PrivateKey(certificate.PrivateKey))
	encode := func(label string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der}))
	}
	writeFile(t, "cert.pem", "\ufeff"+encode("CERTIFICATE", certificate.Certificate[0]))
	writeFile(t, "key.pem", encode("PRIVATE KEY", key))

	issuer := oidctest.Start(t)
	url, _ := startServe(t, issuer, "--tls-cert cert.pem --tls-key key.pem --single-tenant= --exports exports --rate-limit 7")
	if !strings.HasPrefix(url, "https:") {
		t.Errorf("serving at %q, want https", url)
	}
	caller := apiCaller{client: tlsServer.Client(), baseURL: url, token: issuer.Token(nil)}
	got := caller.do(t, "GET", "capabilities", "", 200)
	check.Contains(t, "the capabilities", got, `"tenant":"","rights":[],"exports":true`, `"rate_requests":7`)
}

func TestServeDoesNotStartWithInvalidFlags(t *testing.T) {
	inAuditDir(t)
	t.Setenv("E11Y_WEBHOOK_SECRET", "")
	issuer := oidctest.Start(t)
	serve := "serve --listen 127.0.0.1:0 --oidc-audience a --oidc-issuer " + issuer.URL
	runLine(t, "serve --help", 0, `(default "127.0.0.1:8411")`)
	runLine(t, "serve", exitUsage, "--oidc-issuer is needed")
	runLine(t, serve+" --tls-cert cert.pem", exitUsage, "tls-key")
	runLine(t, serve+" --tls-cert= --tls-key=", exitFailed, "--tls-cert")
	runLine(t, serve+" --role auditor", exitUsage, "--role")
	runLine(t, serve+" --rate-limit 0", exitUsage, "--rate-limit")
	runLine(t, serve+" --forward *", exitUsage, "--webhook")
	runLine(t, serve+" --webhook "+issuer.URL, exitUsage, "E11Y_WEBHOOK_SECRET")
	runLine(t, serve+"/wrong", exitFailed, "asking the issuer")
	_, err := os.Stat("audit.db")
	check.ErrorIs(t, "looking for a store", err, os.ErrNotExist)
	runLine(t, serve+" --role auditor=audit.read.all", exitFailed, "audit.read.all")
}

func TestServeKeepsWhatTheWebhookMisses(t *testing.T) {
	inAuditDir(t)
	t.Setenv("E11Y_WEBHOOK_SECRET", webhook.NewSecret())
	var up, arrived atomic.Bool
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !up.Load() {
			w.WriteHeader(http.StatusUnauthorized)
		} else if strings.Contains(string(ledgertest.Must(io.ReadAll(r.Body))), "order.refunded") {
			arrived.Store(true)
		}
	}))
	defer receiver.Close()
	issuer := oidctest.Start(t)
	flags := "--forward * --dead-letters letters --webhook " + receiver.URL
	url, stop := startServe(t, issuer, flags)
	token := issuer.Token(map[string]any{"scope": "audit.ingest"})
	program := apiCaller{client: receiver.Client(), baseURL: url, token: token, tenant: "acme"}
	program.do(t, "POST", "records", refund, 201)
	got := stop()
	checkStatus(t, "serve with undelivered copies", got, exitFailed)
	check.Contains(t, "stderr", got.stderr, "webhook")

	up.Store(true)
	_, stop = startServe(t, issuer, flags)
	testserver.Await(t, func() error {
		if !arrived.Load() {
			return errors.New("the refund has not been sent again")
		}
		return nil
	})
	checkStatus(t, "serve after the replay", stop(), 0)
}
