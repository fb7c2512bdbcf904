//! Durable state: a small key-value interface over an embedded database or NATS.
//!
//! Format 1 has the keys `format`, `rules`, `device.<id>` and `user.<id>`, each holding JSON. All
//! policies and locations share `rules`, so that every replica sees them change in one step.

mod embedded;
mod nats;

use std::path::PathBuf;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;

use crate::model::Id;

const FORMAT: u64 = 1;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Key {
    Format,
    Rules,
    Device(Id),
    User(Id),
}

impl Key {
    /// Ids are encoded, since NATS allows few characters in a key.
    fn encode(&self) -> String {
        match self {
            Self::Format => "format".to_owned(),
            Self::Rules => "rules".to_owned(),
            Self::Device(id) => format!("device.{}", BASE64_URL_SAFE_NO_PAD.encode(id.as_str())),
            Self::User(id) => format!("user.{}", BASE64_URL_SAFE_NO_PAD.encode(id.as_str())),
        }
    }

    fn decode(text: &str) -> Option<Self> {
        let id = |encoded| Some(Id::new(&String::from_utf8(BASE64_URL_SAFE_NO_PAD.decode(encoded).ok()?).ok()?));
        match text.split_once('.') {
            Some(("device", encoded)) => id(encoded).map(Self::Device),
            Some(("user", encoded)) => id(encoded).map(Self::User),
            _ => [Self::Format, Self::Rules].into_iter().find(|key| key.encode() == text),
        }
    }
}

/// A value as it was read. An empty one is absent.
#[derive(Debug, Clone, Default)]
pub(crate) struct Stored {
    pub value: Vec<u8>,
    version: u64,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum StoreError {
    #[error("another writer changed it first")]
    Conflict,
    #[error("the store is unavailable: {0}")]
    Unavailable(String),
    #[error("the store has format version {0}, and this version of Condgate reads up to {FORMAT}; upgrade Condgate")]
    NewerFormat(String),
}

fn unavailable(cause: impl std::fmt::Display) -> StoreError {
    StoreError::Unavailable(cause.to_string())
}

fn check_format(value: &[u8]) -> Result<(), StoreError> {
    let version = String::from_utf8_lossy(value);
    if version.parse() == Ok(FORMAT) { Ok(()) } else { Err(StoreError::NewerFormat(crate::text::quote(&version))) }
}

/// Where a store is, and how to reach it.
#[derive(Debug, Clone, Default)]
pub(crate) struct StoreOptions {
    /// A path, or `nats://host:port[,host:port][/bucket]`.
    pub location: String,
    pub read_only: bool,
    pub credentials: Option<PathBuf>,
    pub authority: Option<PathBuf>,
    /// A PEM file with a client certificate and its key.
    pub identity: Option<PathBuf>,
    /// For a bucket that does not exist yet.
    pub replicas: Option<usize>,
}

/// What a reader of the whole store is told.
pub(crate) enum Event<'a> {
    Changed(Key, &'a [u8]),
    /// Everything up to this position has been told, and nothing newer exists.
    Current(u64),
    /// Everything up to this position has been told.
    Reached(u64),
}

pub(crate) enum Store {
    Embedded(embedded::Embedded),
    Nats(Box<nats::Nats>),
}

impl Store {
    /// NATS need not be up yet.
    pub(crate) async fn open(options: &StoreOptions) -> Result<Self, StoreError> {
        match options.location.split_once("://") {
            Some(("nats" | "tls", _)) => Ok(Self::Nats(Box::new(nats::Nats::connect(options).await?))),
            Some(_) => Err(unavailable("a store is a path, or a nats:// or tls:// URL")),
            None => embedded::Embedded::open(options).map(Self::Embedded),
        }
    }

    pub(crate) async fn get(&self, key: &Key) -> Result<Stored, StoreError> {
        match self {
            Self::Embedded(store) => store.get(key),
            Self::Nats(store) => store.get(key).await,
        }
    }

    /// Durably replaces `read`, unless the key has changed since. Gives the store's new position.
    pub(crate) async fn replace(&self, key: &Key, read: &Stored, value: &[u8]) -> Result<u64, StoreError> {
        match self {
            Self::Embedded(store) => store.replace(key, read, value),
            Self::Nats(store) => store.replace(key, read, value).await,
        }
    }

    /// Writes many values. The embedded store does so in one transaction.
    pub(crate) async fn put_all(&self, changes: Vec<(Key, Vec<u8>)>) -> Result<(), StoreError> {
        match self {
            Self::Embedded(store) => store.put_all(&changes),
            Self::Nats(store) => store.put_all(changes).await,
        }
    }

    /// Tells everything after `position`, and for a shared store each later change, for as long as
    /// `tell` gives true.
    pub(crate) async fn follow(&self, position: u64, tell: impl FnMut(Event<'_>) -> bool) -> Result<(), StoreError> {
        match self {
            Self::Embedded(store) => store.scan(tell),
            Self::Nats(store) => store.follow(position, tell).await,
        }
    }

    pub(crate) fn is_shared(&self) -> bool {
        matches!(self, Self::Nats(_))
    }
}
