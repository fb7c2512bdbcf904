//! Policies that change no decision, by proof.

use std::collections::BTreeSet;

use crate::analysis::symbolic::{Budget, Effect, Encoder, Lit, NoProof, PolicyModel, Reading, SetModel, Space};
use crate::engine::PolicySet;
use crate::model::{Doubted, Policy};

/// Lint runs on every save, so it gets less than a proof does.
const BUDGET: Budget = Budget { million_steps: 100 };

pub(super) enum Idle<'s> {
    NeverApplies,
    /// Wherever it applies, one of these blocks.
    Shadowed(Vec<&'s Policy>),
    /// These do all that it does.
    Redundant(Vec<&'s Policy>),
    /// The budget ran out here, so later policies were not looked at.
    Undecided,
}

/// Policies by their position. All of them can be deleted together: of two twins, one is reported.
pub(super) fn idle_policies(set: &PolicySet) -> Vec<(usize, Idle<'_>)> {
    let mut space = Space::new(&[&set.tenant], BUDGET);
    let model = SetModel::new(&mut space, set);
    let mut search = Search { space, model: &model, gone: BTreeSet::new() };
    let mut found = Vec::new();
    for (number, policy) in set.policies().iter().enumerate().rev() {
        if policy.doubts.iter().any(|doubt| doubt.about == Doubted::OtherSignIns) {
            continue;
        }
        let enabled = model.policies.binary_search_by_key(&number, |own| own.number).ok();
        let idle = match enabled {
            Some(position) => search.enabled(&model.policies[position]),
            None => search.never_applies(policy),
        };
        match idle {
            Ok(None) => {}
            Ok(Some(idle)) => {
                search.gone.insert(number);
                found.push((number, idle));
            }
            Err(_) => return found.into_iter().chain([(number, Idle::Undecided)]).collect(),
        }
    }
    found
}

struct Search<'a, 's> {
    space: Space,
    model: &'a SetModel<'s>,
    /// The policies that no finding may rest on.
    gone: BTreeSet<usize>,
}

impl<'s> Search<'_, 's> {
    fn never_applies(&mut self, policy: &Policy) -> Result<Option<Idle<'s>>, NoProof> {
        let mut encoder = Encoder::new(&mut self.space, &self.model.set.tenant);
        let goals = [encoder.applies(policy, Reading::Assuming), self.space.is_complete()];
        Ok((!self.space.is_possible(&goals)?).then_some(Idle::NeverApplies))
    }

    fn enabled(&mut self, own: &PolicyModel<'s>) -> Result<Option<Idle<'s>>, NoProof> {
        let covering = self.covering(own)?;
        if covering.is_none()
            && !own.displaces
            && own.policy.conditions.locations.is_none()
            && own.policy.conditions.times.is_empty()
        {
            return Ok(None);
        }
        if let Some(idle) = self.never_applies(own.policy)? {
            return Ok(Some(idle));
        }
        if !own.policy.grant.block
            && let Some(blockers) = self.always_beside(own, own.applies, |effect| *effect == Effect::Block)?
        {
            return Ok(Some(Idle::Shadowed(blockers)));
        }
        // Deleting a policy that displaces a demand would bring that demand back.
        Ok(covering.filter(|_| !own.displaces && !own.effects.is_empty()).map(Idle::Redundant))
    }

    /// The policies that, between them, leave this one nothing to change.
    fn covering(&mut self, own: &PolicyModel<'s>) -> Result<Option<Vec<&'s Policy>>, NoProof> {
        let mut covering = Vec::new();
        for (effect, when) in own.effects.iter().filter(|(effect, _)| !matches!(effect, Effect::Asks(_))) {
            let hides = |other: &Effect<'_>| match effect {
                Effect::Unmet(_) => other.denies(),
                _ => *other == Effect::Block || other.covers(effect),
            };
            let Some(others) = self.always_beside(own, *when, hides)? else { return Ok(None) };
            covering.extend(others);
        }
        covering.sort_by_key(|policy| (&policy.name, &policy.id));
        covering.dedup_by_key(|policy| &policy.id);
        Ok(Some(covering))
    }

    /// If `when` never holds without a chosen effect of another policy: the policies that show it.
    fn always_beside(
        &mut self,
        own: &PolicyModel<'s>,
        when: Lit,
        is_chosen: impl Fn(&Effect<'_>) -> bool,
    ) -> Result<Option<Vec<&'s Policy>>, NoProof> {
        let mut others: Vec<(&Policy, Lit)> = Vec::new();
        for other in
            self.model.policies.iter().filter(|other| other.number != own.number && !self.gone.contains(&other.number))
        {
            let chosen = other.effects.iter().filter(|(effect, _)| is_chosen(effect));
            others.extend(chosen.map(|(_, when)| (other.policy, *when)));
        }
        let goals: Vec<Lit> = std::iter::once(when).chain(others.iter().map(|(_, when)| !*when)).collect();
        if self.space.is_possible(&goals)? {
            return Ok(None);
        }
        let mut needed: Vec<&Policy> =
            others.iter().filter(|(_, when)| self.space.was_in_the_way(*when)).map(|(policy, _)| *policy).collect();
        needed.dedup_by_key(|policy| &policy.id);
        Ok(Some(needed))
    }
}
