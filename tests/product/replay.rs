//! `condgate replay`.

use serde_json::{Value, json};

use crate::support::*;

fn sign_in(user: &str, members: Value) -> Value {
    let usual = json!({"id": format!("of-{user}"), "userId": user, "userPrincipalName": user, "userType": "member", "resourceId": "a",
        "clientAppUsed": "Browser", "ipAddress": "203.0.113.1", "location": {"countryOrRegion": "NL"}, "status": {"errorCode": 0},
        "authenticationRequirement": "singleFactorAuthentication", "deviceDetail": {"deviceId": "", "operatingSystem": "Windows 10"}});
    with(usual, members)
}

fn replay(export: &Value, log: impl AsRef<[u8]>, flags: &[&str]) -> Run {
    let folder = Folder::of(export);
    run_with_input(
        &[
            &["replay", "--format", "json", "--policies", folder.root()],
            flags,
        ]
        .concat(),
        log,
    )
}

/// The one count that a single record raises.
fn verdict(export: &Value, record: &Value, flags: &[&str]) -> &'static str {
    let report = replay(export, record.to_string(), flags).json();
    let is_raised = |key: &&str| report[*key] == 1 || report[*key]["signIns"] == 1;
    [
        "skipped",
        "unchanged",
        "unknown",
        "newlyBlocked",
        "newlyChallenged",
        "newlyLetIn",
    ]
    .into_iter()
    .find(is_raised)
    .unwrap()
}

#[test]
fn a_fact_that_the_log_lacks_is_unknown() {
    let laptop = json!({"deviceDetail": {"deviceId": "d1", "isCompliant": true, "trustType": "Azure AD joined", "operatingSystem": "Windows"}});
    let blocks = |conditions| block("p", conditions);
    let mfa = policy("p", json!({}), &["mfa"]);
    let workloads = blocks(
        json!({"clientApplications": {"includeServicePrincipals": ["ServicePrincipalsInMyTenant"]}}),
    );
    for (export, members, expected) in [
        (
            blocks(json!({"clientAppTypes": ["other"]})),
            json!({"clientAppUsed": "IMAP4"}),
            "newlyBlocked",
        ),
        (
            blocks(json!({"clientAppTypes": ["other"]})),
            json!({}),
            "unchanged",
        ),
        (
            blocks(json!({"clientAppTypes": ["other"]})),
            json!({"clientAppUsed": ""}),
            "unknown",
        ),
        (
            blocks(json!({"userRiskLevels": ["high"]})),
            json!({"riskLevelAggregated": "high"}),
            "unknown",
        ),
        (
            blocks(json!({"signInRiskLevels": ["high"]})),
            json!({"riskLevelDuringSignIn": "hidden"}),
            "unknown",
        ),
        (
            blocks(json!({"signInRiskLevels": ["high"]})),
            json!({"riskLevelDuringSignIn": "high"}),
            "newlyBlocked",
        ),
        (
            blocks(json!({"users": {"includeGroups": ["g"]}})),
            json!({}),
            "unknown",
        ),
        (
            blocks(json!({"users": {"includeGroups": ["g"], "excludeUsers": ["ada"]}})),
            json!({}),
            "unchanged",
        ),
        (
            blocks(json!({"users": {"includeUsers": ["GuestsOrExternalUsers"]}})),
            json!({"userType": null}),
            "unknown",
        ),
        (
            blocks(filter("exclude", "device.model -eq 'x'")),
            json!({}),
            "newlyBlocked",
        ),
        (
            blocks(filter("exclude", "device.model -eq 'x'")),
            laptop.clone(),
            "unknown",
        ),
        (
            blocks(filter(
                "exclude",
                "device.model -eq 'x' -or device.trustType -eq 'AzureAD'",
            )),
            laptop.clone(),
            "unchanged",
        ),
        (
            blocks(filter("exclude", "device.displayName -eq 'x'")),
            json!({"deviceDetail": {"deviceId": "d1", "displayName": "{PII Removed}"}}),
            "unknown",
        ),
        (
            policy("p", json!({}), &["compliantDevice"]),
            json!({"deviceDetail": {"deviceId": "d1"}}),
            "unknown",
        ),
        (
            policy("p", json!({}), &["compliantDevice"]),
            laptop,
            "unchanged",
        ),
        (
            blocks(
                json!({"users": {"includeGuestsOrExternalUsers": {"guestOrExternalUserTypes": "internalGuest"}}}),
            ),
            json!({"userType": "guest"}),
            "unknown",
        ),
        (
            blocks(json!({"users": {"includeUsers": ["GuestsOrExternalUsers"]}})),
            json!({"userType": "guest"}),
            "newlyBlocked",
        ),
        (
            workloads.clone(),
            json!({"userId": "", "servicePrincipalId": "w"}),
            "unknown",
        ),
        (
            workloads,
            json!({"userId": "", "servicePrincipalId": "w", "appOwnerTenantId": "a", "resourceTenantId": "b"}),
            "unchanged",
        ),
        (
            mfa.clone(),
            json!({"status": {"errorCode": 50076}, "conditionalAccessStatus": "notApplied"}),
            "skipped",
        ),
        (
            mfa.clone(),
            json!({"status": {"errorCode": 50076}, "conditionalAccessStatus": "failure"}),
            "unchanged",
        ),
        (
            mfa.clone(),
            json!({"status": {"errorCode": 0.0}}),
            "newlyChallenged",
        ),
        (mfa.clone(), json!({}), "newlyChallenged"),
        (
            mfa.clone(),
            json!({"authenticationRequirement": null}),
            "unknown",
        ),
        (
            mfa.clone(),
            json!({"authenticationRequirement": "multiFactorAuthentication"}),
            "unchanged",
        ),
        (
            mfa.clone(),
            json!({"status": {"errorCode": 53003}}),
            "newlyLetIn",
        ),
        (mfa, json!({"status": {"errorCode": 50126}}), "skipped"),
    ] {
        assert_eq!(
            verdict(&export, &sign_in("ada", members.clone()), &[]),
            expected,
            "{members} on {export}"
        );
    }
}

#[test]
fn a_directory_settles_what_the_log_lacks() {
    let directory = Folder::of(
        &json!([{"id": "ada", "groups": ["g"], "roles": []}, {"deviceId": "d1", "model": "x", "isCompliant": false}]),
    );
    let record = sign_in(
        "ada",
        json!({"deviceDetail": {"deviceId": "d1", "isCompliant": true}}),
    );
    let conditions = with(
        json!({"users": {"includeGroups": ["g"]}}),
        filter(
            "include",
            "device.model -eq 'x' -and device.isCompliant -eq True",
        ),
    );
    assert_eq!(
        verdict(
            &block("p", conditions),
            &record,
            &["--directory", directory.root()]
        ),
        "newlyBlocked"
    );
}

#[test]
fn entras_results_are_compared_policy_by_policy() {
    let export = json!([
        block("legacy", json!({"clientAppTypes": ["other"]})),
        block("grouped", json!({"users": {"includeGroups": ["g"]}})),
        policy("mfa", json!({}), &["mfa"])
    ]);
    let recorded = |legacy: &str| {
        let results = [
            ("legacy", legacy),
            ("grouped", "notApplied"),
            ("mfa", "success"),
            ("gone", "success"),
        ];
        json!({"appliedConditionalAccessPolicies": results.map(|(id, result)| json!({"id": id, "displayName": id, "result": result}))})
    };
    let report = replay(
        &export,
        json!([
            sign_in("a", recorded("notApplied")),
            sign_in("b", recorded("failure"))
        ])
        .to_string(),
        &[],
    )
    .json();
    let counts = list(&report["policies"]).iter().map(|policy| {
        json!([
            policy["name"],
            policy["unknown"],
            policy["agrees"],
            policy["differs"]
        ])
    });
    assert_eq!(
        Value::from_iter(counts),
        json!([["grouped", 2, 0, 0], ["legacy", 0, 1, 1], ["mfa", 0, 2, 0]])
    );
    assert_eq!(
        report["policies"][1]["differences"],
        json!([{"record": "of-b", "entra": "failure", "ours": "notApplied"}])
    );
    assert_eq!(report["notInSet"], json!({"gone": 2}));
}

#[test]
fn every_layout_of_a_log_is_read_and_a_bad_record_fails_alone() {
    let export = block("p", json!({}));
    let [a, b] = ["a\"}{[", "b"].map(|user| sign_in(user, json!({"tags": {"value": ["]"]}})));
    let page = json!({"@odata.context": "x", "value": [a, b], "@odata.nextLink": "y[{", "more": {"list": [{}]}});
    let utf16: Vec<u8> = format!("\u{feff}{page:#}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for log in [
        format!("\u{feff}{a}\r\n\r\n{b}").into_bytes(),
        format!("{a:#}\n{b:#}\n").into_bytes(),
        format!("{:#}", json!([a, b])).into_bytes(),
        format!(
            "{}\n{}",
            json!({"value": [a]}),
            json!({"records": [{"properties": b}]})
        )
        .into_bytes(),
        json!([{"value": [a]}, {"value": [b]}])
            .to_string()
            .into_bytes(),
        utf16,
    ] {
        let report = replay(&export, &log, &[]);
        assert_eq!(
            (report.code, &report.json()["newlyBlocked"]["who"]),
            (0, &json!({"a\"}{[": 1, "b": 1})),
            "{report:?}"
        );
    }
    let damaged = replay(
        &export,
        format!("{a}\n{{\"id\": \"cut\n{{\"id\": [1\nwords\n{{}}\n{b}\n{{\"id\":"),
        &[],
    );
    damaged.expect(2, &["-:2: invalid JSON", "-:5: this is neither"]);
    assert_eq!(
        [&damaged.json()["replayed"], &damaged.json()["unreadable"]],
        [2, 4]
    );
    for (log, replayed) in [
        (
            format!(
                "{{\"value\":[{a}],\"@odata.nextLink\":\"ht\n{}\n",
                json!({"value": [a, b]})
            ),
            3,
        ),
        (
            format!("{{\"value\":[{a}],\n{}\n", json!({"value": [b]})),
            2,
        ),
        (format!("{{\"value\":[{a},"), 1),
    ] {
        let cut = replay(&export, log, &[]);
        cut.expect(2, &["cut short"]);
        assert_eq!(cut.json()["replayed"], replayed);
    }
    replay(&export, "Date,User\n1,a\n", &[]).expect(2, &["CSV with the header"]);
}

#[test]
fn our_own_decision_log_replays() {
    let live = json!([block(
        "contractors",
        json!({"users": {"includeGroups": ["c"]}})
    )]);
    let next = json!([block("staff", json!({"users": {"includeGroups": ["s"]}}))]);
    for (mask, expected) in [
        ("user.id,signIn.ip", [1, 1, 1, 0]),
        ("user.groups,user.id", [0, 0, 0, 3]),
    ] {
        let (policies, logs) = (Folder::of(&live), Folder::new());
        let server = Server::start(&[
            "--policies",
            policies.root(),
            "--decision-log",
            &logs.path("log"),
            "--decision-log-mask",
            mask,
        ]);
        for group in ["c", "s", "x"] {
            server.outcome(&request(
                json!({"user": {"id": group, "groups": [group]}, "signIn": {"ip": "192.0.2.1"}}),
            ));
        }
        let log = || std::fs::read_to_string(logs.path("log")).unwrap();
        eventually("the log is written", || log().lines().count() == 3);
        let report = replay(&next, log(), &[]).json();
        assert_eq!(
            [
                &report["newlyBlocked"]["signIns"],
                &report["newlyLetIn"]["signIns"],
                &report["unchanged"],
                &report["unknown"]
            ],
            expected
        );
    }
}

#[test]
fn a_masked_log_never_differs_from_the_set_that_wrote_it() {
    let mut generator = crate::generate::Generator::new(3);
    let mut policies = generator.policies(30);
    policies.retain(crate::generate::is_whole);
    policies.truncate(8);
    let (export, logs) = (crate::generate::export(&policies), Folder::new());
    let folder = Folder::of(&export);
    let server = Server::start(&[
        "--policies",
        folder.root(),
        "--decision-log",
        &logs.path("log"),
    ]);
    for _ in 0..120 {
        assert_eq!(
            server.post("/v1/evaluate", &generator.request()).status,
            200
        );
    }
    let log = || std::fs::read_to_string(logs.path("log")).unwrap();
    eventually("the log is written", || log().lines().count() == 120);
    let lines: Vec<Value> = log()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let paths = lines
        .iter()
        .flat_map(|line| line["request"].as_object().unwrap())
        .flat_map(|(part, members)| {
            members
                .as_object()
                .unwrap()
                .keys()
                .map(move |key| format!("/request/{part}/{key}"))
                .chain([format!("/request/{part}")])
        });
    for path in paths.collect::<std::collections::BTreeSet<_>>() {
        let mut masked = lines.clone();
        masked
            .iter_mut()
            .filter_map(|line| line.pointer_mut(&path))
            .for_each(|field| *field = json!("[masked]"));
        let report = replay(&export, json!(masked).to_string(), &[]).json();
        let changes =
            ["newlyBlocked", "newlyChallenged", "newlyLetIn"].map(|kind| &report[kind]["signIns"]);
        assert_eq!(
            (changes, &report["unreadable"]),
            ([&json!(0); 3], &json!(0)),
            "{path}"
        );
        assert!(report["unchanged"].as_u64() > Some(0), "{path}");
    }
}
