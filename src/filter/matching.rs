//! Evaluates a rule. Logic is two-valued, and each negative operator is true on null.

use super::FoldedTexts;
use super::syntax::{Comparison, Expr, Literal, Operand, Property, Test};

/// ASCII up to this length, the usual case, is compared in place.
const SHORT_BYTES: usize = 64;

/// What a rule sees of one property.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Observed<'a> {
    Null,
    Boolean(bool),
    Text(&'a str),
    Set(Members<'a>),
}

/// The strings of a set: a request's list, or a directory record's packed text.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Members<'a> {
    listed: &'a [String],
    packed: &'a str,
}

impl<'a> Members<'a> {
    /// Follows each member of packed text.
    pub(crate) const END: char = '\u{1f}';

    pub(crate) fn listed(listed: &'a [String]) -> Self {
        Self { listed, packed: "" }
    }

    pub(crate) fn packed(packed: &'a str) -> Self {
        Self {
            listed: &[],
            packed,
        }
    }

    pub(crate) fn is_empty(self) -> bool {
        self.listed.is_empty() && self.packed.is_empty()
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = &'a str> {
        self.listed
            .iter()
            .map(String::as_str)
            .chain(self.packed.split_terminator(Self::END))
    }
}

impl<'a> From<Members<'a>> for Observed<'a> {
    fn from(members: Members<'a>) -> Self {
        if members.is_empty() {
            Self::Null
        } else {
            Self::Set(members)
        }
    }
}

/// Something that a rule can be run against.
pub(crate) trait Properties {
    fn observe(&self, property: &Property) -> Observed<'_>;

    /// Where it keeps its folded texts, if it does.
    fn folded_texts(&self) -> Option<&FoldedTexts> {
        None
    }
}

/// A lone value stands for whichever property a comparison asks about.
impl Properties for Observed<'_> {
    fn observe(&self, _: &Property) -> Observed<'_> {
        *self
    }
}

/// Every property of something that is absent is null.
impl<T: Properties> Properties for Option<T> {
    fn observe(&self, property: &Property) -> Observed<'_> {
        self.as_ref()
            .map_or(Observed::Null, |present| present.observe(property))
    }

    fn folded_texts(&self) -> Option<&FoldedTexts> {
        self.as_ref()?.folded_texts()
    }
}

impl Expr {
    /// Three-valued logic, for a subject of which some properties are not known.
    pub(crate) fn settle(&self, test: &impl Fn(&Comparison) -> Option<bool>) -> Option<bool> {
        let (parts, deciding) = match self {
            Self::Compare(comparison) => return test(comparison),
            Self::Not(inner) => return inner.settle(test).map(|holds| !holds),
            Self::And(parts) => (parts, false),
            Self::Or(parts) => (parts, true),
        };
        let mut result = Some(!deciding);
        for part in parts {
            match part.settle(test) {
                Some(holds) if holds == deciding => return Some(deciding),
                Some(_) => {}
                None => result = None,
            }
        }
        result
    }

    pub(crate) fn holds(&self, subject: &impl Properties) -> bool {
        match self {
            Self::Compare(comparison) => comparison.holds(subject),
            Self::Not(inner) => !inner.holds(subject),
            Self::And(parts) => parts.iter().all(|part| part.holds(subject)),
            Self::Or(parts) => parts.iter().any(|part| part.holds(subject)),
        }
    }
}

impl Comparison {
    pub(crate) fn holds(&self, subject: &impl Properties) -> bool {
        let positive = match subject.observe(&self.property) {
            Observed::Null => self.operand == Operand::Null,
            Observed::Boolean(value) => self.operand == Operand::Boolean(value),
            Observed::Text(text) => self.any_passes(self.test, subject, || std::iter::once(text)),
            Observed::Set(members) => {
                // On a set, `-contains` asks for a whole member.
                let test = if self.test == Test::Contains {
                    Test::Equals
                } else {
                    self.test
                };
                self.any_passes(test, subject, || members.iter())
            }
        };
        positive != self.negated
    }

    fn any_passes<'a, I: Iterator<Item = &'a str>>(
        &self,
        test: Test,
        subject: &impl Properties,
        texts: impl Fn() -> I,
    ) -> bool {
        let literals = self.operand.literals();
        if texts().all(|text| text.len() <= SHORT_BYTES && text.is_ascii()) {
            return texts().any(|text| {
                literals
                    .iter()
                    .any(|literal| short_text_passes(test, text, literal))
            });
        }
        let folded = match subject.folded_texts() {
            Some(kept) => kept.of(&self.property, texts()),
            None => FoldedTexts::default().of(&self.property, texts()),
        };
        folded.iter().any(|text| {
            literals
                .iter()
                .any(|literal| folded_text_passes(test, text, literal))
        })
    }
}

fn short_text_passes(test: Test, text: &str, literal: &Literal) -> bool {
    let (text, wanted) = (text.as_bytes(), literal.folded.as_bytes());
    let Some(spare) = text.len().checked_sub(wanted.len()) else {
        return false;
    };
    let found_at = |start: usize| text[start..start + wanted.len()].eq_ignore_ascii_case(wanted);
    match test {
        Test::Equals | Test::In => spare == 0 && found_at(0),
        Test::StartsWith => found_at(0),
        Test::EndsWith => found_at(spare),
        Test::Contains => (0..=spare).any(found_at),
    }
}

/// The standard library searches in linear time.
fn folded_text_passes(test: Test, text: &str, literal: &Literal) -> bool {
    let wanted = &*literal.folded;
    match test {
        Test::Equals | Test::In => text == wanted,
        Test::StartsWith => text.starts_with(wanted),
        Test::EndsWith => text.ends_with(wanted),
        Test::Contains => text.contains(wanted),
    }
}
