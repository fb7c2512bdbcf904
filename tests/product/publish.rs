//! `publish`, `history` and `rollback` on the embedded store. `tests/outside` holds NATS to the same.

use std::fs;

use serde_json::{Value, json};

use crate::stores::{backup, files_of, unpacked};
use crate::support::*;

fn publish(folder: &Folder, policies: &Value, flags: &[&str]) -> Run {
    folder.put("new.json", policies);
    folder.run(&[&["publish", "new.json", "--store", "store"], flags].concat())
}

fn history(folder: &Folder) -> Vec<Value> {
    let listed = folder.run(&["history", "--store", "store", "--format", "json"]);
    list(&listed.json()).to_vec()
}

fn revision(folder: &Folder) -> String {
    text(&history(folder)[0]["revision"]).to_owned()
}

fn store_with_users() -> Folder {
    let folder = Folder::new();
    let users = [
        json!({"id": "ada", "groups": ["staff"]}),
        json!({"deviceId": "d"}),
    ];
    backup(
        &folder,
        "backup",
        json!([policy("mfa", json!({}), &["mfa"])]),
        &users,
    );
    folder
        .run(&["import", "backup", "--store", "store"])
        .expect(0, &[]);
    folder
}

#[test]
fn a_rollback_brings_back_the_policies_and_not_the_users() {
    let folder = store_with_users();
    let first = revision(&folder);
    publish(
        &folder,
        &block("staff", in_group("staff")),
        &["--note", "ticket 7"],
    )
    .expect(
        0,
        &[
            "added the policy `staff`",
            "removed the policy `mfa`",
            "NEWLY BLOCKED",
            "now holds",
        ],
    );
    let store = folder.path("store");
    let outcome_of =
        |server: &Server, user: &str| server.outcome(&request(json!({"user": {"id": user}})));
    {
        let server = Server::with_admin(&folder, &["--store", &store]);
        assert_eq!(
            [outcome_of(&server, "ada"), outcome_of(&server, "bob")],
            ["block", "grant"]
        );
        let leaver = json!({"id": "bob", "accountEnabled": false});
        assert_eq!(server.graph("POST", "/v1.0/users", leaver).status, 201);
    }
    folder
        .run(&["rollback", "--store", "store"])
        .expect(0, &[&first]);

    let entries = history(&folder);
    let sources = Vec::from_iter(entries.iter().map(|entry| text(&entry["source"])));
    assert_eq!(
        sources,
        [
            &format!("rollback to {first}"),
            "publish new.json",
            "import backup"
        ]
    );
    assert_eq!(entries[1]["note"], "ticket 7");
    assert!(text(&entries[1]["time"]).ends_with('Z'));
    let server = Server::start(&["--store", &store]);
    assert_eq!(
        [outcome_of(&server, "ada"), outcome_of(&server, "bob")],
        ["challenge", "block"]
    );
    assert_eq!(
        (server.status().revision, server.status().devices),
        (first, 1)
    );
}

#[test]
fn a_refused_publish_and_a_dry_run_change_nothing() {
    let folder = store_with_users();
    let before = history(&folder);
    let lost = block(
        "lost",
        json!({"locations": {"includeLocations": ["nowhere"]}}),
    );
    let good = block("staff", in_group("staff"));
    folder.write(
        "invariants.yaml",
        "invariants:\n  - name: Ada gets in\n    when: {users: ada}\n    never: block\n",
    );
    publish(&folder, &lost, &[]).expect(2, &["--allow incomplete", "new.json"]);
    publish(
        &folder,
        &with(good.clone(), json!({"state": "disabled"})),
        &[],
    )
    .expect(2, &["everything would be granted"]);
    folder.put("good.json", &good);
    let mut gated = command();
    gated
        .current_dir(folder.root())
        .env("CONDGATE_INVARIANTS", "invariants.yaml");
    finish(gated.args(["publish", "good.json", "--store", "store"]), "")
        .expect(2, &["does not keep"]);
    folder
        .run(&["publish", "good.json", "--store", "nats:4222/bucket"])
        .expect(2, &["write nats://"]);
    publish(&folder, &good, &["--if-revision", "null"]).expect(2, &["nothing was written"]);
    publish(&folder, &json!([]), &[]).expect(2, &["--allow empty"]);
    publish(&folder, &good, &["--invariants", "invariants.yaml"])
        .expect(2, &["does not keep", "Ada gets in"]);
    publish(&folder, &good, &["--if-revision", "abcdef"]).expect(2, &["and not abcdef"]);
    publish(&folder, &good, &["--if-revision", ""]).expect(2, &["first 6 digits"]);
    publish(&folder, &good, &["--dry-run"]).expect(0, &["added the policy `staff`", "dry run"]);
    publish(&folder, &policy("mfa", json!({}), &["mfa"]), &[]).expect(0, &["already holds"]);
    folder
        .run(&["rollback", "--store", "store"])
        .expect(2, &["no earlier set"]);
    folder
        .run(&["rollback", "abcdef", "--store", "store"])
        .expect(2, &["no revision `abcdef`"]);
    assert_eq!(history(&folder), before);

    let done = publish(
        &folder,
        &good,
        &["--if-revision", &revision(&folder), "--format", "json"],
    )
    .json();
    assert_eq!(
        (&done["written"], &done["previousRevision"]),
        (&json!(true), &before[0]["revision"])
    );

    let fresh = Folder::new();
    publish(&fresh, &lost, &[]).expect(2, &[]);
    publish(&fresh, &good, &["--dry-run"]).expect(0, &["new store"]);
    assert!(!fs::exists(fresh.path("store")).unwrap());
}

#[test]
fn the_history_is_bounded_and_each_entry_can_be_restored() {
    let folder = Folder::new();
    for number in 0..23 {
        publish(&folder, &block(&format!("p{number}"), json!({})), &[]).expect(0, &[]);
    }
    let entries = history(&folder);
    assert_eq!(entries.len(), 20);
    let oldest = text(&entries[19]["revision"]);
    folder
        .run(&["rollback", &oldest[..6], "--store", "store"])
        .expect(0, &["added the policy `p3`"]);
    assert_eq!(revision(&folder), oldest);
}

#[test]
fn an_admin_write_and_an_import_are_entries_too() {
    let folder = store_with_users();
    let server = Server::with_admin(&folder, &["--store", &folder.path("store")]);
    assert_eq!(
        server
            .graph("POST", POLICIES, block("Stop", json!({})))
            .status,
        201
    );
    drop(server);
    folder
        .run(&["import", "backup", "--store", "store"])
        .expect(0, &[]);
    let entries = history(&folder);
    assert_eq!(
        (text(&entries[1]["source"]), text(&entries[1]["note"])),
        ("admin API", "POST Stop")
    );
    folder
        .run(&["rollback", "--store", "store"])
        .expect(0, &["added the policy `Stop`"]);
}

#[test]
fn the_set_of_an_older_store_is_the_first_entry() {
    for fixture in ["format-1.redb.gz", "format-2.redb.gz"] {
        let folder = Folder::new();
        folder.write("store", unpacked(fixture));
        let first = revision(&folder);
        publish(&folder, &block("p", json!({})), &[]).expect(0, &[]);
        assert_eq!(history(&folder)[1]["time"], Value::Null);
        folder
            .run(&["rollback", "--store", "store"])
            .expect(0, &[&first]);
        folder
            .run(&["export", "out", "--store", "store"])
            .expect(0, &[]);
        assert_eq!(
            files_of(&folder.path("out")),
            files_of(&in_repository("tests/fixtures/format-1-export"))
        );
    }
}

#[test]
fn a_sync_is_warned_of_and_its_time_is_not_published() {
    let folder = store_with_users();
    let mark = json!({"condgate": {"syncedAt": "2020-01-01T00:00:00Z"}});
    publish(&folder, &json!([block("p", for_app("x")), mark]), &[]).expect(0, &[]);
    let status = Server::start(&["--store", &folder.path("store")]).status();
    assert_eq!(status.synced_at, None);

    folder.put("backup/directory/sync.json", &mark);
    folder
        .run(&["import", "backup", "--store", "store"])
        .expect(0, &[]);
    publish(&folder, &block("p", json!({})), &[])
        .expect(0, &["a sync wrote this store", "will overwrite"]);
}

#[test]
fn import_names_publish_for_what_is_no_backup() {
    let folder = Folder::of(&block("p", json!({})));
    folder.put(
        "bundled/policies/tenant.json",
        &json!([block("p", json!({}))]),
    );
    for path in [".", "policies.json", "bundled"] {
        folder
            .run(&["import", path, "--store", "store"])
            .expect(2, &["condgate publish"]);
    }
}

#[test]
fn a_plan_is_published_with_its_rules() {
    let folder = Folder::new();
    let everyone = json!({"users": {"includeUsers": ["All"]}, "applications": {"includeApplications": ["All"]}});
    let rule = json!({"id": "r", "displayName": "r", "state": "enabled", "conditions": {}, "controls": {"grantControls": {"builtInControls": ["block"]}}});
    let pages = json!([
        {"id": "plan", "displayName": "Plan", "sharedConditions": everyone},
        {"@odata.context": "conditionalAccess/plans('plan')/rules", "value": [rule]},
    ]);
    publish(&folder, &pages, &[]).expect(0, &["1 policy"]);
    let server = Server::with_admin(&folder, &["--store", &folder.path("store")]);
    assert_eq!(server.outcome(&request(json!({}))), "block");
    let rules = server.graph(
        "GET",
        "/beta/identity/conditionalAccess/plans/plan/rules",
        Value::Null,
    );
    assert_eq!(rules.json()["value"][0]["id"], "r");
}

#[test]
#[ignore = "needs CONDGATE_CORPUS"]
fn each_published_export_keeps_its_revision_in_a_store() {
    for name in [
        "j0eyv-ConditionalAccessBaseline",
        "Cloudshield-io-Conditional-Access-Framework",
        "philippkohn-ConditionalAccessforZeroTrustResources",
        "AlexFilipin-ConditionalAccess",
    ] {
        let (folder, export) = (Folder::new(), in_corpus(name));
        folder
            .run(&[
                "publish",
                &export,
                "--store",
                "store",
                "--allow",
                "incomplete,empty",
            ])
            .expect(0, &[]);
        assert_eq!(
            revision(&folder),
            text(&check(&export)["revision"]),
            "{name}"
        );
    }
}

#[test]
fn health_says_whether_a_server_is_ready() {
    let folder = Folder::of(&block("p", json!({})));
    let ready = Server::start(&[folder.root()]);
    run(&["health", "--ops", &ready.address("ops")]).expect(0, &["ready"]);
    run(&["health", "--ops", &ready.address("http")]).expect(1, &["is not Condgate's --ops"]);
    let waiting = Server::start(&["--store", &folder.path("store")]);
    let address = waiting.address("ops");
    run(&["health", "--ops", &address]).expect(1, &["no policies yet"]);
    drop(waiting);
    run(&["health", "--ops", &address]).expect(1, &["no server answers"]);

    let socket = format!("unix:{}", folder.path("ops.sock"));
    let _server = Server::spawn(
        command()
            .args(["serve", &folder.path("policies.json"), "--ops", &socket])
            .args(&ANY_PORTS[..4]),
    );
    finish(command().arg("health").env("CONDGATE_OPS", socket), "").expect(0, &["ready"]);
}
