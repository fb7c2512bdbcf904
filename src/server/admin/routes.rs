//! Authenticates a request, and routes it as Microsoft Graph would, in any letter case.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use percent_encoding::percent_decode_str;

use super::error::AdminError;
use super::odata::Exchange;
use super::{Admin, directory, rules};
use crate::server::transport::connection::Peer;
use crate::server::transport::limits::MAX_MESSAGE_BYTES;

const LOGGED_PATH_BYTES: usize = 8192;

impl Admin {
    pub(in crate::server) fn routes(self, scheme: &'static str) -> Router {
        // A task of its own, so that a client who hangs up cannot stop a write halfway.
        let handle = async move |State(admin): State<Arc<Self>>, request: Request| {
            let handled = tokio::spawn(async move { admin.handle(request, scheme).await }).await;
            handled.unwrap_or_else(|_| StatusCode::INTERNAL_SERVER_ERROR.into_response())
        };
        Router::new().fallback(handle).with_state(Arc::new(self))
    }

    async fn handle(&self, request: Request, scheme: &str) -> Response {
        let (method, path) = (request.method().clone(), request.uri().path());
        let path = path[..path.floor_char_boundary(LOGGED_PATH_BYTES)].to_owned();
        let peer = request
            .extensions()
            .get::<Peer>()
            .and_then(|peer| peer.address)
            .map(|ip| ip.to_string());
        let is_what_if = path
            .to_ascii_lowercase()
            .ends_with("/conditionalaccess/evaluate");
        let response = self.route(request, scheme).await.into_response();
        if !method.is_safe() && !is_what_if {
            let created = response
                .headers()
                .get("location")
                .and_then(|url| url.to_str().ok());
            tracing::info!(target: "audit", %method, path, status = response.status().as_u16(), peer, created, "audit: admin write");
        }
        response
    }

    async fn route(&self, request: Request, scheme: &str) -> Result<Response, AdminError> {
        let (request, body) = request.into_parts();
        let bearer = request
            .headers
            .get("authorization")
            .and_then(|value| value.to_str().ok()?.split_once(' '));
        let token = bearer
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
            .map_or("", |(_, token)| token);
        if !self.accepts(token) {
            return Err(AdminError::new(
                StatusCode::UNAUTHORIZED,
                "the bearer token is missing or wrong",
            ));
        }
        let too_large = |_| {
            AdminError::new(
                StatusCode::PAYLOAD_TOO_LARGE,
                format!("the body is cut short or over {MAX_MESSAGE_BYTES} bytes"),
            )
        };
        let body = axum::body::to_bytes(body, MAX_MESSAGE_BYTES)
            .await
            .map_err(too_large)?;
        self.stored()?;
        let exchange = Exchange::new(&request, &body, scheme)?;
        let segments: Vec<String> = request
            .uri
            .path()
            .split('/')
            .filter(|part| !part.is_empty())
            .map(|part| percent_decode_str(part).decode_utf8_lossy().into_owned())
            .collect();
        let lower: Vec<String> = segments
            .iter()
            .map(|segment| segment.to_ascii_lowercase())
            .collect();
        let id = |position: usize| segments.get(position).map(String::as_str);
        match Vec::from_iter(lower.iter().map(String::as_str)).as_slice() {
            [
                version @ ("v1.0" | "beta"),
                "identity",
                "conditionalaccess",
                rest @ ..,
            ] => match rest {
                ["evaluate" | "microsoft.graph.evaluate"] => self.what_if(&exchange),
                ["policies"] | ["policies", _] => {
                    self.rules(rules::Collection::Policy, id(4), &exchange)
                        .await
                }
                ["namedlocations"] | ["namedlocations", _] => {
                    self.rules(rules::Collection::Location, id(4), &exchange)
                        .await
                }
                ["plans"] | ["plans", _] if *version == "beta" => {
                    self.rules(rules::Collection::Plan, id(4), &exchange).await
                }
                ["plans", _, "rules"] | ["plans", _, "rules", _] if *version == "beta" => {
                    self.rules(rules::Collection::Rule(&segments[4]), id(6), &exchange)
                        .await
                }
                _ => Err(AdminError::no_route()),
            },
            ["v1.0" | "beta", "devices"] | ["v1.0" | "beta", "devices", _] => {
                self.devices(id(2), &exchange).await
            }
            ["v1.0" | "beta", "users"] | ["v1.0" | "beta", "users", _] => {
                self.entries(directory::RecordKind::User, id(2), &exchange)
                    .await
            }
            ["v1.0" | "beta", keyed]
                if keyed.starts_with("devices(deviceid='") && keyed.ends_with("')") =>
            {
                let device_id = segments[1]
                    .get("devices(deviceid='".len()..keyed.len() - 2)
                    .ok_or_else(AdminError::no_route)?;
                self.entries(directory::RecordKind::Device, Some(device_id), &exchange)
                    .await
            }
            _ => Err(AdminError::no_route()),
        }
    }
}
