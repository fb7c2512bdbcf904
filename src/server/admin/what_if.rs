//! Graph's What If. Unlike enforcement, it says that a policy which lacks its input does not apply.

use std::time::SystemTime;

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::Method;
use serde_json::{Map, Value, json};

use super::Admin;
use super::error::AdminError;
use super::odata::{Exchange, has_id};
use crate::api::{self, EvaluateRequest};
use crate::directory::Records;
use crate::engine::{Explanation, PolicySet};
use crate::ingest::{document, write};
use crate::model::{ClientApp, Platform, Policy, SignIn, Subject, Vocabulary};

/// Graph's reason for a policy that applies.
const APPLIES: &str = "notSet";

impl Admin {
    pub(super) fn what_if(&self, exchange: &Exchange<'_>) -> Result<Response, AdminError> {
        if exchange.method != Method::POST {
            return Err(AdminError::wrong_method());
        }
        let body = exchange.object()?;
        let request = translate(&body)?;
        let has_client_app = request
            .sign_in
            .as_ref()
            .is_some_and(|given| !given.client_app.is_empty());
        let (definitions, served) = (self.stored()?.definitions, self.live.served());
        let ask = |sign_in: &mut SignIn<'_>, _: &Records| {
            enable_accounts(sign_in);
            match served.set.as_deref() {
                Some(set) => reasons(set, sign_in, has_client_app),
                None => Vec::new(),
            }
        };
        let reasons = request
            .resolved(&served.directories(), SystemTime::now(), ask)
            .map_err(AdminError::bad)?;

        let policies = served.set.iter().flat_map(|set| set.policies());
        let mut results = Vec::new();
        for (policy, reason) in policies.zip(reasons) {
            let applies = reason == APPLIES;
            if !applies && body["appliedPoliciesOnly"] == true {
                continue;
            }
            let stored = definitions
                .policies
                .iter()
                .find(|stored| has_id(stored, &policy.id));
            let mut result = stored.cloned().unwrap_or_else(|| write::policy(policy));
            result["policyApplies"] = json!(applies);
            result["analysisReasons"] = json!(reason);
            results.push(result);
        }
        Ok(Json(json!({"@odata.context": exchange.context(), "value": results})).into_response())
    }
}

/// What If asks which policies apply, whatever the state of the accounts.
fn enable_accounts(sign_in: &mut SignIn<'_>) {
    if let Some(device) = &mut sign_in.device {
        device.is_disabled = false;
    }
    if let Subject::User(user) = &mut sign_in.subject {
        user.is_disabled = false;
    }
}

/// Each policy's `analysisReasons`. A client app or platform that was not given is tried with every value.
fn reasons(set: &PolicySet, sign_in: &SignIn<'_>, has_client_app: bool) -> Vec<&'static str> {
    let client_apps = if has_client_app {
        std::slice::from_ref(&sign_in.client_app)
    } else {
        ClientApp::ALL
    };
    let platforms = match &sign_in.stated_platform {
        Some(platform) => std::slice::from_ref(platform),
        None => Platform::ALL,
    };
    let mut tries = Vec::new();
    for &client_app in client_apps {
        for &platform in platforms {
            let variant = SignIn {
                client_app,
                platform,
                ..sign_in.clone()
            };
            tries.push(set.evaluate(&variant).explain(&variant));
        }
    }
    let mut reasons = Vec::new();
    for (position, policy) in set.policies().iter().enumerate() {
        let explanations = Vec::from_iter(tries.iter().map(|explained| &explained[position]));
        reasons.push(reason(policy, &explanations));
    }
    reasons
}

/// `tries` has the policy's explanation for each client app and platform that was tried.
fn reason(policy: &Policy, tries: &[&Explanation<'_>]) -> &'static str {
    let failures = tries.iter().flat_map(|explanation| &explanation.failures);
    let fails_in_every_try = |reason| {
        tries.iter().all(|explanation| {
            explanation
                .failures
                .iter()
                .any(|(failed, _)| *failed == reason)
        })
    };
    let certain_failure = failures
        .map(|(reason, _)| *reason)
        .filter(|reason| fails_in_every_try(*reason))
        .min();
    if let Some(reason) = certain_failure {
        return reason.name();
    }
    if policy.is_incomplete() {
        return "invalidCondition";
    }
    let applies_in_every_try = tries
        .iter()
        .all(|explanation| explanation.applies() && !explanation.is_assumed);
    if applies_in_every_try && !policy.has_doubtful_reach() {
        APPLIES
    } else {
        "notEnoughInformation"
    }
}

/// Graph's question as our request. It goes through JSON, so that a value of the wrong type is refused by name.
fn translate(body: &Value) -> Result<EvaluateRequest, AdminError> {
    let part = |name: &str| {
        Some(&body[name])
            .filter(|part| part.is_object())
            .ok_or_else(|| AdminError::bad(format!("{name}: is required")))
    };
    let (identity, context, conditions) = (
        part("signInIdentity")?,
        part("signInContext")?,
        part("signInConditions")?,
    );
    let given = |name: &str| {
        Some(&conditions[name]).filter(|value| {
            !value
                .as_str()
                .is_some_and(|text| text.eq_ignore_ascii_case("all"))
        })
    };
    let apps = context["includeApplications"]
        .as_array()
        .map_or(&[][..], Vec::as_slice);
    let mut request = json!({
        "app": {"id": apps.first(), "additionalIds": apps.get(1..), "userAction": context["userAction"], "withoutDependencies": true,
            "authContexts": context["authenticationContextValue"].as_str().map(|value| [value])},
        "device": device(&conditions["deviceInfo"]),
        "signIn": {"ip": conditions["ipAddress"], "country": conditions["country"], "platform": given("devicePlatform"), "clientApp": given("clientAppType"),
            "risk": conditions["signInRiskLevel"], "authenticationFlow": conditions["authenticationFlow"]["transferMethod"]},
    });
    if identity["servicePrincipalId"].is_string() {
        request["workload"] = json!({"id": identity["servicePrincipalId"], "risk": conditions["servicePrincipalRiskLevel"]});
    } else if identity["agentServicePrincipalId"].is_string() {
        request["workload"] = json!({"id": identity["agentServicePrincipalId"], "kind": "agent", "risk": conditions["agentIdRiskLevel"]});
    } else {
        request["user"] = json!({"id": identity["userId"], "guestType": identity["externalUserType"], "homeTenantId": identity["externalTenantId"],
            "risk": conditions["userRiskLevel"], "insiderRisk": conditions["insiderRiskLevel"], "groupsUnknown": true, "rolesUnknown": true});
    }
    document::drop_nulls(&mut request);
    api::from_value(request).map_err(AdminError::bad)
}

/// `deviceInfo` has flat extension attributes, and writes `isCompliant: false` for no device at all.
fn device(info: &Value) -> Value {
    let (mut device, mut extensions) = (Map::new(), Map::new());
    for (key, value) in info.as_object().into_iter().flatten() {
        if key.starts_with('@') || *value == "" || *value == false {
            continue;
        }
        if key.starts_with("extensionAttribute") {
            extensions.insert(key.clone(), value.clone());
        } else if key == "ownership" {
            device.insert("deviceOwnership".to_owned(), value.clone());
        } else {
            device.insert(key.clone(), value.clone());
        }
    }
    device.insert("extensionAttributes".to_owned(), extensions.into());
    device.into()
}
