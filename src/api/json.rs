//! Reads proto3 JSON, naming the field at fault.

use serde::de::DeserializeOwned;

use super::{EvaluateRequest, RequestError};
use crate::ingest::encoding;
use crate::ingest::json::{Node, SyntaxError, Values};

const MAX_VALUES: usize = 200_000;

impl EvaluateRequest {
    /// Reads one request from JSON in UTF-8 or UTF-16. An unknown or repeated key is an error.
    pub fn from_json(bytes: &[u8]) -> Result<Self, RequestError> {
        from_value(parse(bytes)?)
    }
}

/// The one JSON value that `bytes` hold, without its nulls.
pub(crate) fn parse(bytes: &[u8]) -> Result<serde_json::Value, RequestError> {
    parse_as(bytes, |node| node.to_value())
}

pub(crate) fn parse_with_nulls(bytes: &[u8]) -> Result<serde_json::Value, RequestError> {
    parse_as(bytes, |node| node.to_value_with_nulls())
}

fn parse_as(
    bytes: &[u8],
    convert: fn(&Node<'_>) -> Result<serde_json::Value, SyntaxError>,
) -> Result<serde_json::Value, RequestError> {
    let invalid =
        |cause: &dyn std::fmt::Display| RequestError::new("", format!("invalid JSON: {cause}"));
    let text = encoding::decode(bytes)
        .map_err(|error| invalid(&error))?
        .text;
    // Two bytes of JSON can take a hundred in memory.
    if bytes
        .iter()
        .filter(|byte| matches!(byte, b',' | b'[' | b'{'))
        .count()
        > MAX_VALUES
    {
        return Err(RequestError::new(
            "",
            format!("the JSON holds more than {MAX_VALUES} values"),
        ));
    }
    let mut values = Values::new(&text);
    match (values.next(), values.next()) {
        (Some(first), None) => first
            .and_then(|node| convert(&node))
            .map_err(|error| invalid(&error)),
        (Some(_), Some(_)) => Err(invalid(&"more follows the first value")),
        (None, _) => Err(invalid(&"there is no value")),
    }
}

pub(crate) fn from_node<T: DeserializeOwned>(node: &Node<'_>) -> Result<T, RequestError> {
    from_value(
        node.to_value()
            .map_err(|error| RequestError::new(node.path_to(error.span.start), error.message))?,
    )
}

pub(crate) fn from_value<T: DeserializeOwned>(value: serde_json::Value) -> Result<T, RequestError> {
    serde_path_to_error::deserialize(value).map_err(|error| {
        let path = error.path().to_string();
        RequestError::new(
            path.trim_matches('.'),
            without_aliases(&error.inner().to_string()),
        )
    })
}

/// serde lists both spellings of each field, and echoes input of any length.
fn without_aliases(message: &str) -> String {
    let (head, fields) = message
        .rsplit_once(", expected one of ")
        .unwrap_or((message, ""));
    let head: String = head.chars().take(300).collect();
    if fields.is_empty() {
        return head;
    }
    format!(
        "{head}, expected one of {}",
        crate::text::join(fields.split(", ").filter(|name| !name.contains('_')), ", ")
    )
}
