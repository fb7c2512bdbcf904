//! `condgate verify`.

use serde_json::{Value, json};

use crate::support::*;

fn verify(export: &Value, invariants: &str, flags: &[&str]) -> Run {
    let folder = Folder::of(export);
    let file = folder.write("invariants.yaml", format!("invariants:\n- {invariants}"));
    run(&[&["verify", "--policies", folder.root(), &file], flags].concat())
}

#[test]
fn the_third_scenario_is_refuted_as_published_and_proved_as_intended() {
    let (intended, file) = (
        in_repository("examples/teams-phones/policies"),
        in_repository("examples/teams-phones/invariants.yaml"),
    );
    run(&["verify", "--policies", &intended, &file]).expect(0, &["3 proved"]);

    let published = Folder::new();
    for entry in std::fs::read_dir(&intended).unwrap().map(Result::unwrap) {
        published.write(
            entry.file_name().to_str().unwrap(),
            std::fs::read_to_string(entry.path())
                .unwrap()
                .replace("-eq", "-ne"),
        );
    }
    let refuted = run(&[
        "verify",
        "--policies",
        published.root(),
        &file,
        "--format",
        "json",
    ]);
    refuted.expect(1, &[]);
    let witness = &refuted.json()["invariants"][0]["counterexamples"][0];
    assert_eq!(
        witness["request"],
        json!({"user": {"id": "any-user", "groups": ["service-accounts"]}, "app": {"id": "any-app"}})
    );
}

#[test]
fn names_stand_for_ids_and_a_stranger_is_pointed_out() {
    let users = json!({"users": {"includeRoles": [GLOBAL_ADMIN], "excludeGroups": ["g1"]}});
    let export = json!([policy("p", users, &["mfa"]), {"id": "g1", "displayName": "Robots"}]);
    let admins = "name: n\n  require: mfa\n  when: {roles: global administrator}";
    verify(
        &export,
        &format!("{admins}\n  unless: {{groups: Robots}}"),
        &[],
    )
    .expect(0, &["PROVED"]);
    verify(
        &export,
        &format!("{admins}\n  unless: {{groups: Robts}}"),
        &[],
    )
    .expect(1, &["UNKNOWN", "did you mean `Robots`?"]);
    verify(
        &export,
        &admins.replace("mfa", "Phishing-resistant MFA"),
        &[],
    )
    .expect(1, &["REFUTED"]);
}

#[test]
fn no_proof_rests_on_a_mistaken_name() {
    let named = json!([{"id": "g1", "displayName": "Admins"}, {"id": "g2", "displayName": "Admins"}, {"id": "g3", "displayName": "Payroll"}]);
    let export = json!([
        policy(
            "p",
            json!({"users": {"includeUsers": ["All"], "excludeGroups": ["g1"]}}),
            &["mfa"]
        ),
        named
    ]);
    let of =
        |when: &str| format!("{{name: n, when: {when}, unless: {{groups: g1}}, require: mfa}}");
    verify(&export, &of("{groups: Admins}"), &[]).expect(1, &["UNKNOWN", "several objects"]);
    verify(&export, &of("{groups: Payroll}"), &[]).expect(0, &["PROVED"]);
    verify(&export, &format!("{0}\n- {0}", of("{apps: Payroll}")), &[])
        .expect(1, &["2 unknown", "under `ids`"]);
    verify(
        &export,
        &format!("{}\nids: [Payroll]", of("{apps: Payroll}")),
        &[],
    )
    .expect(0, &["PROVED"]);
}

#[test]
fn a_context_is_also_tried_beside_an_app() {
    let apps = json!({"applications": {"includeApplications": ["All"], "excludeApplications": ["payroll"]}});
    verify(
        &policy("p", apps, &["mfa"]),
        "{name: n, when: {authContexts: c1}, require: mfa}",
        &[],
    )
    .expect(1, &[r#""app":{"id":"payroll","authContexts":["c1"]}"#]);
}

#[test]
fn a_class_says_where_it_does_not_hold() {
    let abroad = block(
        "p",
        json!({"locations": {"includeLocations": ["All"], "excludeLocations": ["home"]}}),
    );
    let export = json!([abroad, {"id": "home", "countriesAndRegions": ["NL", "BE"]}]);
    verify(&export, "{name: n, never: block}", &[])
        .expect(1, &["a user from anywhere but `BE` or `NL`"]);
}

#[test]
fn the_budget_bounds_the_search_for_an_address() {
    // Between them the two cover 10/8 exactly, which takes one step for each range to see.
    let half = |id: &str, parity: u32| {
        let ranges = (0..1 << 16)
            .filter(|number| number % 2 == parity)
            .map(|number| format!("10.{}.{}.0/24", number >> 8, number & 255));
        json!({"id": id, "ipRanges": ranges.collect::<Value>()})
    };
    let export = json!([
        half("even", 0),
        half("odd", 1),
        block(
            "p",
            json!({"locations": {"includeLocations": ["even", "odd"]}})
        )
    ]);
    let exceptions: Value = (0..20)
        .map(|number| json!({"ipRanges": format!("192.0.2.{number}")}))
        .collect();
    let invariant =
        json!({"name": "n", "when": {"ipRanges": "10.0.0.0/8"}, "unless": exceptions, "always": "block"}).to_string();
    verify(&export, &invariant, &[]).expect(0, &["PROVED"]);
    verify(&export, &invariant, &["--budget", "1"]).expect(1, &["budget"]);
}

#[test]
fn what_cannot_be_decided_is_unknown() {
    let legacy = "{name: n, when: {clientApps: other}, always: block}";
    let sound = block("p", json!({"clientAppTypes": ["other"]}));
    verify(&sound, legacy, &[]).expect(0, &["PROVED"]);
    verify(&sound, legacy, &["--budget", "0"]).expect(1, &["UNKNOWN", "budget"]);
    let newer = block(
        "newer",
        json!({"clientAppTypes": ["other"], "moonPhase": "full"}),
    );
    verify(&newer, legacy, &[]).expect(1, &["UNKNOWN", "`newer`"]);
    verify(&json!([sound, newer]), legacy, &[]).expect(0, &["PROVED"]);
    for (invariant, cause) in [
        (
            "{name: n, when: {flows: All}, unless: {flows: All}, always: block}",
            "covers no sign-in",
        ),
        (
            "{name: n, when: {locations: Paris}, always: block}",
            "no named location",
        ),
        ("{name: n, require: mfaa}", "not a control"),
    ] {
        verify(&sound, invariant, &[]).expect(1, &["UNKNOWN", cause]);
    }
}

#[test]
fn a_mistake_in_the_file_is_named() {
    for (invariant, cause) in [
        (
            "{name: n, when: {group: g}, always: block}",
            "unknown field `group`",
        ),
        (
            "{name: n, when: {groups: []}, always: block}",
            "when.groups: is empty",
        ),
        (
            "{name: n, when: {groups: }, always: block}",
            "when.groups: is empty",
        ),
        (
            "{name: n, when: {platforms: beos}, always: block}",
            "windows",
        ),
        (
            "{name: n, unless: {device: device.modle -eq 'a'}, always: block}",
            "did you mean `device.model`",
        ),
        ("{name: n, always: deny}", "not grant, challenge or block"),
        ("{name: n, always: block, require: mfa}", "exactly one"),
        ("{always: block}", "invariant 1"),
    ] {
        verify(&block("p", json!({})), invariant, &[]).expect(2, &[cause]);
    }
}

#[test]
fn ranges_that_leave_no_address_out_are_seen() {
    let ipv4 = json!({"id": "v4", "ipRanges": [{"cidrAddress": "0.0.0.0/1"}, {"cidrAddress": "128.0.0.0/1"}]});
    let export = json!([
        ipv4,
        block("p", json!({"locations": {"includeLocations": ["v4"]}}))
    ]);
    verify(&export, "{name: n, always: block}", &[]).expect(1, &["\"ip\":\"2001:db8::1\""]);
    verify(
        &export,
        "{name: n, always: block, when: {ipRanges: '::ffff:10.0.0.0/104'}}",
        &[],
    )
    .expect(0, &["PROVED"]);
    verify(
        &export,
        "{name: n, always: block, unless: {ipRanges: '::/0'}}",
        &[],
    )
    .expect(0, &["PROVED"]);
}

#[test]
fn the_gap_report_tells_a_hole_from_an_exclusion() {
    let kinds = |conditions: Value| {
        let folder = Folder::of(&policy("p", conditions, &["mfa"]));
        let report = run(&["verify", "--policies", folder.root(), "--format", "json"]);
        report.expect(0, &[]);
        run(&["verify", "--policies", folder.root(), "--deny-holes"]).expect(1, &["HOLE"]);
        let report = report.json();
        let mfa = list(&report["invariants"])
            .iter()
            .find(|answer| answer["name"] == "Every user needs MFA")
            .unwrap();
        Value::from_iter(
            list(&mfa["counterexamples"])
                .iter()
                .map(|gap| gap["kind"].clone()),
        )
    };
    assert_eq!(kinds(json!({})), json!([]));
    assert_eq!(
        kinds(json!({"users": {"includeUsers": ["All"], "excludeGroups": ["a", "b"]}})),
        json!(["deliberate"])
    );
    assert_eq!(
        kinds(json!({"platforms": {"includePlatforms": ["windows", "iOS"]}})),
        json!(["hole"])
    );
    assert_eq!(
        kinds(filter("exclude", "device.isCompliant -eq True")),
        json!(["deliberate"])
    );
    assert_eq!(
        kinds(filter("exclude", "device.isCompliant -ne True")),
        json!(["hole"])
    );
}
