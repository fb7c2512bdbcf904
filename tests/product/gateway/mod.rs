//! Tokens, routes and browsers, through the forward-auth door. `tests/outside` runs the real gateways.

mod browsers;
mod entra;
mod envoy;
mod keys;
mod operation;
mod past_decisions;
mod pieces;
mod routes;
mod services;
mod tokens;
mod trust;

use std::sync::LazyLock;

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD as BASE64;
use serde_json::{Value, json};

use crate::support::*;

const TENANT: &str = "11111111-2222-3333-4444-555555555555";
const ISSUER: &str = "https://login.microsoftonline.com/11111111-2222-3333-4444-555555555555/v2.0";
const FOREIGN: &str = "https://sts.windows.net/99999999-2222-3333-4444-555555555555/";
static KEY: LazyLock<Ed25519KeyPair> = LazyLock::new(|| Ed25519KeyPair::generate().unwrap());

fn now() -> i64 {
    jiff::Timestamp::now().as_second()
}

/// A user's access token for the app `api`. A null takes a claim away.
fn token(changes: Value) -> String {
    sign(&KEY, &json!({"alg": "EdDSA"}), changes)
}

fn sign(key: &Ed25519KeyPair, header: &Value, changes: Value) -> String {
    let usual = json!({"iss": ISSUER, "tid": TENANT, "ver": "2.0", "aud": "api", "oid": "ada", "sub": "pairwise", "scp": "read",
        "iat": now() - 60, "exp": now() + 600, "groups": [], "wids": []});
    let mut claims = with(usual, changes);
    claims
        .as_object_mut()
        .unwrap()
        .retain(|_, value| !value.is_null());
    let signed = format!(
        "{}.{}",
        BASE64.encode(header.to_string()),
        BASE64.encode(claims.to_string())
    );
    format!("{signed}.{}", BASE64.encode(key.sign(signed.as_bytes())))
}

fn public_key(key: &Ed25519KeyPair) -> Value {
    json!({"kty": "OKP", "crv": "Ed25519", "x": BASE64.encode(key.public_key())})
}

fn app_token(changes: Value) -> String {
    token(with(
        json!({"idtyp": "app", "scp": null, "azp": "client", "roles": ["Read"]}),
        changes,
    ))
}

fn configuration(issuer: Value, settings: Value) -> Value {
    let issuer = with(
        json!({"issuer": ISSUER, "audiences": ["api"], "jwksFile": "keys.json"}),
        issuer,
    );
    with(
        json!({"issuers": [issuer], "appFromAudience": true, "forwardAuth": "traefik"}),
        settings,
    )
}

fn nobody() -> Value {
    block("nobody", json!({"users": {"includeUsers": ["None"]}}))
}

struct Gateway {
    server: Server,
    folder: Folder,
}

impl Gateway {
    fn new(policies: Value, settings: Value) -> Self {
        Self::start(policies, configuration(json!({}), settings), Value::Null)
    }

    fn start(policies: Value, configuration: Value, directory: Value) -> Self {
        Self::with_flags(policies, configuration, directory, &[])
    }

    fn with_flags(policies: Value, configuration: Value, directory: Value, flags: &[&str]) -> Self {
        let folder = Folder::of(&policies);
        folder.put("keys.json", &json!({"keys": [public_key(&KEY)]}));
        let [policies, log, file] = [
            folder.path("policies.json"),
            folder.path("log"),
            folder.put("gateway.json", &configuration),
        ];
        let users = folder.put("users.json", &directory);
        let directory = if directory.is_null() {
            vec![]
        } else {
            vec!["--directory", &users]
        };
        Self {
            server: Server::start(
                &[
                    &[&policies, "--gateway", &file, "--decision-log", &log],
                    &directory[..],
                    flags,
                ]
                .concat(),
            ),
            folder,
        }
    }

    /// `line` is a method and a path. An empty token is none.
    fn ask(&self, line: &str, token: &str, headers: &[(&str, &str)]) -> Reply {
        let ((method, path), bearer) = (line.split_once(' ').unwrap(), format!("Bearer {token}"));
        let usual = [
            ("x-forwarded-host", "h"),
            ("x-forwarded-uri", path),
            ("x-forwarded-method", method),
            ("authorization", &bearer),
        ];
        let is_sent = |(name, value): &&(&str, &str)| {
            *value != "Bearer " && headers.iter().all(|(given, _)| given != name)
        };
        let headers = Vec::from_iter(usual.iter().filter(is_sent).chain(headers).copied());
        try_http(
            "GET",
            &self.server.url("http", "/v1/forward-auth"),
            &headers,
            "",
        )
        .unwrap()
    }

    fn status(&self, token: &str) -> u16 {
        self.ask("GET /", token, &[]).status
    }
}
