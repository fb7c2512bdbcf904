//! The records, by each key that they are looked up with.

use crate::ingest::directory::Contradiction;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};

use dashmap::DashMap;
use sha2::{Digest, Sha256};
use smallvec::SmallVec;

use super::devices::DeviceMap;
use crate::ingest::directory::Entry;
use crate::ingest::write;
use crate::model::{DeviceRecord, Names, SyncTime, UserRecord};
use crate::text::fold;

/// An id, in a form that needs no allocation for a GUID.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
enum Key {
    Guid([u8; 16]),
    Other(Box<str>),
}

impl Key {
    fn new(id: &str) -> Self {
        let guid = Some(id)
            .filter(|id| id.len() == 36)
            .and_then(|id| uuid::Uuid::try_parse(id).ok());
        guid.map_or_else(
            || Self::Other(id.into()),
            |guid| Self::Guid(guid.into_bytes()),
        )
    }
}

type Map<V> = DashMap<Key, V, foldhash::fast::RandomState>;

/// The users and devices that are held in memory. Many threads may read it, but only one may write at a time.
#[derive(Default)]
pub(crate) struct Directory {
    devices: DeviceMap<false>,
    by_object_id: DeviceMap<true>,
    users: Map<Arc<UserRecord>>,
    /// The key is the principal name in lower case. It can have several users, since a deleted user's name can be given out again.
    by_principal_name: Map<SmallVec<[Arc<UserRecord>; 1]>>,
    /// The names of the groups and apps in the files. They are only for showing to people, and no decision reads them.
    pub names: Names,
    /// The oldest sync that the records came from.
    pub sync: Option<SyncTime>,
    /// The CSV files that gave records. If one of them gives none on a reload, it is taken as lost.
    pub filled_tables: Vec<PathBuf>,
    has_risks: AtomicBool,
    /// The number of devices and users. Every decision asks, and the maps would take locks.
    records: AtomicUsize,
    /// The XOR of each record's hash, so that equal content gives an equal revision in any order.
    revision: AtomicU64,
}

impl Clone for Directory {
    fn clone(&self) -> Self {
        Self {
            devices: self.devices.clone(),
            by_object_id: self.by_object_id.clone(),
            users: self.users.clone(),
            by_principal_name: self.by_principal_name.clone(),
            names: self.names.clone(),
            sync: self.sync,
            filled_tables: self.filled_tables.clone(),
            has_risks: self.has_risks().into(),
            records: self.records.load(Ordering::Relaxed).into(),
            revision: self.revision().into(),
        }
    }
}

impl Directory {
    pub(crate) fn device(&self, device_id: &str) -> Option<DeviceRecord> {
        self.devices.get(device_id)
    }

    pub(crate) fn device_by_object_id(&self, id: &str) -> Option<DeviceRecord> {
        self.by_object_id.get(id)
    }

    pub(crate) fn user(&self, id: &str) -> Option<Arc<UserRecord>> {
        self.users.get(&Key::new(id)).map(|found| found.clone())
    }

    /// The users with this name. Deleted ones are left out unless all are deleted. Entra never has two
    /// live users with one name, but exports from different days may.
    pub(crate) fn users_by_principal_name(&self, name: &str) -> SmallVec<[Arc<UserRecord>; 1]> {
        let mut holders = self
            .by_principal_name
            .get(&Key::new(&fold(name)))
            .map(|holders| holders.clone())
            .unwrap_or_default();
        if holders.iter().any(|holder| holder.deleted_at.is_none()) {
            holders.retain(|holder| holder.deleted_at.is_none());
        }
        holders
    }

    /// Whether any user has a recorded risk. If so, a list of risky users was loaded, and those not on it have no risk.
    pub(crate) fn has_risks(&self) -> bool {
        self.has_risks.load(Ordering::Relaxed)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.records.load(Ordering::Relaxed) == 0
    }

    pub(crate) fn add(&self, entry: Entry) -> Result<(), Contradiction> {
        match entry {
            Entry::Device(new) => match self.set_device(new.device_id(), Some(new.clone())) {
                Some(old) if old != new => Err(Contradiction(new.device_id().to_owned())),
                _ => Ok(()),
            },
            Entry::User(new) => {
                let new = match self.user(&new.id) {
                    Some(old) => old.joined(&new).ok_or(Contradiction(new.id))?,
                    None => new,
                };
                self.set_user(&new.id.clone(), Some(Arc::new(new)));
                Ok(())
            }
        }
    }

    pub(crate) fn devices(&self) -> impl Iterator<Item = DeviceRecord> {
        self.devices.iter()
    }

    pub(crate) fn users(&self) -> impl Iterator<Item = Arc<UserRecord>> {
        self.users.iter().map(|entry| entry.clone())
    }

    /// The numbers of devices and of users.
    pub(crate) fn size(&self) -> (usize, usize) {
        (self.devices.len(), self.users.len())
    }

    pub(crate) fn revision(&self) -> u64 {
        self.revision.load(Ordering::Relaxed)
    }

    /// Brings the count and the revision up to date after a record was set or removed.
    fn note_change(&self, old: Option<String>, new: Option<String>) {
        match (&old, &new) {
            (None, Some(_)) => _ = self.records.fetch_add(1, Ordering::Relaxed),
            (Some(_), None) => _ = self.records.fetch_sub(1, Ordering::Relaxed),
            _ => {}
        }
        for content in old.iter().chain(&new) {
            let mut hash = [0; 8];
            hash.copy_from_slice(&Sha256::digest(content)[..8]);
            self.revision
                .fetch_xor(u64::from_be_bytes(hash), Ordering::Relaxed);
        }
    }

    /// Sets or removes a device in one step, and gives what it replaced.
    pub(crate) fn set_device(
        &self,
        device_id: &str,
        record: Option<DeviceRecord>,
    ) -> Option<DeviceRecord> {
        let old = match &record {
            Some(new) => {
                self.by_object_id.insert(new);
                self.devices.insert(new)
            }
            None => self.devices.remove_if(device_id, |_| true),
        };
        // The old record may have had another object id, under which it is still indexed.
        if let Some(old) = &old
            && record.as_ref() != Some(old)
        {
            self.by_object_id
                .remove_if(old.object_id(), |indexed| indexed == old);
        }
        let content = |device: &DeviceRecord| device.packed().concat();
        self.note_change(old.as_ref().map(content), record.as_ref().map(content));
        old
    }

    /// The new name is added before the old one is removed, so that a reader always finds the user.
    fn index_principal_name(&self, old: Option<&UserRecord>, new: Option<&Arc<UserRecord>>) {
        let key_of = |user: &UserRecord| {
            user.principal_name
                .as_deref()
                .map(|name| Key::new(&fold(name)))
        };
        let old_key = old.and_then(key_of);
        let new_key = new.and_then(|user| key_of(user));
        if let (Some(new), Some(key)) = (new, &new_key) {
            let mut holders = self.by_principal_name.entry(key.clone()).or_default();
            holders.retain(|holder| holder.id != new.id);
            holders.push(Arc::clone(new));
        }
        if let (Some(old), Some(key)) = (old, &old_key)
            && old_key != new_key
        {
            self.by_principal_name.remove_if_mut(key, |_, holders| {
                holders.retain(|holder| holder.id != old.id);
                holders.is_empty()
            });
        }
    }

    /// Sets or removes a user in one step, and gives what it replaced.
    pub(crate) fn set_user(
        &self,
        id: &str,
        record: Option<Arc<UserRecord>>,
    ) -> Option<Arc<UserRecord>> {
        let old = match &record {
            Some(new) => self.users.insert(Key::new(id), Arc::clone(new)),
            None => self.users.remove(&Key::new(id)).map(|(_, old)| old),
        };
        self.index_principal_name(old.as_deref(), record.as_ref());
        if record.as_ref().is_some_and(|user| user.risk.is_some()) {
            self.has_risks.store(true, Ordering::Relaxed);
        }
        let content = |user: &Arc<UserRecord>| write::user(user).to_string();
        self.note_change(old.as_ref().map(content), record.as_ref().map(content));
        old
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_whose_hashes_cancel_still_count() {
        let directory = Directory::default();
        directory.set_user("ada", Some(Arc::default()));
        directory.set_user("bob", Some(Arc::default()));
        assert_eq!((directory.revision(), directory.is_empty()), (0, false));
    }

    #[test]
    fn a_copy_holds_the_same_records_and_changes_by_itself() {
        let directory = Directory::default();
        directory.set_user(
            "ada",
            Some(Arc::new(UserRecord {
                id: "ada".to_owned(),
                ..UserRecord::default()
            })),
        );
        let copy = directory.clone();
        assert_eq!(
            (copy.size(), copy.revision()),
            ((0, 1), directory.revision())
        );
        copy.set_user("ada", None);
        assert!(copy.is_empty() && directory.user("ada").is_some());
    }
}
