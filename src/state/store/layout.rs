//! What both stores share: keys, versions and errors.

use std::path::PathBuf;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;

use crate::model::Id;

pub(super) const FORMAT: u64 = 1;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Key {
    Format,
    Rules,
    Device(Id),
    User(Id),
}

impl Key {
    /// Ids are encoded, since NATS allows few characters in a key.
    pub(super) fn encode(&self) -> String {
        match self {
            Self::Format => "format".to_owned(),
            Self::Rules => "rules".to_owned(),
            Self::Device(id) => format!("device.{}", BASE64_URL_SAFE_NO_PAD.encode(id.as_str())),
            Self::User(id) => format!("user.{}", BASE64_URL_SAFE_NO_PAD.encode(id.as_str())),
        }
    }

    pub(super) fn decode(text: &str) -> Option<Self> {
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
    pub(super) version: u64,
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

pub(super) fn unavailable(cause: impl std::fmt::Display) -> StoreError {
    StoreError::Unavailable(cause.to_string())
}

pub(super) fn check_format(value: &[u8]) -> Result<(), StoreError> {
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
