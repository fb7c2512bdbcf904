//! Where a store is, and how to reach it.

use std::path::PathBuf;

#[derive(Debug, Clone, Default)]
pub(crate) struct StoreOptions {
    /// A path, or `nats://host:port[,host:port][/bucket]`.
    pub location: String,
    pub read_only: bool,
    /// NATS need not be up yet.
    pub waits_for_nats: bool,
    pub credentials: Option<PathBuf>,
    pub authority: Option<PathBuf>,
    /// A PEM file with a client certificate and its key.
    pub identity: Option<PathBuf>,
    /// This and the next are for a bucket that does not exist yet.
    pub replicas: Option<usize>,
    pub max_bytes: Option<i64>,
}

impl StoreOptions {
    pub(crate) fn is_shared(&self) -> bool {
        self.location.contains("://")
    }
}
