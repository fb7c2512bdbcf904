//! What a format gives.

use serde_json::Value;

use crate::ingest::Code;

/// A side of a Terraform plan.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Stage {
    Before,
    #[default]
    After,
}

#[derive(Default)]
pub(in crate::ingest) struct Translation {
    /// Objects in Graph's shape, each with a label for messages.
    pub objects: Vec<(String, Value)>,
    /// A code, a message and a remedy.
    pub findings: Vec<(Code, String, &'static str)>,
    /// `After` for a Terraform plan, and `Before` for a state.
    pub terraform: Option<Stage>,
}

impl Translation {
    pub(super) fn refused(code: Code, message: impl Into<String>, help: &'static str) -> Self {
        Self {
            findings: vec![(code, message.into(), help)],
            ..Self::default()
        }
    }
}
