package slogevents_test

import (
	"fmt"
	"log/slog"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/adapters/memory"
	"github.com/e11y-go/e11y/instrument/slogevents"
)

func Example() {
	events := memory.New()
	client, err := e11y.New(e11y.WithAdapter("memory", events))
	if err != nil {
		fmt.Println(err)
		return
	}
	logger := slog.New(slogevents.New(slogevents.WithClient(client)))
	logger.Warn("no mail to ada@example.com", "api_key", "k-123", "attempt", 2)

	e := events.Events().Last()
	fmt.Println(e.Name(), e.Get("message"), e.Get("attrs"))
	// Output: log.warn no mail to [FILTERED:EMAIL] {"api_key":"[FILTERED]","attempt":2}
}
