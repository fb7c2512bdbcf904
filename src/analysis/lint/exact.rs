//! Policies that change no decision, by proof.

use std::collections::{BTreeMap, BTreeSet};

use crate::analysis::symbolic::{
    Budget, CoveredApps, Effect, Encoder, Lit, MatchMode, NoProof, Overlaps, PolicyModel, SetModel,
    Space, reach,
};
use crate::engine::PolicySet;
use crate::model::{Doubted, Policy};

/// Lint runs on every save, so it gets less than a proof does.
const BUDGET: Budget = Budget::millions(100);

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
    let mut by_reach: BTreeMap<Option<CoveredApps>, Vec<usize>> = BTreeMap::new();
    for (number, policy) in set.policies().iter().enumerate() {
        if !policy
            .doubts
            .iter()
            .any(|doubt| doubt.about == Doubted::OtherSignIns)
        {
            by_reach
                .entry(reach(policy, &set.tenant))
                .or_default()
                .push(number);
        }
    }
    // Each batch is the policies to judge, and those that their model needs.
    let (overlaps, mut batches, mut rest) = (Overlaps::new(set), Vec::new(), Vec::new());
    for (apps, judged) in by_reach {
        match apps
            .map(|apps| overlaps.around(&apps))
            .filter(|near| overlaps.is_worth_a_model(near, judged.len()))
        {
            Some(mut near) => {
                near.extend(&judged);
                batches.push((judged, near));
            }
            None => rest.extend(judged),
        }
    }
    rest.sort_unstable();
    batches.push((rest, (0..set.policies().len()).collect()));

    let (mut found, mut gone, mut budget) = (Vec::new(), BTreeSet::new(), BUDGET);
    for (judged, near) in batches.into_iter().filter(|(judged, _)| !judged.is_empty()) {
        let mut space = Space::new(&[&set.tenant], budget);
        let model = SetModel::of_some(&mut space, set, near.into_iter());
        let mut search = Search {
            space,
            model: &model,
            gone: &mut gone,
        };
        for number in judged.into_iter().rev() {
            let idle = match model
                .policies
                .binary_search_by_key(&number, |enabled| enabled.number)
            {
                Ok(position) => search.enabled(&model.policies[position]),
                Err(_) => search.never_applies(&set.policies()[number]),
            };
            match idle {
                Ok(None) => {}
                Ok(Some(idle)) => {
                    search.gone.insert(number);
                    found.push((number, idle));
                }
                Err(_) => {
                    return found
                        .into_iter()
                        .chain([(number, Idle::Undecided)])
                        .collect();
                }
            }
        }
        budget = search.space.budget_left();
    }
    found
}

struct Search<'a, 's> {
    space: Space,
    model: &'a SetModel<'s>,
    /// The policies that no finding may rest on.
    gone: &'a mut BTreeSet<usize>,
}

impl<'s> Search<'_, 's> {
    fn never_applies(&mut self, policy: &Policy) -> Result<Option<Idle<'s>>, NoProof> {
        let mut encoder = Encoder::new(&mut self.space, &self.model.set.tenant);
        let goals = [
            encoder.applies(policy, MatchMode::Assuming),
            self.space.is_complete(),
        ];
        Ok((!self.space.is_possible(&goals)?).then_some(Idle::NeverApplies))
    }

    fn enabled(&mut self, judged: &PolicyModel<'s>) -> Result<Option<Idle<'s>>, NoProof> {
        let covering = self.covering(judged)?;
        if covering.is_none()
            && !judged.displaces
            && judged.policy.conditions.locations.is_none()
            && judged.policy.conditions.times.is_empty()
        {
            return Ok(None);
        }
        if let Some(idle) = self.never_applies(judged.policy)? {
            return Ok(Some(idle));
        }
        if !judged.policy.grant.block
            && let Some(blockers) =
                self.always_beside(judged, judged.applies, |effect| *effect == Effect::Block)?
        {
            return Ok(Some(Idle::Shadowed(blockers)));
        }
        // Deleting a policy that displaces a demand would bring that demand back.
        if judged.displaces || judged.effects.is_empty() {
            return Ok(None);
        }
        Ok(covering.map(Idle::Redundant))
    }

    /// The policies that, between them, leave this one nothing to change.
    fn covering(&mut self, judged: &PolicyModel<'s>) -> Result<Option<Vec<&'s Policy>>, NoProof> {
        let mut covering = Vec::new();
        for (effect, when) in judged
            .effects
            .iter()
            .filter(|(effect, _)| !matches!(effect, Effect::Asks(_)))
        {
            let hides = |other: &Effect<'_>| match effect {
                Effect::Unmet(_) => other.denies(),
                _ => *other == Effect::Block || other.covers(effect),
            };
            let Some(others) = self.always_beside(judged, *when, hides)? else {
                return Ok(None);
            };
            covering.extend(others);
        }
        covering.sort_by_key(|policy| (&policy.name, &policy.id));
        covering.dedup_by_key(|policy| &policy.id);
        Ok(Some(covering))
    }

    /// If `when` never holds without a chosen effect of another policy: the policies that show it.
    fn always_beside(
        &mut self,
        judged: &PolicyModel<'s>,
        when: Lit,
        is_chosen: impl Fn(&Effect<'_>) -> bool,
    ) -> Result<Option<Vec<&'s Policy>>, NoProof> {
        let mut others: Vec<(&Policy, Lit)> = Vec::new();
        for other in self
            .model
            .policies
            .iter()
            .filter(|other| other.number != judged.number && !self.gone.contains(&other.number))
        {
            let chosen = other.effects.iter().filter(|(effect, _)| is_chosen(effect));
            others.extend(chosen.map(|(_, when)| (other.policy, *when)));
        }
        let goals: Vec<Lit> = std::iter::once(when)
            .chain(others.iter().map(|(_, when)| !*when))
            .collect();
        if self.space.is_possible(&goals)? {
            return Ok(None);
        }
        let mut needed: Vec<&Policy> = others
            .iter()
            .filter(|(_, when)| self.space.was_in_the_way(*when))
            .map(|(policy, _)| *policy)
            .collect();
        needed.dedup_by_key(|policy| &policy.id);
        Ok(Some(needed))
    }
}
