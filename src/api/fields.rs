//! Checks one field of a request against its limit or its valid values.

use pbjson_types::Timestamp;

use super::RequestError;
use crate::model::{MAX_TEXT_BYTES, Vocabulary};
use crate::text::quote;

pub(super) const MAX_MEMBERSHIPS: usize = 20_000;
pub(super) const MAX_LIST_LENGTH: usize = 256;

pub(super) type Checked<T> = Result<T, RequestError>;

#[inline]
pub(super) fn bounded<'a>(field: &str, text: &'a str) -> Checked<&'a str> {
    if text.len() > MAX_TEXT_BYTES {
        return Err(over_limit(field, text.len(), "bytes", MAX_TEXT_BYTES));
    }
    Ok(text)
}

#[cold]
fn over_limit(field: &str, size: usize, unit: &str, limit: usize) -> RequestError {
    RequestError::new(
        field,
        format!("has {size} {unit}, and the limit is {limit}"),
    )
}

#[inline]
pub(super) fn optional<'a>(field: &str, text: &'a str) -> Checked<Option<&'a str>> {
    Ok(Some(bounded(field, text)?).filter(|text| !text.is_empty()))
}

pub(super) fn required<'a>(field: &str, text: &'a str) -> Checked<&'a str> {
    optional(field, text)?.ok_or_else(|| RequestError::new(field, "is required"))
}

#[inline]
pub(super) fn list<'a>(field: &str, items: &'a [String], limit: usize) -> Checked<&'a [String]> {
    if items.len() > limit {
        return Err(over_limit(field, items.len(), "entries", limit));
    }
    match items.iter().find(|item| item.len() > MAX_TEXT_BYTES) {
        Some(long) => bounded(field, long).map(|_| items),
        None => Ok(items),
    }
}

pub(super) fn member<T>(
    field: &str,
    text: &str,
    parse: impl Fn(&str) -> Option<T>,
    valid: impl Fn() -> String,
) -> Checked<T> {
    parse(text).ok_or_else(|| {
        RequestError::new(
            field,
            format!("{} is not valid; use {}", quote(text), valid()),
        )
    })
}

#[inline]
pub(super) fn parsed<T>(
    field: &str,
    text: &str,
    parse: impl Fn(&str) -> Option<T>,
    valid: impl Fn() -> String,
) -> Checked<Option<T>> {
    if text.is_empty() {
        Ok(None)
    } else {
        member(field, text, parse, valid).map(Some)
    }
}

pub(super) fn one_of<T: Vocabulary>() -> String {
    format!("one of {}", T::choices())
}

#[inline]
pub(super) fn choice<T: Vocabulary>(field: &str, text: &str) -> Checked<Option<T>> {
    parsed(field, text, T::parse, one_of::<T>)
}

pub(super) fn seconds(field: &str, time: Option<Timestamp>) -> Checked<Option<i64>> {
    match time.map(|time| time.seconds) {
        Some(seconds) if !(-62_135_596_800..=253_402_300_799).contains(&seconds) => {
            Err(RequestError::new(field, "is outside the years 1 to 9999"))
        }
        seconds => Ok(seconds),
    }
}
