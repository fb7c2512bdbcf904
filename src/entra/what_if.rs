//! Asks a tenant's own What If about one sign-in.

use std::collections::HashMap;

use serde_json::{Map, Value, json};

use super::client::Graph;
use super::error::GraphError;
use crate::api::EvaluateRequest;
use crate::ingest::document::drop_nulls;
use crate::model::{Id, UserAction, Vocabulary, WhatIfVerdict};

const EVALUATE: &str = "beta/identity/conditionalAccess/evaluate";

impl Graph {
    /// The verdict on each policy, by id. It changes nothing in the tenant.
    pub(crate) async fn what_if(
        &self,
        request: &EvaluateRequest,
    ) -> Result<HashMap<Id, WhatIfVerdict>, GraphError> {
        let mut verdicts = HashMap::new();
        let add = |policy: Value| {
            let reasons = policy["analysisReasons"]
                .as_str()
                .unwrap_or_default()
                .to_owned();
            let applies = policy["policyApplies"]
                .as_bool()
                .filter(|_| !reasons.contains("notEnoughInformation"));
            verdicts.extend(
                policy["id"]
                    .as_str()
                    .map(|id| (Id::new(id), WhatIfVerdict { applies, reasons })),
            );
        };
        self.pages("What If", EVALUATE, Some(&question(&json!(request))), add)
            .await?;
        Ok(verdicts)
    }
}

fn typed(name: &str, mut object: Value) -> Value {
    object["@odata.type"] = json!(format!("#microsoft.graph.{name}"));
    object
}

fn question(request: &Value) -> Value {
    let [user, workload, app, given] =
        ["user", "workload", "app", "signIn"].map(|part| &request[part]);
    let is_agent = workload["kind"] == "agent";
    let identity = match workload.is_null() {
        true => typed(
            "userSignIn",
            json!({"userId": user["id"], "externalUserType": user["guestType"], "externalTenantId": user["homeTenantId"]}),
        ),
        false if is_agent => typed(
            "agentSignIn",
            json!({"agentServicePrincipalId": workload["id"]}),
        ),
        false => typed(
            "servicePrincipalSignIn",
            json!({"servicePrincipalId": workload["id"]}),
        ),
    };
    let context = match app["userAction"].as_str().and_then(UserAction::parse) {
        Some(UserAction::RegisterDevice) => typed(
            "userActionContext",
            json!({"userAction": "registerOrJoinDevices"}),
        ),
        Some(_) => typed(
            "userActionContext",
            json!({"userAction": "registerSecurityInformation"}),
        ),
        None if app["id"].is_string() => typed(
            "applicationContext",
            json!({"includeApplications": [app["id"]]}),
        ),
        None => typed(
            "authContext",
            json!({"authenticationContextValue": app["authContexts"][0]}),
        ),
    };
    let mut conditions = json!({
        "devicePlatform": given["platform"],
        "clientAppType": given["clientApp"],
        "signInRiskLevel": given["risk"],
        "userRiskLevel": user["risk"],
        "insiderRiskLevel": user["insiderRisk"],
        "authenticationFlow": given["authenticationFlow"].as_str().map(|flow| json!({"transferMethod": flow})),
        "ipAddress": given["ip"],
        "country": given["country"],
        "deviceInfo": request["device"].as_object().map(device_info),
    });
    conditions[if is_agent {
        "agentIdRiskLevel"
    } else {
        "servicePrincipalRiskLevel"
    }] = workload["risk"].clone();
    let mut body = json!({"signInIdentity": identity, "signInContext": context, "signInConditions": conditions, "appliedPoliciesOnly": false});
    drop_nulls(&mut body);
    body
}

/// It is flat, and has its own word for ownership.
fn device_info(device: &Map<String, Value>) -> Map<String, Value> {
    let mut info = device.clone();
    if let Some(Value::Object(extensions)) = info.shift_remove("extensionAttributes") {
        info.extend(extensions);
    }
    let ownership = info.shift_remove("deviceOwnership");
    info.extend(ownership.map(|value| ("ownership".to_owned(), value)));
    info
}
