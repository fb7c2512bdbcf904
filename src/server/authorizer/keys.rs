//! An issuer's signing keys, kept fresh in the background.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use jsonwebtoken::DecodingKey;
use jsonwebtoken::jwk::Jwk;
use serde_json::Value;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::config::IssuerConfig;
use crate::ingest::small_file::{self, FileError};
use crate::outbound::{self, OutboundError};
use crate::state::reload::{Part, Reloaded, Reloads};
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

/// They are kept fresh for as long as this lives.
pub(super) struct Keys {
    pub current: Reloaded<KeySet>,
    /// `None` for keys from a file.
    fetcher: Option<(Arc<Fetcher>, AbortHandle)>,
}

struct Fetcher {
    issuer: Arc<IssuerConfig>,
    current: Reloaded<KeySet>,
    reloads: Arc<Reloads>,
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
    #[error(transparent)]
    Watch(#[from] std::io::Error),
}

impl Keys {
    /// Fails on a mistake in the configuration. An issuer that is down is only tried again.
    pub(super) async fn start(
        issuer: &Arc<IssuerConfig>,
        reloads: &Arc<Reloads>,
    ) -> Result<Self, KeyError> {
        if let Some(path) = &issuer.jwks_file {
            let file = path.clone();
            let read = move |previous: Option<&KeySet>| read_file(&file, previous);
            let current = reloads.keep(
                format!("key file {}", path.display()),
                Part::file(path),
                read,
            )?;
            return Ok(Self {
                current,
                fetcher: None,
            });
        }
        let current = Arc::new(ArcSwap::default());
        let fetcher = Arc::new(Fetcher {
            issuer: Arc::clone(issuer),
            current: Arc::clone(&current),
            reloads: Arc::clone(reloads),
            wanted: Notify::new(),
            fetched: Notify::new(),
        });
        let first_fetch = fetcher.fetched.notified();
        let task = tokio::spawn(Arc::clone(&fetcher).run());
        let _ = timeout(MIN_INTERVAL, first_fetch).await;
        Ok(Self {
            current,
            fetcher: Some((fetcher, task.abort_handle())),
        })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.current.load().keys.is_empty()
    }

    /// Asks the issuer for its keys, and waits briefly for them.
    pub(super) async fn missed(&self) {
        if let Some((fetcher, _)) = &self.fetcher {
            let fetched = fetcher.fetched.notified();
            fetcher.wanted.notify_one();
            let _ = timeout(WAIT_FOR_REFRESH, fetched).await;
        }
    }
}

impl Drop for Keys {
    fn drop(&mut self) {
        if let Some((fetcher, task)) = &self.fetcher {
            task.abort();
            fetcher.reloads.forget(&fetcher.what());
        }
    }
}

impl Fetcher {
    fn what(&self) -> String {
        format!("list of keys of {}", self.issuer.issuer)
    }

    async fn run(self: Arc<Self>) {
        let mut requests = self.reloads.requests();
        for round in 0u64.. {
            let outcome = self.refresh().await;
            self.fetched.notify_waiters();
            match &outcome {
                Err(error) if self.current.load().keys.is_empty() => {
                    tracing::warn!(
                        issuer = self.issuer.issuer,
                        "cannot refresh the signing keys, so there are none yet: {error}"
                    );
                }
                _ => {
                    let outcome = outcome
                        .as_ref()
                        .map_err(|error| format!("cannot refresh the signing keys: {error}"));
                    self.reloads.report(&self.what(), &outcome);
                }
            }
            if round > 0 || outcome.is_err() {
                sleep(MIN_INTERVAL).await;
            }
            if outcome.is_ok() {
                tokio::select! {
                    () = sleep(REFRESH) => {}
                    () = self.wanted.notified() => {}
                    _ = requests.changed() => {}
                }
            }
        }
    }

    async fn refresh(&self) -> Result<(), KeyError> {
        let document = fetch(&self.issuer).await?;
        let current = self.current.load_full();
        if current.keys.is_empty() || current.document != document {
            self.current
                .store(Arc::new(KeySet::new(document, Some(&current))?));
            self.reloads.published_setting();
        }
        Ok(())
    }
}

impl KeySet {
    fn new(document: Value, previous: Option<&Self>) -> Result<Self, KeyError> {
        let entries = document["keys"].as_array().into_iter().flatten();
        let keys: Vec<SigningKey> = entries.filter_map(key).collect();
        if keys.is_empty() {
            return Err(KeyError::Empty);
        }
        Ok(Self {
            generation: previous.map_or(0, |previous| previous.generation) + 1,
            keys,
            document,
        })
    }
}

fn read_file(path: &Path, previous: Option<&KeySet>) -> Result<KeySet, KeyError> {
    let bytes = small_file::read_small(path)?;
    let document = crate::api::parse_json(&bytes).map_err(|error| FileError::new(path, error))?;
    Ok(KeySet::new(document, previous).map_err(|error| FileError::new(path, error))?)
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
