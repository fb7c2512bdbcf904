//! Policies and their companions, as a store or a sync holds them.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::kept::{Kept, KeptKind};
use super::{Export, JsonText};
use crate::model::Id;

/// Graph's own JSON for each object, as it was given.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(crate) struct Definitions {
    pub policies: Vec<Value>,
    pub named_locations: Vec<JsonText>,
    pub authentication_strengths: Vec<Value>,
    /// Each with its `rules`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub plans: Vec<Value>,
    /// Of the users, groups and apps that the policies mention.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub names: Vec<Value>,
    /// What a sync has learned of the tenant.
    #[serde(default, rename = "condgate", skip_serializing_if = "Value::is_null")]
    pub settings: Value,
}

impl Definitions {
    pub(crate) fn from_bytes(bytes: &[u8]) -> serde_json::Result<Self> {
        if bytes.is_empty() {
            Ok(Self::default())
        } else {
            serde_json::from_slice(bytes)
        }
    }

    /// Sorts the objects of any export into their lists.
    pub(super) fn of_objects(objects: Vec<Kept>) -> Self {
        let mut definitions = Self::default();
        let mut rules = Vec::new();
        for object in objects {
            match object.kind {
                KeptKind::Policy => definitions.policies.push(object.json),
                KeptKind::Plan => definitions.plans.push(object.json),
                KeptKind::Rule(_) => rules.push(object),
                KeptKind::Location => definitions.named_locations.push(object.json.into()),
                KeptKind::Strength => definitions.authentication_strengths.push(object.json),
                KeptKind::Name => definitions.names.push(object.json),
                KeptKind::Settings => definitions.add_settings(&object.json),
            }
        }
        for rule in rules {
            definitions.add_rule(rule);
        }
        definitions
    }

    fn add_settings(&mut self, file: &Value) {
        for settings in file
            .as_object()
            .into_iter()
            .flat_map(|members| members.values())
        {
            unite(&mut self.settings, settings);
        }
        // The time of a sync would never be renewed here, so the replicas would soon count as stale.
        if let Some(settings) = self.settings.as_object_mut() {
            let is_sync_time = |key: &str| {
                ["syncedAt", "nextSyncBy"]
                    .iter()
                    .any(|name| name.eq_ignore_ascii_case(key))
            };
            settings.retain(|key, _| !is_sync_time(key));
            if settings.is_empty() {
                self.settings = Value::Null;
            }
        }
    }

    /// A rule whose plan is missing stays among the policies, so that admission can report it.
    fn add_rule(&mut self, rule: Kept) {
        let is_its_plan = |plan: &&mut Value| {
            let id = plan["id"].as_str().or(plan["displayName"].as_str());
            id.is_some() && rule.kind == KeptKind::Rule(id.map(Id::new))
        };
        match self.plans.iter_mut().find(is_its_plan) {
            Some(plan) => unite(&mut plan["rules"], &Value::Array(vec![rule.json])),
            None => self.policies.push(rule.standing_alone()),
        }
    }

    /// A plan's rules count as policies.
    pub(crate) fn policy_count(&self) -> usize {
        self.policies.len()
            + self
                .plans
                .iter()
                .filter_map(|plan| plan["rules"].as_array())
                .map(Vec::len)
                .sum::<usize>()
    }

    /// The path of an entry that is no object, such as a list inside the list of policies.
    pub(crate) fn stray_entry(&self) -> Option<String> {
        if let Some(index) = self
            .named_locations
            .iter()
            .position(|location| !location.is_object())
        {
            return Some(format!("namedLocations[{index}]"));
        }
        let mut lists = vec![
            ("policies".to_owned(), &self.policies),
            (
                "authenticationStrengths".to_owned(),
                &self.authentication_strengths,
            ),
            ("plans".to_owned(), &self.plans),
        ];
        for (index, plan) in self.plans.iter().enumerate() {
            if let Some(rules) = plan["rules"].as_array() {
                lists.push((format!("plans[{index}].rules"), rules));
            }
        }
        lists.into_iter().find_map(|(path, list)| {
            let index = list.iter().position(|entry| !entry.is_object())?;
            Some(format!("{path}[{index}]"))
        })
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        // Writing JSON into memory cannot fail. If it did, this would be refused as JSON that is cut off.
        serde_json::to_vec(self).unwrap_or_else(|_| b"{".to_vec())
    }

    /// These, read into `export` beside what it holds.
    pub(crate) fn added_to(&self, mut export: Export) -> Export {
        export.read_bytes("the store", &self.to_bytes());
        export
    }
}

/// Adds `more` to `value`, as two files of settings add up.
fn unite(value: &mut Value, more: &Value) {
    match (value, more) {
        (Value::Object(members), Value::Object(more)) => {
            for (key, member) in more {
                unite(members.entry(key).or_insert(Value::Null), member);
            }
        }
        (Value::Array(items), Value::Array(more)) => items.extend(more.iter().cloned()),
        (Value::Bool(flag), Value::Bool(more)) => *flag |= more,
        (_, Value::Null) => {}
        (value, more) => *value = more.clone(),
    }
}
