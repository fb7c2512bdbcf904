//! What the directory's records do to a decision, and when a directory is refused.

use serde_json::{Value, json};

use crate::support::*;

fn decide(folder: &Folder, directory: &Value, parts: Value) -> String {
    let (directory, request) = (
        folder.put("directory.json", directory),
        folder.put("request.json", &request(parts)),
    );
    outcome(
        &folder
            .run(&[
                "eval",
                "policies.json",
                &request,
                "--directory",
                &directory,
                "--format=json",
            ])
            .json(),
    )
}

#[test]
fn a_disabled_record_blocks_and_two_records_of_one_device_must_agree() {
    let folder = Folder::of(&policy("p", json!({}), &["compliantDevice"]));
    let (good, asked) = (
        json!({"deviceId": "d", "isCompliant": true}),
        json!({"device": {"deviceId": "d"}}),
    );
    let disabled = with(good.clone(), json!({"accountEnabled": false}));
    assert_eq!(
        decide(&folder, &json!([good, good]), asked.clone()),
        "grant"
    );
    assert_eq!(decide(&folder, &disabled, asked), "block");
    let both = folder.put("both.json", &json!([disabled, good]));
    folder
        .run(&["eval", "policies.json", "--directory", &both, "--device=d"])
        .expect(2, &["`d`"]);
}

#[test]
fn partial_memberships_are_settled_only_by_a_request_that_states_some() {
    let folder = Folder::of(&block("p", in_group("blocked")));
    let partial = json!({"id": "u", "groups": ["a"], "groupsUnknown": true});
    for (user, expected) in [
        (json!({"id": "u"}), "block"),
        (
            json!({"id": "u", "groups": ["a"], "groupsUnknown": true}),
            "block",
        ),
        (json!({"id": "u", "groups": ["a"]}), "grant"),
    ] {
        assert_eq!(
            decide(&folder, &partial, json!({"user": user})),
            expected,
            "{user}"
        );
    }
    let unknown = json!({"user": {"id": "u", "groupsUnknown": true}});
    assert_eq!(
        decide(&folder, &json!({"id": "u", "groups": ["a"]}), unknown),
        "grant"
    );
}

#[test]
fn a_principal_name_follows_its_user_and_one_that_two_share_is_blocked() {
    let folder = Folder::of(&block("p", in_group("blocked")));
    let user = |id: &str, name: &str| json!({"id": id, "userPrincipalName": name, "groups": []});
    let users = json!([
        user("first", "shared@example.com"), user("second", "shared@example.com"),
        user("plain", "plain@example.com"), {"id": "plain", "riskLevel": "low"},
        with(user("member", "member@example.com"), json!({"groups": ["blocked"]})), {"id": "member", "riskLevel": "low"},
    ]);
    let server = Server::start(&[
        &folder.path("policies.json"),
        "--directory",
        &folder.put("users.json", &users),
    ]);
    let outcomes = ["shared", "plain", "member", "stranger"].map(|name| {
        server.outcome(&request(
            json!({"user": {"id": format!("{name}@example.com")}}),
        ))
    });
    assert_eq!(outcomes, ["block", "grant", "block", "grant"]);
}

#[test]
fn each_path_must_hold_something_and_names_alone_are_no_directory() {
    let folder = Folder::of(&block("p", in_group("blocked")));
    folder.put("users.json", &json!({"id": "u", "groups": []}));
    folder.put(
        "names.json",
        &json!({"id": "g", "displayName": "Sales", "securityEnabled": true}),
    );
    folder.write("empty/.keep", "");
    let eval = |paths: &[&str]| {
        let flags = paths.iter().flat_map(|path| ["--directory", path]);
        folder.run(&Vec::from_iter(
            ["eval", "policies.json", "--app=a"]
                .into_iter()
                .chain(flags),
        ))
    };
    eval(&["users.json", "names.json"]).expect(0, &["GRANT"]);
    eval(&["users.json", "empty"]).expect(2, &["empty: no device or user"]);
    eval(&["names.json"]).expect(2, &["no device or user"]);
}

#[test]
fn a_server_does_not_decide_from_a_directory_whose_sync_is_too_old() {
    let folder = Folder::of(&block("p", in_group("blocked")));
    let directory =
        json!([{"id": "u", "groups": []}, {"condgate": {"syncedAt": "2020-01-01T00:00:00Z"}}]);
    let directory = folder.put("users.json", &directory);
    let server = Server::start(&[
        &folder.path("policies.json"),
        "--directory",
        &directory,
        "--max-sync-age=3600",
    ]);
    assert_eq!(
        server.evaluate(&request(json!({}))).unwrap_err().code(),
        tonic::Code::Unavailable
    );
}

#[test]
fn a_device_is_found_by_its_own_id_alone() {
    let folder = Folder::of(&policy("p", json!({}), &["compliantDevice"]));
    let devices = (0..1000)
        .map(|number| json!({"deviceId": format!("d{number}"), "isCompliant": number % 2 == 0}));
    let directory = folder.put("devices.json", &devices.collect());
    let server = Server::start(&[&folder.path("policies.json"), "--directory", &directory]);
    let outcomes =
        ["d0", "d1", "D0"].map(|id| server.outcome(&request(json!({"device": {"deviceId": id}}))));
    assert_eq!(outcomes, ["grant", "challenge", "challenge"]);
}

#[test]
fn a_device_or_a_name_that_an_admin_removes_is_gone() {
    let folder = Folder::of(&policy("p", in_group("staff"), &["compliantDevice"]));
    let server = Server::with_admin(
        &folder,
        &[
            &folder.path("policies.json"),
            "--store",
            &folder.path("store"),
        ],
    );
    let write = |method, path: &str, body| {
        assert!(
            server.graph(method, path, body).status < 300,
            "{method} {path}"
        )
    };
    let outcome = || {
        server.outcome(&request(
            json!({"user": {"id": "ada@example.com"}, "device": {"deviceId": "d"}}),
        ))
    };
    write(
        "POST",
        "/v1.0/users",
        json!({"id": "old", "userPrincipalName": "ada@example.com", "groups": []}),
    );
    write(
        "PATCH",
        "/v1.0/users/old",
        json!({"userPrincipalName": "other@example.com"}),
    );
    write(
        "POST",
        "/v1.0/users",
        json!({"id": "new", "userPrincipalName": "ada@example.com", "groups": ["staff"]}),
    );
    write(
        "POST",
        "/v1.0/devices",
        json!({"deviceId": "d", "isCompliant": true}),
    );
    assert_eq!(outcome(), "grant");
    write("DELETE", "/v1.0/devices(deviceId='d')", Value::Null);
    assert_ne!(outcome(), "grant");
}

#[test]
fn a_policy_can_name_a_user_by_principal_name() {
    let folder = Folder::of(&block(
        "p",
        json!({"users": {"includeUsers": ["Ada@example.com"]}}),
    ));
    let directory = folder.put(
        "users.json",
        &json!({"id": "u", "userPrincipalName": "ada@example.com"}),
    );
    let server = Server::start(&[&folder.path("policies.json"), "--directory", &directory]);
    assert_eq!(server.outcome(&request(json!({}))), "block");
}

#[test]
fn a_column_that_is_missing_never_settles_a_filter() {
    let folder = Folder::new();
    folder.write("devices.csv", "deviceId,isCompliant\nd,true\n");
    for (rule, expected) in [
        ("-not (device.model -eq \"m\")", "BLOCK"),
        (
            "-not (device.isCompliant -eq True) -and device.model -eq \"m\"",
            "BLOCK",
        ),
        ("-not (device.isCompliant -eq True)", "BLOCK"),
        ("-not (device.isCompliant -eq False)", "GRANT"),
    ] {
        folder.put("policies.json", &block("p", filter("exclude", rule)));
        folder
            .run(&[
                "eval",
                "policies.json",
                "--directory=devices.csv",
                "--device=d",
            ])
            .expect(0, &[expected]);
    }
}

#[test]
fn a_note_beside_the_directory_is_passed_over_but_an_empty_text_file_may_be_a_lost_table() {
    let folder = Folder::of(&block("p", in_group("blocked")));
    folder.put("directory/users.json", &json!({"id": "u", "groups": []}));
    let eval = |flags: &[&str]| {
        folder.run(
            &[
                &["eval", "policies.json", "--directory=directory", "--app=a"],
                flags,
            ]
            .concat(),
        )
    };
    folder.write("directory/notes.txt", "Exported on Monday.\n");
    eval(&[]).expect(0, &["GRANT"]);
    folder.write("directory/devices.txt", "");
    eval(&[]).expect(
        2,
        &["devices.txt", "the file is empty", "--allow incomplete"],
    );
    eval(&["--allow-incomplete"]).expect(0, &["GRANT"]);
}

#[test]
fn a_server_fills_in_requests_and_follows_the_files() {
    let folder = Folder::of(&json!([
        block("g", in_group("banned")),
        policy("d", json!({}), &["compliantDevice"])
    ]));
    let member = json!({"id": "u", "transitiveMemberOf": [{"@odata.type": "#microsoft.graph.group", "id": "banned"}]});
    folder.put("directory/all.json", &json!({"value": [member, {"id": "v", "groups": []}, {"DeviceId": "d", "IsCompliant": true}]}));
    let server = Server::start(&[
        &folder.path("policies.json"),
        "--directory",
        &folder.path("directory"),
    ]);
    let recorded = json!({"user": {"id": "v", "groupsUnknown": true}, "device": {"deviceId": "d", "isCompliant": false}});
    assert_eq!(server.outcome(&request(json!({}))), "block");
    assert_eq!(server.outcome(&request(recorded)), "grant");

    folder.put(
        "directory/all.json",
        &json!({"deviceId": "d", "accountEnabled": false}),
    );
    eventually("the user is gone", || {
        server.outcome(&request(json!({}))) == "challenge"
    });
    assert_eq!(
        server.outcome(&request(json!({"device": {"deviceId": "d"}}))),
        "block"
    );
}
