//! One logged sign-in, policy by policy.

use std::collections::BTreeSet;

use serde::Serialize;

use super::judge::{Assessment, Judgement};
use crate::engine::{Explanation, PolicySet};
use crate::model::{
    Fact, Flags, Id, LoggedResult, LoggedSignIn, Outcome, Policy, PolicyResult, SignIn, State,
    Vocabulary,
};
use crate::text::join;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Explained {
    /// `grant`, `challenge` or `block`; or `failure` if the log does not say which of the last two.
    pub logged_outcome: &'static str,
    /// What these policies make of it. `None` if that turns on something unknown.
    pub outcome: Option<&'static str>,
    pub at_least: &'static str,
    pub at_most: &'static str,
    pub locked_out: bool,
    /// What the log does not say, and would settle the outcome.
    pub unknown: BTreeSet<&'static str>,
    /// Those that apply, may apply, or applied in Entra. The others are left out.
    pub policies: Vec<ExplainedPolicy>,
}

#[derive(Serialize)]
pub(crate) struct ExplainedPolicy {
    pub name: String,
    /// Entra's own result, if the log lists it.
    pub entra: Option<&'static str>,
    /// Ours in the same words, or `unknown`. `None` if the set lacks the policy.
    pub result: Option<&'static str>,
    pub why: String,
}

impl Explained {
    pub(super) fn new(
        set: &PolicySet,
        record: &LoggedSignIn,
        sign_in: &SignIn<'_>,
        found: &Assessment,
    ) -> Self {
        let mut unmatched = Vec::from_iter(record.results.iter().flatten());
        let mut policies = Vec::new();
        for (explanation, judgement) in set
            .evaluate(sign_in)
            .explain(sign_in)
            .iter()
            .zip(&found.judgements)
        {
            let policy = explanation.policy;
            let logged = unmatched
                .iter()
                .position(|logged| is_result_of(logged, policy))
                .map(|position| unmatched.remove(position));
            let is_in_play = policy.state != State::Disabled && judgement.applies != Some(false);
            if is_in_play || logged.is_some_and(has_applied) {
                let (result, why) = result_and_why(explanation, judgement);
                policies.push(ExplainedPolicy {
                    name: policy.name.clone(),
                    entra: logged.map(|logged| logged.result.name()),
                    result: Some(result),
                    why,
                });
            }
        }
        for logged in unmatched.into_iter().filter(|logged| has_applied(logged)) {
            let why = "it is not among these policies".to_owned();
            policies.push(ExplainedPolicy {
                name: logged.policy_name.clone(),
                entra: Some(logged.result.name()),
                result: None,
                why,
            });
        }
        // What stopped the sign-in comes first.
        let failure = Some(PolicyResult::Failure.name());
        policies.sort_by_key(|policy| {
            (
                policy.entra != failure,
                policy.result != failure,
                policy.result == Some(UNKNOWN),
            )
        });

        let is_settled = found.at_least == found.at_most;
        let mut unknown = if is_settled {
            BTreeSet::new()
        } else {
            words(found.wanted)
        };
        if found.turns_on_doubt && !is_settled {
            unknown.insert("a part of the export that is in doubt");
        }
        Self {
            logged_outcome: if record.may_have_been_blocked {
                "failure"
            } else {
                record.outcome.name()
            },
            outcome: is_settled.then(|| found.at_least.name()),
            at_least: found.at_least.name(),
            at_most: found.at_most.name(),
            locked_out: found.is_locked_out,
            unknown,
            policies,
        }
    }
}

const UNKNOWN: &str = "unknown";

fn words(facts: Flags<Fact>) -> BTreeSet<&'static str> {
    facts.iter().map(Fact::words).collect()
}

/// A migrated rule has its policy's name, so a rule goes by its id alone.
fn is_result_of(logged: &LoggedResult, policy: &Policy) -> bool {
    Id::new(&policy.id).matches(&logged.policy_id)
        || (policy.plan.is_none() && policy.name == logged.policy_name)
}

fn has_applied(logged: &LoggedResult) -> bool {
    !matches!(
        logged.result,
        PolicyResult::NotApplied | PolicyResult::NotEnabled | PolicyResult::ReportOnlyNotApplied
    )
}

fn result_and_why(explanation: &Explanation<'_>, judgement: &Judgement) -> (&'static str, String) {
    let is_open = match judgement.applies {
        None => true,
        Some(true) => {
            judgement.at_least != judgement.at_most && judgement.at_least == Outcome::Grant
        }
        Some(false) => false,
    };
    if !is_open || explanation.policy.state == State::Disabled {
        return (explanation.result.name(), explanation.detail());
    }
    let lacked = match join(words(judgement.wants), ", ") {
        facts if facts.is_empty() => "it is in doubt".to_owned(),
        facts => format!("the log does not give: {facts}"),
    };
    (
        UNKNOWN,
        format!("{lacked}; on what is known, {}", explanation.detail()),
    )
}
