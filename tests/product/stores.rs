//! The embedded store, and its backups. `tests/outside` holds NATS to the same.

use std::fs;
use std::io::Read;

use serde_json::{Value, json};

use crate::support::*;

/// A folder as `export` writes it.
pub fn backup(folder: &Folder, name: &str, policies: Value, entries: &[Value]) -> String {
    folder.put(
        &format!("{name}/policies/tenant.json"),
        &json!({"policies": policies, "namedLocations": [], "authenticationStrengths": []}),
    );
    let lines: String = entries.iter().map(|entry| format!("{entry}\n")).collect();
    folder.write(
        &format!("{name}/directory/entries.jsonl"),
        if lines.is_empty() { "[]" } else { &lines },
    );
    folder.path(name)
}

fn usual_backup(folder: &Folder) -> String {
    let users = Vec::from_iter(
        (0..150)
            .map(|number| json!({"id": format!("u{number}"), "groups": ["blocked"], "roles": []})),
    );
    backup(
        folder,
        "backup",
        json!([block("p", in_group("blocked"))]),
        &users,
    )
}

pub fn files_of(backup: &str) -> [String; 2] {
    ["policies/tenant.json", "directory/entries.jsonl"]
        .map(|name| fs::read_to_string(format!("{backup}/{name}")).unwrap())
}

pub fn unpacked(fixture: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    flate2::read::GzDecoder::new(
        fs::File::open(in_repository(&format!("tests/fixtures/{fixture}"))).unwrap(),
    )
    .read_to_end(&mut bytes)
    .unwrap();
    bytes
}

#[test]
fn a_store_that_was_never_written_grants_nothing() {
    let folder = Folder::of(&block("p", for_app("other")));
    let policies = folder.path("policies.json");
    for store in [folder.path("mistyped"), folder.write("no-bytes", "")] {
        let server = Server::start(&[&policies, "--store", &store]);
        assert!(!server.status().ready && server.evaluate(&request(json!({}))).is_err());
        server.logs("never been written");
    }
    for flag in ["--allow-empty", "--allow-new-store"] {
        assert!(
            Server::start(&[&policies, "--store", &folder.path(flag), flag])
                .status()
                .ready
        );
    }
    let first_run = Server::with_admin(&folder, &[&policies, "--store", &folder.path("b")]);
    assert!(first_run.status().ready);
    first_run.logs("never been written");
}

#[test]
fn a_served_store_stays_locked_and_takes_settings_from_a_file() {
    let folder = Folder::new();
    let import = [
        "import",
        &usual_backup(&folder),
        "--store",
        &folder.path("store"),
    ];
    run(&import).expect(0, &["1 policy"]);
    let settings = folder.put(
        "settings/condgate.json",
        &json!({"condgate": {"noTrustedLocations": true}}),
    );
    let server = Server::start(&["--store", &folder.path("store"), &settings]);
    assert_eq!(
        server.outcome(&request(json!({"user": {"id": "u1"}}))),
        "block"
    );
    run(&import).expect(2, &["in use"]);
}

#[test]
fn import_admits_what_a_server_would() {
    let folder = Folder::new();
    let store = folder.path("store");
    let lost = |id| block(id, json!({"locations": {"includeLocations": ["nowhere"]}}));
    let (empty, incomplete) = (
        backup(&folder, "empty", json!([]), &[]),
        backup(
            &folder,
            "incomplete",
            json!([lost("a"), lost("b"), policy("c", json!({}), &["mfa"])]),
            &[],
        ),
    );
    run(&["import", &empty, "--store", &store]).expect(2, &["--allow empty"]);
    run(&["import", &incomplete, "--store", &store]).expect(2, &["--allow incomplete"]);
    let unmounted = usual_backup(&folder);
    fs::remove_file(format!("{unmounted}/directory/entries.jsonl")).unwrap();
    run(&["import", &unmounted, "--store", &store]).expect(2, &["--allow empty-directory"]);
    assert!(!fs::exists(&store).unwrap());

    run(&[
        "import",
        &incomplete,
        "--store",
        &store,
        "--allow-incomplete",
    ])
    .expect(0, &[]);
    run(&[&["serve", "--store", &store], &ANY_PORTS[..]].concat()).expect(2, &["incomplete"]);
    let server = Server::with_admin(&folder, &["--store", &store]);
    assert_eq!(
        server
            .graph(
                "PATCH",
                &format!("{POLICIES}/c"),
                json!({"displayName": "No repair"})
            )
            .status,
        400
    );
    assert_eq!(
        server
            .graph("DELETE", &format!("{POLICIES}/a"), Value::Null)
            .status,
        204
    );
    assert!(!server.status().ready);
    assert_eq!(
        server
            .graph(
                "PATCH",
                &format!("{POLICIES}/b"),
                json!({"state": "disabled"})
            )
            .status,
        204
    );
    assert_eq!(server.outcome(&request(json!({}))), "challenge");
}

#[test]
fn import_drops_no_policy_file_in_silence() {
    let folder = Folder::new();
    let (backup, store) = (usual_backup(&folder), folder.path("store"));
    folder.put("backup/policies/added.json", &block("added", json!({})));
    run(&["import", &backup, "--store", &store]).expect(2, &["added.json", "--allow incomplete"]);
    run(&["import", &backup, "--store", &store, "--allow-incomplete"])
        .expect(0, &["warning", "added.json"]);
}

#[test]
fn a_users_record_in_a_file_hides_only_what_it_states() {
    let folder = Folder::new();
    let guests = json!({"users": {"includeGuestsOrExternalUsers": {"guestOrExternalUserTypes": "b2bCollaborationGuest"}}});
    let stored = [
        json!({"id": "in-group", "groups": ["blocked"]}),
        json!({"id": "disabled", "accountEnabled": false}),
        json!({"id": "invited", "creationType": "Invitation"}),
        json!({"id": "moved", "groups": ["blocked"]}),
        json!({"id": "external", "riskLevel": "low"}),
    ];
    let policies = json!([block("p", in_group("blocked")), block("guests", guests)]);
    let store = folder.path("store");
    run(&[
        "import",
        &backup(&folder, "backup", policies, &stored),
        "--store",
        &store,
    ])
    .expect(0, &[]);
    let in_file = json!([
        {"id": "in-group", "userPrincipalName": "named@example.com", "riskLevel": "low"},
        {"id": "disabled", "riskLevel": "low"},
        {"id": "invited", "riskLevel": "low"},
        {"id": "moved", "groups": []},
        {"id": "external", "userPrincipalName": "e_a.example#EXT#@b.example"},
    ]);
    let server = Server::with_admin(
        &folder,
        &[
            "--store",
            &store,
            "--directory",
            &folder.put("risky.json", &in_file),
        ],
    );
    let outcomes = [
        "in-group",
        "named@example.com",
        "disabled",
        "invited",
        "external",
        "moved",
    ]
    .map(|id| server.outcome(&request(json!({"user": {"id": id}}))));
    assert_eq!(
        outcomes,
        ["block", "block", "block", "block", "block", "grant"]
    );
    let shown = server
        .graph("GET", "/v1.0/users/in-group", Value::Null)
        .json();
    assert_eq!(
        (&shown["groups"], &shown["riskLevel"]),
        (&json!(["blocked"]), &json!("low"))
    );
}

#[test]
fn a_backup_is_never_replaced_by_a_worse_one_in_silence() {
    let folder = Folder::new();
    let good = usual_backup(&folder);
    let before = files_of(&good);
    let no_bytes = folder.write("no-bytes", "");
    run(&["export", &good, "--store", &no_bytes]).expect(2, &["no-bytes", "empty"]);
    assert_eq!(fs::metadata(&no_bytes).unwrap().len(), 0);
    let (rule, user) = (
        json!([block("p", json!({}))]),
        [json!({"id": "u", "groups": []})],
    );
    let lost = json!([block(
        "p",
        json!({"locations": {"includeLocations": ["nowhere"]}})
    )]);
    let export = |policies: Value, entries: &[Value]| {
        let store = folder.path("store");
        run(&[
            "import",
            &backup(&folder, "worse", policies, entries),
            "--store",
            &store,
            "--allow-empty",
            "--allow-incomplete",
        ])
        .expect(0, &[]);
        run(&["export", &good, "--store", &store])
    };
    export(json!([]), &user).expect(2, &["--allow empty"]);
    export(rule.clone(), &[]).expect(2, &["--allow empty-directory"]);
    export(lost, &user).expect(2, &["--allow incomplete"]);
    assert_eq!(files_of(&good), before);
    export(rule, &user).expect(0, &["held more", "150 users"]);
}

#[cfg(unix)]
#[test]
fn personal_data_is_not_readable_by_everyone() {
    use std::os::unix::fs::PermissionsExt;
    let folder = Folder::new();
    run(&[
        "import",
        &usual_backup(&folder),
        "--store",
        &folder.path("store"),
    ])
    .expect(0, &[]);
    run(&[
        "export",
        &folder.path("out"),
        "--store",
        &folder.path("store"),
    ])
    .expect(0, &[]);
    for file in [
        "store",
        "out/policies/tenant.json",
        "out/directory/entries.jsonl",
    ] {
        assert_eq!(
            fs::metadata(folder.path(file))
                .unwrap()
                .permissions()
                .mode()
                & 0o027,
            0,
            "{file}"
        );
    }
}

/// The fixtures were written by the first release, and must never be made again.
#[test]
fn a_store_of_format_1_opens_whole_and_is_migrated_by_its_first_write() {
    let folder = Folder::new();
    let small = Server::start(&[
        "--store",
        &folder.write("small", unpacked("format-1-small.redb.gz")),
    ]);
    assert_eq!(
        ["ada", "bob"].map(|id| small.outcome(&request(
            json!({"user": {"id": id}, "device": {"deviceId": "laptop"}})
        ))),
        ["block", "grant"]
    );

    let store = folder.write("store", unpacked("format-1.redb.gz"));
    for _ in ["before the migration", "after it"] {
        run(&["export", &folder.path("out"), "--store", &store]).expect(0, &[]);
        assert_eq!(
            files_of(&folder.path("out")),
            files_of(&in_repository("tests/fixtures/format-1-export"))
        );
        let server = Server::with_admin(&folder, &["--store", &store]);
        assert_eq!(
            server
                .graph("POST", "/v1.0/users", json!({"id": "new"}))
                .status,
            201
        );
        assert_eq!(
            server
                .graph("DELETE", "/v1.0/users/new", Value::Null)
                .status,
            204
        );
    }
}

#[test]
fn many_admin_writes_are_compacted_and_none_is_lost() {
    let folder = Folder::new();
    let store = folder.path("store");
    run(&["import", &usual_backup(&folder), "--store", &store]).expect(0, &[]);
    let server = Server::with_admin(&folder, &["--store", &store]);
    for number in 0..120 {
        let path = format!("/v1.0/users/u{}", number % 40);
        let (method, body) = if number >= 110 {
            ("DELETE", Value::Null)
        } else {
            ("PATCH", json!({"displayName": format!("{number:04000}")}))
        };
        assert_eq!(server.graph(method, &path, body).status, 204);
    }
    let before = server.status();
    drop(server);
    let after = Server::start(&["--store", &store]).status();
    assert_eq!(
        (after.users, after.directory_revision),
        (140, before.directory_revision)
    );
}

#[test]
fn a_damaged_store_is_refused_or_read_whole() {
    let folder = Folder::new();
    let store = folder.path("store");
    run(&["import", &usual_backup(&folder), "--store", &store]).expect(0, &[]);
    let closed = fs::read(&store).unwrap();
    let server = Server::with_admin(&folder, &["--store", &store]);
    assert_eq!(
        server
            .graph("PATCH", "/v1.0/users/u1", json!({"accountEnabled": false}))
            .status,
        204
    );
    drop(server);
    let killed = fs::read(&store).unwrap();

    let export = |bytes: &[u8]| {
        let _ = fs::remove_dir_all(folder.path("out"));
        run(&[
            "export",
            &folder.path("out"),
            "--store",
            &folder.write("damaged", bytes),
        ])
    };
    let (mut random, mut refusals) = (fastrand::Rng::with_seed(1), 0);
    for sound in [closed, killed, unpacked("format-1.redb.gz")] {
        export(&sound).expect(0, &[]);
        let whole = files_of(&folder.path("out"));
        let pages = Vec::from_iter(
            (0..sound.len())
                .step_by(4096)
                .filter(|start| sound[*start..][..4096].iter().any(|byte| *byte != 0)),
        );
        let used = Vec::from_iter((0..sound.len()).filter(|at| sound[*at] != 0));
        let zeroed = pages
            .iter()
            .map(|start| [&sound[..*start], &[0; 4096], &sound[start + 4096..]].concat());
        // The file's own header says which commit counts.
        let places = (8..12)
            .flat_map(|at| (0..3).map(move |bit| (at, bit)))
            .chain((0..60).map(|round| {
                (
                    if round % 3 == 0 {
                        random.usize(..320)
                    } else {
                        used[random.usize(..used.len())]
                    },
                    random.u8(..8),
                )
            }));
        let flipped = places
            .map(|(at, bit)| [&sound[..at], &[sound[at] ^ 1 << bit], &sound[at + 1..]].concat());
        for damaged in zeroed
            .chain(flipped)
            .chain([sound[..sound.len() / 2].to_vec()])
        {
            let (exported, at) = (
                export(&damaged),
                sound.iter().zip(&damaged).position(|(a, b)| a != b),
            );
            if exported.code == 0 {
                assert!(
                    files_of(&folder.path("out")) == whole,
                    "damage at {at:?} changed the contents"
                );
            } else {
                assert!(
                    exported.code == 2
                        && exported.err.contains(&folder.path("damaged"))
                        && !exported.err.contains("panic"),
                    "{at:?}: {exported:?}"
                );
                refusals += 1;
            }
        }
    }
    assert!(refusals > 60, "{refusals}");
}

/// The second release wrote this store from the export of format 1. It must never be made again.
#[test]
fn a_store_of_format_2_opens_whole() {
    let folder = Folder::new();
    let store = folder.write("store", unpacked("format-2.redb.gz"));
    run(&["export", &folder.path("out"), "--store", &store]).expect(0, &[]);
    assert_eq!(
        files_of(&folder.path("out")),
        files_of(&in_repository("tests/fixtures/format-1-export"))
    );
}
