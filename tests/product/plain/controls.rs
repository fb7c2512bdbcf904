//! Grant and session controls.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{device, has, platform, strings, times};
use crate::support::{optional_list, optional_text};

const PROMPT_ORDER: &str = "mfa authenticationStrength verifiedID compliantDevice domainJoinedDevice approvedApplication compliantApplication \
    passwordChange riskRemediation termsOfUse newControl lostControls reauthenticate secureSignInSession";
const INTERACTIVE: &str = "mfa authenticationStrength verifiedID passwordChange riskRemediation termsOfUse reauthenticate";

/// A control's rank, and its name.
type Clause = Vec<(usize, String)>;

fn kind(control: &str) -> &str {
    control.split(':').next().unwrap()
}

pub fn blocks(policy: &Value) -> bool {
    has(&policy["grantControls"]["builtInControls"], "block")
}

fn frequency(policy: &Value) -> Option<(&'static str, i64)> {
    let control = &policy["sessionControls"]["signInFrequency"];
    let key = if control["authenticationType"] == "secondaryAuthentication" {
        "mfaFrequencySeconds"
    } else {
        "signInFrequencySeconds"
    };
    (control["isEnabled"] == true).then(|| {
        (
            key,
            if control["frequencyInterval"] == "everyTime" {
                0
            } else {
                control["value"].as_i64().unwrap() * 3600
            },
        )
    })
}

fn clauses(policy: &Value) -> Vec<Clause> {
    let ranked = |name: String| {
        (
            PROMPT_ORDER
                .split(' ')
                .position(|known| known == kind(&name))
                .unwrap(),
            name,
        )
    };
    let grant = &policy["grantControls"];
    let mut names: Vec<String> = strings(&grant["builtInControls"])
        .into_iter()
        .map(String::from)
        .collect();
    names.extend(
        strings(&grant["termsOfUse"])
            .iter()
            .map(|id| format!("termsOfUse:{id}")),
    );
    names.extend(
        grant["authenticationStrength"]["id"]
            .as_str()
            .map(|id| format!("authenticationStrength:{id}")),
    );
    let has_session = policy["sessionControls"]
        .as_object()
        .is_some_and(|session| session.values().any(|control| !control.is_null()));
    names.extend((names.is_empty() && !has_session).then(|| "lostControls".to_owned()));
    let mut controls: Clause = names.into_iter().map(ranked).collect();
    controls.sort();
    let mut clauses: Vec<Clause> = controls
        .chunks(if grant["operator"] == "AND" { 1 } else { 99 })
        .map(<[_]>::to_vec)
        .collect();
    clauses.extend(frequency(policy).map(|_| vec![ranked("reauthenticate".into())]));
    clauses.extend(
        policy["sessionControls"]["secureSignInSession"]
            .as_object()
            .map(|_| vec![ranked("secureSignInSession".into())]),
    );
    clauses
}

fn is_met(clause: &Clause, policy: &Value, request: &Value) -> bool {
    let (satisfied, device) = (&request["satisfied"], device(request));
    let used = |method| has(&satisfied["methods"], method);
    let texted = used("password") && used("sms");
    let did_mfa = has(&satisfied["controls"], "mfa") || texted || used("fido2");
    let by_device_code = request["signIn"]["authenticationFlow"] == "deviceCodeFlow";
    let is_within_reach = |(_, control): &&(usize, String)| match kind(control) {
        "mfa" | "authenticationStrength" | "termsOfUse" => !is_legacy(request),
        "compliantDevice" | "domainJoinedDevice" => !is_legacy(request) && !by_device_code,
        _ => true,
    };
    clause
        .iter()
        .filter(is_within_reach)
        .any(|(_, control)| match control.as_str() {
            "mfa" | "authenticationStrength:00000000-0000-0000-0000-000000000002" => did_mfa,
            "authenticationStrength:00000000-0000-0000-0000-000000000004" => used("fido2"),
            "authenticationStrength:own" => {
                texted || (used("fido2") && satisfied["fido2Aaguid"] == "k1")
            }
            "compliantDevice" => device["isCompliant"] == true,
            "domainJoinedDevice" => device["trustType"] == "ServerAd",
            "approvedApplication" | "compliantApplication" => {
                let platforms = if control == "approvedApplication" {
                    "ios android"
                } else {
                    "ios android windows"
                };
                has(&satisfied["controls"], control)
                    && !device.is_null()
                    && platforms.contains(&platform(request))
            }
            "reauthenticate" => {
                let (key, limit) = frequency(policy).unwrap();
                let is_fresh = |then: &Value| {
                    then.as_str().is_some_and(|then| {
                        (-300..=limit.max(300)).contains(
                            &(times::seconds(optional_text(&request["signIn"]["time"]))
                                - times::seconds(then)),
                        )
                    })
                };
                let is_mfa_fresh = is_fresh(if satisfied["mfaTime"].is_null() {
                    &satisfied["authTime"]
                } else {
                    &satisfied["mfaTime"]
                });
                if key == "mfaFrequencySeconds" {
                    is_mfa_fresh
                } else {
                    is_fresh(&satisfied["authTime"]) && (is_mfa_fresh || !did_mfa)
                }
            }
            _ => has(&satisfied["controls"], control),
        })
}

fn is_legacy(request: &Value) -> bool {
    ["exchangeActiveSync", "other"].contains(&optional_text(&request["signIn"]["clientApp"]))
}

/// Whether a requirement of a response is unmet, and no prompt can cure that.
pub fn locks_out(requirement: &Value, request: &Value) -> bool {
    let has_prompt = strings(&requirement["anyOf"])
        .iter()
        .any(|control| INTERACTIVE.split(' ').any(|known| known == kind(control)));
    requirement["met"] == false && (is_legacy(request) || !has_prompt)
}

pub fn report_only(policy: &Value, request: &Value) -> &'static str {
    if blocks(policy) {
        return "reportOnlyFailure";
    }

    let unmet: Vec<Clause> = clauses(policy)
        .into_iter()
        .filter(|clause| !is_met(clause, policy, request))
        .collect();
    let prompts = |clause: &Clause| {
        clause
            .iter()
            .any(|(_, control)| INTERACTIVE.contains(kind(control)))
    };
    match unmet.as_slice() {
        [] => "reportOnlySuccess",
        unmet if !is_legacy(request) && unmet.iter().all(prompts) => "reportOnlyInterrupted",
        _ => "reportOnlyFailure",
    }
}

/// Each policy comes with whether it applies for certain.
pub fn requirements(enforced: &[(&Value, bool)], request: &Value) -> Vec<Value> {
    let action = "urn:user:registersecurityinfo";
    let for_action = |policy: &Value| {
        has(
            &policy["conditions"]["applications"]["includeUserActions"],
            action,
        )
    };
    let has_strength = |clause: &Clause| {
        clause
            .iter()
            .any(|(_, control)| kind(control) == "authenticationStrength")
    };
    let is_only = |clause: &Clause, name: &str| clause.len() == 1 && clause[0].1 == name;
    let certain = || {
        enforced
            .iter()
            .filter(|(_, certain)| *certain)
            .map(|(policy, _)| *policy)
    };
    let remediates = certain()
        .flat_map(clauses)
        .any(|clause| is_only(&clause, "riskRemediation"));
    let displaces = request["app"]["userAction"] == action
        && certain().any(|policy| for_action(policy) && clauses(policy).iter().any(has_strength));

    let mut merged: BTreeMap<Clause, (bool, Vec<&Value>)> = BTreeMap::new();
    for (policy, _) in enforced {
        for clause in clauses(policy) {
            if !(remediates && is_only(&clause, "passwordChange")
                || displaces && !for_action(policy) && has_strength(&clause))
            {
                let met = is_met(&clause, policy, request);
                let entry = merged.entry(clause).or_insert((true, Vec::new()));
                entry.0 &= met;
                entry.1.push(&policy["id"]);
            }
        }
    }
    merged.into_iter().map(|(clause, (met, ids))| json!({"anyOf": Vec::from_iter(clause.into_iter().map(|(_, name)| name)), "met": met, "policyIds": ids})).collect()
}

pub fn session(enforced: &[(&Value, bool)]) -> Value {
    let mut session = json!({});
    for (key, seconds) in enforced.iter().filter_map(|(policy, _)| frequency(policy)) {
        session[key] = json!(session[key].as_i64().unwrap_or(i64::MAX).min(seconds));
    }
    let strictest_first = json!([
        ["persistentBrowser", "mode", ["never", "always"]],
        [
            "cloudAppSecurity",
            "cloudAppSecurityType",
            ["blockDownloads", "mcasConfigured", "monitorOnly"]
        ],
        ["secureSignInSession", "isEnabled", [true]],
    ]);
    for row in optional_list(&strictest_first) {
        let is_set = |value: &&Value| {
            enforced.iter().any(|(policy, _)| {
                policy["sessionControls"][optional_text(&row[0])][optional_text(&row[1])] == **value
            })
        };
        if let Some(value) = optional_list(&row[2]).iter().find(is_set) {
            session[optional_text(&row[0])] = value.clone();
        }
    }
    session
}
