//! Says why a counterexample is decided as it is.

use crate::engine::{Decision, Explanation};
use crate::model::{Condition, Policy, SignIn};
use crate::text::quote;

const MAX_CAUSES: usize = 3;
const RISKS: [Condition; 5] = [
    Condition::SignInRisk,
    Condition::UserRisk,
    Condition::InsiderRisk,
    Condition::WorkloadRisk,
    Condition::AgentRisk,
];

/// The policies that block it or have an unmet demand, and the `culprit` in any case.
pub(super) fn denials(
    decision: &Decision<'_>,
    sign_in: &SignIn<'_>,
    culprit: Option<&Policy>,
) -> Vec<String> {
    let unmet = decision
        .requirements()
        .filter(|requirement| !requirement.is_met());
    let denying: Vec<&Policy> = decision
        .blockers()
        .chain(unmet.flat_map(|requirement| requirement.policies()))
        .chain(culprit)
        .collect();
    words(&explain(decision, sign_in, &denying))
}

/// Of the policies that were meant to stop it, those that came nearest.
pub(super) fn nearest<'s>(
    decision: &Decision<'s>,
    sign_in: &SignIn<'_>,
    guards: &[&Policy],
) -> Vec<Explanation<'s>> {
    let mut explanations = explain(decision, sign_in, guards);
    let least = explanations.iter().map(distance).min();
    explanations.retain(|explanation| Some(distance(explanation)) == least);
    explanations
}

/// Why those nearest policies did not stop it.
pub(super) fn escapes(nearest: &[Explanation<'_>]) -> Vec<String> {
    if nearest.is_empty() {
        return vec!["no enabled policy tries to stop this".to_owned()];
    }
    words(nearest)
}

fn explain<'s>(
    decision: &Decision<'s>,
    sign_in: &SignIn<'_>,
    policies: &[&Policy],
) -> Vec<Explanation<'s>> {
    let mut explanations = decision.explain(sign_in);
    explanations.retain(|explanation| {
        policies
            .iter()
            .any(|policy| std::ptr::eq(*policy, explanation.policy))
    });
    explanations
}

fn words(explanations: &[Explanation<'_>]) -> Vec<String> {
    let cause = |explanation: &Explanation<'_>| {
        let verb = if explanation.applies() {
            "applies"
        } else {
            "does not apply"
        };
        format!(
            "{} {verb}: {}",
            quote(&explanation.policy.name),
            explanation.detail()
        )
    };
    explanations.iter().take(MAX_CAUSES).map(cause).collect()
}

/// How far a policy is from applying. One for a risk that the sign-in does not have is the furthest,
/// since it has another purpose. Then comes one for other people or apps. An exclusion is the nearest.
fn distance(Explanation { check, .. }: &Explanation<'_>) -> (bool, usize, usize) {
    let missed = || {
        check
            .failed
            .iter()
            .filter(|condition| !check.excluded.contains(*condition))
    };
    (
        missed().any(|condition| RISKS.contains(&condition)),
        missed()
            .filter(|condition| matches!(condition, Condition::Subject | Condition::Target))
            .count(),
        missed().count(),
    )
}
