package grpcevents_test

import (
	"google.golang.org/grpc"

	"github.com/e11y-go/e11y/instrument/grpcevents"
)

func Example() {
	server := grpc.NewServer(
		grpc.ChainUnaryInterceptor(grpcevents.UnaryServer()),
		grpc.ChainStreamInterceptor(grpcevents.StreamServer()),
	)
	defer server.Stop()
}
