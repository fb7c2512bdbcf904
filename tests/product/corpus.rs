//! Other people's published exports, read from the folder that `CONDGATE_CORPUS` names.

use serde_json::{Value, json};

use crate::support::*;

pub const BASELINE: &str = "j0eyv-ConditionalAccessBaseline/Config";

#[test]
#[ignore = "needs CONDGATE_CORPUS"]
fn every_source_gives_its_counts() {
    // A source that ends in a slash holds separate sets.
    for (source, expected) in [
        (BASELINE, [36, 3, 31, 5, 0]),
        (
            "Cloudshield-io-Conditional-Access-Framework",
            [42, 4, 2, 0, 40],
        ),
        (
            "philippkohn-ConditionalAccessforZeroTrustResources",
            [52, 0, 0, 0, 52],
        ),
        ("AlexFilipin-ConditionalAccess", [59, 0, 0, 59, 0]),
        ("cisagov-ScubaGear/", [22, 0, 13, 9, 0]),
        ("jsa2-caOptics/demodata/", [48, 0, 48, 0, 0]),
        ("microsoftgraph-microsoft-graph-docs/", [4, 3, 0, 0, 4]),
    ] {
        let inside = std::fs::read_dir(in_corpus(source))
            .unwrap()
            .map(|entry| entry.unwrap().path().display().to_string());
        let sets: Vec<String> = if source.ends_with('/') {
            inside.filter(|path| !path.contains("LICENSE")).collect()
        } else {
            vec![in_corpus(source)]
        };
        let reports: Vec<Value> = sets.iter().map(|set| check(set)).collect();
        let sum = |key: &str| {
            reports
                .iter()
                .map(|report| report[key].as_u64().unwrap())
                .sum::<u64>()
        };
        assert_eq!(
            [
                "policies",
                "namedLocations",
                "enabled",
                "reportOnly",
                "disabled"
            ]
            .map(sum),
            expected,
            "{source}"
        );
        assert!(
            reports.iter().all(|report| report["revision"].is_string()
                && !codes(report).contains(&"unknown-condition")),
            "{source}"
        );
    }
}

#[test]
#[ignore = "needs CONDGATE_CORPUS"]
fn published_rules_compile_or_have_their_mistake_named() {
    let mistakes = [
        ("no closing", "never closed"),
        ("typographic", "curly"),
        ("prefix", "prefix"),
        ("-ne is not listed", "cannot be used"),
        ("-any", "dynamic group"),
    ];
    let rows = std::fs::read_to_string(in_corpus("filter-rules.jsonl")).unwrap();
    assert_eq!(rows.lines().count(), 77);
    for row in rows
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap())
    {
        let by_attributes = json!({"applications": {"applicationFilter": {"mode": "include", "rule": row["rule"]}}});
        let conditions = if row["kind"] == "device" {
            filter("include", text(&row["rule"]))
        } else {
            by_attributes
        };
        let loaded =
            condgate::Loader::default().load_bytes(block("p", conditions).to_string().as_bytes());
        match mistakes
            .iter()
            .find(|(note, _)| optional_text(&row["note"]).contains(note))
        {
            Some((_, words)) => assert!(loaded.unwrap_err().to_string().contains(words), "{row}"),
            None => assert!(loaded.is_ok(), "{row}"),
        }
    }
}

#[test]
#[ignore = "needs CONDGATE_CORPUS"]
fn lint_finds_the_baselines_faults() {
    let report = check(&in_corpus(BASELINE));
    let found: Vec<String> = list(&report["diagnostics"])
        .iter()
        .filter(|found| found["severity"] != "note")
        .map(|found| format!("{} {}", &text(&found["policy"])[..5], text(&found["code"])))
        .collect();
    assert_eq!(
        found,
        [
            "CA006 missing-emergency-exclusion",
            "CA104 never-applies",
            "CA301 missing-emergency-exclusion"
        ]
    );
}

#[test]
#[ignore = "needs CONDGATE_CORPUS"]
fn the_baseline_is_served_untouched() {
    let server = Server::start(&["--policies", &in_corpus(BASELINE)]);
    assert_eq!(
        (server.status().policies, server.status().named_locations),
        (36, 3)
    );
    for (parts, expected) in [
        (json!({"signIn": {"country": "US"}}), "block"),
        (json!({"signIn": {"country": "NL"}}), "challenge"),
        (
            json!({"signIn": {"country": "NL"}, "satisfied": {"controls": ["mfa"]}}),
            "grant",
        ),
    ] {
        assert_eq!(server.outcome(&request(parts)), expected);
    }
    assert_eq!(
        server.evaluate(&request(json!({}))).unwrap()["assumed"],
        json!(["signIn.country"])
    );
}

#[test]
#[ignore = "needs CONDGATE_CORPUS"]
fn the_gap_report_finds_the_baselines_faults() {
    let report = run(&[
        "verify",
        "--policies",
        &in_corpus(BASELINE),
        "--format",
        "json",
    ])
    .json();
    let gaps = |name: &str| {
        let answer = list(&report["invariants"])
            .iter()
            .find(|answer| text(&answer["name"]).starts_with(name))
            .unwrap();
        list(&answer["counterexamples"]).to_vec()
    };
    let escape = &gaps("Nobody escapes a block on locations")[0];
    assert_eq!(escape["kind"], "sharedExclusion");
    assert!(
        text(&escape["who"]).contains("`CA301-")
            && text(&escape["causes"][0]).starts_with("`CA001-"),
        "{escape}"
    );

    // Its block on service accounts reaches an emergency account only if that is one of them.
    assert!(gaps("Emergency access").is_empty());
    assert!(
        gaps("Legacy clients")
            .iter()
            .all(|gap| gap["kind"] == "deliberate")
    );
}

#[test]
#[ignore = "needs CONDGATE_CORPUS"]
fn every_source_is_proved_equal_to_itself() {
    for source in [
        BASELINE,
        "Cloudshield-io-Conditional-Access-Framework",
        "philippkohn-ConditionalAccessforZeroTrustResources",
    ] {
        run(&[
            "diff",
            "--enforce-all",
            "--exit-code",
            &in_corpus(source),
            &in_corpus(source),
        ])
        .expect(0, &["Proved"]);
    }
}

#[test]
#[ignore = "needs CONDGATE_CORPUS"]
fn published_sign_in_logs_replay() {
    let logs = [
        "signins-microsoftgraph-docs/signins",
        "signins-panther-labs-panther-analysis",
    ]
    .map(in_corpus);
    let folder = Folder::of(&block(
        "No Macs",
        json!({"platforms": {"includePlatforms": ["macOS"]}}),
    ));
    let report = run(&[
        "replay",
        "--format",
        "json",
        "--policies",
        folder.root(),
        &logs[0],
        &logs[1],
    ])
    .json();
    assert_eq!(
        [
            &report["replayed"],
            &report["unchanged"],
            &report["newlyBlocked"]["signIns"]
        ],
        [2, 2, 0]
    );
    // Two records name another resource tenant than the log's own.
    assert_eq!(report["skipped"], 2);
}

#[test]
#[ignore = "needs CONDGATE_CORPUS"]
fn generated_requests_make_every_policy_of_the_baseline_apply() {
    use crate::requests::{decided_mix, grants, policies_that};
    let responses = decided_mix(&[&in_corpus(BASELINE), "--enforce-all"]);
    // CA104 includes no app at all.
    assert_eq!(
        [true, false].map(|applies| policies_that(applies, &responses).len()),
        [35, 36]
    );
    assert!(grants(&responses) > 700);
}
