//! `eval`, `test`, `init` and `completions`.

use serde_json::json;

use crate::exports::encodings;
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
            run(&["eval", "--policies", &policies, file.to_str().unwrap()]).expect(0, &[&format!("{verdict}: ")]);
        }
    }
}

#[test]
fn a_bad_line_fails_alone() {
    let folder = Folder::of(&policy("p", json!({}), &["mfa"]));
    let good = request(json!({})).to_string();
    for bad in ["{\"user\": ", "{\"usr\": {}}", "{\"user\": {\"id\": \"a\", \"id\": \"b\"}}", "{}"] {
        for (input, position) in [(format!("{good}\n{bad}\n\n{good}"), 1), (format!("{bad}\n{good}\n{good}\n"), 0)] {
            let run = run_with_input(&["eval", "--format", "json", "--policies", folder.root()], input);
            let failed: Vec<bool> = run.lines().iter().map(|line| line.get("error").is_some()).collect();
            assert_eq!((run.code, failed), (2, (0..3).map(|line| line == position).collect()), "{run:?}");
        }
    }
}

#[test]
fn requests_and_test_files_read_alike_in_every_encoding() {
    let folder = Folder::of(&block("p", json!({"users": {"includeUsers": ["zoë"]}})));
    let request = request(json!({"user": {"id": "zoë"}, "device": null}));
    for bytes in encodings(&format!("{request:#}")).into_iter().chain(encodings(&format!("{request}\n{request}\n"))) {
        run_with_input(&["eval", "--policies", folder.root()], bytes).expect(0, &["BLOCK"]);
    }
    let yaml =
        "cases:\n  - request: {user: {id: zoë}, app: {id: a}, signIn: {country: NO}}\n    expect: {decision: block}\n";
    let as_json = json!({"cases": [{"request": request, "expect": {"blockedBy": "p"}}]});
    for (name, content) in [("t.yaml", yaml.to_owned()), ("t.json", format!("{as_json:#}"))] {
        for bytes in encodings(&content) {
            run(&["test", "--policies", &folder.path("policies.json"), &folder.write(name, bytes)])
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
    run(&["test", folder.root(), "--junit", &folder.path("out.xml")])
        .expect(1, &["expected grant, got challenge", "requires mfa (not met)", "No case exercised:\n  Idle"]);
    let junit = std::fs::read_to_string(folder.path("out.xml")).unwrap();
    assert!(junit.contains("failures=\"1\"") && junit.contains("a &lt;b&gt;"), "{junit}");
    for (expect, code, phrase) in [
        (json!({"unmet": []}), 1, "got [mfa]"),
        (json!({"requirements": [["mfa", "compliantDevice"]]}), 1, "mfa or compliantDevice"),
        (json!({"applied": ["Everyone", "Idle"]}), 1, "got [Everyone]"),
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
    run(&["verify", "--policies", &folder.path("new/policies"), &folder.path("new/invariants.yaml")])
        .expect(0, &["4 proved"]);
    run(&["init", &folder.path("new")]).expect(2, &["exists already"]);
    run(&["completions", "bash"]).expect(0, &["--enforce-all"]);
}

#[test]
fn an_app_group_in_a_request_is_pointed_out() {
    let request =
        json!({"user": {"id": "a", "roles": ["global administrator"]}, "app": {"id": "MicrosoftAdminPortals"}});
    let policies = in_repository("examples/starter/policies");
    run_with_input(&["eval", "--policies", &policies], request.to_string()).expect(0, &["is an app group"]);
    let folder = Folder::new();
    let file = folder.put("t.json", &json!({"cases": [{"request": request, "expect": {"decision": "challenge"}}]}));
    run(&["test", "--policies", &policies, &file]).expect(0, &["is an app group"]);
}
