//! `eval`, `test`, `init` and `completions`.

use serde_json::json;

use crate::exports::encodings;
use crate::generate::{Generator, locations};
use crate::support::*;

#[test]
fn the_examples_pass_their_tests_and_their_requests_get_the_named_outcome() {
    run(&["test", &in_repository("examples")]).expect(0, &["0 failed"]);
    for scenario in ["admin-workstation", "old-windows", "teams-phones"] {
        let policies = in_repository(&format!("examples/{scenario}/policies"));
        run(&["check", "--deny-warnings", &policies]).expect(0, &[]);
        for file in std::fs::read_dir(in_repository(&format!("examples/{scenario}/requests")))
            .unwrap()
            .map(|entry| entry.unwrap().path())
        {
            let verdict = file.file_stem().unwrap().to_str().unwrap().to_uppercase();
            run(&["eval", "--policies", &policies, file.to_str().unwrap()])
                .expect(0, &[&format!("{verdict}: ")]);
        }
    }
}

#[test]
fn a_bad_line_fails_alone() {
    let folder = Folder::of(&policy("p", json!({}), &["mfa"]));
    let good = request(json!({})).to_string();
    for bad in [
        "{\"user\": ",
        "{\"usr\": {}}",
        "{\"user\": {\"id\": \"a\", \"id\": \"b\"}}",
        "{}",
    ] {
        for (input, position) in [
            (format!("{good}\n{bad}\n\n{good}"), 1),
            (format!("{bad}\n{good}\n{good}\n"), 0),
        ] {
            let run = run_with_input(
                &["eval", "--format", "json", "--policies", folder.root()],
                input,
            );
            let failed: Vec<bool> = run
                .lines()
                .iter()
                .map(|line| line.get("error").is_some())
                .collect();
            assert_eq!(
                (run.code, failed),
                (2, (0..3).map(|line| line == position).collect()),
                "{run:?}"
            );
        }
    }
}

#[test]
fn requests_and_test_files_read_alike_in_every_encoding() {
    let folder = Folder::of(&block("p", json!({"users": {"includeUsers": ["zoë"]}})));
    let request = request(json!({"user": {"id": "zoë"}, "device": null}));
    for bytes in encodings(&format!("{request:#}"))
        .into_iter()
        .chain(encodings(&format!("{request}\n{request}\n")))
    {
        run_with_input(&["eval", "--policies", folder.root()], bytes).expect(0, &["BLOCK"]);
    }
    let yaml = "cases:\n  - request: {user: {id: zoë}, app: {id: a}, signIn: {country: NO}}\n    expect: {decision: block}\n";
    let as_json = json!({"cases": [{"request": request, "expect": {"blockedBy": "p"}}]});
    for (name, content) in [
        ("t.yaml", yaml.to_owned()),
        ("t.json", format!("{as_json:#}")),
    ] {
        for bytes in encodings(&content) {
            run(&[
                "test",
                "--policies",
                &folder.path("policies.json"),
                &folder.write(name, bytes),
            ])
            .expect(0, &["1 passed"]);
        }
    }
}

#[test]
fn a_failed_case_is_explained_and_written_as_junit() {
    let folder = Folder::of(&json!([
        policy("Everyone", json!({}), &["mfa"]),
        block("Idle", json!({"clientAppTypes": ["other"]}))
    ]));
    let case = |expect| json!({"cases": [{"name": "a <b>", "request": request(json!({})), "expect": expect}]});
    folder.put("t.json", &case(json!({"decision": "grant"})));
    run(&["test", folder.root(), "--junit", &folder.path("out.xml")]).expect(
        1,
        &[
            "expected grant, got challenge",
            "requires MFA (not met)",
            "No case exercised:\n  Idle",
        ],
    );
    let junit = std::fs::read_to_string(folder.path("out.xml")).unwrap();
    assert!(
        junit.contains("failures=\"1\"") && junit.contains("a &lt;b&gt;"),
        "{junit}"
    );
    for (expect, code, phrase) in [
        (json!({"unmet": []}), 1, "got [mfa]"),
        (
            json!({"requirements": [["mfa", "compliantDevice"]]}),
            1,
            "mfa or compliantDevice",
        ),
        (
            json!({"applied": ["Everyone", "Idle"]}),
            1,
            "got [Everyone]",
        ),
        (json!({"notApplied": ["Typo"]}), 1, "no policy has the name"),
        (json!({}), 2, "cannot fail"),
        (json!({"decison": "grant"}), 2, "decison"),
    ] {
        folder.put("t.json", &case(expect));
        run(&["test", folder.root()]).expect(code, &[phrase]);
    }
    run(&["test", &in_repository("proto")]).expect(2, &["no test cases"]);
}

#[test]
fn init_writes_a_passing_set_and_overwrites_nothing() {
    let folder = Folder::new();
    run(&["init", &folder.path("new")]).expect(0, &[]);
    run(&["test", &folder.path("new")]).expect(0, &["5 passed"]);
    run(&["check", "--deny-warnings", &folder.path("new")]).expect(0, &["3 policies"]);
    run(&[
        "verify",
        "--policies",
        &folder.path("new/policies"),
        &folder.path("new/invariants.yaml"),
    ])
    .expect(0, &["4 proved"]);
    run(&["init", &folder.path("new")]).expect(2, &["exists already"]);
    run(&["completions", "bash"]).expect(0, &["--enforce-all"]);
}

#[test]
fn an_app_group_in_a_request_is_pointed_out() {
    let request = json!({"user": {"id": "a", "roles": ["global administrator"]}, "app": {"id": "MicrosoftAdminPortals"}});
    let policies = in_repository("examples/starter/policies");
    run_with_input(&["eval", "--policies", &policies], request.to_string())
        .expect(2, &["is an app group"]);
    let folder = Folder::new();
    let file = folder.put(
        "t.json",
        &json!({"cases": [{"request": request, "expect": {"decision": "challenge"}}]}),
    );
    let test = ["test", "--policies", &policies, &file];
    assert_ne!(run(&test).code, 0);
    run(&[&test[..], &["--allow", "unknown-names"]].concat()).expect(0, &["1 passed"]);
}

#[test]
fn init_beside_an_export_adds_tests_that_notice_a_change_and_no_policy() {
    let users = json!({"users": {"includeUsers": ["All"], "excludeGroups": ["break-glass"]}});
    let legacy = block(
        "Legacy: \"old\" #1",
        with(
            users.clone(),
            json!({"clientAppTypes": ["exchangeActiveSync", "other"]}),
        ),
    );
    let folder = Folder::of(&json!([policy("mfa", users, &["mfa"]), legacy]));
    let revision = check(folder.root())["revision"].clone();
    folder
        .run(&["init"])
        .expect(0, &["tests.yaml", "invariants.yaml"]);
    assert_eq!(check(folder.root())["revision"], revision);
    folder.run(&["test"]).expect(0, &["7 passed"]);
    folder.run(&["verify", ".", "invariants.yaml"]).expect(
        0,
        &["PROVED  Every user needs MFA", "PROVED  Emergency access"],
    );
    folder.put("policies.json", &legacy);
    folder.run(&["test"]).expect(1, &["expected challenge"]);
    folder
        .run(&["verify", ".", "invariants.yaml"])
        .expect(1, &["REFUTED Every user needs MFA"]);

    let unreadable = Folder::new();
    unreadable.write(
        "main.tf",
        "resource \"azuread_conditional_access_policy\" \"p\" {}",
    );
    unreadable
        .run(&["init"])
        .expect(2, &["terraform show -json"]);
    assert!(!std::path::Path::new(&unreadable.path("policies")).exists());
}

#[test]
fn a_question_in_flags_takes_names_and_points_out_a_near_miss() {
    let only = json!({"users": {"includeRoles": [GLOBAL_ADMIN]}, "applications": {"includeApplications": [EXCHANGE]}});
    let folder = Folder::of(&policy("p", only, &["compliantDevice"]));
    let records = json!([{"id": "u1", "userPrincipalName": "ada@example.com", "groups": [], "roles": [GLOBAL_ADMIN]}, {"deviceId": "d1", "displayName": "ADA-PC", "isCompliant": true}]);
    let (policies, directory) = (
        folder.path("policies.json"),
        folder.put("directory.json", &records),
    );
    let ask = |flags: &[&str]| {
        run(&[
            &[
                "eval",
                &policies,
                "--directory",
                &directory,
                "--app",
                "exchange",
            ],
            flags,
        ]
        .concat())
    };
    ask(&["--role", "Global Administrator"]).expect(0, &["CHALLENGE"]);
    ask(&["--user", "Ada@example.com"]).expect(0, &["CHALLENGE"]);
    ask(&["--user", "ada@example.com", "--device", "ada-pc"]).expect(0, &["GRANT", "success"]);
    ask(&["--role", "Global Adminstrator"]).expect(0, &["Did you mean `Global Administrator`?"]);
    ask(&["--device", "ADA-PX"]).expect(2, &["did you mean `ADA-PC`?"]);
    ask(&["--explain"]).expect(0, &["`Global Administrator`"]);
}

#[test]
fn a_bundle_has_the_revision_of_its_sources() {
    for seed in 0..25 {
        let (sources, elsewhere) = (Folder::new(), Folder::new());
        let policies = Generator::new(seed).policies(12);
        for (number, part) in [
            json!(policies[..6]),
            json!(policies[6..]),
            json!(locations()),
        ]
        .iter()
        .enumerate()
        {
            sources.write(
                &format!("{number}.json"),
                &encodings(&format!("{part:#}"))[[0, 2, 5][number]],
            );
        }
        let bundle = elsewhere.path("bundle.json");
        run(&["bundle", sources.root(), "--out", &bundle]).expect(0, &[]);
        assert_eq!(
            text(&check(&bundle)["revision"]),
            check(sources.root())["revision"],
            "seed {seed}"
        );
        assert!(std::fs::read_to_string(&bundle).unwrap().lines().count() == 1);
        run(&[
            "bundle",
            sources.root(),
            "--out",
            &sources.path("bundle.json"),
        ])
        .expect(2, &["among its own sources"]);
    }
}
