//! Policies and named locations.

use axum::response::Response;
use http::Method;
use serde_json::{Value, json};

use super::Admin;
use super::error::AdminError;
use super::odata::{self, Exchange, has_id};
use super::patch::{is_same_key, merge};
use crate::ingest::Definitions;
use crate::ingest::{self, Code, Export, write};
use crate::state::store::Key;

const READ_ONLY: [&str; 4] = ["id", "createdDateTime", "modifiedDateTime", "deletedDateTime"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Policy,
    Location,
}

impl Kind {
    fn of(self, rules: &mut Definitions) -> &mut Vec<Value> {
        match self {
            Self::Policy => &mut rules.policies,
            Self::Location => &mut rules.named_locations,
        }
    }
}

impl Admin {
    /// The stored objects as they were given, and those from files in our canonical form.
    fn all(&self, kind: Kind) -> Vec<Value> {
        let stored = self.live.stored_rules();
        let mut objects = match kind {
            Kind::Policy => stored.policies.clone(),
            Kind::Location => stored.named_locations.clone(),
        };
        objects.extend(self.live.with_files(|files| in_files(files, kind)));
        objects
    }

    pub(super) async fn rules(
        &self,
        kind: Kind,
        id: Option<&str>,
        exchange: &Exchange<'_>,
    ) -> Result<Response, AdminError> {
        match (exchange.method, id) {
            (&Method::GET, None) => {
                exchange.page(self.all(kind), |object| object["id"].as_str().unwrap_or_default(), Value::clone)
            }
            (&Method::GET, Some(id)) => exchange.entity(
                self.all(kind)
                    .into_iter()
                    .find(|object| has_id(object, id))
                    .ok_or_else(|| AdminError::not_found(id))?,
            ),
            (&Method::POST, None) | (&Method::PATCH | &Method::DELETE, Some(_)) => {
                if let Some(id) = id.filter(|id| {
                    self.live.with_files(|files| in_files(files, kind)).iter().any(|object| has_id(object, id))
                }) {
                    return Err(AdminError::from_file(id));
                }
                let change = |stored: &[u8]| {
                    let mut rules = Definitions::from_bytes(stored).map_err(AdminError::bad)?;
                    let object = apply(kind, kind.of(&mut rules), id, exchange)?;
                    self.live.admit(&rules).map_err(AdminError::bad)?;
                    Ok::<_, AdminError>((rules.to_bytes(), object))
                };
                exchange.written(self.writable()?.update(&Key::Rules, change).await?)
            }
            _ => Err(AdminError::wrong_method()),
        }
    }
}

fn in_files(files: &crate::model::Tenant, kind: Kind) -> Vec<Value> {
    match kind {
        Kind::Policy => files.policies.iter().map(write::policy).collect(),
        Kind::Location => files.locations.values().map(write::location).collect(),
    }
}

/// Makes the write, and gives the object that it leaves.
fn apply(
    kind: Kind,
    objects: &mut Vec<Value>,
    id: Option<&str>,
    exchange: &Exchange<'_>,
) -> Result<Option<Value>, AdminError> {
    let position = match id {
        Some(id) => {
            let position =
                objects.iter().position(|object| has_id(object, id)).ok_or_else(|| AdminError::not_found(id))?;
            exchange.check_precondition(&objects[position])?;
            objects[position]["modifiedDateTime"] = odata::now().into();
            position
        }
        None => {
            objects.push(json!({"id": uuid::Uuid::new_v4().to_string(), "createdDateTime": odata::now(), "modifiedDateTime": null}));
            objects.len() - 1
        }
    };
    if exchange.method == Method::DELETE {
        let is_trusted = objects.remove(position)["isTrusted"] == true && kind == Kind::Location;
        return if is_trusted {
            Err(AdminError::bad("a trusted location cannot be deleted; first set isTrusted to false"))
        } else {
            Ok(None)
        };
    }
    let (object, mut body) = (&mut objects[position], exchange.object()?);
    body.as_object_mut()
        .into_iter()
        .for_each(|members| members.retain(|key, _| !READ_ONLY.iter().any(|name| is_same_key(name, key))));
    let type_of =
        |object: &Value| object["@odata.type"].as_str().map(|name| name.trim_start_matches('#').to_ascii_lowercase());
    if kind == Kind::Location
        && (type_of(&body).is_none() || type_of(object).is_some_and(|own| Some(own) != type_of(&body)))
    {
        return Err(AdminError::bad("a named location needs its `@odata.type`, which cannot change"));
    }
    merge(object, &body);
    validate(kind, object)?;
    fill_defaults(object, &defaults(kind, object));
    Ok(Some(object.clone()))
}

/// What an export gets a warning for, a write is refused for, as in Graph.
fn validate(kind: Kind, object: &Value) -> Result<(), AdminError> {
    let mut export = Export::default();
    export.read_bytes("the request", object.to_string().as_bytes());
    let expected = if kind == Kind::Policy { (1, 0) } else { (0, 1) };
    if (export.policies.len(), export.locations.len()) != expected
        || !object["displayName"].is_string()
        || object.get("details").is_some()
    {
        let needs = if kind == Kind::Policy {
            "`state`, `conditions` and a control"
        } else {
            "`ipRanges` or `countriesAndRegions`"
        };
        return Err(AdminError::bad(format!("1007: the object needs a `displayName`, {needs}")));
    }
    let loaded = ingest::assemble(export, false);
    let refused = |code: Code| matches!(code, Code::GraphValidation | Code::DuplicateKey);
    loaded.diagnostics.iter().find(|found| found.is_error() || refused(found.code)).map_or(Ok(()), |found| {
        let number = if found.place.path.contains("Controls") { 1032 } else { 1007 };
        Err(AdminError::bad(format!("{number}: {}: {}; {}", found.place.path, found.message, found.help)))
    })
}

fn defaults(kind: Kind, object: &Value) -> Value {
    match kind {
        Kind::Location if object["ipRanges"].is_array() => json!({"isTrusted": false}),
        Kind::Location => json!({"includeUnknownCountriesAndRegions": false, "countryLookupMethod": "clientIpAddress"}),
        Kind::Policy => json!({
            "templateId": null,
            "sessionControls": null,
            "grantControls": {"operator": "AND", "builtInControls": [], "customAuthenticationFactors": [], "termsOfUse": [], "authenticationStrength": null},
            "conditions": {
                "clientAppTypes": ["all"], "signInRiskLevels": [], "userRiskLevels": [], "servicePrincipalRiskLevels": [],
                "insiderRiskLevels": null, "devices": null, "clientApplications": null, "authenticationFlows": null,
                "platforms": {"includePlatforms": [], "excludePlatforms": []},
                "locations": {"includeLocations": [], "excludeLocations": []},
                "applications": {"includeApplications": [], "excludeApplications": [], "includeUserActions": [],
                    "includeAuthenticationContextClassReferences": [], "applicationFilter": null},
                "users": {"includeUsers": [], "excludeUsers": [], "includeGroups": [], "excludeGroups": [], "includeRoles": [],
                    "excludeRoles": [], "includeGuestsOrExternalUsers": null, "excludeGuestsOrExternalUsers": null},
            },
        }),
    }
}

/// An omitted list or scalar gets its default; an omitted object is null.
fn fill_defaults(object: &mut Value, defaults: &Value) {
    let (Value::Object(members), Value::Object(defaults)) = (object, defaults) else { return };
    for (key, default) in defaults {
        let own = members.keys().find(|own| is_same_key(own, key)).unwrap_or(key).clone();
        match members.entry(own).or_insert(Value::Null) {
            member if member.is_null() && !default.is_object() => member.clone_from(default),
            member => fill_defaults(member, default),
        }
    }
}
