//! What an admin is told: who is locked out, why, and what to change.

use serde_json::{Value, json};

use crate::support::*;

const GLASS: &str = "00000000-0000-4000-8000-000000000011";
const OTHER_GLASS: &str = "00000000-0000-4000-8000-000000000012";

fn except(list: &str, ids: &[&str]) -> Value {
    json!({"users": {"includeUsers": ["All"], list: ids}})
}

fn named(id: &str, name: &str) -> Value {
    json!({"id": id, "displayName": name})
}

fn emergency_answer(export: Value, flags: &[&str]) -> Value {
    let report = run(&[
        &["verify", Folder::of(&export).root(), "--format", "json"],
        flags,
    ]
    .concat())
    .json();
    let answer = list(&report["invariants"])
        .iter()
        .find(|answer| text(&answer["name"]).starts_with("Emergency"));
    answer.unwrap().clone()
}

#[test]
fn emergency_access_comes_from_the_setting_or_from_a_guess_that_is_named() {
    let spared = || except("excludeGroups", &[GLASS]);
    let rules = json!([
        policy("mfa", spared(), &["mfa"]),
        policy("device", spared(), &["compliantDevice"])
    ]);
    let guessed = emergency_answer(json!([rules, named(GLASS, "Break glass")]), &[]);
    assert_eq!(guessed["result"], "proved");
    assert!(
        text(&guessed["notes"][0]).contains("guessed from the names to be the group `Break glass`")
    );

    let robots = named(GLASS, "Service accounts");
    let unknown = emergency_answer(json!([rules, robots]), &[]);
    assert!(
        unknown["result"] == "unknown" && text(&unknown["reason"]).contains("`emergencyAccess`")
    );
    for (word, result) in [
        ("Service accounts", "proved"),
        (OTHER_GLASS, "refuted"),
        ("Servise accounts", "unknown"),
    ] {
        let answer = emergency_answer(
            json!([rules, robots, {"condgate": {"emergencyAccess": [word]}}]),
            &[],
        );
        assert_eq!(answer["result"], result, "{word}");
    }
}

#[test]
fn a_forgotten_emergency_account_is_a_hole_and_a_lint_finding() {
    let both = || except("excludeUsers", &[GLASS, OTHER_GLASS]);
    let export = json!([
        policy("mfa", both(), &["mfa"]),
        block("x", with(both(), for_app("x"))),
        block(
            "forgets",
            with(except("excludeUsers", &[GLASS]), for_app("y"))
        ),
        named(GLASS, "Break glass 1"),
        named(OTHER_GLASS, "Break glass 2"),
    ]);
    run(&["check", Folder::of(&export).root()]).expect(0, &["does not exclude `Break glass 2`"]);
    let answer = emergency_answer(export, &[]);
    assert_eq!(
        answer["counterexamples"][0]["request"]["user"]["id"],
        OTHER_GLASS
    );
    assert!(text(&answer["remedy"]).starts_with("Exclude them from `forgets`"));
}

#[test]
fn an_emergency_account_is_in_another_group_only_if_the_directory_says_so() {
    let export = json!([
        policy("mfa", except("excludeGroups", &[GLASS]), &["mfa"]),
        block("robots", in_group("robots")),
        named(GLASS, "Emergency")
    ]);
    assert_eq!(emergency_answer(export.clone(), &[])["result"], "proved");
    let folder = Folder::new();
    let directory = folder.put(
        "users.json",
        &json!([{"id": "glass", "groups": [GLASS, "robots"], "roles": []}]),
    );
    assert_eq!(
        emergency_answer(export, &["--directory", &directory])["grade"],
        "fails"
    );
}

#[test]
fn a_legacy_client_and_the_device_code_flow_cannot_meet_what_they_claim() {
    let done = json!({"device": {"isCompliant": true}, "satisfied": {"controls": ["mfa"]}});
    let verdict = |export: Value, sign_in: Value| {
        let response = answer(
            &compile(&export),
            &request(with(done.clone(), json!({"signIn": sign_in}))),
        );
        (outcome(&response), response["lockedOut"] == true)
    };
    let (legacy, code) = (
        json!({"clientApp": "other"}),
        json!({"authenticationFlow": "deviceCodeFlow"}),
    );
    let (locked_out, granted) = (("challenge".to_owned(), true), ("grant".to_owned(), false));
    assert_eq!(
        verdict(policy("p", json!({}), &["mfa"]), legacy.clone()),
        locked_out
    );
    assert_eq!(
        verdict(policy("p", json!({}), &["compliantDevice"]), legacy),
        locked_out
    );
    assert_eq!(
        verdict(policy("p", json!({}), &["compliantDevice"]), code.clone()),
        locked_out
    );
    assert_eq!(
        verdict(policy("p", json!({}), &["mfa"]), code.clone()),
        granted
    );
    assert_eq!(
        verdict(
            block("p", filter("exclude", "device.isCompliant -eq True")),
            code
        ),
        granted
    );
}

fn diff_from_mfa(added: Value, flags: &[&str]) -> Run {
    let mfa = policy("mfa", json!({}), &["mfa"]);
    let (old, new) = (Folder::of(&mfa), Folder::of(&json!([mfa, added])));
    run(&[&["diff", old.root(), new.root()], flags].concat())
}

#[test]
fn a_demand_for_a_device_is_a_lockout_and_no_mere_challenge() {
    let device = policy("device", json!({}), &["compliantDevice"]);
    diff_from_mfa(device.clone(), &[]).expect(
        0,
        &[
            "added the policy `device`",
            "NEWLY LOCKED OUT",
            "locked out; MFA (met); a compliant device (not met)",
        ],
    );
    let folder = Folder::of(&device);
    folder
        .run(&["eval", "policies.json", "--mfa"])
        .expect(0, &["CHALLENGE", "locked out"]);
    folder.write("never.yaml", "invariants: [{name: n, never: block}]");
    folder
        .run(&["verify", "policies.json", "never.yaml"])
        .expect(0, &["can still be locked out"]);
}

#[test]
fn a_change_is_told_with_its_device_its_app_group_and_its_hours() {
    let right = block("p", filter("exclude", "device.model -eq 'Surface'"));
    diff_from_mfa(right, &[]).expect(
        0,
        &["a user not on a registered device whose model is `Surface`"],
    );
    let always = diff_from_mfa(
        block(
            "p",
            filter("include", "device.model -ne 'a' -or device.model -ne 'b'"),
        ),
        &[],
    );
    assert!(
        always.out.contains("NEWLY BLOCKED") && !always.out.contains("unregistered"),
        "{always:?}"
    );

    let hours = json!({"grantControls": null, "sessionControls": {"signInFrequency": {"isEnabled": true, "type": "hours", "value": 12}}});
    let told = diff_from_mfa(with(policy("p", for_app("Office365"), &[]), hours), &[]);
    told.expect(0, &["opening `Office 365`", "sign in again after 12 hours"]);
    assert!(!told.out.contains("43200"));
}

#[test]
fn one_report_only_policy_can_be_tried() {
    let trial = with(
        block("Trial", json!({})),
        json!({"state": "enabledForReportingButNotEnforced"}),
    );
    assert!(
        diff_from_mfa(trial.clone(), &["--format", "json"]).json()["notes"]
            .to_string()
            .contains("--enforce-all")
    );
    diff_from_mfa(trial.clone(), &["--enable", "trial"]).expect(0, &["NEWLY BLOCKED"]);
    let folder = Folder::of(&trial);
    folder
        .run(&["eval", "policies.json", "--mfa", "--enable", "Trial"])
        .expect(0, &["BLOCK"]);
    folder
        .run(&["eval", "policies.json", "--mfa", "--enable", "Trail"])
        .expect(2, &["did you mean `Trial`"]);
}

#[test]
fn a_remedy_names_the_policy_to_change() {
    let remedy = |export: Value| {
        let report = run(&[
            "verify",
            Folder::of(&export).root(),
            "--baseline",
            "scuba",
            "--format",
            "json",
        ])
        .json();
        text(&report["invariants"][4]["remedy"]).to_owned()
    };
    let mfa = |conditions| policy("MFA", conditions, &["mfa"]);
    assert!(remedy(mfa(for_app("a"))).starts_with("Widen `MFA`"));
    assert!(
        remedy(mfa(except("excludeGroups", &["g"]))).starts_with("Review the exclusions of `MFA`")
    );
    assert!(remedy(with(mfa(json!({})), json!({"state": "disabled"}))).starts_with("Enable `MFA`"));
    let for_agents =
        json!({"users": {"includeUsers": ["None"]}, "agents": {"includeAgentUsers": ["All"]}});
    assert!(remedy(mfa(for_agents)).starts_with("Add a policy"));
}

#[test]
fn each_of_microsofts_scenarios_is_one_line() {
    let eval = |example: &str, flags: &[&str]| {
        run(&[
            &[
                "eval",
                &in_repository(&format!("examples/{example}/policies")),
            ],
            flags,
        ]
        .concat())
    };
    let admin = [
        "--role",
        "Global Administrator",
        "--app",
        "Azure Management",
        "--mfa",
        "--compliant",
        "--attribute",
    ];
    eval(
        "admin-workstation",
        &[&admin[..], &["extensionAttribute1=SAW"]].concat(),
    )
    .expect(0, &["GRANT"]);
    eval(
        "admin-workstation",
        &[&admin[..], &["extensionAttribute1=PC"]].concat(),
    )
    .expect(0, &["BLOCK"]);
    eval(
        "admin-workstation",
        &[&admin[..], &["extensionAtribute1=SAW"]].concat(),
    )
    .expect(2, &["did you mean"]);
    eval(
        "old-windows",
        &[
            "--app",
            "Exchange",
            "--attribute",
            "operatingSystem=Windows",
            "--attribute",
            "operatingSystemVersion=6.1",
        ],
    )
    .expect(0, &["BLOCK"]);
    eval(
        "teams-phones",
        &[
            "--group",
            "service-accounts",
            "--compliant",
            "--attribute",
            "extensionAttribute2=TeamsPhoneDevice",
        ],
    )
    .expect(0, &["GRANT"]);
}

#[test]
fn devices_says_what_a_filter_matches_and_why_it_misses() {
    let device = |name: &str, is_compliant: bool, key: &str, tag: &str| json!({"deviceId": name, "displayName": name, "isCompliant": is_compliant, "extensionAttributes": {key: tag}});
    let (first, rule) = (
        "extensionAttribute1",
        "device.extensionAttribute1 -eq 'SAW'",
    );
    let folder = Folder::of(&block("p", filter("exclude", rule)));
    folder.put(
        "devices.json",
        &json!([
            device("good\u{1b}[2J", true, first, "SAW"),
            device("unmanaged", false, first, "SAW"),
            device("space", true, first, "SAW "),
            device("typo", true, first, "SWA"),
            device("second", true, "extensionAttribute2", "SAW"),
            device("kiosk", true, first, "Kiosk"),
        ]),
    );
    let listed = folder.run(&["devices", "policies.json", "--directory", "devices.json"]);
    listed.expect(
        0,
        &[
            "matches: `good",
            "is withheld",
            "differ by a space",
            "differ by one letter",
            "the value is in extensionAttribute2",
        ],
    );
    assert!(!listed.out.contains("kiosk") && !listed.out.contains('\u{1b}'));
    let tried = folder
        .run(&[
            "devices",
            "--rule",
            rule,
            "--directory",
            "devices.json",
            "--format",
            "json",
        ])
        .json();
    assert_eq!(list(&tried["filters"][0]["nearMisses"]).len(), 4);
    folder
        .run(&[
            "devices",
            "--rule",
            "device.modle -eq 'x'",
            "--directory",
            "devices.json",
        ])
        .expect(2, &["device.model"]);
}

#[test]
fn the_portals_members_can_be_tied_to_their_group() {
    let folder = Folder::of(&json!([
        block("p", in_group(GLASS)),
        named(GLASS, "Finance")
    ]));
    folder.put("none.json", &json!([]));
    folder.write(
        "users.csv",
        "id,userPrincipalName,userType\nu1,ada@example.com,Member\nu2,bob@example.com,Member\n",
    );
    folder.write("members.csv", "id,userPrincipalName,displayName,objectType,userType\nu2,bob@example.com,Bob,user,Member\n");
    let diff = |more: &[&str]| {
        folder.run(
            &[
                &[
                    "diff",
                    "none.json",
                    "policies.json",
                    "--directory",
                    "users.csv",
                    "--format",
                    "json",
                ],
                more,
            ]
            .concat(),
        )
    };
    assert_eq!(diff(&[]).json()["affected"]["users"], json!(["u1", "u2"]));
    assert_eq!(
        diff(&["--members", "Finance=members.csv"]).json()["affected"]["users"],
        json!(["u2"])
    );
    diff(&["--members", "Finanse=members.csv"]).expect(2, &["no group has the name"]);
    let with_another = diff(&["--members", &format!("{OTHER_GLASS}=members.csv")]);
    with_another.expect(0, &["does not give all members of `Finance`"]);
    assert_eq!(
        with_another.json()["affected"]["users"],
        json!(["u1", "u2"])
    );
}

fn logged(id: &str, members: Value) -> Value {
    let plain = json!({
        "id": id, "correlationId": format!("of-{id}"), "createdDateTime": "2026-03-02T10:42:00Z", "userId": "u1", "userPrincipalName": "ada@example.com",
        "userType": "Member", "resourceId": EXCHANGE, "clientAppUsed": "Browser", "status": {"errorCode": 0}, "conditionalAccessStatus": "notApplied",
        "deviceDetail": {"deviceId": "", "operatingSystem": "Windows10"}, "authenticationRequirement": "singleFactorAuthentication",
    });
    with(plain, members)
}

fn replay(export: Value, name: &str, log: String, flags: &[&str]) -> Run {
    let folder = Folder::of(&export);
    folder.write(name, log);
    folder.run(&[&["replay", "policies.json", name], flags].concat())
}

#[test]
fn one_sign_in_is_explained() {
    let windows = json!({"platforms": {"includePlatforms": ["windows"]}});
    let export = || {
        json!([
            block("No Windows", windows.clone()),
            policy("Finance", in_group("g"), &["mfa"])
        ])
    };
    let applied = json!([{"id": "No Windows", "displayName": "No Windows", "result": "failure"}]);
    let log = json!([
        logged(
            "blocked",
            json!({"status": {"errorCode": 53003}, "conditionalAccessStatus": "failure", "appliedConditionalAccessPolicies": applied})
        ),
        logged(
            "phone",
            json!({"deviceDetail": {"deviceId": "", "operatingSystem": "Ios"}})
        ),
        logged("password", json!({"status": {"errorCode": 50126}})),
        logged(
            "bobs",
            json!({"userId": "u2", "userPrincipalName": "bob@example.com"})
        ),
    ]);
    let explain = |flags: &[&str]| replay(export(), "log.json", log.to_string(), flags);
    let adas = explain(&["--user", "ADA@example.com"]);
    adas.expect(
        0,
        &[
            "3 sign-ins match",
            "block (error 53003)",
            "unknown, from grant to challenge",
            "Not known: groups and roles",
            "no policy decided it",
        ],
    );
    assert!(!adas.out.contains("bob"));
    let one = explain(&["--id", "of-blocked", "--format", "json"]).json();
    assert_eq!(
        (&one["outcome"], &one["policies"][0]["name"]),
        (&json!("block"), &json!("No Windows"))
    );
    explain(&["--user", "eve"]).expect(2, &["no line of the logs has the user `eve`"]);
}

#[test]
fn replay_counts_lockouts_and_skips_what_entra_exempts() {
    let log = json!([
        logged("personal", json!({})),
        logged(
            "agent",
            json!({"resourceId": "fb60f99c-7a34-4190-8149-302f77469936"})
        ),
        logged(
            "remediation",
            json!({"appId": "93625bc8-bfe2-437a-97e0-3d0060024faa"})
        ),
    ]);
    for (control, locked_out) in [("compliantDevice", 1), ("mfa", 0), ("block", 1)] {
        let tally = replay(
            policy("p", json!({}), &[control]),
            "log.json",
            log.to_string(),
            &["--format", "json"],
        )
        .json();
        assert_eq!(
            (&tally["newlyLockedOut"]["signIns"], &tally["skipped"]),
            (&json!(locked_out), &json!(2)),
            "{control}"
        );
    }
}

#[test]
fn the_portals_columns_for_mfa_and_global_secure_access_are_read() {
    let header = "Date (UTC),Request ID,User ID,Resource ID,Status,Client app,Authentication requirement,Multifactor authentication result,Through Global Secure Access";
    let log = format!(
        "{header}\n2026-03-02T10:42:11Z,r,u1,{EXCHANGE},Success,Browser,Single-factor authentication,MFA requirement satisfied by claim in the token,false\n"
    );
    let traffic = json!({"applications": {"includeApplications": [], "globalSecureAccess": {"includeTrafficProfiles": "Internet"}}});
    let tally = replay(
        json!([policy("p", json!({}), &["mfa"]), block("traffic", traffic)]),
        "log.csv",
        log,
        &["--format", "json"],
    )
    .json();
    assert_eq!(tally["unchanged"], 1, "{tally}");
}

#[test]
fn a_missing_location_is_told_once_outside_check() {
    let lost = |id: &str| {
        block(
            id,
            json!({"locations": {"includeLocations": [format!("lost-{id}")]}}),
        )
    };
    let warned = Folder::of(&json!([lost("a"), lost("b"), lost("c")]))
        .run(&["eval", "policies.json", "--mfa"])
        .err;
    assert!(
        warned.lines().count() == 1 && warned.contains("2 more like it"),
        "{warned}"
    );
}

#[test]
fn lint_knows_values_that_never_match_and_spares_right_rules() {
    let found = |mode: &str, rule: &str| {
        let report = check(Folder::of(&policy("p", filter(mode, rule), &["mfa"])).root());
        Vec::from_iter(
            list(&report["diagnostics"])
                .iter()
                .map(|found| text(&found["code"]).to_owned()),
        )
    };
    for rule in [
        "device.enrollmentProfileName -eq 'Kiosk '",
        "device.enrollmentProfileName -in ['a,b']",
        "device.enrollmentProfileName -eq 'Kiosk*'",
        "device.operatingSystemVersion -startsWith '11'",
        "device.operatingSystem -eq 'Windows 10'",
    ] {
        assert_eq!(found("exclude", rule), ["unusual-value"], "{rule}");
    }
    for (mode, rule) in [
        (
            "exclude",
            "device.operatingSystem -eq 'Android' -and device.operatingSystemVersion -startsWith '11'",
        ),
        ("exclude", "device.extensionAttribute1 -eq 'SAW'"),
        (
            "include",
            "device.extensionAttribute1 -eq 'SAW' -and device.isCompliant -eq True",
        ),
        ("include", "device.trustType -eq 'ServerAD'"),
    ] {
        assert_eq!(found(mode, rule), [""; 0], "{rule}");
    }
    assert_eq!(
        found("include", "device.extensionAttribute1 -eq 'Kiosk'"),
        ["gated-attribute"]
    );

    run(&[
        "check",
        Folder::of(&policy("p", json!({}), &["approvedApplication"])).root(),
        "--deny-warnings",
    ])
    .expect(0, &["30 June 2026"]);
    let twins = json!([
        policy("a", for_app("Office365"), &["mfa"]),
        policy("b", for_app(EXCHANGE), &["mfa"])
    ]);
    run(&["check", Folder::of(&twins).root()]).expect(0, &["by our tables"]);
}

#[test]
fn terraform_drops_what_its_provider_does_not_send() {
    let session = json!({"sign_in_frequency_interval": "everyTime", "application_enforced_restrictions_enabled": true, "disable_resilience_defaults": true});
    let conditions = json!({"users": [{"included_users": ["All"]}], "applications": [{"included_applications": ["All"]}], "client_app_types": ["all"]});
    let values = json!({"id": "p", "display_name": "p", "state": "enabled", "conditions": [conditions], "session_controls": [session]});
    let resource = json!({"address": "azuread_conditional_access_policy.p", "mode": "managed", "type": "azuread_conditional_access_policy", "name": "p", "values": values});
    let folder = Folder::of(
        &json!({"format_version": "1.0", "values": {"root_module": {"resources": [resource]}}}),
    );
    let decided = folder.run(&["eval", "policies.json", "--mfa", "--format", "json"]);
    decided.expect(0, &["the provider sends neither"]);
    assert_eq!(
        decided.json()["session"],
        json!({"signInFrequencySeconds": 0})
    );
}

#[test]
fn a_remedy_does_not_name_a_policy_that_is_for_risky_users() {
    let admins = json!({"users": {"includeRoles": ["Global Administrator"]}});
    let folder = Folder::of(&json!([
        policy("risky", json!({"userRiskLevels": ["high"]}), &["mfa"]),
        policy("admins", admins, &["mfa"])
    ]));
    let printed = folder.run(&["verify", "policies.json"]).out;
    let gap = printed
        .rsplit("FAILS   Administrators need MFA")
        .next()
        .unwrap()
        .split("\n\n")
        .next()
        .unwrap();
    assert!(gap.contains("Widen `admins`"), "{gap}");
}

#[test]
fn what_the_flags_leave_out_is_said() {
    let warning =
        |flags: &[&str]| run(&[&["eval", "examples/tenant/policies"], flags].concat()).err;
    assert!(warning(&["--user", "ben@example.com"]).contains("is taken to have no group"));
    let of_device = [
        "--directory",
        "examples/tenant/directory.jsonl",
        "--device",
        "PHONE-2",
        "--compliant",
    ];
    assert!(warning(&of_device).contains("the other flags for the device are not"));
    let folder = Folder::of(&policy("p", json!({}), &["mfa"]));
    let slip = folder.write(
        "slip.yaml",
        "Aad: {MS.AAD.1.1v1: {CapExclusion: {Groups: [g]}}}",
    );
    assert!(
        folder
            .run(&[
                "verify",
                "policies.json",
                "--baseline",
                "scuba",
                "--exclusions",
                &slip
            ])
            .err
            .contains("did you mean `CapExclusions`")
    );
}
