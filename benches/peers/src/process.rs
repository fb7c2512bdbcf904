//! A server pinned to the first core, and a gRPC client for it.

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use h2::client::{Connection, SendRequest};

use crate::report::quantile;

pub const EVALUATE: &str = "/condgate.v1.DecisionService/Evaluate";

pub const BATCH: &str = "/condgate.v1.DecisionService/EvaluateBatch";

pub const CHECK: &str = "/envoy.service.auth.v3.Authorization/Check";
pub const AUTHORIZE: &str = "/condgate.v1.DecisionService/Authorize";

pub struct Process {
    child: Child,
    pub grpc: String,
}

pub fn free_address() -> String {
    TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .to_string()
}

/// A length-delimited protobuf field.
pub fn field(number: u32, parts: &[&[u8]]) -> Vec<u8> {
    let mut encoded = Vec::new();
    prost::encoding::bytes::encode(number, &parts.concat(), &mut encoded);
    encoded
}

pub fn frames(messages: impl IntoIterator<Item = Vec<u8>>) -> Arc<[Bytes]> {
    messages
        .into_iter()
        .map(|message| {
            [&[0], &(message.len() as u32).to_be_bytes()[..], &message]
                .concat()
                .into()
        })
        .collect()
}

/// With windows so wide that large answers never wait for the client.
pub async fn handshake(
    socket: tokio::net::TcpStream,
) -> (SendRequest<Bytes>, Connection<tokio::net::TcpStream>) {
    h2::client::Builder::new()
        .initial_window_size(1 << 24)
        .initial_connection_window_size(1 << 24)
        .handshake(socket)
        .await
        .unwrap()
}

impl Process {
    pub fn start(grpc: String, program: &str, args: &[&str]) -> Self {
        Self::start_on("0", grpc, program, args)
    }

    fn start_on(cores: &str, grpc: String, program: &str, args: &[&str]) -> Self {
        let mut child = Command::new("taskset")
            .args(["-c", cores, program])
            .args(args)
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let started = Instant::now();
        while TcpStream::connect(&grpc).is_err() {
            assert!(
                child.try_wait().unwrap().is_none() && started.elapsed().as_secs() < 120,
                "{program} did not start"
            );
            std::thread::sleep(Duration::from_millis(5));
        }
        Self { child, grpc }
    }

    pub fn condgate(args: &[&str]) -> Self {
        Self::condgate_on("0", "127.0.0.1:0", args)
    }

    pub fn condgate_on(cores: &str, http: &str, args: &[&str]) -> Self {
        let grpc = free_address();
        let usual = [
            "serve",
            "--grpc",
            &grpc,
            "--http",
            http,
            "--ops",
            "127.0.0.1:0",
            "--settle=0",
        ];
        Self::start_on(
            cores,
            grpc.clone(),
            &std::env::var("CONDGATE_BINARY").unwrap(),
            &[&usual, args].concat(),
        )
    }

    pub fn peak_mebibytes(&self) -> f64 {
        self.memory("VmHWM:")
    }

    /// Asks it to stop, and waits until it has.
    pub fn stop(mut self) {
        assert!(
            Command::new("kill")
                .arg(self.child.id().to_string())
                .status()
                .unwrap()
                .success()
        );
        self.child.wait().unwrap();
    }

    /// Lets it use the second core too, which the load generator also does.
    pub fn unpin(&self) {
        assert!(
            Command::new("taskset")
                .args(["-apc", "0,1", &self.child.id().to_string()])
                .output()
                .unwrap()
                .status
                .success()
        );
    }

    pub fn mebibytes(&self) -> f64 {
        self.memory("VmRSS:")
    }

    /// Without the pages of the program's file, which processes share and the kernel can drop.
    pub fn private_mebibytes(&self) -> f64 {
        self.memory("RssAnon:")
    }

    fn memory(&self, kind: &str) -> f64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        status
            .split(kind)
            .nth(1)
            .unwrap()
            .split_whitespace()
            .next()
            .unwrap()
            .parse::<f64>()
            .unwrap()
            / 1024.0
    }

    pub fn cpu_micros(&self) -> f64 {
        let threads = std::fs::read_dir(format!("/proc/{}/task", self.child.id())).unwrap();
        let stats = threads.filter_map(|thread| {
            std::fs::read_to_string(thread.ok()?.path().join("schedstat")).ok()
        });
        stats
            .map(|stat| stat.split(' ').next().unwrap().parse::<f64>().unwrap() / 1000.0)
            .sum()
    }

    /// Makes `count` calls, `streams` at a time, each stream resting `pause` between calls. Every call must succeed.
    pub fn call(
        &self,
        path: &str,
        bodies: &Arc<[Bytes]>,
        count: usize,
        streams: usize,
        pause: Duration,
    ) -> Vec<(f64, Vec<u8>)> {
        let uri: http::Uri = format!("http://{}{path}", self.grpc).parse().unwrap();
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
            let socket = tokio::net::TcpStream::connect(&self.grpc).await.unwrap();
            socket.set_nodelay(true).unwrap();
            let (client, connection) = handshake(socket).await;
            tokio::spawn(connection);
            let mut tasks = tokio::task::JoinSet::new();
            for first in 0..streams {
                let (mut client, uri, bodies) = (client.clone(), uri.clone(), Arc::clone(bodies));
                tasks.spawn(async move {
                    let mut results = Vec::new();
                    for number in (first..count).step_by(streams) {
                        let started = Instant::now();
                        client = client.ready().await.unwrap();
                        let head = http::Request::post(&uri)
                            .header("content-type", "application/grpc")
                            .header("te", "trailers");
                        let (response, mut sending) = client.send_request(head.body(()).unwrap(), false).unwrap();
                        sending.send_data(bodies[number % bodies.len()].clone(), true).unwrap();
                        let (mut body, mut bytes) = (response.await.unwrap().into_body(), Vec::new());
                        while let Some(chunk) = body.data().await.map(Result::unwrap) {
                            body.flow_control().release_capacity(chunk.len()).unwrap();
                            bytes.extend_from_slice(&chunk);
                        }
                        assert_eq!(body.trailers().await.unwrap().expect("the call failed")["grpc-status"], "0");
                        results.push((number, (started.elapsed().as_secs_f64() * 1e6, bytes.split_off(5))));
                        if !pause.is_zero() {
                            tokio::time::sleep_until((started + pause).into()).await;
                        }
                    }
                    results
                });
            }
            let mut results = tasks.join_all().await.concat();
            results.sort_by_key(|(number, _)| *number);
            results.into_iter().map(|(_, result)| result).collect()
        })
    }

    pub fn replies(&self, path: &str, bodies: &Arc<[Bytes]>) -> Vec<Vec<u8>> {
        self.call(path, bodies, bodies.len(), 1, Duration::ZERO)
            .into_iter()
            .map(|(_, reply)| reply)
            .collect()
    }

    pub fn cpu_per_call(&self, path: &str, bodies: &Arc<[Bytes]>, count: usize) -> f64 {
        self.cpu_with_streams(path, bodies, count, 32)
    }

    pub fn cpu_with_streams(
        &self,
        path: &str,
        bodies: &Arc<[Bytes]>,
        count: usize,
        streams: usize,
    ) -> f64 {
        let before = self.cpu_micros();
        self.call(path, bodies, count, streams, Duration::ZERO);
        (self.cpu_micros() - before) / count as f64
    }

    /// Calls a second, by h2load on the second core. It repeats one body, whose answer was checked apart.
    pub fn throughput(&self, path: &str, body_file: &str, count: usize) -> f64 {
        let (count, url) = (count.to_string(), format!("http://{}{path}", self.grpc));
        let args = [
            "-c",
            "1",
            "h2load",
            "-n",
            &count,
            "-c4",
            "-m64",
            "-Hcontent-type: application/grpc",
            "-d",
            body_file,
            &url,
        ];
        let report =
            String::from_utf8(Command::new("taskset").args(args).output().unwrap().stdout).unwrap();
        assert!(report.contains(&format!("{count} succeeded")), "{report}");
        report
            .split(" req/s")
            .next()
            .unwrap()
            .rsplit(' ')
            .next()
            .unwrap()
            .parse()
            .unwrap()
    }

    /// Microseconds, by ghz on the second core at 500 calls a second. The file holds the requests as JSON.
    pub fn p99_by_ghz(&self, path: &str, data_file: &str) -> f64 {
        let load = [
            "--insecure",
            "--rps=500",
            "--total=2200",
            "--skipFirst=200",
            "--concurrency=8",
            "--format=json",
        ];
        let call = ["--call", &path[1..], "--data-file", data_file, &self.grpc];
        let output = Command::new("taskset")
            .args(["-c", "1", "ghz"])
            .args(load)
            .args(call)
            .output()
            .unwrap();
        let report: serde_json::Value =
            serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"));
        assert_eq!(report["statusCodeDistribution"]["OK"], report["count"]);
        let mut shares = report["latencyDistribution"].as_array().unwrap().iter();
        shares.find(|share| share["percentage"] == 99).unwrap()["latency"]
            .as_f64()
            .unwrap()
            / 1000.0
    }

    /// With one call at a time, a few hundred a second.
    pub fn p99(&self, path: &str, bodies: &Arc<[Bytes]>) -> f64 {
        quantile(
            &Vec::from_iter(
                self.call(path, bodies, 2000, 1, Duration::from_micros(1500))
                    .iter()
                    .map(|(micros, _)| *micros),
            ),
            0.99,
        )
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
