//! A slow evaluator that works straight on JSON and shares no logic with the engine.

mod conditions;
mod controls;
mod rule;
mod times;

use serde_json::{Value, json};

use crate::support::{optional_list, optional_text, with};
use conditions::Truth;
pub use controls::blocks;

fn strings(value: &Value) -> Vec<&str> {
    match value {
        Value::String(joined) => joined.split_terminator(',').collect(),
        _ => optional_list(value).iter().map(optional_text).collect(),
    }
}

fn has(value: &Value, wanted: &str) -> bool {
    strings(value).contains(&wanted)
}

/// The registered device, or null.
fn device(request: &Value) -> &Value {
    let says_something = |(key, value): (&String, &Value)| match value {
        Value::Object(inner) => inner.values().any(|value| !value.is_null()),
        Value::Array(items) => !items.is_empty(),
        _ => key != "deviceId" && !value.is_null(),
    };
    if request["device"]
        .as_object()
        .is_some_and(|device| device.iter().any(says_something))
    {
        &request["device"]
    } else {
        &Value::Null
    }
}

fn platform(request: &Value) -> String {
    request["signIn"]["platform"]
        .as_str()
        .or(device(request)["operatingSystem"].as_str())
        .unwrap_or("unknown")
        .to_lowercase()
}

fn with_rules_as_policies(item: &Value) -> Vec<Value> {
    let policy = |rule: &Value| {
        with(
            rule.clone(),
            json!({"shared": item["sharedConditions"], "grantControls": rule["controls"]["grantControls"]}),
        )
    };
    item.get("rules").map_or_else(
        || vec![item.clone()],
        |rules| optional_list(rules).iter().map(policy).collect(),
    )
}

pub fn flatten(policies_and_plans: &[Value]) -> Vec<Value> {
    policies_and_plans
        .iter()
        .flat_map(with_rules_as_policies)
        .collect()
}

/// For flattened policies: the response without its revision, and the ids of the policies that apply.
pub fn evaluate(policies: &[Value], locations: &[Value], request: &Value) -> (Value, Vec<Value>) {
    let mut response = json!({"decision": "DECISION_BLOCK", "requirements": [], "blockedBy": [], "session": {}, "reportOnly": [], "assumed": [], "blockReason": "", "lockedOut": true});
    for (part, reason) in [("user", "userDisabled"), ("device", "deviceDisabled")] {
        if request[part]["accountEnabled"] == false {
            response["blockReason"] = json!(reason);
            return (response, Vec::new());
        }
    }
    let (mut applied, mut enforced, mut report_only, mut assumed) =
        (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for policy in policies
        .iter()
        .filter(|policy| policy["state"] != "disabled")
    {
        let truth = match policy.get("shared") {
            Some(shared) => conditions::of_rule(shared, &policy["conditions"], locations, request),
            None => conditions::of(&policy["conditions"], locations, request),
        };
        match &truth {
            Truth::No => continue,
            Truth::Yes => {}
            Truth::Undecided(facts) => assumed.extend(facts.clone()),
        }
        applied.push(policy["id"].clone());
        if policy["state"] == "enabled" {
            let written = policy["conditions"].to_string();
            let is_incomplete = ["missing", "unknownFutureValue", "\"members\":null"]
                .iter()
                .any(|mark| written.contains(mark))
                || !policy["conditions"]["newCondition"].is_null()
                || crate::generate::has_context_for_people(&policy["conditions"]);
            enforced.push((policy, truth == Truth::Yes && !is_incomplete));
        } else {
            report_only.push(
                json!({"policyId": policy["id"], "result": controls::report_only(policy, request)}),
            );
        }
    }
    assumed.sort_unstable();
    assumed.dedup();
    response["assumed"] = json!(assumed);
    response["reportOnly"] = json!(report_only);
    response["blockedBy"] = enforced
        .iter()
        .filter(|(policy, _)| controls::blocks(policy))
        .map(|(policy, _)| policy["id"].clone())
        .collect();
    if optional_list(&response["blockedBy"]).is_empty() {
        let requirements = controls::requirements(&enforced, request);
        response["decision"] = json!(if requirements.iter().all(|entry| entry["met"] == true) {
            "DECISION_GRANT"
        } else {
            "DECISION_CHALLENGE"
        });
        response["lockedOut"] = json!(
            requirements
                .iter()
                .any(|entry| controls::locks_out(entry, request))
        );
        response["requirements"] = json!(requirements);
        response["session"] = controls::session(&enforced);
    }
    (response, applied)
}
