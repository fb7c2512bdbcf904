//! Each kind of watched file, rewritten in place and in pieces. No part of one ever answers.

use std::fs::File;
use std::io::Write;
use std::time::Duration;

use fastrand::Rng;
use rustix::process::Signal;

use super::*;

/// One kind of file: two whole states, and what tells which of them answers.
struct Kind {
    file: &'static str,
    states: [String; 2],
    /// A content that is refused.
    bad: &'static str,
    observe: fn(&Server) -> String,
}

fn key_file(keys: &[String]) -> String {
    let keys = keys
        .iter()
        .map(|key| json!({"kty": "OKP", "crv": "Ed25519", "x": key}));
    format!("{:#}", json!({"keys": Vec::from_iter(keys)}))
}

fn gateway_file(closed: [&str; 2]) -> String {
    let mut file = format!(
        "issuers: [{{issuer: '{ISSUER}', audiences: api, jwksFile: keys.json}}]\nforwardAuth: traefik\nappFromAudience: true\napps:\n"
    );
    for path in closed {
        file += &format!("  - pathPrefix: {path}\n    scopes: admin\n");
    }
    file
}

fn gateway_status(server: &Server, path: &str) -> u16 {
    let bearer = format!("Bearer {}", token(json!({})));
    let headers = [
        ("x-forwarded-host", "h"),
        ("x-forwarded-uri", path),
        ("authorization", &bearer),
    ];
    try_http("GET", &server.url("http", "/v1/forward-auth"), &headers, "")
        .unwrap()
        .status
}

/// All in one call, so that the answers are of one moment.
fn outcomes(server: &Server, users: [&str; 3]) -> String {
    let evaluations = users.map(|user| json!({"subject": {"type": "user", "id": user}}));
    let batch = json!({"resource": {"type": "app", "id": "a"}, "action": {"name": "read"}, "evaluations": evaluations});
    let answers = server.post("/access/v1/evaluations", &batch).json();
    format!(
        "{:?}",
        Vec::from_iter(
            list(&answers["evaluations"])
                .iter()
                .map(|answer| &answer["decision"])
        )
    )
}

fn kinds() -> Vec<Kind> {
    let lines = |items: [Value; 2]| format!("{}\n{}\n", items[0], items[1]);
    let blocks = |users: [&str; 2]| {
        lines(users.map(|user| block(user, json!({"users": {"includeUsers": [user]}}))))
    };
    let disabled = |users: [&str; 2]| {
        lines(users.map(|user| json!({"id": user, "userPrincipalName": format!("{user}@example.com"), "accountEnabled": false})))
    };
    let (ours, other) = (BASE64.encode(KEY.public_key()), "A".repeat(43));
    vec![
        Kind {
            file: "policies.json",
            states: [blocks(["p1", "p2"]), blocks(["p3", "p2"])],
            bad: "{",
            observe: |server| outcomes(server, ["p1", "p2", "p3"]),
        },
        Kind {
            file: "users.jsonl",
            states: [disabled(["d1", "d2"]), disabled(["d3", "d2"])],
            bad: "{",
            observe: |server| outcomes(server, ["d1", "d2", "d3"]),
        },
        Kind {
            file: "gateway.yaml",
            states: [
                gateway_file(["/old", "/admin"]),
                gateway_file(["/new", "/admin"]),
            ],
            bad: "issuers: []",
            observe: |server| {
                assert_eq!(gateway_status(server, "/admin"), 403);
                gateway_status(server, "/old").to_string()
            },
        },
        Kind {
            file: ".token",
            states: [
                ADMIN_TOKEN.to_owned(),
                "another-token-that-is-long-enough-to-cut".to_owned(),
            ],
            bad: "",
            observe: |server| {
                for length in [1, 20, 24] {
                    let part = format!(
                        "Bearer {}",
                        &"another-token-that-is-long-enough-to-cut"[..length]
                    );
                    assert_eq!(
                        try_http(
                            "GET",
                            &server.url("admin", POLICIES),
                            &[("authorization", &part)],
                            ""
                        )
                        .unwrap()
                        .status,
                        401
                    );
                }
                server
                    .graph("GET", POLICIES, Value::Null)
                    .status
                    .to_string()
            },
        },
        Kind {
            file: "keys.json",
            states: [key_file(&[other.clone(), ours]), key_file(&[other])],
            bad: "{\"keys\": []}",
            observe: |server| gateway_status(server, "/").to_string(),
        },
    ]
}

/// Pauses after lines and in them, where a part is most likely to be valid by itself.
fn write_in_pieces(path: &str, content: &str, random: &mut Rng, mut pause: impl FnMut(&mut Rng)) {
    let mut cuts = Vec::from_iter(content.match_indices('\n').map(|(place, _)| place + 1));
    cuts.drain(..cuts.len().saturating_sub(4));
    cuts.extend([0, 1, 20, random.usize(..content.len()), content.len()]);
    cuts.sort_unstable();
    cuts.dedup();
    let mut file = File::create(path).unwrap();
    for piece in cuts.windows(2) {
        pause(random);
        file.write_all(&content.as_bytes()[piece[0]..piece[1]])
            .unwrap();
    }
}

#[test]
fn every_answer_is_that_of_the_whole_old_state_or_the_whole_new_one() {
    let (folder, kinds) = (Folder::new(), kinds());
    for kind in &kinds {
        folder.write(kind.file, &kind.states[0]);
    }
    let [policies, users, gateway] =
        ["policies.json", "users.jsonl", "gateway.yaml"].map(|name| folder.path(name));
    let server = Server::with_admin(
        &folder,
        &[
            &policies,
            "--directory",
            &users,
            "--gateway",
            &gateway,
            "--settle",
            "2",
        ],
    );

    for (seed, kind) in kinds.iter().enumerate() {
        let mut random = Rng::with_seed(seed as u64);
        let old = (kind.observe)(&server);
        folder.write(kind.file, kind.bad);
        eventually("the bad file is reported", || {
            !server.status().last_reload_error.is_empty()
        });
        assert!(
            server
                .get("ops", "/metrics")
                .body
                .contains("condgate_reload_failing 1"),
            "{}",
            kind.file
        );

        write_in_pieces(
            &folder.path(kind.file),
            &kind.states[1],
            &mut random,
            |random| {
                if random.bool() {
                    server.signal(Signal::HUP);
                }
                std::thread::sleep(Duration::from_millis(random.u64(50..150)));
                assert_eq!(
                    (kind.observe)(&server),
                    old,
                    "a part of {} answers",
                    kind.file
                );
            },
        );
        let mut first_change = old.clone();
        eventually("the new state answers", || {
            first_change = (kind.observe)(&server);
            first_change != old
        });
        eventually("the refusal is withdrawn", || {
            server.status().last_reload_error.is_empty()
        });
        assert_eq!((kind.observe)(&server), first_change, "{}", kind.file);
    }
}

#[test]
fn a_folder_of_one_file_that_becomes_two_changes_in_one_step() {
    let blocks = |user: &str| block(user, json!({"users": {"includeUsers": [user]}}));
    let folder = Folder::of(&json!([blocks("p1"), blocks("p2")]));
    let server = Server::start(&[folder.root(), "--settle", "2"]);
    let (revision, old) = (
        server.status().revision,
        outcomes(&server, ["p1", "p2", "p3"]),
    );
    folder.put("policies.json", &json!([blocks("p1")]));
    std::thread::sleep(Duration::from_millis(300));
    assert_eq!(outcomes(&server, ["p1", "p2", "p3"]), old);
    folder.put("more.json", &json!([blocks("p2"), blocks("p4")]));
    eventually("both files are live", || {
        assert_eq!(outcomes(&server, ["p1", "p2", "p3"]), old);
        server.status().revision != revision
    });
}
