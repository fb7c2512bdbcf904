//! Redirects and pages.

use serde_json::{Value, json};

use super::*;

const PAGE_LOAD: (&str, &str) = ("sec-fetch-mode", "navigate");

fn start(policies: Value, kind: &str) -> Gateway {
    let issuer = json!({"stepUp": [{"acr": "c1", "controls": ["mfa"]}]});
    Gateway::start(
        policies,
        configuration(
            issuer,
            json!({"signIn": {"url": "/oauth2/start"}, "forwardAuth": kind}),
        ),
        Value::Null,
    )
}

fn location(reply: &Reply) -> String {
    let marked = percent_encoding::percent_decode_str(reply.header("location")).decode_utf8_lossy();
    regex::Regex::new("[?&]condgate-sign-in=[^&]*")
        .unwrap()
        .replace(&marked, "")
        .into_owned()
}

#[test]
fn only_a_page_load_is_redirected_and_never_to_another_site() {
    let gateway = start(nobody(), "traefik");
    for (path, expected) in [
        ("/a?b=https://c", "/a?b=https:%2F%2Fc"),
        ("//evil.example", "/"),
        ("/\\evil.example", "/"),
        ("https://evil.example", "/"),
    ] {
        let reply = gateway.ask(&format!("GET {path}"), "", &[PAGE_LOAD]);
        assert_eq!(
            (reply.status, location(&reply)),
            (302, format!("/oauth2/start?rd={expected}"))
        );
    }
    for (line, headers) in [
        ("POST /", &[("sec-fetch-mode", "cors")][..]),
        ("GET /", &[("sec-fetch-mode", "cors")]),
        ("GET /", &[]),
    ] {
        let reply = gateway.ask(line, "", headers);
        assert_eq!(
            (
                reply.status,
                reply.header("location"),
                &reply.json()["error"]
            ),
            (401, "", &json!("missing_token"))
        );
    }
    let reply = start(nobody(), "nginx").ask("GET /", "", &[PAGE_LOAD, ("x-original-uri", "/")]);
    assert_eq!(
        (reply.status, location(&reply)),
        (401, "/oauth2/start?rd=/".to_owned())
    );
}

#[test]
fn context_and_age_are_asked_for_together() {
    let hourly = json!({"sessionControls": {"signInFrequency": {"isEnabled": true, "type": "hours", "value": 1}}});
    let gateway = start(with(policy("p", json!({}), &["mfa"]), hourly), "traefik");
    for claims in [
        json!({"auth_time": now()}),
        json!({"acrs": ["c1"], "auth_time": now() - 4000}),
    ] {
        assert_eq!(
            location(&gateway.ask("GET /a", &token(claims), &[PAGE_LOAD])),
            r#"/oauth2/start?rd=/a&claims={"access_token":{"acrs":{"essential":true,"value":"c1"}}}&acr_values=c1&max_age=3600"#
        );
    }
}

/// The statuses of one tab that follows each redirect, and has the next of these tokens after each.
fn visit(gateway: &Gateway, tokens: &[&str], cookies: &str) -> Vec<u16> {
    let mut address = "/a?b".to_owned();
    let mut statuses = Vec::new();
    for token in tokens {
        let reply = gateway.ask(
            &format!("GET {address}"),
            token,
            &[PAGE_LOAD, ("cookie", cookies)],
        );
        statuses.push(reply.status);
        address = match reply.header("location").split_once("rd=") {
            Some((_, rest)) => {
                percent_encoding::percent_decode_str(rest.split('&').next().unwrap())
                    .decode_utf8_lossy()
                    .into_owned()
            }
            None => reply.header("location").to_owned(),
        };
    }
    statuses
}

#[test]
fn a_redirect_never_loops() {
    let gateway = start(policy("p", json!({}), &["mfa"]), "traefik");
    let [weak, strong, foreign] =
        &[json!({}), json!({"acrs": ["c1"]}), json!({"aud": "other"})].map(token);
    assert_eq!(
        visit(&gateway, &["", weak, strong, strong], "other=1"),
        [302, 302, 302, 200]
    );
    assert_eq!(
        visit(&gateway, &["", weak, weak], "other=1"),
        [302, 302, 403]
    );
    assert_eq!(visit(&gateway, &["", ""], "other=1"), [302, 403]);
    assert_eq!(visit(&gateway, &["", foreign], "other=1"), [302, 403]);
    let another_tab = "condgate_signing_in_0123abcd=1";
    assert_eq!(
        visit(&gateway, &[weak.as_str(); 5], another_tab),
        [302, 302, 302, 302, 403]
    );
}

#[test]
fn what_no_sign_in_cures_gets_a_page_without_policy_detail() {
    let gateway = start(
        json!([
            policy("secret-name", json!({}), &["mfa", "compliantDevice"]),
            block("secret-too", in_group("g"))
        ]),
        "traefik",
    );
    for (claims, expected) in [
        (json!({}), "use a compliant device"),
        (json!({"groups": ["g"]}), "Access is blocked"),
    ] {
        let page = gateway.ask(
            "GET /<script>",
            &token(with(claims, json!({"upn": "<script>"}))),
            &[PAGE_LOAD],
        );
        assert_eq!(
            (page.status, page.header("content-type")),
            (403, "text/html; charset=utf-8")
        );
        assert!(
            page.body.contains(expected)
                && page.body.contains(page.header("x-condgate-decision-id")),
            "{page:?}"
        );
        assert!(!page.body.contains("secret") && !page.body.contains("<script"));
    }
}
