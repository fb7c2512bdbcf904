//! A rule's syntax tree, and its printed form.

use std::fmt;
use std::ops::Range;

use serde::Serialize;

use super::Attribute;
use crate::text::{fold, join};

/// Which properties a rule may name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Dialect {
    /// `device.…`
    Device,
    /// `CustomSecurityAttribute.…`, on applications, service principals and agents.
    SecurityAttributes,
}

/// A rule that parsed, with every operator allowed for its property.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Rule {
    pub text: String,
    pub expr: Expr,
    /// An `-or` that stands beside an `-and` with no parentheses to show the order.
    #[serde(skip)]
    pub mixed_operators: Option<Range<usize>>,
}

/// Parentheses and double negations leave no node, so the length limit bounds the depth.
#[derive(Debug, Clone, Serialize)]
pub(crate) enum Expr {
    Compare(Comparison),
    Not(Box<Expr>),
    And(Vec<Expr>),
    Or(Vec<Expr>),
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Comparison {
    pub property: Property,
    pub test: Test,
    /// The operator is the complement of `test`, as `-ne` is of `-eq`.
    pub negated: bool,
    pub operand: Operand,
    /// Byte offsets in the rule's text.
    #[serde(skip)]
    pub span: Range<usize>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize)]
pub(crate) enum Property {
    Device(Attribute),
    /// `<set>_<name>`.
    SecurityAttribute(Literal),
}

/// The positive form of an operator.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize)]
pub(crate) enum Test {
    Equals,
    StartsWith,
    EndsWith,
    Contains,
    In,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub(crate) enum Operand {
    Null,
    Boolean(bool),
    Text(Literal),
    List(Vec<Literal>),
}

/// Text as its author wrote it, and case-folded for matching.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize)]
pub(crate) struct Literal {
    pub written: Box<str>,
    pub folded: Box<str>,
}

/// A mistake in a rule: where it is and how to mend it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub(crate) struct RuleError {
    pub message: String,
    pub help: String,
    /// Byte offsets in the rule's text.
    pub span: Range<usize>,
}

impl RuleError {
    pub(super) fn new(
        span: Range<usize>,
        message: impl Into<String>,
        help: impl Into<String>,
    ) -> Self {
        Self {
            message: message.into(),
            help: help.into(),
            span,
        }
    }
}

impl Rule {
    /// A rule that no file holds, such as one made of two.
    pub(crate) fn of(expr: Expr) -> Self {
        Self {
            text: expr.to_string(),
            expr,
            mixed_operators: None,
        }
    }
}

impl Literal {
    pub(crate) fn new(written: &str) -> Self {
        Self {
            written: written.into(),
            folded: fold(written).into(),
        }
    }
}

impl Test {
    pub(super) const ALL: [Self; 5] = [
        Self::Equals,
        Self::In,
        Self::StartsWith,
        Self::EndsWith,
        Self::Contains,
    ];

    /// The operator's name, without its hyphen.
    pub(crate) fn name(self, negated: bool) -> &'static str {
        let (positive, negative) = match self {
            Self::Equals => ("eq", "ne"),
            Self::StartsWith => ("startsWith", "notStartsWith"),
            Self::EndsWith => ("endsWith", "notEndsWith"),
            Self::Contains => ("contains", "notContains"),
            Self::In => ("in", "notIn"),
        };
        if negated { negative } else { positive }
    }
}

impl Operand {
    /// The strings that it holds.
    pub(crate) fn literals(&self) -> &[Literal] {
        match self {
            Self::Text(literal) => std::slice::from_ref(literal),
            Self::List(literals) => literals,
            Self::Null | Self::Boolean(_) => &[],
        }
    }
}

impl Expr {
    /// Every comparison, from left to right.
    pub(crate) fn comparisons(&self) -> Vec<&Comparison> {
        match self {
            Self::Compare(comparison) => vec![comparison],
            Self::Not(inner) => inner.comparisons(),
            Self::And(parts) | Self::Or(parts) => {
                parts.iter().flat_map(Self::comparisons).collect()
            }
        }
    }

    pub(crate) fn comparisons_mut(&mut self) -> Vec<&mut Comparison> {
        match self {
            Self::Compare(comparison) => vec![comparison],
            Self::Not(inner) => inner.comparisons_mut(),
            Self::And(parts) | Self::Or(parts) => {
                parts.iter_mut().flat_map(Self::comparisons_mut).collect()
            }
        }
    }
}

impl fmt::Display for Expr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let grouped = |part: &Self| match part {
            Self::And(_) | Self::Or(_) => format!("({part})"),
            Self::Compare(_) | Self::Not(_) => part.to_string(),
        };
        match self {
            Self::Compare(comparison) => comparison.fmt(f),
            Self::Not(inner) => write!(f, "-not ({inner})"),
            Self::And(parts) => f.write_str(&join(parts.iter().map(grouped), " -and ")),
            Self::Or(parts) => f.write_str(&join(parts.iter().map(grouped), " -or ")),
        }
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} -{} ", self.property, self.test.name(self.negated))?;
        match &self.operand {
            Operand::Null => f.write_str("null"),
            Operand::Boolean(value) => f.write_str(if *value { "True" } else { "False" }),
            Operand::Text(literal) => literal.fmt(f),
            Operand::List(literals) => write!(f, "[{}]", join(literals, ", ")),
        }
    }
}

impl fmt::Display for Property {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Device(attribute) => write!(f, "device.{attribute}"),
            Self::SecurityAttribute(name) => write!(f, "CustomSecurityAttribute.{}", name.written),
        }
    }
}

impl fmt::Display for Literal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // A final backtick would escape a closing double quote.
        let mark = if self.written.ends_with('`') {
            '\''
        } else {
            '"'
        };
        write!(
            f,
            "{mark}{}{mark}",
            self.written.replace('\'', "''").replace('"', "`\"")
        )
    }
}
