//! `condgate sync`, against a small stand-in for Microsoft Graph on loopback.

use serde_json::{Value, json};

use crate::support::*;

const POLICY_LIST: &str = "identity/conditionalAccess/policies";

fn sync(graph: &Graph, folder: &Folder) -> Run {
    graph.run(folder, &["sync", "--memberships", "--out", "copy"])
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
    let first = sync(&graph, &folder);
    first.expect(0, &[]);
    assert!(!first.err.contains("s3cret") && !first.err.contains("t0ken"));
    assert_eq!(outcomes(&folder), ["grant", "challenge", "grant"]);

    graph.set(
        "groups",
        json!([{"id": "outer", "members@delta": [{"id": "bob"}]}]),
    );
    sync(&graph, &folder).expect(0, &[]);
    assert_eq!(outcomes(&folder), ["grant", "grant", "challenge"]);
}

#[test]
fn a_failure_halfway_leaves_the_last_copy() {
    let (graph, folder) = (tenant(), Folder::new());
    sync(&graph, &folder).expect(0, &[]);
    graph.set(POLICY_LIST, json!([block("all", json!({}))]));
    graph.set("groups", Value::Null);
    sync(&graph, &folder).expect(2, &["no permission"]);
    assert_eq!(outcomes(&folder), ["grant", "challenge", "grant"]);
}

#[test]
fn a_tenant_that_lists_no_policies_does_not_open_everything() {
    let (graph, folder) = (tenant(), Folder::new());
    sync(&graph, &folder).expect(0, &[]);
    graph.set(POLICY_LIST, json!([]));
    sync(&graph, &folder).expect(2, &["--allow empty"]);
    assert_eq!(outcomes(&folder), ["grant", "challenge", "grant"]);
}
