//! A real `condgate serve` process on loopback, and clients for it.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, LazyLock, Mutex};

use condgate::api::{EvaluateRequest, EvaluateResponse, GetStatusRequest, GetStatusResponse};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tonic::transport::{Channel, Endpoint};

use super::{Folder, command, eventually, outcome, text};

pub static RUNTIME: LazyLock<tokio::runtime::Runtime> =
    LazyLock::new(|| tokio::runtime::Runtime::new().unwrap());

pub const ANY_PORTS: [&str; 6] = [
    "--grpc",
    "127.0.0.1:0",
    "--http",
    "127.0.0.1:0",
    "--ops",
    "127.0.0.1:0",
];

pub const ADMIN_TOKEN: &str = "a-test-token-of-enough-length";
pub const POLICIES: &str = "/v1.0/identity/conditionalAccess/policies";

pub struct Server {
    pub child: Child,
    log: Arc<Mutex<Vec<Value>>>,
    channel: std::sync::OnceLock<Channel>,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: http::HeaderMap,
    pub body: String,
}

impl Reply {
    pub fn header(&self, name: &str) -> &str {
        self.headers
            .get(name)
            .map_or("", |value| value.to_str().unwrap())
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("{self:?}"))
    }
}

pub fn try_http(
    method: &str,
    url: &str,
    headers: &[(&str, &str)],
    body: &str,
) -> Result<Reply, ureq::Error> {
    let agent = ureq::Agent::config_builder()
        .http_status_as_error(false)
        .max_redirects(0)
        .proxy(None)
        .build()
        .new_agent();
    let request = headers.iter().fold(
        http::Request::builder().method(method).uri(url),
        |request, (name, value)| request.header(*name, *value),
    );
    let mut response = if body.is_empty() {
        agent.run(request.body(())?)?
    } else {
        agent.run(request.body(body)?)?
    };
    Ok(Reply {
        status: response.status().as_u16(),
        headers: response.headers().clone(),
        body: response.body_mut().read_to_string()?,
    })
}

impl Server {
    pub fn start(args: &[&str]) -> Self {
        Self::spawn(command().arg("serve").args(ANY_PORTS).args(args))
    }

    /// `limit` is what the shell's `ulimit` takes.
    pub fn under_limit(limit: &str, args: &[&str]) -> Self {
        let script = format!("ulimit {limit} && exec \"$@\"");
        let mut shell = Command::new("sh");
        shell.args(["-c", &script, "sh", env!("CARGO_BIN_EXE_condgate"), "serve"]);
        Self::spawn(shell.args(ANY_PORTS).args(args))
    }

    /// Its token is in the file `.token` of the folder.
    pub fn with_admin(folder: &Folder, args: &[&str]) -> Self {
        Self::start(
            &[
                &[
                    "--admin",
                    "127.0.0.1:0",
                    "--admin-token-file",
                    &folder.write(".token", ADMIN_TOKEN),
                ],
                args,
            ]
            .concat(),
        )
    }

    pub fn graph(&self, method: &str, path: &str, body: Value) -> Reply {
        let body = if body.is_null() {
            String::new()
        } else {
            body.to_string()
        };
        try_http(
            method,
            &self.url("admin", path),
            &[("authorization", &format!("Bearer {ADMIN_TOKEN}"))],
            &body,
        )
        .unwrap()
    }

    #[track_caller]
    pub fn logs(&self, phrase: &str) {
        eventually(phrase, || self.log().contains(phrase));
    }

    pub fn spawn(command: &mut Command) -> Self {
        let mut child = command
            .env("CONDGATE_LOG_FORMAT", "json")
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let log = Arc::new(Mutex::new(Vec::new()));
        let (lines, sink) = (
            BufReader::new(child.stderr.take().unwrap()).lines(),
            Arc::clone(&log),
        );
        std::thread::spawn(move || {
            for line in lines.map_while(Result::ok) {
                sink.lock()
                    .unwrap()
                    .push(serde_json::from_str(&line).unwrap_or(json!({"message": line})));
            }
        });
        let mut server = Self {
            child,
            log,
            channel: Default::default(),
        };
        eventually("the server listens", || {
            assert!(
                server.child.try_wait().unwrap().is_none(),
                "the server ended: {}",
                server.log()
            );
            server.log().contains("\"started\"")
        });
        server
    }

    pub fn log(&self) -> String {
        self.log
            .lock()
            .unwrap()
            .iter()
            .map(|line| format!("{line}\n"))
            .collect()
    }

    pub fn address(&self, listener: &str) -> String {
        text(
            &self
                .log
                .lock()
                .unwrap()
                .iter()
                .find(|line| line["listener"] == listener)
                .unwrap()["address"],
        )
        .to_owned()
    }

    pub fn url(&self, listener: &str, path: &str) -> String {
        format!("http://{}{path}", self.address(listener))
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn get(&self, listener: &str, path: &str) -> Reply {
        try_http("GET", &self.url(listener, path), &[], "").unwrap()
    }

    pub fn post(&self, path: &str, body: &Value) -> Reply {
        try_http(
            "POST",
            &self.url("http", path),
            &[("content-type", "application/json")],
            &body.to_string(),
        )
        .unwrap()
    }

    pub fn call<In, Out>(&self, method: &'static str, message: In) -> Result<Out, tonic::Status>
    where
        In: prost::Message + 'static,
        Out: prost::Message + Default + 'static,
    {
        RUNTIME.block_on(async {
            let channel = self.channel.get_or_init(|| {
                Endpoint::from_shared(self.url("grpc", ""))
                    .unwrap()
                    .connect_lazy()
            });
            let mut client = tonic::client::Grpc::new(channel.clone());
            client.ready().await.unwrap();
            let path = http::uri::PathAndQuery::from_static(method);
            Ok(client
                .unary(
                    tonic::Request::new(message),
                    path,
                    tonic_prost::ProstCodec::default(),
                )
                .await?
                .into_inner())
        })
    }

    pub fn evaluate(&self, request: &Value) -> Result<Value, tonic::Status> {
        let request: EvaluateRequest = serde_json::from_value(request.clone()).unwrap();
        self.call("/condgate.v1.DecisionService/Evaluate", request)
            .map(|mut response: EvaluateResponse| {
                // It differs in each answer, and tests compare answers.
                assert!(response.decision_id.take().is_some());
                json!(response)
            })
    }

    pub fn outcome(&self, request: &Value) -> String {
        outcome(&self.evaluate(request).unwrap())
    }

    pub fn status(&self) -> GetStatusResponse {
        self.call(
            "/condgate.v1.DecisionService/GetStatus",
            GetStatusRequest::default(),
        )
        .unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
