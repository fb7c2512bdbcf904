//! Which rules a request falls under, and what they ask.

use serde_json::{Value, json};

use super::*;

#[test]
fn a_sub_path_asks_for_more_and_keeps_its_apps_policies() {
    let stronger = policy(
        "c1",
        json!({"applications": {"includeAuthenticationContextClassReferences": ["c1"]}}),
        &["mfa"],
    );
    let admin = json!({"pathPrefix": "/admin", "authContexts": ["c1"]});
    for (app, outer) in [
        ("api", json!({})),
        ("wiki", json!({"id": "wiki", "pathPrefix": "/"})),
        ("wiki", json!({"id": "wiki", "host": "h"})),
    ] {
        let policies = json!([
            block("group", with(in_group("blocked"), for_app(app))),
            stronger
        ]);
        let gateway = Gateway::new(policies, json!({"apps": [admin, outer]}));
        let statuses = |claims: Value| {
            ["GET /", "GET /admin/x?y", "GET /administer"]
                .map(|line| gateway.ask(line, &token(claims.clone()), &[]).status)
        };
        assert_eq!(statuses(json!({})), [200, 401, 200]);
        assert_eq!(statuses(json!({"amr": ["mfa"]})), [200; 3]);
        assert_eq!(
            statuses(json!({"amr": ["mfa"], "groups": ["blocked"]})),
            [403; 3]
        );
        assert!(
            gateway
                .ask("GET /admin", &token(json!({})), &[])
                .header("www-authenticate")
                .contains("acr_values=\"c1\"")
        );
    }
}

#[test]
fn scopes_roles_and_clients_follow_the_innermost_rule() {
    let rules = json!([
        {"id": "wiki", "pathPrefix": "/", "scopes": ["read", "write"], "clients": ["robot"]},
        {"methods": ["DELETE"], "scopes": "write"},
        {"pathPrefix": "/admin", "roles": ["Admin"]},
        {"pathPrefix": "/admin/jobs", "clients": ["scheduler"]},
        {"pathPrefix": "/export", "methods": "GET", "scopes": "export"},
        {"id": "open", "pathPrefix": "/admin/open", "clients": "*"},
    ]);
    let gateway = Gateway::new(nobody(), json!({"apps": rules}));
    let (user, client) = (
        |scopes: &str| token(json!({"scp": scopes, "azp": "robot", "roles": ["Admin"]})),
        |id: &str| app_token(json!({"azp": id, "roles": null})),
    );
    let role = |name: &str| app_token(json!({"roles": [name]}));
    for (line, token, expected) in [
        ("GET /", user("other read"), 200),
        ("GET /", user("other"), 403),
        ("GET /admin", user("other"), 403),
        ("DELETE /", user("read"), 403),
        ("delete /", user("read"), 403),
        ("DELETE /", user("write"), 200),
        ("HEAD /export", user("read"), 403),
        ("POST /export", user("read"), 200),
        ("GET /", role("Any"), 200),
        ("GET /", client("robot"), 200),
        ("GET /", client("stranger"), 403),
        ("GET /admin", client("robot"), 403),
        ("GET /admin", role("Any"), 403),
        ("GET /admin", role("Admin"), 200),
        ("GET /admin/jobs", client("scheduler"), 200),
        ("GET /admin/jobs", role("Any"), 403),
        ("GET /admin/open", client("stranger"), 200),
    ] {
        assert_eq!(gateway.ask(line, &token, &[]).status, expected, "{line}");
    }
    assert_eq!(
        gateway
            .ask(
                "POST /",
                &user("read"),
                &[("x-http-method-override", "DELETE")]
            )
            .status,
        403
    );
    assert_eq!(gateway.ask(" /", &user("read"), &[]).status, 403);
}

#[test]
fn only_whole_segments_of_a_public_path_need_no_token() {
    let rules = json!([{"pathPrefix": "/static", "public": true}, {"pathPrefix": "/static/private"}, {"pathPrefix": "/docs", "methods": "GET", "public": true},
        {"id": "other", "pathPrefix": "/static/app"}, {"host": "open", "public": true}, {"host": "open", "pathPrefix": "/admin"}]);
    let gateway = Gateway::new(block("all", json!({})), json!({"apps": rules}));
    for line in ["GET /static", "GET /static/a%20b.css?x=/../", "HEAD /docs/"] {
        let reply = gateway.ask(line, "", &[]);
        assert_eq!(
            (
                reply.status,
                reply.header("x-condgate-decision"),
                reply.header("x-condgate-user")
            ),
            (200, "public", "-"),
            "{line}"
        );
    }
    let paths = "/statics /STATIC //static /static/../x /static/%2e%2e/x /static/..;/x /static%2Fx /static;x /static/private /static/Private \
        /static//private /static/private. /static/%2570rivate /static\\..\\x /static/app /static/%00 /x?/static http://h/static";
    for line in paths
        .split_whitespace()
        .map(|path| format!("GET {path}"))
        .chain(["POST /docs".to_owned()])
    {
        assert_eq!(gateway.ask(&line, "", &[]).status, 401, "{line}");
    }
    assert_eq!(
        ["GET /x", "GET /admin"].map(|line| gateway
            .ask(line, "", &[("x-forwarded-host", "open")])
            .status),
        [200, 401]
    );
}

#[test]
fn a_rule_can_want_its_own_audience() {
    let rules = json!([{"id": "wiki", "pathPrefix": "/wiki", "audiences": "api"}, {"id": "hr", "audiences": "api://hr/uri"}]);
    let issuer = json!({"audiences": ["api", "api://hr/uri", "https://other.example"]});
    let gateway = Gateway::start(
        nobody(),
        configuration(issuer, json!({"apps": rules})),
        Value::Null,
    );
    for (line, audience, expected) in [
        ("GET /wiki", "api", (200, "wiki")),
        ("GET /wiki", "api://hr/uri", (401, "")),
        ("GET /", "api://hr/uri", (200, "hr")),
        ("GET /", "api", (200, "api")),
        ("GET /", "https://other.example", (403, "")),
    ] {
        let reply = gateway.ask(line, &token(json!({"aud": audience})), &[]);
        assert_eq!((reply.status, reply.header("x-condgate-app")), expected);
    }
    assert_eq!(
        Gateway::new(nobody(), json!({"appFromAudience": false})).status(&token(json!({}))),
        403
    );
}

#[test]
fn a_preflight_passes_only_if_that_is_asked_for() {
    let preflight = [
        ("origin", "https://a.example"),
        ("access-control-request-method", "PUT"),
    ];
    assert_eq!(
        Gateway::new(nobody(), json!({}))
            .ask("OPTIONS /", "", &preflight)
            .status,
        401
    );
    let gateway = Gateway::new(nobody(), json!({"allowPreflight": true}));
    let statuses = [
        ("OPTIONS /", &preflight[..]),
        ("OPTIONS /", &preflight[..1]),
        ("PUT /", &preflight[..]),
    ]
    .map(|(line, headers)| gateway.ask(line, "", headers).status);
    assert_eq!(statuses, [200, 401, 401]);
    assert_eq!(
        gateway
            .ask("GET /", &token(json!({})), &[("X_Condgate_User", "root")])
            .status,
        403
    );
}

#[test]
fn each_kind_of_gateway_is_read_from_its_own_headers() {
    let settings = |kind: &str| json!({"forwardAuth": kind, "apps": [{"id": "admin", "pathPrefix": "/admin"}, {"methods": "PUT", "scopes": "write"}]});
    let (policies, token) = (block("p", for_app("admin")), token(json!({})));
    let ingress = Gateway::new(policies.clone(), settings("ingress-nginx"));
    let status = |url| {
        ingress
            .ask(
                "GET /",
                &token,
                &[
                    ("x-original-url", url),
                    ("x-original-uri", "/"),
                    ("x-original-method", "GET"),
                ],
            )
            .status
    };
    assert_eq!(
        ["https://h/", "https://h/admin", "https://h?/admin", "/"].map(status),
        [200, 403, 403, 403]
    );
    let nginx = Gateway::new(policies, settings("nginx"));
    let status = |(line, uri, method)| {
        nginx
            .ask(
                line,
                &token,
                &[("x-original-uri", uri), ("x-original-method", method)],
            )
            .status
    };
    assert_eq!(
        [
            ("GET /admin", "/", "GET"),
            ("GET /", "/admin", "GET"),
            ("GET /", "/", "PUT"),
            ("PUT /", "/", "GET")
        ]
        .map(status),
        [200, 403, 403, 403]
    );
}

#[test]
fn the_client_is_found_behind_a_number_of_hops() {
    let outside = block(
        "p",
        json!({"locations": {"includeLocations": ["All"], "excludeLocations": ["office"]}}),
    );
    let gateway = Gateway::new(
        json!([outside, {"id": "office", "ipRanges": ["203.0.113.9/32"]}]),
        json!({"trustedHops": 1}),
    );
    let status = |chain| {
        gateway
            .ask("GET /", &token(json!({})), &[("x-forwarded-for", chain)])
            .status
    };
    assert_eq!(
        [
            "1.1.1.1, 203.0.113.9, 10.1.2.3",
            "203.0.113.9, 1.1.1.1, 10.1.2.3",
            "203.0.113.9",
            "1.1.1.1, 203.0.113.9"
        ]
        .map(status),
        [200, 403, 403, 403]
    );
}

#[test]
fn naming_an_app_again_keeps_what_its_outer_rules_demand() {
    let rules = json!([
        {"id": "wiki", "pathPrefix": "/", "authContexts": "c1", "audiences": "outer"},
        {"pathPrefix": "/api", "scopes": "api"},
        {"id": "wiki", "pathPrefix": "/api/v2"},
        {"id": "other", "pathPrefix": "/other"},
        {"pathPrefix": "/other", "clients": "*"},
        {"id": "wiki", "pathPrefix": "/other/wiki"},
    ]);
    let stronger = policy(
        "c1",
        json!({"applications": {"includeAuthenticationContextClassReferences": ["c1"]}}),
        &["mfa"],
    );
    let gateway = Gateway::new(stronger, json!({"apps": rules}));
    let status = |claims: Value| gateway.ask("GET /api/v2", &token(claims), &[]).status;
    let claims = [
        json!({"scp": "api"}),
        json!({"amr": ["mfa"]}),
        json!({"scp": "api", "amr": ["mfa"]}),
    ];
    assert_eq!(claims.map(status), [401, 403, 200]);
    let robot = app_token(json!({"roles": null}));
    assert_eq!(
        ["GET /other", "GET /other/wiki"].map(|line| gateway.ask(line, &robot, &[]).status),
        [200, 403]
    );
}

#[test]
fn an_overridden_method_is_tried_on_each_reading_of_the_path() {
    let rules = json!([{"pathPrefix": "/api", "methods": "DELETE", "scopes": "write"}]);
    let gateway = Gateway::new(nobody(), json!({"apps": rules}));
    let status = |line| {
        gateway
            .ask(
                line,
                &token(json!({})),
                &[("x-http-method-override", "DELETE")],
            )
            .status
    };
    assert_eq!(
        ["POST /api/1", "POST /API/1", "POST //api/1", "POST /other"].map(status),
        [403, 403, 403, 200]
    );
}

#[test]
fn no_reading_of_a_path_reaches_another_app() {
    let rules = json!([
        {"id": "site", "pathPrefix": "/"},
        {"id": "admin", "pathPrefix": "/admin"},
        {"id": "site", "pathPrefix": "/admin/help"},
    ]);
    let gateway = Gateway::new(block("p", for_app("admin")), json!({"apps": rules}));
    for (path, status) in [
        ("/admin/help", 200),
        ("/administer", 200),
        ("/%61dmin/HELP", 403),
        ("//admin/help;x/y", 403),
        ("/%2561dmin", 403),
        ("/x/%2e%2e/admin", 403),
    ] {
        let reply = gateway.ask(&format!("GET {path}"), &token(json!({})), &[]);
        assert_eq!(reply.status, status, "{path}");
    }
}
