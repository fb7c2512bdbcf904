//! The OpenID AuthZEN Authorization API 1.0.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::{Request, State};
use axum::middleware::{Next, from_fn};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use http::{HeaderMap, StatusCode};
use serde_json::{Map, Value, json};

use crate::api::{self, EvaluateRequest, RequestError};
use crate::server::call::{Call, Door};
use crate::server::decide::{Decider, NoDecision, Snapshot};
use crate::text::{closest, quote};

/// `public_url` is how callers reach this listener, if not by the `Host` that they send.
pub(in crate::server) fn routes(public_url: Option<String>, scheme: &'static str) -> Router<Arc<Decider>> {
    let metadata = async move |request: Request| {
        let base = public_url
            .unwrap_or_else(|| crate::server::transport::connection::origin(scheme, request.headers(), request.uri()));
        let base = base.trim_end_matches('/');
        Json(json!({
            "policy_decision_point": base,
            "access_evaluation_endpoint": format!("{base}/access/v1/evaluation"),
            "access_evaluations_endpoint": format!("{base}/access/v1/evaluations"),
        }))
    };
    Router::new()
        .route(
            "/access/v1/evaluation",
            post(async |State(decider): State<Arc<Decider>>, headers, body| serve(&decider, &headers, &body, one)),
        )
        .route(
            "/access/v1/evaluations",
            post(async |State(decider): State<Arc<Decider>>, headers, body| serve(&decider, &headers, &body, many)),
        )
        .route("/.well-known/authzen-configuration", get(metadata))
        .layer(from_fn(echo_request_id))
}

async fn echo_request_id(request: Request, next: Next) -> Response {
    let id = request.headers().get("x-request-id").cloned();
    let mut response = next.run(request).await;
    response.headers_mut().extend(id.map(|id| (http::HeaderName::from_static("x-request-id"), id)));
    response
}

fn serve(
    decider: &Decider,
    headers: &HeaderMap,
    body: &Bytes,
    answer: fn(&Snapshot<'_>, &Value) -> Result<Value, RequestError>,
) -> Response {
    let call = Call::new(Door::AuthZen, headers);
    match decider.with_snapshot(&call, |snapshot| Ok(answer(snapshot, &api::parse_json(body)?)?)) {
        Ok(answer) => Json(answer).into_response(),
        Err(error @ NoDecision::Invalid(_)) => (StatusCode::BAD_REQUEST, error.to_string()).into_response(),
        Err(error @ NoDecision::NotReady(_)) => (StatusCode::SERVICE_UNAVAILABLE, error.to_string()).into_response(),
    }
}

fn one(snapshot: &Snapshot<'_>, body: &Value) -> Result<Value, RequestError> {
    evaluate(snapshot, &|member| &body[member])
}

fn many(snapshot: &Snapshot<'_>, body: &Value) -> Result<Value, RequestError> {
    let items = match &body["evaluations"] {
        Value::Array(items) if !items.is_empty() => items,
        Value::Array(_) | Value::Null => return one(snapshot, body),
        _ => return Err(RequestError::new("evaluations", "must be a list")),
    };
    let stop_at = match body["options"].get("evaluations_semantic").map(Value::as_str) {
        None | Some(Some("execute_all")) => None,
        Some(Some("deny_on_first_deny")) => Some(false),
        Some(Some("permit_on_first_permit")) => Some(true),
        Some(_) => {
            return Err(RequestError::new(
                "options.evaluations_semantic",
                "use execute_all, deny_on_first_deny or permit_on_first_permit",
            ));
        }
    };
    let explained =
        items.iter().filter(|item| item.get("context").unwrap_or(&body["context"])["explain"] == true).count();
    snapshot.admit_batch("evaluations", items.len(), explained)?;
    let mut answers = Vec::new();
    for item in items {
        let answer = if item.is_object() {
            evaluate(snapshot, &|member| item.get(member).unwrap_or(&body[member]))
        } else {
            Err(RequestError::new("evaluations", "each item must be an object"))
        };
        let answer = answer.unwrap_or_else(
            |error| json!({"decision": false, "context": {"error": {"status": 400, "message": error.to_string()}}}),
        );
        let stops = answer["decision"].as_bool() == stop_at;
        answers.push(answer);
        if stops {
            break;
        }
    }
    Ok(json!({"evaluations": answers}))
}

fn evaluate<'a>(snapshot: &Snapshot<'_>, member: &dyn Fn(&str) -> &'a Value) -> Result<Value, RequestError> {
    let required = |name: &str, key: &str| {
        member(name)[key].as_str().ok_or_else(|| RequestError::new(format!("{name}.{key}"), "is required, as a string"))
    };
    required("action", "name")?;
    let subject = match required("subject", "type")? {
        "workload" | "servicePrincipal" => "workload",
        _ => "user",
    };
    let target = match (required("resource", "type")?, required("resource", "id")?) {
        ("userAction", action) => ("userAction", json!(action)),
        ("authContext", context) => ("authContexts", json!([context])),
        (_, id) => ("id", json!(id)),
    };
    let mut request = known_members("context", member("context"), "")?;
    for (name, part, (key, value)) in
        [("subject", subject, ("id", json!(required("subject", "id")?))), ("resource", "app", target)]
    {
        let object = request.entry(part).or_insert_with(|| json!({})).as_object_mut();
        let object = object.ok_or_else(|| RequestError::new(format!("context.{part}"), "must be an object"))?;
        object.extend(known_members(&format!("{name}.properties"), &member(name)["properties"], part)?);
        object.insert(key.to_owned(), value);
    }
    let response = snapshot.respond(&api::from_value::<EvaluateRequest>(request.into())?)?;
    Ok(json!({"decision": response.decision() == api::Decision::Grant, "context": response}))
}

/// AuthZEN has us ignore members that we do not know. A misspelling of one of ours is refused all
/// the same, since dropping a risk or a group could let someone in.
fn known_members(path: &str, object: &Value, part: &str) -> Result<Map<String, Value>, RequestError> {
    if !object.is_null() && !object.is_object() {
        return Err(RequestError::new(path, "must be an object"));
    }
    let mut members = Map::new();
    let mut known = api::request_fields(part).unwrap_or_default();
    known.retain(|name| *name != "id");
    for (key, value) in object.as_object().into_iter().flatten() {
        match closest(key, &known) {
            Some(name) if name == key => drop(members.insert(key.clone(), value.clone())),
            Some(name) => {
                return Err(RequestError::new(path, format!("{} is not known; did you mean `{name}`?", quote(key))));
            }
            None => {}
        }
    }
    Ok(members)
}
