//! The resources that a plan or a state holds.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::ingest::formats::Stage;

#[derive(Clone)]
pub(super) struct Resource {
    pub address: String,
    /// The address of its module with a final dot, or nothing.
    pub module: String,
    pub kind: String,
    pub name: String,
    pub is_data: bool,
    pub values: Value,
    /// `true` at the path of each value that is not known yet.
    pub unknown: Value,
}

/// By address.
pub(super) type Resources = BTreeMap<String, Resource>;

pub(super) fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn text(value: &Value) -> String {
    value.as_str().unwrap_or_default().to_owned()
}

/// Version 3 of the provider puts Graph's path before an id.
pub(super) fn bare_id(id: &str) -> &str {
    if id.starts_with('/') {
        id.rsplit('/').next().unwrap_or(id)
    } else {
        id
    }
}

impl Resource {
    fn new(entry: &Value, module: &Value, address: String, values: &Value) -> Self {
        Self {
            address,
            module: module
                .as_str()
                .map(|module| format!("{module}."))
                .unwrap_or_default(),
            kind: text(&entry["type"]),
            name: text(&entry["name"]),
            is_data: entry["mode"] == "data",
            values: values.clone(),
            unknown: Value::Null,
        }
    }

    /// A new object goes by its address.
    pub(super) fn id(&self) -> String {
        let known = ["object_id", "id"]
            .into_iter()
            .find_map(|key| self.values[key].as_str().filter(|id| !id.is_empty()));
        known.map_or(&*self.address, bare_id).to_owned()
    }
}

fn add_module(module: &Value, resources: &mut Resources) {
    for entry in list(&module["resources"])
        .iter()
        .filter(|entry| entry["deposed_key"].is_null())
    {
        resources.insert(
            text(&entry["address"]),
            Resource::new(
                entry,
                &module["address"],
                text(&entry["address"]),
                &entry["values"],
            ),
        );
    }
    for child in list(&module["child_modules"]).iter() {
        add_module(child, resources);
    }
}

pub(super) fn of_state(file: &Value) -> Resources {
    let mut resources = Resources::new();
    add_module(&file["values"]["root_module"], &mut resources);
    for entry in list(&file["resources"]) {
        for instance in list(&entry["instances"])
            .iter()
            .filter(|instance| instance["deposed"].is_null())
        {
            let mut resource = Resource::new(
                entry,
                &entry["module"],
                String::new(),
                &instance["attributes"],
            );
            let index = instance
                .get("index_key")
                .filter(|key| !key.is_null())
                .map(|key| format!("[{key}]"))
                .unwrap_or_default();
            let mode = if resource.is_data { "data." } else { "" };
            resource.address = format!(
                "{}{mode}{}.{}{index}",
                resource.module, resource.kind, resource.name
            );
            resources.insert(resource.address.clone(), resource);
        }
    }
    resources
}

/// Under `-target` a plan lists only some resources, so this starts from the state before it.
pub(super) fn of_plan(file: &Value, stage: Stage) -> Resources {
    let mut resources = of_state(&file["prior_state"]);
    for moved in list(&file["resource_changes"])
        .iter()
        .filter_map(|entry| entry["previous_address"].as_str())
    {
        resources.remove(moved);
    }
    if stage == Stage::After {
        add_module(&file["planned_values"]["root_module"], &mut resources);
    }
    for entry in list(&file["resource_changes"])
        .iter()
        .filter(|entry| entry["deposed"].is_null())
    {
        let (address, change) = (text(&entry["address"]), &entry["change"]);
        // What is forgotten stays in the tenant.
        let is_kept = stage == Stage::Before || list(&change["actions"]) == ["forget"];
        let values = &change[if is_kept { "before" } else { "after" }];
        if values.is_null() {
            resources.remove(&address);
        } else {
            let unknown = if is_kept {
                Value::Null
            } else {
                change["after_unknown"].clone()
            };
            resources.insert(
                address.clone(),
                Resource {
                    unknown,
                    ..Resource::new(entry, &entry["module_address"], address, values)
                },
            );
        }
    }
    resources
}
