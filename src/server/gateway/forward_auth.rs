//! `/v1/forward-auth`, for nginx, Caddy and Traefik.

use std::borrow::Cow;

use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use http::{HeaderMap, HeaderValue, StatusCode};

use super::config::Proxy;
use super::original::host_name;
use super::{Denial, GatewayAnswer, GatewayDoor, Headers, Original, Via, join_values};
use crate::server::call::{Call, Door};
use crate::server::transport::connection::{Peer, refuse_plainly};

pub(in crate::server) const PATH: &str = "/v1/forward-auth";

impl Headers for HeaderMap {
    fn joined(&self, name: &str) -> Option<Cow<'_, str>> {
        join_values(self.get_all(name).iter().map(HeaderValue::as_bytes))
    }

    fn has_name(&self, is_wanted: fn(&str) -> bool) -> bool {
        self.keys().any(|name| is_wanted(name.as_str()))
    }
}

pub(in crate::server) async fn check(
    State(door): State<GatewayDoor>,
    request: Request,
) -> Response {
    let (request, _) = request.into_parts();
    let call = Call::new(Door::ForwardAuth, &request.headers);
    let gateway = door.gateway.as_ref().map(|gateway| gateway.load());
    let answer = match gateway
        .as_ref()
        .and_then(|gateway| Some((gateway, gateway.config.forward_auth?)))
    {
        Some((gateway, proxy)) => {
            let peer = request.extensions.get::<Peer>().and_then(|peer| peer.0);
            gateway
                .check(&door.decider, call, original(proxy, peer, &request.headers))
                .await
        }
        None => GatewayAnswer::deny(call.id, &Denial::NotConfigured),
    };
    let response = answer.headers.into_iter().fold(
        Response::builder().status(answer.status),
        |response, (name, value)| response.header(name, value),
    );
    response
        .body(answer.body.into())
        .unwrap_or_else(|_| StatusCode::FORBIDDEN.into_response())
}

fn original(
    proxy: Proxy,
    peer: Option<std::net::IpAddr>,
    headers: &HeaderMap,
) -> Result<Original<'_>, Denial> {
    let single = |name: &str| {
        let mut values = headers.get_all(name).iter();
        let only = values
            .next()
            .filter(|_| values.next().is_none())
            .and_then(|value| std::str::from_utf8(value.as_bytes()).ok());
        only.ok_or(Denial::Unreadable(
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
