package otellog_test

import (
	"context"
	"log"

	"go.opentelemetry.io/otel/exporters/otlp/otlplog/otlploghttp"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/adapters/otellog"
)

func ExampleNewWithExporter() {
	ctx := context.Background()
	exporter, err := otlploghttp.New(ctx, otlploghttp.WithRetry(otlploghttp.RetryConfig{Enabled: false}))
	if err != nil {
		log.Fatal(err)
	}
	records, err := otellog.NewWithExporter(exporter)
	if err != nil {
		log.Fatal(err)
	}
	client, err := e11y.New(e11y.WithService("shop", "1.4.2"), e11y.WithAdapter("otel", records))
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close(ctx)
}
