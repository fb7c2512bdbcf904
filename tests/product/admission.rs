//! What may go live: policies, the directory and invariants, judged together.

use std::fs;

use serde_json::{Value, json};

use crate::support::*;

const ADA: &str = "aaaaaaaa-0000-4000-8000-000000000001";
const USERS: &str = "/v1.0/users";

fn of(user: &str) -> Value {
    request(json!({"user": {"id": user}}))
}

#[track_caller]
fn refuses(server: &Server, cause: &str) {
    eventually(cause, || server.status().last_reload_error.contains(cause));
    assert!(
        server
            .get("ops", "/metrics")
            .body
            .contains("condgate_reload_failing 1")
    );
}

fn invariant(folder: &Folder, user: &str) -> String {
    folder.put(
        "invariants.json",
        &json!({"invariants": [
            {"name": "kept out", "when": {"users": user}, "always": "block"}
        ]}),
    )
}

/// A copy as `sync --out` writes it, with Ada in one group and a block on another or the same.
fn write_copy(folder: &Folder, [member_of, blocked]: [&str; 2], second: u8) {
    let time = json!({"syncedAt": format!("2026-01-01T00:00:{second:02}Z"), "nextSyncBy": "2026-01-02T00:00:00Z"});
    let time = json!({"condgate": time});
    folder.put("directory/sync.json", &time);
    folder.write(
        "directory/entries.jsonl",
        json!({"id": "ada", "userPrincipalName": "ada@example.com", "groups": [member_of]})
            .to_string(),
    );
    folder.put(
        "policies/tenant.json",
        &json!([block("b", in_group(blocked))]),
    );
    folder.put("policies/sync.json", &time);
}

#[test]
fn the_gate_sees_the_directory_but_never_holds_it_back() {
    let folder = Folder::of(&block(
        "b",
        json!({"users": {"includeUsers": ["All"], "excludeUsers": ["ada@example.com"]}}),
    ));
    let users = |name: &str| {
        folder.put(
            "users.json",
            &json!([{"id": ADA, "userPrincipalName": name}]),
        )
    };
    let flags = [
        &folder.path("policies.json"),
        "--directory",
        &users("ada@example.com"),
        "--invariants",
        &invariant(&folder, ADA),
    ];
    run(&[&["serve"], &ANY_PORTS[..], &flags].concat()).expect(2, &["kept out"]);

    users("eve@example.com");
    let server = Server::start(&flags);
    assert_eq!(server.outcome(&of(ADA)), "block");
    users("ada@example.com");
    eventually("the status says so", || {
        server.status().broken_invariants.contains("kept out")
    });
    assert_eq!(server.outcome(&of(ADA)), "grant");
    server.logs("breaks its invariants");
    assert!(
        server
            .get("ops", "/metrics")
            .body
            .contains("condgate_invariants_broken 1")
    );
}

#[test]
fn what_a_failed_download_leaves_is_refused() {
    let folder = Folder::of(&block("b", json!({})));
    folder.put("other.json", &policy("m", for_app("other"), &["mfa"]));
    let server = Server::start(&[folder.root(), "--settle", "0.1"]);
    for left in [
        json!({"error": {"code": "TooManyRequests"}}),
        json!(404),
        json!("Bad Gateway"),
        json!({"note": "soon"}),
    ] {
        folder.put("policies.json", &left);
        refuses(&server, "lost-objects");
        assert_eq!(server.outcome(&of("u")), "block", "{left}");
        if left.get("note").is_none() {
            assert_ne!(run(&["check", folder.root()]).code, 0, "{left}");
        }
        folder.put("policies.json", &block("b", json!({})));
        eventually("it loads again", || {
            server.status().last_reload_error.is_empty()
        });
    }
    folder.write(
        "main.tf",
        "resource \"azuread_conditional_access_policy\" \"p\" {}",
    );
    refuses(&server, "main.tf");
}

#[test]
fn the_halves_of_a_sync_go_live_together_or_not_at_all() {
    let folder = Folder::new();
    write_copy(&folder, ["g1", "g1"], 0);
    let invariants = folder.put("invariants.json", &json!({"invariants": [
        {"name": "g3 is kept in", "when": {"groups": "g3"}, "unless": {"groups": ["g1", "g2"]}, "never": "block"}], "ids": ["g1", "g2", "g3"]}));
    let server = Server::start(&[
        &folder.path("policies"),
        "--directory",
        &folder.path("directory"),
        "--settle",
        "0.1",
        "--invariants",
        &invariants,
    ]);
    let first = server.status();
    write_copy(&folder, ["g2", "g2"], 1);
    eventually("the second copy is live", || {
        assert_eq!(server.outcome(&of("ada")), "block");
        server.status().revision != first.revision
    });

    let second = server.status();
    write_copy(&folder, ["g3", "g3"], 2);
    refuses(&server, "g3 is kept in");
    assert_eq!(server.outcome(&of("ada")), "block");
    assert_eq!(
        server.status().directory_revision,
        second.directory_revision
    );
}

#[test]
fn a_sync_dated_in_the_future_still_grows_old() {
    let folder = Folder::new();
    write_copy(&folder, ["g1", "g1"], 0);
    for half in ["directory", "policies"] {
        folder.put(
            &format!("{half}/sync.json"),
            &json!({"condgate": {"syncedAt": "2999-01-01T00:00:00Z", "nextSyncBy": "2999-01-02T00:00:00Z"}}),
        );
    }
    let server = Server::start(&[
        &folder.path("policies"),
        "--directory",
        &folder.path("directory"),
        "--max-sync-age",
        "1",
    ]);
    server.logs("in the future");
    eventually("the server stops deciding", || {
        server.evaluate(&of("u")).is_err()
    });
}

#[test]
fn a_record_with_a_misspelt_key_is_not_granted() {
    let folder = Folder::of(&policy("m", for_app("other"), &["mfa"]));
    let users = folder.put(
        "users.json",
        &json!([{"id": "u", "userPrincipalName": "u@example.com", "acountEnabled": false}]),
    );
    let server = Server::start(&[
        &folder.path("policies.json"),
        "--directory",
        &users,
        "--allow",
        "incomplete",
    ]);
    assert_eq!(server.outcome(&of("u")), "block");
    assert_eq!(server.outcome(&of("another")), "grant");
}

#[test]
fn an_agents_account_keeps_its_kind_through_a_store() {
    let folder = Folder::new();
    let agents =
        json!({"users": {"includeUsers": ["None"]}, "agents": {"includeAgentUsers": ["All"]}});
    folder.put("in/policies/tenant.json", &json!({"policies": [block("b", agents)], "namedLocations": [], "authenticationStrengths": []}));
    folder.write("in/directory/entries.jsonl", json!({"@odata.type": "#microsoft.graph.agentUser", "id": "bot", "userPrincipalName": "bot@example.com"}).to_string());
    run(&[
        "import",
        &folder.path("in"),
        "--store",
        &folder.path("store.redb"),
    ])
    .expect(0, &[]);
    let server = Server::start(&["--store", &folder.path("store.redb")]);
    assert_eq!(server.outcome(&of("bot")), "block");
    assert_eq!(server.outcome(&of("person")), "grant");
}

#[test]
fn a_write_to_a_store_whose_file_is_gone_is_refused() {
    for is_replaced in [false, true] {
        let folder = Folder::new();
        let store = folder.path("store.redb");
        let server = Server::with_admin(&folder, &["--store", &store]);
        assert_eq!(
            server
                .graph("POST", POLICIES, block("a", in_group("g")))
                .status,
            201
        );
        if is_replaced {
            folder.write("store.redb", fs::read(&store).unwrap());
        } else {
            fs::remove_file(&store).unwrap();
        }
        let reply = server.graph("POST", POLICIES, block("b", in_group("h")));
        assert_eq!(reply.status, 503, "{reply:?}");
    }
}

#[test]
fn a_store_that_cannot_grow_refuses_the_write_and_stays_locked() {
    let folder = Folder::new();
    let store = folder.path("store.redb");
    folder.put("in/policies/tenant.json", &json!({"policies": [block("b", json!({}))], "namedLocations": [], "authenticationStrengths": []}));
    folder.write(
        "in/directory/entries.jsonl",
        r#"{"id": "u", "userPrincipalName": "u@example.com"}"#,
    );
    let import = ["import", &folder.path("in"), "--store", &store];
    run(&import).expect(0, &[]);

    let blocks = fs::metadata(&store).unwrap().len() / 512 + 8192;
    let token = folder.write(".token", ADMIN_TOKEN);
    let server = Server::under_limit(
        &format!("-f {blocks}"),
        &[
            "--store",
            &store,
            "--admin",
            "127.0.0.1:0",
            "--admin-token-file",
            &token,
        ],
    );
    let groups = Vec::from_iter((0..5000).map(|number| format!("{number:0>90}")));
    let mut statuses = (0..200).map(|number| {
        let user = json!({"id": format!("u{number}"), "userPrincipalName": format!("u{number}@example.com"), "groups": groups});
        server.graph("POST", USERS, user).status
    });
    assert_eq!(statuses.find(|status| *status != 201), Some(503));
    run(&import).expect(2, &["is in use"]);
    assert_eq!(server.outcome(&of("u")), "block");
}

#[test]
fn an_import_of_a_list_in_the_list_of_policies_is_refused() {
    let folder = Folder::new();
    folder.put("in/policies/tenant.json", &json!({"policies": [[block("b", json!({}))]], "namedLocations": [], "authenticationStrengths": []}));
    folder.write(
        "in/directory/entries.jsonl",
        r#"{"id": "u", "userPrincipalName": "u@example.com"}"#,
    );
    run(&[
        "import",
        &folder.path("in"),
        "--store",
        &folder.path("store.redb"),
    ])
    .expect(2, &["policies[0]", "is not an object"]);
}

#[test]
fn an_admin_write_with_a_key_twice_is_refused() {
    let folder = Folder::new();
    let server = Server::with_admin(&folder, &["--store", &folder.path("store.redb")]);
    let body = block("b", json!({}))
        .to_string()
        .replacen('{', r#"{"state": "disabled", "#, 1);
    let bearer = format!("Bearer {ADMIN_TOKEN}");
    let reply = try_http(
        "POST",
        &server.url("admin", POLICIES),
        &[("authorization", &bearer)],
        &body,
    )
    .unwrap();
    assert_eq!(reply.status, 400);
    assert!(reply.body.contains("state"), "{reply:?}");
}

#[test]
fn the_next_write_of_a_copy_removes_what_a_killed_one_left() {
    let folder = Folder::new();
    let store = folder.path("store.redb");
    let server = Server::with_admin(&folder, &["--store", &store]);
    server.graph("POST", POLICIES, block("a", in_group("g")));
    drop(server);
    let export = [
        "export",
        "--store",
        &store,
        &folder.path("copy"),
        "--allow",
        "empty-directory",
    ];
    run(&export).expect(0, &[]);
    let left = folder.write("copy/directory/.staged-abc", "half");
    run(&export).expect(0, &[]);
    assert!(!fs::exists(left).unwrap());
}

#[test]
fn copies_of_the_same_policies_in_two_folders_get_a_warning() {
    let folder = Folder::new();
    for stage in ["prod", "staging"] {
        let copy = with(block("Block legacy", in_group(stage)), json!({"id": stage}));
        folder.put(&format!("{stage}/policy.json"), &copy);
    }
    assert!(codes(&check(folder.root())).contains(&"copies-in-folders"));
}

#[test]
fn a_name_cannot_reverse_the_text_around_it() {
    let name = "gpj.\u{202e}exe\u{2066}";
    let folder = Folder::of(&block(name, json!({})));
    let policies = folder.path("policies.json");
    for args in [
        &["check", &policies][..],
        &["check", "--format", "json", &policies],
        &["eval", "--policies", &policies, "--user", "u"],
    ] {
        let run = run(args);
        let shown = format!("{}{}", run.out, run.err);
        assert!(
            shown.contains("u202e") && !shown.contains(['\u{202e}', '\u{2066}']),
            "{args:?}: {shown}"
        );
    }

    run(&["report", &policies, "--out", &folder.path("report.html")]);
    assert!(
        !fs::read_to_string(folder.path("report.html"))
            .unwrap()
            .contains('\u{202e}')
    );

    let log = folder.path("decisions.log");
    let server = Server::start(&[&policies, "--decision-log", &log]);
    server.outcome(&of(name));
    eventually("the decision is logged", || {
        fs::read_to_string(&log).unwrap().ends_with('\n')
    });
    let line = fs::read_to_string(&log).unwrap();
    assert!(!line.contains('\u{202e}') && !server.get("ops", "/metrics").body.contains('\u{202e}'));
    assert_eq!(
        serde_json::from_str::<Value>(&line).unwrap()["request"]["user"]["id"],
        name
    );
}

#[test]
fn a_table_that_loses_its_records_is_refused() {
    let folder = Folder::of(&block("b", in_group("g")));
    folder.write("directory/devices.jsonl", r#"{"deviceId": "d"}"#);
    let header = "id,userPrincipalName,accountEnabled\n";
    folder.write(
        "directory/users.txt",
        format!("{header}ben,ben@example.com,False\n"),
    );
    let server = Server::start(&[
        &folder.path("policies.json"),
        "--directory",
        &folder.path("directory"),
        "--settle",
        "0.1",
    ]);
    folder.write("directory/users.txt", "404: Not Found");
    refuses(&server, "now holds none");
    assert_eq!(server.outcome(&of("ben")), "block");
}

#[test]
fn controls_under_a_wrong_name_are_not_dropped() {
    let session = json!({"persistentBrowser": {"isEnabled": true, "mode": "never"}});
    let grant = json!({"operator": "OR", "builtInControls": ["mfa"]});
    for parts in [
        json!({"grantControls": null, "grant": grant, "sessionControls": session}),
        json!({"session": session}),
    ] {
        let folder = Folder::of(&with(policy("p", json!({}), &["mfa"]), parts));
        run(&[&["serve", folder.root()], &ANY_PORTS[..]].concat()).expect(2, &["holds a control"]);
    }
}
