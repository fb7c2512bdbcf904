//! Cheap and costly calls on one connection.

use std::time::{Duration, Instant};

use bytes::Bytes;
use h2::client::SendRequest;
use prost::Message;
use serde_json::{Value, json};

use crate::process::{BATCH, CHECK, EVALUATE, Process, field, frames, free_address, handshake};
use crate::report::{quantile, ratio, sample};
use crate::tokens::TokenCalls;
use crate::{Scratch, in_process, workload};

const BURST: usize = 32;
const BURSTS: usize = 20;
const ROUNDS: usize = 7;
const BATCH_SIZE: usize = 100;

/// A path, and the bodies to send to it.
type Calls<'a> = (&'a str, &'a [Bytes]);

/// Sends at once, and gives the time at which the whole answer has come.
fn send(
    client: &mut SendRequest<Bytes>,
    address: &str,
    path: &str,
    body: &Bytes,
) -> tokio::task::JoinHandle<Instant> {
    let is_grpc = path.contains('.');
    let head = http::Request::post(format!("http://{address}{path}")).header(
        "content-type",
        if is_grpc {
            "application/grpc"
        } else {
            "application/json"
        },
    );
    let (response, mut sending) = client.send_request(head.body(()).unwrap(), false).unwrap();
    sending.send_data(body.clone(), true).unwrap();
    tokio::spawn(async move {
        let (head, mut body) = response.await.unwrap().into_parts();
        while let Some(chunk) = body.data().await.map(Result::unwrap) {
            body.flow_control().release_capacity(chunk.len()).unwrap();
        }
        assert!(
            head.status == 200
                && (!is_grpc || body.trailers().await.unwrap().unwrap()["grpc-status"] == "0")
        );
        Instant::now()
    })
}

/// For a cheap call that is sent just before a burst: the median of its time as a share of the burst's, in percent.
#[tokio::main(flavor = "current_thread")]
async fn share_of_burst(address: &str, cheap: Calls<'_>, costly: Calls<'_>) -> f64 {
    let socket = tokio::net::TcpStream::connect(address).await.unwrap();
    socket.set_nodelay(true).unwrap();
    let (mut client, connection) = handshake(socket).await;
    tokio::spawn(connection);
    let mut shares = Vec::new();
    for burst in costly.1.chunks(BURST) {
        send(&mut client, address, cheap.0, &cheap.1[0])
            .await
            .unwrap();
        let started = Instant::now();
        let first = send(&mut client, address, cheap.0, &cheap.1[0]);
        let others = Vec::from_iter(
            burst
                .iter()
                .map(|body| send(&mut client, address, costly.0, body)),
        );
        let (answered, mut ended) = (first.await.unwrap(), started);
        for other in others {
            ended = ended.max(other.await.unwrap());
        }
        shares.push(100.0 * (answered - started).as_secs_f64() / (ended - started).as_secs_f64());
    }
    quantile(&shares, 0.5)
}

pub fn run() {
    let (scratch, count) = (Scratch::new(), BURST * BURSTS);
    let written = workload::requests((count * ROUNDS * 2 + 1) as u64, 20);
    let TokenCalls {
        checks, gateway, ..
    } = TokenCalls::new(&scratch, &written);
    let policies = scratch.write(
        "policies/p.json",
        workload::export(&workload::policies(200)),
    );
    let explained = Vec::from_iter(written[..count].iter().cloned().map(|mut request: Value| {
        request["explain"] = json!(true);
        request
    }));
    let encoded = |requests: &[Value]| {
        Vec::from_iter(
            in_process::typed(requests)
                .iter()
                .map(Message::encode_to_vec),
        )
    };
    let as_json = |requests: &[Value]| {
        Vec::from_iter(
            requests
                .iter()
                .map(|request| Bytes::from(request.to_string())),
        )
    };
    let plain = encoded(&written[..count]);
    let batch = |first: usize| {
        plain
            .iter()
            .cycle()
            .skip(first)
            .take(BATCH_SIZE)
            .flat_map(|one| field(1, &[one]))
            .collect()
    };
    let evaluation = |request: &Value| {
        json!({"subject": {"type": "user", "id": request["user"]["id"], "properties": {"groups": request["user"]["groups"]}},
            "resource": {"type": "app", "id": request["app"]["id"]}, "action": {"name": "access"}})
    };
    let batch_json = |first: usize| {
        Bytes::from(
            json!({"evaluations": Value::from_iter(written[first..first + BATCH_SIZE].iter().map(evaluation))})
                .to_string(),
        )
    };
    let (batches, json_batches) = (
        frames((0..count).map(batch)),
        Vec::from_iter((0..count).map(batch_json)),
    );
    let (cheap, explanations, checks) = (
        frames(plain.clone()),
        frames(encoded(&explained)),
        frames(checks),
    );
    let (cheap_json, json_explanations) = (as_json(&written[..1]), as_json(&explained));

    // A user in no group opens an app that no policy names.
    let mut plain_explained = explained.clone();
    for request in &mut plain_explained {
        (request["user"]["groups"], request["app"]["id"]) = (json!([]), json!("unlisted"));
    }
    let plain_explanations = as_json(&plain_explained);
    let start = |cores| {
        let http = free_address();
        (
            Process::condgate_on(
                cores,
                &http,
                &["--policies", &policies, "--gateway", &gateway],
            ),
            http,
        )
    };
    let servers = [start("0"), start("0,1")];
    let mut new_tokens = checks[1..].chunks(count);
    for ((server, http), place) in servers.iter().zip(["one core", "two cores"]) {
        println!("a cheap call's share of the burst that follows it, on {place}:");
        let names = [
            "  gRPC: explanations",
            "  gRPC: batches",
            "  gRPC: new tokens",
            "  HTTP/2: explanations",
            "  HTTP/2: explanations, few policies apply",
            "  HTTP/2: batches",
        ];
        sample(names, "%", ROUNDS, || {
            [
                share_of_burst(&server.grpc, (EVALUATE, &cheap), (EVALUATE, &explanations)),
                share_of_burst(&server.grpc, (EVALUATE, &cheap), (BATCH, &batches)),
                share_of_burst(
                    &server.grpc,
                    (CHECK, &checks),
                    (CHECK, new_tokens.next().unwrap()),
                ),
                share_of_burst(
                    http,
                    ("/v1/evaluate", &cheap_json),
                    ("/v1/evaluate", &json_explanations),
                ),
                share_of_burst(
                    http,
                    ("/v1/evaluate", &cheap_json),
                    ("/v1/evaluate", &plain_explanations),
                ),
                share_of_burst(
                    http,
                    ("/v1/evaluate", &cheap_json),
                    ("/access/v1/evaluations", &json_batches),
                ),
            ]
        });
    }
    for (name, path, bodies) in [
        ("explanations", EVALUATE, &explanations),
        ("batches", BATCH, &batches),
    ] {
        let load = |(server, _): &(Process, String)| {
            let (started, before) = (Instant::now(), server.cpu_micros());
            server.call(path, bodies, 2000, BURST, Duration::ZERO);
            let seconds = started.elapsed().as_secs_f64();
            (
                2000.0 / seconds,
                (server.cpu_micros() - before) / 1e6 / seconds,
            )
        };
        let names = [
            &format!("{name} a second on one connection, one core"),
            "two cores",
            "  cores that it kept busy",
        ];
        let [one, two, _] = sample(names, "", ROUNDS, || {
            let [(one, _), (two, busy)] = servers.each_ref().map(load);
            [one, two, busy]
        });
        ratio("two cores against one", &two, &one);
    }
}
