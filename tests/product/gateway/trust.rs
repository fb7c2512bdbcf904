//! Whose word counts for the key, the device and the app.

use envoy_types::ext_authz::v3::pb::{CheckRequest, CheckResponse};
use serde_json::{Value, json};

use super::*;

#[test]
fn a_key_signs_only_for_the_issuer_that_it_names() {
    let folder = Folder::new();
    for (limit, expected) in [
        ("https://login.microsoftonline.com/{tenantid}/v2.0", 200),
        ("https://other.example", 401),
    ] {
        let key = json!({"kty": "OKP", "crv": "Ed25519", "x": BASE64.encode(KEY.public_key()), "issuer": limit});
        let issuer = json!({"jwksFile": folder.put("keys.json", &json!({"keys": [key]}))});
        assert_eq!(
            Gateway::start(nobody(), configuration(issuer, json!({})), Value::Null)
                .status(&token(json!({}))),
            expected
        );
    }
}

#[test]
fn the_tokens_device_is_looked_up_and_must_be_the_certificates() {
    let settings = json!({"deviceFromCertificate": true, "certificateHeader": "x-subject", "trustedProxies": ["127.0.0.1"]});
    let devices = json!([{"deviceId": "good", "isCompliant": true}, {"deviceId": "lost", "accountEnabled": false}]);
    let gateway = Gateway::start(nobody(), configuration(json!({}), settings), devices);
    let status = |(claimed, subject): (&str, &str)| {
        let headers = Vec::from_iter((!subject.is_empty()).then_some(("x-subject", subject)));
        gateway
            .ask("GET /", &token(json!({"deviceid": claimed})), &headers)
            .status
    };
    let cases = [
        ("good", ""),
        ("lost", ""),
        ("good", "CN=good"),
        ("", "CN=lost"),
        ("lost", "CN=good"),
    ];
    assert_eq!(cases.map(status), [200, 403, 200, 403, 401]);
}

#[test]
fn an_app_that_envoy_names_keeps_the_demands_and_audiences_of_its_rule() {
    let rules = json!([
        {"id": "wiki", "scopes": "write"},
        {"id": "hr", "audiences": "hr"},
        {"id": "open", "pathPrefix": "/", "public": true},
    ]);
    let gateway = Gateway::start(
        nobody(),
        configuration(json!({"audiences": ["api", "hr"]}), json!({"apps": rules})),
        Value::Null,
    );
    let is_allowed = |(app, claims): (&str, Value)| {
        let mut check = CheckRequest::default();
        let attributes = check.attributes.get_or_insert_default();
        attributes
            .context_extensions
            .insert("app".to_owned(), app.to_owned());
        let http = attributes
            .request
            .get_or_insert_default()
            .http
            .get_or_insert_default();
        http.path = "/".to_owned();
        http.headers.insert(
            "authorization".to_owned(),
            format!("Bearer {}", token(claims)),
        );
        let answer: CheckResponse = gateway
            .server
            .call("/envoy.service.auth.v3.Authorization/Check", check)
            .unwrap();
        answer.status.unwrap().code == 0
    };
    let allowed = [
        ("wiki", json!({"scp": "write"})),
        ("hr", json!({"aud": "hr"})),
        ("other", json!({})),
    ];
    assert_eq!(allowed.map(is_allowed), [true; 3]);
    assert_eq!(
        [
            ("wiki", json!({})),
            ("hr", json!({})),
            ("other", json!({"exp": 1}))
        ]
        .map(is_allowed),
        [false; 3]
    );
}

#[test]
fn a_person_is_never_taken_for_an_app_nor_a_guest_for_a_member() {
    let issuer = json!({"acceptIdTokens": true});
    let gateway = Gateway::start(
        block("people", json!({})),
        configuration(issuer, json!({})),
        Value::Null,
    );
    for claims in [
        json!({}),
        json!({"azpacr": "0"}),
        json!({"sub": "pairwise", "azp": "client"}),
    ] {
        let person = token(with(
            json!({"sub": "ada", "scp": null, "roles": ["Read"]}),
            claims.clone(),
        ));
        assert_eq!(gateway.status(&person), 403, "{claims}");
    }
    let internal = json!({"users": {"includeGuestsOrExternalUsers": {"guestOrExternalUserTypes": "internalGuest"}}});
    let all_but_guests =
        json!({"users": {"includeUsers": ["All"], "excludeUsers": ["GuestsOrExternalUsers"]}});
    let (own_issuer, claims) = (
        json!({"issuer": "https://id.example"}),
        json!({"iss": "https://id.example", "tid": null, "idp": FOREIGN}),
    );
    let gateway = Gateway::start(
        block("p", all_but_guests),
        configuration(own_issuer, json!({})),
        Value::Null,
    );
    assert_eq!(gateway.status(&token(claims)), 403);
    let gateway = Gateway::new(block("p", internal), json!({}));
    assert_eq!(
        gateway.status(&token(
            json!({"acct": 1, "idp": format!("https://sts.windows.net/{TENANT}/")})
        )),
        403
    );
}

#[test]
fn the_narrower_of_two_rules_wins_however_the_path_is_written() {
    let rules = json!([
        {"id": "any"},
        {"id": "strict", "audiences": "strict"},
        {"pathPrefix": "/admin", "scopes": "admin"},
        {"pathPrefix": "/both", "scopes": "admin"},
        {"pathPrefix": "/both", "public": true},
    ]);
    let configuration = configuration(
        json!({"audiences": ["api", "strict"]}),
        json!({"apps": rules}),
    );
    let gateway = Gateway::start(block("p", for_app("strict")), configuration, Value::Null);
    assert_eq!(
        [json!({}), json!({"aud": "strict"})].map(|claims| gateway.status(&token(claims))),
        [200, 403]
    );
    assert_eq!(
        ["GET /admin.", "GET /both"].map(|line| gateway.ask(line, &token(json!({})), &[]).status),
        [403, 403]
    );
}

#[test]
fn a_reload_keeps_no_key_that_its_file_has_dropped() {
    let (gateway, signed) = (Gateway::new(nobody(), json!({})), token(json!({})));
    assert_eq!(gateway.status(&signed), 200);
    let other = Ed25519KeyPair::generate().unwrap();
    gateway.folder.put(
        "other.json",
        &json!({"keys": [{"kty": "OKP", "crv": "Ed25519", "x": BASE64.encode(other.public_key())}]}),
    );
    gateway.folder.put(
        "gateway.json",
        &configuration(json!({"jwksFile": "other.json"}), json!({})),
    );
    eventually("the old key is dropped", || gateway.status(&signed) == 401);
}

#[test]
fn an_outer_apps_rules_do_not_reach_into_an_inner_app() {
    let rules =
        json!([{"pathPrefix": "/", "clients": "*"}, {"id": "inner", "pathPrefix": "/inner"}]);
    let (gateway, robot) = (
        Gateway::new(nobody(), json!({"apps": rules})),
        app_token(json!({"roles": null})),
    );
    assert_eq!(
        ["GET /", "GET /inner"].map(|line| gateway.ask(line, &robot, &[]).status),
        [200, 403]
    );
}

#[test]
fn what_envoy_says_of_the_app_never_opens_a_route() {
    let rules =
        json!([{"pathPrefix": "/", "public": true}, {"id": "admin", "pathPrefix": "/admin"}]);
    let gateway = Gateway::new(nobody(), json!({"apps": rules}));
    let needs_no_token = |(path, key): (&str, &str)| {
        let mut check = CheckRequest::default();
        let attributes = check.attributes.get_or_insert_default();
        attributes
            .context_extensions
            .insert(key.to_owned(), "admin".to_owned());
        attributes
            .request
            .get_or_insert_default()
            .http
            .get_or_insert_default()
            .path = path.to_owned();
        let answer: CheckResponse = gateway
            .server
            .call("/envoy.service.auth.v3.Authorization/Check", check)
            .unwrap();
        answer.status.unwrap().code == 0
    };
    let routes = [
        ("/docs", "app"),
        ("/admin", "app"),
        ("/docs", "additionalApp"),
    ];
    assert_eq!(routes.map(needs_no_token), [true, false, false]);
}
