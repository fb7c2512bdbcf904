// Package condgate protects net/http and gRPC services with a Condgate server.
// A request goes on only for as long as Condgate allows it, and any error is a denial.
package condgate

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"time"

	"condgate/condgatev1"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
)

const (
	defaultTimeout = 3 * time.Second
	defaultGrace   = 5 * time.Second
	retryPause     = 50 * time.Millisecond
)

// Config says how to reach Condgate, and what to ask it about.
type Config struct {
	// Address is such as 127.0.0.1:50051 or unix:///run/condgate.sock.
	Address string
	// AppID is the app that the policies name.
	AppID string
	// AuthContexts, such as c1, are requested for everything behind this guard.
	AuthContexts []string
	// Key is for a server with --callers.
	Key string
	// Timeout is how long a request waits for an answer, retries included. The default is three seconds.
	Timeout time.Duration
	// Grace is how long an open stream may go unwatched, as while Condgate restarts, before it is ended.
	// The default is five seconds.
	Grace time.Duration
	// TrustedHops is the number of proxies in front of this service that add to X-Forwarded-For.
	// By default, that header is ignored.
	TrustedHops int
	// DialOptions are added to ours, as for TLS.
	DialOptions []grpc.DialOption
}

// Guard is one service's connection to Condgate. It is safe for concurrent use.
type Guard struct {
	config     Config
	connection *grpc.ClientConn
	client     condgatev1.DecisionServiceClient
}

// New connects on first use.
func New(config Config) (*Guard, error) {
	if config.Address == "" || config.AppID == "" {
		return nil, errors.New("condgate: give Address and AppID")
	}
	if config.Timeout <= 0 {
		config.Timeout = defaultTimeout
	}
	if config.Grace <= 0 {
		config.Grace = defaultGrace
	}
	// gRPC's own pauses grow to two minutes, which would outlast a restart of the server by far.
	quickly := backoff.Config{BaseDelay: retryPause, Multiplier: 1.5, Jitter: 0.2, MaxDelay: 4 * retryPause}
	options := []grpc.DialOption{
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		// Pings find a server that has frozen or vanished. gRPC sends them no more often than this.
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 10 * time.Second, Timeout: 2 * time.Second}),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: quickly, MinConnectTimeout: config.Timeout}),
	}
	connection, err := grpc.NewClient(strings.TrimPrefix(config.Address, "http://"), append(options, config.DialOptions...)...)
	if err != nil {
		return nil, err
	}
	return &Guard{config, connection, condgatev1.NewDecisionServiceClient(connection)}, nil
}

// Close ends the connection. Every request is denied after that.
func (guard *Guard) Close() error {
	return guard.connection.Close()
}

// Authorize asks Condgate, with the guard's app and contexts added to the question.
// Any error becomes a denial with the status 503.
func (guard *Guard) Authorize(ctx context.Context, question *condgatev1.AuthorizeRequest) *condgatev1.AuthorizeResponse {
	question = guard.completed(question)

	ctx, cancel := context.WithTimeout(guard.withKey(ctx), guard.config.Timeout)
	defer cancel()
	for {
		answer, err := guard.client.Authorize(ctx, question, grpc.WaitForReady(true))
		// A question changes nothing, so it is safe to ask again while the server restarts.
		if status.Code(err) == codes.Unavailable || answer.GetReason() == "unavailable" {
			time.Sleep(retryPause)
			continue
		}
		if err != nil {
			slog.Warn("Condgate gave no answer", "error", err)
		}
		return usable(answer)
	}
}

func (guard *Guard) completed(question *condgatev1.AuthorizeRequest) *condgatev1.AuthorizeRequest {
	question = proto.CloneOf(question)
	if question.AppId == "" {
		question.AppId = guard.config.AppID
	}
	question.AuthContexts = append(question.AuthContexts, guard.config.AuthContexts...)
	return question
}

func (guard *Guard) withKey(ctx context.Context) context.Context {
	if guard.config.Key == "" {
		return ctx
	}
	return metadata.AppendToOutgoingContext(ctx, "x-condgate-key", strings.TrimSpace(guard.config.Key))
}

// usable replaces a missing answer, or a denial that has no status to send.
func usable(answer *condgatev1.AuthorizeResponse) *condgatev1.AuthorizeResponse {
	hasStatus := answer.GetHttpStatus() >= 400 && answer.GetHttpStatus() < 600 && answer.GetGrpcCode() > 0
	if answer.GetAllowed() || hasStatus {
		return answer
	}
	return &condgatev1.AuthorizeResponse{
		HttpStatus: 503,
		GrpcCode:   int32(codes.Unavailable),
		Reason:     "unavailable",
		Message:    "no decision can be made right now",
	}
}

type answerKey struct{}

// Answer gives a handler Condgate's whole answer, with the session controls. It is nil outside a guard.
func Answer(ctx context.Context) *condgatev1.AuthorizeResponse {
	answer, _ := ctx.Value(answerKey{}).(*condgatev1.AuthorizeResponse)
	return answer
}

// Identity tells a handler who was let in. It is nil on a public route, and its getters allow for that.
func Identity(ctx context.Context) *condgatev1.Identity {
	return Answer(ctx).GetIdentity()
}
