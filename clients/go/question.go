package condgate

import (
	"net"
	"strings"

	"condgate/condgatev1"
)

var methodOverrides = []string{"x-http-method-override", "x-http-method", "x-method-override"}

// question describes a request to Condgate. The Host header is left out, since the client could
// choose its rules by it.
func (guard *Guard) question(method, path, peer string, values func(name string) []string) *condgatev1.AuthorizeRequest {
	// Protobuf refuses a string that is not UTF-8.
	header := func(name string) string { return strings.ToValidUTF8(strings.Join(values(name), ","), "?") }
	question := &condgatev1.AuthorizeRequest{Method: method, Path: path, UserAgent: header("user-agent")}
	if scheme, token, _ := strings.Cut(header("authorization"), " "); strings.EqualFold(scheme, "bearer") {
		question.Token = token
	}
	for _, name := range methodOverrides {
		if value := header(name); value != "" {
			question.MethodOverrides = append(question.MethodOverrides, value)
		}
	}
	if hops := guard.config.TrustedHops; hops > 0 {
		if forwarded := strings.Split(header("x-forwarded-for"), ","); len(forwarded) >= hops {
			question.Ip = strings.TrimSpace(forwarded[len(forwarded)-hops])
		}
	} else if host, _, err := net.SplitHostPort(peer); err == nil {
		question.Ip, _, _ = strings.Cut(host, "%")
	}
	return question
}
