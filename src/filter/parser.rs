//! Builds a rule's tree. Open parentheses live on a heap stack, so nesting cannot overflow ours.

use std::ops::Range;

use super::lexer::{Lexer, Spanned, Token, is_operator};
use super::property::{self, check_operand};
use super::syntax::{Comparison, Dialect, Expr, Literal, Operand, Rule, RuleError, Test};
use crate::text::quote;

/// Entra's limit, in UTF-16 code units.
const MAX_LENGTH: usize = 3072;

impl Rule {
    pub(crate) fn parse(text: &str, dialect: Dialect) -> Result<Self, RuleError> {
        let length = text.encode_utf16().count();
        if length > MAX_LENGTH {
            let message =
                format!("the rule has {length} characters, and the limit is {MAX_LENGTH}");
            let help = "use `-in [...]` in place of repeated comparisons, or tag devices with an extension attribute";
            return Err(RuleError::new(0..text.len(), message, help));
        }
        if text.trim().is_empty() {
            let help =
                "write a comparison such as `device.isCompliant -eq True`, or remove the filter";
            return Err(RuleError::new(0..text.len(), "the rule is empty", help));
        }
        let mut parser = Parser {
            lexer: Lexer::new(text),
            text,
            dialect,
            mixed_operators: None,
        };
        let expr = parser.rule()?;
        Ok(Self {
            text: text.to_owned(),
            expr,
            mixed_operators: parser.mixed_operators,
        })
    }
}

/// The part of a rule inside one pair of parentheses, as far as it has been read.
#[derive(Default)]
struct Group {
    opened_at: Range<usize>,
    alternatives: Vec<Expr>,
    terms: Vec<Expr>,
    negate_next: bool,
    has_and: bool,
    first_or: Option<Range<usize>>,
}

impl Group {
    fn push(&mut self, term: Expr) {
        self.terms
            .push(match (std::mem::take(&mut self.negate_next), term) {
                (true, Expr::Not(inner)) => *inner,
                (true, term) => Expr::Not(Box::new(term)),
                (false, term) => term,
            });
    }

    fn end_alternative(&mut self) {
        self.alternatives
            .push(combine(std::mem::take(&mut self.terms), Expr::And));
    }
}

fn combine(parts: Vec<Expr>, several: fn(Vec<Expr>) -> Expr) -> Expr {
    <[Expr; 1]>::try_from(parts).map_or_else(several, |[only]| only)
}

struct Parser<'a> {
    lexer: Lexer<'a>,
    text: &'a str,
    dialect: Dialect,
    mixed_operators: Option<Range<usize>>,
}

impl Parser<'_> {
    fn rule(&mut self) -> Result<Expr, RuleError> {
        let mut outer: Vec<Group> = Vec::new();
        let mut group = Group::default();
        let mut wants_term = true;
        loop {
            let next = self.lexer.next()?;
            match (wants_term, &next.token) {
                (true, Token::Open) => {
                    let inner = Group {
                        opened_at: next.span,
                        ..Group::default()
                    };
                    outer.push(std::mem::replace(&mut group, inner));
                }
                (true, Token::Word(word)) if is_operator(word, "not") => group.negate_next ^= true,
                (true, Token::Word(word)) => {
                    group.push(Expr::Compare(self.comparison(word, next.span)?));
                    wants_term = false;
                }
                (true, _) => {
                    return Err(self.expected(
                        "a comparison",
                        &next,
                        "a comparison is a property, an operator and a value",
                    ));
                }
                (false, Token::Word(word)) if is_operator(word, "and") => {
                    group.has_and = true;
                    wants_term = true;
                }
                (false, Token::Word(word)) if is_operator(word, "or") => {
                    group.first_or.get_or_insert(next.span);
                    group.end_alternative();
                    wants_term = true;
                }
                (false, Token::Close) => {
                    let parent = outer.pop().ok_or_else(|| {
                        RuleError::new(
                            next.span,
                            "this closing parenthesis was never opened",
                            "remove it, or add its `(`",
                        )
                    })?;
                    let inner = self.close(std::mem::replace(&mut group, parent));
                    group.push(inner);
                }
                (false, Token::End) if outer.is_empty() => return Ok(self.close(group)),
                (false, Token::End) => {
                    return Err(RuleError::new(
                        group.opened_at,
                        "this parenthesis is never closed",
                        "add the closing `)`",
                    ));
                }
                (false, _) => {
                    return Err(self.expected(
                        "`-and` or `-or`",
                        &next,
                        "join comparisons with `-and` or `-or`",
                    ));
                }
            }
        }
    }

    fn close(&mut self, mut group: Group) -> Expr {
        group.end_alternative();
        if group.has_and && self.mixed_operators.is_none() {
            self.mixed_operators = group.first_or;
        }
        combine(group.alternatives, Expr::Or)
    }

    fn comparison(&mut self, word: &str, span: Range<usize>) -> Result<Comparison, RuleError> {
        let property = property::parse(word, span.clone(), self.dialect)?;
        let next = self.lexer.next()?;
        let Token::Word(operator) = next.token else {
            return Err(self.expected(
                "an operator",
                &next,
                "put an operator such as `-eq` after the property",
            ));
        };
        let (test, negated) = property::operator(&property, operator, next.span)?;
        let (operand, operand_span) = if test == Test::In {
            self.list()?
        } else {
            self.scalar()?
        };
        let operand = check_operand(&property, test, operand, operand_span.clone())?;
        Ok(Comparison {
            property,
            test,
            negated,
            operand,
            span: span.start..operand_span.end,
        })
    }

    fn scalar(&mut self) -> Result<(Operand, Range<usize>), RuleError> {
        let next = self.lexer.next()?;
        let operand = match &next.token {
            Token::Quoted(value) => Operand::Text(Literal::new(value)),
            Token::Word(word) => match word.to_ascii_lowercase().as_str() {
                "true" => Operand::Boolean(true),
                "false" => Operand::Boolean(false),
                "null" | "$null" => Operand::Null,
                _ if word.starts_with('\\') => {
                    let help =
                        "the rule was JSON-escaped twice: remove the backslashes before its quotes";
                    return Err(RuleError::new(
                        next.span,
                        "a backslash does not escape a quote",
                        help,
                    ));
                }
                _ => {
                    let message = format!("the value {} is not quoted", quote(word));
                    return Err(RuleError::new(
                        next.span,
                        message,
                        format!("write \"{word}\""),
                    ));
                }
            },
            Token::OpenList => {
                return Err(self.expected(
                    "a single value",
                    &next,
                    "a list goes only after `-in` or `-notIn`",
                ));
            }
            _ => {
                return Err(self.expected(
                    "a value",
                    &next,
                    "put a quoted value after the operator",
                ));
            }
        };
        Ok((operand, next.span))
    }

    fn list(&mut self) -> Result<(Operand, Range<usize>), RuleError> {
        const FORM: &str =
            "a list is one or more quoted values, such as [\"a\", \"b\"], with no trailing comma";
        let open = self.lexer.next()?;
        if open.token != Token::OpenList {
            return Err(self.expected("a list", &open, FORM));
        }
        let mut members = Vec::new();
        loop {
            let member = self.lexer.next()?;
            let Token::Quoted(value) = &member.token else {
                return Err(self.expected("a quoted value", &member, FORM));
            };
            members.push(Literal::new(value));
            let next = self.lexer.next()?;
            match next.token {
                Token::Comma => {}
                Token::CloseList => {
                    return Ok((Operand::List(members), open.span.start..next.span.end));
                }
                _ => return Err(self.expected("`,` or `]`", &next, FORM)),
            }
        }
    }

    fn expected(&self, wanted: &str, found: &Spanned<'_>, help: &str) -> RuleError {
        let seen = match found.token {
            Token::End => "the end of the rule".to_owned(),
            _ => quote(&self.text[found.span.clone()]),
        };
        RuleError::new(
            found.span.clone(),
            format!("expected {wanted}, found {seen}"),
            help,
        )
    }
}
