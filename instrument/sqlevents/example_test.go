package sqlevents_test

import (
	"fmt"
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
	config.ConnConfig.Tracer = sqlevents.New(sqlevents.WithSlowThreshold(100 * time.Millisecond))

	fmt.Printf("%T\n", config.ConnConfig.Tracer)
	// Output: *sqlevents.Tracer
}
