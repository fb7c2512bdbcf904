//! A JSON tree that keeps spans and repeated keys. It allows comments, trailing commas and
//! several values in one text.

use std::borrow::Cow;
use std::ops::Range;

use jsonc_parser::tokens::Token;
use jsonc_parser::{Scanner, ScannerOptions};

use crate::text::{fold, quote};

pub(crate) const MAX_DEPTH: usize = 100;
const MAX_MEMBERS: usize = 1_000_000;
/// A value takes about 50 bytes in memory. Past this many, the text must spend some bytes on each.
const FREE_VALUES: usize = 1_100_000;
const MIN_BYTES_PER_VALUE: usize = 8;

#[derive(Debug, Clone)]
pub(crate) struct Node<'a> {
    pub span: Range<usize>,
    pub value: Json<'a>,
}

#[derive(Debug, Clone)]
pub(crate) enum Json<'a> {
    Null,
    Boolean(bool),
    Number(&'a str),
    Text(Cow<'a, str>),
    List(Vec<Node<'a>>),
    Object(Vec<Member<'a>>),
}

#[derive(Debug, Clone)]
pub(crate) struct Member<'a> {
    pub key: Cow<'a, str>,
    pub node: Node<'a>,
}

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(crate) struct SyntaxError {
    pub message: String,
    pub span: Range<usize>,
    /// The text may be valid, but it is past a limit.
    pub over_limit: bool,
}

/// Yields each top-level value of a text, and ends after an error.
pub(crate) struct Values<'a> {
    scanner: Scanner<'a>,
    failed: bool,
    /// How many values the current top-level one holds so far, and where it starts.
    count: usize,
    start: usize,
}

impl<'a> Iterator for Values<'a> {
    type Item = Result<Node<'a>, SyntaxError>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.failed {
            return None;
        }
        self.count = 0;
        self.start = self.scanner.token_end();
        let value = self
            .scan()
            .transpose()?
            .and_then(|token| self.value(token, 0));
        self.failed = value.is_err();
        Some(value)
    }
}

impl<'a> Values<'a> {
    pub(crate) fn new(text: &'a str) -> Self {
        let options = ScannerOptions {
            allow_single_quoted_strings: false,
            allow_hexadecimal_numbers: false,
            allow_unary_plus_numbers: false,
            allow_bare_decimal_point_numbers: false,
            allow_non_finite_numbers: false,
            allow_extended_string_escapes: false,
        };
        Self {
            scanner: Scanner::new(text, &options),
            failed: false,
            count: 0,
            start: 0,
        }
    }

    fn scan(&mut self) -> Result<Option<Token<'a>>, SyntaxError> {
        loop {
            match self.scanner.scan() {
                Ok(Some(Token::CommentLine(_) | Token::CommentBlock(_))) => {}
                Ok(token) => return Ok(token),
                Err(error) => {
                    let (text, range) = (self.scanner.file_text(), error.range());
                    let span =
                        text.floor_char_boundary(range.start)..text.ceil_char_boundary(range.end);
                    let message = match text.get(span.start..) {
                        Some(rest) if rest.starts_with(['“', '”']) => {
                            "a curly quote stands where JSON needs `\"`".to_owned()
                        }
                        _ => error.kind().to_string().to_lowercase(),
                    };
                    return Err(SyntaxError {
                        message,
                        span,
                        over_limit: false,
                    });
                }
            }
        }
    }

    fn token(&mut self) -> Result<Token<'a>, SyntaxError> {
        self.scan()?
            .ok_or_else(|| self.error("the text ends in the middle of a value".to_owned()))
    }

    fn error(&self, message: String) -> SyntaxError {
        SyntaxError {
            message,
            span: self.scanner.token_start()..self.scanner.token_end(),
            over_limit: false,
        }
    }

    fn expected(&self, wanted: &str, found: &Token<'_>) -> SyntaxError {
        self.error(format!(
            "expected {wanted}, found {}",
            quote(found.as_str())
        ))
    }

    fn value(&mut self, token: Token<'a>, depth: usize) -> Result<Node<'a>, SyntaxError> {
        let start = self.scanner.token_start();
        self.count += 1;
        if self.count > FREE_VALUES + (start - self.start) / MIN_BYTES_PER_VALUE {
            let message = format!(
                "the JSON holds too many small values: the limit is {FREE_VALUES}, and one more for every {MIN_BYTES_PER_VALUE} bytes"
            );
            return Err(SyntaxError {
                over_limit: true,
                ..self.error(message)
            });
        }
        let value = match token {
            Token::OpenBrace | Token::OpenBracket if depth == MAX_DEPTH => {
                return Err(SyntaxError {
                    over_limit: true,
                    ..self.error(format!("values are nested more than {MAX_DEPTH} deep"))
                });
            }
            Token::OpenBracket => {
                Json::List(self.sequence(&Token::CloseBracket, |this, token| {
                    this.value(token, depth + 1)
                })?)
            }
            Token::OpenBrace => {
                Json::Object(self.sequence(&Token::CloseBrace, |this, token| {
                    this.member(token, depth + 1)
                })?)
            }
            Token::String(text) => Json::Text(text),
            Token::Number(digits) => Json::Number(digits),
            Token::Boolean(value) => Json::Boolean(value),
            Token::Null => Json::Null,
            other => return Err(self.expected("a JSON value", &other)),
        };
        Ok(Node {
            span: start..self.scanner.token_end(),
            value,
        })
    }

    fn member(&mut self, token: Token<'a>, depth: usize) -> Result<Member<'a>, SyntaxError> {
        let Token::String(key) = token else {
            return Err(self.expected("a key in double quotes", &token));
        };
        match self.token()? {
            Token::Colon => {}
            other => return Err(self.expected("`:`", &other)),
        }
        let first = self.token()?;
        Ok(Member {
            key,
            node: self.value(first, depth)?,
        })
    }

    fn sequence<T>(
        &mut self,
        close: &Token<'a>,
        mut item: impl FnMut(&mut Self, Token<'a>) -> Result<T, SyntaxError>,
    ) -> Result<Vec<T>, SyntaxError> {
        let mut items = Vec::new();
        loop {
            let token = self.token()?;
            if token == *close {
                break;
            }
            if items.len() == MAX_MEMBERS {
                let message = format!("a list or object has more than {MAX_MEMBERS} members");
                return Err(SyntaxError {
                    over_limit: true,
                    ..self.error(message)
                });
            }
            items.push(item(self, token)?);
            match self.token()? {
                Token::Comma => {}
                token if token == *close => break,
                other => return Err(self.expected(&format!("`,` or `{}`", close.as_str()), &other)),
            }
        }
        items.shrink_to_fit();
        Ok(items)
    }
}

/// Compares keys in any case style: `grantControls`, `GrantControls` or `grant_controls`.
#[inline]
pub(crate) fn is_key(written: &str, name: &str) -> bool {
    let letters = written
        .bytes()
        .filter(|byte| *byte != b'_')
        .map(|byte| byte.to_ascii_lowercase());
    written.len() >= name.len() && letters.eq(name.bytes().map(|byte| byte.to_ascii_lowercase()))
}

impl Member<'_> {
    pub(crate) fn is(&self, name: &str) -> bool {
        is_key(&self.key, name)
    }

    /// Whether it holds something, under a key that is a slip of the hand away from this name.
    pub(crate) fn is_slip_of(&self, name: &str) -> bool {
        // Other tools write `enabled` and `trusted` for `accountEnabled` and `isTrusted`.
        let bare = name.strip_prefix("is").or(name.strip_prefix("account"));
        if bare.is_some_and(|bare| self.is(bare)) && self.node.as_flag().is_some() {
            return true;
        }
        let slips = if self.key.len() < 8 { 1 } else { 2 };
        self.key.len() > 3
            && name.len().abs_diff(self.key.len()) <= slips
            && strsim::osa_distance(&name.to_ascii_lowercase(), &self.key.to_ascii_lowercase())
                <= slips
            && !self.node.is_empty()
    }

    /// OData's metadata, which holds no setting.
    pub(crate) fn is_annotation(&self) -> bool {
        self.key.contains('@') || self.key.starts_with('#') || self.is("odataType")
    }

    /// Where Microsoft's SDKs keep the members that their generated classes lack.
    pub(crate) fn is_overflow(&self) -> bool {
        self.is("additionalProperties") || self.is("additionalData")
    }
}

impl<'a> Node<'a> {
    /// An object that no text holds. Its members get spans in order, so that a path to each is found.
    pub(crate) fn object(
        members: impl IntoIterator<Item = (impl Into<Cow<'a, str>>, Self)>,
    ) -> Self {
        let member = |(position, (key, node)): (usize, (_, Self))| Member {
            key: Into::into(key),
            node: Self {
                span: position..position + 1,
                ..node
            },
        };
        Self {
            span: 0..usize::MAX,
            value: Json::Object((1..).zip(members).map(member).collect()),
        }
    }

    pub(crate) fn list(items: impl IntoIterator<Item = Self>) -> Self {
        Self {
            span: 0..0,
            value: Json::List(items.into_iter().collect()),
        }
    }

    pub(crate) fn text(text: impl Into<Cow<'a, str>>) -> Self {
        Self {
            span: 0..0,
            value: Json::Text(text.into()),
        }
    }

    /// An object's members, with those of the SDKs' overflow bags in place of the bags.
    pub(crate) fn members(&self) -> impl Iterator<Item = &Member<'a>> {
        self.own_members()
            .iter()
            .flat_map(|member| match &member.node.value {
                Json::Object(inner) if member.is_overflow() => inner.as_slice(),
                _ => std::slice::from_ref(member),
            })
    }

    fn own_members(&self) -> &[Member<'a>] {
        if let Json::Object(members) = &self.value {
            members
        } else {
            &[]
        }
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.members().any(|member| member.is(name))
    }

    /// Whether the key is given, as an empty list too.
    pub(crate) fn states(&self, name: &str) -> bool {
        self.members()
            .any(|member| member.is(name) && !matches!(member.node.value, Json::Null))
    }

    /// Whether the key stands there with null and nothing else.
    pub(crate) fn nulls(&self, name: &str) -> bool {
        self.has(name) && !self.states(name)
    }

    /// The node at a dotted path.
    pub(crate) fn at(&self, path: &str) -> Option<&Self> {
        path.split('.').try_fold(self, |node, key| node.get(key))
    }

    pub(crate) fn is_object(&self) -> bool {
        matches!(self.value, Json::Object(_))
    }

    /// A boolean, or the word that a spreadsheet writes for one in its own language.
    pub(crate) fn as_flag(&self) -> Option<bool> {
        const WORDS: [(bool, &str); 2] = [
            (
                true,
                "true wahr vrai waar verdadero vero verdadeiro sant sann sand tosi prawda",
            ),
            (
                false,
                "false falsch faux onwaar falso falskt usann falsk epätosi fałsz",
            ),
        ];
        match &self.value {
            Json::Boolean(value) => Some(*value),
            Json::Text(text) => {
                let text = fold(text.trim());
                WORDS
                    .iter()
                    .find(|(_, words)| words.split(' ').any(|word| word == text))
                    .map(|(value, _)| *value)
            }
            _ => None,
        }
    }

    /// A whole number, in digits or in a string.
    pub(crate) fn as_number(&self) -> Option<u64> {
        let digits = if let Json::Number(digits) = self.value {
            digits
        } else {
            self.as_text()?
        };
        digits.trim().trim_end_matches(".0").parse().ok()
    }

    /// The last value of this key that is not empty.
    pub(crate) fn get(&self, name: &str) -> Option<&Self> {
        self.members()
            .filter(|member| member.is(name) && !member.node.is_empty())
            .last()
            .map(|member| &member.node)
    }

    pub(crate) fn as_text(&self) -> Option<&str> {
        if let Json::Text(text) = &self.value {
            Some(text)
        } else {
            None
        }
    }

    pub(crate) fn text_of(&self, name: &str) -> Option<&str> {
        self.get(name)?.as_text()
    }

    /// The OData type without its namespace, in lower case.
    pub(crate) fn odata_type(&self) -> Option<String> {
        let name = self
            .text_of("@odata.type")
            .or_else(|| self.text_of("odataType"))?;
        name.rsplit('.').next().map(str::to_ascii_lowercase)
    }

    /// "Not configured": null, `""`, or nothing but such values, as PowerShell writes it.
    pub(crate) fn is_empty(&self) -> bool {
        match &self.value {
            Json::Null => true,
            Json::Boolean(_) | Json::Number(_) => false,
            Json::Text(text) => text.is_empty(),
            Json::List(items) => items.iter().all(Self::is_empty),
            Json::Object(members) => members
                .iter()
                .all(|member| member.is_annotation() || member.node.is_empty()),
        }
    }

    /// A list's items. PowerShell writes a list of one as the item, and some as `{value, Count}`.
    pub(crate) fn items(&self) -> &[Self] {
        match (&self.value, self.own_members()) {
            (Json::List(items), _) => items,
            (_, [list, count] | [count, list]) if list.is("value") && count.is("count") => {
                list.node.items()
            }
            _ => std::slice::from_ref(self),
        }
    }

    /// The path from this node to the descendant at `offset`, such as `conditions.users.includeUsers[0]`.
    pub(crate) fn path_to(&self, offset: usize) -> String {
        let mut path = String::new();
        let mut node = self;
        while node.span.start < offset {
            let child = match &node.value {
                Json::List(items) => {
                    let index = items.partition_point(|item| item.span.end <= offset);
                    items
                        .get(index)
                        .inspect(|_| path.push_str(&format!("[{index}]")))
                }
                Json::Object(members) => {
                    let member = members
                        .get(members.partition_point(|member| member.node.span.end <= offset));
                    member
                        .inspect(|member| path.extend([".", &member.key]))
                        .map(|member| &member.node)
                }
                _ => None,
            };
            let Some(child) = child else { break };
            node = child;
        }
        path.strip_prefix('.').unwrap_or(&path).to_owned()
    }

    /// Plain JSON without nulls, which mean "absent". A repeated key is refused as ambiguous.
    pub(crate) fn to_value(&self) -> Result<serde_json::Value, SyntaxError> {
        self.convert(false)
    }

    pub(crate) fn to_value_with_nulls(&self) -> Result<serde_json::Value, SyntaxError> {
        self.convert(true)
    }

    fn convert(&self, keeps_nulls: bool) -> Result<serde_json::Value, SyntaxError> {
        use serde_json::Value;
        let error = |message: String, node: &Self| SyntaxError {
            message,
            span: node.span.clone(),
            over_limit: false,
        };
        Ok(match &self.value {
            Json::Null => Value::Null,
            Json::Boolean(value) => Value::Bool(*value),
            Json::Number(digits) => Value::Number(digits.parse().map_err(|_| {
                error(
                    format!("the number {} is out of range", quote(digits)),
                    self,
                )
            })?),
            Json::Text(text) => Value::String(text.to_string()),
            Json::List(items) => Value::Array(
                items
                    .iter()
                    .map(|item| item.convert(keeps_nulls))
                    .collect::<Result<_, _>>()?,
            ),
            Json::Object(members) => {
                let mut object = serde_json::Map::new();
                for Member { key, node } in members
                    .iter()
                    .filter(|member| keeps_nulls || !matches!(member.node.value, Json::Null))
                {
                    if object
                        .insert(key.to_string(), node.convert(keeps_nulls)?)
                        .is_some()
                    {
                        return Err(error(
                            format!("the key {} is given twice", quote(key)),
                            node,
                        ));
                    }
                }
                Value::Object(object)
            }
        })
    }
}
