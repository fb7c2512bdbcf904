package condgate

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"

	"condgate/condgatev1"
)

// Middleware lets a request reach next only if Condgate allows it. It ends a response or a WebSocket
// that is still open when Condgate no longer does, and cancels the request's context.
func (guard *Guard) Middleware(next http.Handler) http.Handler {
	return http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		question := guard.question(request.Method, wholePath(request), request.RemoteAddr, request.Header.Values)
		answer := guard.Authorize(request.Context(), question)
		if !answer.Allowed {
			refuse(writer, answer)
			return
		}
		ctx, cancel := context.WithCancel(context.WithValue(request.Context(), answerKey{}, answer))
		defer cancel()
		guarded := &guardedWriter{ResponseWriter: writer, isWebSocket: request.Header.Get("Sec-WebSocket-Version") != ""}
		guarded.stopWatching = guard.watchInBackground(question, func(denial *condgatev1.AuthorizeResponse) {
			guarded.end(denial)
			cancel()
		})
		defer guarded.release()
		next.ServeHTTP(guarded, request.WithContext(ctx))
		guarded.finish()
	})
}

// wholePath is the path as it came, even behind http.StripPrefix.
func wholePath(request *http.Request) string {
	if target, err := url.ParseRequestURI(request.RequestURI); err == nil {
		return target.EscapedPath()
	}
	return request.URL.EscapedPath()
}

func refuse(writer http.ResponseWriter, denial *condgatev1.AuthorizeResponse) {
	headers := writer.Header()
	headers.Set("Content-Type", "application/json")
	headers.Set("Cache-Control", "no-store")
	for name, value := range denialHeaders(denial) {
		headers.Set(name, value)
	}
	writer.WriteHeader(int(denial.HttpStatus))
	body := map[string]string{"error": denial.Reason, "message": denial.Message, "decisionId": denial.DecisionId}
	// The client may be gone, and it is refused either way.
	_ = json.NewEncoder(writer).Encode(body)
}

func denialHeaders(denial *condgatev1.AuthorizeResponse) map[string]string {
	headers := map[string]string{}
	if denial.WwwAuthenticate != "" {
		headers["www-authenticate"] = denial.WwwAuthenticate
	}
	if denial.DecisionId != "" {
		headers["x-condgate-decision-id"] = denial.DecisionId
	}
	return headers
}
