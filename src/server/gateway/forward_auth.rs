//! `/v1/forward-auth`, for nginx, Caddy and Traefik.

use std::borrow::Cow;

use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use http::{HeaderMap, HeaderValue, StatusCode};

use super::GatewayAnswer;
use crate::server::authorizer::{
    Denial, Headers, Original, Proxy, Stated, TokenDoor, Via, host_name, join_values,
};
use crate::server::call::Call;
use crate::server::door::Door;
use crate::server::transport::connection::{Peer, refuse_plainly};
use crate::text::only;

pub(in crate::server) const PATH: &str = "/v1/forward-auth";

impl Headers for HeaderMap {
    fn joined(&self, name: &str) -> Option<Cow<'_, str>> {
        join_values(self.get_all(name).iter().map(HeaderValue::as_bytes))
    }

    fn has_name(&self, is_wanted: fn(&str) -> bool) -> bool {
        self.keys().any(|name| is_wanted(name.as_str()))
    }
}

pub(in crate::server) async fn check(State(door): State<TokenDoor>, request: Request) -> Response {
    let (request, _) = request.into_parts();
    let call = Call::new(Door::ForwardAuth, &request.headers, &request.extensions);
    let authorizer = door.authorizer.as_ref().map(|authorizer| authorizer.load());
    let proxy = authorizer
        .as_ref()
        .and_then(|authorizer| authorizer.config.forward_auth);
    let (Some(authorizer), Some(proxy)) = (authorizer, proxy) else {
        return respond(GatewayAnswer::deny(call.id, &Denial::NotConfigured));
    };
    let peer = request
        .extensions
        .get::<Peer>()
        .and_then(|peer| peer.address);
    let mut original = original(proxy, peer, &request.headers);
    if proxy == Proxy::IngressNginx
        && original
            .as_ref()
            .is_ok_and(|original| !is_at_pinned_host(original, &request.uri))
    {
        original = Err(Denial::Unreadable(
            "the request names another host than the one that it reached",
        ));
    }
    respond(super::check::check(&authorizer, &door.decider, call, original).await)
}

pub(in crate::server) fn deny(denial: &Denial) -> Response {
    respond(GatewayAnswer::deny(uuid::Uuid::new_v4(), denial))
}

fn respond(answer: GatewayAnswer) -> Response {
    let mut response = Response::builder().status(answer.status);
    for (name, value) in answer.headers {
        response = response.header(name, value);
    }
    response
        .body(answer.body.into())
        .unwrap_or_else(|_| StatusCode::FORBIDDEN.into_response())
}

/// ingress-nginx reports the client's `Host`, and may have routed by another. An Ingress can state
/// its own host in the query of its auth-url.
fn is_at_pinned_host(original: &Original<'_>, auth_url: &http::Uri) -> bool {
    let parameters = auth_url.query().unwrap_or_default().split('&');
    let mut pinned = parameters.filter_map(|parameter| parameter.strip_prefix("host="));
    pinned.all(|host| host_name(host).is_some() && host_name(host) == host_name(original.host))
}

fn original(
    proxy: Proxy,
    peer: Option<std::net::IpAddr>,
    headers: &HeaderMap,
) -> Result<Original<'_>, Denial> {
    let single = |name: &str| {
        let value = only(headers.get_all(name).iter());
        let text = value.and_then(|value| std::str::from_utf8(value.as_bytes()).ok());
        text.ok_or(Denial::Unreadable(
            "the gateway must send the original host and URI, once each",
        ))
    };
    let (host, target) = match proxy {
        Proxy::Nginx => (single("x-forwarded-host")?, single("x-original-uri")?),
        Proxy::Caddy | Proxy::Traefik => (single("x-forwarded-host")?, single("x-forwarded-uri")?),
        // It passes on a client's copy of the other headers.
        Proxy::IngressNginx => split_url(single("x-original-url")?)
            .ok_or(Denial::Unreadable("the original URL is malformed"))?,
    };
    let method = match proxy {
        // nginx has no header of its own for it. If both are there, one may be the client's.
        Proxy::Nginx => match [
            single("x-original-method").ok(),
            single("x-forwarded-method").ok(),
        ] {
            [Some(first), Some(second)] => (first == second).then_some(first),
            [first, second]
                if headers.contains_key("x-original-method")
                    != headers.contains_key("x-forwarded-method") =>
            {
                first.or(second)
            }
            _ => None,
        },
        Proxy::IngressNginx => single("x-original-method").ok(),
        Proxy::Caddy | Proxy::Traefik => single("x-forwarded-method").ok(),
    };
    Ok(Original {
        via: Via::ForwardAuth,
        peer,
        host,
        target,
        method,
        headers,
        app: None,
        additional_app: None,
        principal: "",
        certificate: "",
        claims: None,
        stated: Stated::default(),
    })
}

/// The host, and the path with its query. A URL parser would tidy the path.
fn split_url(url: &str) -> Option<(&str, &str)> {
    let (_, rest) = url.split_once("://")?;
    Some(rest.split_at(rest.find('/')?)).filter(|(host, _)| host_name(host).is_some())
}

/// nginx turns any status but 401 and 403 into an error of its own.
pub(in crate::server) fn refuse(
    _: StatusCode,
    cause: &'static str,
) -> http::Response<tonic::body::Body> {
    refuse_plainly(StatusCode::FORBIDDEN, cause)
}
