//! Whole commands on large files, from starting the process to its exit.

use std::process::Command;
use std::time::Instant;

use serde_json::{Value, json};

use crate::report::{ratio, sample};
use crate::{Scratch, workload};

/// Milliseconds and peak MiB, for a command whose output holds `expected`.
pub fn measure(scratch: &Scratch, args: &[&str], expected: &str) -> [f64; 2] {
    let (mut command, printed) = (Command::new("/usr/bin/time"), scratch.path("printed"));
    command
        .args(["--format=%M", &std::env::var("CONDGATE_BINARY").unwrap()])
        .args(args)
        .stdout(std::fs::File::create(&printed).unwrap());
    let started = Instant::now();
    let notices = String::from_utf8(command.output().unwrap().stderr).unwrap();
    let took = started.elapsed().as_secs_f64() * 1000.0;
    assert!(
        std::fs::read_to_string(printed).unwrap().contains(expected),
        "{args:?}: {notices}"
    );
    [
        took,
        notices.lines().last().unwrap().parse::<f64>().unwrap() / 1024.0,
    ]
}

fn lines(records: impl IntoIterator<Item = Value>) -> String {
    records
        .into_iter()
        .map(|record| format!("{record}\n"))
        .collect()
}

fn user(number: u64) -> Value {
    let mut rng = fastrand::Rng::with_seed(number);
    let groups = Vec::from_iter((0..8).map(|_| workload::guid(rng.u64(..300))));
    json!({"id": workload::guid(4 << 32 | number), "userPrincipalName": format!("user{number}@example.com"), "userType": "Member", "groups": groups, "roles": []})
}

fn sign_in(number: u64, apps: &[String]) -> Value {
    let (person, device) = (
        number % 100_000,
        workload::guid(3 << 32 | (number % 100_000)),
    );
    json!({"id": number.to_string(), "createdDateTime": "2026-03-02T12:00:00Z", "userId": workload::guid(4 << 32 | person),
        "userPrincipalName": format!("user{person}@example.com"), "resourceId": apps[(number / 7) as usize % apps.len()], "ipAddress": "203.0.113.7",
        "clientAppUsed": "Browser", "status": {"errorCode": 0}, "conditionalAccessStatus": "success", "riskLevelDuringSignIn": "none",
        "deviceDetail": {"deviceId": device, "operatingSystem": "Windows10"}, "authenticationRequirement": "multiFactorAuthentication"})
}

pub fn run() {
    let (scratch, mut policies) = (Scratch::new(), workload::policies(200));
    let time = |args: &[&str], expected| measure(&scratch, args, expected);
    let old = scratch.write("old.json", workload::export(&policies));

    let requests = scratch.write("requests.jsonl", lines(workload::requests(20_000, 20)));
    let [text, json] = sample(
        ["eval of 20,000 requests as text", "as JSON"],
        "ms",
        5,
        || {
            [
                time(&["eval", &old, &requests], "GRANT")[0],
                time(&["eval", &old, &requests, "--format=json"], "GRANT")[0],
            ]
        },
    );
    ratio("text against JSON", &text, &json);

    let devices = Vec::from_iter((0..200_000).map(workload::device));
    let files = [
        scratch.write("page.json", json!({"value": devices})),
        scratch.write("devices.jsonl", lines(devices)),
    ];
    let load = |directory: &str| time(&["eval", &old, "--directory", directory, "--app=a"], ":");
    let [page, by_line] = sample(
        ["the peak with 200,000 devices in a page", "in lines"],
        "MiB",
        3,
        || files.each_ref().map(|file| load(file)[1]),
    );
    ratio("a page against lines", &page, &by_line);

    let directory = scratch.write(
        "directory.jsonl",
        lines((0..100_000).flat_map(|number| [user(number), workload::device(number)])),
    );
    // A policy on all apps, for some devices, becomes a block for three groups.
    let edited = policies
        .iter_mut()
        .find(|policy| policy.app.is_none() && policy.filter.is_some())
        .unwrap();
    (edited.control, edited.groups) = ("block", Vec::from_iter((0..3).map(workload::guid)));
    let new = scratch.write("new.json", workload::export(&policies));
    let [diff, loading] = sample(
        [
            "diff with 100,000 users and 100,000 devices",
            "loading them",
        ],
        "ms",
        5,
        || {
            [
                time(
                    &[
                        "diff",
                        &old,
                        &new,
                        "--directory",
                        &directory,
                        "--format=json",
                    ],
                    "\"exact\": true",
                )[0],
                load(&directory)[0],
            ]
        },
    );
    ratio("the diff against loading", &diff, &loading);

    let apps = workload::apps();
    let logs = [100_000, 1_000_000].map(|count| {
        scratch.write(
            &format!("{count}.jsonl"),
            lines((0..count).map(|number| sign_in(number, &apps))),
        )
    });
    let names = [
        "ms to replay 100,000 rows",
        "1,000,000",
        "MiB beyond the directory, at 1,000,000",
    ];
    let [few, many, _] = sample(names, "", 3, || {
        let [few, many] = logs.each_ref().map(|log| {
            time(
                &[
                    "replay",
                    &new,
                    log,
                    "--directory",
                    &directory,
                    "--format=json",
                ],
                "newlyBlocked",
            )
        });
        [few[0], many[0], many[1] - load(&directory)[1]]
    });
    ratio("1,000,000 rows against 100,000", &many, &few);
}
