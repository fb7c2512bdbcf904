//! Puts a class of sign-ins into words.

use std::collections::BTreeSet;

use super::field::Arity;
use super::space::{Atom, FROM_RANGES};
use super::{Class, Field, Lit, Space};
use crate::model::{Id, Tenant};
use crate::text::{abridged, printable, quote};

/// Words, with the field that says where in the sentence they go.
type Phrase = (Field, String);

/// The last field, for words that end the sentence.
const AT_THE_END: Field = Field::PolicyOid;

impl Space {
    /// Each of the tenants is asked in turn for the name of an id.
    pub(crate) fn describe(&self, class: &Class, tenants: &[&Tenant]) -> String {
        let mut phrases = self.phrases(&class.facts, tenants);

        let mut avoided = BTreeSet::new();
        for input in &class.avoided {
            match self.atoms.get(input) {
                Some(Atom::Other(_, words)) => {
                    avoided.insert(words.trim_start_matches(FROM_RANGES).to_owned())
                }
                Some(Atom::Is(_, value)) => avoided.insert(name_of(value, tenants)),
                _ => false,
            };
        }
        if !avoided.is_empty() {
            phrases.push((
                Field::GpsCountry,
                format!("from anywhere but {}", abridged(avoided, "or")),
            ));
        }

        if !class.spared_device.is_empty() {
            let facts = Vec::from_iter(class.spared_device.iter().map(|fact| vec![*fact]));
            let spared = joined(String::new(), self.phrases(&facts, tenants));
            phrases.push((Field::Registered, format!("not {spared}")));
        }
        sentence(phrases)
    }

    /// `facts` holds, for each fact, the values that it may have.
    fn phrases(&self, facts: &[Vec<Lit>], tenants: &[&Tenant]) -> Vec<Phrase> {
        let mut phrases = Vec::new();
        for values in facts {
            match self.atoms.get(&values[0]) {
                Some(Atom::Is(field, _)) => {
                    let lead = if matches!(field, Field::Choice(_)) {
                        "with the"
                    } else {
                        ""
                    };
                    let listed = abridged(self.value_names(*field, values, tenants), "or");
                    phrases.push((
                        *field,
                        format!("{lead} {} {listed}", field.form().1)
                            .trim()
                            .to_owned(),
                    ));
                }
                Some(Atom::Other(beside, words)) if !self.is_implied(values[0], facts) => {
                    phrases.push((*beside, printable(words).into_owned()));
                }
                Some(Atom::Lacks(fact)) => {
                    phrases.push((AT_THE_END, format!("if the request leaves {fact} unknown")))
                }
                Some(Atom::Fresh { .. }) => {
                    phrases.push((AT_THE_END, "having authenticated lately".to_owned()))
                }
                _ => {}
            }
        }
        phrases.retain(|(_, words)| !words.is_empty());
        phrases
    }

    /// "Its model is set" need not be said beside "its model is X".
    fn is_implied(&self, input: Lit, facts: &[Vec<Lit>]) -> bool {
        let holds = |other: Lit| facts.iter().any(|values| values.contains(&other));
        let mut of_input = self
            .strings
            .values()
            .filter(|strings| strings.present == input);
        of_input.any(|strings| strings.patterns.iter().any(|pattern| holds(pattern.holds)))
    }

    fn value_names(&self, field: Field, inputs: &[Lit], tenants: &[&Tenant]) -> Vec<String> {
        let mut values = Vec::new();
        for input in inputs {
            if let Some(Atom::Is(_, value)) = self.atoms.get(input)
                && field.form().0 != Arity::Flag
            {
                values.push(value.as_str());
            }
        }
        if field == Field::App {
            return app_names(&values, tenants);
        }
        Vec::from_iter(BTreeSet::from_iter(
            values.iter().map(|value| name_of(value, tenants)),
        ))
    }
}

fn name_of(id: &str, tenants: &[&Tenant]) -> String {
    quote(
        tenants
            .iter()
            .find_map(|tenant| tenant.names.get(id))
            .unwrap_or(id),
    )
}

/// An app group stands for its members. The witness's app comes before those that only depend on it.
fn app_names(apps: &[&str], tenants: &[&Tenant]) -> Vec<String> {
    let all = BTreeSet::from_iter(apps.iter().map(|app| Id::new(app)));
    let (mut names, mut rest) = (Vec::new(), all.clone());
    for (group, members) in tenants.iter().flat_map(|tenant| &tenant.app_groups) {
        let missing = Vec::from_iter(
            members
                .difference(&all)
                .map(|app| name_of(app.as_str(), tenants)),
        );
        let is_most_of_it = members.len() > 1 && missing.len() * 4 < members.len();
        if !is_most_of_it || members.is_disjoint(&rest) {
            continue;
        }
        rest.retain(|app| !members.contains(app));
        let name = name_of(group.as_str(), tenants);
        names.push(if missing.is_empty() {
            name
        } else {
            format!("{name} (except {})", abridged(missing, "and"))
        });
    }
    if let Some(first) = apps.first()
        && rest.remove(&Id::new(first))
    {
        names.push(name_of(first, tenants));
    }
    names.extend(BTreeSet::from_iter(
        rest.iter().map(|app| name_of(app.as_str(), tenants)),
    ));
    names
}

fn sentence(phrases: Vec<Phrase>) -> String {
    match phrases.iter().map(|(field, _)| *field).min() {
        None => "a user and an app that no policy names".to_owned(),
        Some(Field::Workload | Field::AgentUser | Field::UserId) => joined(String::new(), phrases),
        Some(_) => joined("a user".to_owned(), phrases),
    }
}

/// Appends the phrases in the order of their fields.
fn joined(mut words: String, mut phrases: Vec<Phrase>) -> String {
    phrases.sort_by_key(|(field, _)| *field);
    phrases.dedup();
    let mut follows_clause = None;
    for (_, phrase) in &phrases {
        // Such as "who is a guest" or "whose model is X".
        let is_clause = phrase.starts_with("wh");
        words += match follows_clause {
            _ if words.is_empty() => "",
            Some(true) if is_clause => " and ",
            Some(_) if !is_clause => "; ",
            _ => " ",
        };
        words += phrase;
        follows_clause = Some(is_clause);
    }
    words
}
