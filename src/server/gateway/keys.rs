//! An issuer's signing keys, kept fresh in the background.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use jsonwebtoken::DecodingKey;
use jsonwebtoken::jwk::Jwk;
use serde_json::Value;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::config::IssuerConfig;
use crate::outbound;

const REFRESH: Duration = Duration::from_secs(600);
/// The least time between two fetches, however many unknown key ids arrive.
const MIN_INTERVAL: Duration = Duration::from_secs(5);
/// Well under Envoy's default timeout of 200 ms, which `failure_mode_allow` would turn into a grant.
const WAIT_FOR_REFRESH: Duration = Duration::from_millis(100);
const FETCH_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_DOCUMENT_BYTES: usize = 1 << 20;

pub(super) struct Key {
    pub id: Option<String>,
    /// Entra may limit a key to one issuer, with `{tenantid}` for any tenant.
    pub issuer: Option<String>,
    pub decoding: DecodingKey,
}

#[derive(Default)]
pub(super) struct KeySet {
    /// Rises with each change, which ends the life of tokens cached under the old keys.
    pub generation: u64,
    pub keys: Vec<Key>,
    document: Value,
}

#[derive(Default)]
pub(super) struct Keys {
    pub current: ArcSwap<KeySet>,
    wanted: Notify,
    fetched: Notify,
}

impl Keys {
    /// Fails on a mistake in the configuration. An issuer that is down is only tried again.
    pub(super) async fn start(issuer: &Arc<IssuerConfig>) -> Result<Arc<Self>, String> {
        let (keys, issuer) = (Arc::new(Self::default()), Arc::clone(issuer));
        if issuer.jwks_file.is_some() {
            keys.refresh(&issuer).await?;
        } else {
            outbound::secure_url(issuer.jwks_uri.as_ref().unwrap_or(&issuer.issuer))?;
        }
        let (shared, first_fetch) = (Arc::clone(&keys), keys.fetched.notified());
        tokio::spawn(async move {
            for round in 0u64.. {
                let result = shared.refresh(&issuer).await;
                shared.fetched.notify_waiters();
                if let Err(error) = &result {
                    tracing::warn!(
                        issuer = issuer.issuer,
                        "cannot refresh the signing keys, so the cached ones stay: {error}"
                    );
                }
                if round > 0 || result.is_err() {
                    sleep(MIN_INTERVAL).await;
                }
                if result.is_ok() {
                    let _ = timeout(REFRESH, shared.wanted.notified()).await;
                }
            }
        });
        let _ = timeout(MIN_INTERVAL, first_fetch).await;
        Ok(keys)
    }

    /// Asks for a refresh, and waits briefly for it.
    pub(super) async fn missed(&self) {
        let fetched = self.fetched.notified();
        self.wanted.notify_one();
        let _ = timeout(WAIT_FOR_REFRESH, fetched).await;
    }

    async fn refresh(&self, issuer: &IssuerConfig) -> Result<(), String> {
        let document = fetch(issuer).await?;
        let keys: Vec<Key> = document["keys"].as_array().into_iter().flatten().filter_map(key).collect();
        if keys.is_empty() {
            return Err("the key set holds no public signing key".to_owned());
        }
        let current = self.current.load();
        if current.document != document {
            self.current.store(Arc::new(KeySet { generation: current.generation + 1, keys, document }));
        }
        Ok(())
    }
}

fn key(entry: &Value) -> Option<Key> {
    // A shared secret in a published set would let anyone sign.
    if entry["kty"] == "oct" || entry["use"] == "enc" {
        return None;
    }
    let jwk: Jwk = serde_json::from_value(entry.clone()).ok()?;
    let text = |name: &str| entry[name].as_str().map(str::to_owned);
    Some(Key { id: text("kid"), issuer: text("issuer"), decoding: DecodingKey::from_jwk(&jwk).ok()? })
}

async fn fetch(issuer: &IssuerConfig) -> Result<Value, String> {
    if let Some(path) = &issuer.jwks_file {
        let bytes = std::fs::read(path).map_err(|error| format!("{}: {error}", path.display()))?;
        return crate::api::parse_json(&bytes).map_err(|error| format!("{}: {error}", path.display()));
    }
    let client = outbound::client(FETCH_TIMEOUT)?;
    let get = async |url: &str| -> Result<Value, String> {
        let sent = client.get(outbound::secure_url(url)?).send().await;
        let response = sent.and_then(reqwest::Response::error_for_status).map_err(|error| outbound::causes(&error))?;
        serde_json::from_slice(&outbound::body(response, MAX_DOCUMENT_BYTES).await?)
            .map_err(|error| format!("{url}: {error}"))
    };
    if let Some(uri) = &issuer.jwks_uri {
        return get(uri).await;
    }
    let discovered = get(&format!("{}/.well-known/openid-configuration", issuer.issuer.trim_end_matches('/'))).await?;
    if discovered["issuer"] != issuer.issuer {
        return Err(format!("the discovery document is for the issuer {}", discovered["issuer"]));
    }
    get(discovered["jwks_uri"].as_str().ok_or("the discovery document has no `jwks_uri`")?).await
}
