//! What the admin routes read and write.

use std::path::Path;
use std::sync::Arc;

use http::StatusCode;
use sha2::{Digest, Sha256};

use super::error::AdminError;
use crate::ingest::encoding;
use crate::state::{Live, Replica};

pub(crate) struct Admin {
    pub(super) live: Arc<Live>,
    replica: Option<Arc<Replica>>,
    /// Hashes are compared, so that the token's length does not show either.
    pub(super) token_hash: [u8; 32],
}

impl Admin {
    pub(crate) fn new(live: Arc<Live>, replica: Option<Arc<Replica>>, token_file: &Path) -> Result<Self, String> {
        Ok(Self { live, replica, token_hash: Sha256::digest(encoding::read_secret(token_file)?).into() })
    }

    pub(super) fn writable(&self) -> Result<&Replica, AdminError> {
        let refusal = || {
            AdminError::new(StatusCode::FORBIDDEN, "this server is read-only: it has no --store, or has --read-only")
        };
        self.replica.as_deref().filter(|replica| !replica.read_only).ok_or_else(refusal)
    }
}
