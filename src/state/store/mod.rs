//! Durable state: a small key-value interface over an embedded database or NATS.
//!
//! Format 1 has the keys `format`, `rules`, `device.<id>` and `user.<id>`, each holding JSON. All
//! policies and locations share `rules`, so that every replica sees them change in one step.

mod embedded;
mod layout;
mod nats;

pub(crate) use layout::{Event, Key, StoreError, StoreOptions, Stored};
use layout::{FORMAT, check_format, unavailable};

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
