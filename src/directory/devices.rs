//! Devices by one of their ids. The record is its own key, so an entry takes one pointer.

use std::borrow::Borrow;
use std::hash::{Hash, Hasher};

use dashmap::{DashMap, Entry};

use crate::model::DeviceRecord;
use crate::text::is_guid;

#[derive(Clone)]
struct Keyed<const BY_OBJECT_ID: bool>(DeviceRecord);

impl<const BY_OBJECT_ID: bool> Keyed<BY_OBJECT_ID> {
    /// A record has its ids in their canonical spelling.
    fn id(&self) -> &str {
        if BY_OBJECT_ID {
            self.0.object_id()
        } else {
            self.0.device_id()
        }
    }
}

impl<const BY_OBJECT_ID: bool> Borrow<str> for Keyed<BY_OBJECT_ID> {
    fn borrow(&self) -> &str {
        self.id()
    }
}

impl<const BY_OBJECT_ID: bool> Hash for Keyed<BY_OBJECT_ID> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.id().hash(hasher);
    }
}

impl<const BY_OBJECT_ID: bool> PartialEq for Keyed<BY_OBJECT_ID> {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id()
    }
}

impl<const BY_OBJECT_ID: bool> Eq for Keyed<BY_OBJECT_ID> {}

#[derive(Clone, Default)]
pub(super) struct DeviceMap<const BY_OBJECT_ID: bool>(
    DashMap<Keyed<BY_OBJECT_ID>, (), foldhash::fast::RandomState>,
);

/// Calls `work` with a GUID in lower case. An id that needs no change is not copied.
fn canonically<T>(id: &str, work: impl FnOnce(&str) -> T) -> T {
    if id.bytes().any(|byte| byte.is_ascii_uppercase()) && is_guid(id) {
        work(&id.to_ascii_lowercase())
    } else {
        work(id)
    }
}

impl<const BY_OBJECT_ID: bool> DeviceMap<BY_OBJECT_ID> {
    pub(super) fn get(&self, id: &str) -> Option<DeviceRecord> {
        canonically(id, |id| self.0.get(id).map(|found| found.key().0.clone()))
    }

    /// Gives the record that it replaced. A reader sees the one or the other.
    pub(super) fn insert(&self, record: &DeviceRecord) -> Option<DeviceRecord> {
        match self.0.entry(Keyed(record.clone())) {
            Entry::Occupied(entry) => Some(entry.replace_entry(()).0.0),
            Entry::Vacant(entry) => {
                entry.insert(());
                None
            }
        }
    }

    pub(super) fn remove_if(
        &self,
        id: &str,
        is_meant: impl FnOnce(&DeviceRecord) -> bool,
    ) -> Option<DeviceRecord> {
        canonically(id, |id| {
            self.0
                .remove_if(id, |key, ()| is_meant(&key.0))
                .map(|(key, ())| key.0)
        })
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = DeviceRecord> {
        self.0.iter().map(|entry| entry.key().0.clone())
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }
}
