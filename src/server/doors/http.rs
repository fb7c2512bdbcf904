//! The HTTP listener's routes.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::rejection::BytesRejection;
use axum::extract::{DefaultBodyLimit, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{any, post};
use axum::{Json, Router};
use hyper::body::Incoming;
use serde_json::json;

use super::authzen::{self, AuthZenSettings};
use crate::api::{self, AuthorizeRequest, AuthorizeResponse, EvaluateRequest, EvaluateResponse};
use crate::server::authorizer::{Denial, TokenDoor};
use crate::server::call::Call;
use crate::server::callers::UNKNOWN_CALLER;
use crate::server::decide::{Decider, NoDecision};
use crate::server::door::Door;
use crate::server::gateway::forward_auth;
use crate::server::telemetry::Protocol;
use crate::server::transport::connection::{Peer, Refuse, Routes, refuse_plainly};
use crate::server::transport::costly;
use crate::server::transport::limits::{MAX_MESSAGE_BYTES, Metered};

const EVALUATE_PATH: &str = "/v1/evaluate";
const AUTHORIZE_PATH: &str = "/v1/authorize";

pub(in crate::server) struct HttpRoutes {
    router: Router,
    decider: Arc<Decider>,
    scheme: &'static str,
}

impl HttpRoutes {
    pub(in crate::server) fn new(
        door: TokenDoor,
        authzen: AuthZenSettings,
        scheme: &'static str,
    ) -> Self {
        let decider = Arc::clone(&door.decider);
        let router = Router::new()
            .route(EVALUATE_PATH, post(evaluate))
            .route(AUTHORIZE_PATH, post(authorize).with_state(door.clone()))
            .route(
                forward_auth::PATH,
                any(forward_auth::check).with_state(door),
            )
            .merge(authzen::routes(authzen, scheme))
            .layer(DefaultBodyLimit::max(MAX_MESSAGE_BYTES));
        Self {
            router: router.with_state(Arc::clone(&decider)),
            decider,
            scheme,
        }
    }
}

impl Routes for HttpRoutes {
    async fn answer(
        &self,
        mut request: http::Request<Metered<Incoming>>,
        peer: Peer,
    ) -> http::Response<tonic::body::Body> {
        let door = match request.uri().path() {
            authzen::METADATA_PATH => return self.router.answer(request, peer).await,
            forward_auth::PATH => Door::ForwardAuth,
            _ => Door::Http,
        };
        if self.decider.recognise_caller(door, &mut request, &peer) {
            return self.router.answer(request, peer).await;
        }
        let refusal = if door == Door::ForwardAuth {
            forward_auth::deny(&Denial::UnknownCaller)
        } else {
            HttpError::new(
                StatusCode::UNAUTHORIZED,
                "UNAUTHENTICATED",
                UNKNOWN_CALLER.to_owned(),
            )
            .into_response()
        };
        refusal.map(tonic::body::Body::new)
    }

    fn traced_as(&self, path: &str) -> Option<Protocol> {
        let decides = [
            EVALUATE_PATH,
            AUTHORIZE_PATH,
            forward_auth::PATH,
            authzen::EVALUATION_PATH,
            authzen::EVALUATIONS_PATH,
        ];
        decides
            .contains(&path)
            .then_some(Protocol::Http(self.scheme))
    }

    fn refusal(&self, path: &str) -> Refuse {
        if path == forward_auth::PATH {
            forward_auth::refuse
        } else {
            refuse_plainly
        }
    }
}

/// `{"error": {"code", "message", "field"}}`, with a matching status.
pub(in crate::server) struct HttpError(pub StatusCode, pub api::Error);

impl HttpError {
    fn new(status: StatusCode, code: &str, message: String) -> Self {
        Self(
            status,
            api::Error {
                code: code.to_owned(),
                message,
                field: String::new(),
            },
        )
    }
}

impl IntoResponse for HttpError {
    fn into_response(self) -> Response {
        (self.0, Json(json!({"error": self.1}))).into_response()
    }
}

impl From<NoDecision> for HttpError {
    fn from(error: NoDecision) -> Self {
        match &error {
            NoDecision::Invalid(cause) => Self(StatusCode::BAD_REQUEST, cause.into()),
            NoDecision::NotAllowed(_) => Self::new(
                StatusCode::FORBIDDEN,
                "PERMISSION_DENIED",
                error.to_string(),
            ),
            NoDecision::NotReady(_) => Self::new(
                StatusCode::SERVICE_UNAVAILABLE,
                "UNAVAILABLE",
                error.to_string(),
            ),
        }
    }
}

impl From<BytesRejection> for HttpError {
    fn from(rejection: BytesRejection) -> Self {
        match rejection.status() {
            status @ StatusCode::PAYLOAD_TOO_LARGE => Self::new(
                status,
                "OUT_OF_RANGE",
                format!("the body is over the limit of {MAX_MESSAGE_BYTES} bytes"),
            ),
            // The body was shed under load, or its sender is gone.
            _ => Self::new(
                StatusCode::SERVICE_UNAVAILABLE,
                "UNAVAILABLE",
                rejection.body_text(),
            ),
        }
    }
}

async fn evaluate(
    State(decider): State<Arc<Decider>>,
    headers: http::HeaderMap,
    extensions: http::Extensions,
    body: Result<Bytes, BytesRejection>,
) -> Result<Json<EvaluateResponse>, HttpError> {
    let body = body?;
    let request = EvaluateRequest::from_json(&body).map_err(NoDecision::from)?;
    if request.explain {
        costly::leave_connection_if_small(body.len()).await;
    }
    Ok(Json(decider.evaluate(
        &Call::new(Door::Http, &headers, &extensions),
        &request,
    )?))
}

async fn authorize(
    State(door): State<TokenDoor>,
    headers: http::HeaderMap,
    extensions: http::Extensions,
    body: Result<Bytes, BytesRejection>,
) -> Result<Json<AuthorizeResponse>, HttpError> {
    let call = Call::new(Door::Authorize, &headers, &extensions);
    let parsed = api::parse_json(&body?).and_then(api::from_value::<AuthorizeRequest>);
    let request = parsed
        .as_ref()
        .map_err(|_| Denial::Unreadable("the body is not an AuthorizeRequest in JSON"));
    let mut response = super::authorize::authorize(&door, call, request).await?;
    // The parser's own words may quote the token, and a service passes this message on.
    if let Err(error) = &parsed
        && !error.field().is_empty()
        && error.field().len() < 40
    {
        response.message += &format!("; check {}", crate::text::quote(error.field()));
    }
    Ok(Json(response))
}
