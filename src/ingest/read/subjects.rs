//! Whom a policy covers: users, guests, workloads and agents.

use super::Reader;
use super::lists::{id_list, members};
use super::reader::Fields;
use crate::filter::Dialect;
use crate::ingest::Code;
use crate::ingest::json::Node;
use crate::model::{Flags, Guests, Id, Mode, Selection, Sides, Subjects};

/// Graph's keys for one side.
struct Keys {
    users: &'static str,
    groups: &'static str,
    roles: &'static str,
    guests: &'static str,
    agent_users: &'static str,
    service_principals: &'static str,
    agents: &'static str,
}

const INCLUDE: Keys = Keys {
    users: "includeUsers",
    groups: "includeGroups",
    roles: "includeRoles",
    guests: "includeGuestsOrExternalUsers",
    agent_users: "includeAgentUsers",
    service_principals: "includeServicePrincipals",
    agents: "includeAgentIdServicePrincipals",
};

const EXCLUDE: Keys = Keys {
    users: "excludeUsers",
    groups: "excludeGroups",
    roles: "excludeRoles",
    guests: "excludeGuestsOrExternalUsers",
    agent_users: "excludeAgentUsers",
    service_principals: "excludeServicePrincipals",
    agents: "excludeAgentIdServicePrincipals",
};

const GUESTS: &str = "GuestsOrExternalUsers";
const AGENT_USERS: &str = "AllAgentIdUsers";
const OWN_PRINCIPALS: &str = "ServicePrincipalsInMyTenant";

pub(super) fn subjects(reader: &Reader<'_>, conditions: &mut Fields<'_, '_>) -> Sides<Subjects> {
    let mut people = reader.fields(conditions.take("users"));
    let mut workloads = reader.fields(conditions.take("clientApplications"));
    let mut agent_users = reader.fields(conditions.take("agents"));

    let mut side = |keys: &Keys, mode: Mode| {
        let all = |keyword: &'static str| if mode == Mode::Include { vec![keyword] } else { Vec::new() };
        let users = id_list(reader, people.take(keys.users), &[all("All"), vec![GUESTS, AGENT_USERS]].concat());
        let groups = id_list(reader, people.take(keys.groups), &[]);
        let roles = id_list(reader, people.take(keys.roles), &[]);
        let accounts = id_list(reader, agent_users.take(keys.agent_users), &all("All"));
        let principals = id_list(reader, workloads.take(keys.service_principals), &all(OWN_PRINCIPALS));
        let agents = id_list(reader, workloads.take(keys.agents), &all("All"));
        let (listed_guests, unknown_guests) = guests(reader, people.take(keys.guests));
        let any_guest = users.keywords.contains(GUESTS).then(|| Guests { types: Flags::all(), tenants: None });
        let has_unknown = unknown_guests
            || [&users, &groups, &roles, &accounts, &principals, &agents].iter().any(|list| list.has_unknown);
        let selection = |all: bool, ids| Selection { all, ids, filter: None };
        Subjects {
            anyone: has_unknown && mode == Mode::Include,
            agent_users: selection(
                accounts.keywords.contains("All") || users.keywords.contains(AGENT_USERS),
                accounts.ids,
            ),
            users: selection(users.keywords.contains("All"), users.ids),
            groups: groups.ids,
            roles: roles.ids,
            guests: any_guest.or(listed_guests),
            service_principals: selection(principals.keywords.contains(OWN_PRINCIPALS), principals.ids),
            agents: selection(agents.keywords.contains("All"), agents.ids),
        }
    };
    let mut sides = Sides { include: side(&INCLUDE, Mode::Include), exclude: side(&EXCLUDE, Mode::Exclude) };

    let filter = |node| reader.filter(node, Dialect::SecurityAttributes);
    if let Some(filter) = filter(workloads.take("servicePrincipalFilter")) {
        sides.side_mut(filter.mode).service_principals.filter = Some(filter.rule);
    }
    if let Some(filter) = filter(workloads.take("agentIdServicePrincipalFilter")) {
        sides.side_mut(filter.mode).agents.filter = Some(filter.rule);
    }
    if let Some(filter) = filter(agent_users.take("agentFilter")) {
        sides.side_mut(filter.mode).agent_users.filter = Some(filter.rule);
    }
    for unread in [people, workloads, agent_users] {
        sides.include.anyone |= unread.has_unknown_include();
    }
    sides
}

/// The guests that we understand, and whether there are others.
fn guests(reader: &Reader<'_>, node: Option<&Node<'_>>) -> (Option<Guests>, bool) {
    let mut fields = reader.fields(node);
    let (listed, external) = (fields.take("guestOrExternalUserTypes"), fields.take("externalTenants"));
    if let (None, Some(external)) = (listed, external) {
        reader.report(
            Code::GraphValidation,
            external,
            "`externalTenants` needs `guestOrExternalUserTypes`",
            "name the guest types that it covers",
        );
    }
    let (types, unknown_types) = members(reader, listed, |name| (name == "none").then(Flags::default));

    let mut scope = reader.fields(external);
    let tenants = reader.ids(scope.take("members"));
    let kind_node = scope.take("membershipKind");
    let (enumerated, mut unknown_scope) = match (reader.text(kind_node), kind_node) {
        (Some(kind), _) if kind.eq_ignore_ascii_case("all") => (false, false),
        (Some(kind), _) if kind.eq_ignore_ascii_case("enumerated") => (true, false),
        (Some(kind), Some(item)) => {
            reader.unknown_value(item, kind, "all, enumerated");
            (true, true)
        }
        _ => (!tenants.is_empty(), false),
    };
    // An unknown key may narrow the guests, so such an entry can exclude nobody.
    unknown_scope |= scope.rest().chain(fields.rest()).next().is_some();
    scope.has_unknown_include();
    fields.has_unknown_include();
    let tenants = enumerated.then(|| tenants.iter().map(|(id, _)| Id::new(id)).collect());
    ((!types.is_empty() && !unknown_scope).then_some(Guests { types, tenants }), unknown_types || unknown_scope)
}
