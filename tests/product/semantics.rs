//! Microsoft's documented behaviour, and the traps that other tools fall into.

use condgate::Loader;
use serde_json::{Value, json};

use crate::support::*;

fn decide(export: Value, parts: Value) -> Value {
    answer(
        &compile(&export),
        &request(with(parts, json!({"explain": true}))),
    )
}

fn device(facts: Value, tag: &str) -> Value {
    with(
        facts,
        json!({"model": tag, "extensionAttributes": {"extensionAttribute1": tag}}),
    )
}

#[test]
fn microsofts_behaviour_table_holds_in_both_modes() {
    let (registered, intune) = (
        json!({"trustType": "Workplace"}),
        json!({"mdmAppId": "0000000a-0000-0000-c000-000000000000"}),
    );
    let (compliant, hybrid) = (
        json!({"isCompliant": true}),
        json!({"trustType": "ServerAd"}),
    );
    let other_mdm = json!({"isManaged": true, "mdmAppId": "11111111-0000-0000-0000-000000000000"});
    // Whether the rule is true on a device tagged X, and on one tagged Y.
    for (row, comparison, facts, on_x, on_y) in [
        (1, "model -eq", &Value::Null, false, false),
        (1, "extensionAttribute1 -eq", &Value::Null, false, false),
        (2, "model -eq", &registered, true, false),
        (3, "extensionAttribute1 -eq", &intune, true, false),
        (4, "extensionAttribute1 -eq", &compliant, true, false),
        (4, "extensionAttribute1 -eq", &hybrid, true, false),
        (4, "extensionAttribute1 -eq", &registered, false, false),
        (4, "extensionAttribute1 -eq", &other_mdm, false, false),
        (5, "model -ne", &Value::Null, true, true),
        (5, "extensionAttribute1 -ne", &Value::Null, true, true),
        (6, "model -ne", &registered, false, true),
        (7, "extensionAttribute1 -ne", &intune, false, true),
        (8, "extensionAttribute1 -ne", &compliant, false, true),
        (8, "extensionAttribute1 -ne", &hybrid, false, true),
        (8, "extensionAttribute1 -ne", &registered, true, true),
    ] {
        for (tag, is_true) in [("X", on_x), ("Y", on_y)] {
            for mode in ["include", "exclude"] {
                let device = if facts.is_null() {
                    Value::Null
                } else {
                    device(facts.clone(), tag)
                };
                let response = decide(
                    block("p", filter(mode, &format!("device.{comparison} \"X\""))),
                    json!({"device": device}),
                );
                assert_eq!(
                    outcome(&response) == "block",
                    is_true == (mode == "include"),
                    "row {row}, {mode}, {device}"
                );
            }
        }
    }
}

#[test]
fn every_attribute_reads_its_own_field() {
    let texts = "deviceId mdmAppId displayName manufacturer model operatingSystem operatingSystemVersion enrollmentProfileName profileType";
    let mut rows: Vec<(String, Value)> = texts
        .split(' ')
        .map(|name| (format!("{name} -eq 'x'"), json!({name: "X"})))
        .collect();
    rows.extend(
        ["physicalIds", "systemLabels"]
            .map(|name| (format!("{name} -contains 'x'"), json!({name: ["X"]}))),
    );
    rows.extend((1..=15).map(|n| {
        (
            format!("extensionAttribute{n} -eq 'x'"),
            json!({"extensionAttributes": {format!("extensionAttribute{n}"): "X"}}),
        )
    }));
    rows.push((
        "deviceOwnership -eq 'Company'".into(),
        json!({"deviceOwnership": "company"}),
    ));
    rows.push((
        "trustType -eq 'AzureAD'".into(),
        json!({"trustType": "EntraID"}),
    ));
    for (rule, _) in &rows {
        let set = compile(&block("p", filter("include", &format!("device.{rule}"))));
        for (own_rule, facts) in &rows {
            let device = with(json!({"isCompliant": true}), facts.clone());
            assert_eq!(
                outcome(&answer(&set, &request(json!({"device": device})))) == "block",
                rule == own_rule,
                "{rule} on {device}"
            );
        }
    }
    let defaults = block(
        "p",
        filter(
            "include",
            "device.profileType -eq 'RegisteredDevice' -and device.isCompliant -eq False",
        ),
    );
    assert_eq!(
        outcome(&decide(defaults.clone(), json!({"device": {"model": ""}}))),
        "block"
    );
    assert_eq!(
        outcome(&decide(
            defaults,
            json!({"device": {"deviceId": "not in the directory"}})
        )),
        "grant"
    );
}

#[test]
fn the_third_scenario_as_published_does_the_opposite() {
    let published = block(
        "p",
        filter("exclude", "device.extensionAttribute1 -ne \"Phone\""),
    );
    let managed = || json!({"isManaged": true});
    for (device, expected) in [
        (device(managed(), "Phone"), "block"),
        (managed(), "grant"),
        (device(json!({}), "Phone"), "grant"),
        (Value::Null, "grant"),
    ] {
        assert_eq!(
            outcome(&decide(published.clone(), json!({"device": device}))),
            expected,
            "{device}"
        );
    }
}

#[test]
fn explanations_say_why_a_filter_saw_nothing() {
    let response = decide(
        block("p", filter("include", "device.displayName -ne \"PC1\"")),
        json!({}),
    );
    assert_eq!(outcome(&response), "block");
    assert!(text(&response["explanation"][0]["detail"]).contains("no registered device"));
    assert_eq!(
        outcome(&decide(
            block("p", filter("include", "device.displayName -eq \"PC1\"")),
            json!({})
        )),
        "grant"
    );

    let response = decide(
        block(
            "p",
            filter("exclude", "device.extensionAttribute1 -eq \"SAW\""),
        ),
        json!({"device": device(json!({}), "SAW")}),
    );
    assert_eq!(outcome(&response), "block");
    let withheld = "extensionAttribute1 is withheld: the device is not Intune-managed, compliant or hybrid joined";
    assert!(text(&response["explanation"][0]["detail"]).contains(withheld));
}

#[test]
fn an_explanation_lists_every_failed_condition_by_name() {
    let conditions = json!({"users": {"includeUsers": ["All"], "excludeRoles": [GLOBAL_ADMIN]}, "userRiskLevels": ["medium"], "clientAppTypes": ["other"]});
    let entry = &decide(
        block("p", conditions),
        json!({"user": {"id": "u", "roles": [GLOBAL_ADMIN], "risk": "high"}}),
    )["explanation"][0];
    assert_eq!(entry["reasons"], json!(["users", "clientApps", "userRisk"]));
    assert!(
        text(&entry["detail"]).contains("excluded by the role `Global Administrator`"),
        "{entry}"
    );
}

#[test]
fn keywords_exist_only_in_policies() {
    for (conditions, parts) in [
        (
            json!({"users": {"includeUsers": ["None"]}}),
            json!({"user": {"id": "None"}}),
        ),
        (
            json!({"users": {"includeUsers": ["GuestsOrExternalUsers"]}}),
            json!({"user": {"id": "GuestsOrExternalUsers"}}),
        ),
        (
            json!({"applications": {"includeApplications": ["Office365"]}}),
            json!({"app": {"id": "Office365"}}),
        ),
    ] {
        assert_eq!(outcome(&decide(block("p", conditions), parts)), "grant");
    }
}

#[test]
fn operators_extend_app_groups() {
    let export = json!([block("p", json!({"applications": {"includeApplications": ["office365", "Finance"]}})),
        {"condgate": {"appGroups": {"Office365": ["loop"], "Finance": ["ledger"]}}}]);
    for (app, expected) in [
        ("loop", "block"),
        ("ledger", "block"),
        ("00000003-0000-0FF1-CE00-000000000000", "block"),
        ("wiki", "grant"),
    ] {
        assert_eq!(
            outcome(&decide(export.clone(), json!({"app": {"id": app}}))),
            expected,
            "{app}"
        );
    }
}

#[test]
fn what_is_not_understood_never_lets_anyone_in() {
    for conditions in [
        json!({"times": {"allDays": true}}),
        json!({"platforms": {"includePlatforms": ["visionOS"]}}),
        json!({"platforms": {"includePlatforms": ["all"], "excludePlatforms": ["visionOS"]}}),
        json!({"signInRiskLevels": ["unknownFutureValue"]}),
        json!({"users": {"includeGrups": ["g"]}}),
        json!({"users": {"includeGroups": ["All"]}}),
        json!({"users": {"includeUsers": ["All"], "excludeUsers": ["All"]}}),
        json!({"locations": {"includeLocations": ["nowhere"]}}),
    ] {
        let policy = block("narrow", conditions);
        assert_eq!(
            outcome(&decide(policy.clone(), json!({}))),
            "block",
            "{policy}"
        );
        let refusal = Loader::default()
            .load_bytes(policy.to_string().as_bytes())
            .unwrap_err()
            .to_string();
        assert!(
            refusal.contains("`narrow`") && refusal.contains("`allow_incomplete`"),
            "{refusal}"
        );
    }
}

#[test]
fn a_broken_policy_is_never_skipped() {
    let export = json!([
        policy("fine", json!({}), &["mfa"]),
        block("broken", filter("include", "device.model -eq"))
    ]);
    let mut loader = Loader::default();
    loader.allow_incomplete = true;
    let refusal = loader
        .load_bytes(export.to_string().as_bytes())
        .unwrap_err()
        .to_string();
    assert!(
        refusal.contains("policy `broken`: conditions.devices.deviceFilter.rule"),
        "{refusal}"
    );
}
