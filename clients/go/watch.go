package condgate

import (
	"context"
	"log/slog"
	"time"

	"condgate/condgatev1"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Most requests are over by then, and need no watch.
const watchAfter = 250 * time.Millisecond

// UntilDenied waits for as long as Condgate allows a stream that it has let in, and then gives the denial.
// The middleware and the interceptor do this themselves.
func (guard *Guard) UntilDenied(ctx context.Context, question *condgatev1.AuthorizeRequest) *condgatev1.AuthorizeResponse {
	request := &condgatev1.WatchRequest{Question: &condgatev1.WatchRequest_Authorize{Authorize: guard.completed(question)}, Resumes: true}
	deadline := time.Now().Add(guard.config.Grace)
	for time.Now().Before(deadline) && ctx.Err() == nil {
		denial, wasAllowed, err := guard.watch(ctx, request, deadline)
		if wasAllowed {
			deadline = time.Now().Add(guard.config.Grace)
		}
		if denial != nil && denial.Reason != "unavailable" {
			return usable(denial)
		}
		if code := status.Code(err); code == codes.ResourceExhausted || code == codes.Unauthenticated || code == codes.PermissionDenied {
			slog.Warn("Condgate does not watch a stream", "error", err)
			return usable(nil)
		}
		time.Sleep(retryPause)
	}
	if ctx.Err() == nil {
		slog.Warn("Condgate could not be reached in time, so a stream is ended")
	}
	return usable(nil)
}

// watch runs one watch to its end. Its first answer must come by the deadline.
func (guard *Guard) watch(ctx context.Context, request *condgatev1.WatchRequest, deadline time.Time) (denial *condgatev1.AuthorizeResponse, wasAllowed bool, err error) {
	ctx, cancel := context.WithCancel(guard.withKey(ctx))
	defer cancel()
	tooLate := time.AfterFunc(time.Until(deadline), cancel)
	defer tooLate.Stop()
	answers, err := guard.client.Watch(ctx, request, grpc.WaitForReady(true))
	if err != nil {
		return nil, false, err
	}
	for {
		answer, err := answers.Recv()
		if !answer.GetAllowed() {
			return answer.GetAuthorize(), wasAllowed, err
		}
		tooLate.Stop()
		wasAllowed = true
	}
}

// watchInBackground calls end when the request loses its grounds, unless stop is called first.
func (guard *Guard) watchInBackground(question *condgatev1.AuthorizeRequest, end func(*condgatev1.AuthorizeResponse)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	timer := time.AfterFunc(watchAfter, func() {
		if denial := guard.UntilDenied(ctx, question); ctx.Err() == nil {
			end(denial)
		}
	})
	return func() {
		timer.Stop()
		cancel()
	}
}
