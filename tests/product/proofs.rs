//! `verify`, `diff` and exact lint against brute force through the engine.

use std::collections::BTreeMap;
use std::time::SystemTime;

use condgate::PolicySet;
use condgate::api::{Decision, EvaluateRequest, EvaluateResponse};
use serde_json::{Value, json};

use crate::generate::is_whole;
use crate::generate::{Generator, export};
use crate::support::*;
use crate::worlds::{World, worlds};

/// `CONDGATE_SEEDS` asks for a longer run.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("CONDGATE_SEEDS").map_or(usual, |count| count.parse().unwrap())
}

pub fn parsed(requests: &[Value]) -> Vec<EvaluateRequest> {
    requests
        .iter()
        .map(|request| EvaluateRequest::from_json(request.to_string().as_bytes()).unwrap())
        .collect()
}

fn respond(set: &PolicySet, request: &EvaluateRequest) -> EvaluateResponse {
    set.answer(request, SystemTime::UNIX_EPOCH).unwrap()
}

pub fn differ(sets: &[PolicySet; 2], request: &EvaluateRequest) -> bool {
    let [before, after] = sets.each_ref().map(|set| {
        let response = respond(set, request);
        (
            response.decision,
            response.session,
            Vec::from_iter(
                response
                    .requirements
                    .into_iter()
                    .map(|asked| (asked.any_of, asked.met)),
            ),
        )
    });
    before != after
}

/// Runs `diff`, and checks each change against the engine.
pub fn diff(exports: &[Value; 2], sets: &[PolicySet; 2]) -> Value {
    let folder = Folder::new();
    let report = run(&[
        "diff",
        "--format",
        "json",
        &folder.put("old.json", &exports[0]),
        &folder.put("new.json", &exports[1]),
    ])
    .json();
    for change in list(&report["changes"]) {
        let [before, after] = sets.each_ref().map(|set| answer(set, &change["request"]));
        assert_eq!((&before, &after), (&change["before"], &change["after"]));
        assert!(
            differ(sets, &parsed(&[change["request"].clone()])[0]),
            "{change}"
        );
        let kind = match (outcome(&before).as_str(), outcome(&after).as_str()) {
            (_, "block") => "newlyBlocked",
            ("block", _) | ("challenge", "grant") => "newlyLetIn",
            ("grant", "challenge") => "newlyChallenged",
            _ => "changed",
        };
        // A change of outcome may be listed once more, for the requirements or session controls that go with it.
        let asks = |response: &Value| {
            Vec::from_iter(
                list(&response["requirements"])
                    .iter()
                    .map(|entry| json!([entry["anyOf"], entry["met"]])),
            )
        };
        let is_right = match text(&change["kind"]) {
            _ if [&before, &after]
                .iter()
                .any(|response| outcome(response) == "block") =>
            {
                change["kind"] == kind
            }
            "changedRequirements" => asks(&before) != asks(&after),
            "changedSession" => before["session"] != after["session"],
            other => other == kind,
        };
        assert!(is_right, "{change}");
    }
    report
}

#[test]
fn diff_equals_brute_force() {
    for world in worlds() {
        let (requests, mut verdicts) = (parsed(&world.requests), BTreeMap::new());
        for seed in seeds(30) {
            let mut generator = Generator::new(seed);
            let old: Vec<Value> = (0..1 + seed as usize % 4)
                .map(|number| world.policy(&mut generator, number))
                .collect();
            let mut new = old.clone();
            match seed % 3 {
                0 => new[0] = world.edited(&mut generator, &old[0]),
                1 => new.push(with(
                    world.edited(&mut generator, &old[0]),
                    json!({"id": "copy"}),
                )),
                _ => new.push(world.policy(&mut generator, 9)),
            }
            let exports = [World::export(&old), World::export(&new)];
            let sets = exports.each_ref().map(compile);
            let report = diff(&exports, &sets);
            let found = requests.iter().find(|request| differ(&sets, request));
            assert_eq!(
                report["equivalent"],
                found.is_none(),
                "{} {seed}: {found:?}\n{report}",
                world.name
            );
            assert!(
                report["unknown"].is_null(),
                "{} {seed}: {report}",
                world.name
            );
            *verdicts.entry(found.is_none()).or_insert(0) += 1;
        }
        assert!(
            verdicts.len() == 2 && verdicts.values().all(|count| *count >= 3),
            "{}: {verdicts:?}",
            world.name
        );
    }
}

/// Whether a sign-in is of a person, and is certainly covered by the probe's policy.
fn is_in_scope(probe: &PolicySet, request: &EvaluateRequest) -> bool {
    let response = respond(probe, request);
    response.decision() == Decision::Block
        && response.assumed.is_empty()
        && request
            .user
            .as_ref()
            .is_some_and(|user| user.agent.is_none())
}

fn has_one_target(request: &EvaluateRequest) -> bool {
    let app = request.app.as_ref().unwrap();
    [&app.id, &app.user_action]
        .into_iter()
        .chain(&app.auth_contexts)
        .chain(&app.additional_ids)
        .filter(|listed| !listed.is_empty())
        .count()
        == 1
}

fn claims() -> [Value; 6] {
    [
        json!({"always": "block"}),
        json!({"never": "block"}),
        json!({"always": "grant"}),
        json!({"never": "grant"}),
        json!({"never": "challenge"}),
        json!({"require": "mfa"}),
    ]
}

/// Each sign-in in scope that breaks a claim must be matched by a refutation, and each witness must
/// be such a sign-in. Gives each claim's result, and whether the requests break it.
pub fn verify(
    export: &Value,
    (scope, conditions): &(Value, Value),
    requests: &[EvaluateRequest],
) -> Vec<(String, bool)> {
    let (set, probe) = (
        compile(export),
        compile(&World::export(&[block("probe", conditions.clone())])),
    );
    let mfa = compile(&policy(
        "mfa",
        json!({"applications": {"includeApplications": ["All"], "includeUserActions": ["urn:user:registerdevice"]}}),
        &["mfa"],
    ));
    let breaches = |request: &EvaluateRequest| {
        if !is_in_scope(&probe, request) {
            return [false; 6];
        }
        let is = |decision| respond(&set, request).decision() == decision;
        let (blocked, granted) = (is(Decision::Block), is(Decision::Grant));
        let alone = has_one_target(request);
        [
            !blocked,
            blocked && alone,
            !granted && alone,
            granted,
            !blocked && !granted && alone,
            granted && respond(&mfa, request).decision() != Decision::Grant,
        ]
    };
    let is_enabled = |request: &&EvaluateRequest| respond(&mfa, request).block_reason.is_empty();
    let broken: Vec<[bool; 6]> = requests.iter().filter(is_enabled).map(breaches).collect();

    let folder = Folder::new();
    let invariants = claims().map(|claim| {
        with(
            with(json!({"name": claim.to_string()}), scope.clone()),
            claim,
        )
    });
    let file = folder.put(
        "invariants.json",
        &json!({"ids": ["u", "g1", "g2"], "invariants": invariants}),
    );
    let report = run(&[
        "verify",
        "--format",
        "json",
        "--policies",
        &folder.put("set.json", export),
        &file,
    ])
    .json();
    let result = |(number, answer): (usize, &Value)| {
        for witness in list(&answer["counterexamples"]) {
            assert!(
                breaches(&parsed(&[witness["request"].clone()])[0])[number],
                "a false witness: {answer}\n{scope}\n{export}"
            );
        }
        (
            text(&answer["result"]).to_owned(),
            broken.iter().any(|breaches| breaches[number]),
        )
    };
    list(&report["invariants"])
        .iter()
        .enumerate()
        .map(result)
        .collect()
}

#[test]
fn verify_equals_brute_force() {
    for world in worlds() {
        let (requests, mut proofs) = (parsed(&world.requests), 0);
        for seed in seeds(15) {
            let mut generator = Generator::new(seed);
            let policies: Vec<Value> = (0..1 + seed as usize % 4)
                .map(|number| world.policy(&mut generator, number))
                .collect();
            let results = verify(
                &World::export(&policies),
                &world.scopes[seed as usize % world.scopes.len()],
                &requests,
            );
            for (claim, (result, is_broken)) in claims().iter().zip(results) {
                assert_eq!(
                    result,
                    if is_broken { "refuted" } else { "proved" },
                    "{} {seed}: {claim}",
                    world.name
                );
                proofs += usize::from(!is_broken);
            }
        }
        assert!(
            (10..seeds(15).end as usize * 5).contains(&proofs),
            "{}: {proofs} proofs",
            world.name
        );
    }
}

#[test]
fn exact_lint_equals_brute_force() {
    // Displacement makes lint cautious in the last world.
    for world in &worlds()[..4] {
        let (requests, mut idle) = (parsed(&world.requests), 0);
        let outcomes = |policies: &[Value]| {
            let never = block("never", json!({"users": {"includeUsers": ["None"]}}));
            let set = compile(&World::export(&[policies, &[never]].concat()));
            requests
                .iter()
                .map(|request| respond(&set, request).decision)
                .collect::<Vec<_>>()
        };
        for seed in seeds(8) {
            let mut generator = Generator::new(seed);
            let mut policies: Vec<Value> = (0..4)
                .map(|number| world.policy(&mut generator, number))
                .collect();
            let (report, expected) = (
                check(Folder::of(&World::export(&policies)).root()),
                outcomes(&policies),
            );
            let finding = |policy: &Value, codes: &[&str]| {
                list(&report["diagnostics"]).iter().any(|found| {
                    found["policyId"] == policy["id"] && codes.contains(&text(&found["code"]))
                })
            };
            // A policy that never applies to a whole request may still apply to one that lacks a fact.
            policies.retain(|policy| !finding(policy, &["shadowed", "redundant"]));
            idle += 4 - policies.len();
            assert!(
                outcomes(&policies) == expected,
                "{} {seed}: a false finding",
                world.name
            );
            for position in 0..policies.len() {
                let mut fewer = policies.clone();
                let dropped = fewer.remove(position);
                let mut lists = dropped["conditions"]["users"].as_object().unwrap().iter();
                let is_parked = lists.all(|(key, list)| {
                    key.starts_with("exclude") || list.is_null() || *list == json!([])
                });
                let is_excused = is_parked || finding(&dropped, &["never-applies"]);
                assert!(
                    is_excused || outcomes(&fewer) != expected,
                    "{} {seed}: missed {dropped}",
                    world.name
                );
            }
        }
        assert!(idle > 0, "{}", world.name);
    }
}

fn has_doubts(export: &Value) -> bool {
    let mut all_enabled = condgate::Loader::default();
    all_enabled.enforce_all = true;
    all_enabled
        .load_bytes(export.to_string().as_bytes())
        .is_err()
        || export.to_string().contains("\"own\"")
}

/// The whole vocabulary is too large to enumerate, so proofs are held against a sample of it.
#[test]
fn no_sampled_sign_in_breaks_a_proof() {
    let mut generator = Generator::new(0);
    let mut requests = parsed(&Vec::from_iter((0..1500).map(|_| generator.request())));
    // Proofs are about sign-ins with their dependencies.
    requests.retain(|request| {
        request
            .app
            .as_ref()
            .is_some_and(|app| !app.without_dependencies)
    });
    let (mut proofs, mut witnesses) = (0, 0);
    for seed in seeds(60) {
        let mut generator = Generator::new(seed);
        let old = generator.policies(1 + seed as usize % 5);
        let mut new = old.clone();
        let other = generator.policy(0, 20);
        let (key, part) = generator
            .0
            .choice(other["conditions"].as_object().unwrap())
            .unwrap();
        new[0]["conditions"][key] = part.clone();
        new.extend((seed % 4 == 0).then(|| generator.policy(9, 20)));
        let exports = [export(&old), export(&new)];
        let (sets, is_incomplete) = (
            exports.each_ref().map(compile),
            exports.iter().any(has_doubts)
                || old.iter().chain(&new).any(|policy| !is_whole(policy)),
        );

        let report = diff(&exports, &sets);
        assert!(
            report["unknown"].is_null()
                || (is_incomplete && text(&report["unknown"]).contains("in doubt")),
            "{seed}: {report}"
        );
        assert!(
            report["equivalent"] == false || !requests.iter().any(|request| differ(&sets, request)),
            "{seed}"
        );
        for (result, is_broken) in verify(&exports[0], &(json!({}), json!({})), &requests) {
            assert!(
                result == "refuted"
                    || (result == "proved" && !is_broken)
                    || (result == "unknown" && is_incomplete),
                "{seed}: {result}"
            );
        }
        proofs += usize::from(report["equivalent"] == true);
        witnesses += list(&report["changes"]).len();
    }
    assert!(
        proofs >= 10 && witnesses >= 10,
        "{proofs} proofs, {witnesses} witnesses"
    );
}
