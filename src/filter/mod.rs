//! The rule language of device, application and identity filters: parsing and matching.

mod attribute;
mod folded;
mod lexer;
mod matching;
mod parser;
mod property;
mod syntax;
#[cfg(test)]
mod tests;

pub(crate) use attribute::{Attribute, AttributeKind, Attributes};
pub(crate) use folded::FoldedTexts;
pub(crate) use matching::{Members, Observed, Properties};
pub(crate) use syntax::{
    Comparison, Dialect, Expr, Literal, Operand, Property, Rule, RuleError, Test,
};
