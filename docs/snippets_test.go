package docs_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"time"

	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/jackc/pgx/v5"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/adapters/jsonl"
	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/archive"
	"github.com/e11y-go/e11y/audit/archive/s3archive"
	"github.com/e11y-go/e11y/audit/compliance"
	"github.com/e11y-go/e11y/audit/export"
	"github.com/e11y-go/e11y/audit/postgres"
	"github.com/e11y-go/e11y/audit/report"
	"github.com/e11y-go/e11y/audit/retention"
	"github.com/e11y-go/e11y/audit/sqlite"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/keys"
	"github.com/e11y-go/e11y/middleware"
	"github.com/e11y-go/e11y/ratelimit"
	"github.com/e11y-go/e11y/sampling"
)

// These are the snippets that no Example has, most of them because they need a
// file or a server. They are compiled, and never run.

var RefundDecided = e11y.Define[struct{}]("refund.decided")

// use stands for what a program would do with the results.
func use(...any) {}

// audit.md

func _(ctx context.Context, refund struct{}) {
	ring, err := keys.Load("keys.json")
	use(err)
	store, err := sqlite.Open("audit.db")
	use(err)
	trail, err := audit.Open(ctx, store, ring)
	use(err)
	defer trail.Close(ctx)
	client, err := e11y.New(e11y.WithKeys(ring), e11y.WithMiddleware(middleware.AuditSigning(trail)))
	use(err)
	defer client.Close(ctx)

	ctx = event.WithActor(e11y.NewContext(ctx, client), event.Actor{Type: "user", ID: "clerk-7"})
	receipt, err := RefundDecided.Audit(ctx, refund)
	use(receipt, err)
}

func _(ctx context.Context, trail *audit.Log) error {
	for r, err := range trail.Query(ctx, audit.Query{Subject: "u-17", Name: "refund.*"}) {
		if err != nil {
			return err
		}
		fmt.Println(r.Seq, r.Name, r.Event.Actor().ID, r.Outcome, r.Reason)
	}
	return nil
}

func _(ctx context.Context, store audit.Store, ring *keys.Ring, elsewhere io.Writer) {
	trail, err := audit.Open(ctx, store, ring, audit.WithCheckpoints(func(ctx context.Context, c audit.Checkpoint) error {
		_, err := io.WriteString(elsewhere, c.String())
		return err
	}))
	use(trail, err)
}

func _(ctx context.Context, tx pgx.Tx, trail *audit.Log, refund struct{}) {
	e, err := RefundDecided.Event(ctx, refund)
	use(err)
	err = postgres.Stage(ctx, tx, trail, e)
	use(err)
	err = tx.Commit(ctx)
	use(err)
}

// keys.md

func _(ctx context.Context, keeper keys.Keeper) {
	ring, err := keys.LoadContext(ctx, "keys.json", keys.WithKeeper(keeper))
	use(ring, err)
}

// volume.md

func _() {
	limiter, err := ratelimit.New(
		ratelimit.Global(10_000, time.Second),
		ratelimit.PerEvent("search.*", 100, time.Second),
		ratelimit.PerKey(60, time.Minute, "user_id", "@client.address"),
	)
	if err != nil {
		log.Fatal(err)
	}
	client, err := e11y.New(
		e11y.WithMiddleware(
			middleware.RateLimit(limiter),
			middleware.Sample(sampling.Rate(0.1), sampling.KeepAbove("amount", 1000), sampling.ErrorSpike()),
		),
		e11y.WithAdapter("stdout", jsonl.New(os.Stdout)),
	)
	use(client, err)
}

// archives.md and retention.md

func _(ctx context.Context, log *audit.Log) {
	cold, err := archive.New(log, archive.Dir("/mnt/archive"))
	use(err)
	go cold.Follow(ctx, time.Minute) //nolint:errcheck // it returns only when ctx ends

	m, err := retention.New(log, retention.WithArchive(cold))
	use(err)
	go m.Schedule(ctx, time.Hour) //nolint:errcheck // it returns only when ctx ends
}

func _(ctx context.Context, log *audit.Log) {
	cfg, err := config.LoadDefaultConfig(ctx)
	use(err)
	store, err := s3archive.New(ctx, s3.NewFromConfig(cfg), "audit-archive",
		s3archive.WithPrefix("prod"), s3archive.WithLock(time.Duration(retention.Years(7))), s3archive.WithCompliance())
	use(err)
	cold, err := archive.New(log, store)
	use(cold, err)
}

// compliance.md and exports.md

func _(ctx context.Context, log *audit.Log, public *keys.Public, file io.Writer) {
	reader, err := access.New(log, access.WithRole("auditor", access.ReadTimeline))
	use(err)
	req := access.Request{
		Principal: access.Principal{ID: "u-17", Tenant: "acme", Roles: []string{"auditor"}},
		Purpose:   "audit: second quarter",
	}
	page, err := reader.Page(event.WithTenant(ctx, "acme"), req, audit.Query{Name: "order.*"}, "")
	use(page, err)

	r, err := report.Build(ctx, reader, req, report.GDPR, audit.Query{Subject: "u-17"})
	use(err)
	err = r.Write(file, report.PDF)
	use(err)

	manifest, err := export.Write(ctx, reader, req, "q2", audit.Query{Name: "payment.*"}, export.WithFormat(export.CSV))
	use(manifest, err)
	result, err := export.Verify(ctx, os.DirFS("q2"), public)
	use(result, err)
}

func _(ctx context.Context, store audit.Store, ring *keys.Ring, given func(ctx context.Context, subject, name string) (bool, error)) {
	profile := compliance.Combine(compliance.GDPR(), compliance.SOX()).Harden(compliance.WithRegions("eu"))
	log, err := audit.Open(ctx, store, ring, profile.LogOption())
	use(err)
	_, err = compliance.Adopt(ctx, log, profile, "listed in the US, customers in the EU")
	use(err)

	consent, err := compliance.NewConsentCheck(compliance.GDPR().Harden(compliance.WithConsent("marketing.*")), given)
	use(err)
	client, err := e11y.New(e11y.WithKeys(ring), e11y.WithMiddleware(consent, middleware.AuditSigning(log)))
	use(client, err)
}
