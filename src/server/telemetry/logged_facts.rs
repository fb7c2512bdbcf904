//! The directory's records as the decision log keeps them, so that a decision can be made again later.

use serde_json::{Map, Value, json};

use crate::api::MASKED;
use crate::directory::Records;
use crate::ingest::write;

/// `None` if the directory had no part in the decision. `masked` holds paths in a request.
pub(super) fn directory_facts(
    records: &Records,
    is_closed: bool,
    masked: &[String],
) -> Option<Value> {
    let mut facts = Map::new();
    if let Some(record) = &records.user {
        let mut user = write::user(record);
        // No decision reads it.
        user.as_object_mut()?.shift_remove("displayName");
        facts.insert("user".to_owned(), user);
    }
    if let Some(record) = &records.device {
        facts.insert("device".to_owned(), write::device(record));
    }
    if is_closed {
        facts.insert("closed".to_owned(), json!(true));
    }
    if facts.is_empty() {
        return None;
    }
    let mut facts = Value::Object(facts);
    for field in masked {
        for path in paths_in_records(field) {
            if let Some(value) = facts.pointer_mut(&format!("/{}", path.replace('.', "/"))) {
                *value = json!(MASKED);
            }
        }
    }
    Some(facts)
}

/// Where the records say what this field of a request says.
fn paths_in_records(field: &str) -> Vec<&str> {
    match field {
        "user.id" => vec![field, "user.userPrincipalName"],
        "user.risk" => vec!["user.riskLevel"],
        "user.guestType" => vec![field, "user.userType"],
        "device.deviceId" => vec![field, "device.id"],
        _ => vec![field],
    }
}
