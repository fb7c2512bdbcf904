//! Combines the policies that apply into one decision. Block wins.

use smallvec::SmallVec;

use super::PolicySet;
use super::demands::{Clause, Demand};
use super::set::AppliedList;
use crate::model::{
    Control, Fact, Flags, Outcome, Policy, PolicyResult, SessionControls, SignIn, Subject,
    UserAction, vocabulary,
};

vocabulary!(BlockReason { UserDisabled = "userDisabled", DeviceDisabled = "deviceDisabled" });
/// The decision on one sign-in. Convert a reference to it into an
/// [`EvaluateResponse`](crate::api::EvaluateResponse) for its details.
#[derive(Debug, Clone)]
pub struct Decision<'s> {
    pub(crate) set: &'s PolicySet,
    outcome: Outcome,
    is_locked_out: bool,
    pub(crate) block_reason: Option<BlockReason>,
    pub(crate) session: SessionControls,
    pub(crate) assumed: Flags<Fact>,
    /// Report-only policies, by position in the tenant.
    report_only: SmallVec<[(usize, PolicyResult); 4]>,
    pub(super) applied: AppliedList,
    /// What the enabled policies ask for, in the order in which Entra prompts.
    pub(super) asks: SmallVec<[Ask; 8]>,
}

/// One policy asking for one clause.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ask {
    pub clause: usize,
    pub policy: usize,
    pub met: bool,
    certainly: bool,
}

/// Alternatives of which one must be met, with every policy that asks for them.
#[derive(Clone, Copy)]
pub struct Requirement<'d> {
    set: &'d PolicySet,
    pub(crate) clause: &'d Clause,
    asks: &'d [Ask],
}

impl<'d> Requirement<'d> {
    /// The alternatives, spelt as in [`api::Requirement`](crate::api::Requirement), such as `mfa`.
    pub fn any_of(&self) -> &'d [String] {
        &self.clause.names
    }

    /// The ids of the policies that ask for it.
    pub fn policy_ids(&self) -> impl Iterator<Item = &'d str> + use<'d> {
        self.policies().map(|policy| policy.id.as_str())
    }

    /// Whether the sign-in meets one of the alternatives.
    pub fn is_met(&self) -> bool {
        self.asks.iter().all(|ask| ask.met)
    }

    pub(crate) fn policies(&self) -> impl Iterator<Item = &'d Policy> + use<'d> {
        let policies = self.set.policies();
        self.asks.iter().map(|ask| &policies[ask.policy])
    }
}

impl PolicySet {
    /// Decides a sign-in.
    pub fn evaluate(&self, sign_in: &SignIn<'_>) -> Decision<'_> {
        let mut decision = Decision::blocked(self, block_reason(sign_in));
        if decision.block_reason.is_none() {
            decision.assumed = self.find_applied(sign_in, &mut decision.applied);
            decision.settle(sign_in);
        }
        decision
    }

    /// What Entra logs for a report-only policy that applies. "Interrupted" means that prompts could meet it.
    pub(super) fn report_only_result(&self, number: usize, sign_in: &SignIn<'_>) -> PolicyResult {
        let policy = &self.policies()[number];
        if policy.grant.block {
            return PolicyResult::ReportOnlyFailure;
        }
        let mut result = PolicyResult::ReportOnlySuccess;
        for clause in self.clauses(number) {
            if clause.is_met(policy, sign_in) {
                continue;
            }
            if !clause.can_prompt(sign_in) {
                return PolicyResult::ReportOnlyFailure;
            }
            result = PolicyResult::ReportOnlyInterrupted;
        }
        result
    }
}

fn block_reason(sign_in: &SignIn<'_>) -> Option<BlockReason> {
    match (&sign_in.subject, &sign_in.device) {
        (Subject::User(user), _) if user.is_disabled => Some(BlockReason::UserDisabled),
        (_, Some(device)) if device.is_disabled => Some(BlockReason::DeviceDisabled),
        _ => None,
    }
}

impl<'s> Decision<'s> {
    /// Grant, challenge or block.
    pub fn outcome(&self) -> Outcome {
        self.outcome
    }

    /// Whether no prompt can let the sign-in through: it is blocked, or it is asked for something such
    /// as a compliant device.
    pub fn is_locked_out(&self) -> bool {
        self.is_locked_out
    }

    /// The outcome of the same sign-in after the user has done something else, such as MFA. No condition
    /// reads that, so the same policies apply.
    pub(crate) fn outcome_with(&self, sign_in: &SignIn<'_>) -> Outcome {
        let mut other = Self::blocked(self.set, self.block_reason);
        if other.block_reason.is_none() {
            other.applied.extend_from_slice(&self.applied);
            other.settle(sign_in);
        }
        other.outcome
    }

    #[inline]
    fn blocked(set: &'s PolicySet, block_reason: Option<BlockReason>) -> Self {
        Self {
            set,
            outcome: Outcome::Block,
            is_locked_out: true,
            block_reason,
            session: SessionControls::default(),
            assumed: Flags::default(),
            report_only: SmallVec::new(),
            applied: AppliedList::new(),
            asks: SmallVec::new(),
        }
    }

    /// Works out the outcome, the requirements and the session controls from the policies that apply.
    fn settle(&mut self, sign_in: &SignIn<'_>) {
        let set = self.set;
        let is_blocked = self.blockers().next().is_some();
        for applied in &self.applied {
            let policy = &set.policies()[applied.policy];
            let demand = &set.demands.of_policy[applied.policy];
            if !demand.is_enabled {
                self.report_only.push((
                    applied.policy,
                    set.report_only_result(applied.policy, sign_in),
                ));
                continue;
            }
            if is_blocked {
                continue;
            }
            if demand.has_session {
                self.session.merge(&policy.session);
            }
            for &clause in &demand.clauses {
                let met = set.demands.clauses[clause].is_met(policy, sign_in);
                self.asks.push(Ask {
                    clause,
                    policy: applied.policy,
                    met,
                    certainly: applied.certainly,
                });
            }
        }
        // A decision starts as a block, so a block needs nothing more.
        if is_blocked {
            return;
        }

        self.asks.sort_unstable();
        self.let_risk_remediation_replace_password_change();
        self.let_registration_strength_replace_others(sign_in);
        self.outcome = Outcome::Grant;
        self.is_locked_out = false;
        for ask in self.asks.iter().filter(|ask| !ask.met) {
            self.outcome = Outcome::Challenge;
            self.is_locked_out |= !set.demands.clauses[ask.clause].can_prompt(sign_in);
        }
    }

    /// In Entra, "Require risk remediation" takes the place of "Require password change".
    ///
    /// A policy that applies only by assumption replaces nothing, or an unknown fact could let someone in.
    fn let_risk_remediation_replace_password_change(&mut self) {
        let clauses = &self.set.demands.clauses;
        let is_remediation =
            |ask: &Ask| matches!(clauses[ask.clause].controls[..], [Control::RiskRemediation]);
        let is_password_change =
            |ask: &Ask| matches!(clauses[ask.clause].controls[..], [Control::PasswordChange]);
        if self
            .asks
            .iter()
            .any(|ask| ask.certainly && is_remediation(ask))
        {
            self.asks.retain(|ask| !is_password_change(ask));
        }
    }

    /// In Entra, an authentication strength for "Register security information" takes the place of the
    /// strengths that policies for all resources ask for. Otherwise nobody could register a first strong method.
    fn let_registration_strength_replace_others(&mut self, sign_in: &SignIn<'_>) {
        let target = &sign_in.target;
        let is_registration_alone = target.user_action == Some(UserAction::RegisterSecurityInfo)
            && target.app_id.is_none()
            && target.auth_contexts.is_empty();
        if !is_registration_alone {
            return;
        }
        let set = self.set;
        let included = |ask: &Ask| &set.policies()[ask.policy].conditions.targets.include;
        let is_for_registration = |ask: &Ask| {
            included(ask)
                .user_actions
                .contains(UserAction::RegisterSecurityInfo)
        };
        let is_strength = |ask: &Ask| set.demands.clauses[ask.clause].has_strength();
        let is_replaced =
            |ask: &Ask| is_strength(ask) && included(ask).apps.all && !is_for_registration(ask);
        if self
            .asks
            .iter()
            .any(|ask| ask.certainly && is_strength(ask) && is_for_registration(ask))
        {
            self.asks.retain(|ask| !is_replaced(ask));
        }
    }

    /// Whether a caller would do the same on both, whichever policies are behind them.
    pub(crate) fn is_like(&self, other: &Decision<'_>) -> bool {
        let [asked, others] = [self, other].map(|decision| {
            decision
                .requirements()
                .map(|requirement| (&requirement.clause.controls, requirement.is_met()))
        });
        self.outcome == other.outcome && self.session == other.session && asked.eq(others)
    }

    /// The positions in the tenant of the policies that apply, report-only ones too.
    pub(crate) fn applied_positions(&self) -> impl Iterator<Item = usize> {
        self.applied.iter().map(|applied| applied.policy)
    }

    pub(crate) fn applied(&self) -> impl Iterator<Item = &'s Policy> {
        self.applied_positions()
            .map(|policy| &self.set.policies()[policy])
    }

    pub(crate) fn blockers(&self) -> impl Iterator<Item = &'s Policy> {
        let blocks = |number: &usize| {
            matches!(
                self.set.demands.of_policy[*number],
                Demand {
                    blocks: true,
                    is_enabled: true,
                    ..
                }
            )
        };
        self.applied_positions()
            .filter(blocks)
            .map(|number| &self.set.policies()[number])
    }

    pub(crate) fn report_only(&self) -> impl Iterator<Item = (&'s Policy, PolicyResult)> {
        self.report_only
            .iter()
            .map(|(policy, result)| (&self.set.policies()[*policy], *result))
    }

    /// What the sign-in must meet, in Entra's prompt order. There are none on a block.
    pub fn requirements(&self) -> impl Iterator<Item = Requirement<'_>> {
        let requirement = |asks| Requirement {
            set: self.set,
            asks,
            clause: &self.set.demands.clauses[asks[0].clause],
        };
        self.asks
            .chunk_by(|a, b| a.clause == b.clause)
            .map(requirement)
    }
}
