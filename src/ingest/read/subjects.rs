//! Whom a policy covers: users, guests, workloads and agents.

use super::Reader;
use super::fields::Fields;
use super::lists::{id_list, members};
use super::reader::{RAW_EXPORT_HELP, Reach};
use crate::filter::Dialect;
use crate::ingest::json::Node;
use crate::model::{Cause, Flags, Guests, Id, Mode, Selection, Sides, Subjects};

/// Graph's keys for one side.
struct SideKeys {
    users: &'static str,
    groups: &'static str,
    roles: &'static str,
    guests: &'static str,
    agent_users: &'static str,
    service_principals: &'static str,
    agents: &'static str,
}

const INCLUDE: SideKeys = SideKeys {
    users: "includeUsers",
    groups: "includeGroups",
    roles: "includeRoles",
    guests: "includeGuestsOrExternalUsers",
    agent_users: "includeAgentUsers",
    service_principals: "includeServicePrincipals",
    agents: "includeAgentIdServicePrincipals",
};

const EXCLUDE: SideKeys = SideKeys {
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

    let mut side = |keys: &SideKeys, mode: Mode| {
        let all = |keyword: &'static str| {
            if mode == Mode::Include {
                vec![keyword]
            } else {
                Vec::new()
            }
        };
        let users = id_list(
            reader,
            people.take(keys.users),
            &[all("All"), vec![GUESTS, AGENT_USERS]].concat(),
        );
        let groups = id_list(reader, people.take(keys.groups), &[]);
        let roles = id_list(reader, people.take(keys.roles), &[]);
        let accounts = id_list(reader, agent_users.take(keys.agent_users), &all("All"));
        let principals = id_list(
            reader,
            workloads.take(keys.service_principals),
            &all(OWN_PRINCIPALS),
        );
        let agents = id_list(reader, workloads.take(keys.agents), &all("All"));
        let listed_guests = guests(reader, people.take(keys.guests));
        let any_guest = users.keywords.contains(GUESTS).then(|| Guests {
            types: Flags::all(),
            tenants: None,
        });
        let selection = |all: bool, ids| Selection {
            all,
            ids,
            filter: None,
        };
        Subjects {
            anyone: false,
            agent_users: selection(
                accounts.keywords.contains("All") || users.keywords.contains(AGENT_USERS),
                accounts.ids,
            ),
            users: selection(users.keywords.contains("All"), users.ids),
            groups: groups.ids,
            roles: roles.ids,
            guests: Vec::from_iter(any_guest.or(listed_guests)),
            service_principals: selection(
                principals.keywords.contains(OWN_PRINCIPALS),
                principals.ids,
            ),
            agents: selection(agents.keywords.contains("All"), agents.ids),
        }
    };
    let mut sides = Sides {
        include: side(&INCLUDE, Mode::Include),
        exclude: side(&EXCLUDE, Mode::Exclude),
    };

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
    for object in [people, workloads, agent_users] {
        object.doubt_rest();
    }
    sides
}

/// The guests that the entry certainly covers.
fn guests(reader: &Reader<'_>, node: Option<&Node<'_>>) -> Option<Guests> {
    let earlier = reader.doubts.borrow().len();
    let mut fields = reader.fields(node);
    let (listed, external) = (
        fields.take("guestOrExternalUserTypes"),
        fields.take("externalTenants"),
    );
    let states_types =
        listed.is_some() || node.is_some_and(|node| node.states("guestOrExternalUserTypes"));
    if let Some(external) = external
        && !states_types
    {
        reader.doubt(
            Cause::Lost,
            external,
            "`externalTenants` has lost its `guestOrExternalUserTypes`",
            RAW_EXPORT_HELP,
        );
    }
    let types = members(reader, listed, |name| (name == "none").then(Flags::default));
    let has_certain_types = reader.doubts.borrow().len() == earlier;

    let mut scope = reader.fields(external);
    let (members, kind) = (scope.take("members"), scope.take("membershipKind"));
    let tenants = reader
        .ids(members)
        .iter()
        .map(|(id, _)| Id::new(id))
        .collect();
    let is_typed_as_list = external
        .and_then(Node::odata_type)
        .is_some_and(|name| name.contains("enumerated"));
    let is_enumerated = match reader.text(kind).zip(kind) {
        Some((name, _)) if name.eq_ignore_ascii_case("all") => false,
        Some((name, item)) if !name.eq_ignore_ascii_case("enumerated") => {
            reader.unknown_value(item, name, "all, enumerated");
            true
        }
        named => named.is_some() || members.is_some() || is_typed_as_list,
    };
    if let Some(external) = external
        && is_enumerated
        && members.is_none()
        && !types.is_empty()
    {
        let message = "the list of external tenants was lost, as the cmdlets of Graph's PowerShell SDK lose it";
        reader.doubt(Cause::Lost, external, message, RAW_EXPORT_HELP);
    }
    // An unknown key may narrow the guests, so such an entry is certain of nobody.
    let has_unknown_key = scope.has_rest() || fields.has_rest();
    for object in [scope, fields] {
        object.doubt_rest();
    }
    let widest = if has_certain_types && !has_unknown_key {
        types
    } else {
        Flags::all()
    };
    reader.limit_doubts(
        earlier,
        Reach::Guests(Guests {
            types: widest,
            tenants: None,
        }),
    );
    (!types.is_empty() && !has_unknown_key).then(|| Guests {
        types,
        tenants: is_enumerated.then_some(tenants),
    })
}
