//! What the form offers to pick from, by name where names are known.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use crate::directory::Directory;
use crate::filter::{Attribute, AttributeKind, Property};

use crate::model::*;

/// A browser's list of suggestions is no use beyond this.
const MAX_RECORDS: usize = 2000;

pub(super) fn catalog(tenant: &Tenant, directory: &Directory) -> Value {
    let conditions = || tenant.policies.iter().map(|policy| &policy.conditions);
    let subjects = || {
        conditions()
            .flat_map(|of_policy| of_policy.subjects.both())
            .map(|(_, side)| side)
    };
    let entries = conditions()
        .flat_map(|of_policy| of_policy.targets.both())
        .flat_map(|(_, side)| &side.apps.ids);
    let resolver = Resolver::new(tenant, None);
    let named = |ids: &mut dyn Iterator<Item = &str>| {
        // A name that a policy gives stands beside the id that it was found to be.
        let is_name = |id: &str| {
            [Named::User, Named::Group, Named::Role, Named::App]
                .iter()
                .any(|kind| matches!(resolver.meaning(*kind, id), Meaning::Name(_)))
        };
        let by_name: BTreeSet<(&str, &str)> = ids
            .filter(|id| !is_name(id))
            .map(|id| {
                (
                    tenant
                        .names
                        .get(id)
                        .or(directory.names.get(id))
                        .unwrap_or(id),
                    id,
                )
            })
            .collect();
        by_name
            .into_iter()
            .map(|(name, id)| json!({"id": id, "name": name}))
            .collect::<Value>()
    };
    let mut users = BTreeMap::new();
    for listed in subjects().flat_map(|side| &side.users.ids) {
        if !matches!(
            resolver.meaning(Named::User, listed.as_str()),
            Meaning::Name(_)
        ) {
            let name = tenant.names.get(listed.as_str()).unwrap_or(listed.as_str());
            users.insert(listed.to_string(), name.to_owned());
        }
    }
    for user in directory.users().take(MAX_RECORDS) {
        users.insert(user.id.clone(), user.name().to_owned());
    }
    json!({
        "users": users.iter().map(|(id, name)| json!({"id": id, "name": name})).collect::<Value>(),
        "groups": named(&mut subjects().flat_map(|side| &side.groups).map(Id::as_str)),
        "roles": named(&mut subjects().flat_map(|side| &side.roles).map(Id::as_str).chain(builtin::roles().map(|(id, _)| id as &str))),
        "apps": named(&mut entries.flat_map(|entry| tenant.apps_of(entry)).map(Id::as_str).chain(builtin::apps().map(|(id, _)| id as &str).filter(|id| !builtin::APP_GROUP_KEYWORDS.contains(id)))),
        "locations": tenant.locations.values().map(location).collect::<Value>(),
        "controls": controls(tenant),
        "attributes": attributes(tenant),
        "devices": directory.devices().take(MAX_RECORDS).map(|device| json!({"id": device.device_id(), "name": device.name()})).collect::<Value>(),
        "choices": {
            "user.guestType": choices::<GuestType>(),
            "user.risk": choices::<Risk>(),
            "user.insiderRisk": choices::<InsiderRisk>(),
            "app.userAction": choices::<UserAction>(),
            "device.trustType": choices::<TrustType>(),
            "device.deviceOwnership": choices::<Ownership>(),
            "signIn.platform": choices::<Platform>(),
            "signIn.clientApp": choices::<ClientApp>(),
            "signIn.risk": choices::<Risk>(),
            "signIn.authenticationFlow": choices::<Flow>(),
            "satisfied.methods": choices::<Method>(),
        },
    })
}

fn choices<T: Vocabulary>() -> Value {
    T::ALL.iter().map(|member| member.name()).collect()
}

/// A location, with the part of a request that puts a sign-in inside it.
fn location(location: &NamedLocation) -> Value {
    let inside = match &location.area {
        Area::Ranges(ranges) => {
            json!({"ip": ranges.first().map(|range| range.network().to_string())})
        }
        Area::Countries { countries, by_gps } => {
            json!({if *by_gps { "gpsCountry" } else { "country" }: countries.first().map(Country::to_string)})
        }
        Area::CompliantNetwork | Area::Asserted | Area::Lost => {
            json!({"namedLocations": [location.id.as_str()]})
        }
    };
    json!({"name": location.name, "signIn": inside})
}

/// The controls that a request can claim, of those that the policies ask for.
fn controls(tenant: &Tenant) -> Value {
    let asked = tenant
        .policies
        .iter()
        .flat_map(|policy| &policy.grant.controls)
        .cloned();
    let bound = tenant
        .policies
        .iter()
        .any(|policy| policy.session.secure_sign_in_session)
        .then_some(Control::SecureSignInSession);
    let is_claimed = |control: &Control| {
        !matches!(
            control,
            Control::Strength(_)
                | Control::CompliantDevice
                | Control::DomainJoinedDevice
                | Control::Lost
        )
    };
    let mut names = BTreeMap::new();
    for control in asked.chain(bound).chain([Control::Mfa]).filter(is_claimed) {
        names.insert(
            control.to_string(),
            tenant.names.control(&control).replace('`', ""),
        );
    }
    names
        .into_iter()
        .map(|(id, name)| json!({"id": id, "name": name}))
        .collect()
}

/// The free-text attributes that filters read, with the values that they compare them to.
fn attributes(tenant: &Tenant) -> Value {
    let mut read: BTreeMap<Attribute, BTreeSet<&str>> = BTreeMap::new();
    let filters = tenant
        .policies
        .iter()
        .filter_map(|policy| policy.conditions.device_filter.as_ref());
    for comparison in filters.flat_map(|filter| filter.rule.expr.comparisons()) {
        if let Property::Device(attribute) = comparison.property
            && !matches!(
                attribute,
                Attribute::IsCompliant | Attribute::TrustType | Attribute::DeviceOwnership
            )
        {
            read.entry(attribute).or_default().extend(
                comparison
                    .operand
                    .literals()
                    .iter()
                    .map(|literal| &*literal.written),
            );
        }
    }
    let entry = |(attribute, values): (Attribute, BTreeSet<&str>)| json!({"name": attribute.to_string(), "path": attribute.request_path(), "isList": attribute.kind() == AttributeKind::Set, "values": values});
    read.into_iter().map(entry).collect()
}
