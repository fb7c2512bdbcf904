//! Reads the files that people write for us, in YAML or JSON, however they were saved.

use serde_json::Value;
use serde_saphyr::budget::BudgetBreach;

use super::json::{SyntaxError, Values};
use super::{Source, encoding};
use crate::text::quote;

#[derive(Debug, thiserror::Error)]
pub(crate) enum DocumentError {
    #[error(transparent)]
    Encoding(#[from] encoding::EncodingError),
    #[error("line {line}: {cause}")]
    Json { line: usize, cause: SyntaxError },
    #[error(transparent)]
    Yaml(Box<serde_saphyr::Error>),
    #[error("line {line}: the key {} is given twice; remove one of them", quote(.key))]
    RepeatedKey { line: u64, key: String },
    #[error("line {line}: the YAML {excess}")]
    OverLimit { line: u64, excess: &'static str },
}

/// Plain JSON without nulls. The error names the line.
pub(crate) fn parse(bytes: &[u8]) -> Result<Value, DocumentError> {
    let mut value = parse_with_nulls(bytes)?;
    drop_nulls(&mut value);
    Ok(value)
}

/// For a file in which a key without a value is a mistake.
pub(crate) fn parse_with_nulls(bytes: &[u8]) -> Result<Value, DocumentError> {
    let text = encoding::decode(bytes)?.text;
    let mut values = Values::new(&text);
    let as_json = values
        .next()
        .map(|first| first.and_then(|node| node.to_value_with_nulls()));
    match as_json {
        Some(Ok(value @ Value::Object(_))) if values.next().is_none() => Ok(value),
        Some(Err(error)) if error.over_limit => Err(DocumentError::Json {
            line: Source::new("", text.as_str())
                .position(error.span.start)
                .line,
            cause: error,
        }),
        // YAML's flow style starts with a brace too, so YAML gets its turn first.
        Some(Err(error)) if text.trim_start().starts_with('{') => {
            yaml(&text).map_err(|_| DocumentError::Json {
                line: Source::new("", text.as_str())
                    .position(error.span.start)
                    .line,
                cause: error,
            })
        }
        _ => yaml(&text),
    }
}

fn yaml(text: &str) -> Result<Value, DocumentError> {
    // Aliases may repeat parts of a file, but not blow it up.
    let budget = serde_saphyr::budget! { max_total_scalar_bytes: 10 * text.len() + (2 << 20) };
    // Without strict booleans, Norway's country code would read as false.
    let options =
        serde_saphyr::options! { strict_booleans: true, with_snippet: false, budget: budget };
    serde_saphyr::from_str_with_options(text, options).map_err(in_plain_words)
}

fn in_plain_words(error: serde_saphyr::Error) -> DocumentError {
    let line = error.location().map_or(0, |location| location.line());
    // An error that an alias leads to comes wrapped, as text.
    let is_from_alias = error.to_string().contains("budget breached");
    let excess = match &error {
        serde_saphyr::Error::DuplicateMappingKey { key, .. } => {
            return DocumentError::RepeatedKey {
                line,
                key: key.clone().unwrap_or_default(),
            };
        }
        serde_saphyr::Error::Budget {
            breach: BudgetBreach::Depth { .. },
            ..
        } => "is nested more than 64 deep; flatten it",
        serde_saphyr::Error::Budget {
            breach: BudgetBreach::Nodes { .. } | BudgetBreach::Events { .. },
            ..
        } => "is over the limit of 250,000 values; split the file, or write it as JSON",
        _ if is_from_alias => {
            "grows past its limit through aliases; write the repeated parts out, or use fewer"
        }
        _ => return DocumentError::Yaml(error.into()),
    };
    DocumentError::OverLimit { line, excess }
}

pub(crate) fn drop_nulls(value: &mut Value) {
    match value {
        Value::Object(members) => members.retain(|_, member| {
            drop_nulls(member);
            !member.is_null()
        }),
        Value::Array(items) => {
            for item in items.iter_mut() {
                drop_nulls(item);
            }
        }
        _ => {}
    }
}

/// A value, or a list of them.
#[derive(Debug, Clone, serde::Deserialize)]
#[serde(untagged, expecting = "expected a string or a list of strings")]
pub(crate) enum OneOrMany<T> {
    Many(Vec<T>),
    One(T),
}

impl<T> Default for OneOrMany<T> {
    fn default() -> Self {
        Self::Many(Vec::new())
    }
}

impl<T> std::ops::Deref for OneOrMany<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        match self {
            Self::Many(items) => items,
            Self::One(item) => std::slice::from_ref(item),
        }
    }
}
