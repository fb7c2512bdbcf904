//! The user and the device that were picked on the page, and what the directory adds to them.

use serde_json::{Value, json};

use crate::analysis::question::is_stand_in;
use crate::api::{self, EvaluateRequest, RequestError};
use crate::directory::{Directory, Records};
use crate::engine::observation;
use crate::filter::{Attribute, Property};
use crate::model::{
    Id, Named, Recorded, Resolver, SignIn, Tenant, UserKind, UserRecord, Vocabulary,
};
use crate::text::{abridged, is_guid, join, quote};

/// A name that a picker does not know gets a message, and no verdict.
pub(super) fn require_known(
    request: &EvaluateRequest,
    tenant: &Tenant,
    directory: &Directory,
) -> Result<(), RequestError> {
    let (device_count, user_count) = directory.size();
    let unknown = |field: &str, noun: &str, word: &str, closest: Option<String>| {
        let advice = closest
            .map(|name| format!(" Did you mean {}?", quote(&name)))
            .unwrap_or_default();
        Err(RequestError::new(
            field,
            format!("the directory has no {noun} {}.{advice}", quote(word)),
        ))
    };
    if let Some(api::User { id, .. }) = &request.user
        && user_count > 0
    {
        let is_listed = Resolver::new(tenant, None).lists(Named::User, &Id::new(id));
        let is_recorded = Records::find_user(&[directory], id).is_some();
        if !(is_listed || is_recorded || is_guid(id) || is_stand_in(id)) {
            let closest = Resolver::new(tenant, Some(directory)).suggestion(Named::User, id);
            return unknown("user.id", "user", id, closest);
        }
    }
    if let Some(device) = &request.device
        && let Some(word) = &device.device_id
        && device_count > 0
    {
        let id_alone = api::Device {
            device_id: Some(word.clone()),
            ..api::Device::default()
        };
        if *device == id_alone && directory.device(word).is_none() {
            return unknown(
                "device.deviceId",
                "device",
                word,
                directory.closest_device(word),
            );
        }
    }
    Ok(())
}

/// A sentence about each record that the decision used.
pub(super) fn recorded(
    records: &Records,
    sign_in: &SignIn<'_>,
    tenant: &Tenant,
    directory: &Directory,
) -> Value {
    let mut device_words = None;
    if let (Some(record), Some(device)) = (&records.device, &sign_in.device) {
        let shown = [
            Attribute::IsCompliant,
            Attribute::TrustType,
            Attribute::DeviceOwnership,
        ];
        let facts = shown.map(|attribute| observation(device, &Property::Device(attribute)));
        device_words = Some(format!(
            "The directory's record of {} is used: {}.",
            quote(record.name()),
            join(facts, ", ")
        ));
    }
    json!({
        "user": records.user.as_ref().map(|user| user_words(user, tenant, directory)),
        "device": device_words,
    })
}

fn user_words(user: &UserRecord, tenant: &Tenant, directory: &Directory) -> String {
    let name = |id: &str| {
        quote(
            tenant
                .names
                .get(id)
                .or(directory.names.get(id))
                .unwrap_or(id),
        )
    };
    let memberships = |noun: &str, recorded: &Option<Recorded>| match recorded {
        None => format!("{noun} not given"),
        Some(list) if list.ids.is_empty() => format!("no {noun}"),
        Some(list) => format!(
            "{noun} {}",
            abridged(list.ids.iter().map(|id| name(id)), "and")
        ),
    };
    let mut facts = vec![
        memberships("groups", &user.groups),
        memberships("roles", &user.roles),
    ];
    if let Some(UserKind::Guest(kind)) = user.kind {
        facts.push(format!("a guest ({})", kind.name()));
    }
    if let Some(risk) = user.risk {
        facts.push(format!("risk {}", risk.name()));
    }
    if user.is_blocked() {
        facts.push("disabled".to_owned());
    }
    format!(
        "The directory adds, for {}: {}.",
        quote(user.name()),
        facts.join("; ")
    )
}
