//! The answer "unknown".

use crate::text::quote;

/// Why there is neither a proof nor a witness.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum NoProof {
    #[error("the search ran out of its budget")]
    OverBudget,
    #[error("it depends on the policy {}, which has an unknown condition or a missing named location", quote(.0))]
    Incomplete(String),
    #[error("the engine does not confirm the sign-in that the model found: {0}")]
    Unconfirmed(String),
    #[error("{0}")]
    Unanswerable(String),
}
