//! Counts what a set would have done to logged sign-ins.

use std::collections::BTreeMap;

use serde::Serialize;

use super::Record;
use super::judge::{Judge, Judgement};
use super::record::Lack;
use crate::engine::{Outcome, PolicyResult, PolicySet};
use crate::model::{Flags, Id, SignIn, State, Vocabulary};

const EXAMPLES: usize = 3;

/// Its memory grows with the number of people affected, and not with that of records.
#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Tally {
    pub replayed: u64,
    /// No policy was read for these.
    pub skipped: u64,
    pub unreadable: u64,
    pub unchanged: u64,
    /// What the record lacks could make it a change.
    pub unknown: u64,
    pub newly_blocked: Affected,
    pub newly_challenged: Affected,
    pub newly_let_in: Affected,
    /// For each fact, the records in which its absence left a policy open.
    pub lacking: BTreeMap<&'static str, u64>,
    pub policies: Vec<PolicyTally>,
    /// Policies that Entra applied and the set does not have, by name.
    pub not_in_set: BTreeMap<String, u64>,
}

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Affected {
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
    pub differences: Vec<Difference>,
}

#[derive(Serialize)]
pub(crate) struct Difference {
    pub record: String,
    pub entra: &'static str,
    pub ours: &'static str,
}

impl Tally {
    pub(crate) fn new(set: &PolicySet) -> Self {
        let policies = set.policies().iter().map(|policy| PolicyTally {
            id: policy.id.clone(),
            name: policy.name.clone(),
            state: policy.state.name(),
            ..PolicyTally::default()
        });
        Self { policies: policies.collect(), ..Self::default() }
    }

    pub(crate) fn could_use_directory(&self) -> bool {
        [Lack::Memberships, Lack::DeviceAttributes].iter().any(|lack| self.lacking.contains_key(lack.name()))
    }

    /// `logged` is the record's request, and `sign_in` the same with what a directory adds.
    pub(crate) fn add<'a>(&mut self, set: &PolicySet, record: &Record, logged: &SignIn<'a>, mut sign_in: SignIn<'a>) {
        let lacks = record.reconcile(logged, &mut sign_in);
        let judge = Judge { set, sign_in: &sign_in, lacks };
        let judgements: Vec<Judgement> =
            (0..).zip(set.checks(&sign_in)).map(|(number, check)| judge.policy(number, check)).collect();
        let (mut at_least, mut at_most, mut wanted) = (Outcome::Grant, Outcome::Grant, Flags::<Lack>::default());
        for ((policy, judgement), tally) in set.policies().iter().zip(&judgements).zip(&mut self.policies) {
            if policy.state == State::Disabled || judgement.applies == Some(false) {
                continue;
            }
            let certainly = if judgement.applies.is_some() { judgement.at_least } else { Outcome::Grant };
            tally.applies += u64::from(judgement.applies.is_some());
            tally.unknown += u64::from(judgement.applies.is_none());
            tally.denies += u64::from(certainly != Outcome::Grant);
            wanted = wanted.union(judgement.wants);
            if policy.state == State::Enabled {
                (at_least, at_most) = (at_least.max(certainly), at_most.max(judgement.at_most));
            }
        }
        if lacks.is_empty() {
            at_least = set.evaluate(&sign_in).outcome();
            at_most = at_least;
        }
        wanted.iter().for_each(|lack| *self.lacking.entry(lack.name()).or_default() += 1);
        self.count_outcome(record, at_least, at_most);
        self.compare(set, record, &judgements);
    }

    fn count_outcome(&mut self, record: &Record, at_least: Outcome, at_most: Outcome) {
        self.replayed += 1;
        let affected = match at_least {
            Outcome::Block if at_least > record.outcome => &mut self.newly_blocked,
            _ if at_least > record.outcome => &mut self.newly_challenged,
            _ if at_most < record.outcome => &mut self.newly_let_in,
            _ if at_least == at_most => return self.unchanged += 1,
            _ => return self.unknown += 1,
        };
        affected.sign_ins += 1;
        *affected.who.entry(record.who.clone()).or_default() += 1;
    }

    fn compare(&mut self, set: &PolicySet, record: &Record, judgements: &[Judgement]) {
        use PolicyResult::*;
        for (id, name, entra) in &record.results {
            let id = Id::new(id);
            let by_id = set.policies().iter().position(|policy| id.matches(&policy.id));
            let Some(number) = by_id.or_else(|| set.policies().iter().position(|policy| policy.name == *name)) else {
                if !matches!(entra, NotEnabled | NotApplied | ReportOnlyNotApplied) {
                    *self.not_in_set.entry(name.clone()).or_default() += 1;
                }
                continue;
            };
            let judgement = &judgements[number];
            let Some(applies) = judgement.applies.filter(|_| set.policies()[number].state != State::Disabled) else {
                continue;
            };
            let ours = match (applies, entra) {
                (_, NotEnabled) => continue,
                (false, NotApplied | ReportOnlyNotApplied) => None,
                (false, _) => Some(NotApplied),
                (true, NotApplied | ReportOnlyNotApplied) => {
                    Some(if judgement.at_most == Outcome::Grant { Success } else { Failure })
                }
                // The log may leave out a prompt that the user answered.
                (true, Success | ReportOnlySuccess) => judgement.is_incurable.then_some(Failure),
                (true, Failure | ReportOnlyFailure | ReportOnlyInterrupted) => {
                    (judgement.at_most == Outcome::Grant).then_some(Success)
                }
            };
            let tally = &mut self.policies[number];
            *(if ours.is_some() { &mut tally.differs } else { &mut tally.agrees }) += 1;
            if let Some(ours) = ours.filter(|_| tally.differences.len() < EXAMPLES) {
                tally.differences.push(Difference {
                    record: record.id.clone(),
                    entra: entra.name(),
                    ours: ours.name(),
                });
            }
        }
    }
}
