// Serves a WebSocket, server-sent events and a gRPC stream behind the guard. Each sends data all the time.
package main

import (
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"condgate"

	"github.com/gorilla/websocket"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

const pause = 20 * time.Millisecond

func talk(writer http.ResponseWriter, request *http.Request) {
	socket, err := new(websocket.Upgrader).Upgrade(writer, request, nil)
	if err != nil {
		return
	}
	// The socket outlives its handler, as it often does.
	go func() {
		defer socket.Close()
		for socket.WriteMessage(websocket.TextMessage, []byte(strings.Repeat("tick", 50))) == nil {
			time.Sleep(pause)
		}
	}()
}

func events(writer http.ResponseWriter, request *http.Request) {
	for request.Context().Err() == nil {
		fmt.Fprint(writer, "data: tick\n\n")
		writer.(http.Flusher).Flush()
		time.Sleep(pause)
	}
}

func ticks(_ any, stream grpc.ServerStream) error {
	for {
		if err := stream.SendMsg(wrapperspb.String("tick")); err != nil {
			return err
		}
		time.Sleep(pause)
	}
}

func main() {
	guard, err := condgate.New(condgate.Config{Address: os.Args[3], AppID: "wiki", Grace: 3 * time.Second, Key: "the-key", TrustedHops: 1})
	if err != nil {
		log.Fatal(err)
	}
	listener, err := net.Listen("tcp", os.Args[2])
	if err != nil {
		log.Fatal(err)
	}
	go grpc.NewServer(append(guard.ServerOptions(), grpc.UnknownServiceHandler(ticks))...).Serve(listener)
	http.HandleFunc("/socket", talk)
	http.HandleFunc("/events", events)
	log.Fatal(http.ListenAndServe(os.Args[1], guard.Middleware(http.DefaultServeMux)))
}
