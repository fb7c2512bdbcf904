//! A policy's conditions: first what is certain, and then its widest and narrowest reading.

use std::collections::BTreeSet;

use super::fields::Fields;
use super::lists::{IdList, id_list, members, report_empty_include};
use super::reader::{FUTURE_VALUE, Noted, RAW_EXPORT_HELP, Reach};
use super::{Reader, subjects, targets, times};
use crate::filter::Dialect;
use crate::ingest::json::Node;
use crate::model::*;
use crate::text::quote;

/// What is certain of the conditions. The reader holds the doubts about the rest.
pub(super) fn conditions(reader: &Reader<'_>, node: Option<&Node<'_>>) -> Conditions {
    let mut fields = reader.fields(node);
    let mut take = |condition: Condition| fields.take(condition.keys()[0]);
    let (client_apps, active_sync_on_known_platforms) =
        client_apps(reader, take(Condition::ClientApp));
    let (platforms, excluded_platforms) = platforms(reader, take(Condition::Platform));
    let mut devices = reader.fields(take(Condition::Device));
    let mut conditions = Conditions {
        subjects: Sides::default(),
        targets: targets::targets(reader, take(Condition::Target)),
        locations: locations(reader, take(Condition::Location)),
        agent_contexts: agent_contexts(reader, take(Condition::AgentContext)),
        times: Vec::from_iter(times::times(reader, take(Condition::Time))),
        device_filter: reader.filter(devices.take("deviceFilter"), Dialect::Device),
        excluded_device_states: Flags::default(),
        client_apps,
        active_sync_on_known_platforms,
        platforms,
        excluded_platforms,
        sign_in_risk: allowed(reader, take(Condition::SignInRisk)),
        user_risk: allowed(reader, take(Condition::UserRisk)),
        service_principal_risk: allowed(reader, take(Condition::WorkloadRisk)),
        agent_risk: allowed(reader, take(Condition::AgentRisk)),
        insider_risk: allowed(reader, take(Condition::InsiderRisk)),
        flows: flows(reader, take(Condition::Flow)),
    };

    conditions.subjects = subjects::subjects(reader, &mut fields);
    let mut states = reader.fields(fields.take("deviceStates"));
    conditions.excluded_device_states = excluded_device_states(reader, &mut devices, &mut states);
    for object in [devices, states, fields] {
        object.doubt_rest();
    }
    conditions
}

/// Takes the reader's doubts, and gives the widest and, if it differs, the narrowest reading of `certain`.
pub(super) fn readings(
    reader: &Reader<'_>,
    certain: Conditions,
) -> (Conditions, Option<Box<Conditions>>, Vec<Doubt>) {
    let (mut widest, mut narrowest, noted) = (certain, None, reader.doubts.take());
    let is_of_condition = |noted: &Noted| matches!(noted.doubt.about, Doubted::Condition(_));
    if noted.iter().any(is_of_condition) {
        let narrowest = narrowest.insert(Box::new(widest.clone()));
        for Noted { doubt, side, reach } in &noted {
            let Doubted::Condition(condition) = doubt.about else {
                continue;
            };
            for (mode, reading) in [
                (Mode::Include, &mut widest),
                (Mode::Exclude, &mut **narrowest),
            ] {
                match reach {
                    _ if side.is_some_and(|side| side != mode) => {}
                    Reach::Guests(guests) => {
                        reading.subjects.side_mut(mode).guests.push(guests.clone())
                    }
                    Reach::Platforms(platforms) if mode == Mode::Include => {
                        reading.platforms = Allowed(*platforms)
                    }
                    Reach::Platforms(_) | Reach::Everything => reading.fill(condition, mode),
                }
            }
        }
    }
    (
        widest,
        narrowest,
        noted.into_iter().map(|noted| noted.doubt).collect(),
    )
}

/// An empty list allows all, unless it is empty only because its members are in doubt.
fn or_all<T: Vocabulary>((listed, is_in_doubt): (Flags<T>, bool)) -> Allowed<T> {
    if listed.is_empty() && !is_in_doubt {
        Allowed::default()
    } else {
        Allowed(listed)
    }
}

fn allowed<T: Vocabulary>(reader: &Reader<'_>, node: Option<&Node<'_>>) -> Allowed<T> {
    or_all(reader.watching(|| members(reader, node, |_| None)))
}

fn client_apps(reader: &Reader<'_>, node: Option<&Node<'_>>) -> (Allowed<ClientApp>, bool) {
    let mut active_sync = false;
    let special = |name: &str| {
        active_sync |= name == "eassupported";
        (name == "all")
            .then(Flags::all)
            .or((name == "eassupported").then(Flags::default))
    };
    let (listed, is_in_doubt) = reader.watching(|| members(reader, node, special));
    (or_all((listed, is_in_doubt || active_sync)), active_sync)
}

fn flows(reader: &Reader<'_>, node: Option<&Node<'_>>) -> Allowed<Flow> {
    let mut fields = reader.fields(node);
    let methods = fields.take("transferMethods");
    fields.doubt_rest();
    or_all(reader.watching(|| {
        members(reader, methods, |name| {
            (name == "none").then(Flags::default)
        })
    }))
}

/// A pair of lists in which excludes alone are read as including all.
fn include_and_exclude<'n>(
    reader: &Reader<'_>,
    node: &'n Node<'n>,
    keys: [&'static str; 2],
) -> [Option<&'n Node<'n>>; 2] {
    let mut fields = reader.fields(Some(node));
    let lists = keys.map(|key| fields.take(key));
    match lists {
        [None, Some(exclude)] if node.nulls(keys[0]) => {
            let message = format!("`{}` is null, which is read as including all", keys[0]);
            reader.doubt_about(
                Doubted::Policy,
                Cause::LostInclude,
                exclude,
                message,
                RAW_EXPORT_HELP,
            );
        }
        [None, Some(exclude)] => report_empty_include(reader, exclude),
        _ => {}
    }
    fields.doubt_rest();
    lists
}

fn platforms(reader: &Reader<'_>, node: Option<&Node<'_>>) -> (Allowed<Platform>, Flags<Platform>) {
    let Some(node) = node else {
        return Default::default();
    };
    let before = reader.doubts.borrow().len();
    let [included, (excluded, _)] =
        include_and_exclude(reader, node, ["includePlatforms", "excludePlatforms"]).map(|list| {
            reader.watching(|| members(reader, list, |name| (name == "all").then(Flags::all)))
        });
    reader.limit_doubts(before, Reach::Platforms(Flags::all().without(excluded)));
    (Allowed(or_all(included).0.without(excluded)), excluded)
}

fn locations(reader: &Reader<'_>, node: Option<&Node<'_>>) -> Option<Sides<Locations>> {
    let [include, exclude] =
        include_and_exclude(reader, node?, ["includeLocations", "excludeLocations"]);
    let read = |list, keywords: &[&'static str]| {
        let IdList { ids, keywords } = id_list(reader, list, keywords);
        Locations {
            all: keywords.contains("All"),
            trusted: keywords.contains("AllTrusted"),
            ids,
        }
    };
    let mut sides = Sides {
        include: read(include, &["All", "AllTrusted"]),
        exclude: read(exclude, &["AllTrusted"]),
    };
    sides.include.all |= include.is_none();
    let is_everywhere = sides.include.all && sides.exclude == Locations::default();
    (!is_everywhere).then_some(sides)
}

fn agent_contexts(reader: &Reader<'_>, node: Option<&Node<'_>>) -> Option<Sides<BTreeSet<String>>> {
    let mut fields = reader.fields(Some(node?));
    let mut read = |key| -> BTreeSet<String> {
        let names = reader.flags(fields.take(key));
        names
            .iter()
            .inspect(|(name, item)| {
                if name.eq_ignore_ascii_case(FUTURE_VALUE) {
                    reader.unknown_value(item, name, "the contexts that Graph names");
                }
            })
            .map(|(name, _)| name.to_ascii_lowercase())
            .collect()
    };
    let mut sides = Sides {
        include: read("includeAgentContexts"),
        exclude: read("excludeAgentContexts"),
    };
    if sides.include.contains("all") {
        sides.include.clear();
    }
    fields.doubt_rest();
    Some(sides)
}

/// The deprecated device conditions, which include every device but those in some states.
fn excluded_device_states<'n>(
    reader: &Reader<'_>,
    devices: &mut Fields<'_, 'n>,
    states: &mut Fields<'_, 'n>,
) -> Flags<DeviceState> {
    for list in [
        devices.take("includeDevices"),
        devices.take("includeDeviceStates"),
        states.take("includeStates"),
    ] {
        for (name, item) in reader
            .flags(list)
            .into_iter()
            .filter(|(name, _)| !name.eq_ignore_ascii_case("All"))
        {
            let message = format!("the value {} is not known", quote(name));
            reader.doubt_about(
                Doubted::Policy,
                Cause::NotUnderstood,
                item,
                message,
                "use All",
            );
        }
    }
    [
        devices.take("excludeDevices"),
        devices.take("excludeDeviceStates"),
        states.take("excludeStates"),
    ]
    .into_iter()
    .fold(Flags::default(), |excluded, list| {
        excluded.union(members(reader, list, |_| None))
    })
}
