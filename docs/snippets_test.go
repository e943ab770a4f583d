package docs_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/adapters/jsonl"
	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/postgres"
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
