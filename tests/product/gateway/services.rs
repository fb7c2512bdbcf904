//! `Authorize`, and who may ask.

use condgate::api::{AuthorizeRequest, AuthorizeResponse};
use sha2::{Digest, Sha256};

use super::*;

pub(super) fn authorize(gateway: &Gateway, request: Value) -> Value {
    let over_http = gateway.server.post("/v1/authorize", &request).json();
    let message: AuthorizeRequest = serde_json::from_value(request).unwrap();
    let answer: AuthorizeResponse = gateway
        .server
        .call("/condgate.v1.DecisionService/Authorize", message)
        .unwrap();
    assert_eq!(answer.allowed, answer.http_status == 200);
    assert_eq!(answer.allowed, answer.grpc_code == 0);
    assert!(!answer.decision_id.is_empty());
    let answer = json!(answer);
    assert_eq!(answer["reason"], over_http["reason"]);
    answer
}

#[test]
fn a_named_app_keeps_its_rules_wherever_the_service_says_it_is() {
    let admin = policy(
        "admin",
        json!({"applications": {"includeAuthenticationContextClassReferences": ["c1"]}}),
        &["mfa"],
    );
    let gateway = Gateway::new(
        json!([admin]),
        json!({"apps": [
            {"id": "wiki", "host": "wiki.example.com", "scopes": "read", "roles": "Wiki.Read"},
            {"host": "wiki.example.com", "pathPrefix": "/admin", "authContexts": "c1"},
            {"host": "wiki.example.com", "pathPrefix": "/api", "methods": "POST", "scopes": "write"},
            {"host": "wiki.example.com", "pathPrefix": "/healthz", "public": true},
            {"id": "wiki-billing", "host": "wiki.example.com", "pathPrefix": "/billing"},
        {"id": "shop", "pathPrefix": "/shop", "scopes": "buy"},
            {"id": "hr", "host": "hr.example.com", "audiences": "other"},
        ]}),
    );
    let (good, other_scope) = (token(json!({})), token(json!({"scp": "other"})));
    for (token, parts, reason) in [
        (&good, json!({}), ""),
        (
            &format!("Bearer {good}"),
            json!({"host": "localhost:3000", "path": "/page?x"}),
            "",
        ),
        (&other_scope, json!({}), "insufficient_scope"),
        (
            &other_scope,
            json!({"host": "hr.example.com", "path": "/shop"}),
            "insufficient_scope",
        ),
        (&app_token(json!({})), json!({}), "workload_not_allowed"),
        (
            &good,
            json!({"host": "elsewhere", "path": "/admin"}),
            "insufficient_user_authentication",
        ),
        (
            &good,
            json!({"authContexts": ["c1"]}),
            "insufficient_user_authentication",
        ),
        (
            &good,
            json!({"path": "/api", "method": "POST"}),
            "insufficient_scope",
        ),
        (&good, json!({"path": "/api"}), "unreadable_request"),
        (&good, json!({"path": "/x/../admin"}), "unreadable_request"),
        (&good, json!({"appId": "shop"}), "insufficient_scope"),
        (
            &good,
            json!({"appId": "shop", "path": "/basket"}),
            "insufficient_scope",
        ),
        (&good, json!({"appId": "wikki"}), "unreadable_request"),
        (&good, json!({"appId": "Wiki"}), "unreadable_request"),
        (&good, json!({"path": "/billing/x"}), "unreadable_request"),
        (&good, json!({"appId": "hr"}), "invalid_token"),
        (&good, json!({"appId": "api://wiki"}), "unreadable_request"),
        (&good, json!({"ip": "a, b"}), "unreadable_request"),
        (&good, json!({"clientApp": "native"}), "unreadable_request"),
        (&String::new(), json!({}), "missing_token"),
        (&String::new(), json!({"path": "/healthz"}), "public"),
        (
            &String::new(),
            json!({"path": "/healthz", "authContexts": ["c1"]}),
            "missing_token",
        ),
    ] {
        let answer = authorize(
            &gateway,
            with(json!({"token": token, "appId": "wiki"}), parts.clone()),
        );
        assert_eq!(answer["reason"], reason, "{parts}: {answer}");
        assert_eq!(answer["allowed"], ["", "public"].contains(&reason));
        assert_eq!(answer["identity"]["userId"] == "ada", reason.is_empty());
    }
    let slip = gateway
        .server
        .post("/v1/authorize", &json!({"token": [good], "appId": "wiki"}));
    assert_eq!(
        (
            slip.json()["allowed"].clone(),
            slip.json()["reason"].clone()
        ),
        (json!(false), json!("unreadable_request"))
    );
    assert!(!slip.body.contains(&good) && !gateway.server.log().contains(&good));
}

#[test]
fn without_a_gateway_file_nothing_is_authorized() {
    let folder = Folder::of(&nobody());
    let answer = Server::start(&[folder.root()])
        .post("/v1/authorize", &json!({"token": token(json!({}))}))
        .json();
    assert_eq!(
        (&answer["allowed"], &answer["httpStatus"]),
        (&json!(false), &json!(503))
    );
}

#[test]
fn the_recheck_time_is_the_first_moment_at_which_the_clock_matters() {
    let hourly = json!({"sessionControls": {"signInFrequency": {"isEnabled": true, "type": "hours", "value": 1}}});
    let start = now();
    let at = |seconds: i64| jiff::Timestamp::from_second(start + seconds).unwrap();
    let device =
        json!([{"deviceId": "d", "isCompliant": true, "complianceExpirationDateTime": at(100)}]);
    let policies = json!([with(policy("hourly", for_app("timed"), &["mfa"]), hourly)]);
    let gateway = Gateway::start(policies, configuration(json!({}), json!({})), device);
    for (claims, app, seconds) in [
        (json!({}), "wiki", 600),
        (json!({"deviceid": "d"}), "wiki", 100),
        (
            json!({"amr": ["mfa"], "auth_time": start - 3400}),
            "timed",
            201,
        ),
    ] {
        let token = token(with(claims, json!({"exp": start + 600})));
        let answer = authorize(&gateway, json!({"token": token, "appId": app}));
        assert_eq!(
            text(&answer["recheckTime"])
                .parse::<jiff::Timestamp>()
                .unwrap(),
            at(seconds),
            "{answer}"
        );
    }
}

fn hash(key: &str) -> String {
    Sha256::digest(key)
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}

#[test]
fn a_caller_asks_only_what_it_may() {
    let folder = Folder::new();
    let file = |wiki_key: &str| {
        folder.put(
            "callers.json",
            &json!({"callers": [
                {"name": "wiki-service", "keySha256": hash(wiki_key), "apps": ["wiki"]},
                {"name": "helpdesk", "keySha256": hash("helpdesk-key"), "explain": true},
            ]}),
        )
    };
    let gateway = Gateway::with_flags(
        json!([nobody()]),
        configuration(json!({}), json!({})),
        Value::Null,
        &["--callers", &file("wiki-key")],
    );
    let server = &gateway.server;
    let post = |key: &str, path: &str, body: &Value| {
        let headers = Vec::from_iter((!key.is_empty()).then_some(("x-condgate-key", key)));
        try_http(
            "POST",
            &server.url("http", path),
            &headers,
            &body.to_string(),
        )
        .unwrap()
        .status
    };
    let about = |app: Value| request(json!({"app": app}));
    let wiki = about(json!({"id": "wiki"}));
    let explained = with(wiki.clone(), json!({"explain": true}));
    let authzen = |app: &str| json!({"subject": {"type": "user", "id": "u"}, "resource": {"type": "app", "id": app}, "action": {"name": "read"}});
    let good = token(json!({}));
    for (key, path, body, status) in [
        ("wiki-key", "/v1/evaluate", wiki.clone(), 200),
        ("", "/v1/evaluate", wiki.clone(), 401),
        (&hash("wiki-key"), "/v1/evaluate", wiki.clone(), 401),
        ("wiki-key", "/v1/evaluate", about(json!({"id": "hr"})), 403),
        (
            "wiki-key",
            "/v1/evaluate",
            about(json!({"id": "wiki", "additionalIds": ["hr"]})),
            403,
        ),
        (
            "wiki-key",
            "/v1/evaluate",
            about(json!({"authContexts": ["c1"]})),
            403,
        ),
        ("wiki-key", "/v1/evaluate", explained.clone(), 403),
        ("helpdesk-key", "/v1/evaluate", explained, 200),
        ("wiki-key", "/access/v1/evaluation", authzen("wiki"), 200),
        ("", "/access/v1/evaluation", authzen("wiki"), 401),
        (
            "wiki-key",
            "/access/v1/evaluations",
            with(authzen("wiki"), json!({"evaluations": [{}, authzen("hr")]})),
            403,
        ),
        (
            "wiki-key",
            "/v1/authorize",
            json!({"token": good, "appId": "wiki"}),
            200,
        ),
        (
            "",
            "/v1/authorize",
            json!({"token": good, "appId": "wiki"}),
            401,
        ),
        ("wiki-key", "/v1/authorize", json!({"appId": "hr"}), 403),
        ("wiki-key", "/v1/authorize", json!({"token": good}), 403),
    ] {
        assert_eq!(post(key, path, &body), status, "{key} {path} {body}");
    }
    assert_eq!(
        server.evaluate(&wiki).unwrap_err().code(),
        tonic::Code::Unauthenticated
    );
    assert_eq!(server.get("ops", "/readyz").status, 200);
    for (key, status) in [("wrong", 401), ("wiki-key", 403), ("helpdesk-key", 200)] {
        assert_eq!(
            gateway
                .ask("GET /", &good, &[("x-condgate-key", key)])
                .status,
            status
        );
    }

    file("new-key");
    eventually("the new key works", || {
        post("new-key", "/v1/evaluate", &wiki) == 200
    });
    assert_eq!(post("wiki-key", "/v1/evaluate", &wiki), 401);
    folder.write(
        "callers.json",
        format!(
            "callers:\n- name: wiki-service\n  keySha256: '{}'\n  apps:\n",
            hash("new-key")
        ),
    );
    server.logs("`apps` has no value");
    assert_eq!(
        post("new-key", "/v1/evaluate", &about(json!({"id": "hr"}))),
        403
    );
    let log = std::fs::read_to_string(gateway.folder.path("log")).unwrap();
    assert!(log.contains(r#""caller":"wiki-service""#));
    for key in ["wiki-key", "helpdesk-key", "new-key"] {
        assert!(!log.contains(key) && !server.log().contains(key));
    }
}

#[test]
fn where_audiences_are_apps_a_token_for_one_does_not_open_another() {
    let settings = configuration(json!({"audiences": ["wiki", "payroll"]}), json!({}));
    let gateway = Gateway::start(json!([nobody()]), settings, Value::Null);
    for (audience, is_allowed) in [("wiki", true), ("payroll", false)] {
        let answer = authorize(
            &gateway,
            json!({"token": token(json!({"aud": audience})), "appId": "wiki"}),
        );
        assert_eq!(answer["allowed"], is_allowed);
    }
}

#[test]
fn a_key_that_stands_in_the_callers_file_is_not_shown() {
    let folder = Folder::of(&nobody());
    for content in ["sekrit0123", "callers: [sekrit0123]", "callers: sekrit0123"] {
        let file = folder.write("callers.yaml", content);
        let refused = run(&["serve", &folder.path("policies.json"), "--callers", &file]);
        assert!(
            refused.code == 2 && !refused.err.contains("sekrit"),
            "{refused:?}"
        );
    }
}
