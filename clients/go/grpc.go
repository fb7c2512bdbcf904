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

// StreamInterceptor is a grpc.StreamServerInterceptor.
func (guard *Guard) StreamInterceptor(server any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	ctx := stream.Context()
	answer := guard.Authorize(ctx, guard.questionOfCall(ctx, info.FullMethod))
	if !answer.Allowed {
		return denialStatus(ctx, answer)
	}
	return handler(server, guardedStream{stream, context.WithValue(ctx, answerKey{}, answer)})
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
