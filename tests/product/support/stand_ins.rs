//! Stand-ins on loopback for the servers that Condgate calls.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use axum::Json;
use axum::extract::State;
use http::{HeaderMap, StatusCode, Uri};
use serde_json::{Value, json};

use super::{Folder, RUNTIME, Run, list};

const WHAT_IF: &str = "identity/conditionalAccess/evaluate";

/// Serves the routes until the tests end, and gives their URL.
pub fn stand_in(routes: axum::Router) -> String {
    let listener = RUNTIME
        .block_on(tokio::net::TcpListener::bind("127.0.0.1:0"))
        .unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    RUNTIME.spawn(async { axum::serve(listener, routes).await });
    url
}

type WhatIf = Arc<dyn Fn(Value) -> Value + Send + Sync>;

/// A tenant in Microsoft Graph.
pub struct Graph {
    url: String,
    tenant: Arc<Mutex<Tenant>>,
}

struct Tenant {
    /// By path. One that is not listed is empty, and one that is null is forbidden.
    collections: Value,
    what_if: Option<WhatIf>,
    calls: Vec<(String, Instant)>,
}

impl Graph {
    pub fn start(collections: Value) -> Self {
        let tenant = Arc::new(Mutex::new(Tenant {
            collections,
            what_if: None,
            calls: Vec::new(),
        }));
        let routes = axum::Router::new()
            .fallback(respond)
            .with_state(Arc::clone(&tenant));
        Self {
            url: stand_in(routes),
            tenant,
        }
    }

    pub fn set(&self, path: &str, objects: Value) {
        self.tenant.lock().unwrap().collections[path] = objects;
    }

    pub fn answer_what_if(&self, answer: impl Fn(Value) -> Value + Send + Sync + 'static) {
        self.tenant.lock().unwrap().what_if = Some(Arc::new(answer));
    }

    /// The path and the time of each call so far, except those for a token.
    pub fn calls(&self) -> Vec<(String, Instant)> {
        self.tenant.lock().unwrap().calls.clone()
    }

    /// Runs a command that is signed in to this tenant.
    pub fn run(&self, folder: &Folder, args: &[&str]) -> Run {
        let secret = folder.write("secret", "s3cret");
        let credentials = [
            "--tenant=t",
            "--client-id=c",
            "--client-secret-file",
            &secret,
        ];
        let hosts = ["--login-url", &self.url, "--graph-url", &self.url];
        folder.run(&[args, &credentials, &hosts].concat())
    }
}

async fn respond(
    State(tenant): State<Arc<Mutex<Tenant>>>,
    uri: Uri,
    headers: HeaderMap,
    body: String,
) -> (StatusCode, Json<Value>) {
    if uri.path() == "/t/oauth2/v2.0/token" {
        return (
            StatusCode::OK,
            Json(json!({"access_token": "t0ken", "expires_in": 3600})),
        );
    }
    let (_version, path) = uri.path()[1..].split_once('/').unwrap();
    let (objects, what_if) = {
        let mut tenant = tenant.lock().unwrap();
        tenant.calls.push((path.to_owned(), Instant::now()));
        let objects = tenant.collections.get(path.trim_end_matches("/delta"));
        (
            objects.cloned().unwrap_or(json!([])),
            tenant.what_if.clone(),
        )
    };
    if objects.is_null() || headers["authorization"] != "Bearer t0ken" {
        return (
            StatusCode::FORBIDDEN,
            Json(json!({"error": {"code": "Forbidden", "message": "no permission"}})),
        );
    }
    if path == WHAT_IF {
        let (what_if, question) = (what_if.unwrap(), serde_json::from_str(&body).unwrap());
        let answer = tokio::task::spawn_blocking(move || what_if(question));
        return (StatusCode::OK, Json(answer.await.unwrap()));
    }
    let host = headers["host"].to_str().unwrap();
    (StatusCode::OK, Json(page(list(&objects), host, &uri)))
}

/// Each page has one object.
fn page(objects: &[Value], host: &str, uri: &Uri) -> Value {
    let position: usize = uri
        .query()
        .and_then(|query| query.strip_prefix("page="))
        .map_or(0, |number| number.parse().unwrap());
    let mut page = json!({"value": Vec::from_iter(objects.get(position))});
    let link = format!("http://{host}{}", uri.path());
    if position + 1 < objects.len() {
        page["@odata.nextLink"] = json!(format!("{link}?page={}", position + 1));
    } else if link.ends_with("/delta") {
        page["@odata.deltaLink"] = json!(link);
    }
    page
}
