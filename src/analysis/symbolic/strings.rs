//! Finds strings that pass some of a property's tests and fail the others.

use std::collections::HashMap;

use super::{Lit, constant};
use crate::filter::{Attribute, Literal, Test};
use crate::model::Fact;

/// Where in a request the strings go.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Slot {
    Device(Attribute),
    /// A custom security attribute by its folded name, under the request path of this fact.
    Security(Fact, Box<str>),
}

pub(super) struct Pattern {
    /// Never `In`.
    pub test: Test,
    pub literal: Literal,
    pub holds: Lit,
}

pub(super) struct Strings {
    /// It is not null.
    pub present: Lit,
    /// A test holds if any of several values passes it.
    pub is_set: bool,
    pub patterns: Vec<Pattern>,
    /// What each of the patterns holds, by its test and its folded literal.
    pub by_text: HashMap<(Test, Box<str>), Lit>,
    /// It equals one of the literals so far.
    pub is_taken: Lit,
}

impl Pattern {
    pub(super) fn passes(&self, value: &Literal) -> bool {
        let (value, wanted) = (&*value.folded, &*self.literal.folded);
        match self.test {
            Test::Equals | Test::In => value == wanted,
            Test::StartsWith => value.starts_with(wanted),
            Test::EndsWith => value.ends_with(wanted),
            Test::Contains => value.contains(wanted),
        }
    }
}

impl Strings {
    pub(super) fn new(present: Lit, is_set: bool) -> Self {
        Self {
            present,
            is_set,
            patterns: Vec::new(),
            by_text: HashMap::new(),
            is_taken: constant(false),
        }
    }

    /// The values of a property that is present, or a clause that rules this choice of tests out.
    pub(super) fn realize(&self, holds: impl Fn(Lit) -> bool) -> Result<Vec<String>, Vec<Lit>> {
        let (wanted, unwanted): (Vec<&Pattern>, Vec<&Pattern>) = self
            .patterns
            .iter()
            .partition(|pattern| holds(pattern.holds));
        if !self.is_set || wanted.is_empty() {
            return Ok(vec![self.one(wanted, &unwanted)?]);
        }
        wanted
            .into_iter()
            .map(|pattern| self.one(vec![pattern], &unwanted))
            .collect()
    }

    fn one(&self, mut wanted: Vec<&Pattern>, unwanted: &[&Pattern]) -> Result<String, Vec<Lit>> {
        // The literals that a value gets wrong, as they would have to be instead.
        let fault = |wanted: &[&Pattern], value: &str| {
            let value = Literal::new(value);
            if wanted.iter().any(|pattern| !pattern.passes(&value)) {
                return Some(constant(false));
            }
            unwanted
                .iter()
                .find(|pattern| pattern.passes(&value))
                .map(|pattern| pattern.holds)
        };
        let plain = wanted
            .iter()
            .map(|pattern| &*pattern.literal.written)
            .chain(["other"]);
        if let Some(found) = plain
            .into_iter()
            .find(|value| fault(&wanted, value).is_none())
        {
            return Ok(found.to_owned());
        }
        let spacer = self.spacer();
        let Some(mut instead) = fault(&wanted, &barest(&wanted, spacer)) else {
            return Ok(barest(&wanted, spacer));
        };
        for position in (0..wanted.len()).rev() {
            let dropped = wanted.remove(position);
            match fault(&wanted, &barest(&wanted, spacer)) {
                Some(still) => instead = still,
                None => wanted.insert(position, dropped),
            }
        }
        Err(wanted
            .iter()
            .map(|pattern| !pattern.holds)
            .chain([!self.present, instead])
            .collect())
    }

    /// A character without case that is in no literal.
    fn spacer(&self) -> char {
        let mut candidates = "-_.#~"
            .chars()
            .chain('\u{4e00}'..='\u{9fff}')
            .chain('\u{f0000}'..);
        let is_unused = |letter: &char| {
            self.patterns
                .iter()
                .all(|pattern| !pattern.literal.folded.contains(*letter))
        };
        candidates.find(is_unused).unwrap_or(char::MAX)
    }
}

/// A string that passes these tests if any does, and passes no other test unless all such strings do:
/// no literal can match across the spacer.
fn barest(wanted: &[&Pattern], spacer: char) -> String {
    let of = |test| {
        wanted
            .iter()
            .filter(move |pattern| pattern.test == test)
            .map(|pattern| &pattern.literal)
    };
    let longest = |test| {
        of(test)
            .max_by_key(|literal| literal.folded.len())
            .map_or("", |literal| &literal.written)
    };
    if let Some(whole) = of(Test::Equals).next() {
        return whole.written.to_string();
    }
    let middle: String = of(Test::Contains)
        .map(|literal| format!("{}{spacer}", literal.written))
        .collect();
    format!(
        "{}{spacer}{middle}{}",
        longest(Test::StartsWith),
        longest(Test::EndsWith)
    )
}
