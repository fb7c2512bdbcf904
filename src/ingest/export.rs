//! What some files hold, before references between them are resolved.

use std::collections::BTreeSet;

use super::formats::Stage;
use super::read::{Found, Settings, WrittenPlan, WrittenRule};
use super::{Code, Diagnostic, Place};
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
    pub(super) kept: Option<Vec<super::kept::Kept>>,
    /// Which side of a Terraform plan is read.
    pub(super) stage: Stage,
    /// The names of the Terraform plans and states among the files.
    pub terraform_plans: Vec<String>,
    pub(super) terraform_states: Vec<String>,
    /// The files that hold a policy, a location or a strength.
    pub files_with_objects: BTreeSet<String>,
    /// The files that say why they hold none: an empty list, a deleted policy, or settings.
    pub(super) accounted_files: BTreeSet<String>,
    /// The other files.
    pub(super) files_with_nothing: BTreeSet<String>,
}

impl Export {
    /// Reports each file that held objects when it was last read, and now holds nothing that we know.
    pub(crate) fn report_losses(&mut self, held_objects: &BTreeSet<String>) {
        for file in self.files_with_nothing.intersection(held_objects) {
            let message =
                "this file held policies or locations, and now holds nothing that is known";
            let help = "export it again; if they are meant to go, write `[]` or remove the file";
            self.diagnostics.push(Diagnostic::new(
                Code::LostObjects,
                Place::file(file),
                message,
                help,
            ));
        }
    }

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
