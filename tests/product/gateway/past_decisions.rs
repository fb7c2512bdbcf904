//! From a decision's id to its reason.

use super::services::authorize;
use super::*;
use crate::generate::{Generator, is_whole, locations};

fn logged_lines(path: &str, count: usize) -> Vec<Value> {
    let read = || std::fs::read_to_string(path).unwrap();
    eventually("all is logged", || read().matches('\n').count() >= count);
    read()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[test]
fn each_logged_outcome_is_given_again_without_the_directory_and_the_clock_of_then() {
    let mut outcomes = std::collections::BTreeSet::new();
    for seed in 0..6 {
        let mut generator = Generator::new(seed);
        let mut policies = generator.policies(4);
        policies.retain(is_whole);
        policies.push(policy(
            "compliant",
            json!({"users": {"includeGroups": ["recorded"]}}),
            &["compliantDevice"],
        ));
        let folder = Folder::of(&json!([policies, locations()]));
        let expiry = now() + 2;
        let directory = folder.put("directory.json", &json!([
            {"id": "u1", "groups": ["recorded", "G1"], "roles": ["r1"], "riskLevel": "high"},
            {"id": "u2", "groups": [], "accountEnabled": false},
            {"id": "u3", "groups": ["recorded"], "userType": "Guest"},
            {"deviceId": "d", "isCompliant": true, "model": "m", "complianceExpirationDateTime": jiff::Timestamp::from_second(expiry).unwrap()},
        ]));
        let [policies, log] = [folder.path("policies.json"), folder.path("log")];
        let server = Server::start(&[
            &policies,
            "--directory",
            &directory,
            "--decision-log",
            &log,
            "--closed-directory",
            "--allow",
            "incomplete",
        ]);
        let mut answers = Vec::new();
        for _ in 0..20 {
            let mut request = generator.request();
            request["signIn"]["time"] = Value::Null;
            if generator.chance(50) {
                request["device"] = json!({"deviceId": "d"});
            }
            answers.push(server.post("/v1/evaluate", &request).json());
        }
        logged_lines(&log, answers.len());
        std::fs::remove_file(&directory).unwrap();
        eventually("the device's compliance has run out", || now() > expiry);

        for answer in answers {
            let again = run(&[
                "replay",
                &policies,
                &log,
                "--id",
                text(&answer["decisionId"]),
                "--format",
                "json",
            ])
            .json();
            assert_eq!(again["warnings"], json!([]), "seed {seed}");
            for part in ["decision", "requirements", "blockedBy", "assumed"] {
                assert_eq!(
                    again["response"][part], answer[part],
                    "seed {seed}: {again}"
                );
            }
            outcomes.insert(outcome(&answer));
        }
    }
    assert_eq!(outcomes.len(), 3);
}

#[test]
fn a_refusal_shows_its_cause_and_other_policies_get_a_warning() {
    let directory =
        json!([{"id": "ada", "userPrincipalName": "ada@example.com", "groups": ["secret-group"]}]);
    let settings = configuration(json!({}), json!({}));
    let gateway = Gateway::with_flags(
        json!([block("Keep out", in_group("secret-group"))]),
        settings,
        directory,
        &["--decision-log-mask", "user.id,user.groups"],
    );
    let id_of = |claims: Value| {
        text(&authorize(&gateway, json!({"token": token(claims)}))["decisionId"]).to_owned()
    };
    let refused = [
        (id_of(json!({"exp": now() - 5})), "has expired"),
        (id_of(json!({"aud": "other"})), "another audience"),
        (id_of(json!({"iss": FOREIGN})), "issuer is not trusted"),
    ];
    let blocked = id_of(json!({}));
    let log = gateway.folder.path("log");
    let written = json!(logged_lines(&log, 8)).to_string();
    assert!(
        !written.contains("\"ada") && !written.contains("secret-group"),
        "{written}"
    );

    let replay = |id: &str| {
        run(&[
            "replay",
            &gateway.folder.path("policies.json"),
            &log,
            "--id",
            id,
        ])
    };
    for (id, cause) in refused {
        replay(&id).expect(0, &["REFUSED", cause]);
    }
    replay(&blocked).expect(0, &["BLOCK", "Keep out", "the log masks"]);
    replay("unheard-of").expect(2, &["no line"]);
    gateway.folder.put("policies.json", &nobody());
    replay(&blocked).expect(0, &["another revision", "the logged outcome was block"]);
}

#[test]
fn each_answer_of_a_batch_has_an_id_of_its_own() {
    let gateway = Gateway::new(json!([block("b", for_app("hr"))]), json!({}));
    let items = ["wiki", "hr"].map(|app| json!({"resource": {"type": "app", "id": app}}));
    let batch = json!({"subject": {"type": "user", "id": "u"}, "action": {"name": "read"}, "evaluations": items});
    let answers = gateway.server.post("/access/v1/evaluations", &batch).json();
    let log = gateway.folder.path("log");
    let lines = logged_lines(&log, 2);
    assert_eq!(lines[0]["id"], lines[1]["id"]);
    for (answer, expected) in list(&answers["evaluations"]).iter().zip(["grant", "block"]) {
        let id = text(&answer["context"]["decisionId"]);
        let again = run(&[
            "replay",
            &gateway.folder.path("policies.json"),
            &log,
            "--id",
            id,
            "--format",
            "json",
        ]);
        assert_eq!(again.json()["outcome"], expected);
    }
}
