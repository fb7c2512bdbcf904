//! Says why each policy does or does not apply.

use super::decision::BlockReason;
use super::wording::Wording;
use super::{Check, Decision, Outcome, PolicyResult};
use crate::model::{Condition, Policy, Reason, Shape, SignIn, State, Subject, WorkloadKind};
use crate::text::{join, quote};

fn reason(condition: Condition, policy: &Policy, sign_in: &SignIn<'_>) -> Reason {
    match condition.shape() {
        Shape::Subject => match &sign_in.subject {
            Subject::User(_) => Reason::Users,
            Subject::Workload(workload) if workload.kind == WorkloadKind::Agent => Reason::Agents,
            Subject::Workload(_) => Reason::Workloads,
        },
        Shape::Target => match &policy.conditions.targets.include {
            targets if !targets.user_actions.is_empty() => Reason::UserActions,
            targets if !targets.auth_contexts.is_empty() => Reason::AuthContext,
            _ => Reason::Application,
        },
        Shape::Device => Reason::Devices,
        Shape::ClientApp => Reason::ClientApps,
        Shape::Location => Reason::Location,
        Shape::Time => Reason::Time,
        Shape::AgentContext => Reason::Agents,
        Shape::Choice(choice) => choice.reason,
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Explanation<'s> {
    pub policy: &'s Policy,
    pub result: PolicyResult,
    pub check: Check,
    /// Every condition that failed, in words.
    pub failures: Vec<(Reason, String)>,
    /// It applies only because a fact is missing.
    pub is_assumed: bool,
    /// For a policy that applies: what it asks.
    pub effects: Vec<String>,
    /// What it saw, and what it assumed.
    notes: Vec<String>,
}

impl Explanation<'_> {
    pub(crate) fn applies(&self) -> bool {
        !matches!(
            self.result,
            PolicyResult::NotApplied
                | PolicyResult::NotEnabled
                | PolicyResult::ReportOnlyNotApplied
        )
    }

    pub(crate) fn detail(&self) -> String {
        join(
            self.failures
                .iter()
                .map(|(_, words)| words)
                .chain(&self.effects)
                .chain(&self.notes),
            "; ",
        )
    }
}

impl<'s> Decision<'s> {
    /// One entry for each policy, in the tenant's order. `sign_in` is the one that was decided.
    pub(crate) fn explain(&self, sign_in: &SignIn<'_>) -> Vec<Explanation<'s>> {
        let wording = Wording::new(self.set, sign_in);
        let checks = self.set.checks(sign_in).into_iter().enumerate();
        checks
            .map(|(number, check)| self.explain_policy(number, check, &wording))
            .collect()
    }

    /// The same, for the policies that apply alone.
    pub(crate) fn explain_applied(&self, sign_in: &SignIn<'_>) -> Vec<Explanation<'s>> {
        let wording = Wording::new(self.set, sign_in);
        let checks = if self.applied.iter().all(|applied| applied.certainly) {
            Vec::new()
        } else {
            self.set.checks(sign_in)
        };
        let explain = |number: usize| {
            self.explain_policy(
                number,
                checks.get(number).copied().unwrap_or_default(),
                &wording,
            )
        };
        self.applied_positions().map(explain).collect()
    }

    /// What the decision means for the sign-in, in words.
    pub(crate) fn next_step(&self) -> String {
        match (self.outcome(), self.block_reason) {
            (Outcome::Grant, _) => "let the sign-in through".to_owned(),
            (Outcome::Block, Some(BlockReason::UserDisabled)) => {
                "the user is disabled; an admin must enable the account".to_owned()
            }
            (Outcome::Block, Some(BlockReason::DeviceDisabled)) => {
                "the device is disabled; an admin must enable it".to_owned()
            }
            (Outcome::Block, None) => {
                let names = Vec::from_iter(self.blockers().map(|policy| quote(&policy.name)));
                match &names[..] {
                    [only] => format!("the policy {only} blocks this sign-in"),
                    several => {
                        format!("the policies {} block this sign-in", join(several, " and "))
                    }
                }
            }
            (Outcome::Challenge, _) if self.is_locked_out() => {
                format!(
                    "require {}; no prompt can supply that here, so this sign-in is locked out",
                    self.unmet_words()
                )
            }
            (Outcome::Challenge, _) => format!("require {}", self.unmet_words()),
        }
    }

    fn unmet_words(&self) -> String {
        let names = &self.set.tenant.names;
        let mut clauses = Vec::new();
        for requirement in self
            .requirements()
            .filter(|requirement| !requirement.is_met())
        {
            let alternatives = requirement
                .clause
                .controls
                .iter()
                .map(|control| names.control(control));
            clauses.push(join(alternatives, " or "));
        }
        clauses.join(", and ")
    }

    /// What a person should know before trusting this decision: the facts that were assumed.
    pub(crate) fn caution(&self) -> Option<String> {
        let assumed = join(self.assumed.iter(), ", ");
        (!assumed.is_empty())
            .then(|| format!("The request does not give {assumed}, so the worst was assumed."))
    }

    /// What a policy that applies does to the sign-in, in words, and whether the sign-in satisfies it.
    fn effects_of(&self, number: usize, wording: &Wording<'_>) -> (Vec<String>, bool) {
        let policy = &self.set.policies()[number];
        if policy.grant.block {
            return (vec!["blocks access".to_owned()], false);
        }
        let (mut effects, mut is_satisfied) = (Vec::new(), true);
        // A decision lists what is asked only for enabled policies, and only if nothing blocks.
        let has_listed_asks = policy.state == State::Enabled && self.blockers().next().is_none();
        for &position in &self.set.demands.of_policy[number].clauses {
            let is_replaced = has_listed_asks
                && !self
                    .asks
                    .iter()
                    .any(|ask| ask.clause == position && ask.policy == number);
            let clause = &self.set.demands.clauses[position];
            let is_met = clause.is_met(policy, wording.sign_in);
            is_satisfied &= is_met || is_replaced;
            effects.push(wording.demand(&clause.controls, is_met, !is_replaced));
        }
        if !policy.session.is_empty() {
            effects.push("sets session controls".to_owned());
        }
        (effects, is_satisfied)
    }

    fn explain_policy(
        &self,
        number: usize,
        check: Check,
        wording: &Wording<'_>,
    ) -> Explanation<'s> {
        let policy = &self.set.policies()[number];
        let failure = |condition| {
            (
                reason(condition, policy, wording.sign_in),
                wording.condition(condition, &policy.conditions, check),
            )
        };
        let mut failures: Vec<(Reason, String)> = check.failed.iter().map(failure).collect();
        if policy.state == State::Disabled {
            failures.push((Reason::NotEnabled, "the policy is disabled".to_owned()));
        }
        failures.sort_by_key(|(reason, _)| *reason);
        let found = self
            .applied
            .binary_search_by_key(&number, |applied| applied.policy)
            .ok()
            .map(|index| self.applied[index]);
        let applies = found.is_some();
        let (mut effects, mut notes, mut is_satisfied) = (Vec::new(), Vec::new(), false);
        if applies {
            (effects, is_satisfied) = self.effects_of(number, wording);
            notes = notes_on(policy, check, wording);
        } else if let Some(reason) = self.block_reason {
            notes.push(format!("no policy was read: {reason}"));
        }
        let result = match (policy.state, applies) {
            (State::Disabled, _) => PolicyResult::NotEnabled,
            (State::Enabled, false) => PolicyResult::NotApplied,
            (State::Enabled, true) if is_satisfied => PolicyResult::Success,
            (State::Enabled, true) => PolicyResult::Failure,
            (State::ReportOnly, false) => PolicyResult::ReportOnlyNotApplied,
            (State::ReportOnly, true) => self.set.report_only_result(number, wording.sign_in),
        };
        Explanation {
            policy,
            result,
            check,
            is_assumed: found.is_some_and(|applied| !applied.certainly),
            failures,
            effects,
            notes,
        }
    }
}

/// For a policy that applies: what made it apply, and what was assumed.
fn notes_on(policy: &Policy, check: Check, wording: &Wording<'_>) -> Vec<String> {
    let mut notes = Vec::new();
    notes.extend(wording.dependency(&policy.conditions.targets));
    notes.extend(wording.device(&policy.conditions));
    notes.extend(wording.time(&policy.conditions));
    if let Some(plan) = &policy.plan {
        notes.push(format!("it is a rule of the plan {}", quote(plan)));
    }
    for fact in check.missing.iter() {
        notes.push(format!(
            "{fact} is not known, so the policy is assumed to apply"
        ));
    }
    for doubt in &policy.doubts {
        notes.push(format!("in doubt: {doubt}"));
    }
    notes
}
