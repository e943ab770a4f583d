package loki_test

import (
	"context"
	"log"
	"os"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/adapters/loki"
)

func Example() {
	logs, err := loki.New("http://127.0.0.1:3100/loki/api/v1/push",
		loki.WithTenant("team-a"), loki.WithBearerToken(os.Getenv("LOKI_TOKEN")))
	if err != nil {
		log.Fatal(err)
	}
	client, err := e11y.New(e11y.WithService("shop", "1.4.2"), e11y.WithAdapter("loki", logs))
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close(context.Background())
}
