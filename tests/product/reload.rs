//! Live swaps.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::symlink;
use std::sync::atomic::{AtomicBool, Ordering};

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::*;

fn mfa(id: &str) -> Value {
    policy(id, json!({}), &["mfa"])
}

/// Waits until the server holds what a fresh start would.
#[track_caller]
fn catches_up(server: &Server, folder: &Folder) {
    let revision = check(folder.root())["revision"].clone();
    eventually("the new set is live", || {
        server.status().revision == revision && server.status().last_reload_error.is_empty()
    });
}

/// Runs `change` while clients ask, and gives every distinct answer.
fn answers_during(server: &Server, change: impl FnOnce() + Send) -> BTreeSet<String> {
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let ask = || {
            let mut answers = BTreeSet::new();
            while !done.load(Ordering::Relaxed) {
                answers.insert(server.evaluate(&request(json!({}))).unwrap().to_string());
            }
            answers
        };
        let clients = [(); 3].map(|()| scope.spawn(ask));
        let changed = scope.spawn(change).join();
        done.store(true, Ordering::Relaxed);
        changed.unwrap();
        clients
            .into_iter()
            .flat_map(|client| client.join().unwrap())
            .collect()
    })
}

#[test]
fn each_answer_is_wholly_that_of_its_revision() {
    let sets = [
        json!([mfa("a1"), policy("a2", json!({}), &["compliantDevice"])]),
        json!([block("b1", json!({})), block("b2", json!({}))]),
    ];
    let expected = sets
        .each_ref()
        .map(|set| answer(&compile(set), &request(json!({}))));
    let folder = Folder::of(&sets[0]);
    let server = Server::start(&["--policies", folder.root()]);
    let answers = answers_during(&server, || {
        for swap in 1..=200 {
            folder.put("policies.json", &sets[swap % 2]);
            server.signal(Signal::HUP);
            eventually("the swap is live", || {
                server.status().revision == expected[swap % 2]["revision"]
            });
        }
    });
    assert_eq!(answers, expected.iter().map(Value::to_string).collect());
}

#[test]
fn a_config_map_never_mixes_versions() {
    let folder = Folder::new();
    let publish = |version: usize| {
        for name in ["a", "b"] {
            folder.put(
                &format!("..v{version}/{name}.json"),
                &block(&format!("{name}{version}"), json!({})),
            );
        }
        symlink(format!("..v{version}"), folder.path("..data_tmp")).unwrap();
        fs::rename(folder.path("..data_tmp"), folder.path("..data")).unwrap();
        let _ = fs::remove_dir_all(folder.path(&format!("..v{}", version - 1)));
    };
    publish(1);
    ["a.json", "b.json"]
        .iter()
        .for_each(|name| symlink(format!("..data/{name}"), folder.path(name)).unwrap());
    let server = Server::start(&["--policies", folder.root()]);
    let answers = answers_during(&server, || {
        for version in 2..200 {
            publish(version);
            if version < 4 {
                catches_up(&server, &folder);
            } else {
                server.signal(Signal::HUP);
            }
        }
        catches_up(&server, &folder);
    });
    assert_eq!(server.status().policies, 2);
    for answer in answers {
        let blockers = serde_json::from_str::<Value>(&answer).unwrap()["blockedBy"].clone();
        assert_eq!(text(&blockers[0])[1..], text(&blockers[1])[1..]);
    }
}

#[test]
fn a_half_written_file_keeps_the_last_good_set() {
    let folder = Folder::of(&block("b", json!({})));
    folder.put("other.json", &mfa("m"));
    let server = Server::start(&["--policies", folder.root()]);
    let finished = mfa("new").to_string();
    for (content, cause) in [("", "empty"), (&finished[..40], "invalid-json")] {
        fs::write(folder.path("policies.json"), content).unwrap();
        eventually("the reload is refused", || {
            server.status().last_reload_error.contains(cause)
        });
        assert_eq!(server.outcome(&request(json!({}))), "block");
    }
    eventually("the refusal is logged", || {
        server.log().contains("last good set stays")
    });
    fs::write(folder.path("policies.json"), finished).unwrap();
    catches_up(&server, &folder);
    assert_eq!(server.outcome(&request(json!({}))), "challenge");
}

#[test]
fn every_kind_of_change_equals_a_fresh_start() {
    let folder = Folder::of(&block(
        "geo",
        json!({"locations": {"includeLocations": ["l"]}}),
    ));
    let location = |country| json!({"id": "l", "countriesAndRegions": [country]});
    folder.put("location.json", &location("NL"));
    let server = Server::start(&["--policies", folder.root()]);
    let step = |change: &dyn Fn(), expected| {
        change();
        catches_up(&server, &folder);
        assert_eq!(
            server.outcome(&request(json!({"signIn": {"country": "NL"}}))),
            expected
        );
    };
    step(
        &|| drop(folder.put("location.json", &location("BE"))),
        "grant",
    );
    step(
        &|| drop(folder.put("new/deep/m.json", &mfa("m"))),
        "challenge",
    );
    step(
        &|| fs::rename(folder.path("new/deep/m.json"), folder.path("m.off")).unwrap(),
        "grant",
    );
    step(
        &|| fs::rename(folder.path("m.off"), folder.path("m.json")).unwrap(),
        "challenge",
    );
    step(&|| fs::remove_file(folder.path("m.json")).unwrap(), "grant");
}

#[test]
fn a_failed_load_is_tried_again() {
    let (folder, elsewhere) = (Folder::of(&mfa("m")), Folder::new());
    let server = Server::start(&["--policies", folder.root()]);
    symlink(elsewhere.path("late.json"), folder.path("link.json")).unwrap();
    eventually("the reload is refused", || {
        server.status().last_reload_error.contains("link.json")
    });
    elsewhere.put("late.json", &block("b", json!({})));
    eventually("the load succeeds", || {
        server.outcome(&request(json!({}))) == "block"
    });
}

#[test]
fn a_directory_table_is_reloaded_under_each_ending_that_is_read() {
    for name in [
        "directory/devices.csv",
        "directory/devices.tsv",
        "directory/devices.txt",
    ] {
        let folder = Folder::of(&policy("p", json!({}), &["compliantDevice"]));
        let save = |is_compliant: bool| {
            folder.write(name, format!("deviceId\tisCompliant\nd\t{is_compliant}\n"))
        };
        folder.put("directory/users.json", &json!({"id": "u", "groups": []}));
        save(true);
        let server = Server::start(&[
            &folder.path("policies.json"),
            "--directory",
            &folder.path("directory"),
            "--settle=0.04",
        ]);
        let is_granted =
            || server.outcome(&request(json!({"device": {"deviceId": "d"}}))) == "grant";
        assert!(is_granted(), "{name}");
        save(false);
        eventually("the device is no longer compliant", || !is_granted());
        save(true);
        eventually("the device is compliant again", is_granted);
        fs::remove_file(folder.path(name)).unwrap();
        eventually("the device is gone", || !is_granted());
    }
}
