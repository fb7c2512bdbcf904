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
    let (intended, file) =
        (in_repository("examples/teams-phones/policies"), in_repository("examples/teams-phones/invariants.yaml"));
    run(&["verify", "--policies", &intended, &file]).expect(0, &["3 proved"]);

    let published = Folder::new();
    for entry in std::fs::read_dir(&intended).unwrap().map(Result::unwrap) {
        published.write(
            entry.file_name().to_str().unwrap(),
            std::fs::read_to_string(entry.path()).unwrap().replace("-eq", "-ne"),
        );
    }
    let refuted = run(&["verify", "--policies", published.root(), &file, "--format", "json"]);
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
    verify(&export, &format!("{admins}\n  unless: {{groups: Robots}}"), &[]).expect(0, &["PROVED"]);
    verify(&export, &format!("{admins}\n  unless: {{groups: Robts}}"), &[])
        .expect(1, &["in the group `Robots`", "`Robts` is in no"]);
    verify(&export, &admins.replace("mfa", "Phishing-resistant MFA"), &[]).expect(1, &["REFUTED"]);
}

#[test]
fn what_cannot_be_decided_is_unknown() {
    let legacy = "{name: n, when: {clientApps: other}, always: block}";
    let sound = block("p", json!({"clientAppTypes": ["other"]}));
    verify(&sound, legacy, &[]).expect(0, &["PROVED"]);
    verify(&sound, legacy, &["--budget", "0"]).expect(1, &["UNKNOWN", "budget"]);
    let newer = block("newer", json!({"clientAppTypes": ["other"], "moonPhase": "full"}));
    verify(&newer, legacy, &[]).expect(1, &["UNKNOWN", "`newer`"]);
    verify(&json!([sound, newer]), legacy, &[]).expect(0, &["PROVED"]);
    for (invariant, cause) in [
        ("{name: n, when: {groups: g}, unless: {groups: g}, always: block}", "covers no sign-in"),
        ("{name: n, when: {locations: Paris}, always: block}", "no named location"),
        ("{name: n, require: mfaa}", "not a control"),
    ] {
        verify(&sound, invariant, &[]).expect(1, &["UNKNOWN", cause]);
    }
}

#[test]
fn a_mistake_in_the_file_is_named() {
    for (invariant, cause) in [
        ("{name: n, when: {group: g}, always: block}", "unknown field `group`"),
        ("{name: n, when: {groups: []}, always: block}", "when.groups: is empty"),
        ("{name: n, when: {groups: }, always: block}", "when.groups: is empty"),
        ("{name: n, when: {platforms: beos}, always: block}", "windows"),
        ("{name: n, unless: {device: device.modle -eq 'a'}, always: block}", "did you mean `device.model`"),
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
    let export = json!([ipv4, block("p", json!({"locations": {"includeLocations": ["v4"]}}))]);
    verify(&export, "{name: n, always: block}", &[]).expect(1, &["\"ip\":\"2001:db8::1\""]);
    verify(&export, "{name: n, always: block, when: {ipRanges: '::ffff:10.0.0.0/104'}}", &[]).expect(0, &["PROVED"]);
    verify(&export, "{name: n, always: block, unless: {ipRanges: '::/0'}}", &[]).expect(0, &["PROVED"]);
}

#[test]
fn the_gap_report_tells_a_hole_from_an_exclusion() {
    let kinds = |conditions: Value| {
        let folder = Folder::of(&policy("p", conditions, &["mfa"]));
        let report = run(&["verify", "--policies", folder.root(), "--format", "json"]);
        report.expect(0, &[]);
        run(&["verify", "--policies", folder.root(), "--deny-holes"]).expect(1, &["HOLE"]);
        Value::from_iter(list(&report.json()["invariants"][0]["counterexamples"]).iter().map(|gap| gap["kind"].clone()))
    };
    assert_eq!(kinds(json!({})), json!([]));
    assert_eq!(kinds(json!({"users": {"includeUsers": ["All"], "excludeGroups": ["a", "b"]}})), json!(["deliberate"]));
    assert_eq!(kinds(json!({"platforms": {"includePlatforms": ["windows", "iOS"]}})), json!(["hole"]));
    assert_eq!(kinds(filter("exclude", "device.isCompliant -eq True")), json!(["deliberate"]));
    assert_eq!(kinds(filter("exclude", "device.isCompliant -ne True")), json!(["hole"]));
}
