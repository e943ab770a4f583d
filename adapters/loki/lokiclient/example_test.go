package lokiclient_test

import (
	"context"
	"log"

	"github.com/grafana/loki-client-go/loki"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/adapters/loki/lokiclient"
)

func Example() {
	existing, err := loki.NewWithDefault("http://127.0.0.1:3100/loki/api/v1/push")
	if err != nil {
		log.Fatal(err)
	}
	defer existing.Stop() // after the e11y client has closed

	logs, err := lokiclient.New(existing)
	if err != nil {
		log.Fatal(err)
	}
	client, err := e11y.New(e11y.WithAdapter("loki", logs))
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close(context.Background())
}
