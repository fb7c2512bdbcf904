//! Finds policies that load, but probably do not do what their author meant.

mod coverage;
mod filters;
mod references;

use crate::graph::{Code, Diagnostic, Loaded, Place};
use crate::model::{Policy, Tenant};

/// One policy under review.
struct Review<'a> {
    tenant: &'a Tenant,
    policy: &'a Policy,
    place: &'a Place,
    findings: &'a mut Vec<Diagnostic>,
}

impl Review<'_> {
    fn report(&mut self, code: Code, place: Place, message: impl Into<String>, help: impl Into<String>) {
        self.findings.push(Diagnostic::new(code, place, message, help).about(self.policy));
    }

    fn at(&self, path: &str) -> Place {
        self.place.find(path, None)
    }
}

pub(crate) fn lint(loaded: &Loaded) -> Vec<Diagnostic> {
    let tenant = &loaded.tenant;
    let emergency = coverage::EmergencyAccess::of(tenant);
    // What is left of a broken policy would raise false alarms.
    let broken: std::collections::HashSet<&str> =
        loaded.errors().filter_map(|error| Some(error.policy.as_ref()?.id.as_str())).collect();
    let mut findings = Vec::new();
    for (policy, place) in
        tenant.policies.iter().zip(&loaded.places).filter(|(policy, _)| !broken.contains(policy.id.as_str()))
    {
        let mut review = Review { tenant, policy, place, findings: &mut findings };
        review.filters();
        review.references();
        review.coverage(emergency.as_ref());
    }
    findings
}
