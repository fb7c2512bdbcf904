//! The workload's requests as calls with tokens.

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use base64::prelude::*;
use serde_json::{Value, json};

use crate::Scratch;
use crate::process::field;

const USER_AGENT: &str = "Mozilla/5.0 (Windows NT 10.0; Win64; x64) Chrome/130.0";
const ADDRESS: &str = "203.0.113.7";

pub struct TokenCalls {
    /// Encoded `AuthorizeRequest`s.
    pub authorizations: Vec<Vec<u8>>,
    /// The same as Envoy's `CheckRequest`s.
    pub checks: Vec<Vec<u8>>,
    /// The path of a gateway file that accepts the tokens, and has two levels to step up to.
    pub gateway: String,
}

impl TokenCalls {
    pub fn new(scratch: &Scratch, requests: &[Value]) -> Self {
        let key = Ed25519KeyPair::generate().unwrap();
        scratch.write("keys.json", json!({"keys": [{"kty": "OKP", "crv": "Ed25519", "x": BASE64_URL_SAFE_NO_PAD.encode(key.public_key())}]}));
        let levels =
            json!([{"acr": "c1", "controls": ["mfa"]}, {"acr": "c2", "methods": ["fido2"]}]);
        let issuer =
            json!({"issuer": "i", "audiences": "a", "jwksFile": "keys.json", "stepUp": levels});
        let mut calls = Self {
            authorizations: Vec::new(),
            checks: Vec::new(),
            gateway: scratch.write("gateway.json", json!({"issuers": [issuer]})),
        };
        for request in requests {
            let (token, app) = (token(&key, request), request["app"]["id"].as_str().unwrap());
            let fields = [(1, &*token), (2, app), (7, ADDRESS), (9, USER_AGENT)];
            calls.authorizations.push(
                fields
                    .map(|(number, text)| field(number, &[text.as_bytes()]))
                    .concat(),
            );
            calls.checks.push(check(&token, app));
        }
        calls
    }
}

/// Half of the users have not done MFA, so that many are asked to step up.
fn token(key: &Ed25519KeyPair, request: &Value) -> String {
    let (user, methods) = (&request["user"], &request["satisfied"]["controls"]);
    let claims = json!({"iss": "i", "aud": "a", "exp": 1u64 << 33, "oid": user["id"], "groups": user["groups"], "wids": [], "amr": methods, "scp": "access"});
    let [header, payload] = [json!({"alg": "EdDSA"}), claims]
        .map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string()));
    let signed = format!("{header}.{payload}");
    format!(
        "{signed}.{}",
        BASE64_URL_SAFE_NO_PAD.encode(key.sign(signed.as_bytes()))
    )
}

fn check(token: &str, app: &str) -> Vec<u8> {
    let entry = |number, name: &str, value: &str| {
        field(
            number,
            &[
                &field(1, &[name.as_bytes()]),
                &field(2, &[value.as_bytes()]),
            ],
        )
    };
    let bearer = format!("Bearer {token}");
    let headers = [
        ("authorization", &*bearer),
        ("user-agent", USER_AGENT),
        ("accept", "*/*"),
        (":path", "/"),
        (":method", "GET"),
    ];
    let headers = headers.map(|(name, value)| entry(3, name, value)).concat();
    let request = field(4, &[&field(2, &[&headers, &field(4, &[b"/"])])]);
    let socket = field(1, &[&field(2, &[ADDRESS.as_bytes()])]);
    let source = field(1, &[&field(1, &[&socket])]);
    field(1, &[&source, &request, &entry(10, "app", app)])
}
