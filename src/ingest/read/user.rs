//! A Graph user. A list of memberships that may be cut is kept as partial.

use std::collections::BTreeSet;

use super::device::time;
use super::fields::Fields;
use super::reader::Reader;
use crate::ingest::Code;
use crate::ingest::json::Node;
use crate::ingest::recognise::AGENT_USER;
use crate::model::*;
use crate::text::is_guid;

/// `$expand` stops after this many, in v1.0 and in beta, and leaves no link.
const EXPAND_LIMITS: [usize; 2] = [20, 100];
/// A time after every token's, in seconds since 1970.
const FAR_FUTURE: i64 = u32::MAX as i64;
/// Our own word for a user whom Graph's properties do not place.
pub(crate) const UNDECIDED: &str = "undecided";
/// Beside that word, marks a user who may be a member or any kind of guest.
pub(crate) const UNKNOWN_KIND: &str = "@condgate.unknownKind";

/// `is_expanded` says that the page came from `$expand`. `None` if the user has no usable `id`.
pub(crate) fn user(reader: &Reader<'_>, is_expanded: bool) -> Option<UserRecord> {
    let root = reader.root;
    let mut fields = reader.fields(Some(root));
    let Some(id) = reader.text(fields.take("id")) else {
        reader.report(
            Code::InvalidValue,
            root,
            "the user has no `id`",
            "export users with their object id",
        );
        return None;
    };
    let [principal_name, display_name] = ["userPrincipalName", "displayName"]
        .map(|key| fields.take(key).and_then(Node::as_text).map(str::to_owned));
    // Whatever a damaged one of these was meant to say, it must not let the user in.
    let is_enabled = fields
        .take("accountEnabled")
        .map(|flag| reader.boolean(Some(flag)));
    let is_deleted = reader.boolean(fields.take("isDeleted"));
    let deleted_at = fields
        .take("deletedDateTime")
        .map(|node| time(reader, node).unwrap_or(0));
    let sessions_valid_from = fields
        .take("signInSessionsValidFromDateTime")
        .map(|node| time(reader, node).unwrap_or(FAR_FUTURE));
    let (kind, risk) = (
        kind(reader, &mut fields, principal_name.as_deref()),
        risk(reader, &mut fields),
    );
    let [groups, roles] = memberships(reader, &mut fields, is_expanded);
    let is_agent = root.odata_type().is_some_and(|name| name == AGENT_USER)
        || fields.take("identityParentId").is_some();
    let mut user = UserRecord {
        id: Id::new(id.trim()).to_string(),
        principal_name,
        display_name,
        groups,
        roles,
        is_enabled: if is_deleted { Some(false) } else { is_enabled },
        kind,
        is_agent,
        risk,
        sessions_valid_from,
        deleted_at,
    };
    for meant in fields.misspelt() {
        assume_the_worst(&mut user, meant);
    }
    Some(user)
}

/// Whatever a misspelt key was meant to say, it must not let the user in.
fn assume_the_worst(user: &mut UserRecord, key: &str) {
    match key {
        "accountEnabled" | "isDeleted" | "deletedDateTime" => user.is_enabled = Some(false),
        "signInSessionsValidFromDateTime" => user.sessions_valid_from = Some(FAR_FUTURE),
        "riskLevel" | "riskState" => user.risk = Some(Risk::High),
        "userType" | "guestType" | "identities" | "creationType" | "externalUserState" => {
            user.kind = Some(UserKind::Unknown)
        }
        "groups" | "roles" | "groupsUnknown" | "rolesUnknown" | "memberOf"
        | "transitiveMemberOf" => {
            user.groups.get_or_insert_default().is_partial = true;
            user.roles.get_or_insert_default().is_partial = true;
        }
        _ => {}
    }
}

#[derive(Default)]
struct Collected {
    ids: BTreeSet<Id>,
    is_stated: bool,
    is_complete: bool,
    /// An entry may belong here and cannot be placed, so its list is not complete.
    has_stray_entry: bool,
}

/// Groups and roles, from plain lists of ids and from Graph's lists of objects.
fn memberships(
    reader: &Reader<'_>,
    fields: &mut Fields<'_, '_>,
    is_expanded: bool,
) -> [Option<Recorded>; 2] {
    let root = reader.root;
    let mut lists = [("groups", "groupsUnknown"), ("roles", "rolesUnknown")].map(|(key, flag)| {
        let ((ids, has_stray_entry), is_damaged) =
            reader.watching(|| id_list(reader, fields.take(key)));
        let is_partial = reader.boolean(fields.take(flag))
            || is_damaged
            || has_stray_entry
            || root.get(&format!("{key}@odata.nextLink")).is_some();
        Collected {
            ids,
            is_stated: root.states(key) || is_partial,
            is_complete: root.states(key) && !is_partial,
            has_stray_entry: false,
        }
    });
    for key in ["transitiveMemberOf", "memberOf"] {
        let node = fields.take(key);
        if !root.states(key) {
            continue;
        }
        let (count, is_damaged) = reader.watching(|| {
            reader
                .items(node)
                .map(|entry| add_object(reader, entry, &mut lists))
                .count()
        });
        let promised = root
            .get(&format!("{key}@odata.count"))
            .and_then(Node::as_number);
        let may_be_cut = promised
            .map_or(is_expanded || EXPAND_LIMITS.contains(&count), |promised| {
                promised > count as u64
            });
        // Direct memberships say nothing of the groups that those groups are in.
        let is_whole = (key == "transitiveMemberOf" || count == 0)
            && (!may_be_cut || (count == 0 && promised.is_none()));
        for list in &mut lists {
            list.is_stated = true;
            list.is_complete |= is_whole
                && !list.has_stray_entry
                && !is_damaged
                && root.get(&format!("{key}@odata.nextLink")).is_none();
        }
    }
    lists.map(|list| {
        list.is_stated.then(|| Recorded {
            ids: list.ids.iter().map(Id::to_string).collect(),
            is_partial: !list.is_complete,
        })
    })
}

/// The ids, and whether an entry holds a GUID among other words, which may or may not be a membership.
fn id_list(reader: &Reader<'_>, node: Option<&Node<'_>>) -> (BTreeSet<Id>, bool) {
    let mut ids = BTreeSet::new();
    let mut has_stray_entry = false;
    let is_one_cell = node.is_some_and(|list| list.as_text().is_some());
    for item in reader.items(node) {
        let Some(text) = reader.text(item.get("roleTemplateId").or(item.get("id")).or(Some(item)))
        else {
            continue;
        };
        // A spreadsheet joins a list with semicolons.
        let entries = if is_one_cell {
            Vec::from_iter(text.split(';').map(str::trim))
        } else {
            vec![text]
        };
        for entry in entries {
            // PowerShell at its depth limit, and other tools, join GUIDs in other ways.
            let words = || {
                entry
                    .split([' ', ',', ';', '|', '\n', '\r'])
                    .filter(|word| !word.is_empty())
            };
            if words().all(is_guid) {
                ids.extend(words().map(Id::new));
            } else {
                has_stray_entry |= words().any(is_guid);
                ids.insert(Id::new(entry));
            }
        }
    }
    (ids, has_stray_entry)
}

fn add_object(reader: &Reader<'_>, entry: &Node<'_>, [groups, roles]: &mut [Collected; 2]) {
    let mut fields = reader.fields(Some(entry));
    let id = fields.take("id");
    let template = fields.take("roleTemplateId");
    let kind = entry.odata_type().unwrap_or_default();
    if kind == "administrativeunit" {
        return;
    }
    let (list, id) = if kind == "directoryrole" || template.is_some() {
        (roles, template)
    } else {
        // Without its type it may be a role, whose own id is not the one that policies use.
        let is_group = ["groupTypes", "securityEnabled", "mailEnabled"]
            .iter()
            .any(|key| entry.states(key));
        roles.has_stray_entry |= kind != "group" && !is_group;
        (groups, id)
    };
    match reader.text(id) {
        Some(id) => {
            list.ids.insert(Id::new(id));
        }
        None if entry.is_object() => {
            let message = "each group needs its `id`, and each role its `roleTemplateId`";
            reader.report(
                Code::InvalidValue,
                entry,
                message,
                "export the memberships with those properties",
            );
        }
        None => {}
    }
}

/// `userType` alone does not say which kind of guest a user is.
fn kind(
    reader: &Reader<'_>,
    fields: &mut Fields<'_, '_>,
    principal_name: Option<&str>,
) -> Option<UserKind> {
    let root = reader.root;
    let (user_type, stated) = (
        reader.text(fields.take("userType")),
        fields.take("guestType"),
    );
    let is_guest = user_type.is_some_and(|text| text.trim().eq_ignore_ascii_case("guest"));
    let (mut identities, is_damaged) = reader.watching(|| {
        reader
            .items(fields.take("identities"))
            .inspect(|identity| drop(reader.fields(Some(identity))))
            .collect::<Vec<_>>()
    });
    identities.retain(|identity| {
        identity
            .text_of("signInType")
            .is_some_and(|kind| kind.eq_ignore_ascii_case("federated"))
    });
    let was_invited = [
        fields.take("externalUserState"),
        fields.take("creationType"),
    ]
    .iter()
    .any(Option::is_some)
        || principal_name.is_some_and(|name| name.to_ascii_uppercase().contains("#EXT#"));
    // PowerShell writes null for what was not selected, but Graph gives every user a list of identities.
    let was_read = root.states("identities")
        && root.has("externalUserState")
        && root.has("creationType")
        && !is_damaged;
    if stated.and_then(Node::as_text) == Some(UNDECIDED) && root.has(UNKNOWN_KIND) {
        return Some(UserKind::Unknown);
    }
    let is_marked_undecided = stated.and_then(Node::as_text) == Some(UNDECIDED);
    let is_type_known =
        root.states("userType") || (root.has("userType") && root.states("identities"));
    let seems_external = is_marked_undecided || was_invited || !identities.is_empty();
    let stated_type = if is_marked_undecided {
        None
    } else {
        reader.choice(stated)
    };
    Some(match stated_type {
        Some(guest_type) => UserKind::Guest(guest_type),
        None if !is_type_known && seems_external => UserKind::B2bGuestOrMember,
        None if !identities.is_empty() && is_guest => {
            UserKind::Guest(GuestType::B2bCollaborationGuest)
        }
        None if !identities.is_empty() => UserKind::Guest(GuestType::B2bCollaborationMember),
        None if is_guest && was_read && !was_invited => UserKind::Guest(GuestType::InternalGuest),
        None if is_guest => UserKind::InternalOrB2bGuest,
        None if !root.has("userType") => return None,
        None if seems_external || is_damaged => UserKind::MemberOrB2bMember,
        None => UserKind::Member,
    })
}

/// Only a risk that is still open counts. An unknown state keeps its level.
fn risk(reader: &Reader<'_>, fields: &mut Fields<'_, '_>) -> Option<Risk> {
    const CLOSED: [&str; 4] = ["none", "confirmedSafe", "remediated", "dismissed"];
    let level = fields.take("riskLevel");
    let state = reader.text(fields.take("riskState")).unwrap_or_default();
    let state_is = |name: &str| state.eq_ignore_ascii_case(name);
    if CLOSED.into_iter().any(state_is) {
        return Some(Risk::None);
    }
    if state_is("confirmedCompromised") {
        return Some(Risk::High);
    }
    match level {
        // A level that cannot be read counts as the highest.
        Some(_) => reader.choice(level).or(Some(Risk::High)),
        None => None,
    }
}
