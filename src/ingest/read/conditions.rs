//! A policy's conditions. What we do not understand widens an include and never excludes.

use std::collections::BTreeSet;

use super::lists::{IdList, id_list, members};
use super::reader::Fields;
use super::{Reader, subjects, targets};
use crate::filter::Dialect;
use crate::ingest::Code;
use crate::ingest::json::Node;
use crate::model::{
    Allowed, ClientApp, Conditions, DeviceState, Flags, Flow, Locations, Mode, Platform, Sides, Vocabulary,
};

pub(super) fn conditions(reader: &Reader<'_>, node: Option<&Node<'_>>) -> Conditions {
    let mut fields = reader.fields(node);
    let (client_apps, active_sync_on_known_platforms) = client_apps(reader, fields.take("clientAppTypes"));
    let mut devices = reader.fields(fields.take("devices"));
    let mut states = reader.fields(fields.take("deviceStates"));
    let conditions = Conditions {
        subjects: subjects::subjects(reader, &mut fields),
        targets: targets::targets(reader, fields.take("applications")),
        locations: locations(reader, fields.take("locations")),
        agent_contexts: agent_contexts(reader, fields.take("agentContext")),
        device_filter: reader.filter(devices.take("deviceFilter"), Dialect::Device),
        excluded_device_states: excluded_device_states(reader, &mut devices, &mut states),
        client_apps,
        active_sync_on_known_platforms,
        platforms: platforms(reader, fields.take("platforms")),
        sign_in_risk: allowed(reader, fields.take("signInRiskLevels")),
        user_risk: allowed(reader, fields.take("userRiskLevels")),
        service_principal_risk: allowed(reader, fields.take("servicePrincipalRiskLevels")),
        agent_risk: allowed(reader, fields.take("agentIdRiskLevels")),
        insider_risk: allowed(reader, fields.take("insiderRiskLevels")),
        flows: flows(reader, fields.take("authenticationFlows")),
    };
    // An unknown condition of its own counts as met, so reporting it is all there is to do.
    for unread in [devices, states, fields] {
        unread.has_unknown_include();
    }
    conditions
}

fn widened<T: Vocabulary>((listed, has_unknown): (Flags<T>, bool)) -> Allowed<T> {
    if has_unknown || listed.is_empty() { Allowed::default() } else { Allowed(listed) }
}

fn allowed<T: Vocabulary>(reader: &Reader<'_>, node: Option<&Node<'_>>) -> Allowed<T> {
    widened(members(reader, node, |_| None))
}

fn client_apps(reader: &Reader<'_>, node: Option<&Node<'_>>) -> (Allowed<ClientApp>, bool) {
    let mut active_sync = false;
    let (listed, has_unknown) = members(reader, node, |name| match name {
        "all" => Some(Flags::all()),
        "eassupported" => {
            active_sync = true;
            Some(Flags::default())
        }
        _ => None,
    });
    (if active_sync && !has_unknown { Allowed(listed) } else { widened((listed, has_unknown)) }, active_sync)
}

fn flows(reader: &Reader<'_>, node: Option<&Node<'_>>) -> Allowed<Flow> {
    let mut fields = reader.fields(node);
    let (listed, has_unknown) =
        members(reader, fields.take("transferMethods"), |name| (name == "none").then(Flags::default));
    widened((listed, has_unknown | fields.has_unknown_include()))
}

fn report_empty_include(reader: &Reader<'_>, node: &Node<'_>) {
    reader.report(
        Code::GraphValidation,
        node,
        "nothing is included, which is read as including all",
        "include all, or name what to include",
    );
}

fn platforms(reader: &Reader<'_>, node: Option<&Node<'_>>) -> Allowed<Platform> {
    let mut fields = reader.fields(node);
    let (include, exclude) = (fields.take("includePlatforms"), fields.take("excludePlatforms"));
    if let (None, Some(exclude)) = (include, exclude) {
        report_empty_include(reader, exclude);
    }
    let read = |list| members(reader, list, |name| (name == "all").then(Flags::all));
    let ((included, has_unknown), (excluded, _)) = (read(include), read(exclude));
    let included = widened((included, has_unknown | fields.has_unknown_include()));
    Allowed(included.0.iter().filter(|platform| !excluded.contains(*platform)).collect())
}

fn locations(reader: &Reader<'_>, node: Option<&Node<'_>>) -> Option<Sides<Locations>> {
    let mut fields = reader.fields(Some(node?));
    let (include, exclude) = (fields.take("includeLocations"), fields.take("excludeLocations"));
    if let (None, Some(exclude)) = (include, exclude) {
        report_empty_include(reader, exclude);
    }
    let read = |list, mode: Mode| {
        let IdList { ids, keywords, has_unknown } =
            id_list(reader, list, if mode == Mode::Include { &["All", "AllTrusted"] } else { &["AllTrusted"] });
        let all = keywords.contains("All") || (has_unknown && mode == Mode::Include);
        Locations { all, trusted: keywords.contains("AllTrusted"), ids }
    };
    let mut sides = Sides { include: read(include, Mode::Include), exclude: read(exclude, Mode::Exclude) };
    sides.include.all |= include.is_none() | fields.has_unknown_include();
    let is_everywhere = sides.include.all && !sides.exclude.trusted && sides.exclude.ids.is_empty();
    (!is_everywhere).then_some(sides)
}

fn agent_contexts(reader: &Reader<'_>, node: Option<&Node<'_>>) -> Option<Sides<BTreeSet<String>>> {
    let mut fields = reader.fields(Some(node?));
    let mut read = |key| -> BTreeSet<String> {
        reader.flags(fields.take(key)).iter().map(|(name, _)| name.to_ascii_lowercase()).collect()
    };
    let mut sides = Sides { include: read("includeAgentContexts"), exclude: read("excludeAgentContexts") };
    if fields.has_unknown_include() || sides.include.contains("all") {
        sides.include.clear();
    }
    Some(sides)
}

/// The deprecated device conditions, which include every device but those in some states.
fn excluded_device_states<'n>(
    reader: &Reader<'_>,
    devices: &mut Fields<'_, 'n>,
    states: &mut Fields<'_, 'n>,
) -> Flags<DeviceState> {
    for list in [devices.take("includeDevices"), devices.take("includeDeviceStates"), states.take("includeStates")] {
        for (name, item) in reader.flags(list).into_iter().filter(|(name, _)| !name.eq_ignore_ascii_case("All")) {
            reader.unknown_value(item, name, "All");
        }
    }
    [devices.take("excludeDevices"), devices.take("excludeDeviceStates"), states.take("excludeStates")]
        .into_iter()
        .fold(Flags::default(), |excluded, list| excluded.union(members(reader, list, |_| None).0))
}
