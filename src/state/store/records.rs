//! Devices and users as a store holds them: a key, a space and the record's JSON, one to a line.

use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;

use crate::directory::Directory;
use crate::ingest::{directory, write};
use crate::model::{DeviceRecord, Id, UserRecord};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum RecordKey {
    Device(Id),
    User(Id),
}

/// A record that is set or removed.
#[derive(Debug, Clone)]
pub(crate) enum Edit {
    Device(Id, Option<DeviceRecord>),
    User(Id, Option<Arc<UserRecord>>),
}

impl RecordKey {
    /// Ids are encoded, since they may hold any character.
    pub(super) fn encode(&self) -> String {
        let (kind, id) = match self {
            Self::Device(id) => ("device", id),
            Self::User(id) => ("user", id),
        };
        format!("{kind}.{}", BASE64_URL_SAFE_NO_PAD.encode(id.as_str()))
    }

    fn decode(text: &str) -> Option<Self> {
        let (kind, encoded) = text.split_once('.')?;
        let id = Id::new(&String::from_utf8(BASE64_URL_SAFE_NO_PAD.decode(encoded).ok()?).ok()?);
        match kind {
            "device" => Some(Self::Device(id)),
            "user" => Some(Self::User(id)),
            _ => None,
        }
    }
}

impl Edit {
    /// Empty JSON removes the record. `None` if the key or the JSON cannot be read.
    pub(super) fn decode(key: &str, json: &[u8]) -> Option<Self> {
        Some(match RecordKey::decode(key)? {
            RecordKey::Device(id) if json.is_empty() => Self::Device(id, None),
            RecordKey::User(id) if json.is_empty() => Self::User(id, None),
            RecordKey::Device(id) => {
                Self::Device(id, Some(directory::device(json).into_partial().ok()?))
            }
            RecordKey::User(id) => Self::User(
                id,
                Some(Arc::new(directory::user(json).into_partial().ok()?)),
            ),
        })
    }

    pub(super) fn key(&self) -> RecordKey {
        match self {
            Self::Device(id, _) => RecordKey::Device(id.clone()),
            Self::User(id, _) => RecordKey::User(id.clone()),
        }
    }

    pub(super) fn encode(&self) -> (String, String) {
        let json = match self {
            Self::Device(_, record) => record.as_ref().map(write::device),
            Self::User(_, record) => record.as_deref().map(write::user),
        };
        (
            self.key().encode(),
            json.map(|json| json.to_string()).unwrap_or_default(),
        )
    }

    pub(crate) fn apply(&self, directory: &Directory) {
        match self {
            Self::Device(id, record) => drop(directory.set_device(id.as_str(), record.clone())),
            Self::User(id, record) => drop(directory.set_user(id.as_str(), record.clone())),
        }
    }
}

/// The edits that make `old` equal to `new`.
pub(super) fn difference<'a>(
    old: &'a Directory,
    new: &'a Directory,
) -> impl Iterator<Item = Edit> + 'a {
    let devices = new
        .devices()
        .filter(|device| old.device(device.device_id()).as_ref() != Some(device));
    // A stored user has a value for each default.
    let is_same =
        |old: &UserRecord, new: &UserRecord| old == new || write::user(old) == write::user(new);
    let users = new.users().filter(move |user| {
        old.user(&user.id)
            .is_none_or(|stored| !is_same(&stored, user))
    });
    let gone_devices = old
        .devices()
        .filter(|device| new.device(device.device_id()).is_none());
    let gone_users = old.users().filter(|user| new.user(&user.id).is_none());
    (devices.map(|device| Edit::Device(Id::new(device.device_id()), Some(device))))
        .chain(users.map(|user| Edit::User(Id::new(&user.id), Some(user))))
        .chain(gone_devices.map(|device| Edit::Device(Id::new(device.device_id()), None)))
        .chain(gone_users.map(|user| Edit::User(Id::new(&user.id), None)))
}

/// Each line's key and JSON.
pub(super) fn lines(segment: &str) -> impl Iterator<Item = (&str, &str)> {
    segment
        .lines()
        .map(|line| line.split_once(' ').unwrap_or((line, "")))
}

pub(super) fn push_line(segment: &mut Vec<u8>, key: &str, json: &str) {
    for part in [key, " ", json, "\n"].iter() {
        segment.extend_from_slice(part.as_bytes());
    }
}
