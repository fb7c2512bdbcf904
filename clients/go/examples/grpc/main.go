// A gRPC service behind Condgate: go run ./examples/grpc 127.0.0.1:3001 127.0.0.1:50051
//
// gRPC's health service stands in for yours. A handler calls condgate.Identity(ctx).
package main

import (
	"errors"
	"log"
	"net"
	"os"

	"condgate"

	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
)

func main() {
	guard, guardErr := condgate.New(condgate.Config{Address: os.Args[2], AppID: "wiki"})
	listener, listenErr := net.Listen("tcp", os.Args[1])
	if err := errors.Join(guardErr, listenErr); err != nil {
		log.Fatal(err)
	}
	server := grpc.NewServer(guard.ServerOptions()...)
	grpc_health_v1.RegisterHealthServer(server, health.NewServer())
	log.Fatal(server.Serve(listener))
}
