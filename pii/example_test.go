package pii_test

import (
	"context"
	"fmt"
	"log"
	"regexp"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/adapters"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/keys"
	"github.com/e11y-go/e11y/pii"
)

func ExampleRedact() {
	fmt.Println(pii.Redact("order 8412: jo@example.com paid with 4111 1111 1111 1111, call +44 20 7946 0958"))
	// Output: order 8412: [FILTERED:EMAIL] paid with [FILTERED:CARD], call [FILTERED:PHONE]
}

func ExampleNewScanner() {
	scanner, err := pii.NewScanner(
		pii.WithMarker("[REDACTED_{KIND}]"),
		pii.WithPattern("STAFF", regexp.MustCompile(`EMP-\d+`)),
		pii.WithAllowedPaths("server.ip"),
	)
	if err != nil {
		log.Fatal(err)
	}
	prompt, err := scanner.RedactJSON([]byte(`{"ask":"Can EMP-42 write to jo@example.com?","server":{"ip":"10.0.0.1"}}`))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", prompt)
	// Output: {"ask":"Can [REDACTED_STAFF] write to [REDACTED_EMAIL]?","server":{"ip":"10.0.0.1"}}
}

func ExampleStandard() {
	inEU := func(e *event.Event) bool { return e.Get("region").Text() == "eu" }
	policy := pii.Standard(
		pii.WithVersion("2026-01"),
		pii.WithRule("before.*.email", "mask:first2"),
		pii.WithRuleIf(inEU, "city", "redact"),
		pii.WithClass("phi", "encrypt"),
		pii.WithStrategy("initial", func(name string) string { return fmt.Sprintf("%.1s.", name) }),
		pii.WithRule("**.name", "custom:initial"),
	)

	show := adapters.Func(func(_ context.Context, batch []*event.Event) error {
		fmt.Printf("%s\n", batch[0].Payload().AppendJSON(nil))
		return nil
	})
	client, err := e11y.New(e11y.WithAdapter("stdout", show, e11y.Policy(policy)))
	if err != nil {
		log.Fatal(err)
	}
	ctx := e11y.NewContext(context.Background(), client)
	defer client.Close(ctx)

	owner := map[string]string{"name": "Jo", "email": "jo@example.com"}
	change := map[string]any{"before": map[string]any{"owner": owner}, "city": "Ghent", "region": "eu"}
	if err := e11y.Define[map[string]any]("account.changed").Track(ctx, change); err != nil {
		log.Fatal(err)
	}
	// Output: {"before":{"owner":{"email":"jo****","name":"J."}},"region":"eu"}
}

func ExampleHash() {
	ring, err := keys.Generate()
	if err != nil {
		log.Fatal(err)
	}
	typed, _ := pii.Hash(ring, "", " Jo@Example.com")
	stored, _ := pii.Hash(ring, "", "jo@example.com")
	fmt.Println(typed == stored)
	// Output: true
}
