//! Holds 10,000 watches on a real server, and measures their memory, their endings, and what they
//! cost ordinary calls. It needs Linux. Run it with `scripts/bench streams`.
#![allow(clippy::unwrap_used)]

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use condgate::api::watch_request::Question;
use condgate::api::{EvaluateRequest, Memberships, WatchRequest};
use condgate::client::DecisionServiceClient;
use serde_json::{Value, json};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use tonic::transport::Channel;

const STREAMS: usize = 10_000;
const STREAMS_PER_USER: usize = 100;
const CONNECTIONS: usize = 10;
const ROUNDS: usize = 7;
const TOKEN: &str = "a-token-for-the-benchmark-alone";
const POLICIES: &str = "/v1.0/identity/conditionalAccess/policies";

struct Server {
    process: Child,
    grpc: String,
    admin: String,
}

impl Server {
    fn start(folder: &std::path::Path) -> Self {
        std::fs::write(folder.join("token"), TOKEN).unwrap();
        let listeners =
            ["grpc", "http", "ops", "admin"].map(|name| format!("--{name}=127.0.0.1:0"));
        let mut process = Command::new(env!("CARGO_BIN_EXE_condgate"))
            .args([
                "serve",
                "--store=store.redb",
                "--admin-token-file=token",
                "--log-format=json",
            ])
            .args(listeners)
            .current_dir(folder)
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut log = BufReader::new(process.stderr.take().unwrap()).lines();
        let mut address_of = |listener: &str| loop {
            let line: Value = serde_json::from_str(&log.next().unwrap().unwrap()).unwrap();
            if line["listener"] == listener {
                break format!("http://{}", line["address"].as_str().unwrap());
            }
        };
        let (grpc, admin) = (address_of("grpc"), address_of("admin"));
        std::thread::spawn(move || log.count());
        Self {
            process,
            grpc,
            admin,
        }
    }

    fn resident_kib(&self) -> f64 {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", self.process.id())).unwrap();
        let (_, rest) = status.split_once("VmRSS:").unwrap();
        rest.split_whitespace().next().unwrap().parse().unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

async fn post(admin: &str, path: &str, body: Value) {
    let url = format!("{admin}{path}");
    let send = move || {
        let agent = ureq::Agent::config_builder()
            .proxy(None)
            .build()
            .new_agent();
        agent
            .post(url)
            .header("authorization", format!("Bearer {TOKEN}"))
            .send_json(body)
            .unwrap();
    };
    tokio::task::spawn_blocking(send).await.unwrap();
}

fn block_on_app(app: &str) -> Value {
    let conditions =
        json!({"users": {"includeUsers": ["All"]}, "applications": {"includeApplications": [app]}});
    json!({"displayName": app, "state": "enabled", "conditions": conditions, "grantControls": {"operator": "OR", "builtInControls": ["block"]}})
}

fn request(user: usize) -> EvaluateRequest {
    let groups = Memberships::Complete((0..20).map(|group| format!("{group:036}")).collect());
    EvaluateRequest::for_user(
        format!("u{user}"),
        "wiki",
        groups,
        Memberships::Complete(Vec::new()),
    )
}

/// Gives the moment at which each stream is denied.
async fn hold_streams(address: &str) -> UnboundedReceiver<Instant> {
    let (denied, denials) = unbounded_channel();
    for connection in 0..CONNECTIONS {
        let mut client = DecisionServiceClient::connect(address.to_owned())
            .await
            .unwrap();
        for number in (connection..STREAMS).step_by(CONNECTIONS) {
            let mut question = WatchRequest::default();
            question.question = Some(Question::Evaluate(request(number / STREAMS_PER_USER)));
            let mut answers = client.watch(question).await.unwrap().into_inner();
            assert!(answers.message().await.unwrap().unwrap().allowed);
            let denied = denied.clone();
            tokio::spawn(async move {
                assert!(!answers.message().await.unwrap().unwrap().allowed);
                denied.send(Instant::now()).unwrap();
            });
        }
    }
    denials
}

/// In milliseconds, from before the write is sent to the last of the denials that it causes.
async fn time_to_end(
    write: impl Future<Output = ()>,
    denials: &mut UnboundedReceiver<Instant>,
    count: usize,
) -> f64 {
    let started = Instant::now();
    write.await;
    let mut last = started;
    for _ in 0..count {
        last = denials.recv().await.unwrap();
    }
    (last - started).as_secs_f64() * 1e3
}

/// Of calls that are made one after another for two seconds.
async fn p99(client: &mut DecisionServiceClient<Channel>) -> f64 {
    let (started, mut times) = (Instant::now(), Vec::new());
    while started.elapsed() < Duration::from_secs(2) {
        let (request, sent) = (request(STREAMS), Instant::now());
        client.evaluate(request).await.unwrap();
        times.push(sent.elapsed().as_secs_f64());
    }
    times.sort_by(f64::total_cmp);
    times[times.len() * 99 / 100]
}

async fn write_ten_a_second(admin: String, round: usize) {
    let mut ticks = tokio::time::interval(Duration::from_millis(100));
    for number in 0u64.. {
        ticks.tick().await;
        post(
            &admin,
            "/v1.0/users",
            json!({"id": format!("other-{round}-{number}")}),
        )
        .await;
    }
}

fn summary(mut values: Vec<f64>) -> String {
    values.sort_by(f64::total_cmp);
    format!(
        "{:.2} ({:.2} to {:.2})",
        values[values.len() / 2],
        values[0],
        values[values.len() - 1]
    )
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(folder.path());
    post(&server.admin, POLICIES, block_on_app("hr")).await;
    let mut client = DecisionServiceClient::connect(server.grpc.clone())
        .await
        .unwrap();
    p99(&mut client).await;

    let before = server.resident_kib();
    let mut denials = hold_streams(&server.grpc).await;
    println!(
        "KiB for each of {STREAMS} streams: {:.1}",
        (server.resident_kib() - before) / STREAMS as f64
    );

    let mut ratios = Vec::new();
    for round in 0..ROUNDS {
        let quiet = p99(&mut client).await;
        let writer = tokio::spawn(write_ten_a_second(server.admin.clone(), round));
        ratios.push(p99(&mut client).await / quiet);
        writer.abort();
    }
    println!(
        "p99 of ordinary calls with ten writes a second, against none: {}",
        summary(ratios)
    );

    let mut times = Vec::new();
    for user in 0..ROUNDS {
        let disable = post(
            &server.admin,
            "/v1.0/users",
            json!({"id": format!("u{user}"), "accountEnabled": false}),
        );
        times.push(time_to_end(disable, &mut denials, STREAMS_PER_USER).await);
    }
    println!(
        "ms for a write to end {STREAMS_PER_USER} streams: {}",
        summary(times)
    );

    let left = STREAMS - ROUNDS * STREAMS_PER_USER;
    let swap = post(&server.admin, POLICIES, block_on_app("wiki"));
    println!(
        "ms for a new policy to end the other {left}: {:.0}",
        time_to_end(swap, &mut denials, left).await
    );
}
