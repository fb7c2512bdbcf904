//! Devices, and users' memberships.

use std::sync::Arc;

use axum::response::Response;
use http::{Method, StatusCode};
use serde_json::Value;

use super::Admin;
use super::error::AdminError;
use super::odata::Exchange;
use super::patch::{is_same_key, merge};
use crate::admission::admit_user;
use crate::directory::{Directory, Records};
use crate::ingest::{Diagnostic, directory, write};
use crate::model::{DeviceRecord, GuestType, Id, Resolver, Vocabulary};
use crate::state::store::{RecordKey, Stored, Write};
use crate::text::quote;

#[derive(Clone, Copy)]
pub(super) enum RecordKind {
    Device,
    User,
}

impl RecordKind {
    fn find(self, directories: &[&Directory], id: &str) -> Option<Value> {
        match self {
            Self::Device => {
                Records::find_device(directories, id).map(|device| write::device(&device))
            }
            Self::User => Records::user_by_id(directories, id).map(|user| write::user(&user)),
        }
    }

    /// The property that it is stored under.
    fn key_property(self) -> &'static str {
        match self {
            Self::Device => "deviceId",
            Self::User => "id",
        }
    }
}

impl Admin {
    /// `id` is the object id, as in Graph.
    pub(super) async fn devices(
        &self,
        id: Option<&str>,
        exchange: &Exchange<'_>,
    ) -> Result<Response, AdminError> {
        let device = id
            .map(|id| {
                self.device_by_object_id(id)?
                    .ok_or_else(|| AdminError::not_found(id))
            })
            .transpose()?;
        self.entries(
            RecordKind::Device,
            device.as_ref().map(DeviceRecord::device_id),
            exchange,
        )
        .await
    }

    /// The object as it will be stored.
    fn normalise(&self, kind: RecordKind, object: &Value) -> Result<Value, AdminError> {
        let json = object.to_string();
        let refusal = |fault: Box<Diagnostic>| {
            AdminError::bad(format!(
                "{}: {}; {}",
                fault.place.path, fault.message, fault.help
            ))
        };
        if let RecordKind::Device = kind {
            let device = directory::device(json.as_bytes())
                .whole()
                .map_err(refusal)?;
            return Ok(write::device(&device));
        }
        let user = directory::user(json.as_bytes()).whole().map_err(refusal)?;
        if let Some(set) = &self.live.served().set {
            admit_user(&user, &Resolver::new(&set.tenant, None)).map_err(AdminError::bad)?;
        }
        Ok(write::user(&user))
    }

    fn device_by_object_id(&self, id: &str) -> Result<Option<DeviceRecord>, AdminError> {
        let stored = self.stored()?.directory;
        Ok(self
            .live
            .served()
            .file_directory
            .device_by_object_id(id)
            .or_else(|| stored.device_by_object_id(id)))
    }

    /// `key` is a device's `deviceId`, or a user's `id`.
    pub(super) async fn entries(
        &self,
        kind: RecordKind,
        key: Option<&str>,
        exchange: &Exchange<'_>,
    ) -> Result<Response, AdminError> {
        let (files, stored) = (
            Arc::clone(&self.live.served().file_directory),
            &self.stored()?.directory,
        );
        match (exchange.method, key, kind) {
            (&Method::GET, None, RecordKind::Device) => tokio::task::block_in_place(|| {
                let devices = files.devices().chain(
                    stored
                        .devices()
                        .filter(|device| files.device(device.device_id()).is_none()),
                );
                exchange.page(devices.collect(), DeviceRecord::device_id, write::device)
            }),
            (&Method::GET, None, RecordKind::User) => tokio::task::block_in_place(|| {
                let in_files = files
                    .users()
                    .filter_map(|user| Records::user_by_id(&[&files, stored], &user.id));
                let users =
                    in_files.chain(stored.users().filter(|user| files.user(&user.id).is_none()));
                exchange.page(users.collect(), |user| &user.id, |user| write::user(user))
            }),
            (&Method::GET, Some(key), _) => exchange.entity(
                kind.find(&[&files, stored], key)
                    .ok_or_else(|| AdminError::not_found(key))?,
            ),
            (&Method::POST, None, _) => {
                let mut object = exchange.object()?;
                match (kind, object["id"].as_str()) {
                    (RecordKind::Device, None) => {
                        object["id"] = uuid::Uuid::new_v4().to_string().into()
                    }
                    (RecordKind::Device, Some(id)) if self.device_by_object_id(id)?.is_some() => {
                        return Err(exists(id));
                    }
                    _ => {}
                }
                let object = self.normalise(kind, &object)?;
                let key = object[kind.key_property()].as_str().unwrap_or_default();
                exchange.written(
                    self.write(kind, key, |old| {
                        old.map_or(Ok(Some(object.clone())), |_| Err(exists(key)))
                    })
                    .await?,
                )
            }
            (&Method::PATCH | &Method::DELETE, Some(key), _) => {
                let change = |old: Option<Value>| {
                    let old = old.ok_or_else(|| AdminError::not_found(key))?;
                    exchange.check_precondition(&old)?;
                    if exchange.method == Method::DELETE {
                        return Ok(None);
                    }
                    let (mut new, patch) = (old.clone(), exchange.object()?);
                    forget_what_is_replaced(&mut new, &patch);
                    merge(&mut new, &patch);
                    for fixed in ["id", kind.key_property()] {
                        new[fixed] = old[fixed].clone();
                    }
                    self.normalise(kind, &new).map(Some)
                };
                exchange.written(self.write(kind, key, change).await?)
            }
            _ => Err(AdminError::wrong_method()),
        }
    }

    async fn write(
        &self,
        kind: RecordKind,
        key: &str,
        change: impl Fn(Option<Value>) -> Result<Option<Value>, AdminError>,
    ) -> Result<Option<Value>, AdminError> {
        if kind
            .find(&[&self.live.served().file_directory], key)
            .is_some()
        {
            return Err(AdminError::from_file(key));
        }
        let stored_key = match kind {
            RecordKind::Device => RecordKey::Device(Id::new(key)),
            RecordKind::User => RecordKey::User(Id::new(key)),
        };
        let update = |stored: &Stored| {
            let new = change(kind.find(&[&stored.directory], key))?;
            Ok((
                Write::Record(
                    stored_key.clone(),
                    new.as_ref().map(Value::to_string).unwrap_or_default(),
                ),
                new,
            ))
        };
        self.writable()?.edit(update).await
    }
}

fn exists(id: &str) -> AdminError {
    AdminError::new(
        StatusCode::CONFLICT,
        format!("{} exists already", quote(id)),
    )
}

/// What was worked out from a property must not outlive a change of that property.
fn forget_what_is_replaced(user: &mut Value, patch: &Value) {
    const DERIVED: [(&[&str], &[&str]); 4] = [
        (
            &["transitiveMemberOf", "memberOf"],
            &["groups", "roles", "groupsUnknown", "rolesUnknown"],
        ),
        (&["groups"], &["groupsUnknown"]),
        (&["roles"], &["rolesUnknown"]),
        (&["identities"], &["guestType"]),
    ];
    let is_patched = |name: &&str| {
        patch
            .as_object()
            .is_some_and(|members| members.keys().any(|key| is_same_key(key, name)))
    };
    for (_, derived) in DERIVED
        .iter()
        .filter(|(sources, _)| sources.iter().any(is_patched))
    {
        if let Some(members) = user.as_object_mut() {
            members.retain(|key, _| !derived.contains(&key.as_str()));
        }
    }
    let mut members = patch.as_object().into_iter().flatten();
    if let Some((_, user_type)) = members.find(|(key, _)| is_same_key(key, "userType")) {
        user["guestType"] = guest_type_under(user_type, user);
    }
}

/// An external user stays external when their `userType` changes.
fn guest_type_under(user_type: &Value, user: &Value) -> Value {
    let is_guest = |user_type: &Value| {
        user_type
            .as_str()
            .is_some_and(|name| name.trim().eq_ignore_ascii_case("guest"))
    };
    if is_guest(user_type) == is_guest(&user["userType"]) {
        return user["guestType"].clone();
    }
    match user["guestType"].as_str().and_then(GuestType::parse) {
        Some(GuestType::B2bCollaborationGuest) => GuestType::B2bCollaborationMember.name().into(),
        Some(GuestType::B2bCollaborationMember) => GuestType::B2bCollaborationGuest.name().into(),
        _ => Value::Null,
    }
}
