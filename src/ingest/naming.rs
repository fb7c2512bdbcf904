//! Learns the names of exported objects.

use super::json::Node;
use crate::model::{Id, Named, Names};

pub(super) fn learn(node: &Node<'_>, names: &mut Names) {
    let has_any = |keys: &[&str]| keys.iter().any(|key| node.has(key));
    let kind = match node.odata_type().unwrap_or_default().as_str() {
        _ if node.has("deviceId") => return,
        _ if node.has("allowedCombinations") => Some(Named::Strength),
        "group" => Some(Named::Group),
        _ if has_any(&["groupTypes", "securityEnabled", "mailEnabled"]) => Some(Named::Group),
        _ if node.has("userPrincipalName") => Some(Named::User),
        _ if node.has("appId") => Some(Named::Workload),
        // A role's own id is not the one that policies use.
        _ if node.has("roleTemplateId") => None,
        _ => Some(Named::Object),
    };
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
