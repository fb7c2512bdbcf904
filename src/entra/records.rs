//! Turns Graph's devices and users into records. One that is deleted or cannot be read stays blocked.

use std::collections::HashMap;
use std::sync::Arc;

use jiff::Timestamp;
use serde_json::{Value, json};

use super::memberships::MembershipIndex;
use super::tracked::Tracked;
use crate::directory::Directory;
use crate::ingest::directory;
use crate::model::{DeviceRecord, Id, Risk, UserRecord};

pub(super) fn copy_devices(
    devices: &Tracked,
    previous: &Directory,
    now: Timestamp,
    copy: &Directory,
) {
    let read = |properties: Value| directory::device(properties.to_string().as_bytes()).whole();
    let add =
        |device: DeviceRecord| drop(copy.set_device(device.device_id(), Some(device.clone())));
    for (id, device) in devices.present() {
        // One odd device must not hold back every other change.
        let device = read(device.properties.clone().into()).or_else(|cause| {
            tracing::warn!(id, "this device cannot be read, so it is copied as disabled: {cause}");
            read(json!({"id": id, "deviceId": device.properties.get("deviceId"), "accountEnabled": false}))
        });
        if let Ok(device) = device {
            add(device);
        }
    }
    let deleted = |id: &str, device_id: &str| {
        read(json!({"id": id, "deviceId": device_id, "accountEnabled": false, "deletedDateTime": now})).ok()
    };
    for old in previous
        .devices()
        .filter(|old| copy.device(old.device_id()).is_none())
    {
        if old.is_deleted() {
            add(old);
        } else if let Some(device) = deleted(old.object_id(), old.device_id()) {
            add(device);
        }
    }
    for (id, object) in devices
        .objects
        .iter()
        .filter(|(_, object)| object.is_removed)
    {
        let device_id = object.properties.get("deviceId").and_then(Value::as_str);
        if let Some(device_id) = device_id
            && copy.device(device_id).is_none()
            && let Some(device) = deleted(id, device_id)
        {
            add(device);
        }
    }
}

/// Without `memberships`, each user keeps those of the previous copy.
pub(super) fn copy_users(
    users: &Tracked,
    memberships: Option<&MembershipIndex<'_>>,
    previous: &Directory,
    now: Timestamp,
    copy: &Directory,
) {
    for (id, user) in users.present() {
        let mut record = directory::user(json!(user.properties).to_string().as_bytes())
            .whole()
            .unwrap_or_else(|cause| {
                tracing::warn!(
                    id,
                    "this user cannot be read, so they are copied as disabled: {cause}"
                );
                UserRecord {
                    id: Id::new(id).to_string(),
                    is_enabled: Some(false),
                    ..UserRecord::default()
                }
            });
        [record.groups, record.roles] = match memberships {
            Some(memberships) => memberships.of(id).map(Some),
            None => previous
                .user(id)
                .map_or([None, None], |old| [old.groups.clone(), old.roles.clone()]),
        };
        copy.set_user(id, Some(Arc::new(record)));
    }
    let removed = users
        .objects
        .iter()
        .filter(|(_, object)| object.is_removed)
        .map(|(id, object)| {
            let principal_name = object
                .properties
                .get("userPrincipalName")
                .and_then(Value::as_str)
                .map(str::to_owned);
            Arc::new(UserRecord {
                id: Id::new(id).to_string(),
                principal_name,
                ..UserRecord::default()
            })
        });
    for old in previous
        .users()
        .chain(removed)
        .filter(|old| copy.user(&old.id).is_none())
    {
        let deleted = UserRecord {
            id: old.id.clone(),
            principal_name: old.principal_name.clone(),
            kind: old.kind,
            is_agent: old.is_agent,
            is_enabled: Some(false),
            deleted_at: old.deleted_at.or(Some(now.as_second())),
            ..UserRecord::default()
        };
        copy.set_user(&old.id, Some(Arc::new(deleted)));
    }
}

/// The list is whole, so whoever is not in it has no risk.
pub(super) fn copy_risks(risky_users: &[Value], copy: &Directory) {
    let risk_of = |user: &Value| {
        let read = directory::user(user.to_string().as_bytes())
            .into_partial()
            .ok()?;
        Some((read.id, read.risk?))
    };
    let mut risks: HashMap<String, Risk> = risky_users.iter().filter_map(risk_of).collect();
    let mut users = Vec::from_iter(copy.users());
    let unlisted = risks.keys().filter(|id| copy.user(id).is_none());
    users.extend(unlisted.map(|id| {
        Arc::new(UserRecord {
            id: id.clone(),
            ..UserRecord::default()
        })
    }));
    for user in users {
        let risk = Some(risks.remove(&user.id).unwrap_or(Risk::None));
        copy.set_user(
            &user.id,
            Some(Arc::new(UserRecord {
                risk,
                ..UserRecord::clone(&user)
            })),
        );
    }
}
