//! The few operations that the format needs of an embedded database or of NATS.

use bytes::Bytes;

use super::embedded::Embedded;
use super::error::{StoreError, unavailable};
use super::head::{Chunk, Versioned};
use super::nats::Nats;
use super::options::StoreOptions;

/// Half of what a default NATS server takes in one message.
const CHUNK_BYTES: usize = 512 << 10;

/// How much the earlier sets of policies may take together.
const HISTORY_BYTES: usize = 256 << 20;

pub(super) enum Backend {
    Embedded(Embedded),
    Nats(Box<Nats>),
}

impl Backend {
    pub(super) async fn open(options: &StoreOptions) -> Result<Self, StoreError> {
        match options.location.split_once("://") {
            Some(("nats" | "tls", _)) => Ok(Self::Nats(Box::new(Nats::connect(options).await?))),
            Some(_) => Err(unavailable("a store is a path, or a nats:// or tls:// URL")),
            None => Embedded::open(options).map(Self::Embedded),
        }
    }

    /// For messages. It holds no password.
    pub(super) fn name(&self) -> String {
        match self {
            Self::Embedded(store) => store.name(),
            Self::Nats(store) => store.name(),
        }
    }

    pub(super) fn chunk_bytes(&self) -> usize {
        match self {
            Self::Embedded(_) => CHUNK_BYTES,
            Self::Nats(store) => store.max_value_bytes().min(CHUNK_BYTES),
        }
    }

    /// A bucket of a fixed size must keep room for the next write.
    pub(super) fn history_bytes(&self) -> usize {
        match self {
            Self::Embedded(_) => HISTORY_BYTES,
            Self::Nats(store) => (store.max_bytes() / 4).min(HISTORY_BYTES),
        }
    }

    pub(super) async fn get(&self, key: &str) -> Result<Versioned, StoreError> {
        match self {
            Self::Embedded(store) => store.get(key),
            Self::Nats(store) => store.get(key).await,
        }
    }

    /// Gives every key with its value. A key may come again, with a later value.
    pub(super) async fn scan(&self, each: impl FnMut(&str, &[u8])) -> Result<(), StoreError> {
        match self {
            Self::Embedded(store) => store.scan(each),
            Self::Nats(store) => store.scan(each).await,
        }
    }

    pub(super) async fn keys(&self, prefix: &str) -> Result<Vec<String>, StoreError> {
        match self {
            Self::Embedded(store) => store.keys(prefix),
            Self::Nats(store) => store.keys(prefix).await,
        }
    }

    /// Stops the writers and followers of format 1. An embedded store has no other user.
    pub(super) async fn announce_format(&self) -> Result<(), StoreError> {
        match self {
            Self::Embedded(_) => Ok(()),
            Self::Nats(store) => store.announce_format().await,
        }
    }

    /// Durably stores the chunks and then the head, unless the head is no longer `base`.
    pub(super) async fn commit(
        &self,
        chunks: &[Chunk],
        base: &Versioned,
        head: Bytes,
    ) -> Result<(), StoreError> {
        match self {
            Self::Embedded(store) => store.commit(chunks, base, &head),
            Self::Nats(store) => store.commit(chunks, base, head).await,
        }
    }

    /// Removes these keys without a trace. One that ends in a dot stands for all that start with it.
    pub(super) async fn remove(&self, prefixes: &[&str]) -> Result<(), StoreError> {
        if prefixes.is_empty() {
            return Ok(());
        }
        match self {
            Self::Embedded(store) => store.remove(prefixes),
            Self::Nats(store) => store.remove(prefixes).await,
        }
    }
}
