package memory_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/adapters/memory"
)

func Example() {
	held := memory.New()
	client, err := e11y.New(e11y.WithAdapter("memory", held))
	if err != nil {
		log.Fatal(err)
	}
	ctx := e11y.NewContext(context.Background(), client)
	err = e11y.Define[map[string]any]("order.paid").Track(ctx, map[string]any{"order_id": "o-1", "note": "mail ada@example.com"})
	if err := errors.Join(err, client.Close(ctx)); err != nil {
		log.Fatal(err)
	}
	fmt.Println(held.Events().Named("order.*").Where("order_id", "o-1").Last().Get("note"))
	// Output: mail [FILTERED:EMAIL]
}
