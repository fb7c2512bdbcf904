//! A file of invariants.

use std::path::Path;

use serde::Deserialize;
use serde_json::Value;

use super::selector::{Selector, Texts};
use crate::api;
use crate::engine::Outcome;
use crate::ingest::document;
use crate::text::quote;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(default)]
    ids: document::OneOrMany<String>,
    invariants: Vec<Value>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    name: String,
    #[serde(default)]
    when: Selector,
    #[serde(default)]
    unless: Vec<Selector>,
    always: Option<String>,
    never: Option<String>,
    require: Option<Texts>,
}

#[derive(Debug)]
pub(super) struct Invariant {
    pub name: String,
    pub when: Selector,
    pub unless: Vec<Selector>,
    pub claim: Claim,
}

#[derive(Debug)]
pub(super) enum Claim {
    Always(Outcome),
    Never(Outcome),
    /// Nothing is granted unless one of these controls is met.
    Require(Vec<String>),
}

#[derive(Debug)]
pub(crate) struct Invariants {
    pub(super) all: Vec<Invariant>,
    /// Ids that are neither GUIDs nor known to the policies, and would otherwise be taken for typos.
    pub(super) ids: Vec<String>,
}

impl Claim {
    /// Whether it is a denial that breaks it, and not the lack of one.
    pub(super) fn fears_denial(&self) -> bool {
        !matches!(self, Self::Always(Outcome::Block) | Self::Never(Outcome::Grant) | Self::Require(_))
    }
}

impl Invariants {
    pub(crate) fn read(path: &Path) -> Result<Self, String> {
        let bytes = std::fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        Self::parse(&bytes).map_err(|cause| format!("{}: {cause}", path.display()))
    }

    pub(super) fn parse(bytes: &[u8]) -> Result<Self, String> {
        let document = document::parse_with_nulls(bytes)?;
        if document["invariants"].as_array().is_none_or(Vec::is_empty) {
            return Err("the file needs a list of `invariants`, with at least one".to_owned());
        }
        let File { ids, invariants } = api::from_value(document).map_err(|error| error.to_string())?;
        let invariant = |(number, value): (usize, Value)| {
            let label = value["name"].as_str().map_or_else(|| format!("invariant {number}"), quote);
            Invariant::new(value).map_err(|cause| format!("{label}: {cause}"))
        };
        (1..).zip(invariants).map(invariant).collect::<Result<_, _>>().map(|all| Self { all, ids: ids.to_vec() })
    }
}

impl Invariant {
    fn new(mut value: Value) -> Result<Self, String> {
        if let Some(path) = empty_key(&value) {
            return Err(format!("{path}: is empty; give a value, or leave the key out"));
        }
        if let Some(lone) = value.get_mut("unless").filter(|unless| unless.is_object()) {
            *lone = Value::Array(vec![lone.take()]);
        }
        let Written { name, when, unless, always, never, require } =
            api::from_value(value).map_err(|error| error.to_string())?;
        let outcome = |text: String| {
            Outcome::parse(&text).ok_or_else(|| format!("{} is not grant, challenge or block", quote(&text)))
        };
        let claim = match (always, never, require) {
            (Some(text), None, None) => Claim::Always(outcome(text)?),
            (None, Some(text), None) => Claim::Never(outcome(text)?),
            (None, None, Some(Texts(controls))) => Claim::Require(controls),
            _ => return Err("give exactly one of `always`, `never` and `require`".to_owned()),
        };
        Ok(Self { name, when, unless, claim })
    }
}

/// The path of a key without a value. Passing over it would change what is claimed.
fn empty_key(value: &Value) -> Option<String> {
    let members = value.as_object().into_iter().flatten();
    let mut inside = members.filter_map(|(key, member)| match member {
        Value::Null => Some(key.clone()),
        _ => Some(format!("{key}.{}", empty_key(member)?)),
    });
    inside.next().or_else(|| value.as_array()?.iter().find_map(empty_key))
}
