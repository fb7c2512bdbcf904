//! Widens one witness into a class of sign-ins that a person can read.

use std::collections::BTreeSet;

use super::field::Arity;
use super::space::{Atom, FROM_RANGES};
use super::{Field, Lit, NoProof, Space, Witness};
use crate::model::{Fact, Names};
use crate::text::{abridged, printable};

/// How many sign-ins a class may be checked on, for one fact.
const MAX_CASES: usize = 20_000;

/// For each fact of a witness, the values that it can have instead. Every combination, on an
/// otherwise plain sign-in, has been checked.
pub(crate) struct Class {
    facts: Vec<Vec<Lit>>,
    /// Where the witness is from no named place: the places that would make a difference.
    avoided: Vec<Lit>,
}

impl Space {
    pub(crate) fn widen(&mut self, witness: &Witness, goal: Lit) -> Result<Class, NoProof> {
        let mut class = Class {
            facts: witness.facts.iter().map(|fact| vec![*fact]).collect(),
            avoided: Vec::new(),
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

    /// The facts in words. Each of `names` is asked in turn for the name of an id.
    pub(crate) fn describe(&self, class: &Class, names: &[&Names]) -> String {
        let value = |input: &Lit| match self.atoms.get(input) {
            Some(Atom::Is(field, value)) if field.form().0 != Arity::Flag => Some(
                names
                    .iter()
                    .find(|names| names.get(value).is_some())
                    .or(names.first())?
                    .quote(value),
            ),
            _ => None,
        };
        let is_told = |input: Lit| {
            let mut strings = self
                .strings
                .values()
                .filter(|strings| strings.present == input);
            strings.any(|strings| {
                strings
                    .patterns
                    .iter()
                    .any(|pattern| class.has(pattern.holds))
            })
        };
        let mut phrases: Vec<(Field, String)> = Vec::new();
        for values in &class.facts {
            phrases.extend(match self.atoms.get(&values[0]) {
                Some(Atom::Is(field, _)) => {
                    let mut shown =
                        Vec::from_iter(BTreeSet::from_iter(values.iter().filter_map(value)));
                    // The app that a policy names must not be cut off behind those that depend on it.
                    let witnessed = value(&values[0]).filter(|_| *field == Field::App);
                    shown.sort_by_key(|name| Some(name) != witnessed.as_ref());
                    let listed = abridged(shown, "or");
                    let lead = if matches!(field, Field::Scale(_)) {
                        "with the"
                    } else {
                        ""
                    };
                    Some((
                        *field,
                        format!("{lead} {} {listed}", field.form().1)
                            .trim()
                            .to_owned(),
                    ))
                }
                Some(Atom::Other(beside, words)) if !is_told(values[0]) => {
                    Some((*beside, printable(words).into_owned()))
                }
                Some(Atom::Lacks(fact)) => Some((
                    Field::PolicyOid,
                    format!("if the request leaves {fact} unknown"),
                )),
                Some(Atom::Fresh { .. }) => {
                    Some((Field::PolicyOid, "having authenticated lately".to_owned()))
                }
                _ => None,
            });
        }
        let place = |input: &Lit| match self.atoms.get(input) {
            Some(Atom::Other(_, words)) => Some(words.trim_start_matches(FROM_RANGES).to_owned()),
            _ => value(input),
        };
        let avoided = abridged(
            BTreeSet::from_iter(class.avoided.iter().filter_map(place)),
            "or",
        );
        phrases.extend(
            (!avoided.is_empty())
                .then(|| (Field::GpsCountry, format!("from anywhere but {avoided}"))),
        );
        sentence(phrases)
    }
}

fn sentence(mut phrases: Vec<(Field, String)>) -> String {
    phrases.retain(|(_, phrase)| !phrase.is_empty());
    phrases.sort_by_key(|(field, _)| *field);
    phrases.dedup();
    let mut words = match phrases.first() {
        None => return "a user and an app that no policy names".to_owned(),
        Some((Field::Workload | Field::AgentUser | Field::UserId, _)) => String::new(),
        Some(_) => "a user".to_owned(),
    };
    let is_clause = |phrase: &str| phrase.starts_with("wh");
    for (position, (_, phrase)) in phrases.iter().enumerate() {
        words += match position
            .checked_sub(1)
            .map(|before| is_clause(&phrases[before].1))
        {
            _ if words.is_empty() => "",
            Some(true) if is_clause(phrase) => " and ",
            Some(_) if !is_clause(phrase) => "; ",
            _ => " ",
        };
        words += phrase;
    }
    words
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
