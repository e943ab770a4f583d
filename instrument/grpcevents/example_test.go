package grpcevents_test

import (
	"context"
	"fmt"
	"log"
	"net"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	healthserver "google.golang.org/grpc/health"
	health "google.golang.org/grpc/health/grpc_health_v1"

	"github.com/e11y-go/e11y"
	"github.com/e11y-go/e11y/adapters/memory"
	"github.com/e11y-go/e11y/event"
	"github.com/e11y-go/e11y/instrument/grpcevents"
)

func Example() {
	server := grpc.NewServer(
		grpc.ChainUnaryInterceptor(grpcevents.UnaryServer()),
		grpc.ChainStreamInterceptor(grpcevents.StreamServer()),
	)
	defer server.Stop()
	health.RegisterHealthServer(server, healthserver.NewServer())

	events := memory.New()
	client, err := e11y.New(e11y.WithAdapter("memory", events))
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close(context.Background())
	e11y.SetDefault(client)
	defer e11y.SetDefault(nil)

	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	go server.Serve(listener) //nolint:errcheck // it ends at Stop
	conn, err := grpc.NewClient("passthrough:///"+listener.Addr().String(),
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithChainUnaryInterceptor(grpcevents.UnaryClient()),
	)
	if err != nil {
		log.Fatal(err)
	}
	defer conn.Close()

	ctx := event.WithRequestID(context.Background(), "r-1")
	if _, err := health.NewHealthClient(conn).Check(ctx, &health.HealthCheckRequest{}); err != nil {
		log.Fatal(err)
	}
	e := events.Events().Last()
	fmt.Println(e.Name(), e.Get("method"), e.Get("code"), e.RequestID())
	// Output: grpc.request /grpc.health.v1.Health/Check OK r-1
}
