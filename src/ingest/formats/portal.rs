//! The portal's CSV downloads of devices, users and sign-ins. A missing column is unknown, and an
//! empty cell is not supplied.

use crate::filter::Attribute;
use crate::ingest::json::{Member, Node};
use crate::ingest::read::{UNSTATED_DEVICE, is_cut_object};
use crate::model::{DeviceField, Vocabulary};

/// Sign-in columns with a name of their own. The others are Graph's names with spaces.
const SIGN_IN_COLUMNS: [(&str, &str); 7] = [
    (
        "Through Global Secure Access",
        "isThroughGlobalSecureAccess",
    ),
    ("Date (UTC)", "createdDateTime"),
    ("Request ID", "id"),
    ("Username", "userPrincipalName"),
    ("Application ID", "appId"),
    ("Client app", "clientAppUsed"),
    ("Conditional Access", "conditionalAccessStatus"),
];
const DEVICE_DETAIL_COLUMNS: [(&str, &str); 4] = [
    ("Device ID", "deviceId"),
    ("Operating System", "operatingSystem"),
    ("Compliant", "isCompliant"),
    ("Join Type", "trustType"),
];
const JOIN_TYPE: &str = "joinType (trustType)";

fn is_named(column: &Member<'_>, name: &str) -> bool {
    column.key.trim().eq_ignore_ascii_case(name)
}

fn has(row: &Node<'_>, name: &str) -> bool {
    row.members().any(|column| is_named(column, name))
}

fn filled<'r>(row: &'r Node<'r>) -> impl Iterator<Item = &'r Member<'r>> {
    row.members().filter(|column| !column.node.is_empty())
}

fn cell<'r>(row: &'r Node<'r>, name: &str) -> Option<&'r Node<'r>> {
    filled(row)
        .find(|column| is_named(column, name))
        .map(|column| &column.node)
}

pub(in crate::ingest) fn is_sign_in(row: &Node<'_>) -> bool {
    has(row, "Date (UTC)") || has(row, "Request ID")
}

pub(in crate::ingest) fn is_device(node: &Node<'_>, is_row: bool) -> bool {
    node.has("deviceId") && (is_row || has(node, JOIN_TYPE))
}

pub(in crate::ingest) fn is_user(node: &Node<'_>, is_row: bool) -> bool {
    let is_of_user = || {
        [
            "userPrincipalName",
            "userType",
            "accountEnabled",
            "groups",
            "roles",
        ]
        .iter()
        .any(|key| node.has(key))
    };
    (node.has("objectId") || (is_row && node.has("id")))
        && is_of_user()
        && !node.has("deviceId")
        && !node.has("appId")
}

pub(in crate::ingest) fn device<'r>(row: &'r Node<'r>) -> Node<'r> {
    let name = |column: &'r Member<'r>| match column {
        _ if is_named(column, JOIN_TYPE) || is_named(column, "joinType") => "trustType",
        _ if is_named(column, "objectId") => "id",
        _ => column.key.trim(),
    };
    // `Export-Csv` writes the name of its type in place of a list or an object.
    let is_lost = |column: &Member<'_>| {
        column.node.as_text().is_some_and(is_cut_object) && !column.is("displayName")
    };
    let columns = || row.members().filter(|column| !is_lost(column));
    let mut members = Vec::new();
    for column in columns() {
        let value = match column.node.as_text() {
            Some(list) if column.is("systemLabels") || column.is("physicalIds") => {
                Node::list(list.split([';', ',']).map(|entry| Node::text(entry.trim())))
            }
            _ => column.node.clone(),
        };
        members.push((name(column), value));
    }
    let is_missing = |attribute: &String| {
        !members
            .iter()
            .any(|(name, _)| name.eq_ignore_ascii_case(attribute))
    };
    let unknown = Node::list(
        Attribute::all()
            .map(|attribute| attribute.to_string())
            .filter(is_missing)
            .map(Node::text),
    );
    members.push((DeviceField::Unknown.name(), unknown));
    Node::object(members)
}

pub(in crate::ingest) fn user<'r>(row: &'r Node<'r>) -> Node<'r> {
    let name = |column: &'r Member<'r>| {
        if is_named(column, "objectId") {
            "id"
        } else {
            column.key.trim()
        }
    };
    // The portal sums a user's identities up in a word.
    let kept =
        filled(row).filter(|column| !column.is("identities") && !column.is("additionalProperties"));
    Node::object(
        [("@odata.type", Node::text("user"))]
            .into_iter()
            .chain(kept.map(|column| (name(column), column.node.clone()))),
    )
}

pub(in crate::ingest) fn sign_in<'r>(row: &'r Node<'r>) -> Node<'r> {
    let mut members: Vec<(String, Node<'r>)> = Vec::new();
    for column in
        filled(row).filter(|column| !is_named(column, "Location") && !is_named(column, "Status"))
    {
        let renamed = SIGN_IN_COLUMNS
            .iter()
            .find(|(theirs, _)| is_named(column, theirs));
        members.push((
            renamed.map_or_else(
                || column.key.replace(' ', ""),
                |(_, ours)| (*ours).to_owned(),
            ),
            column.node.clone(),
        ));
    }
    let succeeded = cell(row, "Status")
        .and_then(Node::as_text)
        .is_some_and(|status| status.eq_ignore_ascii_case("success"));
    let code = cell(row, "Sign-in error code")
        .cloned()
        .unwrap_or_else(|| Node::text(if succeeded { "0" } else { "not given" }));
    let mut status = vec![("errorCode", code)];
    status.extend(
        cell(row, "Multifactor authentication result")
            .map(|result| ("additionalDetails", result.clone())),
    );
    members.push(("status".to_owned(), Node::object(status)));
    // It reads `city, region, country`.
    let country = cell(row, "Location")
        .and_then(Node::as_text)
        .and_then(|place| place.rsplit(',').next())
        .map(str::trim);
    members.extend(country.filter(|code| code.len() == 2).map(|code| {
        (
            "location".to_owned(),
            Node::object([("countryOrRegion", Node::text(code))]),
        )
    }));
    let details = DEVICE_DETAIL_COLUMNS
        .iter()
        .filter_map(|(theirs, ours)| Some((*ours, cell(row, theirs)?.clone())));
    let unstated = (!has(row, "Device ID")).then(|| (UNSTATED_DEVICE, Node::text("")));
    members.push((
        "deviceDetail".to_owned(),
        Node::object(details.chain(unstated)),
    ));
    Node::object(members)
}
