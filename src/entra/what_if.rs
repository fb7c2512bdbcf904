//! Asks a tenant's own What If about one sign-in.

use std::collections::HashMap;

use serde_json::{Map, Value, json};

use super::client::Graph;
use super::error::GraphError;
use crate::api::{App, Device, EvaluateRequest, Workload};
use crate::ingest::document::drop_nulls;
use crate::model::{Id, UserAction, Vocabulary, WhatIfVerdict, WorkloadKind};

const EVALUATE: &str = "beta/identity/conditionalAccess/evaluate";

impl Graph {
    /// The verdict on each policy, by id. It changes nothing in the tenant.
    pub(crate) async fn what_if(
        &self,
        request: &EvaluateRequest,
    ) -> Result<HashMap<Id, WhatIfVerdict>, GraphError> {
        let mut verdicts = HashMap::new();
        let add = |policy: Value| {
            if let Some(id) = policy["id"].as_str() {
                verdicts.insert(Id::new(id), verdict(&policy));
            }
        };
        self.pages("What If", EVALUATE, Some(&question(request)), add)
            .await?;
        Ok(verdicts)
    }
}

fn verdict(policy: &Value) -> WhatIfVerdict {
    let reasons = policy["analysisReasons"]
        .as_str()
        .unwrap_or_default()
        .to_owned();
    // Entra says that a policy does not apply when it cannot tell.
    let applies = if reasons.contains("notEnoughInformation") {
        None
    } else {
        policy["policyApplies"].as_bool()
    };
    WhatIfVerdict { applies, reasons }
}

/// The request as Graph's `evaluate` takes it.
fn question(request: &EvaluateRequest) -> Value {
    let mut body = json!({
        "signInIdentity": identity(request),
        "signInContext": context(&request.app.clone().unwrap_or_default()),
        "signInConditions": conditions(request),
        "appliedPoliciesOnly": false,
    });
    drop_nulls(&mut body);
    body
}

fn typed(name: &str, mut object: Value) -> Value {
    object["@odata.type"] = json!(format!("#microsoft.graph.{name}"));
    object
}

/// A field that the request leaves empty is not sent.
fn given(text: &str) -> Option<&str> {
    if text.is_empty() { None } else { Some(text) }
}

fn is_agent(workload: &Workload) -> bool {
    workload.kind == WorkloadKind::Agent.name()
}

fn identity(request: &EvaluateRequest) -> Value {
    match &request.workload {
        Some(agent) if is_agent(agent) => {
            typed("agentSignIn", json!({"agentServicePrincipalId": agent.id}))
        }
        Some(workload) => typed(
            "servicePrincipalSignIn",
            json!({"servicePrincipalId": workload.id}),
        ),
        None => {
            let user = request.user.clone().unwrap_or_default();
            let identity = json!({
                "userId": user.id,
                "externalUserType": given(&user.guest_type),
                "externalTenantId": given(&user.home_tenant_id),
            });
            typed("userSignIn", identity)
        }
    }
}

fn context(app: &App) -> Value {
    if let Some(action) = UserAction::parse(&app.user_action) {
        let name = if action == UserAction::RegisterDevice {
            "registerOrJoinDevices"
        } else {
            "registerSecurityInformation"
        };
        typed("userActionContext", json!({"userAction": name}))
    } else if app.id.is_empty() {
        typed(
            "authContext",
            json!({"authenticationContextValue": app.auth_contexts.first()}),
        )
    } else {
        typed(
            "applicationContext",
            json!({"includeApplications": [app.id]}),
        )
    }
}

fn conditions(request: &EvaluateRequest) -> Value {
    let user = request.user.clone().unwrap_or_default();
    let sign_in = request.sign_in.clone().unwrap_or_default();
    let mut conditions = json!({
        "devicePlatform": given(&sign_in.platform),
        "clientAppType": given(&sign_in.client_app),
        "signInRiskLevel": given(&sign_in.risk),
        "userRiskLevel": given(&user.risk),
        "insiderRiskLevel": given(&user.insider_risk),
        "authenticationFlow": given(&sign_in.authentication_flow).map(|flow| json!({"transferMethod": flow})),
        "ipAddress": given(&sign_in.ip),
        "country": given(&sign_in.country),
        "deviceInfo": request.device.as_ref().map(device_info),
    });
    if let Some(workload) = &request.workload {
        let key = if is_agent(workload) {
            "agentIdRiskLevel"
        } else {
            "servicePrincipalRiskLevel"
        };
        conditions[key] = json!(given(&workload.risk));
    }
    conditions
}

/// Graph's `deviceInfo` has our names, except that it is flat and has its own word for ownership.
fn device_info(device: &Device) -> Map<String, Value> {
    let mut info = json!(device).as_object().cloned().unwrap_or_default();
    if let Some(Value::Object(extensions)) = info.shift_remove("extensionAttributes") {
        info.extend(extensions);
    }
    if let Some(ownership) = info.shift_remove("deviceOwnership") {
        info.insert("ownership".to_owned(), ownership);
    }
    info
}
