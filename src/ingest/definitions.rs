//! Policies and their companions, as a store or a sync holds them.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Export;

/// Graph's own JSON for each object, as it was given.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(crate) struct Definitions {
    pub policies: Vec<Value>,
    pub named_locations: Vec<Value>,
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
        let mut lists = vec![
            ("policies".to_owned(), &self.policies),
            ("namedLocations".to_owned(), &self.named_locations),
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
        serde_json::json!(self).to_string().into_bytes()
    }

    /// These, read into `export` beside what it holds.
    pub(crate) fn added_to(&self, mut export: Export) -> Export {
        export.read_bytes("the store", &self.to_bytes());
        export
    }
}
