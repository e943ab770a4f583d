package httpapi

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/export"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/errreport"
)

// A problem is an error in the form of RFC 9457.
type problem struct {
	Type   string `json:"type"`
	Title  string `json:"title"`
	Status int    `json:"status"`
	Detail string `json:"detail"`

	Approval string    `json:"approval_id,omitempty"`
	Expires  time.Time `json:"approval_expires,omitzero"`

	retryAfter time.Duration // zero for the default
}

func (p *problem) Error() string { return p.Detail }

// A kind is a problem's type. Callers branch on its name, which therefore never changes.
type kind struct {
	status int
	name   string
	title  string
}

func newKind(status int, name, title string) kind {
	return kind{status: status, name: name, title: title}
}

var (
	invalid         = newKind(http.StatusBadRequest, "invalid", "The request is invalid")
	unauthenticated = newKind(http.StatusUnauthorized, "unauthenticated", "The caller is unknown")
	denied          = newKind(http.StatusForbidden, "denied", "The caller may not do this")
	wrongTenant     = newKind(http.StatusForbidden, "wrong-tenant", "The tenant is not the caller's")
	needsApproval   = newKind(http.StatusForbidden, "approval-required", "A second person must approve")
	notFound        = newKind(http.StatusNotFound, "not-found", "There is no such thing")
	wrongMethod     = newKind(http.StatusMethodNotAllowed, "wrong-method", "The route does not take this method")
	conflict        = newKind(http.StatusConflict, "conflict", "The idempotency key was used for other content")
	notReady        = newKind(http.StatusConflict, "not-ready", "The export is running or has failed")
	frozen          = newKind(http.StatusConflict, "frozen", "The log is frozen")
	noArchive       = newKind(http.StatusConflict, "no-archive", "The server was not given the archive")
	removed         = newKind(http.StatusGone, "removed", "The record was erased, purged or archived")
	tooLarge        = newKind(http.StatusRequestEntityTooLarge, "too-large", "The request is past a limit")
	wrongMedia      = newKind(http.StatusUnsupportedMediaType, "wrong-media-type", "The body is of another type")
	untimely        = newKind(http.StatusUnprocessableEntity, "untimely", "The record's time is too far from now")
	belowMinimum    = newKind(http.StatusUnprocessableEntity, "below-minimum", "The policy is below a legal minimum")
	rateLimited     = newKind(http.StatusTooManyRequests, "rate-limited", "The tenant is over its limit")
	busy            = newKind(http.StatusTooManyRequests, "busy", "There are too many exports")
	failed          = newKind(http.StatusInternalServerError, "internal", "The server failed")
	unverified      = newKind(http.StatusInternalServerError, "unverified", "The log failed verification")
	notConfigured   = newKind(http.StatusNotImplemented, "not-configured", "The server is not set up for this")
	unavailable     = newKind(http.StatusServiceUnavailable, "unavailable", "The server cannot do this just now")
)

// errorf returns a problem of this kind, with the formatted text as its detail.
func (k kind) errorf(format string, args ...any) *problem {
	return &problem{
		Type:   "urn:e11y:problem:" + k.name,
		Title:  k.title,
		Status: k.status,
		Detail: fmt.Sprintf(format, args...),
	}
}

// errNotStored marks a failure of the store, after which the caller should send the record again.
var errNotStored = errors.New("a record may not have been stored")

// An errorMapping says which problem an error of another package becomes.
type errorMapping struct {
	err  error
	kind kind

	// detail, if set, replaces the error's text, which may tell of the server's files or hosts.
	detail string
}

// errorMappings are tried in order; the first that matches counts.
var errorMappings = []errorMapping{
	{err: ErrUnavailable, kind: unavailable, detail: "credentials cannot be checked just now"},
	{err: access.ErrUnrecorded, kind: unavailable, detail: "the access cannot be recorded, so it is not allowed"},
	{
		err:    errNotStored,
		kind:   unavailable,
		detail: "the record may not have been stored; send it again, with the same idempotency key",
	},
	{err: audit.ErrClosed, kind: unavailable, detail: "the server is shutting down"},
	{err: audit.ErrTampered, kind: unverified, detail: "something stored is not what was written; run e11y audit verify"},
	{err: audit.ErrMissingKey, kind: unverified, detail: "the server's keyring lacks a key; run e11y audit verify"},
	{err: audit.ErrFrozen, kind: frozen},
	{err: access.ErrDenied, kind: denied},
	{err: access.ErrInvalid, kind: invalid},
	{err: retention.ErrBelowMinimum, kind: belowMinimum},
	{err: retention.ErrInvalid, kind: invalid},
	{err: retention.ErrNoArchive, kind: noArchive, detail: "the log has an archive that this server was not given"},
	{err: retention.ErrNotFound, kind: notFound, detail: "no hold in force has that id"},
	{err: audit.ErrNotFound, kind: notFound, detail: "there is no such record"},
	{err: audit.ErrRemoved, kind: removed},
	{err: audit.ErrConflict, kind: conflict},
	{err: event.ErrTooLarge, kind: tooLarge},
	{err: export.ErrNotFound, kind: notFound},
	{err: export.ErrNotReady, kind: notReady},
	{err: export.ErrBusy, kind: busy},
}

// problemOf returns what the caller is told of err.
func problemOf(err error) *problem {
	if p, ok := errors.AsType[*problem](err); ok {
		return p
	}
	if wait, ok := errors.AsType[*access.ApprovalError](err); ok {
		p := needsApproval.errorf("%v; then send the same request again, with that id as %s", wait, headerApproval)
		p.Approval = wait.ID
		p.Expires = wait.Expires
		return p
	}
	for _, m := range errorMappings {
		if errors.Is(err, m.err) {
			return m.kind.errorf("%s", cmp.Or(m.detail, errreport.TextWithoutPrefix(err)))
		}
	}
	return failed.errorf("the server's operator has been told why")
}

const defaultRetryAfter = 5 * time.Second

// fail answers with the problem for err, and tells the operator if it is the server's.
func (c *call) fail(err error) {
	p := problemOf(err)
	switch p.Status {
	case http.StatusUnauthorized:
		c.w.Header().Set("WWW-Authenticate", "Bearer")
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		wait := cmp.Or(p.retryAfter, defaultRetryAfter)
		seconds := (wait + time.Second - 1) / time.Second // rounded up
		c.w.Header().Set("Retry-After", strconv.Itoa(int(seconds)))
	}
	if p.Status >= http.StatusInternalServerError && p.Status != notConfigured.status {
		c.report(err)
	}
	_ = c.send(p.Status, "application/problem+json", p) // a problem can always be encoded
}

// report tells the operator of a failure, unless it is only that the caller hung up.
func (c *call) report(err error) {
	if !errors.Is(err, c.r.Context().Err()) {
		c.log.Report(fmt.Errorf("httpapi: %s: %w", c.r.Pattern, err))
	}
}
