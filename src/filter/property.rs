//! Checks the three parts of a comparison against each other, and words each mistake.

use std::ops::Range;

use super::lexer::{is_operator, without_dash};
use super::syntax::{Dialect, Literal, Operand, Property, RuleError, Test};
use super::{Attribute, AttributeKind};
use crate::text::{closest, join, quote};

pub(super) fn parse(
    word: &str,
    span: Range<usize>,
    dialect: Dialect,
) -> Result<Property, RuleError> {
    let (prefix, name) = word.split_once('.').unwrap_or(("", word));
    let (message, help) = match dialect {
        Dialect::SecurityAttributes => {
            let is_name = !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || c == '_');
            if prefix.eq_ignore_ascii_case("CustomSecurityAttribute") && is_name {
                return Ok(Property::SecurityAttribute(Literal::new(name)));
            }
            let help =
                "this filter tests properties of the form `CustomSecurityAttribute.<set>_<name>`";
            (
                format!("{} is not a custom security attribute", quote(word)),
                help.to_owned(),
            )
        }
        Dialect::Device => match (
            prefix.eq_ignore_ascii_case("device"),
            Attribute::parse(name),
        ) {
            (true, Some(attribute)) => return Ok(Property::Device(attribute)),
            (false, Some(attribute)) => (
                format!("{} lacks the `device.` prefix", quote(word)),
                format!("write `device.{attribute}`"),
            ),
            (true, None) => (
                format!("{} is not a device filter attribute", quote(word)),
                attribute_help(name),
            ),
            (false, None) => (
                format!("expected a device property, found {}", quote(word)),
                attribute_help(name),
            ),
        },
    };
    Err(RuleError::new(span, message, help))
}

fn attribute_help(name: &str) -> String {
    if let Some(attribute) = Attribute::from_group_rule_name(name) {
        return format!("that name belongs to dynamic groups; write `device.{attribute}`");
    }
    if name.contains(['-', '–', '=', '!']) {
        return "put a space between the property and its operator".to_owned();
    }
    if name.to_ascii_lowercase().starts_with("extensionattribute") {
        return "extension attributes run from `device.extensionAttribute1` to `device.extensionAttribute15`"
            .to_owned();
    }
    match closest(
        name,
        Attribute::all().map(|attribute| attribute.to_string()),
    ) {
        Some(known) => format!("did you mean `device.{known}`?"),
        None => {
            let named =
                Attribute::all().filter(|attribute| !matches!(attribute, Attribute::Extension(_)));
            format!(
                "after `device.` comes one of {}, or extensionAttribute1 to 15",
                join(named, ", ")
            )
        }
    }
}

fn operators(tests: &[Test]) -> impl Iterator<Item = (Test, bool)> {
    tests
        .iter()
        .flat_map(|test| [(*test, false), (*test, true)])
}

/// The test that `word` names, and whether it is negated.
pub(super) fn operator(
    property: &Property,
    word: &str,
    span: Range<usize>,
) -> Result<(Test, bool), RuleError> {
    let allowed = match property {
        Property::Device(attribute) => attribute.kind().tests(),
        Property::SecurityAttribute(_) => &Test::ALL,
    };
    let found =
        operators(&Test::ALL).find(|(test, negated)| is_operator(word, test.name(*negated)));
    if let Some(operator) = found.filter(|(test, _)| allowed.contains(test)) {
        return Ok(operator);
    }
    let names = || operators(allowed).map(|(test, negated)| test.name(negated));
    let choices = format!("`{property}` takes -{}", join(names(), ", -"));
    let (problem, meant) = match without_dash(word).to_ascii_lowercase().as_str() {
        _ if found.is_some() => (format!("cannot be used with `{property}`"), None),
        "match" | "notmatch" | "any" | "all" | "le" | "ge" => (
            "belongs to dynamic group rules, not to filters".to_owned(),
            None,
        ),
        "not" => ("is not a comparison operator".to_owned(), Some("ne")),
        "==" | "=" | "equals" => ("is not an operator".to_owned(), Some("eq")),
        "!=" | "<>" | "notequals" => ("is not an operator".to_owned(), Some("ne")),
        other => ("is not an operator".to_owned(), closest(other, names())),
    };
    let help = meant.map_or(choices, |name| format!("write `-{name}`"));
    Err(RuleError::new(
        span,
        format!("{} {problem}", quote(word)),
        help,
    ))
}

/// Checks the value's type. A quoted boolean becomes a bare one.
pub(super) fn check_operand(
    property: &Property,
    test: Test,
    operand: Operand,
    span: Range<usize>,
) -> Result<Operand, RuleError> {
    let is_boolean = matches!(property, Property::Device(attribute) if attribute.kind() == AttributeKind::Boolean);
    match operand {
        Operand::Null if test != Test::Equals => Err(RuleError::new(
            span,
            "`null` goes only with `-eq` or `-ne`",
            "change the operator, or quote a value",
        )),
        Operand::Boolean(_) if !is_boolean => Err(RuleError::new(
            span,
            format!("`{property}` is not a boolean"),
            "put the value in double quotes",
        )),
        Operand::Text(literal) if is_boolean => {
            literal.folded.parse().map(Operand::Boolean).map_err(|_| {
                let message = format!("{} is not a boolean", quote(&literal.written));
                RuleError::new(
                    span,
                    message,
                    format!("compare `{property}` with True or False"),
                )
            })
        }
        operand => Ok(operand),
    }
}

impl AttributeKind {
    pub(super) fn tests(self) -> &'static [Test] {
        match self {
            Self::Guid => &[Test::Equals, Test::In],
            Self::Text => &Test::ALL,
            Self::Choice(_) | Self::Boolean => &[Test::Equals],
            Self::Set => &[Test::Contains],
        }
    }
}
