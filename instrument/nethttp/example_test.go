package nethttp_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/adapters/memory"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/instrument/nethttp"
)

func ExampleHandler() {
	events := memory.New()
	client, err := e11y.New(e11y.WithAdapter("memory", events))
	if err != nil {
		fmt.Println(err)
		return
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /orders/{id}", func(http.ResponseWriter, *http.Request) {})
	userID := func(*http.Request) string { return "u-7" } // from the service's own authentication

	handler := nethttp.Handler(mux,
		nethttp.WithClient(client), // or e11y.SetDefault
		nethttp.WithActor(func(r *http.Request) event.Actor { return event.Actor{Type: "user", ID: userID(r)} }),
		nethttp.WithTrustedProxies(netip.MustParsePrefix("10.0.0.0/8")),
	)

	handler.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/orders/o-1?coupon=x", nil))
	e := events.Events().Last()
	fmt.Println(e.Name(), e.Get("route"), e.Get("status"), e.Actor().ID, e.Client().Address)
	// Output: http.request /orders/{id} 200 u-7 192.0.2.0/24
}
