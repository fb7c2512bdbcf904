//! Signing keys that are fetched from an issuer.

use std::sync::{Arc, Mutex};

use http::StatusCode;
use rustix::process::Signal;
use serde_json::{Value, json};

use super::*;

static NEW_KEY: LazyLock<Ed25519KeyPair> = LazyLock::new(|| Ed25519KeyPair::generate().unwrap());

struct Published {
    /// Null during an outage.
    key_set: Value,
    fetches: usize,
}

struct Issuer {
    url: String,
    published: Arc<Mutex<Published>>,
}

impl Issuer {
    fn start(key_set: Value) -> Self {
        let published = Arc::new(Mutex::new(Published {
            key_set,
            fetches: 0,
        }));
        let shared = Arc::clone(&published);
        let respond = move || async move {
            let mut published = shared.lock().unwrap();
            published.fetches += 1;
            let status = if published.key_set.is_null() {
                StatusCode::INTERNAL_SERVER_ERROR
            } else {
                StatusCode::OK
            };
            (status, published.key_set.to_string())
        };
        Self {
            url: stand_in(axum::Router::new().fallback(respond)),
            published,
        }
    }

    /// The count of fetches starts again.
    fn publish(&self, key_set: Value) {
        *self.published.lock().unwrap() = Published {
            key_set,
            fetches: 0,
        };
    }

    fn configuration(&self) -> Value {
        configuration(json!({"jwksFile": null, "jwksUri": self.url}), json!({}))
    }

    fn gateway(&self) -> Gateway {
        Gateway::start(nobody(), self.configuration(), Value::Null)
    }
}

fn key_set(id: &str, key: &Ed25519KeyPair) -> Value {
    json!({"keys": [with(public_key(key), json!({"kid": id}))]})
}

fn token_of(id: &str, key: &Ed25519KeyPair) -> String {
    sign(key, &json!({"alg": "EdDSA", "kid": id}), json!({}))
}

#[test]
fn keys_rotate_and_outlive_an_outage() {
    let issuer = Issuer::start(key_set("old", &KEY));
    let gateway = issuer.gateway();
    let (old, new) = (token_of("old", &KEY), token_of("new", &NEW_KEY));
    assert_eq!(gateway.status(&old), 200);

    issuer.publish(key_set("new", &NEW_KEY));
    eventually("the new key counts", || gateway.status(&new) == 200);
    assert_eq!(gateway.status(&old), 401);

    issuer.publish(Value::Null);
    let mut tries = 0;
    eventually("a fetch fails", || {
        tries += 1;
        assert_eq!(
            gateway.status(&token_of(&format!("unknown-{tries}"), &KEY)),
            401
        );
        gateway.server.log().contains("cannot refresh")
    });
    assert!(issuer.published.lock().unwrap().fetches <= 2);
    let unseen = sign(
        &NEW_KEY,
        &json!({"alg": "EdDSA", "kid": "new"}),
        json!({"oid": "bob"}),
    );
    assert_eq!(gateway.status(&unseen), 200);
}

#[test]
fn sighup_fetches_the_keys() {
    let issuer = Issuer::start(key_set("old", &KEY));
    let (gateway, old) = (issuer.gateway(), token_of("old", &KEY));
    issuer.publish(key_set("new", &NEW_KEY));
    assert_eq!(gateway.status(&old), 200);
    gateway.server.signal(Signal::HUP);
    eventually("the old key is gone", || gateway.status(&old) == 401);
}

#[test]
fn a_reload_keeps_fetched_keys_only_while_they_come_from_the_same_place() {
    let gateway = Issuer::start(key_set("old", &KEY)).gateway();
    let tokens = [token_of("old", &KEY), token_of("new", &NEW_KEY)];
    let statuses = || tokens.each_ref().map(|token| gateway.status(token));
    assert_eq!(statuses(), [200, 401]);

    let other_issuer = Issuer::start(key_set("new", &NEW_KEY));
    gateway
        .folder
        .put("gateway.json", &other_issuer.configuration());
    eventually("the other URL counts", || statuses() == [401, 200]);

    let file = gateway.folder.put("other-keys.json", &key_set("old", &KEY));
    gateway.folder.put(
        "gateway.json",
        &configuration(json!({"jwksFile": file}), json!({})),
    );
    eventually("the file counts", || statuses() == [200, 401]);
}
