//! `condgate sync`, against a small stand-in for Microsoft Graph on loopback.

use std::sync::{Arc, Mutex};

use axum::Json;
use axum::extract::State;
use http::{HeaderMap, StatusCode, Uri};
use serde_json::{Value, json};

use crate::support::*;

const POLICY_LIST: &str = "identity/conditionalAccess/policies";

/// Its collections by path. One that is not listed is empty, and one that is null is forbidden.
#[derive(Clone)]
struct Graph {
    url: String,
    collections: Arc<Mutex<Value>>,
}

impl Graph {
    fn start(collections: Value) -> Self {
        let listener = RUNTIME
            .block_on(tokio::net::TcpListener::bind("127.0.0.1:0"))
            .unwrap();
        let graph = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            collections: Arc::new(Mutex::new(collections)),
        };
        let routes = axum::Router::new()
            .fallback(respond)
            .with_state(graph.clone());
        RUNTIME.spawn(async { axum::serve(listener, routes).await });
        graph
    }

    fn set(&self, path: &str, objects: Value) {
        self.collections.lock().unwrap()[path] = objects;
    }

    fn sync(&self, folder: &Folder) -> Run {
        let secret = folder.write("secret", "s3cret");
        let hosts = ["--login-url", &self.url, "--graph-url", &self.url];
        let flags = [
            "sync",
            "--tenant=t",
            "--client-id=c",
            "--client-secret-file",
            &secret,
            "--memberships",
            "--out",
            "copy",
        ];
        folder.run(&[&flags[..], &hosts].concat())
    }
}

/// Gives one object on each page.
async fn respond(
    State(graph): State<Graph>,
    uri: Uri,
    headers: HeaderMap,
) -> (StatusCode, Json<Value>) {
    if uri.path() == "/t/oauth2/v2.0/token" {
        return (
            StatusCode::OK,
            Json(json!({"access_token": "t0ken", "expires_in": 3600})),
        );
    }
    let (_, path) = uri.path()[1..].split_once('/').unwrap();
    let objects = graph
        .collections
        .lock()
        .unwrap()
        .get(path.trim_end_matches("/delta"))
        .cloned()
        .unwrap_or(json!([]));
    if objects.is_null() || headers["authorization"] != "Bearer t0ken" {
        return (
            StatusCode::FORBIDDEN,
            Json(json!({"error": {"code": "Forbidden", "message": "no permission"}})),
        );
    }
    let position: usize = uri
        .query()
        .and_then(|query| query.strip_prefix("page="))
        .map_or(0, |number| number.parse().unwrap());
    let mut page = json!({"value": Vec::from_iter(list(&objects).get(position))});
    let link = format!("{}{}", graph.url, uri.path());
    if position + 1 < list(&objects).len() {
        page["@odata.nextLink"] = json!(format!("{link}?page={}", position + 1));
    } else if path.ends_with("/delta") {
        page["@odata.deltaLink"] = json!(link);
    }
    (StatusCode::OK, Json(page))
}

fn tenant() -> Graph {
    Graph::start(json!({
    POLICY_LIST: [policy("p", in_group("outer"), &["compliantDevice"])],
    "devices": [{"id": "o1", "deviceId": "laptop", "isCompliant": true}, {"id": "o2", "deviceId": "phone", "isCompliant": false}],
    "users": [{"id": "ada"}, {"id": "bob"}],
    "groups": [{"id": "inner", "members@delta": [{"id": "ada"}]}, {"id": "outer", "members@delta": [{"id": "inner"}]}],
    }))
}

/// For Ada on her laptop, Ada on her phone, and Bob on that phone.
fn outcomes(folder: &Folder) -> [String; 3] {
    [("ada", "laptop"), ("ada", "phone"), ("bob", "phone")].map(|(user, device)| {
        outcome(
            &folder
                .run(&[
                    "eval",
                    "copy/policies",
                    "--directory",
                    "copy/directory",
                    "--user",
                    user,
                    "--device",
                    device,
                    "--format",
                    "json",
                ])
                .json(),
        )
    })
}

#[test]
fn every_page_and_nested_group_is_copied_and_a_later_sync_follows_the_tenant() {
    let (graph, folder) = (tenant(), Folder::new());
    let first = graph.sync(&folder);
    first.expect(0, &[]);
    assert!(!first.err.contains("s3cret") && !first.err.contains("t0ken"));
    assert_eq!(outcomes(&folder), ["grant", "challenge", "grant"]);

    graph.set(
        "groups",
        json!([{"id": "outer", "members@delta": [{"id": "bob"}]}]),
    );
    graph.sync(&folder).expect(0, &[]);
    assert_eq!(outcomes(&folder), ["grant", "grant", "challenge"]);
}

#[test]
fn a_failure_halfway_leaves_the_last_copy() {
    let (graph, folder) = (tenant(), Folder::new());
    graph.sync(&folder).expect(0, &[]);
    graph.set(POLICY_LIST, json!([block("all", json!({}))]));
    graph.set("groups", Value::Null);
    graph.sync(&folder).expect(2, &["no permission"]);
    assert_eq!(outcomes(&folder), ["grant", "challenge", "grant"]);
}

#[test]
fn a_tenant_that_lists_no_policies_does_not_open_everything() {
    let (graph, folder) = (tenant(), Folder::new());
    graph.sync(&folder).expect(0, &[]);
    graph.set(POLICY_LIST, json!([]));
    graph.sync(&folder).expect(2, &["--allow empty"]);
    assert_eq!(outcomes(&folder), ["grant", "challenge", "grant"]);
}
