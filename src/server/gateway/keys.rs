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
use crate::ingest::encoding::FileError;
use crate::outbound::{self, OutboundError};
use tokio::task::AbortHandle;

const REFRESH: Duration = Duration::from_secs(600);
/// The least time between two fetches, however many unknown key ids arrive.
const MIN_INTERVAL: Duration = Duration::from_secs(5);
/// Well under Envoy's default timeout of 200 ms, which `failure_mode_allow` would turn into a grant.
const WAIT_FOR_REFRESH: Duration = Duration::from_millis(100);
const FETCH_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_DOCUMENT_BYTES: usize = 1 << 20;

pub(super) struct SigningKey {
    pub id: Option<String>,
    /// Entra may limit a key to one issuer, with `{tenantid}` for any tenant.
    pub issuer: Option<String>,
    pub decoding: DecodingKey,
}

#[derive(Default)]
pub(super) struct KeySet {
    /// Rises with each change, which ends the life of tokens cached under the old keys.
    pub generation: u64,
    pub keys: Vec<SigningKey>,
    document: Value,
}

#[derive(Default)]
pub(super) struct Keys {
    pub current: ArcSwap<KeySet>,
    wanted: Notify,
    fetched: Notify,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum KeyError {
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Outbound(#[from] OutboundError),
    #[error("{url}: {source}")]
    NotJson {
        url: String,
        source: serde_json::Error,
    },
    #[error("the discovery document is for the issuer {0}")]
    OtherIssuer(Value),
    #[error("the discovery document has no `jwks_uri`")]
    NoKeyUri,
    #[error("the key set holds no public signing key")]
    Empty,
}

/// Keys that are kept fresh for as long as this lives.
pub(super) struct KeptKeys {
    pub keys: Arc<Keys>,
    refresher: AbortHandle,
}

impl Drop for KeptKeys {
    fn drop(&mut self) {
        self.refresher.abort();
    }
}

impl Keys {
    /// Fails on a mistake in the configuration. An issuer that is down is only tried again.
    pub(super) async fn start(issuer: &Arc<IssuerConfig>) -> Result<KeptKeys, KeyError> {
        let (keys, issuer) = (Arc::new(Self::default()), Arc::clone(issuer));
        if issuer.jwks_file.is_some() {
            keys.refresh(&issuer).await?;
        }
        let (shared, first_fetch) = (Arc::clone(&keys), keys.fetched.notified());
        let refresher = tokio::spawn(async move {
            for round in 0u64.. {
                let result = shared.refresh(&issuer).await;
                shared.fetched.notify_waiters();
                if let Err(error) = &result {
                    let effect = if shared.is_empty() {
                        "there are none yet"
                    } else {
                        "the cached ones stay"
                    };
                    tracing::warn!(
                        issuer = issuer.issuer,
                        "cannot refresh the signing keys, so {effect}: {error}"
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
        Ok(KeptKeys {
            keys,
            refresher: refresher.abort_handle(),
        })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.current.load().keys.is_empty()
    }

    /// Asks for a refresh, and waits briefly for it.
    pub(super) async fn missed(&self) {
        let fetched = self.fetched.notified();
        self.wanted.notify_one();
        let _ = timeout(WAIT_FOR_REFRESH, fetched).await;
    }

    async fn refresh(&self, issuer: &IssuerConfig) -> Result<(), KeyError> {
        let document = fetch(issuer).await?;
        let keys: Vec<SigningKey> = document["keys"]
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(key)
            .collect();
        if keys.is_empty() {
            return Err(KeyError::Empty);
        }
        let current = self.current.load();
        if current.document != document {
            self.current.store(Arc::new(KeySet {
                generation: current.generation + 1,
                keys,
                document,
            }));
        }
        Ok(())
    }
}

fn key(entry: &Value) -> Option<SigningKey> {
    // A shared secret in a published set would let anyone sign.
    if entry["kty"] == "oct" || entry["use"] == "enc" {
        return None;
    }
    let jwk: Jwk = serde_json::from_value(entry.clone()).ok()?;
    let text = |name: &str| entry[name].as_str().map(str::to_owned);
    Some(SigningKey {
        id: text("kid"),
        issuer: text("issuer"),
        decoding: DecodingKey::from_jwk(&jwk).ok()?,
    })
}

async fn fetch(issuer: &IssuerConfig) -> Result<Value, KeyError> {
    if let Some(path) = &issuer.jwks_file {
        let bytes = std::fs::read(path).map_err(|error| FileError::new(path, error))?;
        return Ok(crate::api::parse_json(&bytes).map_err(|error| FileError::new(path, error))?);
    }
    let client = outbound::client(FETCH_TIMEOUT)?;
    let get = async |url: &str| -> Result<Value, KeyError> {
        let sent = client.get(outbound::secure_url(url)?).send().await;
        let response = sent
            .and_then(reqwest::Response::error_for_status)
            .map_err(OutboundError::from)?;
        let body = outbound::body(response, MAX_DOCUMENT_BYTES).await?;
        serde_json::from_slice(&body).map_err(|source| KeyError::NotJson {
            url: url.to_owned(),
            source,
        })
    };
    if let Some(uri) = &issuer.jwks_uri {
        return get(uri).await;
    }
    let discovered = get(&format!(
        "{}/.well-known/openid-configuration",
        issuer.issuer.trim_end_matches('/')
    ))
    .await?;
    if discovered["issuer"] != issuer.issuer {
        return Err(KeyError::OtherIssuer(discovered["issuer"].clone()));
    }
    get(discovered["jwks_uri"].as_str().ok_or(KeyError::NoKeyUri)?).await
}
