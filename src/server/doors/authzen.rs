//! The OpenID AuthZEN Authorization API 1.0.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};

use axum::body::Bytes;
use axum::extract::{Request, State};
use axum::middleware::{Next, from_fn};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use http::{HeaderMap, StatusCode};
use serde::Serialize;
use serde_json::{Value, json};

use super::authzen_request::{self, Evaluation};
use super::authzen_slips::Slips;
use crate::api::{self, EvaluateRequest, EvaluateResponse, RequestError};
use crate::server::call::Call;
use crate::server::decide::{Decider, NoDecision, Snapshot};
use crate::server::door::Door;
use crate::server::transport::{connection, costly};
use crate::text::quote;

pub(super) const EVALUATION_PATH: &str = "/access/v1/evaluation";
pub(super) const EVALUATIONS_PATH: &str = "/access/v1/evaluations";
pub(super) const METADATA_PATH: &str = "/.well-known/authzen-configuration";
/// Callers choose the words that we warn of, so only so many warnings are remembered.
const MAX_WARNINGS: usize = 64;

pub(crate) struct AuthZenSettings {
    /// How callers reach this listener, if not by the `Host` that they send.
    pub public_url: Option<String>,
    /// The resource types that stand for an app. Without any, all do.
    pub app_types: Vec<String>,
    pub needs_json_type: bool,
}

struct AuthZen {
    settings: AuthZenSettings,
    warnings: Mutex<HashSet<String>>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Reply {
    Decided {
        decision: bool,
        context: Box<EvaluateResponse>,
    },
    Denied {
        decision: bool,
        context: Value,
    },
    Many {
        evaluations: Vec<Reply>,
    },
}

impl Reply {
    fn is_grant(&self) -> bool {
        matches!(self, Self::Decided { decision: true, .. })
    }

    fn error(status: u16, message: impl ToString) -> Self {
        Self::Denied {
            decision: false,
            context: json!({"error": {"status": status, "message": message.to_string()}}),
        }
    }
}

pub(in crate::server) fn routes(
    settings: AuthZenSettings,
    scheme: &'static str,
) -> Router<Arc<Decider>> {
    let public_url = settings.public_url.clone();
    let metadata = async move |request: Request| {
        let base = public_url
            .unwrap_or_else(|| connection::origin(scheme, request.headers(), request.uri()));
        let base = base.trim_end_matches('/');
        Json(json!({
            "policy_decision_point": base,
            "access_evaluation_endpoint": format!("{base}{EVALUATION_PATH}"),
            "access_evaluations_endpoint": format!("{base}{EVALUATIONS_PATH}"),
        }))
    };
    let door = Arc::new(AuthZen {
        settings,
        warnings: Mutex::default(),
    });
    let route = |is_batch: bool| {
        let door = Arc::clone(&door);
        post(
            async move |State(decider): State<Arc<Decider>>, headers, extensions, body| {
                let call = Call::new(Door::AuthZen, &headers, &extensions);
                door.serve(&decider, &call, &headers, &body, is_batch).await
            },
        )
    };
    Router::new()
        .route(EVALUATION_PATH, route(false))
        .route(EVALUATIONS_PATH, route(true))
        .route(METADATA_PATH, get(metadata))
        .layer(from_fn(echo_request_id))
}

async fn echo_request_id(request: Request, next: Next) -> Response {
    let id = request.headers().get("x-request-id").cloned();
    let mut response = next.run(request).await;
    response
        .headers_mut()
        .extend(id.map(|id| (http::HeaderName::from_static("x-request-id"), id)));
    response
}

fn is_json(headers: &HeaderMap) -> bool {
    let content_type = headers
        .get("content-type")
        .and_then(|value| value.to_str().ok()?.split(';').next());
    content_type.is_some_and(|name| name.trim().eq_ignore_ascii_case("application/json"))
}

impl AuthZen {
    async fn serve(
        &self,
        decider: &Decider,
        call: &Call,
        headers: &HeaderMap,
        body: &Bytes,
        is_batch: bool,
    ) -> Response {
        if self.settings.needs_json_type && !is_json(headers) {
            return (
                StatusCode::BAD_REQUEST,
                "the content type must be application/json",
            )
                .into_response();
        }
        match self.answer(decider, call, body, is_batch).await {
            Ok(reply) => Json(reply).into_response(),
            Err(error @ NoDecision::Invalid(_)) => {
                (StatusCode::BAD_REQUEST, error.to_string()).into_response()
            }
            Err(error @ NoDecision::NotAllowed(_)) => {
                (StatusCode::FORBIDDEN, error.to_string()).into_response()
            }
            Err(error @ NoDecision::NotReady(_)) => {
                (StatusCode::SERVICE_UNAVAILABLE, error.to_string()).into_response()
            }
        }
    }

    async fn answer(
        &self,
        decider: &Decider,
        call: &Call,
        bytes: &Bytes,
        is_batch: bool,
    ) -> Result<Reply, NoDecision> {
        let _turn = if is_batch {
            Some(decider.batch_turns.wait().await)
        } else {
            None
        };
        let served = Arc::clone(&decider.live.served());
        let snapshot = decider.snapshot_or_count(&served, call)?;
        let body = api::parse_json(bytes)?;
        if is_batch {
            return self.many(&snapshot.for_batch(), &body).await;
        }
        if body["context"]["explain"] == true {
            costly::leave_connection_if_small(bytes.len()).await;
        }
        self.one(&snapshot, &body)
    }

    fn one(&self, snapshot: &Snapshot<'_>, body: &Value) -> Result<Reply, NoDecision> {
        let question = Evaluation {
            item: &Value::Null,
            defaults: body,
        };
        self.evaluate(snapshot, question, &mut question.without_target()?)
    }

    async fn many(&self, snapshot: &Snapshot<'_>, body: &Value) -> Result<Reply, NoDecision> {
        let items = match &body["evaluations"] {
            Value::Array(items) if !items.is_empty() => items,
            Value::Array(_) | Value::Null => return self.one(snapshot, body),
            _ => return Err(RequestError::new("evaluations", "must be a list").into()),
        };
        let stop_at = match body["options"]
            .get("evaluations_semantic")
            .map(Value::as_str)
        {
            None | Some(Some("execute_all")) => None,
            Some(Some("deny_on_first_deny")) => Some(false),
            Some(Some("permit_on_first_permit")) => Some(true),
            Some(_) => {
                return Err(RequestError::new(
                    "options.evaluations_semantic",
                    "use execute_all, deny_on_first_deny or permit_on_first_permit",
                )
                .into());
            }
        };
        let explained = items
            .iter()
            .filter(|item| item.get("context").unwrap_or(&body["context"])["explain"] == true)
            .count();
        snapshot.admit_batch("evaluations", items.len(), explained)?;
        // What the items share is decoded once.
        let mut shared = Evaluation {
            item: &Value::Null,
            defaults: body,
        }
        .without_target();
        let mut evaluations = Vec::new();
        let mut pace = costly::Pace::start();
        for item in items {
            pace.pause_if_due().await;
            let question = Evaluation {
                item,
                defaults: body,
            };
            let reply = match &mut shared {
                _ if !item.is_object() => {
                    Err(RequestError::new("evaluations", "each item must be an object").into())
                }
                Ok(request) if question.shares_all_but_target() => {
                    self.evaluate(snapshot, question, request)
                }
                _ => question
                    .without_target()
                    .map_err(NoDecision::from)
                    .and_then(|mut request| self.evaluate(snapshot, question, &mut request)),
            };
            let reply = match reply {
                Ok(reply) => reply,
                Err(NoDecision::Invalid(error)) => Reply::error(400, error),
                Err(error) => return Err(error),
            };
            let stops = Some(reply.is_grant()) == stop_at;
            evaluations.push(reply);
            if stops {
                break;
            }
        }
        Ok(Reply::Many { evaluations })
    }

    fn evaluate(
        &self,
        snapshot: &Snapshot<'_>,
        question: Evaluation<'_>,
        request: &mut EvaluateRequest,
    ) -> Result<Reply, NoDecision> {
        request.app = Some(question.target()?);
        let kind = question.required("resource", "type")?;
        if authzen_request::is_app_type(kind) && !self.takes_as_app(kind) {
            return Ok(Reply::error(
                403,
                format_args!(
                    "{} is not a resource type that stands for an app",
                    quote(kind)
                ),
            ));
        }
        snapshot.admit_caller(request)?;
        let slips = Slips::of(question);
        for warning in &slips.warnings {
            self.warn_once(warning);
        }
        let response = match slips.strictest_reading(snapshot, request) {
            Some(reading) => snapshot.respond(&reading)?,
            None => snapshot.respond(request)?,
        };
        Ok(Reply::Decided {
            decision: response.decision() == api::Decision::Grant,
            context: response.into(),
        })
    }

    fn takes_as_app(&self, kind: &str) -> bool {
        if !self.settings.app_types.is_empty() {
            return self.settings.app_types.iter().any(|listed| listed == kind);
        }
        if !["app", "application"].contains(&kind) {
            self.warn_once(&format!("the AuthZEN resource type {} is taken as an app, and its id as an app id; set --authzen-app-types", quote(kind)));
        }
        true
    }

    fn warn_once(&self, warning: &str) {
        let Ok(mut told) = self.warnings.lock() else {
            return;
        };
        if told.len() < MAX_WARNINGS && told.insert(warning.to_owned()) {
            tracing::warn!("{warning}");
        }
    }
}
