//! Why a store cannot be read or written.

use std::fmt::Display;

#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum StoreError {
    #[error("another writer kept changing the store, so nothing was written; try again")]
    Conflict,
    #[error("the store is unavailable: {0}")]
    Unavailable(String),
    /// It does not exist, and was opened without the right to create it.
    #[error("the store is unavailable: {0}")]
    Missing(String),
    /// It can be reached, but it would not keep what is written.
    #[error("the store cannot be used: {0}")]
    Unfit(String),
    #[error(
        "the store has format version {0}, which this version of Condgate cannot read; upgrade Condgate"
    )]
    NewerFormat(String),
    #[error(
        "the store {store} is damaged: {cause}; restore it from a backup with `condgate import`"
    )]
    Damaged { store: String, cause: String },
    #[error(
        "the store {0} has lost its contents; restore them with `condgate import` or `condgate sync`"
    )]
    Emptied(String),
}

pub(super) fn unavailable(cause: impl Display) -> StoreError {
    StoreError::Unavailable(cause.to_string())
}
