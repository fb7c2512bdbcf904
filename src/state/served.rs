//! The state that requests are decided from.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use smallvec::SmallVec;

use super::LiveSet;
use crate::directory::Directory;
use crate::model::SyncTime;

/// How far the clock of a sync may run ahead of ours without a warning.
const CLOCK_SKEW: SignedDuration = SignedDuration::from_secs(60);

/// All that one request is decided from.
#[derive(Clone, Default)]
pub(crate) struct Served {
    pub set: Option<Arc<LiveSet>>,
    pub file_directory: Arc<Directory>,
    pub(super) stored_directory: Arc<Directory>,
    pub(super) stored_sync: Option<SyncTime>,
    /// The time that each source states, and the time that we count from.
    sync_times: Vec<(SyncTime, SyncTime)>,
}

impl Served {
    /// Those that hold anything. Files come first, as they cannot be overwritten through the API.
    #[inline]
    pub(crate) fn directories(&self) -> SmallVec<[&Directory; 2]> {
        let mut directories = SmallVec::new();
        for directory in [&*self.file_directory, &*self.stored_directory] {
            if !directory.is_empty() {
                directories.push(directory);
            }
        }
        directories
    }

    /// The numbers of devices and users, and a hash of them all.
    pub(crate) fn directory_status(&self) -> (usize, usize, String) {
        let (files, stored) = (&self.file_directory, &self.stored_directory);
        let revision = format!("{:016x}", files.revision().wrapping_add(stored.revision()));
        (
            files.size().0 + stored.size().0,
            files.size().1 + stored.size().1,
            revision,
        )
    }

    /// The oldest sync that any of this came from.
    pub(crate) fn sync(&self) -> Option<SyncTime> {
        self.sync_times.iter().map(|(_, counted)| *counted).min()
    }

    fn sync_of_policies(&self) -> Option<SyncTime> {
        self.set.as_ref()?.tenant.sync
    }

    pub(super) fn has_files_of_one_sync(&self) -> bool {
        self.file_directory.sync.is_some() && self.file_directory.sync == self.sync_of_policies()
    }

    /// Call this after any source has changed. A sync that is dated in the future counts from when
    /// it was first seen, or it would never grow old.
    pub(super) fn update_sync_times(&mut self) {
        let earlier = std::mem::take(&mut self.sync_times);
        let stated = [
            self.sync_of_policies(),
            self.file_directory.sync,
            self.stored_sync,
        ];
        for stated in stated.into_iter().flatten() {
            let known = earlier
                .iter()
                .chain(&self.sync_times)
                .find(|(known, _)| *known == stated);
            let counted = known.map_or_else(|| no_later_than_now(stated), |(_, counted)| *counted);
            self.sync_times.push((stated, counted));
        }
    }
}

fn no_later_than_now(stated: SyncTime) -> SyncTime {
    let now = Timestamp::now();
    let lead = stated.synced_at.duration_since(now);
    if !lead.is_positive() {
        return stated;
    }
    if lead > CLOCK_SKEW {
        tracing::warn!(
            "the last sync is dated {}, which is in the future, so its age counts from now; check the clocks",
            stated.synced_at
        );
    }
    SyncTime {
        synced_at: now,
        next_sync_by: stated.next_sync_by.checked_sub(lead).unwrap_or(now),
    }
}
