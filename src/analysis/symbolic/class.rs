//! Widens one witness into a class of sign-ins that meet the same goal.

use std::collections::BTreeSet;

use super::field::Arity;
use super::space::Atom;
use super::strings::Slot;
use super::{Field, Lit, NoProof, Space, Witness};
use crate::model::Fact;

/// How many sign-ins a class may be checked on, for one fact.
const MAX_CASES: usize = 20_000;

/// For each fact of a witness, the values that it can have instead. Every combination, on an
/// otherwise plain sign-in, has been checked.
pub(crate) struct Class {
    pub(super) facts: Vec<Vec<Lit>>,
    /// Where the witness is from no named place: the places that would make a difference.
    pub(super) avoided: Vec<Lit>,
    /// Where the witness is on an unregistered device: the facts of a device that would make a difference.
    pub(super) spared_device: Vec<Lit>,
}

impl Space {
    pub(crate) fn widen(&mut self, witness: &Witness, goal: Lit) -> Result<Class, NoProof> {
        let mut class = Class {
            facts: witness.facts.iter().map(|fact| vec![*fact]).collect(),
            avoided: Vec::new(),
            spared_device: self.spared_device(witness, goal)?,
        };
        for (position, fact) in witness.facts.iter().enumerate() {
            let Some(Atom::Is(field, _)) = self.atoms.get(fact) else {
                continue;
            };
            // Other facts rest on a kind of workload, a way of joining or being managed.
            let is_needed = matches!(
                field,
                Field::WorkloadKind | Field::TrustType | Field::Managed
            );
            if field.form().0 == Arity::Flag || field.is_proof() || is_needed {
                continue;
            }
            let is_free = |other: &Lit| !class.facts.iter().any(|values| values.contains(other));
            let others: Vec<Lit> = self.fields[field]
                .values()
                .copied()
                .filter(is_free)
                .collect();
            let others = self.substitutes(goal, vec![witness.facts.clone()], position, others)?;
            let size = class.facts.iter().fold(others.len(), |size, values| {
                size.saturating_mul(values.len())
            });
            if (1..=MAX_CASES).contains(&size) {
                let others = self.substitutes(goal, class.members(), position, others)?;
                class.facts[position].extend(others);
            }
        }
        let countries = self
            .fields
            .get(&Field::Country)
            .into_iter()
            .flat_map(|codes| codes.values().copied())
            .collect();
        for (places, fact) in [
            (countries, Fact::Country),
            (Vec::from_iter(self.addresses.inputs()), Fact::Ip),
        ] {
            if !witness.values.holds(self.lacks(fact))
                && !places.iter().any(|place| class.has(*place))
            {
                let widened = [&witness.facts[..], &places[..places.len().min(1)]].concat();
                let harmless =
                    self.substitutes(goal, vec![widened], witness.facts.len(), places.clone())?;
                class
                    .avoided
                    .extend(places.into_iter().filter(|place| !harmless.contains(place)));
            }
        }
        Ok(class)
    }

    /// The plainest registered device on which the same sign-in would not meet the goal.
    fn spared_device(&mut self, witness: &Witness, goal: Lit) -> Result<Vec<Lit>, NoProof> {
        let of_device = self.device_inputs();
        if of_device.is_empty() || witness.facts.iter().any(|fact| of_device.contains(fact)) {
            return Ok(Vec::new());
        }
        let mut goals = vec![!goal];
        for input in self.atoms.keys().filter(|input| !of_device.contains(input)) {
            goals.push(*input ^ !witness.facts.contains(input));
        }
        let mut facts = self.facts_for(&goals)?.unwrap_or_default();
        facts.retain(|fact| of_device.contains(fact));
        Ok(facts)
    }

    fn device_inputs(&self) -> BTreeSet<Lit> {
        use Field::{Compliant, Managed, Ownership, Registered, TrustType, UnusualProfile};
        let mut inputs = BTreeSet::new();
        for field in [
            Registered,
            Compliant,
            Managed,
            TrustType,
            Ownership,
            UnusualProfile,
        ] {
            inputs.extend(self.inputs(field).map(|(_, input)| input));
        }
        for (slot, strings) in &self.strings {
            if let Slot::Device(_) = slot {
                inputs.insert(strings.present);
                inputs.extend(strings.patterns.iter().map(|pattern| pattern.holds));
            }
        }
        inputs.retain(|input| self.atoms.contains_key(input));
        inputs
    }

    /// Those of `others` that can stand at `position` in every one of `members`, with the goal still met.
    fn substitutes(
        &mut self,
        goal: Lit,
        members: Vec<Vec<Lit>>,
        position: usize,
        others: Vec<Lit>,
    ) -> Result<Vec<Lit>, NoProof> {
        let with = |other: &Lit, member: &Vec<Lit>| {
            [&member[..position], &[*other], &member[position + 1..]].concat()
        };
        let cases: Vec<Vec<Lit>> = others
            .iter()
            .flat_map(|other| members.iter().map(|member| with(other, member)))
            .collect();
        let mut met = Vec::new();
        for batch in cases.chunks(64) {
            let bits = self.circuit.simulate(batch)?.cases(goal);
            met.extend((0..batch.len()).map(|case| bits >> case & 1 == 1));
        }
        let results = others.into_iter().zip(met.chunks(members.len()));
        Ok(results
            .filter(|(_, met)| met.iter().all(|met| *met))
            .map(|(other, _)| other)
            .collect())
    }

    /// The sign-ins that share the class's reason: those of its facts without which `reason` fails.
    /// What the user has done is never part of it.
    pub(crate) fn sharing_reason(&mut self, class: &Class, reason: Lit) -> Result<Lit, NoProof> {
        let mut kept: Vec<&Vec<Lit>> = class.facts.iter().collect();
        for position in (0..kept.len()).rev() {
            let dropped = kept.remove(position);
            let facts: Vec<Lit> = kept.iter().map(|values| values[0]).collect();
            if !self.circuit.simulate(&[facts])?.holds(reason) {
                kept.insert(position, dropped);
            }
        }
        kept.retain(|values| match self.atoms.get(&values[0]) {
            Some(Atom::Is(field, _)) => !field.is_proof(),
            atom => !matches!(atom, Some(Atom::Fresh { .. })),
        });
        let parts: Vec<Lit> = kept
            .into_iter()
            .map(|values| self.any(values.iter().copied()))
            .collect();
        Ok(self.all(parts))
    }
}

impl Class {
    pub(crate) fn has(&self, input: Lit) -> bool {
        self.facts.iter().any(|values| values.contains(&input))
    }

    fn members(&self) -> Vec<Vec<Lit>> {
        self.facts.iter().fold(vec![Vec::new()], |members, values| {
            members
                .iter()
                .flat_map(|member| {
                    values
                        .iter()
                        .map(move |value| [member, &[*value][..]].concat())
                })
                .collect()
        })
    }
}
