//! What one call costs the server: beside bare tonic, with the decision log, and in instructions.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use prost::Message;

use crate::process::{AUTHORIZE, CHECK, EVALUATE, Process, frames, free_address};
use crate::report::{ratio, sample};
use crate::tokens::TokenCalls;
use crate::{Scratch, in_process, workload};

const ROUNDS: usize = 15;
const CALLS: usize = 10_000;

pub fn run() {
    let (scratch, written) = (Scratch::new(), workload::requests(1000, 20));
    let bodies = frames(
        in_process::typed(&written)
            .iter()
            .map(Message::encode_to_vec),
    );
    let policies = scratch.write(
        "policies/p.json",
        workload::export(&workload::policies(200)),
    );
    let tokens = TokenCalls::new(&scratch, &written);
    let ours = Process::condgate(&["--policies", &policies, "--gateway", &tokens.gateway]);
    let address = free_address();
    let bare = Process::start(
        address.clone(),
        std::env::current_exe().unwrap().to_str().unwrap(),
        &["bare", &address],
    );

    let (authorizations, checks) = (frames(tokens.authorizations), frames(tokens.checks));
    assert_tokens_are_decided(&ours.replies(AUTHORIZE, &authorizations));
    assert_tokens_are_decided(&ours.replies(CHECK, &checks));
    for (name, path, bodies, at_a_time, count) in [
        ("Evaluate, 32 at a time", EVALUATE, &bodies, 32, CALLS),
        ("Evaluate, one at a time", EVALUATE, &bodies, 1, 3000),
        ("Authorize", AUTHORIZE, &authorizations, 32, CALLS),
        ("ext_authz", CHECK, &checks, 32, CALLS),
    ] {
        let [us, floor] = sample([name, "bare tonic"], "µs", ROUNDS, || {
            [&ours, &bare].map(|server| server.cpu_with_streams(path, bodies, count, at_a_time))
        });
        ratio("against bare tonic", &us, &floor);
    }
    decision_log(&scratch, &policies, &ours, &bodies);
    instructions(&scratch, &bodies);
}

fn assert_tokens_are_decided(replies: &[Vec<u8>]) {
    let count = |word: &str| {
        replies
            .iter()
            .filter(|reply| String::from_utf8_lossy(reply).contains(word))
            .count()
    };
    let (stepped_up, refused) = (count("acr_values"), count("invalid_token"));
    assert!(
        stepped_up > 0 && stepped_up < replies.len() && refused == 0,
        "{stepped_up} step up, and {refused} are refused"
    );
}

fn decision_log(scratch: &Scratch, policies: &str, without: &Process, bodies: &Arc<[Bytes]>) {
    let log = scratch.path("decisions.log");
    let with = Process::condgate(&["--policies", policies, "--decision-log", &log]);
    let [on, off] = sample(
        ["Evaluate with the decision log", "without"],
        "µs",
        ROUNDS,
        || {
            let before = with.cpu_micros();
            with.call(EVALUATE, bodies, CALLS, 32, Duration::ZERO);
            // The writer's last lines count too.
            std::thread::sleep(Duration::from_millis(100));
            let on = (with.cpu_micros() - before) / CALLS as f64;
            assert_eq!(
                std::fs::read_to_string(&log).unwrap().lines().count(),
                CALLS,
                "lines were dropped"
            );
            std::fs::remove_file(&log).unwrap();
            [on, without.cpu_per_call(EVALUATE, bodies, CALLS)]
        },
    );
    ratio("with the log against without", &on, &off);
}

/// Two runs of different length are counted, so that starting and stopping cancel out.
fn instructions(scratch: &Scratch, bodies: &Arc<[Bytes]>) {
    let baseline = format!(
        "{}/j0eyv-ConditionalAccessBaseline/Config",
        std::env::var("CONDGATE_CORPUS").unwrap()
    );
    let (binary, counts) = (
        std::env::var("CONDGATE_BINARY").unwrap(),
        scratch.path("callgrind.out"),
    );
    let count = |calls: usize| {
        let (grpc, any_port) = (free_address(), "127.0.0.1:0");
        let tool = [
            "--tool=callgrind",
            &format!("--callgrind-out-file={counts}"),
            &binary,
        ];
        let serve = [
            "serve", &baseline, "--grpc", &grpc, "--http", any_port, "--ops", any_port,
        ];
        let server = Process::start(grpc.clone(), "valgrind", &[&tool[..], &serve].concat());
        server.call(EVALUATE, bodies, calls, 32, Duration::ZERO);
        server.stop();
        let report = std::fs::read_to_string(&counts).unwrap();
        report
            .lines()
            .find_map(|line| line.strip_prefix("summary: "))
            .unwrap()
            .parse::<f64>()
            .unwrap()
    };
    sample(["instructions for one Evaluate on j0eyv"], "", 1, || {
        [(count(12_000) - count(2000)) / 10_000.0]
    });
}
