//! Why a tenant cannot be read.

use std::time::Duration;

use reqwest::StatusCode;

use crate::ingest::small_file::FileError;
use crate::outbound::OutboundError;
use crate::text::quote;

#[derive(Debug, thiserror::Error)]
pub(crate) enum GraphError {
    #[error(transparent)]
    Outbound(#[from] OutboundError),
    #[error(transparent)]
    File(#[from] FileError),
    #[error("the answer is {status}")]
    Busy {
        status: StatusCode,
        retry_after: Option<Duration>,
    },
    #[error("cannot sign in: {0}")]
    SignIn(Box<Self>),
    #[error("the answer is {status}: {}{}", quote(.message), hint(*.status))]
    Refused {
        status: StatusCode,
        code: String,
        message: String,
    },
    #[error("the listing ends with neither a next link nor a delta link, so it may be cut short")]
    Unfinished,
    #[error("a paging link leads to another host, or in a circle")]
    StrayLink,
    #[error("{what}: {source}")]
    Reading {
        what: &'static str,
        source: Box<Self>,
    },
}

fn hint(status: StatusCode) -> &'static str {
    if status == StatusCode::FORBIDDEN {
        "; check the app's permissions and admin consent"
    } else {
        ""
    }
}

impl GraphError {
    /// Graph's status, error code and message, if it refused a request.
    pub(super) fn refusal(&self) -> Option<(u16, &str, &str)> {
        match self {
            Self::Reading { source, .. } => source.refusal(),
            Self::Refused {
                status,
                code,
                message,
            } => Some((status.as_u16(), code, message)),
            _ => None,
        }
    }

    pub(crate) fn has_status(&self, statuses: &[u16]) -> bool {
        self.refusal()
            .is_some_and(|(status, ..)| statuses.contains(&status))
    }
}
