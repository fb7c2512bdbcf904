//! The three evaluators on large sets. `CONDGATE_LARGE=3000,2000` sets the numbers of policies and of requests.

use serde_json::{Value, json};

use crate::generate::{Generator, export, locations};
use crate::support::*;
use crate::{plain, proofs};

#[test]
#[ignore = "slow"]
fn the_three_evaluators_agree_on_a_large_set() {
    let sizes = std::env::var("CONDGATE_LARGE").unwrap_or_else(|_| "4100,100".to_owned());
    let (size, count) = sizes
        .split_once(',')
        .map(|(size, count)| (size.parse().unwrap(), count.parse().unwrap()))
        .unwrap();
    let mut generator = Generator::new(size as u64);
    let policies = generator.policies(size);
    let (set, flattened, locations) = (
        compile(&export(&policies)),
        plain::flatten(&policies),
        locations(),
    );
    let assert_plain_agrees = |request: &Value| {
        let mut actual = answer(&set, request);
        actual
            .as_object_mut()
            .unwrap()
            .retain(|key, _| key != "revision" && key != "explanation");
        actual["assumed"]
            .as_array_mut()
            .unwrap()
            .sort_by_key(Value::to_string);
        assert_eq!(
            actual,
            plain::evaluate(&flattened, &locations, request).0,
            "{request}"
        );
    };
    let requests: Vec<Value> = (0..count).map(|_: usize| generator.request()).collect();
    requests.iter().for_each(assert_plain_agrees);

    // Each witness is checked against the engine, policy by policy, and each proof against the requests.
    let mut requests = proofs::parsed(&requests);
    requests.retain(|request| {
        request
            .app
            .as_ref()
            .is_some_and(|app| !app.without_dependencies)
    });
    let results = proofs::verify(&export(&policies), &(json!({}), json!({})), &requests);
    assert!(
        results
            .iter()
            .all(|(result, is_broken)| result != "proved" || !is_broken),
        "{results:?}"
    );
    assert!(
        results.iter().any(|(result, _)| result == "refuted"),
        "{results:?}"
    );

    let exports = [
        export(&policies),
        export(&[&policies[..], &[block("added", json!({}))]].concat()),
    ];
    let sets = exports.each_ref().map(compile);
    let report = proofs::diff(&exports, &sets);
    assert!(
        report["equivalent"] == false
            || !requests
                .iter()
                .any(|request| proofs::differ(&sets, request))
    );
    println!(
        "{results:?}, and {} changes",
        list(&report["changes"]).len()
    );
}

/// The index keeps 256 policies in place, and the others in pages of 4,096.
#[test]
fn every_part_of_the_index_finds_its_own_policies_and_no_others() {
    const SIZE: usize = 4200;
    let name = |kind: &str, number: usize| format!("{kind}{number:04}");
    let numbered = |number: usize| {
        let users = json!({"includeGroups": [name("in", number % 7), name("also", number % 5)], "excludeGroups": [name("out", number % 3)]});
        block(
            &name("p", number),
            with(for_app(&name("app", number / 2)), json!({"users": users})),
        )
    };
    let set = compile(&(0..SIZE).map(numbered).collect());
    for number in (0..SIZE).step_by(11) {
        let (groups, apps) = (
            [
                name("in", number % 7),
                name("also", number % 5),
                name("out", number % 4),
            ],
            [number / 2, (number + 70) % SIZE / 2],
        );
        let app = json!({"id": name("app", apps[0]), "additionalIds": [name("app", apps[1])]});
        let applies = |other: &usize| {
            apps.contains(&(other / 2))
                && (other % 7 == number % 7 || other % 5 == number % 5)
                && other % 3 != number % 4
        };
        let expected = Value::from_iter((0..SIZE).filter(applies).map(|other| name("p", other)));
        let asked = request(json!({"user": {"id": "u", "groups": groups}, "app": app}));
        assert_eq!(answer(&set, &asked)["blockedBy"], expected, "{asked}");
    }
}

#[test]
fn a_late_policy_runs_its_own_filter_for_two_audiences() {
    let numbered = |number: usize| {
        let rule = format!("device.model -eq \"m{number}\"");
        block(
            &format!("p{number}"),
            with(
                for_app(&format!("app{number:03}")),
                filter("include", &rule),
            ),
        )
    };
    let asked = request(
        json!({"app": {"id": "app290", "additionalIds": ["app291"]}, "device": {"model": "m290"}}),
    );
    assert_eq!(
        answer(&compile(&(0..300).map(numbered).collect()), &asked)["blockedBy"],
        json!(["p290"])
    );
}
