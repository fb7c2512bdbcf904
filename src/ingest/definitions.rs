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
}

impl Definitions {
    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Self, String> {
        if bytes.is_empty() {
            Ok(Self::default())
        } else {
            serde_json::from_slice(bytes).map_err(|error| format!("the stored policies: {error}"))
        }
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        serde_json::json!(self).to_string().into_bytes()
    }

    /// These rules, read into `export` beside what it holds.
    pub(crate) fn added_to(&self, mut export: Export) -> Export {
        export.read_bytes("the store", &self.to_bytes());
        export
    }
}
