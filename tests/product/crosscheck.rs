//! `condgate crosscheck`, against the stand-in for Graph. A second server plays the tenant's What If.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::*;

const ADA: &str = "5ec2e700-0000-4000-8000-000000000000";
const BOB: &str = "5ec2e700-0000-4000-8000-000000000001";
const SALES: &str = "5ec2e700-0000-4000-8000-000000000002";
const PAYROLL: &str = "5ec2e700-0000-4000-8000-000000000003";
const OFFICE: &str = "5ec2e700-0000-4000-8000-000000000004";
const SAVED_TESTS: &str = "crosscheck.tests.json";

fn export() -> Value {
    let all_but_sales = json!({"users": {"includeUsers": ["All"], "excludeGroups": [SALES]}});
    let rule = r#"device.displayName -startsWith "Contoso-" -or device.isCompliant -eq True"#;
    let abroad = json!({"locations": {"includeLocations": ["All"], "excludeLocations": [OFFICE]}, "signInRiskLevels": ["high"]});
    let sundays = json!({"times": {"includeDays": {"daysOfWeek": ["sunday"], "timeZone": "UTC", "allDay": true}}});
    json!([
        policy("Contoso MFA", with(all_but_sales, for_app("Office365")), &["mfa"]),
        block("Contoso devices", with(for_app(PAYROLL), filter("exclude", rule))),
        policy("Contoso abroad", abroad, &["mfa"]),
        policy("Contoso nights", sundays, &["mfa"]),
        {"id": OFFICE, "displayName": "Contoso HQ", "isTrusted": true, "ipRanges": [{"cidrAddress": "203.0.113.0/24"}]},
    ])
}

/// The export, with one condition changed in each of its first three policies.
fn changed_export() -> Value {
    let mut changed = export();
    changed[0]["conditions"]["users"]["excludeGroups"] = json!([]);
    changed[1]["conditions"]["devices"]["deviceFilter"]["rule"] =
        json!("device.isCompliant -eq True");
    changed[2]["conditions"]["locations"]["excludeLocations"] = json!([]);
    changed
}

/// Entra takes only users that it has, and an app only by its GUID.
fn assert_entra_would_take(question: &Value) {
    assert!([ADA, BOB].contains(&text(&question["signInIdentity"]["userId"])));
    assert_eq!(question["appliedPoliciesOnly"], false);
    let context = &question["signInContext"];
    if context["@odata.type"] != "#microsoft.graph.userActionContext" {
        assert_eq!(
            context["@odata.type"],
            "#microsoft.graph.applicationContext"
        );
        assert_eq!(text(&context["includeApplications"][0]).len(), 36);
    }
}

/// Checks the export against a tenant that has these policies.
fn crosscheck(in_tenant: &Value, flags: &[&str]) -> (Run, Folder) {
    let folder = Folder::of(&export());
    let users = folder.put(
        "users.json",
        &json!([
            {"id": ADA, "userPrincipalName": "ada@contoso.example", "groups": [SALES], "roles": []},
            {"id": BOB, "userPrincipalName": "bob@contoso.example", "groups": [], "roles": []},
        ]),
    );
    let entra = Server::with_admin(
        &folder,
        &[&folder.put("tenant.json", in_tenant), "--directory", &users],
    );
    let graph = Graph::start(json!({}));
    graph.answer_what_if(move |question| {
        assert_entra_would_take(&question);
        entra
            .graph(
                "POST",
                "/beta/identity/conditionalAccess/evaluate",
                question,
            )
            .json()
    });
    let command = [
        "crosscheck",
        "policies.json",
        "--directory",
        &users,
        "--format=json",
    ];
    let run = graph.run(&folder, &[&command, flags].concat());
    // This ends the second server.
    graph.answer_what_if(|_| Value::Null);

    let calls = graph.calls();
    assert!(calls.len() > 1, "{run:?}");
    for (path, _) in &calls {
        assert_eq!(path, "identity/conditionalAccess/evaluate");
    }
    // Graph allows one such call a second.
    for pair in calls.windows(2) {
        assert!(pair[1].1 - pair[0].1 >= Duration::from_millis(950));
    }
    (run, folder)
}

/// Expects each of the three changes to be found, and gives the failing tests that were saved for them.
fn saved_differences(run: &Run, folder: &Folder) -> String {
    let report = run.json();
    let differences = list(&report["differences"]);
    let policies = BTreeSet::from_iter(differences.iter().map(|found| text(&found["policy"])));
    assert_eq!(
        (run.code, Vec::from_iter(policies)),
        (1, vec!["Contoso MFA", "Contoso abroad", "Contoso devices"])
    );
    folder
        .run(&["test", SAVED_TESTS])
        .expect(1, &[&format!("0 passed, {} failed", differences.len())]);
    std::fs::read_to_string(folder.path(SAVED_TESTS))
        .unwrap()
        .to_lowercase()
}

#[test]
fn only_real_differences_are_found_and_each_is_saved_as_a_test() {
    // A run spends its time waiting between calls, so the three run side by side.
    let [equal, changed, anonymised] = std::thread::scope(|scope| {
        let runs = [
            scope.spawn(|| crosscheck(&export(), &[])),
            scope.spawn(|| crosscheck(&changed_export(), &[])),
            scope.spawn(|| crosscheck(&changed_export(), &["--anonymise"])),
        ];
        runs.map(|run| run.join().unwrap())
    });

    let (run, folder) = equal;
    let report = run.json();
    assert_eq!(
        (run.code, &report["differences"], &report["overLimit"]),
        (0, &json!([]), &json!(0))
    );
    assert!(!Path::new(&folder.path(SAVED_TESTS)).exists());
    let sign_ins = report["signIns"].as_u64().unwrap();
    assert_eq!(report["agreements"], 3 * sign_ins);
    assert_eq!(report["undecided"], sign_ins);
    assert_eq!(list(&report["untried"]).len(), 1);
    assert!(text(&report["untried"][0]).contains("Contoso nights"));

    let (run, folder) = changed;
    assert!(saved_differences(&run, &folder).contains("contoso"));
    folder
        .run(&["test", SAVED_TESTS, "--policies", "tenant.json"])
        .expect(0, &[" 0 failed"]);

    let (run, folder) = anonymised;
    let saved = saved_differences(&run, &folder);
    for private in ["contoso", "5ec2e700", "203.0.113"] {
        assert!(!saved.contains(private), "{saved}");
    }
}

#[test]
fn the_limit_holds_and_a_silent_tenant_is_no_agreement() {
    let (run, _) = crosscheck(
        &json!([policy("another", json!({}), &["mfa"])]),
        &["--limit=2"],
    );
    let report = run.json();
    assert_eq!(run.code, 2);
    assert_eq!(
        [
            &report["signIns"],
            &report["agreements"],
            &report["onlyInTenant"]
        ],
        [&json!(2), &json!(0), &json!(["another"])]
    );
    assert!(report["overLimit"].as_u64().unwrap() > 0);
}
