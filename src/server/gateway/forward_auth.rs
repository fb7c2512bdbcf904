//! `/v1/forward-auth`, for nginx, Caddy and Traefik.

use std::borrow::Cow;

use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use http::{HeaderMap, HeaderValue, StatusCode};

use super::config::Proxy;
use super::{Answer, Denial, GatewayDoor, Headers, Original, Via, join_values};
use crate::server::call::{Call, Door};
use crate::server::transport::connection::{Peer, refuse_plainly};

pub(in crate::server) const PATH: &str = "/v1/forward-auth";

impl Headers for HeaderMap {
    fn joined(&self, name: &str) -> Option<Cow<'_, str>> {
        join_values(self.get_all(name).iter().map(HeaderValue::as_bytes))
    }
}

pub(in crate::server) async fn check(State(door): State<GatewayDoor>, request: Request) -> Response {
    let (request, _) = request.into_parts();
    let call = Call::new(Door::ForwardAuth, &request.headers);
    let answer = match door.gateway.as_ref().and_then(|gateway| Some((gateway, gateway.config.forward_auth?))) {
        Some((gateway, proxy)) => {
            let peer = request.extensions.get::<Peer>().and_then(|peer| peer.0);
            gateway.check(&door.decider, &call, original(proxy, peer, &request.headers)).await
        }
        None => Answer::deny(call.id, &Denial::NotConfigured),
    };
    let response = answer
        .headers
        .into_iter()
        .fold(Response::builder().status(answer.status), |response, (name, value)| response.header(name, value));
    response.body(answer.body.into()).unwrap_or_else(|_| StatusCode::FORBIDDEN.into_response())
}

fn original(proxy: Proxy, peer: Option<std::net::IpAddr>, headers: &HeaderMap) -> Result<Original<'_>, Denial> {
    let single = |name: &str| {
        let mut values = headers.get_all(name).iter();
        let only = values
            .next()
            .filter(|_| values.next().is_none())
            .and_then(|value| std::str::from_utf8(value.as_bytes()).ok());
        only.ok_or(Denial::Unreadable("the gateway must send the original host and URI, once each"))
    };
    let target = single(if proxy == Proxy::Nginx { "x-original-uri" } else { "x-forwarded-uri" })?;
    Ok(Original {
        via: Via::ForwardAuth,
        peer,
        host: single("x-forwarded-host")?,
        target,
        headers,
        app: None,
        principal: "",
        claims: None,
    })
}

/// nginx turns any status but 401 and 403 into an error of its own.
pub(in crate::server) fn refuse(_: StatusCode, cause: &'static str) -> http::Response<tonic::body::Body> {
    refuse_plainly(StatusCode::FORBIDDEN, cause)
}
