//! A million calls while two sets take turns. Each answer must be wholly that of one of them.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant, SystemTime};

use condgate::Loader;
use condgate::api::EvaluateResponse;
use prost::Message;

use crate::process::{EVALUATE, Process, frames};
use crate::{Scratch, in_process, workload};

const ROUNDS: usize = 20;
const CALLS_PER_ROUND: usize = 50_000;

pub fn run() {
    let (scratch, policies) = (Scratch::new(), workload::policies(200));
    let mut rewritten = policies.clone();
    for policy in &mut rewritten {
        policy.control = if policy.control == "mfa" {
            "compliantDevice"
        } else {
            "mfa"
        };
    }
    let versions = [&policies, &rewritten].map(|policies| workload::export(policies));
    let requests = in_process::typed(&workload::requests(1000, 20));
    let expected = versions.each_ref().map(|export| {
        let set = Loader::default().load_bytes(export.as_bytes()).unwrap();
        Vec::from_iter(
            requests
                .iter()
                .map(|request| set.answer(request, SystemTime::now()).unwrap()),
        )
    });
    let bodies = frames(requests.iter().map(Message::encode_to_vec));
    let server = Process::condgate(&[
        "--policies",
        &scratch.write("policies/p.json", &versions[0]),
    ]);
    server.unpin();

    let (done, started) = (AtomicBool::new(false), Instant::now());
    let call = || {
        let mut counts = [0usize; 2];
        for _ in 0..ROUNDS {
            let replies = server.call(EVALUATE, &bodies, CALLS_PER_ROUND, 32, Duration::ZERO);
            for (number, (_, reply)) in replies.iter().enumerate() {
                let mut reply = EvaluateResponse::decode(&reply[..]).unwrap();
                reply.decision_id = None;
                let version = expected
                    .iter()
                    .position(|answers| answers[number % requests.len()] == reply);
                counts[version.unwrap_or_else(|| panic!("a mixed answer: {reply:?}"))] += 1;
            }
        }
        counts
    };
    let (counts, writes) = std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let turns = (1..)
                .zip(versions.iter().cycle())
                .take_while(|_| !done.load(Ordering::Relaxed));
            let write = |(turn, version): (u32, &String)| {
                scratch.write("policies/p.json", version);
                std::thread::sleep(
                    (Duration::from_millis(100) * turn).saturating_sub(started.elapsed()),
                );
            };
            turns.map(write).count()
        });
        let counts = scope.spawn(call).join();
        done.store(true, Ordering::Relaxed);
        (counts.unwrap(), writer.join().unwrap())
    });
    assert!(
        counts
            .iter()
            .all(|count| *count > ROUNDS * CALLS_PER_ROUND / 10),
        "one set was hardly served: {counts:?}"
    );
    let seconds = started.elapsed().as_secs_f64();
    println!(
        "{counts:?} answers from the two sets, with {writes} writes in {seconds:.0} s: no error, and no mixed answer"
    );
}
