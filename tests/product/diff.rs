//! `condgate diff`.

use serde_json::{Value, json};

use crate::generate::{Generator, export, is_whole};
use crate::support::*;

fn diff(old: &Value, new: &Value, flags: &[&str]) -> Run {
    let folder = Folder::new();
    run(&[
        &[
            "diff",
            &folder.put("old.json", old),
            &folder.put("new.json", new),
        ],
        flags,
    ]
    .concat())
}

fn large_set() -> Vec<Value> {
    let mut policies = Generator::new(7).policies(300);
    policies.retain(|policy| is_whole(policy) && !policy.to_string().contains("\"block\""));
    policies
}

#[test]
fn one_user_on_one_app_with_one_model_is_found() {
    let only = json!({"users": {"includeUsers": ["ada"]}, "applications": {"includeApplications": ["payroll"]}});
    let needle = block(
        "Needle",
        with(only, filter("include", "device.model -eq 'Surface Go 3'")),
    );
    let found = diff(
        &export(&large_set()),
        &export(&[large_set(), vec![needle]].concat()),
        &["--format", "json", "--exit-code"],
    );
    found.expect(1, &[]);
    let [change] = &list(&found.json()["changes"]).to_vec()[..] else {
        panic!("{found:?}")
    };
    assert_eq!(
        (&change["kind"], &change["policies"][0]["name"]),
        (&json!("newlyBlocked"), &json!("Needle"))
    );
    let request = &change["request"];
    assert_eq!(
        [&request["user"], &request["app"]["id"], &request["device"]],
        [
            &json!({"id": "ada"}),
            &json!("payroll"),
            &json!({"model": "Surface Go 3"})
        ]
    );
}

#[test]
fn a_reordered_and_renamed_copy_is_proved_equal() {
    let mut copy = large_set();
    Generator::new(1).0.shuffle(&mut copy);
    for (number, policy) in copy.iter_mut().enumerate() {
        (policy["id"], policy["displayName"]) = (
            json!(format!("id{number}")),
            json!(format!("Renamed {number}")),
        );
    }
    let report = diff(
        &export(&large_set()),
        &export(&copy),
        &["--format", "json", "--exit-code", "--enforce-all"],
    );
    assert_eq!(
        (
            report.code,
            &report.json()["equivalent"],
            &report.json()["changes"]
        ),
        (0, &json!(true), &json!([]))
    );
}

#[test]
fn a_split_policy_and_a_rewritten_rule_are_proved_equal() {
    let of = |id, groups: &[&str], mode, rule| {
        block(
            id,
            with(
                json!({"users": {"includeGroups": groups}}),
                filter(mode, rule),
            ),
        )
    };
    let whole = of(
        "whole",
        &["a", "b"],
        "exclude",
        "device.model -in ['x','y']",
    );
    let halves = [
        of(
            "a",
            &["a"],
            "include",
            "device.model -ne 'X' -and device.model -ne 'Y'",
        ),
        of("b", &["b"], "include", "device.model -notIn ['y','x']"),
    ];
    diff(&whole, &json!(halves), &["--exit-code"]).expect(0, &["Proved"]);
}

#[test]
fn each_kind_of_change_is_named() {
    let mfa = policy("p", json!({}), &["mfa"]);
    let browser = |mode: &str| {
        with(
            mfa.clone(),
            json!({"sessionControls": {"persistentBrowser": {"isEnabled": true, "mode": mode}}}),
        )
    };
    let either = with(
        policy("q", json!({}), &[]),
        json!({"grantControls": {"operator": "OR", "builtInControls": ["mfa", "compliantDevice"]}}),
    );
    for (old, new, kinds) in [
        (mfa.clone(), block("p", json!({})), json!(["newlyBlocked"])),
        (mfa.clone(), json!([]), json!(["newlyLetIn"])),
        (
            mfa.clone(),
            policy("p", json!({}), &["compliantDevice"]),
            json!(["newlyChallenged", "newlyLetIn"]),
        ),
        (
            mfa.clone(),
            json!([mfa, either]),
            json!(["changedRequirements"]),
        ),
        (
            browser("always"),
            browser("never"),
            json!(["changedSession"]),
        ),
    ] {
        let report = diff(&old, &new, &["--format", "json"]);
        report.expect(0, &[]);
        assert_eq!(
            Value::from_iter(
                list(&report.json()["changes"])
                    .iter()
                    .map(|change| change["kind"].clone())
            ),
            kinds
        );
    }
}

#[test]
fn dormant_and_unknown_parts_are_not_passed_off_as_equal() {
    let off = |conditions| with(block("p", conditions), json!({"state": "disabled"}));
    let (old, new) = (off(json!({})), off(json!({"clientAppTypes": ["other"]})));
    diff(&old, &new, &["--exit-code"]).expect(0, &["Proved", "--enforce-all"]);
    diff(&old, &new, &["--exit-code", "--enforce-all"]).expect(1, &["NEWLY LET IN"]);
    diff(
        &old,
        &new,
        &["--enforce-all", "--budget", "0", "--format", "json"],
    )
    .expect(1, &["\"equivalent\": false", "budget"]);

    let moon = |phase: &str| block("p", json!({"moon": {"phase": phase}}));
    diff(&moon("full"), &moon("full"), &[]).expect(0, &["Proved"]);
    diff(&moon("full"), &moon("new"), &[]).expect(1, &["Unknown"]);
    diff(&json!([]), &json!([]), &[]).expect(2, &["no policies"]);
}

#[test]
fn names_stay_text_in_markdown() {
    let name = "`<img src=x>\n# @team [a](b)";
    let report = diff(
        &json!([]),
        &block(name, json!({"users": {"includeGroups": [name]}})),
        &["--format", "markdown"],
    );
    report.expect(0, &["### Newly blocked", "@team"]);
    for line in report.out.lines() {
        let outside: String = line.split('`').step_by(2).collect();
        assert!(
            line.matches('`').count() % 2 == 0 && !outside.contains(['<', '@', '[']),
            "{line}"
        );
    }
}
