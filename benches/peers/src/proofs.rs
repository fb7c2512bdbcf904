//! How long `verify`, `diff` and `check` take, from starting the process to its exit.

use std::process::Command;
use std::time::Instant;

use serde_json::{Value, json};

use crate::report::{ratio, sample};
use crate::{Scratch, workload};

/// A source that ends in a slash holds separate sets.
const SOURCES: [&str; 7] = [
    "j0eyv-ConditionalAccessBaseline/Config",
    "Cloudshield-io-Conditional-Access-Framework",
    "philippkohn-ConditionalAccessforZeroTrustResources",
    "AlexFilipin-ConditionalAccess",
    "cisagov-ScubaGear/",
    "jsa2-caOptics/demodata/",
    "microsoftgraph-microsoft-graph-docs/",
];

/// Milliseconds for a command that stays within its budget, and whose output holds `expected`.
fn time(args: &[&str], expected: &str) -> f64 {
    let started = Instant::now();
    let mut command = Command::new(std::env::var("CONDGATE_BINARY").unwrap());
    let output = command
        .args(args)
        .args(["--enforce-all", "--format", "json"])
        .output()
        .unwrap();
    let (took, text) = (started.elapsed(), String::from_utf8(output.stdout).unwrap());
    let is_cut_short = text.contains("out of its budget") || text.contains("\"undecided\"");
    assert!(text.contains(expected) && !is_cut_short, "{args:?}: {text}");
    took.as_secs_f64() * 1000.0
}

pub fn run() {
    let (scratch, corpus) = (Scratch::new(), std::env::var("CONDGATE_CORPUS").unwrap());
    let empty = scratch.write("empty.json", "[]");
    for source in SOURCES {
        let mut sets = vec![format!("{corpus}/{source}")];
        if source.ends_with('/') {
            sets = std::fs::read_dir(&sets[0])
                .unwrap()
                .map(|entry| entry.unwrap().path().display().to_string())
                .collect();
            sets.retain(|set| run_check(set)["policies"] != 0);
        }
        println!("{source}, the slowest of {}:", sets.len());
        let slowest =
            |each: &dyn Fn(&str) -> f64| sets.iter().map(|set| each(set)).fold(0.0, f64::max);
        sample(["  gap report", "  diff with no policies"], "ms", 3, || {
            [
                slowest(&|set| time(&["verify", "--policies", set], "invariants")),
                slowest(&|set| time(&["diff", &empty, set], "equivalent")),
            ]
        });
    }
    let [small, large] = [200, 2000].map(|count| generated(&scratch, count));
    small
        .iter()
        .zip(&large)
        .zip(NAMES)
        .for_each(|((small, large), name)| {
            ratio(&format!("{name}: 2,000 against 200"), large, small)
        });
}

fn run_check(set: &str) -> Value {
    let output = Command::new(std::env::var("CONDGATE_BINARY").unwrap())
        .args(["check", "--format", "json", set])
        .output();
    serde_json::from_slice(&output.unwrap().stdout).unwrap()
}

const NAMES: [&str; 5] = [
    "proof of an invariant",
    "gap report",
    "diff of one edit",
    "proof of a rewritten set",
    "check with exact lint",
];

fn generated(scratch: &Scratch, count: usize) -> [crate::report::Sample; 5] {
    let mut policies = workload::policies(count);
    let old = scratch.write("old.json", workload::export(&policies));

    // One policy for each included group decides alike, but shares no formula with the original.
    let split = policies.iter().flat_map(|policy| {
        let groups: Vec<&[String]> = if policy.groups.is_empty() {
            vec![&[]]
        } else {
            policy.groups.chunks(1).collect()
        };
        groups.into_iter().map(|groups| workload::Policy {
            groups: groups.to_vec(),
            ..policy.clone()
        })
    });
    let split = scratch.write("split.json", workload::export(&split.collect::<Vec<_>>()));

    let block = policies
        .iter_mut()
        .find(|policy| policy.control == "block" && policy.app.is_some() && policy.filter.is_none())
        .unwrap();
    let when = json!({"groups": block.groups, "apps": block.app, "platforms": block.platform.unwrap_or("All"), "signInRisk": block.risk.unwrap_or("All")});
    let invariant = json!({"name": "n", "when": when, "unless": {"groups": block.excluded_group}, "never": "grant"});
    let invariants = scratch.write("invariants.json", json!({"invariants": [invariant]}));
    block.excluded_group = workload::guid(1 << 40);
    let edited = scratch.write("edited.json", workload::export(&policies));

    println!("{count} generated policies:");
    sample(NAMES, "ms", 3, || {
        [
            time(
                &["verify", "--policies", &old, &invariants],
                "\"proved\": true",
            ),
            time(&["verify", "--policies", &old], "refuted"),
            time(&["diff", &old, &edited], "newlyLetIn"),
            time(&["diff", &old, &split], "\"equivalent\": true"),
            time(&["check", &old], "diagnostics"),
        ]
    })
}
