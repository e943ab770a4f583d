package sqlevents_test

import (
	"log"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/e11y-go/e11y/instrument/sqlevents"
)

func Example() {
	config, err := pgxpool.ParseConfig("postgres://localhost/shop")
	if err != nil {
		log.Fatal(err)
	}
	config.ConnConfig.Tracer = sqlevents.New(sqlevents.WithSlow(100 * time.Millisecond))
}
