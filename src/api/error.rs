//! The error for a request that cannot be decided.

use crate::text::printable;

/// Why a request cannot be decided.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{}{}{}", printable(field), if field.is_empty() { "" } else { ": " }, printable(message))]
pub struct RequestError {
    field: String,
    message: String,
}

impl RequestError {
    #[cold]
    pub(crate) fn new(field: impl Into<String>, message: impl Into<String>) -> Self {
        let mut field = field.into();
        field.truncate(field.floor_char_boundary(200));
        Self {
            field,
            message: message.into(),
        }
    }

    /// The request path at fault, such as `signIn.ip`. Empty if the whole request is.
    pub fn field(&self) -> &str {
        &self.field
    }
}
