//! Values that a plan does not know yet. Each is traced to the objects that it refers to, or else
//! marked as unknown. None is ever read as empty.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::resources::{Resource, Resources, list};
use crate::ingest::read::NOT_YET_KNOWN;

/// The provider computes these when they are not set, so on creation they are unknown.
const DEFAULTED: [&str; 3] = [
    "insider_risk_levels",
    "sign_in_frequency_interval",
    "sign_in_frequency_authentication_type",
];
const ID_ATTRIBUTES: [&str; 4] = ["id", "object_id", "client_id", "application_id"];
/// How many variables and outputs one reference may pass through.
const MAX_STEPS: usize = 8;

/// Gives the addresses of the resources in which a list was traced.
pub(super) fn fill(resources: &mut Resources, plan: &Value) -> BTreeSet<String> {
    let (known, mut traced) = (resources.clone(), BTreeSet::new());
    for resource in resources
        .values_mut()
        .filter(|resource| resource.unknown.is_object())
    {
        let mut tracer = Tracer {
            plan,
            resources: &known,
            has_traced_list: false,
        };
        let calls = steps(resource.module.trim_end_matches('.'));
        let address = format!(
            "{}{}.{}",
            if resource.is_data { "data." } else { "" },
            resource.kind,
            resource.name
        );
        let configured = list(&tracer.module(&calls)["resources"])
            .iter()
            .find(|entry| entry["address"] == *address);
        let expressions = configured.map_or(&Value::Null, |entry| &entry["expressions"]);
        tracer.fill(
            &mut resource.values,
            &resource.unknown,
            expressions,
            "",
            &calls,
        );
        if tracer.has_traced_list && resource.kind == "azuread_conditional_access_policy" {
            traced.insert(resource.address.clone());
        }
    }
    traced
}

/// The parts of an address, each with its index. An index may hold a dot.
fn steps(address: &str) -> Vec<&str> {
    let mut is_quoted = false;
    let is_separator = |letter: char| {
        is_quoted ^= letter == '"';
        letter == '.' && !is_quoted
    };
    address
        .split(is_separator)
        .filter(|step| !step.is_empty())
        .collect()
}

fn unindexed(step: &str) -> &str {
    step.split('[').next().unwrap_or(step)
}

struct Tracer<'a> {
    plan: &'a Value,
    resources: &'a Resources,
    has_traced_list: bool,
}

impl<'a> Tracer<'a> {
    /// `calls` alternates between `module` and a module's name.
    fn module(&self, calls: &[&str]) -> &'a Value {
        let names = calls.iter().skip(1).step_by(2);
        names.fold(
            &self.plan["configuration"]["root_module"],
            |module, name| &module["module_calls"][unindexed(name)]["module"],
        )
    }

    fn fill(
        &mut self,
        value: &mut Value,
        unknown: &Value,
        expression: &Value,
        key: &str,
        calls: &[&str],
    ) {
        match (unknown, &mut *value) {
            (Value::Bool(true), _) if ID_ATTRIBUTES.contains(&key) => {}
            (Value::Bool(true), _) if DEFAULTED.contains(&key) && expression.is_null() => {}
            (Value::Bool(true), _) => *value = self.whole(expression, key, calls),
            (Value::Array(marks), Value::Array(items)) if marks.contains(&Value::Bool(true)) => {
                let wanted = marks.iter().filter(|mark| **mark == true).count();
                items.retain(|item| !item.is_null());
                let mut found = self.trace(expression, calls, MAX_STEPS).unwrap_or_default();
                found.retain(|id| !items.contains(id));
                items.extend(if found.len() == wanted {
                    found
                } else {
                    vec![json!(NOT_YET_KNOWN)]
                });
            }
            (Value::Array(marks), Value::Array(blocks)) => {
                for (position, (block, marks)) in blocks.iter_mut().zip(marks).enumerate() {
                    self.fill(block, marks, &expression[position], key, calls);
                }
            }
            (Value::Object(marks), Value::Object(members)) => {
                for (key, marks) in marks {
                    self.fill(
                        members.entry(key).or_insert(Value::Null),
                        marks,
                        &expression[key],
                        key,
                        calls,
                    );
                }
            }
            _ => {}
        }
    }

    /// Only ids can be traced: any other value may be computed from what it refers to.
    fn whole(&mut self, expression: &Value, key: &str, calls: &[&str]) -> Value {
        let is_id_list = key.starts_with("included_") || key.starts_with("excluded_");
        match (
            expression.get("constant_value"),
            self.trace(expression, calls, MAX_STEPS),
        ) {
            (Some(constant), _) => constant.clone(),
            (None, Some(mut ids)) if key.ends_with("_id") && ids.len() == 1 => ids.remove(0),
            (None, Some(ids)) if is_id_list && !ids.is_empty() => {
                self.has_traced_list = true;
                ids.into()
            }
            _ => json!(NOT_YET_KNOWN),
        }
    }

    /// `None` if a part of it is not recorded, as a local is not.
    fn trace(&self, expression: &Value, calls: &[&str], steps_left: usize) -> Option<Vec<Value>> {
        if let Some(constant) = expression.get("constant_value") {
            return Some(as_list(constant));
        }
        // Terraform lists each reference again without its last step.
        let references: Vec<&str> = expression["references"]
            .as_array()?
            .iter()
            .filter_map(Value::as_str)
            .collect();
        let is_repeat = |reference: &str| {
            references.iter().any(|longer| {
                longer
                    .strip_prefix(reference)
                    .is_some_and(|rest| rest.starts_with(['.', '[']))
            })
        };
        let mut ids = Vec::new();
        for reference in references.iter().filter(|reference| !is_repeat(reference)) {
            ids.extend(self.follow(&steps(reference), calls, steps_left.checked_sub(1)?)?);
        }
        ids.sort_by_key(Value::to_string);
        ids.dedup();
        Some(ids)
    }

    fn follow(&self, reference: &[&str], calls: &[&str], steps_left: usize) -> Option<Vec<Value>> {
        match (reference, calls) {
            (["var", name], []) => self.plan["variables"][name].get("value").map(as_list),
            (["var", name], [outer @ .., _, call]) => {
                let given =
                    self.module(outer)["module_calls"][unindexed(call)]["expressions"].get(name);
                match given {
                    Some(expression) => self.trace(expression, outer, steps_left),
                    None => self.module(calls)["variables"][name]
                        .get("default")
                        .map(as_list),
                }
            }
            (["module", call, output], _) => {
                let inner = [calls, &["module", call]].concat();
                self.trace(
                    &self.module(&inner)["outputs"][output]["expression"],
                    &inner,
                    steps_left,
                )
            }
            _ => self.of_resource(reference, calls),
        }
    }

    fn of_resource(&self, reference: &[&str], calls: &[&str]) -> Option<Vec<Value>> {
        let (named, attribute) =
            reference.split_at_checked(if reference.first() == Some(&"data") {
                3
            } else {
                2
            })?;
        let address = [calls, named].concat().join(".");
        let is_meant = |resource: &&Resource| {
            resource
                .address
                .strip_prefix(&address)
                .is_some_and(|index| index.is_empty() || index.starts_with('['))
        };
        let value = |resource: &Resource| {
            let key = *attribute.first().unwrap_or(&"id");
            let is_new = !resource.is_data && resource.kind.starts_with("azuread_");
            match &resource.values[key] {
                _ if attribute.len() > 1 => None,
                Value::String(_) if key == "id" => Some(vec![json!(resource.id())]),
                Value::Null => {
                    (is_new && ID_ATTRIBUTES.contains(&key)).then(|| vec![json!(resource.address)])
                }
                known => Some(as_list(known)),
            }
        };
        let instances = self
            .resources
            .range(address.clone()..)
            .map(|(_, resource)| resource)
            .take_while(|resource| resource.address.starts_with(&address));
        let found: Vec<Vec<Value>> = instances
            .filter(is_meant)
            .map(value)
            .collect::<Option<_>>()?;
        (!found.is_empty()).then(|| found.concat())
    }
}

fn as_list(value: &Value) -> Vec<Value> {
    value
        .as_array()
        .cloned()
        .unwrap_or_else(|| Vec::from_iter((!value.is_null()).then(|| value.clone())))
}
