//! Policies, named locations, and plans with their rules.

use axum::response::Response;
use http::Method;
use serde_json::{Value, json};

use super::Admin;
use super::error::AdminError;
use super::odata::{self, Exchange, has_id};
use super::patch::{is_same_key, merge};
use crate::ingest::Definitions;
use crate::ingest::{self, Code, Export, JsonText, write};
use crate::state::store::{Stored, Write, Writer};

const READ_ONLY: [&str; 4] = [
    "id",
    "createdDateTime",
    "modifiedDateTime",
    "deletedDateTime",
];

/// A collection of Graph's.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Collection<'a> {
    Policy,
    Location,
    Plan,
    /// Of the plan with this id.
    Rule(&'a str),
}

impl Collection<'_> {
    /// Lets `work` read or change the objects of this collection.
    fn edit<T>(
        self,
        definitions: &mut Definitions,
        work: impl FnOnce(&mut Vec<Value>) -> Result<T, AdminError>,
    ) -> Result<T, AdminError> {
        match self {
            Self::Policy => work(&mut definitions.policies),
            Self::Plan => work(&mut definitions.plans),
            Self::Location => {
                let mut locations =
                    Vec::from_iter(definitions.named_locations.iter().map(JsonText::value));
                let result = work(&mut locations);
                definitions.named_locations = locations.into_iter().map(JsonText::from).collect();
                result
            }
            Self::Rule(plan_id) => {
                let plan = definitions
                    .plans
                    .iter_mut()
                    .find(|plan| has_id(plan, plan_id));
                work(
                    plan.and_then(|plan| plan["rules"].as_array_mut())
                        .ok_or_else(|| AdminError::not_found(plan_id))?,
                )
            }
        }
    }

    fn objects(self, mut definitions: Definitions) -> Result<Vec<Value>, AdminError> {
        self.edit(&mut definitions, |objects| Ok(std::mem::take(objects)))
    }
}

impl Admin {
    /// What the files hold, in our canonical form.
    fn in_files(&self) -> Definitions {
        self.live.with_files(|files| Definitions {
            policies: files
                .policies
                .iter()
                .filter(|policy| policy.plan.is_none())
                .map(write::policy)
                .collect(),
            named_locations: files
                .locations
                .values()
                .map(|location| write::location(location).into())
                .collect(),
            plans: files.plans.iter().map(write::plan).collect(),
            ..Definitions::default()
        })
    }

    /// The stored objects as they were given, and then those from files.
    fn all(&self, kind: Collection<'_>) -> Result<Vec<Value>, AdminError> {
        let [stored, files] = [(*self.stored()?.definitions).clone(), self.in_files()]
            .map(|definitions| kind.objects(definitions));
        match (stored, files) {
            (Err(missing), Err(_)) => Err(missing),
            (stored, files) => Ok(stored.into_iter().chain(files).flatten().collect()),
        }
    }

    pub(super) async fn rules(
        &self,
        kind: Collection<'_>,
        id: Option<&str>,
        exchange: &Exchange<'_>,
    ) -> Result<Response, AdminError> {
        match (exchange.method, id) {
            (&Method::GET, None) => exchange.page(
                self.all(kind)?,
                |object| object["id"].as_str().unwrap_or_default(),
                Value::clone,
            ),
            (&Method::GET, Some(id)) => exchange.entity(
                self.all(kind)?
                    .into_iter()
                    .find(|object| has_id(object, id))
                    .ok_or_else(|| AdminError::not_found(id))?,
            ),
            (&Method::POST, None) | (&Method::PATCH | &Method::DELETE, Some(_)) => {
                match (kind, id, kind.objects(self.in_files())) {
                    (Collection::Rule(plan_id), _, Ok(_)) => {
                        return Err(AdminError::from_file(plan_id));
                    }
                    (_, Some(id), Ok(objects))
                        if objects.iter().any(|object| has_id(object, id)) =>
                    {
                        return Err(AdminError::from_file(id));
                    }
                    _ => {}
                }
                let change = |stored: &Stored| {
                    let mut definitions = (*stored.definitions).clone();
                    let object = kind.edit(&mut definitions, |objects| {
                        apply(kind, objects, id, exchange)
                    })?;
                    self.live
                        .admit_write(stored, &definitions)
                        .map_err(AdminError::bad)?;
                    let name = object
                        .as_ref()
                        .and_then(|object| object["displayName"].as_str());
                    let name = name.or(id).unwrap_or_default();
                    let writer = Writer::new("admin API", &format!("{} {name}", exchange.method));
                    Ok::<_, AdminError>((Write::Definitions(definitions, writer), object))
                };
                exchange.written(self.writable()?.edit(change).await?)
            }
            _ => Err(AdminError::wrong_method()),
        }
    }
}

/// As in Graph, what is new gets its id and its times from us.
fn created() -> Value {
    json!({"id": uuid::Uuid::new_v4().to_string(), "createdDateTime": odata::now(), "modifiedDateTime": null})
}

fn merge_writable(object: &mut Value, mut body: Value) {
    if let Some(members) = body.as_object_mut() {
        members.retain(|key, _| !READ_ONLY.iter().any(|name| is_same_key(name, key)));
    }
    merge(object, &body);
}

/// A plan may be created with its rules. After that, they have routes of their own.
fn new_rules(body: &mut Value, is_new: bool) -> Result<Option<Vec<Value>>, AdminError> {
    let given = body.as_object_mut().and_then(|members| {
        let spellings = Vec::from_iter(
            members
                .keys()
                .filter(|key| is_same_key(key, "rules"))
                .cloned(),
        );
        spellings
            .iter()
            .filter_map(|key| members.shift_remove(key))
            .reduce(|_, last| last)
    });
    let rule = |given: Value| {
        let mut rule = created();
        given
            .is_object()
            .then(|| merge_writable(&mut rule, given))
            .ok_or_else(|| AdminError::bad("1007: rules: each is an object"))?;
        validate(Collection::Rule(""), &rule).map(|()| rule)
    };
    match given {
        Some(Value::Array(rules)) if is_new => rules
            .into_iter()
            .map(rule)
            .collect::<Result<_, _>>()
            .map(Some),
        None | Some(Value::Null) => Ok(is_new.then(Vec::new)),
        Some(_) => Err(AdminError::bad(
            "1007: rules: is a list, and is changed under `/rules` once the plan exists",
        )),
    }
}

/// Makes the write, and gives the object that it leaves.
fn apply(
    kind: Collection<'_>,
    objects: &mut Vec<Value>,
    id: Option<&str>,
    exchange: &Exchange<'_>,
) -> Result<Option<Value>, AdminError> {
    let position = match id {
        Some(id) => {
            let position = objects
                .iter()
                .position(|object| has_id(object, id))
                .ok_or_else(|| AdminError::not_found(id))?;
            exchange.check_precondition(&objects[position])?;
            objects[position]["modifiedDateTime"] = odata::now().into();
            position
        }
        None => {
            objects.push(created());
            objects.len() - 1
        }
    };
    if exchange.method == Method::DELETE {
        let is_trusted =
            objects.remove(position)["isTrusted"] == true && kind == Collection::Location;
        return if is_trusted {
            Err(AdminError::bad(
                "a trusted location cannot be deleted; first set isTrusted to false",
            ))
        } else {
            Ok(None)
        };
    }
    let (object, mut body) = (&mut objects[position], exchange.object()?);
    if kind == Collection::Plan
        && let Some(rules) = new_rules(&mut body, id.is_none())?
    {
        object["rules"] = rules.into();
    }
    let type_of = |object: &Value| {
        object["@odata.type"]
            .as_str()
            .map(|name| name.trim_start_matches('#').to_ascii_lowercase())
    };
    if kind == Collection::Location
        && (type_of(&body).is_none()
            || type_of(object).is_some_and(|stored| Some(stored) != type_of(&body)))
    {
        return Err(AdminError::bad(
            "a named location needs its `@odata.type`, which cannot change",
        ));
    }
    merge_writable(object, body);
    validate(kind, object)?;
    fill_defaults(object, &defaults(kind, object));
    Ok(Some(object.clone()))
}

/// What an export gets a warning for, a write is refused for, as in Graph.
fn validate(kind: Collection<'_>, object: &Value) -> Result<(), AdminError> {
    let mut export = Export::default();
    export.read_bytes("the request", object.to_string().as_bytes());
    let (found, needs) = match kind {
        Collection::Policy => (export.policies.len(), "`state`, `conditions` and a control"),
        Collection::Location => (
            export.locations.len(),
            "`ipRanges` or `countriesAndRegions`",
        ),
        Collection::Plan => (export.plan_count(), "`sharedConditions`"),
        Collection::Rule(_) => (
            export.policy_count() - export.plan_count() - export.policies.len(),
            "`state`, `conditions` and `controls`",
        ),
    };
    if found != 1
        || (export.count() != 1 && kind != Collection::Plan)
        || !object["displayName"].is_string()
        || object.get("details").is_some()
    {
        return Err(AdminError::bad(format!(
            "1007: the object needs a `displayName`, {needs}"
        )));
    }
    let loaded = ingest::assemble(export, false);
    let refused = |code: Code| {
        matches!(code, Code::GraphValidation | Code::DuplicateKey)
            || (code == Code::LostValue && kind == Collection::Policy)
    };
    loaded
        .diagnostics
        .iter()
        .find(|found| found.is_error() || refused(found.code))
        .map_or(Ok(()), |found| {
            let number = if found.place.path.contains("Controls") {
                1032
            } else {
                1007
            };
            Err(AdminError::bad(format!(
                "{number}: {}: {}; {}",
                found.place.path, found.message, found.help
            )))
        })
}

fn defaults(kind: Collection<'_>, object: &Value) -> Value {
    match kind {
        Collection::Location if object["ipRanges"].is_array() => json!({"isTrusted": false}),
        Collection::Location => {
            json!({"includeUnknownCountriesAndRegions": false, "countryLookupMethod": "clientIpAddress"})
        }
        Collection::Plan | Collection::Rule(_) => Value::Null,
        Collection::Policy => json!({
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
    let (Value::Object(members), Value::Object(defaults)) = (object, defaults) else {
        return;
    };
    for (key, default) in defaults {
        let spelling = members
            .keys()
            .find(|spelling| is_same_key(spelling, key))
            .unwrap_or(key)
            .clone();
        match members.entry(spelling).or_insert(Value::Null) {
            member if member.is_null() && !default.is_object() => member.clone_from(default),
            member => fill_defaults(member, default),
        }
    }
}
