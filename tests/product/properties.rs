//! Seeded properties of the engine and the reader.

use std::collections::BTreeSet;

use condgate::Loader;
use serde_json::{Value, json};

use crate::generate::{Generator, export, locations};
use crate::plain;
use crate::support::*;

#[test]
fn the_engine_equals_the_plain_evaluator() {
    let mut sizes = Vec::from_iter((0..400).map(|seed| (1 + seed % 8, 50)));
    // These reach past one word of 64 policies, and past the 256 that are stored in place.
    sizes.extend([(70, 100), (270, 20)]);
    let seen = compare_with_the_plain_evaluator(&sizes);
    assert_eq!(
        seen.len(),
        3 + 13,
        "every outcome and every assumable fact should occur: {seen:?}"
    );
}

/// The last set reaches past one page of 4,096 policies.
#[test]
#[ignore = "slow"]
fn the_engine_explains_large_sets_as_the_plain_evaluator_does() {
    compare_with_the_plain_evaluator(&[(250, 200), (270, 200), (4200, 4)]);
}

/// Each size is a number of policies and of requests. Returns the outcomes and the assumed facts that occurred.
fn compare_with_the_plain_evaluator(sizes: &[(usize, usize)]) -> BTreeSet<String> {
    let mut seen = BTreeSet::new();
    for (seed, &(size, requests)) in sizes.iter().enumerate() {
        let mut generator = Generator::new(seed as u64);
        let policies = generator.policies(size);
        let set = compile(&export(&policies));
        let policies = plain::flatten(&policies);
        for _ in 0..requests {
            let request = with(generator.request(), json!({"explain": true}));
            let (expected, applied) = plain::evaluate(&policies, &locations(), &request);
            let mut actual = answer(&set, &request);
            let explanation = actual
                .as_object_mut()
                .unwrap()
                .remove("explanation")
                .unwrap();
            actual.as_object_mut().unwrap().remove("revision");
            actual["assumed"]
                .as_array_mut()
                .unwrap()
                .sort_by_key(Value::to_string);
            assert_eq!(actual, expected, "seed {seed}: {request}");
            for entry in list(&explanation) {
                let is_its_source =
                    |policy: &&Value| policy.to_string().contains(text(&entry["policyId"]));
                assert_eq!(
                    entry["applies"],
                    applied.contains(&entry["policyId"]),
                    "seed {seed}: {entry}\n{request}\n{}",
                    policies.iter().find(is_its_source).unwrap()
                );
                assert!(
                    actual["blockReason"] != ""
                        || list(&entry["reasons"]).is_empty() == entry["applies"],
                    "{entry}"
                );
            }
            seen.extend(
                list(&actual["assumed"])
                    .iter()
                    .chain([&actual["decision"]])
                    .map(Value::to_string),
            );
        }
    }
    seen
}

#[test]
fn policy_order_never_matters() {
    for seed in 0..60 {
        let mut generator = Generator::new(seed);
        let mut policies = generator.policies(12);
        let before = compile(&export(&policies));
        generator.0.shuffle(&mut policies);
        let shuffled = compile(&json!([locations(), policies]));
        // Names settle the order inside the engine, so they are shuffled too.
        policies
            .iter_mut()
            .enumerate()
            .for_each(|(place, policy)| policy["displayName"] = json!(place.to_string()));
        let renamed = compile(&export(&policies));
        for _ in 0..30 {
            let request = generator.request();
            assert_eq!(
                answer(&before, &request),
                answer(&shuffled, &request),
                "seed {seed}"
            );
            assert_eq!(
                outcome(&answer(&before, &request)),
                outcome(&answer(&renamed, &request)),
                "seed {seed}"
            );
        }
    }
}

#[test]
fn adding_a_block_never_loosens_a_decision() {
    let mut tightened = 0;
    for seed in 0..150 {
        let mut generator = Generator::new(seed);
        let mut policies = generator.policies(5);
        let before = compile(&export(&policies));
        policies.push(generator.policy(99, 100));
        let after = compile(&export(&policies));
        for _ in 0..30 {
            let request = generator.request();
            let (before, after) = (
                outcome(&answer(&before, &request)),
                outcome(&answer(&after, &request)),
            );
            assert!(
                after == before || after == "block",
                "seed {seed}: {request}"
            );
            tightened += usize::from(after != before);
        }
    }
    assert!(tightened > 100);
}

#[test]
fn the_reader_survives_any_damage() {
    let pieces = [
        "null",
        "[]",
        "{}",
        "\"\"",
        "1e999",
        "true",
        "\"\\ud800\"",
        "\"é\"",
        "\"System.Object[]\"",
        "/*",
        "\\",
        "\u{feff}",
        "\0",
    ];
    let (mut loaded, mut refused) = (0, 0);
    for seed in 0..3000 {
        let mut generator = Generator::new(seed);
        let mut bytes = export(&generator.policies(1)).to_string().into_bytes();
        let rng = &mut generator.0;
        let at = rng.usize(..bytes.len());
        let null = bytes
            .windows(4)
            .skip(at)
            .position(|window| window == b"null")
            .map(|found| at + found);
        let piece = pieces[rng.usize(..pieces.len())].bytes();
        match (rng.u8(..4), null) {
            (0, _) => bytes.truncate(at),
            (1, _) | (_, None) => bytes[at] = rng.u8(..),
            (_, Some(null)) => drop(bytes.splice(null..null + 4, piece)),
        }
        let mut loader = Loader::default();
        loader.allow_incomplete = true;
        match loader.load_bytes(&bytes) {
            Ok(_) => loaded += 1,
            Err(error) => refused += usize::from(!error.to_string().is_empty()),
        }
    }
    assert!(
        loaded > 300 && refused > 300 && loaded + refused == 3000,
        "{loaded} loaded, {refused} refused"
    );
}
