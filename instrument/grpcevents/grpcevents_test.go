package grpcevents_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"testing"

	"go.opentelemetry.io/otel/trace"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	health "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/e11ytest"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/instrument/grpcevents"
)

var checked = e11y.Define[map[string]any]("health.checked", e11y.Debug())

// A service answers with the code that the request names.
type service struct {
	health.UnimplementedHealthServer
}

func answer(ctx context.Context, request *health.HealthCheckRequest) error {
	_ = checked.Track(ctx, map[string]any{"baggage": metadata.ValueFromIncomingContext(ctx, "baggage")})
	return map[string]error{
		"NotFound": status.Error(codes.NotFound, "no ada"), "Unknown": errors.New("lost ada"), "Canceled": context.Canceled,
	}[request.Service]
}

func (service) Check(ctx context.Context, request *health.HealthCheckRequest) (*health.HealthCheckResponse, error) {
	return &health.HealthCheckResponse{}, answer(ctx, request)
}

func (service) Watch(request *health.HealthCheckRequest, stream health.Health_WatchServer) error {
	return answer(stream.Context(), request)
}

func dial(t *testing.T, opts ...grpcevents.Option) health.HealthClient {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := grpc.NewServer(grpc.UnaryInterceptor(grpcevents.UnaryServer(opts...)), grpc.StreamInterceptor(grpcevents.StreamServer(opts...)))
	health.RegisterHealthServer(server, service{})
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	conn, err := grpc.NewClient("passthrough:///"+listener.Addr().String(), grpc.WithNoProxy(), grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithUnaryInterceptor(grpcevents.UnaryClient()), grpc.WithStreamInterceptor(grpcevents.StreamClient()))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return health.NewHealthClient(conn)
}

func TestCallsCarryTheirContextAndEndWithAnEvent(t *testing.T) {
	_, events := e11ytest.New(t)
	client := dial(t, grpcevents.WithClient(events.Client()), grpcevents.WithTenant(func(context.Context) string { return "acme" }),
		grpcevents.WithActor(func(context.Context) event.Actor { return event.Actor{ID: "u-1"} }))
	span := trace.NewSpanContext(trace.SpanContextConfig{TraceID: [16]byte{1}, SpanID: [8]byte{2}})
	ctx := event.WithRequestID(trace.ContextWithSpanContext(t.Context(), span), "r-1")
	ctx = metadata.AppendToOutgoingContext(ctx, "baggage", "user=ada,version=2", "x-forwarded-for", "203.0.113.7")
	for _, stream := range []bool{false, true} {
		for _, code := range []string{"OK", "NotFound", "Canceled", "Unknown"} {
			events.Reset()
			var header metadata.MD
			if request := (&health.HealthCheckRequest{Service: code}); !stream {
				_, _ = client.Check(ctx, request, grpc.Header(&header))
			} else if watch, err := client.Watch(ctx, request); err == nil {
				_, _ = watch.Recv()
				header, _ = watch.Header()
			}
			e := events.Events().Last()
			got := fmt.Sprint(e.Get("code"), " ", e.Get("stream"), " ", e.RequestID(), header.Get("x-request-id"), e.Tenant(), e.Actor().ID, e.Client().Address, e.TraceID())
			if want := fmt.Sprint(code, " ", stream, " r-1[r-1]acmeu-1127.0.0.0/24", span.TraceID()); got != want {
				t.Errorf("got %s, want %s", got, want)
			}
			if debug := events.Events().Named("health.checked").Where("baggage", []string{"version=2"}); (len(debug) == 1) != (code == "Unknown") {
				t.Errorf("%s: tracked %v", code, events.Events().Names())
			}
			events.AssertNoAdapterSaw("ada")
		}
	}
}

func TestProxiesSkipAndScopeCanBeChosen(t *testing.T) {
	_, events := e11ytest.New(t)
	client := dial(t, nil, grpcevents.WithClient(events.Client()),
		grpcevents.WithTrustedProxies(netip.MustParsePrefix("127.0.0.0/8")), grpcevents.WithForwardingHeader("X-Real-IP"),
		grpcevents.WithSkip(func(method string) bool { return method == health.Health_List_FullMethodName }))
	ctx := metadata.AppendToOutgoingContext(t.Context(), "x-real-ip", "203.0.113.7", "x-forwarded-for", "198.51.100.1")
	_, _ = client.List(ctx, &health.HealthListRequest{})
	_, _ = client.Check(ctx, &health.HealthCheckRequest{})
	if all := events.Events(); len(all) != 1 || all[0].Client().Address != "203.0.113.0/24" || all[0].Client().UserAgent == "" {
		t.Errorf("tracked %v", all)
	}

	events.Reset()
	intercept := grpcevents.UnaryServer(grpcevents.WithClient(events.Client()), grpcevents.WithScope(e11y.ScopeLimits(2, 1<<20)))
	_, _ = intercept(t.Context(), nil, &grpc.UnaryServerInfo{FullMethod: "/a.B/C"}, func(ctx context.Context, _ any) (any, error) {
		for range 5 {
			_ = checked.Track(ctx, nil)
		}
		return nil, errors.ErrUnsupported
	})
	events.AssertCount("health.checked", 2)
}

func TestPanicIsTrackedAndGoesOn(t *testing.T) {
	ctx, events := e11ytest.New(t)
	defer func() {
		if recover() != "cursed" || len(events.Events().Where("code", "Internal").Where("panicked", true)) != 1 {
			t.Errorf("tracked %v", events.Events())
		}
		events.AssertOrder("health.checked", "grpc.request")
	}()
	_, _ = grpcevents.UnaryServer()(ctx, nil, &grpc.UnaryServerInfo{FullMethod: "/a.B/C"}, func(ctx context.Context, _ any) (any, error) {
		_ = checked.Track(ctx, nil)
		panic("cursed")
	})
}
