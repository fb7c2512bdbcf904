//! Devices and users, in a form that reads back as the same record.

use serde_json::{Map, Value, json};

use crate::filter::{Attribute, Attributes, Members};
use crate::ingest::read::{UNDECIDED, UNKNOWN_KIND};
use crate::model::*;

fn time(seconds: i64) -> Value {
    instant(seconds).to_string().into()
}

pub(crate) fn device(record: &DeviceRecord) -> Value {
    let (mut device, mut extensions) = (Map::new(), Map::new());
    for (part, text) in record.parts() {
        let field = match part {
            DevicePart::Field(field) => field,
            DevicePart::Extension(index) => {
                extensions.insert(Attribute::Extension(index).to_string(), json!(text));
                continue;
            }
        };
        let value = match field {
            DeviceField::IsCompliant | DeviceField::IsManaged | DeviceField::AccountEnabled => {
                json!(text == "1")
            }
            DeviceField::PhysicalIds | DeviceField::SystemLabels => {
                Members::packed(text).iter().collect()
            }
            DeviceField::ComplianceExpiry | DeviceField::DeletedAt => {
                time(text.parse().unwrap_or_default())
            }
            DeviceField::Unknown => Attributes(text.parse().unwrap_or(u32::MAX))
                .iter()
                .map(|attribute| attribute.to_string())
                .collect(),
            _ => json!(text),
        };
        device.insert(field.name().to_owned(), value);
    }
    device.insert("extensionAttributes".to_owned(), extensions.into());
    device.into()
}

pub(crate) fn user(record: &UserRecord) -> Value {
    let UserRecord {
        id,
        principal_name,
        display_name,
        groups,
        roles,
        is_enabled,
        kind,
        is_agent,
        risk,
        sessions_valid_from,
        deleted_at,
    } = record;
    let (user_type, guest_type) = match kind.unwrap_or_default() {
        UserKind::Member => (Some("Member"), None),
        UserKind::MemberOrB2bMember => (Some("Member"), Some(UNDECIDED)),
        UserKind::Guest(GuestType::B2bCollaborationMember) => (
            Some("Member"),
            Some(GuestType::B2bCollaborationMember.name()),
        ),
        UserKind::Guest(guest_type) => (Some("Guest"), Some(guest_type.name())),
        UserKind::InternalOrB2bGuest => (Some("Guest"), None),
        UserKind::B2bGuestOrMember | UserKind::Unknown => (None, Some(UNDECIDED)),
    };
    let [group_ids, role_ids] = [groups, roles].map(|list| list.as_ref().map(|list| &list.ids));
    let mut user = json!({"id": id, "accountEnabled": is_enabled.unwrap_or(true), "userType": user_type, "groups": group_ids, "roles": role_ids});
    let is_partial = |list: &Option<Recorded>| {
        list.as_ref()
            .is_some_and(|list| list.is_partial)
            .then_some(true)
    };
    for (key, value) in [
        ("groupsUnknown", json!(is_partial(groups))),
        ("rolesUnknown", json!(is_partial(roles))),
        ("userPrincipalName", json!(principal_name)),
        ("displayName", json!(display_name)),
        ("guestType", json!(guest_type)),
        ("riskLevel", json!(risk.map(Risk::name))),
        (
            "signInSessionsValidFromDateTime",
            json!(sessions_valid_from.map(time)),
        ),
        ("deletedDateTime", json!(deleted_at.map(time))),
    ] {
        if !value.is_null() {
            user[key] = value;
        }
    }
    if *is_agent {
        user["@odata.type"] = json!("#microsoft.graph.agentUser");
    }
    if *kind == Some(UserKind::Unknown) {
        user[UNKNOWN_KIND] = json!(true);
    }
    user
}

/// Each name as the smallest of Graph's objects that gives it back.
pub(crate) fn names(names: &Names) -> impl Iterator<Item = Value> {
    names
        .iter()
        .filter_map(|(id, kind, name)| self::name(id, kind, name))
}

pub(crate) fn name(id: &Id, kind: Named, name: &str) -> Option<Value> {
    let id = id.as_str();
    match kind {
        Named::Group => {
            Some(json!({"@odata.type": "#microsoft.graph.group", "id": id, "displayName": name}))
        }
        Named::App => Some(json!({"appId": id, "displayName": name})),
        Named::Role => Some(json!({"roleTemplateId": id, "displayName": name})),
        Named::Workload => Some(json!({"id": id, "appId": null, "displayName": name})),
        Named::User | Named::Object => Some(json!({"id": id, "displayName": name})),
        // Their own objects name them.
        Named::Location | Named::Strength => None,
    }
}
