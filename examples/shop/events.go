package main

import (
	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/event"
)

// An Order is what a customer sends, and the payload of the events about it.
type Order struct {
	ID       string `json:"order"    validate:"required,max=64" e11y:"resource=order"`
	Customer string `json:"customer" validate:"required,max=64" e11y:"subject"`
	Email    string `json:"email"    validate:"email"           pii:"hash"`
	SKU      string `json:"sku"      validate:"required,max=64"`
	Cents    int64  `json:"cents"    validate:"gt=0"`
}

// A Refund gives an order's money back. The order's id is its idempotency key too,
// so asking twice leaves one record.
type Refund struct {
	Order    string `json:"order"    e11y:"resource=order,idempotency"`
	Customer string `json:"customer" e11y:"subject"`
	Cents    int64  `json:"cents"`
	Reason   string `json:"reason"   e11y:"reason" validate:"required,max=500"`
}

var (
	orderReceived = e11y.Define[Order]("order.received", e11y.Debug(),
		e11y.Description("An order has arrived. Adapters see this only if its request fails."))

	orderPaid = e11y.Define[Order]("order.paid", e11y.HighValue(),
		e11y.Description("The bank has taken the money for an order."),
		e11y.Metrics(
			event.Metric{Kind: event.Counter, Name: "shop_orders_total", Help: "Orders paid."},
			event.Metric{Kind: event.Counter, Name: "shop_revenue_cents_total", Help: "Money taken.", Value: "cents"},
		))

	orderRefunded = e11y.Define[Refund]("order.refunded", e11y.Audited(),
		e11y.Description("A clerk has granted a refund."))
)
