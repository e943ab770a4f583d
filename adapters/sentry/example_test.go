package sentry_test

import (
	"context"
	"log"
	"os"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/adapters/sentry"
)

func Example() {
	issues, err := sentry.New(os.Getenv("SENTRY_DSN"), sentry.WithTags("provider"))
	if err != nil {
		log.Fatal(err)
	}
	client, err := e11y.New(e11y.WithService("shop", "1.4.2"), e11y.WithAdapter("sentry", issues))
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close(context.Background())
}
