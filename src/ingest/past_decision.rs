//! Reads one line of our own decision log, whole.

use serde_json::{Value, json};

use super::json::Node;

use super::{directory, read};
use crate::model::{LoggedRecords, MASKED, PastDecision, Skip};

pub(super) fn past_decision(node: &Node<'_>) -> Result<PastDecision, Skip> {
    let line = node
        .to_value()
        .map_err(|error| Skip::Unreadable(error.message))?;
    let text = |key: &str| line[key].as_str().map(str::to_owned);
    let mut masked = Vec::new();
    for part in ["request", "directory"] {
        find_masks(&line[part], part, &mut masked);
    }
    Ok(PastDecision {
        id: text("decisionId").or(text("id")).unwrap_or_default(),
        time: read::logged_time(node)?,
        door: text("door").unwrap_or_default(),
        caller: text("caller"),
        outcome: text("outcome")
            .ok_or_else(|| Skip::Unreadable("outcome: is missing".to_owned()))?,
        reason: text("reason"),
        cause: text("cause"),
        revision: text("revision"),
        request: read::logged_request(&line)?.0,
        records: logged_records(&line["directory"])?,
        masked,
    })
}

fn find_masks(value: &Value, path: &str, found: &mut Vec<String>) {
    if *value == MASKED {
        found.push(path.to_owned());
    }
    for (key, member) in value.as_object().into_iter().flatten() {
        find_masks(member, &format!("{path}.{key}"), found);
    }
}

fn logged_records(facts: &Value) -> Result<LoggedRecords, Skip> {
    let unreadable =
        |fault: Box<super::Diagnostic>| Skip::Unreadable(format!("directory: {}", fault.message));
    let mut records = LoggedRecords {
        is_closed: facts["closed"] == true,
        ..LoggedRecords::default()
    };
    if let Some(user) = without_masks(&facts["user"]) {
        records.user = Some(
            directory::user(user.to_string().as_bytes())
                .into_partial()
                .map_err(unreadable)?,
        );
    }
    if let Some(device) = without_masks(&facts["device"]) {
        records.device = Some(
            directory::device(device.to_string().as_bytes())
                .into_partial()
                .map_err(unreadable)?,
        );
    }
    Ok(records)
}

/// A masked id stays, since the request has the same mask. A masked list of memberships is unknown.
fn without_masks(record: &Value) -> Option<Value> {
    let mut kept = json!({});
    for (key, value) in record.as_object()? {
        if *value != MASKED || key == "id" || key == "deviceId" {
            kept[key] = value.clone();
        } else if key == "groups" || key == "roles" {
            kept[format!("{key}Unknown")] = json!(true);
        }
    }
    Some(kept)
}
