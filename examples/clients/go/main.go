// Asks Condgate about one sign-in: go generate && go run . [127.0.0.1:50051]
package main

//go:generate buf generate ../../../proto

import (
	"context"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	pb "client/gen/condgate/v1"
)

func main() {
	address := "127.0.0.1:50051"
	if len(os.Args) > 1 {
		address = os.Args[1]
	}
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		log.Fatal(err)
	}
	defer conn.Close()
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()

	request := &pb.EvaluateRequest{User: &pb.User{Id: "staff-1"}, App: &pb.App{Id: "wiki"}}
	response, err := pb.NewDecisionServiceClient(conn).Evaluate(ctx, request)
	if err != nil {
		log.Fatal(err) // An error must count as a denial too.
	}
	fmt.Print(response.Decision)
	for _, entry := range response.Requirements {
		if !entry.Met {
			fmt.Print(" ", strings.Join(entry.AnyOf, " or "))
		}
	}
	fmt.Println()
}
