//! The What If page: its files, and the data that it asks for. These routes are not a public API.

use std::sync::Arc;
use std::time::SystemTime;

use arc_swap::ArcSwap;
use axum::body::Bytes;
use axum::extract::{Request, State};
use axum::middleware::{Next, from_fn};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, HOST, X_CONTENT_TYPE_OPTIONS,
};
use http::{StatusCode, uri::Authority};
use serde_json::{Value, json};

use super::page_data::PageData;
use super::{grid, picks};
use crate::analysis::question::Questions;
use crate::api::{self, EvaluateRequest};

type LivePageData = State<Arc<ArcSwap<PageData>>>;

const SCRIPT: &str = "text/javascript; charset=utf-8";
const FILES: [(&str, &str, &str); 10] = [
    (
        "/",
        "text/html; charset=utf-8",
        include_str!("page/index.html"),
    ),
    (
        "/page.css",
        "text/css; charset=utf-8",
        include_str!("page/page.css"),
    ),
    ("/main.js", SCRIPT, include_str!("page/main.js")),
    ("/address.js", SCRIPT, include_str!("page/address.js")),
    ("/dom.js", SCRIPT, include_str!("page/dom.js")),
    ("/request.js", SCRIPT, include_str!("page/request.js")),
    ("/controls.js", SCRIPT, include_str!("page/controls.js")),
    ("/form.js", SCRIPT, include_str!("page/form.js")),
    ("/results.js", SCRIPT, include_str!("page/results.js")),
    ("/findings.js", SCRIPT, include_str!("page/findings.js")),
];
const CONTENT_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

pub(crate) fn routes(page_data: Arc<ArcSwap<PageData>>) -> Router {
    let files = FILES
        .into_iter()
        .fold(Router::new(), |router, (path, kind, content)| {
            router.route(path, get(async move || ([(CONTENT_TYPE, kind)], content)))
        });
    files
        .route(
            "/data/version",
            get(async |State(page_data): LivePageData| Json(json!(page_data.load().version))),
        )
        .route(
            "/data/tenant",
            get(async |State(page_data): LivePageData| Json(page_data.load().overview())),
        )
        .route("/data/gaps", get(gaps))
        .route("/data/decide", post(decide))
        .layer(from_fn(guard))
        .with_state(page_data)
}

/// A page elsewhere can point its own name at loopback, and would then be let to read the policies.
async fn guard(request: Request, next: Next) -> Response {
    let mut hosts = request
        .headers()
        .get_all(HOST)
        .iter()
        .map(|host| Authority::try_from(host.as_bytes()).ok());
    let is_local = |host: &str| {
        host.eq_ignore_ascii_case("localhost")
            || host
                .trim_matches(['[', ']'])
                .parse::<std::net::IpAddr>()
                .is_ok_and(|ip| ip.is_loopback())
    };
    match (hosts.next(), hosts.next()) {
        (Some(Some(only)), None) if is_local(only.host()) && !only.as_str().contains('@') => {
            let headers = [
                (CONTENT_SECURITY_POLICY, CONTENT_POLICY),
                (X_CONTENT_TYPE_OPTIONS, "nosniff"),
                (CACHE_CONTROL, "no-store"),
            ];
            (headers, next.run(request).await).into_response()
        }
        _ => (
            StatusCode::FORBIDDEN,
            "this page answers only as localhost or a loopback address\n",
        )
            .into_response(),
    }
}

async fn gaps(State(page_data): LivePageData) -> Result<Json<Value>, StatusCode> {
    let page_data = page_data.load_full();
    tokio::task::spawn_blocking(move || Json(page_data.gaps().clone()))
        .await
        .map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)
}

/// A request that is being typed is often invalid, so that is an answer and not a failure.
async fn decide(State(page_data): LivePageData, body: Bytes) -> Json<Value> {
    let decided = EvaluateRequest::from_json(&body).and_then(|mut request| {
        let page_data = page_data.load();
        let PageData { set, directory, .. } = &**page_data;
        let mut questions = Questions::new(set, directory, page_data.allows_unknown_names);
        let mut decided = questions.ask(&mut request, SystemTime::now(), |answered| {
            grid::decide(answered, directory)
        })?;
        if !page_data.allows_unknown_names {
            picks::require_known(&request, &set.tenant, directory)?;
        }
        decided["request"] = json!(request);
        Ok(decided)
    });
    Json(decided.unwrap_or_else(|error| json!({"error": api::Error::from(&error)})))
}
