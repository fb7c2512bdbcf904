//! Graph's error envelope.

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use serde_json::json;

use crate::state::store::StoreError;
use crate::text::quote;

pub(super) struct AdminError(StatusCode, String);

impl AdminError {
    pub(super) fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self(status, message.into())
    }

    pub(super) fn bad(message: impl std::fmt::Display) -> Self {
        Self(StatusCode::BAD_REQUEST, message.to_string())
    }

    pub(super) fn no_route() -> Self {
        Self::new(StatusCode::NOT_FOUND, "there is no such route")
    }

    pub(super) fn not_found(id: &str) -> Self {
        Self::new(
            StatusCode::NOT_FOUND,
            format!("{} does not exist", quote(id)),
        )
    }

    pub(super) fn from_file(id: &str) -> Self {
        Self::new(
            StatusCode::FORBIDDEN,
            format!(
                "{} comes from a file, so it is read-only here; edit the file",
                quote(id)
            ),
        )
    }

    pub(super) fn wrong_method() -> Self {
        Self::new(
            StatusCode::METHOD_NOT_ALLOWED,
            "this route does not take that method",
        )
    }
}

impl From<StoreError> for AdminError {
    fn from(error: StoreError) -> Self {
        Self(StatusCode::SERVICE_UNAVAILABLE, error.to_string())
    }
}

impl IntoResponse for AdminError {
    fn into_response(self) -> Response {
        let code = match self.0 {
            StatusCode::UNAUTHORIZED => "InvalidAuthenticationToken".to_owned(),
            StatusCode::FORBIDDEN => "AccessDenied".to_owned(),
            StatusCode::NOT_FOUND => "ResourceNotFound".to_owned(),
            status => status
                .canonical_reason()
                .unwrap_or_default()
                .replace(' ', ""),
        };
        let inner = json!({"request-id": uuid::Uuid::new_v4().to_string(), "date": format!("{:.6}", jiff::Timestamp::now())});
        let challenge =
            (self.0 == StatusCode::UNAUTHORIZED).then_some([("www-authenticate", "Bearer")]);
        (
            self.0,
            challenge,
            Json(json!({"error": {"code": code, "message": self.1, "innerError": inner}})),
        )
            .into_response()
    }
}
