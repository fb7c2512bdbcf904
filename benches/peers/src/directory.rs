//! The directory at scale, and how fast a write spreads.

use std::time::{Duration, Instant};

use condgate::api::{
    Decision, EvaluateBatchResponse, EvaluateRequest, EvaluateResponse, batch_result,
};
use prost::Message;
use serde_json::json;

use crate::process::{BATCH, EVALUATE, Process, field, frames, free_address};
use crate::report::{ratio, sample};
use crate::{Scratch, in_process, workload};

const BATCH_SIZE: usize = 100;

pub fn run(devices: u64) {
    let scratch = Scratch::new();
    let policies = scratch.write("p.json", workload::export(&workload::policies(200)));
    let line = |number| {
        let mut device = workload::device(number);
        device["id"] = workload::guid(5 << 32 | number).into();
        format!("{device}\n")
    };
    scratch.write(
        "copy/directory/devices.jsonl",
        (0..devices).map(line).collect::<String>(),
    );
    let (without, started) = (
        Process::condgate(&["--policies", &policies]),
        Instant::now(),
    );
    let with = Process::condgate(&[
        "--policies",
        &policies,
        "--directory",
        &scratch.path("copy/directory"),
    ]);
    println!(
        "{devices} devices load from one file in {:.2} s",
        started.elapsed().as_secs_f64()
    );

    let mut written = workload::requests(20_000, 20);
    written.iter_mut().zip(0..).for_each(|(request, number)| {
        request["device"] = workload::device(number * devices / 20_000)
    });
    let batches = |requests: Vec<EvaluateRequest>| {
        frames(requests.chunks(BATCH_SIZE).map(|batch| {
            batch
                .iter()
                .flat_map(|one| field(1, &[&one.encode_to_vec()]))
                .collect()
        }))
    };
    let inline = batches(in_process::typed(&written));
    written
        .iter_mut()
        .for_each(|request| request["device"] = json!({"deviceId": request["device"]["deviceId"]}));
    let named = batches(in_process::typed(&written));
    assert!(answers(&with, &named) == answers(&without, &inline));
    let cost =
        |server: &Process, bodies| server.cpu_per_call(BATCH, bodies, 400) / BATCH_SIZE as f64;
    let [looked_up, given] = sample(
        ["a batched decision, by deviceId", "with attributes"],
        "µs",
        5,
        || [cost(&with, &named), cost(&without, &inline)],
    );
    ratio("by deviceId against with attributes", &looked_up, &given);
    println!(
        "memory: {:.0} bytes a device",
        (with.mebibytes() - without.mebibytes()) * f64::from(1 << 20) / devices as f64
    );
    drop((with, without));
    spread(&scratch);
}

/// Without their ids, which always differ.
fn answers(server: &Process, batches: &std::sync::Arc<[bytes::Bytes]>) -> Vec<EvaluateResponse> {
    let mut answers = Vec::new();
    for reply in server.replies(BATCH, batches) {
        for entry in EvaluateBatchResponse::decode(&reply[..]).unwrap().results {
            let Some(batch_result::Result::Response(mut response)) = entry.result else {
                panic!("a request was refused")
            };
            response.decision_id = None;
            answers.push(response);
        }
    }
    answers
}

/// Three replicas hold the same devices, and follow one NATS server for the device that changes.
fn spread(scratch: &Scratch) {
    let (address, admin) = (free_address(), free_address());
    let _nats = Process::start(
        address.clone(),
        "nats-server",
        &[
            "-js",
            "-a",
            "127.0.0.1",
            "-p",
            address.rsplit(':').next().unwrap(),
            "-sd",
            &scratch.path("nats"),
        ],
    );
    let policy = json!({"displayName": "p", "state": "enabled", "grantControls": {"builtInControls": ["compliantDevice"]},
        "conditions": {"users": {"includeUsers": ["All"]}, "applications": {"includeApplications": ["All"]}}});
    let (store, directory, rules) = (
        format!("nats://{address}"),
        scratch.path("copy/directory"),
        scratch.write("one.json", policy),
    );
    let usual = [
        "--store",
        &store,
        "--directory",
        &directory,
        "--policies",
        &rules,
    ];
    let writer = Process::condgate(
        &[
            &usual[..],
            &[
                "--admin",
                &admin,
                "--admin-token-file",
                &scratch.write("token", "t"),
            ],
        ]
        .concat(),
    );
    let replicas = [writer, Process::condgate(&usual), Process::condgate(&usual)];
    std::thread::sleep(Duration::from_secs(1));

    let (agent, mut number) = (ureq::Agent::new_with_defaults(), 0);
    sample(
        ["from a write until the last replica grants"],
        "ms",
        50,
        || {
            number += 1;
            let request = json!({"user": {"id": "u"}, "app": {"id": "a"}, "device": {"deviceId": number.to_string()}});
            let (body, started) = (
                frames([in_process::typed(&[request])[0].encode_to_vec()]),
                Instant::now(),
            );
            let device = json!({"deviceId": number.to_string(), "isCompliant": true}).to_string();
            agent
                .post(format!("http://{admin}/v1.0/devices"))
                .header("authorization", "Bearer t")
                .send(device)
                .unwrap();
            for replica in &replicas {
                while EvaluateResponse::decode(&replica.replies(EVALUATE, &body)[0][..])
                    .unwrap()
                    .decision()
                    != Decision::Grant
                {
                    assert!(started.elapsed().as_secs() < 10);
                }
            }
            [started.elapsed().as_secs_f64() * 1000.0]
        },
    );
}
