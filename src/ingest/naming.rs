//! Learns the names of exported objects.

use super::json::Node;
use crate::model::{Id, Named, Names};

pub(super) fn learn(node: &Node<'_>, names: &mut Names) {
    if node.has("deviceId") {
        return;
    }
    let kind = kind_of_id(node);
    for name in ["displayName", "userPrincipalName"]
        .into_iter()
        .filter_map(|key| node.text_of(key))
    {
        for (key, kind) in [
            ("id", kind),
            ("appId", Some(Named::App)),
            ("roleTemplateId", Some(Named::Role)),
        ] {
            if let Some((id, kind)) = node.text_of(key).zip(kind) {
                names.insert(&Id::new(id), kind, name);
            }
        }
    }
}

/// What the object's `id` stands for. It is `None` for a role, whose own id is not the one that policies use.
fn kind_of_id(node: &Node<'_>) -> Option<Named> {
    let is_group = node.odata_type().as_deref() == Some("group")
        || ["groupTypes", "securityEnabled", "mailEnabled"]
            .iter()
            .any(|key| node.has(key));
    if node.has("allowedCombinations") {
        Some(Named::Strength)
    } else if is_group {
        Some(Named::Group)
    } else if node.has("userPrincipalName") {
        Some(Named::User)
    } else if node.has("appId") {
        Some(Named::Workload)
    } else if node.has("roleTemplateId") {
        None
    } else {
        Some(Named::Object)
    }
}
