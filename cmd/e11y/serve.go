package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	stdlog "log"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/httpapi"
	"github.com/e11y-go/e11y/audit/httpapi/oidcauth"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/internal/termtext"
	"github.com/e11y-go/e11y/internal/textfile"
)

// drainTime is how long the requests under way get once the server is told to stop.
const drainTime = 15 * time.Second

// serveFlags holds the flags of the serve verb.
type serveFlags struct {
	auditFlags
	forwarder forwarder

	listen   string
	certFile string
	keyFile  string

	// How callers are authenticated, and what they may do.
	issuer         string
	audience       string
	tenantClaim    string
	rolesClaim     string
	singleTenant   string
	mfaContexts    []string
	roles          []string // each NAME=SCOPE,SCOPE
	scopesOrRoles  bool
	hiddenIDLookup bool

	exports  string // a directory
	archives []string
	rate     int // requests a second, for each tenant
}

func serveCommand() *cobra.Command {
	s := new(serveFlags)
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Serve the audit log over HTTP, to callers with a token from an OIDC provider",
		Args:  cobra.NoArgs,
		Long: "Serve the audit log over HTTP, to callers with a token from an OIDC provider. There is no open mode.\n" +
			"The store is created if there is none. /audit/openapi.yaml describes the routes.",
		Example: "  e11y serve --store audit.db --keys keys.json " +
			"--oidc-issuer https://login.example.com --oidc-audience audit-api",
		RunE: func(cmd *cobra.Command, _ []string) error { return s.run(cmd) },
	}
	flags := cmd.Flags()
	flags.StringVar(&s.store, "store", "", storeUsage)
	flags.StringVar(&s.listen, "listen", "127.0.0.1:8411", "the `address`; 0.0.0.0:PORT is every interface")
	flags.StringVar(&s.certFile, "tls-cert", "", "the `file` of a certificate chain in PEM, to serve https")
	flags.StringVar(&s.keyFile, "tls-key", "", "the `file` of its private key")
	flags.StringVar(&s.issuer, "oidc-issuer", "", "the provider's `URL`")
	flags.StringVar(&s.audience, "oidc-audience", "", "the `audience` that tokens must be for")
	flags.StringVar(&s.tenantClaim, "tenant-claim", "tenant_id", "the `claim` that names a caller's tenant")
	flags.StringVar(&s.singleTenant, "single-tenant", "",
		"give every caller this `tenant`, whatever their token says; \"\" is the default one")
	flags.StringVar(&s.rolesClaim, "roles-claim", "roles", "the `claim` that lists a caller's roles")
	flags.StringArrayVar(&s.mfaContexts, "mfa-acr", nil, "a `value` of the claim acr that stands for MFA; may be repeated")
	flags.StringArrayVar(&s.roles, "role", nil, "give a role rights, as `NAME=SCOPE,SCOPE`; may be repeated")
	flags.BoolVar(&s.scopesOrRoles, "scopes-or-roles", false,
		"let a token's scopes add to its roles; by default, with --role, they only narrow them")
	flags.BoolVar(&s.hiddenIDLookup, "hidden-id-lookup", false,
		"let every reader find records by an id that is masked or hashed for them, and so test guesses at it")
	flags.StringVar(&s.exports, "exports", "", "the `directory` for exports; without it there are none")
	flags.StringArrayVar(&s.archives, "archive", nil,
		"a `directory` or s3:// URL where the log is archived, for holds and retention; may be repeated")
	flags.IntVar(&s.rate, "rate-limit", 1000, "how many `requests` each tenant may make in a second")
	s.registerKeys(cmd)
	s.forwarder.register(cmd)
	cmd.MarkFlagsRequiredTogether("tls-cert", "tls-key")
	cmd.MarkFlagsMutuallyExclusive("tenant-claim", "single-tenant")
	return cmd
}

// run checks all that it can before it opens the store, which it might create.
func (s *serveFlags) run(cmd *cobra.Command) (err error) {
	if err := requireFlags(cmd, "oidc-issuer", "oidc-audience", "listen"); err != nil {
		return err
	}
	opts, err := s.options()
	if err != nil {
		return err
	}
	if err := s.forwarder.configure(cmd); err != nil {
		return err
	}
	server, err := s.httpServer(cmd)
	if err != nil {
		return err
	}
	authenticate, err := s.authenticator(cmd)
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", s.listen)
	if err != nil {
		return err
	}
	defer listener.Close() //nolint:errcheck // a server that has run has closed it

	// After the log has closed, so that its last checkpoint is forwarded too.
	defer func() { err = errors.Join(err, s.forwarder.stop(cmd.Context())) }()
	return s.withLog(cmd, createIfMissing, func(ctx context.Context, log *audit.Log) error {
		retentionOpt, err := s.retentionOption(ctx, log)
		if err != nil {
			return err
		}
		report := func(err error) { server.ErrorLog.Print(termtext.Escape(err.Error())) }
		if err := s.forwarder.start(ctx, log, report); err != nil {
			return err
		}
		api, err := httpapi.New(log, authenticate, append(opts, retentionOpt)...)
		if err != nil {
			return err
		}
		server.Handler = api
		err = serveUntilDone(ctx, server, listener)
		return errors.Join(err, api.Close(context.WithoutCancel(ctx)))
	})
}

// httpServer returns the server, which has no handler yet.
func (s *serveFlags) httpServer(cmd *cobra.Command) (*http.Server, error) {
	server := &http.Server{
		ErrorLog:          stdlog.New(cmd.ErrOrStderr(), "e11y: ", 0),
		MaxHeaderBytes:    64 << 10,
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       2 * time.Minute,
		IdleTimeout:       2 * time.Minute,
	}
	if cmd.Flags().Changed("tls-cert") { // an empty name must fail, and not mean plain HTTP
		certificate, err := s.certificate()
		if err != nil {
			return nil, fmt.Errorf("--tls-cert and --tls-key: %w", err)
		}
		server.TLSConfig = &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12}
	}
	return server, nil
}

func (s *serveFlags) certificate() (tls.Certificate, error) {
	chain, err := readPEM(s.certFile)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := readPEM(s.keyFile)
	if err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(chain, key)
}

// readPEM reads a file in any encoding of text, since PowerShell saves UTF-16.
func readPEM(name string) ([]byte, error) {
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	text, err := textfile.ReadAll(file, 1<<20)
	if err := errors.Join(err, file.Close()); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return text, nil
}

func (s *serveFlags) options() ([]httpapi.Option, error) {
	if s.rate < 1 {
		return nil, usagef("--rate-limit must be 1 or more")
	}
	opts := []httpapi.Option{httpapi.WithRateLimit(s.rate, time.Second), httpapi.WithExports(s.exports)}
	if s.scopesOrRoles {
		opts = append(opts, httpapi.WithAccess(access.WithScopesOrRoles()))
	}
	if s.hiddenIDLookup {
		opts = append(opts, httpapi.WithAccess(access.WithHiddenIDLookup()))
	}
	for _, role := range s.roles {
		name, scopes, _ := strings.Cut(role, "=")
		if name == "" || scopes == "" {
			return nil, usagef("--role must be like auditor=audit.read.timeline,audit.read.proofs")
		}
		var rights []access.Right
		for scope := range strings.SplitSeq(scopes, ",") {
			rights = append(rights, access.Right(strings.TrimSpace(scope)))
		}
		opts = append(opts, httpapi.WithAccess(access.WithRole(name, rights...)))
	}
	return opts, nil
}

func (s *serveFlags) authenticator(cmd *cobra.Command) (httpapi.Authenticator, error) {
	opts := []oidcauth.Option{
		oidcauth.WithTenantClaim(s.tenantClaim),
		oidcauth.WithRolesClaim(s.rolesClaim),
		oidcauth.WithMFAContexts(s.mfaContexts...),
	}
	if cmd.Flags().Changed("single-tenant") {
		opts = append(opts, oidcauth.WithTenant(s.singleTenant))
	}
	return oidcauth.New(cmd.Context(), s.issuer, s.audience, opts...)
}

// retentionOption tells the API of the archives and the dead letters.
func (s *serveFlags) retentionOption(ctx context.Context, log *audit.Log) (httpapi.Option, error) {
	var opts []retention.Option
	if s.forwarder.deadLetters != "" {
		opts = append(opts, retention.WithDeadLetters(s.forwarder.deadLetters))
	}
	// Only those that are named: what one tenant's log knows of is not for the others.
	if len(s.archives) > 0 {
		archives, err := openArchives(ctx, log, s.archives)
		if err != nil {
			return nil, err
		}
		for _, a := range archives {
			opts = append(opts, retention.WithArchive(a))
		}
	}
	return httpapi.WithRetention(opts...), nil
}

// serveUntilDone serves until ctx ends, and then waits for the requests under way.
func serveUntilDone(ctx context.Context, server *http.Server, listener net.Listener) error {
	scheme := "http"
	serve := server.Serve
	if server.TLSConfig != nil {
		scheme = "https"
		serve = func(l net.Listener) error { return server.ServeTLS(l, "", "") }
	} else if address, ok := listener.Addr().(*net.TCPAddr); ok && !address.IP.IsLoopback() {
		server.ErrorLog.Print("warning: tokens and records travel in clear; give --tls-cert, or end TLS at a proxy in front")
	}
	server.ErrorLog.Printf("serving %s://%s/audit/", scheme, listener.Addr())

	ended := make(chan error, 1)
	go func() { ended <- serve(listener) }()
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
	}

	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTime)
	defer cancel()
	if err := server.Shutdown(ctx); err != nil {
		return errors.Join(fmt.Errorf("requests that took over %v were cut off", drainTime), server.Close())
	}
	return nil
}
