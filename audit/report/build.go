package report

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/internal/grant"
	"github.com/e11y-go/e11y/internal/audit/ledger"
	"github.com/e11y-go/e11y/internal/option"
)

// An Option configures the making of a report.
type Option func(*config)

// config is what the options set.
type config struct {
	trusted []audit.Checkpoint
	region  string
	maxRows int
}

// WithTrusted checks the log against checkpoints that were kept outside the store.
// Without one, a report says that a cut tail would not show.
func WithTrusted(kept ...audit.Checkpoint) Option {
	return func(c *config) { c.trusted = append(c.trusted, kept...) }
}

// WithRegion declares where the report goes, which a profile may ask for.
func WithRegion(region string) Option {
	return func(c *config) { c.region = strings.TrimSpace(region) }
}

// WithMaxRows sets how many rows a table lists. The default is 10,000. Counts
// cover every record all the same, and a table says how many it leaves out.
func WithMaxRows(n int) Option { return func(c *config) { c.maxRows = n } }

// A builder makes one report.
type builder struct {
	content
	config

	grant *grant.Grant
	query audit.Query

	events       int            // how many the report covers
	eventsByHour map[int64]int  // the same, by hours since 1970
	removed      grant.Removed  // those that matched too, and cannot be shown
	gaps         ledger.Gaps    // for those that may have matched
	hasUnchecked bool           // some of those are archived, and may spell an id in another way
	ownGaps      ledger.Gaps    // of the log's own records, in a report that lists them
	imports      ledger.Imports // of the events that it covers

	logErr     error // the first problem that was found in the log
	incomplete bool  // reading stopped at a damaged record
}

// A kindSpec is what sets one kind of report apart.
type kindSpec struct {
	title string
	fill  func(*builder, context.Context) error // adds its tables and facts
}

var kindSpecs = map[Kind]kindSpec{
	GDPR:    {title: "GDPR subject report", fill: (*builder).fillSubjectReport},
	SOX:     {title: "SOX period report", fill: (*builder).fillPeriodReport},
	HIPAA:   {title: "HIPAA access log", fill: (*builder).fillAccessLog},
	Monthly: {title: "Monthly report of retention and re-identifications", fill: (*builder).fillMonthlyReport},
}

// Build verifies the log of the context's tenant and makes a report of it.
//
// If verification finds problems it returns both the report, which opens with
// them, and an error that matches [audit.ErrTampered] or [audit.ErrMissingKey].
func Build(
	ctx context.Context, reader *access.Reader, req access.Request, kind Kind, q audit.Query, opts ...Option,
) (*Report, error) {
	spec := kindSpecs[kind]
	b := &builder{
		content:      content{Title: spec.title, Kind: kind, Created: time.Now().UTC()},
		config:       config{maxRows: 10_000},
		query:        q,
		eventsByHour: map[int64]int{},
	}
	option.Apply(&b.config, opts)
	if err := b.validate(); err != nil {
		return nil, packageError(err)
	}
	if kind == Monthly {
		year, month, _ := q.Since.UTC().Date()
		b.query.Since = time.Date(year, month, 1, 0, 0, 0, 0, time.UTC)
		b.query.Until = b.query.Since.AddDate(0, 1, 0)
	}

	ctx, err := b.authorize(ctx, reader, req)
	if err != nil {
		return nil, packageError(err)
	}
	if err := b.verify(ctx); err != nil {
		return nil, packageError(err)
	}
	if err := b.tolerateDamage(spec.fill(b, ctx)); err != nil {
		return nil, packageError(err)
	}
	verification := b.Verification
	if kind == GDPR {
		b.Verification = subjectVerification(verification)
	}
	b.Chart = newChart(b.eventsByHour, b.query.Since, b.query.Until)
	b.Facts = slices.Concat(b.scopeFacts(), b.Facts, b.gapFacts(), b.provenanceFacts(req))
	return &Report{content: b.content, verification: verification}, packageError(b.logErr)
}

// validate checks the kind, the options and the query.
func (b *builder) validate() error {
	q := b.query
	_, known := kindSpecs[b.Kind]
	switch {
	case !known:
		return invalid("the kind must be gdpr, sox, hipaa or monthly")
	case b.maxRows < 1:
		return invalid("WithMaxRows needs a number above zero")
	case q.Newest || q.Limit != 0:
		return invalid("a report's query takes no Newest and no Limit")
	case b.Kind == GDPR && q.Subject == "":
		return invalid("a GDPR report needs a subject")
	case b.Kind == SOX && (q.Since.IsZero() || q.Until.IsZero()):
		return invalid("a SOX report needs the start and the end of its period")
	case b.Kind == Monthly && (q.Since.IsZero() || len(grant.Conditions(q)) > 1):
		return invalid("a monthly report needs a time in its month, and takes no other condition")
	}
	return nil
}

func invalid(problem string) error { return fmt.Errorf("%w: %s", access.ErrInvalid, problem) }

// authorize gets the report's grant, and returns the context to read with.
func (b *builder) authorize(ctx context.Context, reader *access.Reader, req access.Request) (context.Context, error) {
	details := map[string]string{"kind": string(b.Kind) + " report"}
	if b.region != "" {
		details["region"] = b.region
	}
	issuer := (*grant.Handle[access.Request, access.Operation])(reader)
	ctx, g, err := issuer.Issue(ctx, req, access.Operation{Action: access.Export, Query: b.query, Details: details})
	b.grant = g
	return ctx, err
}
