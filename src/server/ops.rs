//! The operations listener. It exposes no decisions, so it can be opened to probes.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;

use super::Decider;
use super::telemetry::render_prometheus;

pub(super) fn routes(decider: &Arc<Decider>) -> Router {
    Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(readiness))
        .route("/metrics", get(metrics))
        .with_state(Arc::clone(decider))
}

async fn readiness(State(decider): State<Arc<Decider>>) -> (StatusCode, String) {
    match decider.why_not_ready() {
        None => (StatusCode::OK, "ready\n".to_owned()),
        Some(cause) => (
            StatusCode::SERVICE_UNAVAILABLE,
            format!("not ready: {cause}\n"),
        ),
    }
}

async fn metrics(
    State(decider): State<Arc<Decider>>,
) -> Result<impl axum::response::IntoResponse, StatusCode> {
    let text =
        render_prometheus(&decider.metrics).map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    Ok((
        [("content-type", "text/plain; version=0.0.4; charset=utf-8")],
        text,
    ))
}
