//! What a case expects, and how a decision differs from it.

use std::collections::BTreeSet;

use serde::Deserialize;

use crate::api::RequestError;
use crate::engine::{Decision, Outcome};
use crate::ingest::document::OneOrMany;
use crate::model::{Id, Policy};
use crate::text::{join, quote};

/// Each part that is given must hold. A list is compared whole, in any order.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub(super) struct Expectation {
    decision: Option<String>,
    /// Each entry is one control, or a list of alternatives.
    requirements: Option<OneOrMany<OneOrMany<String>>>,
    unmet: Option<OneOrMany<OneOrMany<String>>>,
    /// Policies go by id or by name.
    applied: Option<OneOrMany<String>>,
    blocked_by: Option<OneOrMany<String>>,
    /// These apply, and others may.
    #[serde(default)]
    also_applied: OneOrMany<String>,
    #[serde(default)]
    not_applied: OneOrMany<String>,
}

fn goes_by(policy: &Policy, name: &str) -> bool {
    policy.name == name || Id::new(&policy.id).matches(name)
}

impl Expectation {
    pub(super) fn validate(&self) -> Result<(), RequestError> {
        let Self {
            decision,
            requirements,
            unmet,
            applied,
            blocked_by,
            also_applied,
            not_applied,
        } = self;
        match decision {
            Some(text) if Outcome::parse(text).is_none() => Err(RequestError::new(
                "expect.decision",
                format!("{} is not grant, challenge or block", quote(text)),
            )),
            None if requirements.is_none()
                && unmet.is_none()
                && applied.is_none()
                && blocked_by.is_none()
                && also_applied.is_empty()
                && not_applied.is_empty() =>
            {
                Err(RequestError::new(
                    "",
                    "`expect` is empty, so the case cannot fail",
                ))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn mismatches(&self, decision: &Decision<'_>) -> Vec<String> {
        let mut found = Vec::new();
        if let Some(wanted) = self
            .decision
            .as_deref()
            .and_then(Outcome::parse)
            .filter(|wanted| *wanted != decision.outcome())
        {
            found.push(format!(
                "expected {}, got {}",
                wanted.name(),
                decision.outcome().name()
            ));
        }
        for (label, wanted, met_too) in [
            ("requirements", &self.requirements, true),
            ("unmet", &self.unmet, false),
        ] {
            let Some(wanted) = wanted else { continue };
            let actual = decision
                .requirements()
                .filter(|requirement| met_too || !requirement.is_met());
            let actual: Vec<&[String]> = actual
                .map(|requirement| requirement.clause.names.as_slice())
                .collect();
            let wanted: Vec<&[String]> = wanted.iter().map(|clause| &**clause).collect();
            let folded = |clauses: &[&[String]]| -> BTreeSet<BTreeSet<String>> {
                clauses
                    .iter()
                    .map(|clause| {
                        clause
                            .iter()
                            .map(|name| name.to_ascii_lowercase())
                            .collect()
                    })
                    .collect()
            };
            if folded(&wanted) != folded(&actual) {
                let shown = |clauses: &[&[String]]| {
                    join(clauses.iter().map(|clause| clause.join(" or ")), ", ")
                };
                found.push(format!(
                    "expected {label} [{}], got [{}]",
                    shown(&wanted),
                    shown(&actual)
                ));
            }
        }
        for (label, wanted, actual) in [
            ("applied", &self.applied, Vec::from_iter(decision.applied())),
            (
                "blockedBy",
                &self.blocked_by,
                Vec::from_iter(decision.blockers()),
            ),
        ] {
            let Some(wanted) = wanted else { continue };
            let is_equal = wanted
                .iter()
                .all(|name| actual.iter().any(|policy| goes_by(policy, name)))
                && actual
                    .iter()
                    .all(|policy| wanted.iter().any(|name| goes_by(policy, name)));
            if !is_equal {
                found.push(format!(
                    "expected {label} [{}], got [{}]",
                    wanted.join(", "),
                    join(actual.iter().map(|policy| &policy.name), ", ")
                ));
            }
        }
        let missing = self
            .also_applied
            .iter()
            .filter(|name| !decision.applied().any(|policy| goes_by(policy, name)));
        found.extend(
            missing.map(|name| format!("expected {} to apply, but it does not", quote(name))),
        );
        for name in self.not_applied.iter() {
            if decision.applied().any(|policy| goes_by(policy, name)) {
                found.push(format!(
                    "expected {} not to apply, but it does",
                    quote(name)
                ));
            } else if !decision
                .set
                .policies()
                .iter()
                .any(|policy| goes_by(policy, name))
            {
                found.push(format!("no policy has the name or id {}", quote(name)));
            }
        }
        found
    }
}
