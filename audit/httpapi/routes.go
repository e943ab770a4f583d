package httpapi

import (
	_ "embed"
	"net/http"
	"strings"

	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/keys"
)

//go:embed openapi.yaml
var description []byte

// A route is one operation of openapi.yaml.
type route struct {
	method, path string
	action       access.Action // under which a wrong Tenant-Id is recorded; none for what reads no log
	serve        func(*call) error
	hasQuery     bool // serve reads the URL's parameters, which are otherwise refused
}

var routes = []route{
	{http.MethodPost, "/audit/records", access.Append, (*call).appendRecord, false},
	{http.MethodPost, "/audit/records:batch", access.Append, (*call).appendBatch, false},
	{http.MethodPost, "/audit/records:backfill", access.Import, (*call).backfill, false},

	{http.MethodGet, "/audit/records/{id}", access.Read, (*call).getRecord, false},
	{http.MethodGet, "/audit/timeline", access.Read, (*call).timeline, true},
	{http.MethodGet, "/audit/decision-log", access.Decisions, (*call).decisionLog, true},

	{http.MethodGet, "/audit/proofs", access.Prove, (*call).listCheckpoints, true},
	{http.MethodGet, "/audit/proofs/record/{id}", access.Prove, (*call).proveRecord, false},
	{http.MethodPost, "/audit/proofs/consistency", access.Prove, (*call).proveConsistency, false},

	{http.MethodPost, "/audit/exports", access.Export, (*call).startExport, false},
	{http.MethodGet, "/audit/exports/{id}", access.Watch, (*call).exportStatus, false},
	{http.MethodGet, "/audit/exports/{id}/download", access.Download, (*call).downloadExport, false},

	{http.MethodGet, "/audit/admin/holds", access.Manage, (*call).listHolds, true},
	{http.MethodPost, "/audit/admin/holds", access.Hold, (*call).placeHold, false},
	{http.MethodPost, "/audit/admin/holds/{id}/release", access.Hold, (*call).releaseHold, false},
	{http.MethodGet, "/audit/admin/retention", access.Manage, (*call).getPolicy, false},
	{http.MethodPut, "/audit/admin/retention", access.Manage, (*call).setPolicy, false},
	{http.MethodPost, "/audit/admin/retention/runs", access.Manage, (*call).runRetention, false},
	{http.MethodGet, "/audit/admin/approvals", access.Manage, (*call).listApprovals, false},
	// Not POST, which with no body any web page could send with a browser's cookies.
	{http.MethodPut, "/audit/admin/approvals/{id}/approve", access.Approve, (*call).approve, false},

	{http.MethodGet, "/audit/capabilities", "", (*call).capabilities, false},
	{http.MethodGet, "/audit/openapi.yaml", "", (*call).describe, false},
}

// newMux has a route for every request, so that 404 and 405 are problem details too.
func (h *Handler) newMux() *http.ServeMux {
	mux, allowed := http.NewServeMux(), map[string][]string{}
	for _, r := range routes {
		mux.Handle(r.method+" "+r.path, h.guard(r))
		allowed[r.path] = append(allowed[r.path], r.method)
	}
	for path, methods := range allowed {
		list := strings.Join(methods, ", ")
		mux.Handle(path, h.guard(route{hasQuery: true, serve: func(c *call) error {
			c.w.Header().Set("Allow", list)
			return wrongMethod.with("this route takes %s", list)
		}}))
	}
	mux.Handle("/", h.guard(route{hasQuery: true, serve: func(*call) error {
		return notFound.with("there is no such route; /audit/openapi.yaml lists them")
	}}))
	return mux
}

func (c *call) describe() error {
	c.w.Header().Set("Content-Type", "application/yaml")
	_, _ = c.w.Write(description) // it fails only if the caller has gone
	return nil
}

func (h *Handler) publicKeys() *keys.Public { return (*keys.Ring)(h.log.Ring()).Public() }

func (c *call) capabilities() error {
	type limits struct {
		Body         int     `json:"body_bytes"`
		Record       int     `json:"record_bytes"`
		Batch        int     `json:"batch_records"`
		DefaultPage  int     `json:"default_page"`
		LargestPage  int     `json:"largest_page"`
		Skew         float64 `json:"clock_skew_seconds"`
		RateRequests int64   `json:"rate_requests"`
		RatePeriod   float64 `json:"rate_period_seconds"`
	}
	p := c.req.Principal
	return c.reply(http.StatusOK, struct {
		Version    int            `json:"api_version"`
		Principal  string         `json:"principal"`
		Tenant     string         `json:"tenant"`
		Rights     []access.Right `json:"rights"`
		Exports    bool           `json:"exports"`
		Limits     limits         `json:"limits"`
		PublicKeys string         `json:"public_keys"`
	}{
		1, p.ID, p.Tenant, list(c.reader.Rights(p)), c.jobs != nil,
		limits{maxBody, maxRecord, maxBatch, defaultPage, largestPage, maxSkew.Seconds(), c.rate.Count, c.rate.Per.Seconds()},
		c.publicKeys().String(),
	})
}
