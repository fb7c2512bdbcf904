//! The answer "unknown".

/// Why there is neither a proof nor a witness.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum NoProof {
    #[error("the search ran out of its budget")]
    OverBudget,
    #[error("it turns on what the export leaves in doubt: {0}")]
    InDoubt(String),
    #[error("the engine does not confirm the sign-in that the model found: {0}")]
    Unconfirmed(String),
    #[error("{0}")]
    Unanswerable(String),
}
