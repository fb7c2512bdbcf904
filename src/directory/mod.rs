//! Devices and users that a request need only name.

mod device;
mod files;
mod user;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use dashmap::DashMap;
pub(crate) use device::DeviceRecord;
use sha2::{Digest, Sha256};
pub(crate) use user::UserRecord;

use crate::model::{SignIn, Subject};

/// An id, in a form that needs no allocation for a GUID.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
enum Key {
    Guid([u8; 16]),
    Other(Box<str>),
}

impl Key {
    fn new(id: &str) -> Self {
        let guid = Some(id).filter(|id| id.len() == 36).and_then(|id| uuid::Uuid::try_parse(id).ok());
        guid.map_or_else(|| Self::Other(id.into()), |guid| Self::Guid(guid.into_bytes()))
    }
}

type Map<V> = DashMap<Key, V, foldhash::fast::RandomState>;

/// Any number of readers, and one writer at a time.
#[derive(Default)]
pub(crate) struct Directory {
    devices: Map<DeviceRecord>,
    by_object_id: Map<DeviceRecord>,
    users: Map<Arc<UserRecord>>,
    /// The XOR of each record's hash, so that equal content gives an equal revision in any order.
    revision: AtomicU64,
}

/// What directories know of one sign-in.
#[derive(Default)]
pub(crate) struct Known {
    device: Option<DeviceRecord>,
    user: Option<Arc<UserRecord>>,
}

impl Directory {
    pub(crate) fn device(&self, device_id: &str) -> Option<DeviceRecord> {
        self.devices.get(&Key::new(device_id)).map(|found| found.clone())
    }

    pub(crate) fn device_by_object_id(&self, id: &str) -> Option<DeviceRecord> {
        self.by_object_id.get(&Key::new(id)).map(|found| found.clone())
    }

    pub(crate) fn user(&self, id: &str) -> Option<Arc<UserRecord>> {
        self.users.get(&Key::new(id)).map(|found| found.clone())
    }

    pub(crate) fn devices(&self) -> impl Iterator<Item = DeviceRecord> {
        self.devices.iter().map(|entry| entry.clone())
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

    fn toggle_in_revision(&self, content: &str) {
        let hash = Sha256::digest(content).iter().take(8).fold(0, |hash, byte| hash << 8 | u64::from(*byte));
        self.revision.fetch_xor(hash, Ordering::Relaxed);
    }

    /// Sets or removes a device in one step, and gives what it replaced.
    pub(crate) fn set_device(&self, device_id: &str, record: Option<DeviceRecord>) -> Option<DeviceRecord> {
        let old = match &record {
            Some(new) => {
                self.by_object_id.insert(Key::new(new.object_id()), new.clone());
                self.devices.insert(Key::new(device_id), new.clone())
            }
            None => self.devices.remove(&Key::new(device_id)).map(|(_, old)| old),
        };
        if let Some(old) = old.as_ref().filter(|old| record.as_ref() != Some(old)) {
            self.by_object_id.remove_if(&Key::new(old.object_id()), |_, indexed| indexed == old);
        }
        old.iter().chain(&record).for_each(|changed| self.toggle_in_revision(changed.packed()));
        old
    }

    pub(crate) fn set_user(&self, id: &str, record: Option<Arc<UserRecord>>) -> Option<Arc<UserRecord>> {
        let old = match &record {
            Some(new) => self.users.insert(Key::new(id), Arc::clone(new)),
            None => self.users.remove(&Key::new(id)).map(|(_, old)| old),
        };
        old.iter().chain(&record).for_each(|changed| self.toggle_in_revision(&changed.to_json().to_string()));
        old
    }
}

impl Known {
    /// Adds what an earlier directory did not know.
    pub(crate) fn look_up(&mut self, directory: &Directory, device_id: Option<&str>, sign_in: &SignIn<'_>) {
        if let (None, Some(id)) = (&self.device, device_id) {
            self.device = directory.device(id);
        }
        if let (None, Subject::User(user)) = (&self.user, &sign_in.subject) {
            self.user = directory.user(user.id);
        }
    }

    /// A device's record wins whole. A user's fills in what the request left out or marked unknown.
    pub(crate) fn complete<'a>(&'a self, sign_in: &mut SignIn<'a>) {
        if let Some(record) = &self.device {
            sign_in.device = Some(record.view());
            sign_in.settle_platform();
        }
        if let (Some(record), Subject::User(user)) = (&self.user, &mut sign_in.subject) {
            if let Some(groups) = record.groups.as_ref().filter(|_| user.groups.is_empty() || user.groups_unknown) {
                (user.groups, user.groups_unknown) = (groups, false);
            }
            if let Some(roles) = record.roles.as_ref().filter(|_| user.roles.is_empty() || user.roles_unknown) {
                (user.roles, user.roles_unknown) = (roles, false);
            }
            user.is_disabled |= !record.is_enabled;
            user.guest_type = user.guest_type.or(record.guest_type());
        }
    }
}
