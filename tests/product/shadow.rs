//! `serve --invariants` and `serve --candidate`.

use serde_json::{Value, json};

use crate::support::*;

const INVARIANTS: &str =
    "ids: bg\ninvariants: [{name: A way back in, when: {users: bg}, never: block}]";

fn blocking(user: &str) -> Value {
    block("p", json!({"users": {"includeUsers": [user]}}))
}

fn of(user: &str) -> Value {
    request(json!({"user": {"id": user}}))
}

#[test]
fn a_set_that_breaks_an_invariant_never_goes_live() {
    let (policies, other) = (Folder::of(&blocking("All")), Folder::new());
    let file = other.write("invariants.yaml", INVARIANTS);
    let flags = ["--policies", policies.root(), "--invariants", &file];
    run(&[&["serve"], &ANY_PORTS[..], &flags].concat())
        .expect(2, &["`A way back in` is broken", r#""id":"bg""#]);

    policies.put("policies.json", &blocking("a"));
    run(&[&["serve", "--budget", "0"], &ANY_PORTS[..], &flags].concat())
        .expect(2, &["cannot be decided"]);
    let server = Server::start(&flags);
    policies.put("policies.json", &blocking("All"));
    eventually("the reload is refused", || {
        server.status().last_reload_error.contains(r#""id":"bg""#)
    });
    assert_eq!(
        ["a", "b", "bg"].map(|user| server.outcome(&of(user))),
        ["block", "grant", "grant"]
    );

    policies.put("policies.json", &blocking("b"));
    eventually("a sound set goes live", || {
        server.outcome(&of("b")) == "block"
    });
    eventually("the log says so", || {
        server.log().contains("what was refused now loads")
    });
}

#[test]
fn a_write_that_breaks_an_invariant_is_refused() {
    let folder = Folder::new();
    let (file, token) = (
        folder.write("invariants.yaml", INVARIANTS),
        folder.write("token", "0123456789abcdef0123456789abcdef"),
    );
    let server = Server::start(&[
        "--store",
        &folder.path("store"),
        "--invariants",
        &file,
        "--admin",
        "127.0.0.1:0",
        "--admin-token-file",
        &token,
    ]);
    let call = |method, path: &str, body: &str| {
        let headers = [
            ("authorization", "Bearer 0123456789abcdef0123456789abcdef"),
            ("content-type", "application/json"),
        ];
        try_http(
            method,
            &server.url(
                "admin",
                &format!("/v1.0/identity/conditionalAccess/policies{path}"),
            ),
            &headers,
            body,
        )
        .unwrap()
    };
    let created = call("POST", "", &blocking("a").to_string());
    let refused = call("POST", "", &blocking("All").to_string());
    assert_eq!((created.status, refused.status), (201, 400));
    assert!(refused.body.contains("A way back in"), "{refused:?}");
    assert_eq!(
        call("DELETE", &format!("/{}", text(&created.json()["id"])), "").status,
        400
    );
    assert_eq!(
        (
            list(&call("GET", "", "").json()["value"]).len(),
            server.outcome(&of("bg"))
        ),
        (1, "grant".to_owned())
    );
}

#[test]
fn a_candidate_is_counted_and_logged_and_changes_no_answer() {
    let (live, candidate) = (Folder::of(&blocking("a")), Folder::of(&blocking("b")));
    let server = Server::start(&["--policies", live.root(), "--candidate", candidate.root()]);
    assert_eq!(
        ["a", "b", "c"].map(|user| server.outcome(&of(user))),
        ["block", "grant", "grant"]
    );
    let metrics = server.get("ops", "/metrics").body;
    for labels in [
        r#"live="block",candidate="grant",agrees="false""#,
        r#"live="grant",candidate="block",agrees="false""#,
        r#"live="grant",candidate="grant",agrees="true""#,
    ] {
        assert!(
            metrics.contains(&format!("condgate_candidate_decisions_total{{{labels}}} 1")),
            "{metrics}"
        );
    }
    eventually("both are logged", || {
        server.log().matches("the candidate disagrees").count() == 2
    });

    assert!(
        server
            .log()
            .contains(r#""live":"grant","candidate":"block by `p`","policies":"p""#),
        "{}",
        server.log()
    );

    candidate.write("policies.json", "{");
    eventually("a broken candidate is refused", || {
        server.log().contains("the candidate set is refused")
    });
    assert_eq!(
        (
            server.status().last_reload_error.as_str(),
            server.outcome(&of("b")).as_str()
        ),
        ("", "grant")
    );
    candidate.put("policies.json", &blocking("c"));
    eventually("a new candidate is judged", || {
        server.outcome(&of("c")) == "grant" && server.log().contains(r#""subject":"c""#)
    });
}
