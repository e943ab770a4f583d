package redisstore_test

import (
	"context"
	"log"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/middleware"
	"github.com/e11y-go/e11y/ratelimit"
	"github.com/e11y-go/e11y/ratelimit/redisstore"
)

func Example() {
	ctx := context.Background()
	rdb := redis.NewClient(&redis.Options{Addr: "localhost:6379"}) // or any redis.UniversalClient
	defer rdb.Close()
	store, err := redisstore.New(ctx, rdb, "shop", redisstore.WithProcesses(8))
	if err != nil {
		log.Fatal(err)
	}
	limiter, err := ratelimit.New(ratelimit.WithStore(store), ratelimit.Global(100_000, time.Second))
	if err != nil {
		log.Fatal(err)
	}
	client, err := e11y.New(e11y.WithMiddleware(middleware.RateLimit(limiter)))
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close(ctx)
}
