//! The AuthZEN door.

use serde_json::{Value, json};

use crate::support::*;

fn start(flags: &[&str]) -> Server {
    let workloads = json!({"users": null, "clientApplications": {"includeServicePrincipals": ["ServicePrincipalsInMyTenant"]}});
    let folder = Folder::of(&json!([
        block("wiki", for_app("wiki")),
        block("group", in_group("blocked")),
        block("workloads", workloads)
    ]));
    Server::start(&[&[folder.root()], flags].concat())
}

fn question(members: Value) -> Value {
    with(
        json!({"subject": {"type": "user", "id": "u"}, "resource": {"type": "app", "id": "a"}, "action": {"name": "read"}}),
        members,
    )
}

/// The decision, or the status of an error.
fn ask(server: &Server, members: Value) -> Value {
    let reply = server.post("/access/v1/evaluation", &question(members));
    if reply.status == 200 {
        reply.json()["decision"].clone()
    } else {
        json!(reply.status)
    }
}

#[test]
fn unknown_members_are_ignored_and_ours_are_read() {
    let server = start(&[]);
    let user = |properties: Value| json!({"subject": {"type": "user", "id": "u", "properties": properties}});
    for (members, expected) in [
        (user(json!({"role": "admin", "id": "other"})), json!(true)),
        (
            user(json!({"role": "admin", "groups": ["blocked"]})),
            json!(false),
        ),
        (user(json!({"Groups": ["blocked"]})), json!(400)),
        (
            json!({"context": {"device": "laptop", "user": "u", "time": "now", "signIn": {"hops": 2}}, "extra": 1}),
            json!(true),
        ),
        (
            json!({"context": {"user": {"groups": ["blocked"], "colour": "red"}}}),
            json!(false),
        ),
        (json!({"context": {"signIn": {"risk": "dire"}}}), json!(400)),
        (
            json!({"context": {"signIn": [{"risk": "high"}]}}),
            json!(400),
        ),
        (
            json!({"context": {"user": r#"{"groups": ["blocked"]}"#}}),
            json!(400),
        ),
        (user(json!({"ID": "other", "_id": 7})), json!(true)),
        (
            json!({"subject": {"type": "serviceprincipal", "id": "s"}}),
            json!(false),
        ),
        (
            json!({"subject": {"type": "Service_Principal", "id": "s"}}),
            json!(false),
        ),
    ] {
        assert_eq!(ask(&server, members.clone()), expected, "{members}");
    }
}

#[test]
fn items_of_a_batch_do_not_leak_into_each_other() {
    let member =
        json!({"subject": {"type": "user", "id": "u", "properties": {"groups": ["blocked"]}}});
    let items =
        json!([{"resource": {"type": "app", "id": "wiki"}}, {}, member, {}, {"resource": {}}, 3]);
    let reply = start(&[])
        .post(
            "/access/v1/evaluations",
            &question(json!({"evaluations": items})),
        )
        .json();
    assert_eq!(
        Value::from_iter(
            list(&reply["evaluations"])
                .iter()
                .map(|item| item["decision"].clone())
        ),
        json!([false, true, false, true, false, false])
    );
}

#[test]
fn it_can_be_strict_on_types() {
    let route = || json!({"resource": {"type": "route", "id": "/wiki"}});
    let as_text = |server: &Server| {
        let body = question(json!({})).to_string();
        try_http(
            "POST",
            &server.url("http", "/access/v1/evaluation"),
            &[("content-type", "text/plain")],
            &body,
        )
        .unwrap()
        .status
    };
    let lenient = start(&[]);
    assert_eq!(
        (
            ask(&lenient, route()),
            ask(&lenient, route()),
            as_text(&lenient)
        ),
        (json!(true), json!(true), 200)
    );
    lenient.logs("`route` is taken as an app");
    assert_eq!(lenient.log().matches("is taken as an app").count(), 1);
    let strict = start(&["--authzen-app-types", "app,site", "--authzen-strict"]);
    assert_eq!(
        (
            ask(&strict, route()),
            ask(&strict, json!({})),
            as_text(&strict)
        ),
        (json!(false), json!(true), 400)
    );
}

#[test]
fn a_near_miss_leaves_its_fact_unknown_and_lists_add_up() {
    let workloads = json!({"users": {"includeUsers": ["None"]}, "clientApplications": {"includeServicePrincipals": ["ServicePrincipalsInMyTenant"]}});
    let folder = Folder::of(&json!([
        block("group", in_group("g")),
        block("role", json!({"users": {"includeRoles": [GLOBAL_ADMIN]}})),
        block("risk", json!({"userRiskLevels": ["medium"]})),
        block("workloads", workloads),
    ]));
    let server = Server::start(&[folder.root()]);
    let user = |properties: Value| json!({"type": "user", "id": "u", "properties": properties});
    for (subject, context, is_granted) in [
        (
            user(json!({"department": "sales", "groups": ["other"]})),
            json!({}),
            true,
        ),
        (user(json!({"group": "other"})), json!({}), false),
        (user(json!({"group": "other"})), json!({}), false),
        (user(json!({"memberOf": []})), json!({}), false),
        (user(json!({"role": "editor"})), json!({}), false),
        (user(json!({"riskLevel": "low"})), json!({}), false),
        (user(json!({})), json!({"groups": ["g"]}), false),
        (
            user(json!({"groups": []})),
            json!({"user": {"groups": ["g"]}}),
            false,
        ),
        (json!({"type": "service", "id": "s"}), json!({}), false),
        (json!({"type": "application", "id": "s"}), json!({}), false),
        (json!({"type": "agent", "id": "s"}), json!({}), false),
    ] {
        let question = json!({"subject": subject, "context": context, "resource": {"type": "app", "id": "a"}, "action": {"name": "read"}});
        assert_eq!(
            server.post("/access/v1/evaluation", &question).json()["decision"],
            is_granted,
            "{question}"
        );
    }
    server.logs("`agent` may be a user or a workload");
    assert_eq!(
        server.log().matches("member `group` is not read").count(),
        1
    );
}

#[test]
fn a_batch_stops_where_its_option_says() {
    let server = start(&[]);
    let app = |id: &str| json!({"resource": {"type": "app", "id": id}});
    let batch = json!({"subject": {"type": "user", "id": "u"}, "action": {"name": "read"}, "evaluations": [app("a"), app("wiki"), app("a"), {}]});
    for (semantic, expected) in [
        ("execute_all", &[true, false, true, false][..]),
        ("deny_on_first_deny", &[true, false]),
        ("permit_on_first_permit", &[true]),
    ] {
        let body = with(
            batch.clone(),
            json!({"options": {"evaluations_semantic": semantic}}),
        );
        let headers = [("content-type", "application/json"), ("x-request-id", "r")];
        let reply = try_http(
            "POST",
            &server.url("http", "/access/v1/evaluations"),
            &headers,
            &body.to_string(),
        )
        .unwrap();
        let answer = reply.json();
        let decisions = Vec::from_iter(
            list(&answer["evaluations"])
                .iter()
                .map(|item| item["decision"].as_bool().unwrap()),
        );
        assert_eq!(
            (&decisions[..], reply.header("x-request-id")),
            (expected, "r")
        );
    }
    assert_eq!(server.post("/access/v1/evaluation", &batch).status, 400);
    assert_eq!(ask(&server, json!({"context": {"signin": {}}})), 400);
}

#[test]
fn the_metadata_gives_the_endpoint() {
    let server = start(&[]);
    let metadata = server
        .get("http", "/.well-known/authzen-configuration")
        .json();
    assert_eq!(
        metadata["access_evaluation_endpoint"],
        server.url("http", "/access/v1/evaluation")
    );
}
