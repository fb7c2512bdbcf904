//! Rows of Log Analytics, as JSON, as CSV or from its query API.

use crate::ingest::json::{Node, Values};

/// Columns whose name is not Graph's. One without a new name means something else here, and is dropped.
const RENAMED: [(&str, &str); 9] = [
    ("ResourceIdentity", "resourceId"),
    ("ResourceId", ""),
    ("LocationDetails", "location"),
    ("Location", ""),
    (
        "ConditionalAccessPolicies",
        "appliedConditionalAccessPolicies",
    ),
    ("AADTenantId", "tenantId"),
    ("TenantId", ""),
    ("TimeGenerated", "time"),
    ("AppliedConditionalAccessPolicies", ""),
];

/// A CSV's time columns end in their zone.
fn column_name(header: &str) -> &str {
    header.strip_suffix(" [UTC]").unwrap_or(header)
}

pub(in crate::ingest) fn is_one(row: &Node<'_>) -> bool {
    let is_telling = |name: &str| {
        ["TimeGenerated", "ResourceIdentity"]
            .iter()
            .any(|telling| telling.eq_ignore_ascii_case(name))
    };
    row.members()
        .any(|column| is_telling(column.key.split(" [").next().unwrap_or_default()))
        || row
            .text_of("Type")
            .is_some_and(|table| ["SigninLogs", "AADNonInteractiveUserSignInLogs"].contains(&table))
}

/// The names of a table's columns, in the query API's answer.
pub(in crate::ingest) fn columns(table: &Node<'_>) -> Vec<String> {
    let listed = table.get("columns").map_or(&[][..], Node::items);
    listed
        .iter()
        .map(|column| column.text_of("name").unwrap_or_default().to_owned())
        .collect()
}

pub(in crate::ingest) fn sign_in<'r>(row: &'r Node<'r>) -> Node<'r> {
    let mut members: Vec<(&str, Node<'r>)> = Vec::new();
    for column in row
        .members()
        .filter(|column| column.node.as_text() != Some(""))
    {
        let name = column_name(&column.key);
        let name = RENAMED
            .iter()
            .find(|(theirs, _)| theirs.eq_ignore_ascii_case(name))
            .map_or(name, |(_, ours)| ours);
        // Any column may hold its JSON as a string.
        let quoted = column
            .node
            .as_text()
            .filter(|text| text.starts_with(['{', '[']))
            .map(|text| Values::new(text).next());
        match quoted {
            _ if name.is_empty() => {}
            Some(parsed) => members.extend(parsed.and_then(Result::ok).map(|node| (name, node))),
            None => members.push((name, column.node.clone())),
        }
    }
    if let Some(code) = row.get("ResultType") {
        let status = members
            .extract_if(.., |(name, _)| name.eq_ignore_ascii_case("status"))
            .last();
        let remark = status.and_then(|(_, status)| status.get("additionalDetails").cloned());
        let parts = remark
            .map(|remark| ("additionalDetails", remark))
            .into_iter()
            .chain([("errorCode", code.clone())]);
        members.push(("status", Node::object(parts)));
    }
    Node::object(members)
}
