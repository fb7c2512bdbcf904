//! How a body's keys are read, and merged into an object.

use std::collections::HashSet;

use serde_json::Value;

/// Graph takes PascalCase keys too, and answers in camelCase.
pub(super) fn camel_cased(value: Value) -> Value {
    let member = |(mut key, value): (String, Value)| {
        if let Some(initial) = key.get_mut(..1) {
            initial.make_ascii_lowercase();
        }
        (key, camel_cased(value))
    };
    match value {
        Value::Object(members) => {
            // What shows a list to be cut short must reach the reader.
            let shows_cut = |key: &str| {
                key.ends_with("@odata.nextLink") || key.ends_with("emberOf@odata.count")
            };
            let is_kept = |key: &str| !key.contains('@') || key == "@odata.type" || shows_cut(key);
            members
                .into_iter()
                .filter(|(key, _)| is_kept(key))
                .map(member)
                .collect()
        }
        Value::Array(items) => items.into_iter().map(camel_cased).collect(),
        other => other,
    }
}

/// As the reader compares keys. One key must never stand twice in two case styles.
pub(super) fn is_same_key(a: &str, b: &str) -> bool {
    a.replace('_', "").eq_ignore_ascii_case(&b.replace('_', ""))
}

/// Objects merge, and anything else replaces. A strength is a reference, so it is replaced whole:
/// a new id must not keep the old one's combinations.
pub(super) fn merge(target: &mut Value, patch: &Value) {
    let (Value::Object(members), Value::Object(changes)) = (&mut *target, patch) else {
        return target.clone_from(patch);
    };
    for (key, change) in changes {
        let spelling = members
            .keys()
            .find(|spelling| is_same_key(spelling, key))
            .unwrap_or(key)
            .clone();
        let member = members.entry(spelling).or_insert(Value::Null);
        if is_same_key(key, "authenticationStrength") {
            member.clone_from(change)
        } else {
            merge(member, change)
        }
    }
}

/// A key that one object holds in two case styles, such as `state` and `State`.
pub(super) fn repeated_key(value: &Value) -> Option<&str> {
    match value {
        Value::Array(items) => items.iter().find_map(repeated_key),
        Value::Object(members) => {
            let mut seen = HashSet::new();
            let repeated = members
                .keys()
                .find(|key| !seen.insert(key.replace('_', "").to_ascii_lowercase()));
            repeated
                .map(String::as_str)
                .or_else(|| members.values().find_map(repeated_key))
        }
        _ => None,
    }
}
