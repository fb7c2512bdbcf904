//! The resources of the `azuread` provider, in Graph's shape.

use serde_json::{Map, Value, json};

use super::resources::{Resource, bare_id, list};
use crate::ingest::read::NOT_YET_KNOWN;

pub(super) const POLICY: &str = "azuread_conditional_access_policy";

pub(super) fn translate(resource: &Resource) -> Option<Value> {
    let values = &resource.values;
    let mut object = match resource.kind.as_str() {
        POLICY => json!({
            "state": values["state"],
            "conditions": block(values, "conditions", conditions),
            "grantControls": block(values, "grant_controls", grant_controls),
            "sessionControls": block(values, "session_controls", session_controls),
        }),
        // A look-up that has not run yet does not say which location it is.
        "azuread_named_location" if resource.is_data && values["id"].is_null() => return None,
        "azuread_named_location" => location(values),
        "azuread_authentication_strength_policy" => {
            json!({"allowedCombinations": values["allowed_combinations"], "combinationConfigurations": []})
        }
        "azuread_group" => json!({"@odata.type": "#microsoft.graph.group"}),
        "azuread_user" => json!({"userPrincipalName": set(&values["user_principal_name"])}),
        "azuread_service_principal" | "azuread_application" => {
            json!({"appId": set(&values["client_id"])})
        }
        _ => return None,
    };
    object["id"] = resource.id().into();
    object["displayName"] = values["display_name"]
        .as_str()
        .filter(|name| *name != NOT_YET_KNOWN)
        .unwrap_or(&resource.address)
        .into();
    Some(object)
}

/// Absent, null, `[]`, `""`, 0 and false all mean that an attribute is not set.
fn set(value: &Value) -> Option<&Value> {
    let is_unset =
        value.is_null() || *value == json!([]) || *value == "" || *value == 0 || *value == false;
    (!is_unset).then_some(value)
}

/// A block is a list of at most one object.
fn block(parent: &Value, name: &str, translate: impl FnOnce(&Value) -> Value) -> Value {
    match &parent[name] {
        unknown @ Value::String(_) => json!(set(unknown)),
        Value::Array(blocks) => blocks.first().map_or(Value::Null, |first| {
            if first.is_object() {
                translate(first)
            } else {
                first.clone()
            }
        }),
        lone @ Value::Object(_) => translate(lone),
        _ => Value::Null,
    }
}

fn camel_case(name: &str) -> String {
    let word = |(position, word): (usize, &str)| match word.split_at_checked(1) {
        Some((first, rest)) if position > 0 => first.to_ascii_uppercase() + rest,
        _ => word.to_owned(),
    };
    name.replace("cluded_", "clude_")
        .split('_')
        .enumerate()
        .map(word)
        .collect()
}

/// Every attribute but `others` under Graph's spelling of its name. So one that is newer than this
/// program reaches the reader, which doubts it.
fn renamed(values: &Value, others: &[&str]) -> Value {
    let attributes = values
        .as_object()
        .into_iter()
        .flatten()
        .filter(|(name, _)| !others.contains(&name.as_str()));
    let entry = |(name, value): (&String, &Value)| {
        let entries = set(value).map(|value| match value {
            Value::Array(items) => items
                .iter()
                .map(|item| {
                    item.as_str()
                        .map_or_else(|| item.clone(), |id| json!(bare_id(id)))
                })
                .collect(),
            other => other.clone(),
        });
        (camel_case(name), entries.unwrap_or(json!([])))
    };
    Value::Object(attributes.map(entry).collect::<Map<_, _>>())
}

fn plain(values: &Value) -> Value {
    renamed(values, &[])
}

fn with_filter(key: &'static str) -> impl Fn(&Value) -> Value {
    move |values| {
        let mut object = renamed(values, &["filter"]);
        object[key] = block(values, "filter", plain);
        object
    }
}

fn conditions(values: &Value) -> Value {
    const FLOWS: &str = "authentication_flow_transfer_methods";
    let mut object = renamed(values, &[FLOWS]);
    object["authenticationFlows"] = json!({"transferMethods": set(&values[FLOWS])});
    object["users"] = block(values, "users", users);
    object["applications"] = block(values, "applications", with_filter("applicationFilter"));
    object["clientApplications"] = block(
        values,
        "client_applications",
        with_filter("servicePrincipalFilter"),
    );
    object["devices"] = block(values, "devices", with_filter("deviceFilter"));
    object["platforms"] = block(values, "platforms", plain);
    object["locations"] = block(values, "locations", plain);
    object
}

fn users(values: &Value) -> Value {
    let tenants = |values: &Value| {
        renamed(
            values,
            if values["membership_kind"] == "all" {
                &["members"]
            } else {
                &[]
            },
        )
    };
    let guests = |values: &Value| {
        let mut object = plain(values);
        object["externalTenants"] = block(values, "external_tenants", tenants);
        object
    };
    let mut object = plain(values);
    for name in [
        "included_guests_or_external_users",
        "excluded_guests_or_external_users",
    ] {
        object[camel_case(name)] = block(values, name, guests);
    }
    object
}

fn grant_controls(values: &Value) -> Value {
    const STRENGTH: &str = "authentication_strength_policy_id";
    let mut object = renamed(values, &[STRENGTH]);
    object["authenticationStrength"] = json!(
        set(&values[STRENGTH])
            .and_then(Value::as_str)
            .map(|id| json!({"id": bare_id(id)}))
    );
    object
}

fn session_controls(values: &Value) -> Value {
    const ATTRIBUTES: [&str; 7] = [
        "application_enforced_restrictions_enabled",
        "cloud_app_security_policy",
        "persistent_browser_mode",
        "sign_in_frequency",
        "sign_in_frequency_period",
        "sign_in_frequency_interval",
        "sign_in_frequency_authentication_type",
    ];
    let [
        restrictions,
        cloud,
        browser,
        count,
        period,
        interval,
        factors,
    ] = ATTRIBUTES.map(|name| set(&values[name]));
    let mut object = renamed(values, &ATTRIBUTES);
    object["applicationEnforcedRestrictions"] =
        json!({"isEnabled": restrictions.unwrap_or(&json!(false))});
    if is_every_time(values) {
        object["applicationEnforcedRestrictions"] = Value::Null;
        object["disableResilienceDefaults"] = Value::Null;
    }
    object["cloudAppSecurity"] =
        json!(cloud.map(|kind| json!({"isEnabled": true, "cloudAppSecurityType": kind})));
    object["persistentBrowser"] =
        json!(browser.map(|mode| json!({"isEnabled": true, "mode": mode})));
    if count.is_some() || interval.is_some_and(|interval| interval != "timeBased") {
        object["signInFrequency"] = json!({"isEnabled": true, "value": count, "type": period, "frequencyInterval": interval, "authenticationType": factors});
    }
    object
}

fn is_every_time(session: &Value) -> bool {
    session["sign_in_frequency_interval"] == "everyTime"
}

/// Beside `everyTime`, the provider sends neither app-enforced restrictions nor resilience defaults.
pub(super) fn loses_session_controls(resource: &Resource) -> bool {
    let loses = block(&resource.values, "session_controls", |session| {
        let is_set = |name: &&str| set(&session[*name]).is_some();
        json!(
            is_every_time(session)
                && [
                    "application_enforced_restrictions_enabled",
                    "disable_resilience_defaults"
                ]
                .iter()
                .any(is_set)
        )
    });
    resource.kind == POLICY && loses == true
}

fn location(values: &Value) -> Value {
    let addresses = block(values, "ip", |ip| {
        let ranges: Value = list(&ip["ip_ranges"])
            .iter()
            .map(|range| json!({"cidrAddress": range}))
            .collect();
        let ranges = if ip["ip_ranges"].is_array() {
            ranges
        } else {
            ip["ip_ranges"].clone()
        };
        json!({"@odata.type": "#microsoft.graph.ipNamedLocation", "ipRanges": ranges, "isTrusted": set(&ip["trusted"])})
    });
    let countries = block(values, "country", plain);
    match (addresses, countries) {
        (addresses @ Value::Object(_), _) => addresses,
        (_, mut countries @ Value::Object(_)) => {
            countries["@odata.type"] = "#microsoft.graph.countryNamedLocation".into();
            countries
        }
        _ => json!({"ipRanges": NOT_YET_KNOWN, "isTrusted": NOT_YET_KNOWN}),
    }
}
