//! Resolves what a policy refers to: objects by name, locations and strengths.

use std::collections::BTreeMap;

use super::read::Found;
use super::{Code, Diagnostic};
use crate::model::*;
use crate::text::{is_guid, join, quote};

pub(super) fn resolve(
    found: &mut Found<Policy>,
    tenant: &Tenant,
    strengths: &BTreeMap<Id, Strength>,
) {
    let resolver = Resolver::of_names(tenant);
    resolve_names(found, &resolver);
    resolve_locations(found, tenant, &resolver);
    resolve_strength(found, &tenant.names, &resolver, strengths);
    doubt_agent_context(found);
}

/// A request has a context only for an agent's account, so we apply such a policy to people in every
/// sign-in. Microsoft does not say that Entra does.
fn doubt_agent_context(found: &mut Found<Policy>) {
    let conditions = &found.item.conditions;
    let Some(contexts) = &conditions.agent_contexts else {
        return;
    };
    if *contexts == Sides::default() || !conditions.subjects.include.names_people() {
        return;
    }
    let unsure = Doubt::new(
        Cause::AgentContextOfPeople,
        Doubted::Policy,
        "conditions.agentContext",
    );
    let message = "the policy covers people and names a context of agents, so Entra may not apply it to their own sign-ins";
    doubt(
        found,
        unsure,
        None,
        message.to_owned(),
        "give people a policy of their own",
    );
}

fn doubt(found: &mut Found<Policy>, doubt: Doubt, item: Option<&str>, message: String, help: &str) {
    let place = found.place.find(&doubt.path, item);
    found.diagnostics.push(Diagnostic::new(
        Code::of_doubt(doubt.cause),
        place,
        message,
        help,
    ));
    found.item.doubts.push(doubt);
}

/// A list of ids that may hold names.
struct NamedList {
    object: &'static str,
    key: &'static str,
    kind: Named,
    of: fn(&mut Conditions, Mode) -> &mut Ids,
}

const LISTS: [NamedList; 5] = [
    NamedList {
        object: "users",
        key: "Users",
        kind: Named::User,
        of: |conditions, mode| &mut conditions.subjects.side_mut(mode).users.ids,
    },
    NamedList {
        object: "users",
        key: "Groups",
        kind: Named::Group,
        of: |conditions, mode| &mut conditions.subjects.side_mut(mode).groups,
    },
    NamedList {
        object: "users",
        key: "Roles",
        kind: Named::Role,
        of: |conditions, mode| &mut conditions.subjects.side_mut(mode).roles,
    },
    NamedList {
        object: "clientApplications",
        key: "ServicePrincipals",
        kind: Named::Workload,
        of: |conditions, mode| &mut conditions.subjects.side_mut(mode).service_principals.ids,
    },
    NamedList {
        object: "applications",
        key: "Applications",
        kind: Named::App,
        of: |conditions, mode| &mut conditions.targets.side_mut(mode).apps.ids,
    },
];

/// A name matches the object of that name as well as the literal string.
fn resolve_names(found: &mut Found<Policy>, resolver: &Resolver<'_>) {
    for (list, &mode) in LISTS
        .iter()
        .flat_map(|list| Mode::ALL.iter().map(move |mode| (list, mode)))
    {
        let is_name = |entry: &&Id| !is_guid(entry.as_str());
        let names: Vec<Id> = (list.of)(&mut found.item.conditions, mode)
            .iter()
            .filter(is_name)
            .cloned()
            .collect();
        for name in names.iter().map(Id::as_str) {
            let meaning = resolver.meaning(list.kind, name);
            if let Meaning::Id(_) = meaning {
                continue;
            }
            let ids = meaning.into_named();
            let (policy, path) = (
                &mut found.item,
                format!("conditions.{}.{mode}{}", list.object, list.key),
            );
            match ids.len() {
                // Entra has only built-in roles here, so this is a name, and it would match nobody.
                0 if list.kind == Named::Role && name.trim().contains(' ') => {
                    policy.narrowest_mut();
                    let reading = if mode == Mode::Include {
                        &mut policy.conditions
                    } else {
                        policy.narrowest_mut()
                    };
                    reading.fill(Condition::Subject, mode);
                    let unknown = Doubt {
                        written: name.to_owned(),
                        ..Doubt::new(
                            Cause::NotUnderstood,
                            Doubted::Condition(Condition::Subject),
                            path,
                        )
                    };
                    let message = format!("no built-in role has the name {}", quote(name));
                    doubt(
                        found,
                        unknown,
                        Some(name),
                        message,
                        "give the role's template id",
                    );
                }
                0 if found.uses_names => {
                    let message = format!(
                        "no exported object has the name {}, so it matches only that very string",
                        quote(name)
                    );
                    let help = "export the users and groups beside the policies";
                    found.diagnostics.push(Diagnostic::new(
                        Code::UnknownName,
                        found.place.find(&path, Some(name)),
                        message,
                        help,
                    ));
                }
                0 => {}
                1 => {
                    for reading in policy
                        .narrowest
                        .as_deref_mut()
                        .into_iter()
                        .chain([&mut policy.conditions])
                    {
                        let entries = (list.of)(reading, mode);
                        if entries.contains(&Id::new(name)) {
                            entries.extend(ids.clone());
                        }
                    }
                }
                count => {
                    policy.narrowest_mut();
                    let reading = if mode == Mode::Include {
                        &mut policy.conditions
                    } else {
                        policy.narrowest_mut()
                    };
                    (list.of)(reading, mode).extend(ids);
                    let condition = if list.kind == Named::App {
                        Condition::Target
                    } else {
                        Condition::Subject
                    };
                    let ambiguous = Doubt {
                        written: name.to_owned(),
                        ..Doubt::new(Cause::AmbiguousName, Doubted::Condition(condition), path)
                    };
                    doubt(
                        found,
                        ambiguous,
                        Some(name),
                        format!("{count} objects have the name {}", quote(name)),
                        "give the id of the one that you mean",
                    );
                }
            }
        }
    }
}

fn resolve_locations(found: &mut Found<Policy>, tenant: &Tenant, resolver: &Resolver<'_>) {
    let by_name = |entry: &Id| match resolver.meaning(Named::Location, entry.as_str()) {
        Meaning::Name(id) => id,
        _ => entry.clone(),
    };
    let policy = &mut found.item;
    for sides in policy
        .narrowest
        .as_deref_mut()
        .into_iter()
        .chain([&mut policy.conditions])
        .flat_map(|reading| &mut reading.locations)
    {
        for side in [&mut sides.include, &mut sides.exclude] {
            side.ids = side.ids.iter().map(by_name).collect();
        }
    }
    let Some(sides) = policy.conditions.locations.clone() else {
        return;
    };
    for (mode, side) in sides.both() {
        let path = format!("conditions.locations.{mode}Locations");
        let trusted = tenant
            .locations
            .values()
            .filter(|location| side.trusted && location.is_trusted())
            .map(|location| &location.id);
        let missing: Vec<&str> = side
            .ids
            .iter()
            .chain(trusted)
            .filter(|id| tenant.lacks_location(id))
            .map(Id::as_str)
            .collect();
        if let Some(first) = missing.first() {
            let fault = match tenant.locations.get(&Id::new(first)) {
                Some(_) => "has lost its ranges or countries",
                None if matches!(
                    resolver.meaning(Named::Location, first),
                    Meaning::Ambiguous(_)
                ) =>
                {
                    "shares its name with another"
                }
                None => "is in no file",
            };
            let message = format!(
                "the policy {mode}s a named location that {fault}: {}",
                join(missing.iter().map(|id| tenant.names.quote(id)), ", ")
            );
            let lacked = Doubt {
                written: missing.join(","),
                ..Doubt::new(Cause::MissingLocation, Doubted::Location, &path)
            };
            doubt(
                found,
                lacked,
                Some(first),
                message,
                "export the named locations beside the policies",
            );
        }
        if side.trusted && tenant.may_lack_trusted_locations {
            let message =
                format!("the policy {mode}s the trusted locations, and none is in these files");
            let help = "export the named locations beside the policies, or say in the settings that there are none: `noTrustedLocations`";
            doubt(
                found,
                Doubt::new(Cause::NoTrustedLocation, Doubted::Location, path),
                Some("AllTrusted"),
                message,
                help,
            );
        }
    }
}

fn resolve_strength(
    found: &mut Found<Policy>,
    names: &Names,
    resolver: &Resolver<'_>,
    exported: &BTreeMap<Id, Strength>,
) {
    const HELP: &str = "export the authentication strengths beside the policies";
    let grant = &mut found.item.grant;
    let Some(strength) = &mut grant.strength else {
        return;
    };
    let find = |id: &Id| {
        exported.get(id).or_else(|| {
            builtin::STRENGTHS
                .iter()
                .map(|(known, _)| known)
                .find(|known| known.id == *id)
        })
    };
    let known = match resolver.meaning(Named::Strength, strength.id.as_str()) {
        Meaning::Name(id) => find(&strength.id).or_else(|| find(&id)),
        _ => find(&strength.id),
    };
    grant
        .controls
        .remove(&Control::Strength(strength.id.clone()));
    match (known, &strength.combinations) {
        (Some(known), None) => strength.clone_from(known),
        // Graph often leaves the restrictions out of the copy inside a policy.
        (Some(known), Some(_)) if strength.restrictions.is_empty() => {
            strength.restrictions.clone_from(&known.restrictions);
            strength.is_partial |= known
                .restrictions
                .iter()
                .any(|restriction| restriction.is_lost);
            strength.states_restrictions |= known.states_restrictions;
        }
        _ => {}
    }
    grant
        .controls
        .insert(Control::Strength(strength.id.clone()));
    let name = names.quote(strength.id.as_str());
    let (cause, message) = match strength {
        Strength {
            combinations: None, ..
        } => (
            Cause::MissingStrength,
            format!("the authentication strength {name} is in no file, so it is never met"),
        ),
        Strength {
            is_partial: true, ..
        } => (
            Cause::MissingStrength,
            format!("a part of the authentication strength {name} is never met"),
        ),
        Strength {
            states_restrictions: false,
            ..
        } if strength.has_keys_or_certificates() => (
            Cause::EmbeddedStrength,
            format!(
                "the custom authentication strength {name} comes without its restrictions, so any key or certificate meets it"
            ),
        ),
        _ => return,
    };
    let about = Doubted::Control(Control::Strength(strength.id.clone()));
    doubt(
        found,
        Doubt::new(cause, about, "grantControls.authenticationStrength"),
        None,
        message,
        HELP,
    );
}
