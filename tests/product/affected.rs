//! Who is affected: `diff --directory` and `verify --directory`.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use crate::generate::Generator;
use crate::support::*;

const GROUPS: &[&str] = &["g1", "g2", "g3"];

fn generated_policy(generator: &mut Generator, number: usize) -> Value {
    let comparisons = [
        "device.model -eq 'a'",
        "device.model -startsWith 'b'",
        "device.model -eq 'nobody has it'",
        "device.isCompliant -eq True",
        "device.isCompliant -eq False",
        "device.trustType -ne 'ServerAD'",
        "device.extensionAttribute1 -eq 'x'",
        "device.profileType -eq 'RegisteredDevice'",
        "device.systemLabels -contains 'kiosk'",
        "device.deviceId -eq 'dddddddd-0000-4000-8000-000000000001'",
    ];
    let rule = generator
        .some(100, &comparisons)
        .join(generator.one(&[" -and ", " -or "]));
    let conditions = json!({
        "users": {
            "includeUsers": if generator.chance(35) { vec!["All"] } else { generator.some(40, &["u1", "U2@example.com", "u2"]) },
            "includeGroups": generator.some(100, GROUPS), "includeRoles": generator.some(20, &["r"]),
            "excludeGroups": generator.some(35, GROUPS), "excludeUsers": generator.some(25, &["u2", "u3@example.com", "GuestsOrExternalUsers"]),
        },
        "applications": {"includeApplications": [generator.one(&["All", "All", "a"])]},
        "signInRiskLevels": generator.some(15, &["high"]),
        "platforms": generator.maybe(20, |generator| json!({"includePlatforms": [generator.one(&["windows", "iOS"])]})),
        "devices": {"deviceFilter": generator.maybe(60, |generator| json!({"mode": generator.one(&["include", "include", "exclude"]), "rule": rule}))},
    });
    policy(
        &format!("p{number}"),
        conditions,
        &[generator.one(&["block", "mfa", "mfa", "compliantDevice"])],
    )
}

fn generated_directory(generator: &mut Generator) -> [Vec<Value>; 2] {
    let users = (0..6).map(|number| {
        let kind = if generator.chance(20) { "Guest" } else { "Member" };
        json!({"id": format!("u{number}"), "userPrincipalName": format!("u{number}@example.com"), "groups": generator.some(70, GROUPS),
            "roles": generator.some(20, &["r"]), "userType": kind, "accountEnabled": generator.chance(90)})
    });
    let users = users.collect();
    let devices = (0..4).map(|number| {
        json!({"deviceId": format!("dddddddd-0000-4000-8000-00000000000{number}"), "model": generator.one(&["a", "b", "bb"]),
            "isCompliant": generator.chance(50), "trustType": generator.one(&["AzureAd", "ServerAd"]), "accountEnabled": generator.chance(90),
            "operatingSystem": generator.one(&["Windows", "iOS"]), "profileType": generator.one(&["RegisteredDevice", "Shared"]),
            "systemLabels": generator.some(30, &["kiosk"]), "extensionAttributes": {"extensionAttribute1": generator.one(&["x", "y"])}})
    });
    [users, devices.collect()]
}

/// Each user on each device and on none. A registered device has its own platform.
fn every_sign_in([users, devices]: &[Vec<Value>; 2]) -> Vec<Value> {
    let registered = devices
        .iter()
        .map(|device| (json!({"deviceId": device["deviceId"]}), Value::Null));
    let unregistered = ["windows", "iOS", "linux"].map(|platform| (Value::Null, json!(platform)));
    let mut requests = Vec::new();
    for (device, platform) in registered.chain(unregistered) {
        for (user, case) in users
            .iter()
            .flat_map(|user| (0..24).map(move |case| (user, case)))
        {
            let either =
                |bit: u8, set: Value, unset: Value| if case & bit == 0 { unset } else { set };
            requests.push(
                json!({"user": {"id": user["id"]}, "device": device, "app": {"id": either(1, json!("a"), json!("b"))},
                "signIn": {"platform": platform, "risk": either(2, json!("high"), json!("none")),
                    "clientApp": either(8, json!("other"), json!("browser")), "authenticationFlow": either(16, json!("deviceCodeFlow"), json!("none"))},
                "satisfied": {"controls": either(4, json!(["mfa"]), json!([]))}}),
            );
        }
    }
    requests
}

#[test]
fn the_affected_equal_brute_force() {
    let mut sizes = BTreeSet::new();
    for seed in 0..50 {
        let (mut generator, folder) = (Generator::new(seed), Folder::new());
        let old: Vec<Value> = (0..1 + seed as usize % 4)
            .map(|number| generated_policy(&mut generator, number))
            .collect();
        let mut new = old.clone();
        new.truncate(old.len() - seed as usize % 2);
        new.push(generated_policy(&mut generator, 9));
        let records = generated_directory(&mut generator);
        let directory = folder.put("directory.json", &json!(records.concat()));
        let files = [
            folder.put("old.json", &json!(old)),
            folder.put("new.json", &json!(new)),
        ];
        let requests = every_sign_in(&records);
        let input: String = requests
            .iter()
            .map(|request| format!("{request}\n"))
            .collect();
        let [before, after] = files.each_ref().map(|file| {
            run_with_input(
                &["eval", file, "--directory", &directory, "--format", "json"],
                &input,
            )
            .lines()
        });
        assert_eq!(
            (before.len(), after.len()),
            (requests.len(), requests.len())
        );

        let mut expected: BTreeMap<String, BTreeSet<&str>> = BTreeMap::new();
        for ((request, before), after) in requests.iter().zip(&before).zip(&after) {
            let asks = |response: &Value| {
                Vec::from_iter(
                    list(&response["requirements"])
                        .iter()
                        .map(|entry| json!([entry["anyOf"], entry["met"]])),
                )
            };
            let kind = match (outcome(before).as_str(), outcome(after).as_str()) {
                (before, "block") if before != "block" => "newlyBlocked",
                ("block", "grant" | "challenge") | ("challenge", "grant") => "newlyLetIn",
                ("grant", "challenge") => "newlyChallenged",
                _ if asks(before) != asks(after) => "changedRequirements",
                _ => continue,
            };
            for (side, id) in [
                ("users", &request["user"]["id"]),
                ("devices", &request["device"]["deviceId"]),
            ] {
                for pointer in [format!("/{side}"), format!("/byKind/{kind}/{side}")] {
                    expected.entry(pointer).or_default().extend(id.as_str());
                }
            }
        }
        let report = run(&[
            "diff",
            &files[0],
            &files[1],
            "--directory",
            &directory,
            "--format",
            "json",
        ])
        .json();
        assert_eq!(report["affected"]["exact"], true, "seed {seed}: {report}");
        for kind in [
            "",
            "/byKind/newlyBlocked",
            "/byKind/newlyLetIn",
            "/byKind/newlyChallenged",
            "/byKind/changedRequirements",
        ] {
            for pointer in ["users", "devices"].map(|side| format!("{kind}/{side}")) {
                let found = BTreeSet::from_iter(
                    report["affected"]
                        .pointer(&pointer)
                        .into_iter()
                        .flat_map(list)
                        .map(text),
                );
                assert_eq!(
                    found,
                    expected.remove(&pointer).unwrap_or_default(),
                    "seed {seed}, {pointer}: {}",
                    json!([old, new, records])
                );
            }
        }
        sizes.insert(["users", "devices"].map(|side| list(&report["affected"][side]).len()));
    }
    assert!(sizes.len() > 10 && sizes.contains(&[0, 0]), "{sizes:?}");
}

fn diff_with(directory: Value, flags: &[&str]) -> Run {
    let folder = Folder::new();
    let (old, new) = (
        folder.put("old.json", &json!([])),
        folder.put("new.json", &block("p", in_group("sales"))),
    );
    run(&[
        &[
            "diff",
            &old,
            &new,
            "--directory",
            &folder.put("directory.json", &directory),
        ],
        flags,
    ]
    .concat())
}

#[test]
fn a_partial_directory_never_reads_as_nobody() {
    let laptop = json!({"deviceId": "laptop"});
    diff_with(json!([{"id": "ada", "groups": ["other"]}, laptop]), &[])
        .expect(0, &["Nobody in the directory"]);
    let page = json!({"value": [{"id": "ada", "groups": []}, laptop], "@odata.nextLink": "https://graph.example/next"});
    for (directory, words) in [
        (
            json!([{"id": "ada", "accountEnabled": true}, laptop]),
            "groups or roles of 1 listed user",
        ),
        (
            json!([{"id": "ada", "groups": ["other"], "groupsUnknown": true}, laptop]),
            "groups or roles of 1 listed user",
        ),
        (json!([laptop]), "holds no users"),
        (json!([{"id": "ada", "groups": []}]), "holds no devices"),
        (page, "could not be read"),
    ] {
        for format in ["text", "markdown", "json", "csv"] {
            let shown = diff_with(
                directory.clone(),
                &["--allow-incomplete", "--format", format],
            );
            shown.expect(0, &[words]);
            assert!(
                !shown.out.contains("Nobody") && !shown.out.contains("\"exact\": true"),
                "{shown:?}"
            );
        }
    }
}

#[test]
fn text_shows_the_first_few_and_csv_shows_all_as_text() {
    let names = [
        "=1+1",
        "+cmd|' /C calc'!A0",
        "@SUM(A1)",
        " -2",
        "\t=3",
        "a;=4",
        "a,\"=5",
        "Zoë",
    ];
    let users = names
        .iter()
        .enumerate()
        .map(|(number, name)| json!({"id": format!("-u{number}"), "displayName": name, "groups": ["sales"]}));
    let directory =
        Value::from_iter(users.chain([json!({"deviceId": "laptop", "displayName": "=LAPTOP"})]));
    diff_with(directory.clone(), &[]).expect(
        0,
        &[
            "Affected: 8 users and 1 device.",
            "8 users: `=1+1`",
            "and 5 more",
        ],
    );
    let table = diff_with(directory, &["--format", "csv"]).out;
    assert!(
        table.lines().count() == 10 && table.contains("newlyBlocked,user,'-u7,Zoë"),
        "{table}"
    );
    for cell in table.split([',', ';', '\t', '\n']) {
        assert!(
            !cell
                .trim_start_matches([' ', '"'])
                .starts_with(['=', '+', '-', '@']),
            "{cell}"
        );
    }
}

#[test]
fn verify_takes_memberships_from_the_directory_and_names_people() {
    let sparing =
        json!({"users": {"includeUsers": ["All"], "excludeGroups": ["spared", "hollow", "gone"]}});
    let folder = Folder::of(&json!([
        policy("mfa", sparing, &["mfa"]),
        block("kiosks", filter("include", "device.model -eq 'kiosk'")),
        block("typo", filter("include", "device.model -eq 'koisk'")),
    ]));
    let user = |id: &str, groups: &[&str]| json!({"id": id, "userPrincipalName": format!("{id}@example.com"), "groups": groups, "roles": []});
    let group = |id: &str| json!({"@odata.type": "#microsoft.graph.group", "id": id, "displayName": id.to_uppercase()});
    let records = json!([user("ada", &[]), user("bob", &["spared"]), group("spared"), group("hollow"), {"deviceId": "d", "model": "Kiosk"}]);
    let (policies, directory) = (
        folder.path("policies.json"),
        folder.put("directory.json", &records),
    );
    let verify = |flags: &[&str]| {
        run(&[&["verify", &policies], flags, &["--directory", &directory]].concat())
    };
    verify(&[]).expect(
        0,
        &[
            "1 user: `bob@example.com`",
            "The filter of `kiosks` matches 1 device.",
            "The filter of `typo` matches no device.",
            "`HOLLOW`, excluded from `mfa`, is empty",
            "`gone`, excluded from `mfa`, is missing",
        ],
    );
    let of = |name: &str| {
        folder.write(
            "invariants.yaml",
            format!("invariants: [{{name: n, when: {{users: {name}}}, require: mfa}}]\nids: [ada]"),
        )
    };
    run(&["verify", &policies, &of("ada")]).expect(1, &["REFUTED"]);
    verify(&[&of("ada@example.com")]).expect(0, &["PROVED"]);
    let refuted = verify(&[&of("bob@example.com"), "--format", "json"]).json();
    assert_eq!(
        refuted["invariants"][0]["counterexamples"][0]["affected"],
        json!({"users": ["bob"], "devices": []})
    );
}

#[test]
fn a_disabled_user_is_never_proved_to_get_in() {
    let folder = Folder::of(&policy("p", json!({}), &["mfa"]));
    let directory = folder.put(
        "directory.json",
        &json!([{"id": "ada", "accountEnabled": false}]),
    );
    let file = folder.write(
        "invariants.yaml",
        "{ids: [ada], invariants: [{name: n, when: {users: ada}, never: block}]}",
    );
    run(&[
        "verify",
        &folder.path("policies.json"),
        &file,
        "--directory",
        &directory,
    ])
    .expect(1, &["UNKNOWN", "disabled"]);
}
