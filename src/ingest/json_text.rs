//! A JSON value that is kept as text.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value;

/// A named location can have 2,000 ranges, and as a `Value` it would take about ten times this room.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(from = "Value", into = "Value")]
pub(crate) struct JsonText(Arc<str>);

impl JsonText {
    pub(crate) fn is_object(&self) -> bool {
        self.0.starts_with('{')
    }

    pub(crate) fn value(&self) -> Value {
        // The text was written from a value, so it can be read.
        serde_json::from_str(&self.0).unwrap_or_default()
    }
}

impl From<Value> for JsonText {
    fn from(value: Value) -> Self {
        Self(value.to_string().into())
    }
}

impl From<JsonText> for Value {
    fn from(text: JsonText) -> Self {
        text.value()
    }
}

/// The order of an object's keys does not count.
impl PartialEq for JsonText {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0 || self.value() == other.value()
    }
}
