//! Policies and their companions, as a store or a sync holds them.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Export;
use super::json::{Node, Values};

/// Graph's own JSON for each object, as it was given.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub(crate) struct Definitions {
    pub policies: Vec<Value>,
    pub named_locations: Vec<Value>,
    pub authentication_strengths: Vec<Value>,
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

/// Reads a record from its JSON.
pub(crate) fn record<T>(bytes: &[u8], read: fn(&Node<'_>) -> Result<T, String>) -> Result<T, String> {
    let text = std::str::from_utf8(bytes).map_err(|error| error.to_string())?;
    read(&Values::new(text).next().ok_or("the record is empty")?.map_err(|error| error.message)?)
}
