//! What some files hold, before references between them are resolved.

use super::Diagnostic;
use super::formats::Stage;
use super::read::{Found, Settings, WrittenPlan, WrittenRule};
use crate::model::{NamedLocation, Names, Policy, Strength};

pub(super) const MAX_POLICIES: usize = 100_000;

#[derive(Debug, Clone, Default)]
pub(crate) struct Export {
    pub policies: Vec<Found<Policy>>,
    pub(super) plans: Vec<Found<WrittenPlan>>,
    pub(super) rules: Vec<Found<WrittenRule>>,
    pub locations: Vec<Found<NamedLocation>>,
    pub(super) strengths: Vec<Found<Strength>>,
    pub(super) names: Names,
    pub(super) settings: Settings,
    pub diagnostics: Vec<Diagnostic>,
    /// If it is `Some`, each object that is read is also kept here, in Graph's shape.
    pub(super) kept: Option<Vec<serde_json::Value>>,
    /// Which side of a Terraform plan is read.
    pub(super) stage: Stage,
    /// The names of the Terraform plans and states among the files.
    pub terraform_plans: Vec<String>,
    pub(super) terraform_states: Vec<String>,
}

impl Export {
    /// Policies, plans and rules.
    pub(crate) fn policy_count(&self) -> usize {
        self.policies.len() + self.plans.len() + self.rules.len()
    }

    pub(crate) fn plan_count(&self) -> usize {
        self.plans.len()
    }

    pub(crate) fn has_settings(&self) -> bool {
        self.settings.is_given
    }

    /// How many things a decision can depend on.
    pub(crate) fn count(&self) -> usize {
        self.policy_count() + self.locations.len() + self.strengths.len()
    }
}
