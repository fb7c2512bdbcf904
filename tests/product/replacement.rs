//! Some demands replace others, but only where that is certain and only those that Entra replaces.

use serde_json::{Value, json};

use crate::support::*;

/// The policies whose requirements are listed.
fn asking(response: &Value) -> Vec<&str> {
    let mut ids = Vec::from_iter(
        list(&response["requirements"])
            .iter()
            .flat_map(|entry| list(&entry["policyIds"]))
            .map(text),
    );
    ids.sort_unstable();
    ids.dedup();
    ids
}

#[test]
fn remediation_replaces_a_password_change_only_if_it_certainly_applies() {
    let folder = Folder::new();
    folder.write("devices.csv", "deviceId,isCompliant\nd,true\n");
    folder.put(
        "request.json",
        &request(json!({"user": {"id": "u", "groupsUnknown": true}, "device": {"deviceId": "d"}})),
    );
    for (conditions, expected) in [
        (json!({}), vec!["remediate"]),
        (in_group("g"), vec!["change", "remediate"]),
        (
            json!({"notYetInvented": {"include": ["x"]}}),
            vec!["change", "remediate"],
        ),
        (
            with(in_group("g"), json!({"notYetInvented": {"include": ["x"]}})),
            vec!["change", "remediate"],
        ),
        (
            filter("include", "device.model -eq \"m\""),
            vec!["change", "remediate"],
        ),
    ] {
        let policies = json!([
            policy("change", json!({}), &["passwordChange"]),
            policy("remediate", conditions.clone(), &["riskRemediation"])
        ]);
        folder.put("policies.json", &policies);
        let response = folder
            .run(&[
                "eval",
                "policies.json",
                "request.json",
                "--directory=devices.csv",
                "--format=json",
            ])
            .json();
        assert_eq!(asking(&response), expected, "{conditions}");
    }
}

#[test]
fn a_strength_for_registering_replaces_only_the_strengths_of_all_resources() {
    const ACTION: &str = "urn:user:registersecurityinfo";
    let strength = |id: &str, conditions: Value, method: &str| {
        let strength = json!({"id": id, "allowedCombinations": [method]});
        with(
            policy(id, conditions, &[]),
            json!({"grantControls": {"authenticationStrength": strength}}),
        )
    };
    let set = compile(&json!([
        strength(
            "action",
            json!({"applications": {"includeUserActions": [ACTION]}}),
            "temporaryAccessPassOneTime"
        ),
        strength("all", json!({}), "fido2"),
        policy("device", json!({}), &["compliantDevice"]),
    ]));
    for (app, expected) in [
        (json!({"userAction": ACTION}), vec!["action", "device"]),
        (
            json!({"userAction": ACTION, "id": "a"}),
            vec!["action", "all", "device"],
        ),
        (
            json!({"userAction": ACTION, "authContexts": ["c1"]}),
            vec!["action", "all", "device"],
        ),
    ] {
        assert_eq!(
            asking(&answer(&set, &request(json!({"app": app})))),
            expected,
            "{app}"
        );
    }
}
