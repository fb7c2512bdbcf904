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
    /// In prompt order.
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
        let mut decision = Decision {
            set: self,
            outcome: Outcome::Block,
            is_locked_out: true,
            block_reason: block_reason(sign_in),
            session: SessionControls::default(),
            assumed: Flags::default(),
            report_only: SmallVec::new(),
            applied: AppliedList::new(),
            asks: SmallVec::new(),
        };
        if decision.block_reason.is_none() {
            decision.assumed = self.find_applied(sign_in, &mut decision.applied);
            decision.settle(sign_in);
        }
        decision
    }

    pub(super) fn report_only_result(&self, number: usize, sign_in: &SignIn<'_>) -> PolicyResult {
        let policy = &self.policies()[number];
        let mut unmet = self
            .clauses(number)
            .filter(|clause| !clause.is_met(policy, sign_in))
            .peekable();
        match unmet.peek().copied() {
            _ if policy.grant.block => PolicyResult::ReportOnlyFailure,
            None => PolicyResult::ReportOnlySuccess,
            Some(_) if unmet.all(|clause| clause.can_prompt(sign_in)) => {
                PolicyResult::ReportOnlyInterrupted
            }
            Some(_) => PolicyResult::ReportOnlyFailure,
        }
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

    fn settle(&mut self, sign_in: &SignIn<'_>) {
        let set = self.set;
        let is_blocked = self.blockers().next().is_some();
        for applied in &self.applied {
            let (policy, demand) = (
                &set.policies()[applied.policy],
                &set.demands.of_policy[applied.policy],
            );
            if !demand.is_enabled {
                self.report_only.push((
                    applied.policy,
                    set.report_only_result(applied.policy, sign_in),
                ));
            } else if !is_blocked {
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
        }
        if !is_blocked {
            self.asks.sort_unstable();
            self.drop_displaced(sign_in);
            self.outcome = if self.asks.iter().all(|ask| ask.met) {
                Outcome::Grant
            } else {
                Outcome::Challenge
            };
            let is_incurable =
                |ask: &Ask| !ask.met && !set.demands.clauses[ask.clause].can_prompt(sign_in);
            self.is_locked_out = self.asks.iter().any(is_incurable);
        }
    }

    /// Some demands replace others. One that rests on an assumption replaces nothing, or a missing
    /// fact could let someone in.
    fn drop_displaced(&mut self, sign_in: &SignIn<'_>) {
        let set = self.set;
        let clause = |ask: &Ask| &set.demands.clauses[ask.clause];
        if self.asks.iter().any(|ask| {
            matches!(clause(ask).controls[..], [Control::RiskRemediation]) && ask.certainly
        }) {
            self.asks
                .retain(|ask| !matches!(clause(ask).controls[..], [Control::PasswordChange]));
        }
        let (action, target) = (UserAction::RegisterSecurityInfo, &sign_in.target);
        if target.user_action == Some(action)
            && target.app_id.is_none()
            && target.auth_contexts.is_empty()
        {
            let targets = |ask: &Ask| &set.policies()[ask.policy].conditions.targets.include;
            let names_action = |ask: &Ask| targets(ask).user_actions.contains(action);
            if self
                .asks
                .iter()
                .any(|ask| ask.certainly && names_action(ask) && clause(ask).has_strength())
            {
                self.asks.retain(|ask| {
                    names_action(ask) || !(targets(ask).apps.all && clause(ask).has_strength())
                });
            }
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
