//! What the admin routes read and write, and who may call them.

use std::path::Path;
use std::sync::Arc;

use http::StatusCode;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::error::AdminError;
use crate::ingest::small_file;
use crate::state::reload::{Part, Reloaded};
use crate::state::store::Stored;
use crate::state::{Live, Replica};

const SOUND_TOKEN_LENGTH: usize = 20;

pub(crate) struct Admin {
    pub(super) live: Arc<Live>,
    replica: Option<Arc<Replica>>,
    /// Hashes are compared, so that the token's length does not show either.
    token_hash: Reloaded<[u8; 32]>,
}

impl Admin {
    pub(crate) fn start(
        live: Arc<Live>,
        replica: Option<Arc<Replica>>,
        token_file: &Path,
    ) -> Result<Self, tower::BoxError> {
        let path = token_file.to_owned();
        let read = move |_: Option<&[u8; 32]>| {
            let token = small_file::read_secret(&path)?;
            if token.len() < SOUND_TOKEN_LENGTH {
                tracing::warn!(
                    "the admin token is short and could be guessed; use at least {SOUND_TOKEN_LENGTH} random characters"
                );
            }
            Ok::<_, tower::BoxError>(Sha256::digest(token).into())
        };
        let token_hash =
            live.reloads
                .keep("admin token".to_owned(), Part::file(token_file), read)?;
        Ok(Self {
            live,
            replica,
            token_hash,
        })
    }

    pub(super) fn accepts(&self, token: &str) -> bool {
        Sha256::digest(token)
            .as_slice()
            .ct_eq(&**self.token_hash.load())
            .into()
    }

    pub(super) fn stored(&self) -> Result<Stored, AdminError> {
        let stored = tokio::task::block_in_place(|| self.live.stored());
        stored.ok_or_else(|| {
            AdminError::new(
                StatusCode::SERVICE_UNAVAILABLE,
                "the store has not been loaded yet",
            )
        })
    }

    pub(super) fn writable(&self) -> Result<&Replica, AdminError> {
        let refusal = || {
            AdminError::new(
                StatusCode::FORBIDDEN,
                "this server is read-only: it has no --store, or has --read-only",
            )
        };
        self.replica
            .as_deref()
            .filter(|replica| !replica.read_only)
            .ok_or_else(refusal)
    }
}
