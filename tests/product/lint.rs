//! Each finding, beside a near miss that must stay quiet.

use serde_json::{Value, json};

use crate::support::*;

#[track_caller]
fn finds(export: Value, expected: &[&str]) {
    assert_eq!(
        codes(&check(Folder::of(&export).root())),
        expected,
        "{export}"
    );
}

#[test]
fn filter_traps() {
    for (mode, rule, expected) in [
        (
            "exclude",
            "device.extensionAttribute2 -ne 'Phone'",
            &["unregistered-escapes"][..],
        ),
        ("exclude", "device.extensionAttribute2 -eq 'Phone'", &[]),
        ("include", "device.extensionAttribute2 -ne 'Phone'", &[]),
        (
            "include",
            "device.isCompliant -eq False",
            &["unregistered-escapes", "compliant-eq-false"],
        ),
        (
            "include",
            "device.trustType -ne 'AzureAD' -or device.trustType -ne 'ServerAD'",
            &["constant-filter"],
        ),
        (
            "include",
            "device.trustType -ne 'AzureAD' -and device.trustType -ne 'ServerAD'",
            &[],
        ),
        (
            "exclude",
            "device.trustType -eq 'AzureAD' -and device.trustType -eq 'ServerAD'",
            &["constant-filter"],
        ),
        (
            "exclude",
            "device.model -eq 'a' -or device.model -eq 'b' -and device.isCompliant -eq True",
            &["mixed-operators"],
        ),
        (
            "exclude",
            "device.model -eq 'a' -or (device.model -eq 'b' -and device.isCompliant -eq True)",
            &[],
        ),
        (
            "exclude",
            "device.physicalIds -contains '[ZTDId]'",
            &["partial-physical-id"],
        ),
        ("exclude", "device.physicalIds -contains '[ZTDId]:1'", &[]),
        (
            "exclude",
            "device.displayName -eq 'a'",
            &["self-reported-attributes"],
        ),
        (
            "exclude",
            "device.trustType -eq 'Hybrid'",
            &["unusual-value"],
        ),
        ("exclude", "device.deviceId -eq '1'", &["unusual-value"]),
    ] {
        finds(block("p", filter(mode, rule)), expected);
    }
}

#[test]
fn coverage_and_references() {
    let users = |users: Value| policy("p", json!({"users": users}), &["mfa"]);
    finds(block("p", json!({})), &["lockout"]);
    finds(block("p", json!({"clientAppTypes": ["other"]})), &[]);
    finds(
        users(json!({"includeGroups": ["g"], "excludeGroups": ["g"]})),
        &["never-applies"],
    );
    finds(
        users(json!({"includeGroups": ["g", "h"], "excludeGroups": ["g"]})),
        &[],
    );
    finds(users(json!({"includeUsers": ["None"]})), &[]);
    finds(
        users(json!({"includeRoles": ["11111111-0000-0000-0000-000000000000", GLOBAL_ADMIN]})),
        &["unknown-role"],
    );
    finds(
        users(json!({"includeGroups": ["<Admins>"]})),
        &["placeholder"],
    );
    let excluding = |id, groups: Value| {
        policy(
            id,
            json!({"users": {"includeUsers": ["All"], "excludeGroups": groups}}),
            &["mfa"],
        )
    };
    finds(
        json!([
            excluding("a", json!(["x"])),
            excluding("b", json!(["x"])),
            excluding("c", json!([]))
        ]),
        &["missing-emergency-exclusion"],
    );
    finds(
        json!([
            excluding("a", json!(["x"])),
            excluding("b", json!(["y"])),
            excluding("c", json!([]))
        ]),
        &[],
    );
}

#[test]
fn idle_policies_are_found_by_proof() {
    let in_groups = |groups: &[&str]| json!({"users": {"includeGroups": groups}});
    let model = |rule: &str| {
        with(
            in_groups(&["g"]),
            filter(
                "exclude",
                &format!("device.isCompliant -ne True -or {rule}"),
            ),
        )
    };
    let all_codes = |export: Value| run(&["check", Folder::of(&export).root()]);

    let (blocks, mfa) = (
        [block("a", in_groups(&["a"])), block("b", in_groups(&["b"]))],
        &["mfa"],
    );
    all_codes(json!([blocks, policy("p", in_groups(&["a", "b"]), mfa)]))
        .expect(0, &["[shadowed]", "by `a` or `b`"]);
    finds(
        json!([blocks, policy("p", in_groups(&["a", "c"]), mfa)]),
        &[],
    );

    let laxer = policy("lax", in_groups(&["a"]), &["mfa", "compliantDevice"])
        .to_string()
        .replace("AND", "OR");
    let laxer: Value = serde_json::from_str(&laxer).unwrap();
    all_codes(json!([laxer, policy("all", json!({}), mfa)]))
        .expect(0, &["[redundant]", "policy `lax`", "0 warnings"]);
    let twins = all_codes(json!([
        policy("a", json!({}), mfa),
        policy("b", json!({}), mfa)
    ]));
    assert_eq!(twins.out.matches("[redundant]").count(), 1);

    let never = block(
        "p",
        model("device.model -notStartsWith 'ab' -or device.model -contains 'b'"),
    );
    finds(never, &["never-applies", "unregistered-escapes"]);
    finds(
        block(
            "p",
            model("device.model -notStartsWith 'ab' -or device.model -contains 'c'"),
        ),
        &["unregistered-escapes"],
    );
}

#[test]
fn graphs_validation_rules() {
    let risky = || json!({"userRiskLevels": ["high"]});
    finds(policy("p", risky(), &["mfa", "passwordChange"]), &[]);
    finds(policy("p", json!({}), &[]), &["lost-value"]);
    for invalid in [
        policy("p", risky(), &["block", "mfa"]),
        policy("p", risky(), &["passwordChange"]),
        policy("p", json!({}), &["mfa", "passwordChange"]),
        policy(
            "p",
            json!({"users": {"includeUsers": ["All", "u"]}}),
            &["mfa"],
        ),
        policy(
            "p",
            json!({"platforms": {"includePlatforms": ["macOS"]}}),
            &["compliantApplication"],
        ),
        policy(
            "p",
            json!({"applications": {"includeUserActions": ["urn:user:registerdevice"]}}),
            &["compliantDevice"],
        ),
        policy(
            "p",
            json!({"users": null, "clientApplications": {"includeServicePrincipals": ["s"]}}),
            &["mfa"],
        ),
    ] {
        finds(invalid, &["graph-validation"]);
    }
}

#[test]
fn warnings_can_be_denied_and_allowed() {
    let folder = Folder::of(&block("Close the tenant", json!({})));
    run(&["check", folder.root()]).expect(0, &["warning[lockout]"]);
    run(&["check", "--deny-warnings", folder.root()]).expect(1, &[]);
    run(&[
        "check",
        "--deny-warnings",
        "--allow",
        "lockout=Another",
        folder.root(),
    ])
    .expect(1, &[]);
    run(&[
        "check",
        "--deny-warnings",
        "--allow",
        "lockout",
        folder.root(),
    ])
    .expect(0, &[]);
    run(&["check", "--allow", "invalid-rule", folder.root()]).expect(2, &["cannot be allowed"]);
    folder.put(
        "condgate.json",
        &json!({"condgate": {"allow": ["lockout=Close the tenant"]}}),
    );
    run(&["check", "--deny-warnings", folder.root()]).expect(0, &["0 warnings"]);
}

#[test]
fn all_problems_come_in_one_run_with_their_place() {
    let folder = Folder::of(&json!([
        block(
            "one",
            filter(
                "include",
                "device.model -eq \"é\" -or device.modle -eq \"b\""
            )
        ),
        block("two", json!({"users": 1}))
    ]));
    run(&["check", folder.root()]).expect(
        1,
        &[
            "policy `one`",
            "policy `two`",
            "did you mean `device.model`?",
            "2 errors",
        ],
    );
    let result =
        &run(&["check", "--format", "sarif", folder.root()]).json()["runs"][0]["results"][0];
    let number = |key: &str| {
        result["locations"][0]["physicalLocation"]["region"][key]
            .as_u64()
            .unwrap() as usize
            - 1
    };
    let file = std::fs::read_to_string(folder.path("policies.json")).unwrap();
    let line: Vec<char> = file
        .lines()
        .nth(number("startLine"))
        .unwrap()
        .chars()
        .collect();
    assert_eq!(
        String::from_iter(&line[number("startColumn")..number("endColumn")]),
        "device.modle"
    );
}

#[test]
fn a_long_list_is_redundant_only_if_all_of_it_is_covered() {
    let is_redundant = |other_rule: &str| {
        let listed = block(
            "listed",
            filter("include", "device.model -in ['ab', 'ac', 'ad']"),
        );
        let report = check(
            Folder::of(&json!([
                block("other", filter("include", other_rule)),
                listed
            ]))
            .root(),
        );
        list(&report["diagnostics"])
            .iter()
            .any(|found| found["code"] == "redundant" && found["policy"] == "listed")
    };
    assert!(
        is_redundant("device.model -in ['x', 'ab', 'ac', 'ad', 'y']")
            && is_redundant("device.model -startsWith 'a'")
    );
    for narrower in [
        "device.model -in ['ab', 'x', 'y']",
        "device.model -eq 'AB'",
        "device.model -endsWith 'b'",
    ] {
        assert!(!is_redundant(narrower), "{narrower}");
    }
}
