//! The three evaluators on large sets. `CONDGATE_LARGE=3000,2000` sets the numbers of policies and of requests.

use serde_json::{Value, json};

use crate::generate::{Generator, export, locations};
use crate::support::*;
use crate::{plain, proofs};

#[test]
fn the_three_evaluators_agree_on_a_large_set() {
    let sizes = std::env::var("CONDGATE_LARGE").unwrap_or_else(|_| "4100,100".to_owned());
    let (size, count) =
        sizes.split_once(',').map(|(size, count)| (size.parse().unwrap(), count.parse().unwrap())).unwrap();
    let mut generator = Generator::new(size as u64);
    let policies = generator.policies(size);
    let (set, flattened, locations) = (compile(&export(&policies)), plain::flatten(&policies), locations());
    let assert_plain_agrees = |request: &Value| {
        let mut actual = answer(&set, request);
        actual.as_object_mut().unwrap().retain(|key, _| key != "revision" && key != "explanation");
        actual["assumed"].as_array_mut().unwrap().sort_by_key(Value::to_string);
        assert_eq!(actual, plain::evaluate(&flattened, &locations, request).0, "{request}");
    };
    let requests: Vec<Value> = (0..count).map(|_: usize| generator.request()).collect();
    requests.iter().for_each(assert_plain_agrees);

    // Each witness is checked against the engine, policy by policy, and each proof against the requests.
    let mut requests = proofs::parsed(&requests);
    requests.retain(|request| request.app.as_ref().is_some_and(|app| !app.without_dependencies));
    let results = proofs::verify(&export(&policies), &(json!({}), json!({})), &requests);
    assert!(results.iter().all(|(result, is_broken)| result != "proved" || !is_broken), "{results:?}");
    assert!(results.iter().any(|(result, _)| result == "refuted"), "{results:?}");

    let exports = [export(&policies), export(&[&policies[..], &[block("added", json!({}))]].concat())];
    let sets = exports.each_ref().map(compile);
    let report = proofs::diff(&exports, &sets);
    assert!(report["equivalent"] == false || !requests.iter().any(|request| proofs::differ(&sets, request)));
    println!("{results:?}, and {} changes", list(&report["changes"]).len());
}
