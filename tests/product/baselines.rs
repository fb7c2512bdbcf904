//! `verify --baseline`.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::support::*;

/// The result of each control, by its id.
fn verdicts(path: &str, flags: &[&str]) -> BTreeMap<String, String> {
    let report = run(&[
        &[
            "verify",
            path,
            "--format",
            "json",
            "--baseline",
            "scuba",
            "--baseline",
            "maester",
        ],
        flags,
    ]
    .concat())
    .json();
    let verdict = |answer: &Value| {
        (
            text(&answer["name"]).split(' ').next().unwrap().to_owned(),
            text(&answer["result"]).to_owned(),
        )
    };
    list(&report["invariants"]).iter().map(verdict).collect()
}

fn legacy(conditions: Value) -> Value {
    block(
        "legacy",
        with(
            json!({"clientAppTypes": ["exchangeActiveSync", "other"]}),
            conditions,
        ),
    )
}

#[test]
#[ignore = "needs CONDGATE_CORPUS"]
fn the_verdicts_on_scubagears_sample_equal_the_recorded_ones() {
    let found = verdicts(&in_corpus("cisagov-ScubaGear/sample-report-2026"), &[]);
    let (passed, failed) = (
        ["1.1v1", "2.1v1", "2.3v1", "3.2v2"],
        ["3.1v1", "3.6v1", "3.7v1", "3.8v1", "3.9v1"],
    );
    assert_eq!(
        passed.map(|id| &found[&format!("MS.AAD.{id}")]),
        ["proved"; 4]
    );
    assert_eq!(
        failed.map(|id| &found[&format!("MS.AAD.{id}")]),
        ["refuted"; 5]
    );
}

#[test]
fn a_policy_that_passes_by_shape_is_refuted_by_proof() {
    // ScubaGear reads the users, the apps, the clients and the block, and not the platform.
    let narrow = legacy(json!({"platforms": {"includePlatforms": ["windows"]}}));
    let report = run(&[
        "verify",
        Folder::of(&narrow).root(),
        "--baseline",
        "scuba",
        "--format",
        "json",
    ]);
    report.expect(1, &["MS.AAD.1.1v1", "notCovered"]);
    let witness = &report.json()["invariants"][0]["counterexamples"][0]["request"];
    assert_eq!(outcome(&answer(&compile(&narrow), witness)), "grant");
    assert!(["other", "exchangeActiveSync"].contains(&text(&witness["signIn"]["clientApp"])));
}

#[test]
fn each_control_can_be_proved_and_refuted() {
    let sparing = |mut policy: Value| {
        policy["conditions"]["users"] = json!({"includeUsers": ["All"], "excludeUsers": ["break-glass"], "excludeRoles": ["Directory Synchronization Accounts"]});
        policy
    };
    let session = json!({"applicationEnforcedRestrictions": {"isEnabled": true}, "persistentBrowser": {"isEnabled": true, "mode": "never"},
        "signInFrequency": {"isEnabled": true, "type": "hours", "value": 4}});
    let grant = json!({"operator": "AND", "builtInControls": ["compliantDevice"], "authenticationStrength": {"id": "00000000-0000-0000-0000-000000000004"}});
    let agents = json!({"users": {"includeUsers": ["None"]}, "clientApplications": {"includeAgentIdServicePrincipals": ["All"]}, "agentIdRiskLevels": "high"});
    let strict = json!([
        with(policy("all", json!({}), &[]), json!({"grantControls": grant, "sessionControls": session})),
        legacy(json!({})),
        block("users", json!({"userRiskLevels": ["high"]})),
        block("sign-ins", json!({"signInRiskLevels": ["high"]})),
        block("flow", json!({"authenticationFlows": {"transferMethods": "deviceCodeFlow"}})),
        block("platforms", json!({"platforms": {"includePlatforms": ["all"], "excludePlatforms": ["windows"]}})),
        block("registration", json!({"applications": {"includeUserActions": ["urn:user:registersecurityinfo"]}})),
        block("agents", agents),
        {"condgate": {"noTrustedLocations": true}},
    ]);
    let lax = json!([policy("one app", for_app("a"), &["mfa"]), {"condgate": {"noTrustedLocations": true}}]);
    let [strict, lax, spared] = [strict, lax, sparing(policy("p", json!({}), &["mfa"]))]
        .map(|set| verdicts(Folder::of(&set).root(), &[]));
    assert_eq!(strict.len(), 32);
    for (id, result) in &strict {
        match id.as_str() {
            "MT.1005" | "MT.1020" | "MT.1034" => {
                assert_eq!([result, &spared[id]], ["refuted", "proved"], "{id}")
            }
            _ => assert_eq!([result, &lax[id]], ["proved", "refuted"], "{id}"),
        }
    }
}

#[test]
fn approved_exclusions_count_for_their_own_control_alone() {
    let (user, group) = (
        "aaaaaaaa-0000-4000-8000-000000000001",
        "aaaaaaaa-0000-4000-8000-000000000002",
    );
    let guests = json!({"guestOrExternalUserTypes": "internalGuest", "externalTenants": {"membershipKind": "all"}});
    let sparing = json!({
        "users": {"includeUsers": ["All"], "excludeUsers": [user], "excludeGroups": [group], "excludeGuestsOrExternalUsers": guests},
        "applications": {"includeApplications": ["All"], "excludeApplications": ["Office365"]},
    });
    let folder = Folder::of(&json!([
        legacy(sparing.clone()),
        policy("mfa", sparing, &["mfa"])
    ]));
    let (policies, lists) = (
        folder.path("policies.json"),
        [
            format!("Users: [{user}, '']"),
            format!("Groups: [{group}]"),
            "Applications: [Office365]".into(),
            "GuestUserTypes: [internalGuest]".into(),
        ],
    );
    let config = |id: &str, lists: &[String]| {
        folder.write(
            "scuba.yaml",
            format!(
                "ProductNames: [aad]\nAad:\n  {id}:\n    CapExclusions: {{{}}}",
                lists.join(", ")
            ),
        )
    };
    let found = verdicts(
        &policies,
        &["--exclusions", &config("MS.AAD.1.1v1", &lists)],
    );
    assert_eq!(
        [&found["MS.AAD.1.1v1"], &found["MS.AAD.3.2v2"]],
        ["proved", "refuted"]
    );
    for left_out in 0..lists.len() {
        let fewer = [&lists[..left_out], &lists[left_out + 1..]].concat();
        assert_eq!(
            verdicts(
                &policies,
                &["--exclusions", &config("MS.AAD.1.1v1", &fewer)]
            )["MS.AAD.1.1v1"],
            "refuted"
        );
    }
    let with_config = |file: String| {
        run(&[
            "verify",
            &policies,
            "--baseline",
            "scuba",
            "--exclusions",
            &file,
        ])
    };
    with_config(config("MS.AAD.3.2v1", &lists))
        .expect(1, &["no control has the id `MS.AAD.3.2V1`"]);
    with_config(config("MS.AAD.1.1v1", &["Usres: [a]".into()])).expect(2, &["scuba.yaml", "Usres"]);
    with_config(config("MS.AAD.1.1v1", &["Users: [All]".into()])).expect(2, &["`All`"]);
    with_config(policies.clone()).expect(2, &["neither"]);
}

#[test]
fn maesters_emergency_accounts_are_approved_and_held_to_no_policy() {
    let [glass, other] =
        ["1", "2"].map(|digit| format!("aaaaaaaa-0000-4000-8000-00000000000{digit}"));
    let folder = Folder::of(&policy(
        "p",
        json!({"users": {"includeUsers": ["All"], "excludeGroups": [glass]}}),
        &["mfa"],
    ));
    let with_account = |id: &str| {
        let config = folder.put(
            "maester.json",
            &json!({"GlobalSettings": {"EmergencyAccessAccounts": [{"Id": id, "Type": "Group"}]}}),
        );
        let found = verdicts(&folder.path("policies.json"), &["--exclusions", &config]);
        ["MT.1005", "MT.1007", "MS.AAD.3.2v2"].map(|id| found[id].clone())
    };
    assert_eq!(with_account(&glass), ["proved", "proved", "refuted"]);
    assert_eq!(with_account(&other), ["refuted"; 3]);
}

#[test]
fn a_printed_baseline_is_a_file_of_invariants() {
    let folder = Folder::of(&legacy(json!({})));
    let (policies, copy) = (
        folder.path("policies.json"),
        folder.write("copy.yaml", run(&["baseline", "scuba"]).out),
    );
    let [copied, built_in] = [&[copy.as_str()][..], &["--baseline", "scuba"]]
        .map(|flags| run(&[&["verify", &policies, "--format", "json"], flags].concat()).json());
    for (copy, original) in list(&copied["invariants"])
        .iter()
        .zip(list(&built_in["invariants"]))
    {
        for key in ["name", "result"] {
            assert_eq!(copy[key], original[key]);
        }
    }
    assert_eq!(list(&copied["invariants"]).len(), 10);
    assert_eq!(copied["invariants"][0]["result"], "proved");
}
