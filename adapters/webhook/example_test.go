package webhook_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/adapters/webhook"
	"github.com/e11y-go/e11y/event"
)

func Example() {
	secret := webhook.NewSecret()

	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, 8<<20))
		if err != nil || webhook.Verify(r.Header, body, secret) != nil {
			http.Error(w, "not verified", http.StatusBadRequest)
			return
		}
		if e, err := event.Parse(body); err == nil {
			fmt.Println(e.Name(), e.Get("order_id"))
		}
	}))
	defer receiver.Close()

	hook, err := webhook.New(receiver.URL, secret)
	if err != nil {
		log.Fatal(err)
	}
	client, err := e11y.New(e11y.WithAdapter("partner", hook))
	if err != nil {
		log.Fatal(err)
	}
	ctx := e11y.NewContext(context.Background(), client)
	defer client.Close(ctx)

	shipped := e11y.Define[map[string]any]("order.shipped")
	if err := shipped.Track(ctx, map[string]any{"order_id": "o-1"}); err != nil {
		log.Fatal(err)
	}
	// Output: order.shipped o-1
}
