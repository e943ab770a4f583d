package elasticsearch_test

import (
	"context"
	"log"
	"os"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/adapters/elasticsearch"
)

func Example() {
	search, err := elasticsearch.New("https://127.0.0.1:9200", "logs-shop-default",
		elasticsearch.WithAPIKey(os.Getenv("ES_API_KEY")))
	if err != nil {
		log.Fatal(err)
	}
	client, err := e11y.New(e11y.WithAdapter("elasticsearch", search))
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close(context.Background())
}
