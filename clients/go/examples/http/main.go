// A net/http service behind Condgate: go run ./examples/http 127.0.0.1:3000 127.0.0.1:50051
package main

import (
	"fmt"
	"log"
	"net/http"
	"os"

	"condgate"
)

func main() {
	guard, err := condgate.New(condgate.Config{Address: os.Args[2], AppID: "wiki"})
	if err != nil {
		log.Fatal(err)
	}
	hello := http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		fmt.Fprintln(writer, "hello", condgate.Identity(request.Context()).GetUserId())
	})
	log.Fatal(http.ListenAndServe(os.Args[1], guard.Middleware(hello)))
}
