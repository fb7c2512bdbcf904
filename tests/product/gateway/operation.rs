//! Reloading, readiness, the log, and `check`.

use serde_json::{Value, json};

use super::*;

#[test]
fn the_file_reloads_and_a_bad_one_leaves_the_last_good() {
    let gateway = Gateway::new(nobody(), json!({}));
    gateway.folder.put(
        "gateway.json",
        &configuration(json!({}), json!({"apps": [{"scopes": "write"}]})),
    );
    eventually("the new rule counts", || {
        gateway.status(&token(json!({}))) == 403
    });
    gateway.folder.put(
        "gateway.json",
        &configuration(json!({}), json!({"apps": [{"scopes": null}]})),
    );
    gateway.server.logs("`scopes` has no value");
    assert_eq!(
        ["read", "write"].map(|scope| gateway.status(&token(json!({"scp": scope})))),
        [403, 200]
    );
}

#[test]
fn readiness_waits_for_the_issuers_keys() {
    let closed = std::net::TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let issuer = json!({"jwksFile": null, "jwksUri": format!("http://{closed}/keys")});
    let gateway = Gateway::start(nobody(), configuration(issuer, json!({})), Value::Null);
    let health = || {
        let service = "envoy.service.auth.v3.Authorization".to_owned();
        let answer: tonic_health::pb::HealthCheckResponse = gateway
            .server
            .call(
                "/grpc.health.v1.Health/Check",
                tonic_health::pb::HealthCheckRequest { service },
            )
            .unwrap();
        answer.status().as_str_name()
    };
    assert!(
        gateway
            .server
            .get("ops", "/readyz")
            .body
            .contains("no signing keys")
    );
    assert_eq!(
        (
            health(),
            &gateway.ask("GET /", &token(json!({})), &[]).json()["error"]
        ),
        ("NOT_SERVING", &json!("unavailable"))
    );
    gateway
        .folder
        .put("gateway.json", &configuration(json!({}), json!({})));
    eventually("it is ready", || health() == "SERVING");
}

#[test]
fn the_log_says_what_was_asked_for_but_not_its_query() {
    let gateway = Gateway::new(nobody(), json!({}));
    let trace = (
        "traceparent",
        "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01",
    );
    let token = token(json!({}));
    [&token, ""]
        .iter()
        .for_each(|token| drop(gateway.ask("PUT /a/b?key=secret", token, &[trace])));
    let log = || std::fs::read_to_string(gateway.folder.path("log")).unwrap();
    eventually("both are logged", || log().matches('\n').count() == 2);
    for (line, outcome) in log().lines().zip(["grant", "refused"]) {
        let entry: Value = line.parse().unwrap();
        assert_eq!(
            ["outcome", "host", "path", "method", "traceId"].map(|key| text(&entry[key])),
            [outcome, "h", "/a/b", "PUT", &trace.1[3..35]]
        );
        assert!(!line.contains("secret") && !line.contains(&token));
    }
}

#[test]
fn a_nested_app_that_escapes_a_policy_is_pointed_out() {
    let nested = json!({"apps": [{"id": "wiki", "pathPrefix": "/"}, {"id": "wiki-admin", "pathPrefix": "/admin"}]});
    let gateway = Gateway::new(block("Contractors", for_app("wiki")), nested);
    gateway.server.logs("escapes `Contractors`");
    let (folder, file) = (&gateway.folder, gateway.folder.path("gateway.json"));
    run(&["check", &folder.path("policies.json"), "--gateway", &file])
        .expect(0, &["[nested-app]", "Contractors"]);
    run(&["check", "--deny-warnings", &file]).expect(1, &["[nested-app]"]);
    run(&[
        "check",
        "--deny-warnings",
        &folder.put("all.json", &block("p", in_group("g"))),
        &file,
    ])
    .expect(0, &[]);
    for (rule, cause) in [
        (json!({"public": true}), "needs a `host` or a `pathPrefix`"),
        (
            json!({"pathPrefix": "/a", "public": true, "scopes": "s"}),
            "reads no token",
        ),
        (json!({"methods": []}), "`methods`"),
        (
            json!({"host": "h", "pathPrefix": null, "public": true}),
            "`pathPrefix` has no value",
        ),
        (
            json!({"id": "wiki", "host": null, "clients": "*"}),
            "`host` has no value",
        ),
        (
            json!({"pathPrefix": "/a", "audiences": null}),
            "`audiences` has no value",
        ),
        (json!({"id": null, "pathPrefix": "/a"}), "`id` has no value"),
        (json!({"authContexts": "admin"}), "`c1` to `c99`"),
        (json!({"scope": "s"}), "scope"),
    ] {
        run(&[
            "check",
            &folder.put(
                "bad.json",
                &configuration(json!({}), json!({"apps": [rule]})),
            ),
        ])
        .expect(1, &["[invalid-gateway]", cause]);
    }
    for example in ["gateway.yaml", "browser/gateway.yaml"]
        .map(|name| in_repository(&format!("examples/gateways/{name}")))
    {
        run(&["check", "--deny-warnings", &example]).expect(0, &[]);
    }
}

#[test]
fn a_certificate_header_that_would_be_ignored_is_pointed_out() {
    let folder = Folder::new();
    let check = |settings: Value| {
        let settings = with(
            json!({"certificateHeader": "x-subject", "apps": [{"id": "a", "host": null}]}),
            settings,
        );
        run(&[
            "check",
            "--deny-warnings",
            &folder.put("gateway.json", &configuration(json!({}), settings)),
        ])
    };
    check(json!({"deviceFromCertificate": true}))
        .expect(1, &["`certificateHeader` may be ignored"]);
    check(json!({"trustedProxies": "127.0.0.1"}))
        .expect(1, &["`certificateHeader` may be ignored"]);
    check(json!({"deviceFromCertificate": true, "trustedProxies": "127.0.0.1"})).expect(0, &[]);
}

#[test]
fn a_dry_run_passes_and_logs() {
    let gateway = Gateway::with_flags(
        block("p", json!({})),
        configuration(json!({}), json!({})),
        Value::Null,
        &["--dry-run"],
    );
    let reply = gateway.ask("GET /", &token(json!({"oid": "a\r\nb"})), &[]);
    assert_eq!(
        (
            reply.status,
            reply.header("x-condgate-decision"),
            reply.header("x-condgate-user")
        ),
        (200, "dry-run", "a%0D%0Ab")
    );
    gateway.server.logs("DRY RUN");
    gateway.server.logs("would be denied");
}

#[test]
fn a_bad_file_at_the_start_ends_the_process() {
    let folder = Folder::of(&nobody());
    for content in [
        json!({"issuer": []}),
        json!({"issuers": [{"issuer": "http://a.invalid", "audiences": "a"}]}),
    ] {
        let flags = [
            "serve",
            "policies.json",
            "--gateway",
            &folder.put("g.json", &content),
        ];
        folder
            .run(&[&flags[..], &ANY_PORTS].concat())
            .expect(2, &["g.json"]);
    }
}
