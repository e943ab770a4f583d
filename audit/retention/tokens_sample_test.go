package retention_test

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/adapters"
	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/sqlite"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/internal/testutil/check"
	"github.com/e11y-go/e11y/keys"
	"github.com/e11y-go/e11y/middleware"
	"github.com/e11y-go/e11y/pii"
)

// testdata/v1/tokens is what writeTokens made with the first release. Never write it again.
const legacyTokens = "testdata/v1/tokens"

var wasTracked = e11y.Define[seen]("tracked")

// These are the events of the tenant "tokens". Only an adapter gets the tracked ones, so no record refers to their tokens.
var (
	trackedEvents = []seen{
		{Label: "ada", User: adaBytes, Phone: "+14155550101"},
		{Label: "122", User: 122, Phone: "+14155550102"},
		{Label: "ada and bob", User: []userID{adaBytes, bobBytes}, Phone: "+14155550103"},
		{Label: "ada and cy", User: []any{adaBytes, "cy"}, Phone: "+14155550104"},
		{Label: "numbered", User: userID{14: 1, 15: 2}, Phone: "+14155550105"},
	}
	auditedEvents = []seen{
		{Label: "actor", User: "dee", actor: event.Actor{Email: "yan@example.com"}},
		{Label: "capitals", Hashed: "ΝΙΚΟΣ@example.gr"},
		{Label: "small letters", Hashed: "νικος@example.gr"},
		{Label: "masked", Masked: "νικος@example.gr"},
		{Label: "sealed", Sealed: "ΝΙΚΟΣ@example.gr"},
	}
)

// writeTokens makes a store and its keys in dir, and a file with the tokens by label.
func writeTokens(t *testing.T, dir string) {
	t.Helper()
	ctx := event.WithTenant(t.Context(), "tokens")
	ring := must(keys.Generate())
	check.NoError(t, "Save", ring.Save(filepath.Join(dir, "keys.json")))
	store := must(sqlite.Open(filepath.Join(dir, "audit.db")))
	policy := pii.Standard(pii.WithVault(must(audit.NewVault(store, ring))), pii.WithRule("@actor.email", "tokenize"))
	log := must(audit.Open(ctx, store, ring, audit.WithPolicy(policy)))
	tokens := map[string]string{}
	collect := adapters.Func(func(_ context.Context, events []*event.Event) error {
		for _, e := range events {
			if token := e.Get("phone").Text() + e.Actor().Email; token != "" {
				tokens[e.Get("label").Text()] = token
			}
		}
		return nil
	})
	client := must(e11y.New(
		e11y.WithKeys(ring),
		e11y.WithMiddleware(middleware.AuditSigning(log)),
		e11y.WithAdapter("a", collect, e11y.Policy(policy)),
	))
	ctx = e11y.NewContext(ctx, client)
	for _, e := range auditedEvents {
		must(wasSeen.Audit(event.WithActor(ctx, e.actor), e))
	}
	for _, e := range trackedEvents {
		check.NoError(t, "Track", wasTracked.Track(ctx, e))
	}
	check.NoError(t, "the client's Close", client.Close(ctx))
	check.NoError(t, "the log's Close", log.Close(ctx))
	check.NoError(t, "WriteFile", os.WriteFile(filepath.Join(dir, "tokens.json"), must(json.Marshal(tokens)), 0o600))
}
