//! When a copy of a tenant was made.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct SyncTime {
    /// When the sync began to read. Nothing in the copy is older.
    pub synced_at: Timestamp,
    /// When the next copy should be there, if the sync goes on at the same pace.
    pub next_sync_by: Timestamp,
}

impl SyncTime {
    pub(crate) fn age(self) -> Duration {
        since(self.synced_at)
    }

    pub(crate) fn overdue_by(self) -> Duration {
        since(self.next_sync_by)
    }
}

fn since(then: Timestamp) -> Duration {
    Timestamp::now()
        .duration_since(then)
        .try_into()
        .unwrap_or_default()
}
