//! Turns an AuthZEN evaluation into a request.

use serde_json::{Map, Value, json};

use crate::api::{self, App, EvaluateRequest, RequestError};
use crate::text::quote;

/// One evaluation. A member of the item replaces the default whole.
#[derive(Clone, Copy)]
pub(super) struct Evaluation<'a> {
    pub item: &'a Value,
    pub defaults: &'a Value,
}

/// Whether two names differ only in letter case and separators.
pub(super) fn is_alike(written: &str, name: &str) -> bool {
    let letters = |text| {
        str::bytes(text)
            .filter(|byte| !b"_- ".contains(byte))
            .map(|byte| byte.to_ascii_lowercase())
    };
    letters(written).eq(letters(name))
}

pub(super) fn is_app_type(kind: &str) -> bool {
    !is_alike(kind, "userAction") && !is_alike(kind, "authContext")
}

impl<'a> Evaluation<'a> {
    pub(super) fn member(self, name: &str) -> &'a Value {
        self.item.get(name).unwrap_or(&self.defaults[name])
    }

    pub(super) fn required(self, name: &str, key: &str) -> Result<&'a str, RequestError> {
        self.member(name)[key]
            .as_str()
            .ok_or_else(|| RequestError::new(format!("{name}.{key}"), "is required, as a string"))
    }

    pub(super) fn shares_all_but_target(self) -> bool {
        ["subject", "context"]
            .iter()
            .all(|name| self.item.get(name).is_none())
    }

    pub(super) fn without_target(self) -> Result<EvaluateRequest, RequestError> {
        let kind = self.required("subject", "type")?;
        let part = if is_alike(kind, "workload") || is_alike(kind, "servicePrincipal") {
            "workload"
        } else {
            "user"
        };
        let mut request = known_members("context", self.member("context"), "")?;
        let mut subject = self.part(part, "subject")?;
        subject.insert("id".to_owned(), self.required("subject", "id")?.into());
        request.insert(part.to_owned(), subject.into());
        api::from_value(request.into())
    }

    pub(super) fn target(self) -> Result<App, RequestError> {
        self.required("action", "name")?;
        let (key, value) = match (
            self.required("resource", "type")?,
            self.required("resource", "id")?,
        ) {
            (kind, action) if is_alike(kind, "userAction") => ("userAction", json!(action)),
            (kind, context) if is_alike(kind, "authContext") => ("authContexts", json!([context])),
            (_, id) => ("id", json!(id)),
        };
        let mut app = self.part("app", "resource")?;
        add(&mut app, key.to_owned(), value);
        Ok(api::from_value::<EvaluateRequest>(json!({"app": app}))?
            .app
            .unwrap_or_default())
    }

    /// A part of our request, from the context and then from an entity's properties.
    fn part(self, part: &str, entity: &str) -> Result<Map<String, Value>, RequestError> {
        let in_context = Some(&self.member("context")[part])
            .filter(|given| is_meant_as_object(given))
            .unwrap_or(&Value::Null);
        let mut members = known_members(&format!("context.{part}"), in_context, part)?;
        let properties = known_members(
            &format!("{entity}.properties"),
            &self.member(entity)["properties"],
            part,
        )?;
        for (key, value) in properties {
            add(&mut members, key, value);
        }
        Ok(members)
    }
}

/// A plain word under one of our names is another vocabulary's. An object in a list or a string is a slip.
fn is_meant_as_object(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(is_meant_as_object),
        Value::String(text) => text.trim_start().starts_with(['{', '[']),
        _ => value.is_object(),
    }
}

/// AuthZEN has us ignore members that we do not know. One of ours in another letter case is refused
/// all the same, since dropping a risk or a group could let someone in.
fn known_members(
    path: &str,
    object: &Value,
    part: &str,
) -> Result<Map<String, Value>, RequestError> {
    if !object.is_null() && !object.is_object() {
        return Err(RequestError::new(path, "must be an object"));
    }
    let (mut members, known) = (Map::new(), api::request_fields(part).unwrap_or_default());
    for (key, value) in object.as_object().into_iter().flatten() {
        let Some(name) = known.iter().find(|name| is_alike(key, name)) else {
            continue;
        };
        // The entity gives its own id.
        if *name == "id" && path.ends_with(".properties") {
            continue;
        }
        // Below the parts, protobuf's own spelling has always been taken.
        let is_proto_name =
            key.contains('_') && path.starts_with("context.") && !key.contains(char::is_uppercase);
        if name != key && !is_proto_name {
            return Err(RequestError::new(
                path,
                format!("{} is not known; did you mean `{name}`?", quote(key)),
            ));
        }
        let inner = if part.is_empty() {
            (*name).to_owned()
        } else {
            format!("{part}.{name}")
        };
        if api::request_fields(&inner).is_none_or(|fields| fields.is_empty()) {
            members.insert((*name).to_owned(), value.clone());
        } else if is_meant_as_object(value) {
            members.insert(
                (*name).to_owned(),
                known_members(&format!("{path}.{name}"), value, &inner)?.into(),
            );
        }
    }
    Ok(members)
}

/// Lists add up, and so does doubt about them. Any other value replaces the earlier one.
fn add(members: &mut Map<String, Value>, key: String, value: Value) {
    match (members.get_mut(&key), value) {
        (Some(Value::Array(earlier)), Value::Array(more)) => earlier.extend(more),
        (Some(Value::Bool(true)), _) if key.ends_with("Unknown") => {}
        (_, value) => _ = members.insert(key, value),
    }
}
