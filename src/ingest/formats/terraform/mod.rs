//! Terraform and OpenTofu: `show -json` of a plan or a state, and a `.tfstate`.

mod azuread;
mod resources;
mod unknown;

use std::collections::HashSet;

use super::{Stage, Translation};
use crate::ingest::Code;
use crate::ingest::json::Node;
use crate::text::{abridged, quote};

const PLAN_AGAIN: &str = "`terraform plan -out=p && terraform show -json p` gives a readable file";

pub(in crate::ingest) fn is_one(node: &Node<'_>) -> bool {
    let is_shown = node.has("formatVersion")
        && [
            "values",
            "plannedValues",
            "resourceChanges",
            "terraformVersion",
        ]
        .iter()
        .any(|key| node.has(key));
    is_shown || (node.has("lineage") && node.has("version"))
}

pub(in crate::ingest) fn translate(node: &Node<'_>, stage: Stage) -> Translation {
    let file = match node.to_value_with_nulls() {
        Ok(file) => file,
        Err(error) => return Translation::refused(Code::InvalidJson, error.message, PLAN_AGAIN),
    };
    let is_known_version = match file["format_version"].as_str() {
        Some(version) => version.starts_with("0.") || version.starts_with("1."),
        None => file["version"] == 4,
    };
    if !is_known_version {
        return Translation::refused(
            Code::InvalidValue,
            "this version of Terraform's format is not known",
            "upgrade Condgate",
        );
    }
    if file["errored"] == true {
        return Translation::refused(
            Code::PartialExport,
            "this Terraform plan failed, so it is incomplete",
            "mend its errors, and plan again",
        );
    }
    let is_plan = ["planned_values", "resource_changes"]
        .iter()
        .any(|key| file.get(key).is_some());
    let mut resources = if is_plan {
        resources::of_plan(&file, stage)
    } else {
        resources::of_state(&file)
    };
    let traced = unknown::fill(&mut resources, &file);

    let mut translation = Translation {
        terraform: Some(if is_plan { Stage::After } else { Stage::Before }),
        ..Translation::default()
    };
    // A look-up may repeat a managed object, as it was before the plan.
    let before = if is_plan {
        resources::of_plan(&file, Stage::Before)
    } else {
        Default::default()
    };
    let managed: HashSet<String> = resources
        .values()
        .chain(before.values())
        .filter(|resource| !resource.is_data)
        .map(|resource| resource.id())
        .collect();
    for resource in resources
        .values()
        .filter(|resource| !resource.is_data || !managed.contains(&resource.id()))
    {
        translation
            .objects
            .extend(azuread::translate(resource).map(|object| (resource.address.clone(), object)));
    }
    for resource in resources
        .values()
        .filter(|resource| azuread::loses_session_controls(resource))
    {
        let message = format!(
            "{} asks to sign in every time, so the provider sends neither its app-enforced restrictions nor its resilience defaults",
            quote(&resource.address)
        );
        translation.findings.push((
            Code::NotLoaded,
            message,
            "put those controls into a policy of their own",
        ));
    }
    let unread = Vec::from_iter(
        resources
            .values()
            .filter(|resource| is_unread_policy(resource)),
    );
    if !unread.is_empty() {
        let message = format!(
            "only the policies of the `azuread` provider are read, which leaves out {}",
            abridged(
                unread.iter().map(|resource| quote(&resource.address)),
                "and"
            )
        );
        let help = "check an export from Graph instead, or allow `unreadable-format`";
        translation
            .findings
            .push((Code::UnreadableFormat, message, help));
    }
    if !traced.is_empty() {
        let message = format!(
            "the plan does not know some lists of {} yet, so they are read as the objects that they refer to",
            abridged(traced.iter().map(|address| quote(address)), "and")
        );
        translation.findings.push((
            Code::UnknownName,
            message,
            "a literal id in such a list cannot be seen; apply the new objects first, and plan again",
        ));
    }
    translation
}

/// Whether another provider manages a policy with it, by its kind or by the Graph address that it writes to.
fn is_unread_policy(resource: &resources::Resource) -> bool {
    let is_policy_kind = ["policy", "policies", "template", "plan"]
        .iter()
        .any(|noun| {
            resource
                .kind
                .contains(&format!("conditional_access_{noun}"))
        });
    let mut addresses = ["url", "uri", "path"]
        .iter()
        .filter_map(|key| resource.values[key].as_str());
    let writes_policy = addresses.any(|address| {
        let address = address.to_ascii_lowercase();
        address.contains("conditionalaccess/policies")
            || address.contains("conditionalaccess/plans")
    });
    !resource.is_data && resource.kind != azuread::POLICY && (is_policy_kind || writes_policy)
}
