package condgate

import (
	"context"

	"condgate/condgatev1"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
)

// ServerOptions installs both interceptors, so that no kind of call is left open.
func (guard *Guard) ServerOptions() []grpc.ServerOption {
	return []grpc.ServerOption{
		grpc.ChainUnaryInterceptor(guard.UnaryInterceptor),
		grpc.ChainStreamInterceptor(guard.StreamInterceptor),
	}
}

// UnaryInterceptor is a grpc.UnaryServerInterceptor.
func (guard *Guard) UnaryInterceptor(ctx context.Context, request any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
	answer := guard.Authorize(ctx, guard.questionOfCall(ctx, info.FullMethod))
	if !answer.Allowed {
		return nil, denialStatus(ctx, answer)
	}
	return handler(context.WithValue(ctx, answerKey{}, answer), request)
}

// StreamInterceptor is a grpc.StreamServerInterceptor. It ends the stream when Condgate no longer allows it.
func (guard *Guard) StreamInterceptor(server any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	question := guard.questionOfCall(stream.Context(), info.FullMethod)
	answer := guard.Authorize(stream.Context(), question)
	if !answer.Allowed {
		return denialStatus(stream.Context(), answer)
	}
	ctx, cancel := context.WithCancel(context.WithValue(stream.Context(), answerKey{}, answer))
	defer cancel()
	denied := make(chan *condgatev1.AuthorizeResponse, 1)
	defer guard.watchInBackground(question, func(denial *condgatev1.AuthorizeResponse) { denied <- denial })()

	// The handler may be waiting for a message, and only our return can interrupt that.
	finished, panicked := make(chan error, 1), make(chan any, 1)
	go func() {
		defer func() {
			if cause := recover(); cause != nil {
				panicked <- cause
			}
		}()
		finished <- handler(server, guardedStream{stream, ctx})
	}()
	select {
	case err := <-finished:
		return err
	case cause := <-panicked:
		panic(cause)
	case denial := <-denied:
		return denialStatus(ctx, denial)
	}
}

type guardedStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (stream guardedStream) Context() context.Context {
	return stream.ctx
}

func (guard *Guard) questionOfCall(ctx context.Context, fullMethod string) *condgatev1.AuthorizeRequest {
	address := ""
	if caller, isKnown := peer.FromContext(ctx); isKnown && caller.Addr != nil {
		address = caller.Addr.String()
	}
	values := func(name string) []string { return metadata.ValueFromIncomingContext(ctx, name) }
	return guard.question("POST", fullMethod, address, values)
}

func denialStatus(ctx context.Context, denial *condgatev1.AuthorizeResponse) error {
	// It fails only if the call is over.
	_ = grpc.SetTrailer(ctx, metadata.New(denialHeaders(denial)))
	return status.Error(codes.Code(denial.GrpcCode), denial.Message)
}
