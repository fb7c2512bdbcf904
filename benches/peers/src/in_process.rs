//! Decisions with no network. Peers get their input ready-made; we start from the request's strings.

use std::hint::black_box;
use std::time::{Instant, SystemTime};

use condgate::api::EvaluateRequest;
use condgate::{Loader, PolicySet, SignIn};
use serde_json::Value;

use crate::chart::Chart;
use crate::report::{Sample, ratio, sample};
use crate::{peers, workload};

pub fn compile(policies: usize) -> PolicySet {
    Loader::default()
        .load_bytes(workload::export(&workload::policies(policies)).as_bytes())
        .unwrap()
}

pub fn typed(requests: &[Value]) -> Vec<EvaluateRequest> {
    requests
        .iter()
        .map(|request| serde_json::from_value(request.clone()).unwrap())
        .collect()
}

/// Microseconds for each item.
fn time<T>(items: &[T], rounds: usize, mut work: impl FnMut(&T)) -> f64 {
    let started = Instant::now();
    (0..rounds).for_each(|_| items.iter().for_each(&mut work));
    started.elapsed().as_secs_f64() * 1e6 / (items.len() * rounds) as f64
}

fn ours(set: &PolicySet, requests: &[EvaluateRequest], rounds: usize) -> f64 {
    let now = SystemTime::now();
    time(requests, rounds, |request| {
        let decision = set.evaluate(&SignIn::new(black_box(request), now).unwrap());
        black_box(decision.outcome());
        for requirement in decision.requirements() {
            black_box((requirement.any_of(), requirement.is_met()));
        }
    })
}

pub fn run() -> Chart {
    let (policies, written) = (workload::policies(200), workload::requests(1000, 20));
    let (set, large, requests) = (compile(200), compile(10_000), typed(&written));
    let (mut machines, cedar_sets) = (peers::regorus(&policies), peers::cedar(&policies));
    let (authorizer, entities) = (
        cedar_policy::Authorizer::new(),
        cedar_policy::Entities::empty(),
    );
    let input = |request| {
        (
            peers::app_of(request),
            regorus::Value::from_json_str(&peers::rego_input(request).to_string()).unwrap(),
            peers::cedar_request(request),
        )
    };
    let inputs: Vec<_> = written.iter().map(input).collect();
    let mut regorus = |(app, input, _): &(String, regorus::Value, _)| {
        let machine = machines.get_mut(app).unwrap();
        machine.set_input(input.clone());
        machine.execute().unwrap()
    };
    let cedar = |(app, _, request): &(String, _, _)| {
        authorizer.is_authorized(request, &cedar_sets[app], &entities)
    };

    let mut outcomes = std::collections::BTreeMap::<_, usize>::new();
    for (request, input) in requests.iter().zip(&inputs) {
        let response = set.answer(request, SystemTime::now()).unwrap();
        let expected = peers::our_answer(&response);
        assert_eq!(
            expected,
            peers::our_answer(&large.answer(request, SystemTime::now()).unwrap())
        );
        assert_eq!(
            expected,
            peers::answer(
                serde_json::from_str::<Vec<String>>(&regorus(input).to_json_str().unwrap())
                    .unwrap()
            )
        );
        assert_eq!(
            expected,
            peers::answer(
                cedar(input).diagnostics().reason().map(|id| id
                    .to_string()
                    .split(':')
                    .next()
                    .unwrap()
                    .to_owned())
            )
        );
        *outcomes
            .entry(response.decision().as_str_name())
            .or_default() += 1;
    }
    println!("all engines agree on {outcomes:?}");

    let (some_groups, many_groups) = (
        typed(&workload::requests(50, 200)),
        typed(&workload::requests(50, 2000)),
    );
    let on_two_threads = || {
        std::thread::scope(|scope| {
            [(); 2]
                .map(|()| scope.spawn(|| ours(&set, &requests, 100)))
                .map(|thread| thread.join().unwrap())
        })
    };
    let names = [
        "Condgate",
        "regorus VM",
        "Cedar",
        "10,000 policies",
        "200 groups",
        "2,000 groups",
        "two threads",
    ];
    let [us, rego, by_cedar, at_large, some, many, two] = sample(names, "µs", 15, || {
        [
            ours(&set, &requests, 100),
            time(&inputs, 3, |input| _ = black_box(regorus(input))),
            time(&inputs, 1, |input| _ = black_box(cedar(input))),
            ours(&large, &requests, 100),
            ours(&set, &some_groups, 100),
            ours(&set, &many_groups, 10),
            1.0 / on_two_threads().iter().map(|each| 1.0 / each).sum::<f64>(),
        ]
    });
    ratio("regorus against Condgate", &rego, &us);
    ratio("10,000 policies against 200", &at_large, &us);
    ratio("2,000 groups against 200", &many, &some);
    ratio("throughput of two threads against one", &us, &two);

    let exports = [2000, 20_000].map(|count| workload::export(&workload::policies(count)));
    let load = |export: &String| {
        time(&[export], 1, |export| {
            _ = black_box(Loader::default().load_bytes(export.as_bytes()).unwrap())
        }) / 1000.0
    };
    let [small, big]: [Sample; 2] = sample(
        ["load 2,000 policies", "load 20,000 policies"],
        "ms",
        7,
        || exports.each_ref().map(load),
    );
    ratio("loading 20,000 against 2,000", &big, &small);
    (
        "A decision in process",
        vec![
            ("Condgate", us.median()),
            ("regorus VM", rego.median()),
            ("Cedar", by_cedar.median()),
        ],
    )
}
