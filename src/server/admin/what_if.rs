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
use crate::engine::PolicySet;
use crate::ingest::{document, write};
use crate::model::{ClientApp, Platform, SignIn, Subject, Vocabulary};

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
        let (rules, served) = (self.stored()?.definitions, self.live.served());
        let snapshot = &served.set;
        let ask = |sign_in: &mut SignIn<'_>, _: &Records| {
            // What If asks which policies apply, whatever the state of the accounts.
            sign_in
                .device
                .iter_mut()
                .for_each(|device| device.is_disabled = false);
            if let Subject::User(user) = &mut sign_in.subject {
                user.is_disabled = false;
            }
            snapshot
                .as_deref()
                .map(|set| reasons(set, sign_in, has_client_app))
                .unwrap_or_default()
        };
        let reasons = request.resolved(&served.directories(), SystemTime::now(), ask);
        let mut results = Vec::new();
        for (policy, reason) in snapshot
            .iter()
            .flat_map(|set| set.policies())
            .zip(reasons.map_err(AdminError::bad)?)
        {
            if reason == "notSet" || body["appliedPoliciesOnly"] != true {
                let stored = rules
                    .policies
                    .iter()
                    .find(|stored| has_id(stored, &policy.id));
                let mut result = stored.cloned().unwrap_or_else(|| write::policy(policy));
                (result["policyApplies"], result["analysisReasons"]) =
                    (json!(reason == "notSet"), json!(reason));
                results.push(result);
            }
        }
        Ok(Json(json!({"@odata.context": exchange.context(), "value": results})).into_response())
    }
}

/// Each policy's `analysisReasons`. A client app or platform that was not given is tried with every value.
fn reasons(set: &PolicySet, sign_in: &SignIn<'_>, has_client_app: bool) -> Vec<&'static str> {
    let client_apps = if has_client_app {
        std::slice::from_ref(&sign_in.client_app)
    } else {
        ClientApp::ALL
    };
    let platforms = sign_in
        .stated_platform
        .as_ref()
        .map_or(Platform::ALL, std::slice::from_ref);
    let variants = client_apps.iter().flat_map(|client_app| {
        platforms.iter().map(|platform| SignIn {
            client_app: *client_app,
            platform: *platform,
            ..sign_in.clone()
        })
    });
    let explained: Vec<_> = variants
        .map(|variant| set.evaluate(&variant).explain(&variant))
        .collect();
    let reason = |number: usize| {
        let outcomes = || explained.iter().map(|explanations| &explanations[number]);
        let fails_always = |reason| {
            outcomes().all(|outcome| outcome.failures.iter().any(|(failed, _)| *failed == reason))
        };
        match outcomes()
            .flat_map(|outcome| &outcome.failures)
            .map(|(reason, _)| *reason)
            .filter(|reason| fails_always(*reason))
            .min()
        {
            Some(reason) => reason.name(),
            None if set.policies()[number].is_incomplete() => "invalidCondition",
            None if set.policies()[number].has_doubtful_reach() => "notEnoughInformation",
            None if outcomes().all(|outcome| outcome.applies() && !outcome.is_assumed) => "notSet",
            None => "notEnoughInformation",
        }
    };
    (0..set.policies().len()).map(reason).collect()
}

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
    let says_something = |(key, value): &(&String, &Value)| {
        !key.starts_with('@') && **value != "" && **value != false
    };
    for (key, value) in info
        .as_object()
        .into_iter()
        .flatten()
        .filter(says_something)
    {
        let holder = if key.starts_with("extensionAttribute") {
            &mut extensions
        } else {
            &mut device
        };
        holder.insert(
            if key == "ownership" {
                "deviceOwnership"
            } else {
                key
            }
            .to_owned(),
            value.clone(),
        );
    }
    device.insert("extensionAttributes".to_owned(), extensions.into());
    device.into()
}
