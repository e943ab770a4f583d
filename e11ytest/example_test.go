package e11ytest_test

import (
	"context"
	"testing"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/e11ytest"
)

type Refund struct {
	OrderID string `json:"order_id" validate:"required"`
	Email   string `json:"email"    pii:"hash"`
}

var OrderRefunded = e11y.Define[Refund]("order.refunded", e11y.Audited())

// refund is the code under test.
func refund(ctx context.Context, orderID, email string) error {
	return OrderRefunded.Track(ctx, Refund{orderID, email})
}

func TestRefund(t *testing.T) {
	t.Parallel()
	ctx, events := e11ytest.New(t)

	if err := refund(ctx, "o-1", "ada@example.com"); err != nil {
		t.Fatal(err)
	}

	events.AssertCount("order.refunded", 1)
	events.AssertNoAdapterSaw("ada@example.com")
	if got := e11ytest.LastPayload(events, OrderRefunded); got.OrderID != "o-1" {
		t.Errorf("refunded %q", got.OrderID)
	}
}

func ExampleAssertCompatible() {
	_ = func(t *testing.T) {
		e11ytest.AssertCompatible(t, "testdata/events.schema.json", e11y.Definitions())
	}
}
