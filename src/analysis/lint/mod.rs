//! Finds policies that load, but probably do not do what their author meant.

mod coverage;
mod emergency;
mod exact;
mod filters;
mod references;
mod short_lists;

use std::collections::{HashMap, HashSet};

use self::emergency::UsualExclusions;
use crate::engine::PolicySet;
use crate::ingest::{Code, Diagnostic, Loaded, Place};
use crate::model::{Policy, Tenant};

/// One policy under review.
struct Review<'a> {
    tenant: &'a Tenant,
    policy: &'a Policy,
    place: &'a Place,
    findings: &'a mut Vec<Diagnostic>,
}

impl Review<'_> {
    fn report(
        &mut self,
        code: Code,
        place: Place,
        message: impl Into<String>,
        help: impl Into<String>,
    ) {
        self.findings
            .push(Diagnostic::new(code, place, message, help).about(self.policy));
    }

    fn at(&self, path: &str) -> Place {
        self.place.find(path, None)
    }
}

pub(crate) fn lint(loaded: &Loaded) -> Vec<Diagnostic> {
    let tenant = &loaded.tenant;
    let emergency = UsualExclusions::of(tenant);
    // What is left of a broken policy would raise false alarms, about itself and about the others.
    let broken: HashSet<&str> = loaded
        .errors()
        .filter_map(|error| Some(error.policy.as_ref()?.id.as_str()))
        .collect();
    let set = loaded
        .errors()
        .next()
        .is_none()
        .then(|| PolicySet::compile(short_lists::with_short_lists(tenant.clone())));
    let idle: HashMap<usize, _> = set.iter().flat_map(exact::idle_policies).collect();
    let mut findings = Vec::new();
    for (number, (policy, place)) in tenant.policies.iter().zip(&loaded.places).enumerate() {
        if !broken.contains(policy.id.as_str()) {
            let mut review = Review {
                tenant,
                policy,
                place,
                findings: &mut findings,
            };
            review.filters();
            review.references();
            review.coverage(&emergency, idle.get(&number));
        }
    }
    findings
}
