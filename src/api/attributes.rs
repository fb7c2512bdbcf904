//! Reads custom security attributes, flat or nested as Graph has them.

use pbjson_types::Struct;
use pbjson_types::value::Kind;

use super::RequestError;
use super::fields::{Checked, MAX_LIST_LENGTH, bounded, list};
use crate::model::{Fact, SecurityAttributes, Vocabulary};
use crate::text::{fold, quote};

pub(super) fn attributes(
    fact: Fact,
    given: Option<&Struct>,
) -> Checked<Option<SecurityAttributes>> {
    let Some(given) = given else { return Ok(None) };
    let mut attributes = SecurityAttributes::default();
    let mut add = |name: &str, value: &pbjson_types::Value| {
        let items = match &value.kind {
            Some(Kind::ListValue(list)) => list.values.as_slice(),
            _ => std::slice::from_ref(value),
        };
        if attributes.0.len() == MAX_LIST_LENGTH {
            return Err(RequestError::new(
                fact.name(),
                format!("has more than {MAX_LIST_LENGTH} attributes"),
            ));
        }
        let values = attributes
            .0
            .entry(fold(bounded(fact.name(), name)?).into_owned())
            .or_default();
        for item in items {
            match &item.kind {
                Some(Kind::StringValue(text)) => values.push(text.clone()),
                Some(Kind::StructValue(_) | Kind::ListValue(_)) => {
                    return Err(RequestError::new(
                        fact.name(),
                        format!("{} is nested too deeply", quote(name)),
                    ));
                }
                // Filters test string attributes alone.
                _ => {}
            }
        }
        list(fact.name(), values, MAX_LIST_LENGTH).map(drop)
    };
    for (name, value) in &given.fields {
        match &value.kind {
            Some(Kind::StructValue(set)) => {
                bounded(fact.name(), name)?;
                set.fields
                    .iter()
                    .try_for_each(|(inner, value)| add(&format!("{name}_{inner}"), value))?;
            }
            _ => add(name, value)?,
        }
    }
    Ok(Some(attributes))
}
