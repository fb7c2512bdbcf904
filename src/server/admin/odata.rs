//! Graph's conventions: query options, paging and ETags.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::Query;
use axum::response::{IntoResponse, Response};
use http::request::Parts;
use http::{Method, StatusCode};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::error::AdminError;
use super::patch::{camel_cased, repeated_key};
use crate::api;
use crate::model::Id;
use crate::text::{hex, quote};

const PAGE: usize = 100;
const MAX_PAGE: usize = 999;

pub(super) fn now() -> String {
    format!("{:.6}", jiff::Timestamp::now())
}

/// One authenticated request.
pub(super) struct Exchange<'a> {
    pub method: &'a Method,
    request: &'a Parts,
    body: &'a [u8],
    origin: String,
    /// By lower-case name.
    options: BTreeMap<String, String>,
}

impl<'a> Exchange<'a> {
    pub(super) fn new(
        request: &'a Parts,
        body: &'a [u8],
        scheme: &str,
    ) -> Result<Self, AdminError> {
        let Query(pairs): Query<Vec<(String, String)>> =
            Query::try_from_uri(&request.uri).map_err(AdminError::bad)?;
        let options = pairs
            .into_iter()
            .map(|(name, value)| (name.to_ascii_lowercase(), value))
            .collect();
        let exchange = Self {
            method: &request.method,
            request,
            body,
            origin: crate::server::transport::connection::origin(
                scheme,
                &request.headers,
                &request.uri,
            ),
            options,
        };
        if exchange.method != Method::GET {
            exchange.allow_options(&[])?;
        }
        Ok(exchange)
    }

    fn allow_options(&self, supported: &[&str]) -> Result<(), AdminError> {
        let unsupported = self
            .options
            .keys()
            .find(|name| !supported.contains(&name.as_str()));
        unsupported.map_or(Ok(()), |name| {
            Err(AdminError::bad(format!(
                "the query option {} is not supported here",
                quote(name)
            )))
        })
    }

    /// The body's object, with nulls kept, since in a PATCH they clear.
    pub(super) fn object(&self) -> Result<Value, AdminError> {
        let object = api::parse_json_with_nulls(self.body).map_err(AdminError::bad)?;
        if !object.is_object() {
            return Err(AdminError::bad("the body is not a JSON object"));
        }
        if let Some(key) = repeated_key(&object) {
            return Err(AdminError::bad(format!(
                "the key {} is given twice, in two spellings; remove one",
                quote(key)
            )));
        }
        Ok(camel_cased(object))
    }

    pub(super) fn check_precondition(&self, current: &Value) -> Result<(), AdminError> {
        let Some(wanted) = self
            .request
            .headers
            .get("if-match")
            .map(|value| String::from_utf8_lossy(value.as_bytes()))
        else {
            return Ok(());
        };
        let current_tag = etag(current);
        let holds = wanted
            .split(',')
            .map(str::trim)
            .any(|tag| tag == "*" || tag.trim_start_matches("W/") == current_tag);
        if holds {
            Ok(())
        } else {
            Err(AdminError::new(
                StatusCode::PRECONDITION_FAILED,
                "the object has changed since it was read",
            ))
        }
    }

    pub(super) fn context(&self) -> String {
        let (version, path) = self
            .request
            .uri
            .path()
            .trim_start_matches('/')
            .split_once('/')
            .unwrap_or_default();
        format!("{}/{version}/$metadata#{path}", self.origin)
    }

    fn shown(&self, mut object: Value) -> Value {
        // An earlier release could import a list in place of an object.
        if !object.is_object() {
            return object;
        }
        object["@odata.etag"] = etag(&object).into();
        if let (Some(selected), Value::Object(members)) = (self.options.get("$select"), &mut object)
        {
            members.retain(|key, _| {
                key.starts_with('@')
                    || selected
                        .split(',')
                        .any(|name| name.trim().eq_ignore_ascii_case(key))
            });
        }
        object
    }

    pub(super) fn entity(&self, object: Value) -> Result<Response, AdminError> {
        self.allow_options(&["$select"])?;
        let tag = etag(&object);
        let mut shown = self.shown(object);
        shown["@odata.context"] = format!("{}/$entity", self.context()).into();
        Ok(([("etag", tag)], Json(shown)).into_response())
    }

    /// The answer to a write, which left `object` behind unless it was a deletion.
    pub(super) fn written(&self, object: Option<Value>) -> Result<Response, AdminError> {
        match object {
            Some(object) if self.method == Method::POST => {
                let id = utf8_percent_encode(
                    object["id"].as_str().unwrap_or_default(),
                    NON_ALPHANUMERIC,
                )
                .to_string()
                .replace("%2D", "-");
                let location = format!(
                    "{}{}/{id}",
                    self.origin,
                    self.request.uri.path().trim_end_matches('/')
                );
                Ok((
                    StatusCode::CREATED,
                    [("location", location)],
                    self.entity(object)?,
                )
                    .into_response())
            }
            object => Ok((
                StatusCode::NO_CONTENT,
                object.map(|object| [("etag", etag(&object))]),
                (),
            )
                .into_response()),
        }
    }

    /// One page, in the order of ids, so that a write between pages neither repeats nor hides an item.
    pub(super) fn page<T>(
        &self,
        mut items: Vec<T>,
        id: impl Fn(&T) -> &str,
        to_json: impl Fn(&T) -> Value,
    ) -> Result<Response, AdminError> {
        self.allow_options(&[
            "$select",
            "$top",
            "$skip",
            "$skiptoken",
            "$count",
            "$filter",
        ])?;
        let number = |name: &str, range: std::ops::RangeInclusive<usize>, default| match self
            .options
            .get(name)
        {
            Some(text) => text
                .parse()
                .ok()
                .filter(|number| range.contains(number))
                .ok_or_else(|| AdminError::bad(format!("{name} is out of range"))),
            None => Ok(default),
        };
        let (top, skip) = (
            number("$top", 1..=MAX_PAGE, PAGE)?,
            number("$skip", 0..=u32::MAX as usize, 0)?,
        );
        if let Some(filter) = self.options.get("$filter") {
            let (property, wanted) = equality(filter).ok_or_else(|| {
                AdminError::bad(
                    "$filter supports only `id`, `deviceId`, `displayName` or `state` `eq 'value'`",
                )
            })?;
            items.retain(|item| {
                to_json(item)[property]
                    .as_str()
                    .is_some_and(|value| value.eq_ignore_ascii_case(&wanted))
            });
        }
        let mut page = json!({"@odata.context": self.context()});
        if self
            .options
            .get("$count")
            .is_some_and(|flag| flag.eq_ignore_ascii_case("true"))
        {
            page["@odata.count"] = items.len().into();
        }
        items.retain(|item| {
            self.options
                .get("$skiptoken")
                .is_none_or(|after| id(item) > after.as_str())
        });
        let has_more = items.len() > skip + top;
        if has_more {
            items.select_nth_unstable_by(skip + top, |a, b| id(a).cmp(id(b)));
            items.truncate(skip + top);
        }
        items.sort_by(|a, b| id(a).cmp(id(b)));
        if let Some(last) = items.last()
            && has_more
        {
            let kept = self
                .options
                .iter()
                .map(|(name, value)| (name.as_str(), value.as_str()))
                .filter(|(name, _)| !name.starts_with("$skip"));
            let query = kept.chain([("$skiptoken", id(last))]).map(|(name, value)| {
                format!("{name}={}", utf8_percent_encode(value, NON_ALPHANUMERIC))
            });
            page["@odata.nextLink"] = format!(
                "{}{}?{}",
                self.origin,
                self.request.uri.path(),
                crate::text::join(query, "&")
            )
            .into();
        }
        page["value"] = items
            .iter()
            .skip(skip)
            .map(|item| self.shown(to_json(item)))
            .collect();
        Ok(Json(page).into_response())
    }
}

fn equality(filter: &str) -> Option<(&'static str, String)> {
    let (name, value) = filter.trim().split_once(" eq '")?;
    let value = value
        .strip_suffix('\'')
        .filter(|value| !value.replace("''", "").contains('\''))?;
    let property = ["id", "deviceId", "displayName", "state"]
        .into_iter()
        .find(|known| known.eq_ignore_ascii_case(name))?;
    Some((property, value.replace("''", "'")))
}

fn etag(object: &Value) -> String {
    format!("\"{}\"", hex(&Sha256::digest(object.to_string())[..12]))
}

pub(super) fn has_id(object: &Value, id: &str) -> bool {
    object["id"]
        .as_str()
        .is_some_and(|stored| Id::new(stored).matches(id))
}
