//! Finds out which conditions of each policy a sign-in meets, for an explanation. It reads the same
//! indexes as a decision does, so the two cannot disagree.

use super::PolicySet;
use super::lookup::Matches;
use super::set::{Lookups, device_condition_is_met};
use crate::model::{Condition, Fact, Flags, Shape, SignIn, Vocabulary};

/// One policy's conditions against one sign-in, whatever the policy's state.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Check {
    pub failed: Flags<Condition>,
    /// Failed because an entry of an exclude list matched.
    pub excluded: Flags<Condition>,
    /// Met only because a fact is missing.
    pub assumed: Flags<Condition>,
    /// The facts behind `assumed`.
    pub missing: Flags<Fact>,
}

impl PolicySet {
    /// One for each policy, in the tenant's order.
    pub(crate) fn checks(&self, sign_in: &SignIn<'_>) -> Vec<Check> {
        let mut lookups = Lookups::default();
        self.look_up(sign_in, &mut lookups);
        let mut checks = vec![Check::default(); self.slots.len()];
        for (word, numbers) in self.slots.chunks(64).enumerate() {
            let verdict = |condition: Condition| match (condition.shape(), &lookups.agent_context) {
                (Shape::Subject, _) => lookups.subject.matches(word),
                (Shape::Target, _) => lookups.target_matches(word),
                (Shape::Location, _) => lookups.location.matches(word),
                (Shape::AgentContext, Some(context)) => context.matches(word),
                (
                    Shape::AgentContext
                    | Shape::Device
                    | Shape::Time
                    | Shape::ClientApp
                    | Shape::Choice(_),
                    _,
                ) => Matches {
                    met: self.closed[word].met(condition, sign_in),
                    ..Matches::default()
                },
            };
            let verdicts: Vec<(Condition, Matches)> = Condition::ALL
                .iter()
                .map(|condition| (*condition, verdict(*condition)))
                .collect();
            for (bit, &number) in numbers.iter().enumerate() {
                let those = |slots: fn(&Matches) -> u64| {
                    let found = verdicts
                        .iter()
                        .filter(|(_, verdict)| slots(verdict) >> bit & 1 == 1);
                    found
                        .map(|(condition, _)| *condition)
                        .collect::<Flags<Condition>>()
                };
                let check = &mut checks[number];
                check.failed = those(|verdict| !verdict.met);
                check.excluded = those(|verdict| !verdict.met & verdict.excluded);
                check.assumed = those(|verdict| verdict.assumed);
                if !check.assumed.is_empty() {
                    check.missing = lookups.assumptions(word, 1 << bit);
                }
                let conditions = &self.policies()[number].conditions;
                match device_condition_is_met(conditions, &sign_in.device) {
                    Some(true) => {}
                    Some(false) => check.failed.insert(Condition::Device),
                    None => {
                        check.assumed.insert(Condition::Device);
                        check.missing.insert(Fact::DeviceAttributes);
                    }
                }
                if !conditions.allows_time(sign_in.time) {
                    check.failed.insert(Condition::Time);
                }
            }
        }
        checks
    }
}
