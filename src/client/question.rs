//! What Condgate is told of an HTTP or gRPC request.

use std::net::SocketAddr;

use axum::extract::{ConnectInfo, OriginalUri};
use http::request::Parts;
use tonic::transport::server::TcpConnectInfo;

use crate::api::AuthorizeRequest;

const METHOD_OVERRIDES: [&str; 3] = [
    "x-http-method-override",
    "x-http-method",
    "x-method-override",
];

/// The `Host` header is left out, since the client could choose its rules by it.
pub(super) fn of(request: &Parts, trusted_hops: usize) -> AuthorizeRequest {
    // A nested router sees only the end of the path.
    let uri = request
        .extensions
        .get::<OriginalUri>()
        .map_or(&request.uri, |original| &original.0);
    let authorization = header(request, "authorization");
    let token = match authorization.split_once(' ') {
        Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => token,
        _ => "",
    };
    let overrides = METHOD_OVERRIDES.iter().map(|name| header(request, name));
    AuthorizeRequest {
        token: token.to_owned(),
        path: uri.path().to_owned(),
        method: request.method.to_string(),
        method_overrides: overrides.filter(|value| !value.is_empty()).collect(),
        ip: client_address(request, trusted_hops).unwrap_or_default(),
        user_agent: header(request, "user-agent"),
        ..AuthorizeRequest::default()
    }
}

/// Repeats are joined by commas.
pub(super) fn header(request: &Parts, name: &str) -> String {
    let values = request.headers.get_all(name).iter();
    Vec::from_iter(values.map(|value| String::from_utf8_lossy(value.as_bytes()))).join(",")
}

fn client_address(request: &Parts, trusted_hops: usize) -> Option<String> {
    if trusted_hops > 0 {
        let forwarded = header(request, "x-forwarded-for");
        return Some(
            forwarded
                .rsplit(',')
                .nth(trusted_hops - 1)?
                .trim()
                .to_owned(),
        );
    }
    let peer = match request.extensions.get::<ConnectInfo<SocketAddr>>() {
        Some(of_axum) => of_axum.0,
        None => request.extensions.get::<TcpConnectInfo>()?.remote_addr()?,
    };
    Some(peer.ip().to_string())
}
