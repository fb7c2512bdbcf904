//! ScubaGear's `ProviderSettingsExport.json`, and `ScubaResults_*.json`, which holds it as `Raw`.

use crate::ingest::json::Node;

/// The one member with policies. Others, such as Exchange's rules, have a `State` and `Conditions` too.
pub(in crate::ingest) fn policies<'n>(node: &'n Node<'n>) -> Option<&'n Node<'n>> {
    let export = match node.get("Raw") {
        Some(raw) if node.has("Results") => raw,
        _ => node,
    };
    export
        .members()
        .find(|member| {
            member
                .key
                .eq_ignore_ascii_case("conditional_access_policies")
        })
        .map(|member| &member.node)
}
