//! Counts what a set would have done to logged sign-ins.

use std::collections::{BTreeMap, HashMap};

use serde::Serialize;

use super::advice::Advice;
use super::judge::Judgement;
use crate::engine::{Outcome, PolicyResult, PolicySet};
use crate::model::{Id, LoggedResult, State, Vocabulary};

const EXAMPLES: usize = 3;

/// Its memory grows with the number of people affected, and not with that of records.
#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Tally {
    pub replayed: u64,
    /// No policy was read for these.
    pub skipped: u64,
    pub skipped_because: BTreeMap<&'static str, u64>,
    pub unreadable: u64,
    pub unchanged: u64,
    /// What the record lacks could make it a change.
    pub unknown: u64,
    pub newly_blocked: Shifted,
    /// Those newly blocked, and those newly challenged whom no prompt can help.
    pub newly_locked_out: Shifted,
    pub newly_challenged: Shifted,
    pub newly_let_in: Shifted,
    /// At least challenged anew, and blocked if what the record lacks turns out so.
    pub may_be_blocked: u64,
    /// For each fact, the records in which its absence left a policy open.
    pub lacking: BTreeMap<&'static str, u64>,
    /// What would settle the unknown records, the most useful first.
    pub advice: Vec<Advice>,
    /// Records whose date may be day first or month first, so that their time is not known.
    pub ambiguous_dates: u64,
    #[serde(skip)]
    pub first_ambiguous_date: Option<String>,
    pub policies: Vec<PolicyTally>,
    /// Policies that Entra applied and the set does not have, by name.
    pub not_in_set: BTreeMap<String, u64>,
}

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Shifted {
    pub sign_ins: u64,
    /// The sign-ins of each user or workload.
    pub who: BTreeMap<String, u64>,
}

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct PolicyTally {
    pub id: String,
    pub name: String,
    pub state: &'static str,
    pub applies: u64,
    /// Of those, the sign-ins that it stops.
    pub denies: u64,
    /// The record does not settle whether it applies.
    pub unknown: u64,
    /// Against Entra's recorded result.
    pub agrees: u64,
    pub differs: u64,
    pub differences: Vec<LoggedDifference>,
}

#[derive(Serialize)]
pub(crate) struct LoggedDifference {
    pub record: String,
    pub entra: &'static str,
    pub ours: &'static str,
}

impl Shifted {
    pub(super) fn add(&mut self, who: &str, sign_ins: u64) {
        self.sign_ins += sign_ins;
        *self.who.entry(who.to_owned()).or_default() += sign_ins;
    }
}

/// The ways in which a sign-in can change.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Shift {
    Blocked,
    LockedOut,
    Challenged,
    LetIn,
}

impl Tally {
    pub(super) fn count(&mut self, shift: Shift, who: &str, sign_ins: u64) {
        match shift {
            Shift::Blocked => self.newly_blocked.add(who, sign_ins),
            Shift::LockedOut | Shift::Challenged => self.newly_challenged.add(who, sign_ins),
            Shift::LetIn => self.newly_let_in.add(who, sign_ins),
        }
        if matches!(shift, Shift::Blocked | Shift::LockedOut) {
            self.newly_locked_out.add(who, sign_ins);
        }
    }

    pub(super) fn new(set: &PolicySet) -> Self {
        let policies = set.policies().iter().map(|policy| PolicyTally {
            id: policy.id.clone(),
            name: policy.name.clone(),
            state: policy.state.name(),
            ..PolicyTally::default()
        });
        Self {
            policies: policies.collect(),
            ..Self::default()
        }
    }

    pub(super) fn compare(
        &mut self,
        set: &PolicySet,
        record_id: &str,
        results: &[LoggedResult],
        positions: &HashMap<Id, usize>,
        judgements: &[Judgement],
    ) {
        use PolicyResult::*;
        for LoggedResult {
            policy_id: id,
            policy_name: name,
            result: entra,
        } in results
        {
            let id = Id::new(id);
            // A migrated rule has its policy's name, so a rule goes by its id alone.
            let by_id = positions.get(&id).copied();
            let Some(number) = by_id.or_else(|| {
                set.policies()
                    .iter()
                    .position(|policy| policy.name == *name && policy.plan.is_none())
            }) else {
                if !matches!(entra, NotEnabled | NotApplied | ReportOnlyNotApplied) {
                    *self.not_in_set.entry(name.clone()).or_default() += 1;
                }
                continue;
            };
            // Report-only mode does not cover user actions, so the log never shows such a policy applying.
            let policy = &set.policies()[number];
            let is_dry_run = matches!(entra, ReportOnlyNotApplied)
                && !policy.conditions.targets.include.user_actions.is_empty();
            if policy.state == State::Disabled || is_dry_run {
                continue;
            }
            let judgement = &judgements[number];
            let Some(applies) = judgement.applies else {
                continue;
            };
            let ours = match (applies, entra) {
                (_, NotEnabled) => continue,
                (false, NotApplied | ReportOnlyNotApplied) => None,
                (false, _) => Some(NotApplied),
                (true, NotApplied | ReportOnlyNotApplied) => {
                    Some(if judgement.at_most == Outcome::Grant {
                        Success
                    } else {
                        Failure
                    })
                }
                // The log may leave out a prompt that the user answered.
                (true, Success | ReportOnlySuccess) => judgement.is_incurable.then_some(Failure),
                (true, Failure | ReportOnlyFailure | ReportOnlyInterrupted) => {
                    (judgement.at_most == Outcome::Grant).then_some(Success)
                }
            };
            let tally = &mut self.policies[number];
            let Some(ours) = ours else {
                tally.agrees += 1;
                continue;
            };
            tally.differs += 1;
            if tally.differences.len() < EXAMPLES {
                tally.differences.push(LoggedDifference {
                    record: record_id.to_owned(),
                    entra: entra.name(),
                    ours: ours.name(),
                });
            }
        }
    }
}
