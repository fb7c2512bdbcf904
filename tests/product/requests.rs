//! `condgate requests`

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::support::*;

/// The responses to the mix, with their explanations.
pub fn decided_mix(flags: &[&str]) -> Vec<Value> {
    let mix = run(&[&["requests"], flags].concat()).json();
    let input = String::from_iter(list(&mix).iter().map(|request| format!("{request}\n")));
    let (policies, options) = flags.split_at(1);
    let eval = [
        &["eval", "--explain", "--format", "json", "--policies"],
        policies,
        options,
    ]
    .concat();
    let responses = run_with_input(&eval, &input).lines();
    assert_eq!(responses.len(), 1000);
    responses
}

/// The ids of the policies that apply, or that do not, in some response.
pub fn policies_that(applies: bool, responses: &[Value]) -> BTreeSet<&str> {
    let explanations = responses
        .iter()
        .flat_map(|response| list(&response["explanation"]));
    explanations
        .filter(|entry| entry["applies"] == applies)
        .map(|entry| text(&entry["policyId"]))
        .collect()
}

pub fn grants(responses: &[Value]) -> usize {
    responses
        .iter()
        .filter(|response| outcome(response) == "grant")
        .count()
}

#[test]
fn each_policy_applies_and_does_not_and_most_requests_are_granted() {
    let responses = decided_mix(&["examples/starter/policies"]);
    assert_eq!(policies_that(true, &responses).len(), 3);
    assert_eq!(policies_that(false, &responses).len(), 3);
    assert!(
        (700..950).contains(&grants(&responses)),
        "{}",
        grants(&responses)
    );
}

#[test]
fn a_directory_gives_its_own_users_and_devices() {
    let flags = [
        "examples/tenant/policies",
        "--directory",
        "examples/tenant/directory.jsonl",
    ];
    assert!(grants(&decided_mix(&flags)) > 500);
    let mix = run(&[&["requests"], &flags[..]].concat()).json();
    let is_real = |request: &&Value| {
        text(&request["user"]["id"]).starts_with("b0000000-")
            && request["device"]["deviceId"].is_string()
    };
    assert!(list(&mix).iter().filter(is_real).count() > 800);
}

#[test]
fn the_seed_alone_decides_the_mix() {
    let [first, again, other] = ["1", "1", "2"].map(|seed| {
        run(&[
            "requests",
            "examples/starter/policies",
            "--count",
            "50",
            "--seed",
            seed,
        ])
        .out
    });
    assert!(first == again && first != other);
}

#[test]
fn what_cannot_be_tried_is_named_and_no_name_becomes_a_template() {
    let nobody = json!({"users": {"includeUsers": ["u"], "excludeUsers": ["u"]}});
    let folder = Folder::of(&json!([
        policy("never", nobody, &["mfa"]),
        policy("p", in_group("{{.UUID}}"), &["mfa"])
    ]));
    let short = folder.run(&["requests", "policies.json", "--count", "1"]);
    assert!(
        short
            .err
            .contains("no sign-in can meet the conditions of `never`")
            && short.err.contains("pass --count"),
        "{short:?}"
    );
    let whole = folder.run(&["requests", "policies.json"]);
    assert!(!whole.out.contains("{{") && whole.json().to_string().contains("{{.UUID}}"));
}

#[test]
fn files_that_it_did_not_write_are_not_replaced() {
    let folder = Folder::of(&with(
        policy("p", json!({}), &["mfa"]),
        json!({"state": "disabled"}),
    ));
    let write_to =
        |out: &str| folder.run(&["requests", "policies.json", "--count", "5", "--out", out]);
    for _ in 0..2 {
        write_to("new").expect(0, &["authorize.json", "pass --enforce-all"]);
    }
    let mine = folder.write("mine/devices.json", "mine");
    write_to("mine").expect(2, &["devices.json"]);
    assert_eq!(std::fs::read_to_string(mine).unwrap(), "mine");
}
