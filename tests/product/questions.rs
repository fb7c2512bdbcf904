//! One question gets one verdict, wherever it is asked.

use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};

use serde_json::{Value, json};

use crate::support::*;

const SALES: &str = "5a1e5000-0000-4000-8000-000000000001";
const ADA: &str = "aaaaaaaa-0000-4000-8000-000000000001";
const BOB: &str = "aaaaaaaa-0000-4000-8000-000000000002";
const CY: &str = "aaaaaaaa-0000-4000-8000-000000000003";
const AZURE_MANAGEMENT: &str = "797f4846-ba00-4fd7-ba43-dac1f8f63013";

struct Page {
    child: Child,
    address: String,
}

impl Page {
    fn start(args: &[&str]) -> Self {
        let mut child = command()
            .arg("ui")
            .args(args)
            .args(["--listen", "127.0.0.1:0"])
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut line = String::new();
        BufReader::new(child.stdout.as_mut().unwrap())
            .read_line(&mut line)
            .unwrap();
        let address = line
            .split_whitespace()
            .find(|word| word.starts_with("http://"))
            .unwrap();
        Self {
            child,
            address: address.trim_end_matches(['/', '.', ',']).to_owned(),
        }
    }

    fn decide(&self, request: &Value) -> Value {
        let json = [("content-type", "application/json")];
        try_http(
            "POST",
            &format!("{}/data/decide", self.address),
            &json,
            &request.to_string(),
        )
        .unwrap()
        .json()
    }
}

impl Drop for Page {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[test]
fn flags_a_test_file_the_page_and_the_server_agree() {
    let on = |app: &str, conditions: Value| with(conditions, for_app(app));
    let folder = Folder::of(&json!([
        block("sales", on("wiki", in_group(SALES))),
        policy(
            "admins",
            on(EXCHANGE, json!({"users": {"includeRoles": [GLOBAL_ADMIN]}})),
            &["mfa"]
        ),
        block("azure", for_app(AZURE_MANAGEMENT)),
        block(
            "kiosks",
            on("till", filter("include", "device.model -eq \"kiosk\""))
        ),
    ]));
    let policies = folder.path("policies.json");
    let sales =
        json!({"@odata.type": "#microsoft.graph.group", "id": SALES, "displayName": "Sales"});
    let users = folder.put("users.json", &json!([
        {"id": ADA, "userPrincipalName": "ada@example.com", "displayName": "Ada", "transitiveMemberOf": [sales]},
        {"id": BOB, "userPrincipalName": "bob@example.com", "displayName": "Bob"},
        {"id": CY, "userPrincipalName": "cy@example.com", "displayName": "Cy", "transitiveMemberOf": []},
    ]));
    let inputs = ["--policies", &policies, "--directory", &users];
    let server = Server::start(&[&inputs[..], &["--closed-directory"]].concat());
    let page = Page::start(&inputs);
    let ask = |user: Value, app: &str| json!({"user": user, "app": {"id": app}});
    let partly_known = json!({"isCompliant": true, "attributesUnknown": true});

    // The flags, the same question with names, the same with ids, and the verdict.
    let table = [
        (
            vec!["--user", "Ada", "--app", "wiki"],
            ask(json!({"id": "Ada"}), "wiki"),
            ask(json!({"id": ADA}), "wiki"),
            "block",
        ),
        (
            vec!["--user", "cy@example.com", "--app", "wiki"],
            ask(json!({"id": "cy@example.com"}), "wiki"),
            ask(json!({"id": CY}), "wiki"),
            "grant",
        ),
        (
            vec!["--user", "Bob", "--app", "wiki"],
            ask(json!({"id": "Bob"}), "wiki"),
            ask(json!({"id": BOB}), "wiki"),
            "block",
        ),
        (
            vec!["--user", "stranger", "--app", "wiki"],
            ask(json!({"id": "stranger"}), "wiki"),
            ask(json!({"id": "stranger"}), "wiki"),
            "block",
        ),
        (
            vec!["--user", "Cy", "--group", "Sales", "--app", "wiki"],
            ask(json!({"id": "Cy", "groups": ["Sales"]}), "wiki"),
            ask(json!({"id": CY, "groups": [SALES]}), "wiki"),
            "block",
        ),
        (
            vec![
                "--user",
                "Cy",
                "--role",
                "Company Administrator",
                "--app",
                "Exchange",
            ],
            ask(
                json!({"id": "Cy", "roles": ["Company Administrator"]}),
                "Exchange",
            ),
            ask(json!({"id": CY, "roles": [GLOBAL_ADMIN]}), EXCHANGE),
            "challenge",
        ),
        (
            vec!["--user", "Cy", "--app", "Azure CLI"],
            ask(json!({"id": "Cy"}), "Azure CLI"),
            ask(json!({"id": CY}), AZURE_MANAGEMENT),
            "block",
        ),
        (
            vec!["--user", "Cy", "--app", "till", "--compliant"],
            with(
                ask(json!({"id": "Cy"}), "till"),
                json!({"device": partly_known}),
            ),
            with(
                ask(json!({"id": CY}), "till"),
                json!({"device": partly_known}),
            ),
            "block",
        ),
        (
            vec!["--user", "Cy", "--app", "till"],
            ask(json!({"id": "Cy"}), "till"),
            ask(json!({"id": CY}), "till"),
            "grant",
        ),
    ];
    for (flags, with_names, with_ids, verdict) in table {
        let evaluated = run(&[&["eval", "--format", "json"], &inputs[..], &flags].concat());
        assert_eq!(outcome(&evaluated.json()), verdict, "eval {flags:?}");
        let file = folder.put(
            "cases.json",
            &json!({"cases": [{"request": with_names, "expect": {"decision": verdict}}]}),
        );
        run(&[&["test"], &inputs[..], &[&file]].concat()).expect(0, &[]);
        let shown = page.decide(&with_names);
        if with_names["user"]["id"] == "stranger" {
            // The page's picker gives a message in place of a verdict.
            assert_eq!(shown["error"]["field"], "user.id");
        } else {
            assert_eq!(
                outcome(&shown["response"]),
                verdict,
                "the page: {with_names}"
            );
        }
        assert_eq!(server.outcome(&with_ids), verdict, "the server: {with_ids}");
    }
}

#[test]
fn a_role_that_is_given_as_a_group_gets_no_answer() {
    let policies = in_repository("examples/starter/policies");
    run(&[
        "eval",
        &policies,
        "--group",
        "Global Administrator",
        "--mfa",
    ])
    .expect(2, &["is a role"]);
}
