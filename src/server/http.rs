//! The HTTP listener's routes.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::rejection::BytesRejection;
use axum::extract::{DefaultBodyLimit, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{any, post};
use axum::{Json, Router};
use serde_json::json;

use super::authzen;
use super::decide::{Call, Decider, Door, Undecided};
use super::gateway::forward_auth;
use super::limits::MAX_MESSAGE_BYTES;
use crate::api::{self, EvaluateRequest, EvaluateResponse};

pub(super) fn routes(decider: &Arc<Decider>, public_url: Option<String>, scheme: &'static str) -> Router {
    Router::new()
        .route("/v1/evaluate", post(evaluate))
        .route(forward_auth::PATH, any(forward_auth::check))
        .merge(authzen::routes(public_url, scheme))
        .layer(DefaultBodyLimit::max(MAX_MESSAGE_BYTES))
        .with_state(Arc::clone(decider))
}

/// `{"error": {"code", "message", "field"}}`, with a matching status.
pub(super) struct Failure(pub StatusCode, pub api::Error);

impl Failure {
    fn new(status: StatusCode, code: &str, message: String) -> Self {
        Self(status, api::Error { code: code.to_owned(), message, field: String::new() })
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (self.0, Json(json!({"error": self.1}))).into_response()
    }
}

impl From<Undecided> for Failure {
    fn from(error: Undecided) -> Self {
        match &error {
            Undecided::Invalid(cause) => Self(StatusCode::BAD_REQUEST, cause.into()),
            Undecided::NotReady(_) => Self::new(StatusCode::SERVICE_UNAVAILABLE, "UNAVAILABLE", error.to_string()),
        }
    }
}

impl From<BytesRejection> for Failure {
    fn from(rejection: BytesRejection) -> Self {
        match rejection.status() {
            status @ StatusCode::PAYLOAD_TOO_LARGE => {
                Self::new(status, "OUT_OF_RANGE", format!("the body is over the limit of {MAX_MESSAGE_BYTES} bytes"))
            }
            // The body was shed under load, or its sender is gone.
            _ => Self::new(StatusCode::SERVICE_UNAVAILABLE, "UNAVAILABLE", rejection.body_text()),
        }
    }
}

async fn evaluate(
    State(decider): State<Arc<Decider>>,
    headers: http::HeaderMap,
    body: Result<Bytes, BytesRejection>,
) -> Result<Json<EvaluateResponse>, Failure> {
    let request = EvaluateRequest::from_json(&body?).map_err(Undecided::from)?;
    Ok(Json(decider.evaluate(&Call::new(Door::Http, &headers), &request)?))
}

/// This listener's URL as the caller wrote it.
pub(super) fn origin(scheme: &str, headers: &http::HeaderMap, uri: &http::Uri) -> String {
    let host = headers.get("host").and_then(|host| host.to_str().ok()).or(uri.authority().map(|own| own.as_str()));
    format!("{scheme}://{}", host.unwrap_or("localhost"))
}
