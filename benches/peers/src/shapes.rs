//! Tenants of 195 policies at Entra's limits, each large in another way.

use fastrand::Rng;
use serde_json::{Value, json};

use crate::Scratch;
use crate::commands::measure;
use crate::process::{Process, free_address};
use crate::report::{ratio, sample};
use crate::workload::guid;

const POLICIES: u64 = 195;
const GROUPS: u64 = 2000;
const ROUNDS: usize = 3;

pub fn run() {
    let scratch = Scratch::new();
    let directory = scratch.write("directory.json", directory());
    for (name, tenant) in [
        ("195 locations of 2,000 ranges", with_locations()),
        ("250 groups in each policy", with_many_groups()),
        ("time conditions", with_times()),
    ] {
        println!("{name}:");
        with_and_without_directory(&scratch, &tenant, &directory);
    }
    growth(&scratch);
    admin_write(&scratch);
}

fn groups(rng: &mut Rng, count: usize) -> Vec<String> {
    (0..count).map(|_| guid(rng.u64(..GROUPS))).collect()
}

/// Every third policy is for all users, and every fifth blocks. `condition` adds to or replaces the conditions.
fn policies(
    count: u64,
    mut condition: impl FnMut(&mut Rng, u64) -> (&'static str, Value),
) -> Vec<Value> {
    let mut rng = Rng::with_seed(1);
    let mut policies = Vec::new();
    for number in 0..count {
        let mut conditions = json!({"users": {"includeGroups": groups(&mut rng, 2), "excludeGroups": groups(&mut rng, 1)}, "applications": {"includeApplications": ["All"]}});
        if number.is_multiple_of(3) {
            conditions["users"]["includeUsers"] = json!(["All"]);
        }
        let (key, value) = condition(&mut rng, number);
        conditions[key] = value;
        let control = ["block", "mfa", "mfa", "mfa", "compliantDevice"][number as usize % 5];
        policies.push(json!({"id": guid(1 << 32 | number), "displayName": format!("Policy {number}"), "state": "enabled", "conditions": conditions, "grantControls": {"builtInControls": [control]}}));
    }
    policies
}

fn with_locations() -> Vec<Value> {
    let id = |number: u64| guid(2 << 32 | (number % POLICIES));
    let mut tenant = policies(POLICIES, |_, number| {
        (
            "locations",
            json!({"includeLocations": [id(number)], "excludeLocations": [id(number + 7)]}),
        )
    });
    let mut rng = Rng::with_seed(2);
    for number in 0..POLICIES {
        let ranges = Value::from_iter((0..2000).map(|_| json!({"cidrAddress": format!("{}.{}.{}.0/24", rng.u8(1..223), rng.u8(..), rng.u8(..))})));
        tenant.push(json!({"@odata.type": "#microsoft.graph.ipNamedLocation", "id": id(number), "displayName": format!("Place {number}"), "isTrusted": false, "ipRanges": ranges}));
    }
    tenant
}

fn with_many_groups() -> Vec<Value> {
    policies(POLICIES, |rng, _| {
        (
            "users",
            json!({"includeGroups": groups(rng, 250), "excludeGroups": groups(rng, 50)}),
        )
    })
}

fn with_times() -> Vec<Value> {
    let days = [
        "monday",
        "tuesday",
        "wednesday",
        "thursday",
        "friday",
        "saturday",
        "sunday",
    ];
    let zones = [
        "UTC",
        "Pacific Standard Time",
        "W. Europe Standard Time",
        "Tokyo Standard Time",
    ];
    policies(POLICIES, |rng, _| {
        let [start, end] =
            [0..12, 12..24].map(|hours| format!("{:02}:{:02}:00", rng.u8(hours), rng.u8(..60)));
        let window = json!({"daysOfWeek": rng.choose_multiple(days, 3), "timeZone": rng.choice(zones), "startTime": start, "endTime": end, "allDay": false});
        (
            "times",
            json!({"includeAllTimes": false, "includeDays": window}),
        )
    })
}

/// Ten users and ten devices.
fn directory() -> Value {
    let (mut rng, mut records) = (Rng::with_seed(3), Vec::new());
    for number in 0..10 {
        records.push(json!({"id": guid(3 << 32 | number), "userPrincipalName": format!("user{number}@example.com"), "userType": "Member", "groups": groups(&mut rng, 5), "roles": []}));
        records.push(json!({"deviceId": guid(4 << 32 | number), "isCompliant": rng.bool(), "operatingSystem": "Windows"}));
    }
    json!(records)
}

/// Milliseconds for a command that must come to an answer.
fn time(scratch: &Scratch, args: &[&str], expected: &str) -> f64 {
    let [took, _] = measure(scratch, args, expected);
    let printed = std::fs::read_to_string(scratch.path("printed")).unwrap();
    assert!(
        !printed.contains("out of its budget") && !printed.contains("too large to search"),
        "{args:?} gave no answer"
    );
    took
}

/// So small a directory takes no time to load, so the command without it is the whole yardstick.
fn with_and_without_directory(scratch: &Scratch, tenant: &[Value], directory: &str) {
    let mut edited = tenant.to_vec();
    edited[1]["grantControls"]["builtInControls"] = json!(["block"]);
    let (old, new) = (
        scratch.write("old.json", json!(tenant)),
        scratch.write("new.json", json!(edited)),
    );
    let report = scratch.path("report.md");
    for (command, expected) in [
        (&["diff", &old, &new][..], "NEWLY BLOCKED"),
        (&["verify", &old], "hole"),
        (&["report", &old, "--out", &report], ""),
    ] {
        let [with, without] = sample(
            [&format!("  {} --directory", command[0]), "  without"],
            "ms",
            ROUNDS,
            || {
                [
                    time(
                        scratch,
                        &[command, &["--directory", directory]].concat(),
                        expected,
                    ),
                    time(scratch, command, expected),
                ]
            },
        );
        ratio("with against without", &with, &without);
    }
}

fn growth(scratch: &Scratch) {
    let long_filter = |_: &mut Rng, number: u64| {
        let names = Vec::from_iter((0..100).map(|position| format!("'pc-{number}-{position}'")));
        (
            "devices",
            json!({"deviceFilter": {"mode": "include", "rule": format!("device.displayName -in [{}]", names.join(","))}}),
        )
    };
    let sets = [40, 400].map(|count| {
        scratch.write(
            &format!("filters-{count}.json"),
            json!(policies(count, long_filter)),
        )
    });
    let [few, many] = sample(
        ["check of 40 policies with filters of 100 names", "of 400"],
        "ms",
        ROUNDS,
        || {
            sets.each_ref()
                .map(|set| time(scratch, &["check", set], "0 errors"))
        },
    );
    ratio("400 against 40", &many, &few);

    let set = scratch.write(
        "plain.json",
        crate::workload::export(&crate::workload::policies(195)),
    );
    let invariant = |number: u64| json!({"name": number.to_string(), "when": {"users": guid(5 << 32 | number), "groups": guid(number % 300)}, "require": "mfa"});
    let files = [500, 5000].map(|count| {
        scratch.write(
            &format!("invariants-{count}.json"),
            json!({"invariants": Value::from_iter((0..count).map(invariant))}),
        )
    });
    let [few, many] = sample(
        ["verify of 500 invariants", "of 5,000"],
        "ms",
        ROUNDS,
        || {
            files
                .each_ref()
                .map(|file| time(scratch, &["verify", "--policies", &set, file], " 0 unknown"))
        },
    );
    ratio("5,000 against 500", &many, &few);
}

fn admin_write(scratch: &Scratch) {
    let tenant = with_locations();
    let (file, store) = (
        scratch.write("largest/p.json", json!(tenant)),
        scratch.path("store.redb"),
    );
    measure(
        scratch,
        &["publish", &file, "--store", &store, "--allow", "new-store"],
        "",
    );
    let token = scratch.write("token", "t");
    let [written, loaded] = sample(
        [
            "the peak with a write to one policy",
            "with loading the tenant from files",
        ],
        "MiB",
        ROUNDS,
        || {
            let admin = free_address();
            let server = Process::condgate(&[
                "--store",
                &store,
                "--admin",
                &admin,
                "--admin-token-file",
                &token,
            ]);
            while std::net::TcpStream::connect(&admin).is_err() {
                std::thread::yield_now();
            }
            let url = format!(
                "http://{admin}/v1.0/identity/conditionalAccess/policies/{}",
                tenant[1]["id"].as_str().unwrap()
            );
            ureq::patch(url)
                .header("authorization", "Bearer t")
                .send(json!({"displayName": admin}).to_string())
                .unwrap();
            [
                server.peak_mebibytes(),
                Process::condgate(&["--policies", &file]).peak_mebibytes(),
            ]
        },
    );
    ratio("a write against loading", &written, &loaded);
}
