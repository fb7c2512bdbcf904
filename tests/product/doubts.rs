//! Input that an exporter has damaged gives no sure answer that the whole input denies.

use std::time::SystemTime;

use condgate::api::EvaluateRequest;
use serde_json::{Value, json};

use crate::generate::{Generator, is_whole, locations};
use crate::support::*;

/// The pointer of each list and object, with its depth.
fn containers(value: &Value, pointer: String, found: &mut Vec<String>) {
    match value {
        Value::Object(members) => members
            .iter()
            .for_each(|(key, member)| containers(member, format!("{pointer}/{key}"), found)),
        Value::Array(items) => items
            .iter()
            .enumerate()
            .for_each(|(index, item)| containers(item, format!("{pointer}/{index}"), found)),
        _ => return,
    }
    found.push(pointer);
}

/// What `ConvertTo-Json` leaves of a value that lies too deep.
fn cut(value: &Value) -> Value {
    if value.is_array() {
        json!("System.Object[]")
    } else {
        json!("Microsoft.Graph.PowerShell.Models.MicrosoftGraphConditionalAccess")
    }
}

fn lower_depth(value: &mut Value, depth: usize) {
    match value {
        Value::Object(_) | Value::Array(_) if depth == 0 => *value = cut(value),
        Value::Object(members) => members
            .values_mut()
            .for_each(|member| lower_depth(member, depth - 1)),
        Value::Array(items) => items
            .iter_mut()
            .for_each(|item| lower_depth(item, depth - 1)),
        _ => {}
    }
}

/// Damages `[policies, locations]` in one way that can be seen in the result. `docs/policies.md` lists the others.
fn damage(export: &mut Value, generator: &mut Generator) {
    let mut pointers = Vec::new();
    containers(export, String::new(), &mut pointers);
    generator.0.shuffle(&mut pointers);
    let mut change = |is_wanted: &dyn Fn(&str, &Value) -> bool, change: &dyn Fn(&mut Value)| {
        let pointer = pointers.iter().find(|pointer| {
            pointer.matches('/').count() > 1 && is_wanted(pointer, export.pointer(pointer).unwrap())
        });
        pointer
            .into_iter()
            .for_each(|pointer| change(export.pointer_mut(pointer).unwrap()));
    };
    let is_filled = |value: &Value| value.as_array().is_some_and(|items| !items.is_empty());
    match generator.0.u8(..7) {
        0 => change(&|_, _| true, &|value| *value = cut(value)),
        1 => change(&|_, value| is_filled(value), &|list| list[0] = Value::Null),
        2 => change(
            &|_, policy| {
                policy["grantControls"].is_object()
                    && ["agents", "clientApplications"]
                        .iter()
                        .all(|key| policy["conditions"][key].is_null())
            },
            &|policy| policy["conditions"]["users"] = Value::Null,
        ),
        3 => change(
            &|pointer, value| {
                is_filled(value)
                    && ["/ipRanges", "/countriesAndRegions", "/members"]
                        .iter()
                        .any(|key| pointer.ends_with(key))
            },
            &|list| *list = Value::Null,
        ),
        4 => export[1] = json!([]),
        5 => change(&|_, value| value.get("rules").is_some(), &|plan| {
            plan["rules@odata.count"] = json!(list(&plan["rules"]).len());
            plan["rules"].as_array_mut().unwrap().pop();
        }),
        _ => lower_depth(export, generator.0.usize(3..6)),
    }
}

#[test]
#[ignore = "slow"]
fn damage_gives_no_grant_and_no_proof_that_the_whole_input_denies() {
    let (mut refused, mut served, mut proofs) = (0, 0, 0);
    for seed in 0..500 {
        let mut generator = Generator::new(seed);
        let mut policies = generator.policies(6);
        policies.retain(is_whole);
        let whole = json!([policies, locations()]);
        let mut damaged = whole.clone();
        damage(&mut damaged, &mut generator);
        if damaged == whole || policies.is_empty() {
            continue;
        }
        let mut loader = condgate::Loader::default();
        loader.allow_incomplete = true;
        let Ok(doubtful) = loader.load_bytes(damaged.to_string().as_bytes()) else {
            refused += 1;
            continue;
        };
        served += 1;
        let (sound, mut differs) = (compile(&whole), false);
        for request in (0..80).map(|_| generator.request()) {
            let parsed = EvaluateRequest::from_json(request.to_string().as_bytes()).unwrap();
            let [sure, unsure] = [&sound, &doubtful]
                .map(|set| set.answer(&parsed, SystemTime::now()).unwrap().decision);
            assert!(
                unsure != 1 || sure == 1,
                "seed {seed}: {request}\n{whole}\n{damaged}"
            );
            differs |= sure != unsure;
        }
        if differs || seed % 8 == 0 {
            proofs += 1;
            let folder = Folder::new();
            let [whole, damaged] = [("whole.json", &whole), ("damaged.json", &damaged)]
                .map(|(name, export)| folder.put(name, export));
            assert!(
                !differs
                    || run(&["diff", "--format", "json", &whole, &damaged]).json()["equivalent"]
                        == false,
                "seed {seed}"
            );
            let claims = [
                json!({"never": "grant"}),
                json!({"never": "block"}),
                json!({"require": "mfa"}),
            ];
            let scopes = [
                json!({"groups": "g1"}),
                json!({"users": "u1", "apps": "a1"}),
            ];
            let invariants = claims.iter().flat_map(|claim| {
                scopes.iter().map(move |scope| {
                    with(
                        claim.clone(),
                        json!({"name": format!("{claim}{scope}"), "when": scope}),
                    )
                })
            });
            let file = folder.put(
                "invariants.json",
                &json!({"ids": ["g1", "u1", "a1"], "invariants": Value::from_iter(invariants)}),
            );
            let [sure, unsure] = [whole, damaged]
                .map(|set| run(&["verify", "--format", "json", &set, &file]).json());
            for (sure, unsure) in list(&sure["invariants"])
                .iter()
                .zip(list(&unsure["invariants"]))
            {
                assert!(
                    unsure["result"] != "proved" || sure["result"] != "refuted",
                    "seed {seed}: {sure}"
                );
                assert!(sure["result"].is_string());
            }
        }
    }
    assert!(
        refused > 50 && served > 50 && proofs > 20,
        "{refused} refused, {served} served, {proofs} put to proof"
    );
}

#[test]
fn damage_to_a_directory_is_refused_or_lets_nobody_in() {
    let policies = json!([
        block("included", in_group("blocked")),
        policy(
            "excluded",
            json!({"users": {"includeUsers": ["All"], "excludeGroups": ["spared"]}}),
            &["mfa"]
        ),
        block(
            "device",
            filter(
                "include",
                "device.extensionAttribute1 -eq 'lost' -or device.systemLabels -contains 'kiosk'"
            )
        ),
    ]);
    let groups = |ids: &[&str]| {
        Value::from_iter(
            ids.iter()
                .map(|id| json!({"@odata.type": "#microsoft.graph.group", "id": id})),
        )
    };
    let whole = json!([
        {"id": "u0", "groups": ["blocked", "spared"], "roles": []},
        {"id": "u1", "transitiveMemberOf": groups(&["spared", "blocked"])},
        {"id": "u2", "transitiveMemberOf": groups(&["other"])},
        {"id": "u3", "groups": ["spared"], "roles": []},
        {"deviceId": "d0", "isCompliant": true, "extensionAttributes": {"extensionAttribute1": "lost"}},
        {"deviceId": "d1", "systemLabels": ["kiosk"]},
    ]);
    let denied = [
        ("u0", "x"),
        ("u1", "x"),
        ("u2", "x"),
        ("u3", "d0"),
        ("u3", "d1"),
    ];
    let requests: String = denied
        .iter()
        .map(|(user, device)| {
            format!(
                "{}\n",
                request(json!({"user": {"id": user}, "device": {"deviceId": device}}))
            )
        })
        .collect();
    let mut pointers = Vec::new();
    containers(&whole, String::new(), &mut pointers);
    let folder = Folder::of(&policies);
    for pointer in pointers
        .iter()
        .filter(|pointer| pointer.matches('/').count() > 1)
    {
        let mut damaged = whole.clone();
        *damaged.pointer_mut(pointer).unwrap() = cut(whole.pointer(pointer).unwrap());
        let eval = [
            "eval",
            "--format",
            "json",
            &folder.path("policies.json"),
            "--directory",
            &folder.put("directory.json", &damaged),
        ];
        run_with_input(&eval, &requests).expect(2, &["directory.json"]);
        let answers =
            run_with_input(&[&eval[..], &["--allow-incomplete"]].concat(), &requests).lines();
        assert!(
            answers.len() == denied.len()
                && answers.iter().all(|answer| outcome(answer) != "grant"),
            "{pointer}: {answers:?}"
        );
    }
}

#[test]
fn a_window_follows_its_zone_through_summer_time() {
    let hours = |zone: &str| {
        let days = json!({"daysOfWeek": ["monday"], "timeZone": zone, "startTime": "09:00:00", "endTime": "17:00:00", "allDay": false});
        block("p", json!({"times": {"includeDays": days}}))
    };
    for zone in ["W. Europe Standard Time", "Europe/Amsterdam"] {
        let at = |time: &str| {
            outcome(&answer(
                &compile(&hours(zone)),
                &request(json!({"signIn": {"time": time}})),
            ))
        };
        assert_eq!(
            [
                "2026-01-05T07:30:00Z",
                "2026-07-06T07:30:00Z",
                "2026-07-07T07:30:00Z"
            ]
            .map(at),
            ["grant", "block", "grant"]
        );
    }
    let folder = Folder::of(&hours("UTC"));
    run(&["check", folder.root()]).expect(0, &["[hidden-time]"]);
    let report = run(&[
        "diff",
        "--format",
        "json",
        &folder.path("policies.json"),
        &folder.put("other.json", &hours("Tokyo Standard Time")),
    ])
    .json();
    assert!(
        report["changes"][0]["request"]["signIn"]["time"].is_string(),
        "{report}"
    );
}

#[test]
fn trusted_locations_that_are_in_no_file_match_an_include_and_not_an_exclude() {
    for locations in [
        json!({"includeLocations": ["AllTrusted"]}),
        json!({"includeLocations": ["All"], "excludeLocations": ["AllTrusted"]}),
    ] {
        let set = compile(&block("p", json!({"locations": locations})));
        assert_eq!(
            outcome(&answer(
                &set,
                &request(json!({"signIn": {"ip": "203.0.113.7"}}))
            )),
            "block",
            "{locations}"
        );
    }
}
