//! Splits a rule into tokens.

use std::ops::Range;

use super::RuleError;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Token<'a> {
    Open,
    Close,
    OpenList,
    CloseList,
    Comma,
    /// A quoted string, with its escapes resolved.
    Quoted(String),
    /// A property, operator or keyword. The parser tells which.
    Word(&'a str),
    End,
}

#[derive(Debug, Clone)]
pub(super) struct Spanned<'a> {
    pub token: Token<'a>,
    pub span: Range<usize>,
}

const SPACE: [char; 4] = [' ', '\t', '\r', '\n'];
const CURLY_QUOTES: [char; 5] = ['“', '”', '„', '‘', '’'];
const ESCAPED_QUOTE: &str = "`\"";

pub(super) struct Lexer<'a> {
    text: &'a str,
    at: usize,
}

impl<'a> Lexer<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self { text, at: 0 }
    }

    pub(super) fn next(&mut self) -> Result<Spanned<'a>, RuleError> {
        let rest = self.text[self.at..].trim_start_matches(SPACE);
        let start = self.text.len() - rest.len();
        let Some(first) = rest.chars().next() else {
            let end = self.text.trim_end_matches(SPACE).len();
            return Ok(Spanned {
                token: Token::End,
                span: end..end,
            });
        };
        let here = start..start + first.len_utf8();
        let unclosed = || {
            let help = "close it with the quote that opened it; inside a value, write `\" for \" and '' for '";
            RuleError::new(
                start..self.text.len(),
                "this string has no closing quote",
                help,
            )
        };
        let (token, length) = match first {
            '(' => (Token::Open, 1),
            ')' => (Token::Close, 1),
            '[' => (Token::OpenList, 1),
            ']' => (Token::CloseList, 1),
            ',' => (Token::Comma, 1),
            '"' | '\'' => quoted(rest, first).ok_or_else(unclosed)?,
            '`' if rest.starts_with(ESCAPED_QUOTE) => {
                let (inner, _) = rest[2..].split_once(ESCAPED_QUOTE).ok_or_else(unclosed)?;
                (Token::Quoted(format!("\"{inner}\"")), inner.len() + 4)
            }
            _ if CURLY_QUOTES.contains(&first) => {
                let message = format!("the curly quote `{first}` is not a quote");
                return Err(RuleError::new(
                    here,
                    message,
                    "replace typographic quotes with straight ones: \"",
                ));
            }
            _ if first.is_whitespace() => {
                let message = format!("U+{:04X} is not an ordinary space", u32::from(first));
                return Err(RuleError::new(
                    here,
                    message,
                    "replace it with a plain space",
                ));
            }
            _ => {
                let tail = &rest[first.len_utf8()..];
                let length = first.len_utf8() + tail.find(ends_word).unwrap_or(tail.len());
                (Token::Word(&rest[..length]), length)
            }
        };
        self.at = start + length;
        Ok(Spanned {
            token,
            span: start..self.at,
        })
    }
}

fn ends_word(letter: char) -> bool {
    letter.is_whitespace() || "()[],\"'`".contains(letter) || CURLY_QUOTES.contains(&letter)
}

/// Reads the string that `text` starts with, and gives its length. Escapes win over a closing quote.
fn quoted(text: &str, mark: char) -> Option<(Token<'static>, usize)> {
    let mut value = String::new();
    let mut letters = text.char_indices().skip(1).peekable();
    while let Some((at, letter)) = letters.next() {
        match (letter, letters.peek()) {
            ('`', Some(&(_, escaped @ '"'))) | ('\'', Some(&(_, escaped @ '\''))) => {
                value.push(escaped);
                letters.next();
            }
            _ if letter == mark => return Some((Token::Quoted(value), at + 1)),
            _ => value.push(letter),
        }
    }
    None
}

/// Whether `word` is the operator `name`, with or without its hyphen.
pub(super) fn is_operator(word: &str, name: &str) -> bool {
    without_dash(word).eq_ignore_ascii_case(name)
}

/// Microsoft's own examples use an en dash for the hyphen.
pub(super) fn without_dash(word: &str) -> &str {
    word.strip_prefix(['-', '–']).unwrap_or(word)
}
