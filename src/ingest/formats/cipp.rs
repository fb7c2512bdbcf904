//! CIPP's templates, which carry their own locations and contexts, and write names in place of ids.

use serde_json::Value;

use super::{Stage, Translation};
use crate::ingest::Code;
use crate::ingest::json::{Node, Values, is_key};
use crate::ingest::read::USES_NAMES;

pub(in crate::ingest) fn is_one(node: &Node<'_>) -> bool {
    is_wrapper(node)
        || (node.has("conditions") && (node.has("LocationInfo") || node.has("AuthContextInfo")))
}

fn is_wrapper(node: &Node<'_>) -> bool {
    node.text_of("PartitionKey") == Some("CATemplate") && node.has("JSON")
}

pub(in crate::ingest) fn translate(node: &Node<'_>, _: Stage) -> Translation {
    let quoted = node
        .text_of("JSON")
        .and_then(|text| Values::new(text).next());
    let parsed = match quoted {
        Some(inner) => inner.and_then(|inner| inner.to_value_with_nulls()),
        None if is_wrapper(node) => node.get("JSON").unwrap_or(node).to_value_with_nulls(),
        None => node.to_value_with_nulls(),
    };
    let mut policy = match parsed {
        Ok(Value::Object(policy)) if policy.keys().any(|key| is_key(key, "conditions")) => policy,
        other => {
            let cause =
                other.map_or_else(|error| error.message, |_| "it holds no policy".to_owned());
            return Translation::refused(
                Code::InvalidJson,
                format!("the CIPP template cannot be read: {cause}"),
                "export it again",
            );
        }
    };
    let mut take = |name: &str| {
        policy
            .keys()
            .find(|key| is_key(key, name))
            .cloned()
            .and_then(|key| policy.shift_remove(&key))
    };
    let (locations, contexts) = (
        take("LocationInfo").unwrap_or_default(),
        take("AuthContextInfo").unwrap_or_default(),
    );
    policy.insert(USES_NAMES.to_owned(), true.into());
    let mut policy = Value::Object(policy);
    let path = [
        "conditions",
        "applications",
        "includeAuthenticationContextClassReferences",
    ];
    for entry in path
        .into_iter()
        .try_fold(&mut policy, member_mut)
        .map_or(&mut [][..], items_mut)
    {
        let context = items(&contexts)
            .iter()
            .find(|context| member(context, "displayName") == Some(entry));
        if let Some(id) = context.and_then(|context| member(context, "id")) {
            entry.clone_from(id);
        }
    }
    let label = format!(
        "CIPP template {}",
        member(&policy, "displayName")
            .and_then(Value::as_str)
            .unwrap_or_default()
    );
    Translation {
        objects: vec![(label, serde_json::json!([policy, locations]))],
        ..Translation::default()
    }
}

fn member<'v>(object: &'v Value, name: &str) -> Option<&'v Value> {
    object
        .as_object()?
        .iter()
        .find(|(key, _)| is_key(key, name))
        .map(|(_, value)| value)
}

fn member_mut<'v>(object: &'v mut Value, name: &str) -> Option<&'v mut Value> {
    object
        .as_object_mut()?
        .iter_mut()
        .find(|(key, _)| is_key(key, name))
        .map(|(_, value)| value)
}

/// PowerShell writes a list of one as the item.
fn items(value: &Value) -> &[Value] {
    value
        .as_array()
        .map_or(std::slice::from_ref(value), Vec::as_slice)
}

fn items_mut(value: &mut Value) -> &mut [Value] {
    match value {
        Value::Array(items) => items,
        lone => std::slice::from_mut(lone),
    }
}
