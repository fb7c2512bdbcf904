//! What has become of reloads, for the status call and the metrics.

use std::collections::BTreeMap;
use std::time::{Duration, Instant, SystemTime};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Feed {
    Policies,
    Store,
    Directory,
    StoreHealth,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct History {
    pub loaded_at: Option<SystemTime>,
    pub swaps: u64,
    pub refusals: u64,
    errors: BTreeMap<Feed, String>,
    pub(super) store_current_at: Option<Instant>,
}

impl History {
    /// Why the latest reload of some feed was refused.
    pub(crate) fn last_error(&self) -> Option<String> {
        self.errors.values().next().cloned()
    }

    /// Notes how a feed's latest reload went, and says whether that is news for the log.
    pub(super) fn record(&mut self, feed: Feed, error: Option<&str>) -> bool {
        let Some(error) = error else {
            return self.errors.remove(&feed).is_some();
        };
        let is_new = self.errors.insert(feed, error.to_owned()).as_deref() != Some(error);
        self.refusals += u64::from(is_new);
        // At start, the command itself reports an error in the files.
        is_new
            && (self.loaded_at.is_some() || self.store_current_at.is_some() || feed == Feed::Store)
    }

    /// How long ago a shared store last confirmed that we hold everything.
    pub(crate) fn data_age(&self) -> Duration {
        self.store_current_at
            .map_or(Duration::ZERO, |then| then.elapsed())
    }
}
