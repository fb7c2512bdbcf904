//! Sets that share a revision are equivalent.

use std::collections::HashMap;

use condgate::{Loader, PolicySet};
use serde_json::{Value, json};

use crate::generate::{Generator, export};
use crate::support::*;

/// The JSON pointer of every value inside this one.
fn pointers(value: &Value, path: &str, found: &mut Vec<String>) {
    let children: Vec<(String, &Value)> = match value {
        Value::Object(members) => members
            .iter()
            .map(|(key, inner)| (key.clone(), inner))
            .collect(),
        Value::Array(items) => (0..)
            .map(|index: usize| index.to_string())
            .zip(items)
            .collect(),
        _ => Vec::new(),
    };
    for (key, child) in children {
        let inner = format!("{path}/{key}");
        pointers(child, &inner, found);
        found.push(inner);
    }
}

fn load(policy: &Value) -> Option<PolicySet> {
    let mut loader = Loader::default();
    loader.allow_incomplete = true;
    let export = export(std::slice::from_ref(policy));
    loader.load_bytes(export.to_string().as_bytes()).ok()
}

/// A plan and one rule that may both set any condition, filters for apps and agents included.
fn plan(generator: &mut Generator) -> Value {
    let (shared, own) = (generator.policy(0, 0), generator.policy(0, 20));
    let controls =
        json!({"grantControls": own["grantControls"], "sessionControls": own["sessionControls"]});
    let rule = json!({"id": "r", "state": "enabled", "conditions": own["conditions"], "controls": controls});
    json!({"id": "plan", "sharedConditions": shared["conditions"], "rules": [rule]})
}

#[test]
#[ignore = "slow"]
fn sets_with_one_revision_answer_alike() {
    let (mut shared, mut distinct) = (0, 0);
    for seed in 0..40 {
        let mut generator = Generator::new(seed);
        let mut make = || {
            if seed % 2 == 0 {
                plan(&mut generator)
            } else {
                generator.policy(0, 20)
            }
        };
        let (original, donors) = (make(), [make(), make()]);
        let requests =
            Vec::from_iter((0..12).map(|_| with(generator.request(), json!({"explain": true}))));
        let mut places = Vec::new();
        pointers(&original, "", &mut places);

        // Each variant differs from the original in one place. Explanations show every condition.
        let mut answers_by_revision = HashMap::new();
        for place in places {
            let donor = &donors[generator.0.usize(..2)];
            let doubtful = [json!("unknownFutureValue"), json!([null]), Value::Null];
            let other = donor
                .pointer(&place)
                .unwrap_or(&doubtful[generator.0.usize(..3)]);
            let mut variant = original.clone();
            *variant.pointer_mut(&place).unwrap() = other.clone();
            let Some(set) = load(&variant) else { continue };
            let answers = Vec::from_iter(requests.iter().map(|request| answer(&set, request)));
            match answers_by_revision.insert(set.revision().to_owned(), answers.clone()) {
                Some(earlier) => {
                    assert_eq!(
                        without_wording(earlier),
                        without_wording(answers),
                        "seed {seed}: {place}"
                    );
                    shared += 1;
                }
                None => distinct += 1,
            }
        }
    }
    assert!(shared > 300 && distinct > 300, "{shared} and {distinct}");
}

/// The words of an explanation name the place of a doubt in its file, which is no part of its meaning.
fn without_wording(mut answers: Vec<Value>) -> Vec<Value> {
    for answer in &mut answers {
        for entry in answer["explanation"].as_array_mut().unwrap() {
            entry["detail"].take();
        }
    }
    answers
}

/// A plan that includes by a filter, and a rule that excludes by this one.
pub fn plan_with_two_filters(excluded: &str) -> Value {
    let filter = |mode: &str, tier: &str| {
        let rule = format!("CustomSecurityAttribute.Set_tier -eq \"{tier}\"");
        json!({"mode": mode, "rule": rule})
    };
    let own = json!({"applications": {"applicationFilter": filter("exclude", excluded)}});
    let controls = json!({"grantControls": {"builtInControls": ["mfa"]}});
    let apps =
        json!({"includeApplications": ["All"], "applicationFilter": filter("include", "high")});
    json!({
        "id": "plan",
        "sharedConditions": {"users": {"includeUsers": ["All"]}, "applications": apps},
        "rules": [{"id": "r", "displayName": "r", "state": "enabled", "conditions": own, "controls": controls}],
    })
}

#[test]
fn a_rules_filter_counts_beside_that_of_its_plan() {
    let [first, second] = ["low", "high"].map(|tier| compile(&plan_with_two_filters(tier)));
    assert_ne!(first.revision(), second.revision());
}
