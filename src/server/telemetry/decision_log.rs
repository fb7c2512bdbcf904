//! One JSON line for each decision, written off the request path.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant, SystemTime};

use prost::Message;
use serde_json::{Value, json};

use super::Metrics;
use super::logged_facts::directory_facts;
use crate::api::{self, EvaluateRequest, EvaluateResponse};
use crate::directory::Records;
use crate::engine::Decision;
use crate::server::call::{Call, HttpTarget, decision_id};
use crate::server::callers::Caller;
use crate::server::door::Door;
use crate::server::transport::limits::{Pool, Share};
use crate::state::private;
use crate::text::escape_bidi;

const QUEUE_BYTES: usize = 16 << 20;
/// About what a line holds in memory besides its request.
const LINE_BYTES: usize = 1024;
const TARGET_FIELDS: [&str; 3] = ["host", "path", "method"];
const LINES_PER_WRITE: usize = 256;

#[derive(Debug, thiserror::Error)]
pub(crate) enum LogError {
    #[error("--decision-log-mask: {} is not a field of the request", crate::text::quote(.0))]
    UnknownField(String),
    #[error("cannot write {}: {source}", .path.display())]
    Unwritable { path: PathBuf, source: io::Error },
    #[error(transparent)]
    Thread(#[from] io::Error),
}

/// A decision, with what it read besides the request.
pub(in crate::server) struct Decided<'a> {
    pub decision: &'a Decision<'a>,
    pub records: &'a Records,
    /// `--closed-directory` left something about the user unknown.
    pub is_closed: bool,
    pub batch_position: Option<usize>,
}

/// What a door did without a decision, and why.
#[derive(Clone, Copy)]
pub(in crate::server) struct Undecided {
    outcome: &'static str,
    pub reason: &'static str,
    cause: Option<&'static str>,
}

impl Undecided {
    pub(in crate::server) fn exempt(reason: &'static str) -> Self {
        Self {
            outcome: "exempt",
            reason,
            cause: None,
        }
    }

    pub(in crate::server) fn refused((reason, cause): (&'static str, &'static str)) -> Self {
        Self {
            outcome: "refused",
            reason,
            cause: Some(cause),
        }
    }
}

/// As `Decided`, for the writer's thread.
struct LoggedDecision {
    outcome: &'static str,
    response: EvaluateResponse,
    records: Records,
    is_closed: bool,
    batch_position: Option<usize>,
}

pub(crate) struct DecisionLog {
    lines: Sender<Line>,
    queue: Pool,
    metrics: Arc<Metrics>,
}

struct Line {
    id: uuid::Uuid,
    door: Door,
    time: SystemTime,
    /// Encoded, which is one allocation where a copy would be dozens.
    request: Vec<u8>,
    trace_id: Option<u128>,
    target: Option<Box<HttpTarget>>,
    caller: Option<Arc<Caller>>,
    stream_id: Option<uuid::Uuid>,
    result: Result<LoggedDecision, Undecided>,
    _share: Share,
}

impl DecisionLog {
    /// `masked` holds request paths such as `user.id`.
    pub(crate) fn start(
        path: &Path,
        masked: Vec<String>,
        metrics: &Arc<Metrics>,
    ) -> Result<Self, LogError> {
        for field in &masked {
            if field.is_empty()
                || (api::request_fields(field).is_none()
                    && !TARGET_FIELDS.contains(&field.as_str()))
            {
                return Err(LogError::UnknownField(field.clone()));
            }
        }
        // Opening a pipe waits for its reader, so only the writer's thread does that.
        if !path
            .metadata()
            .is_ok_and(|found| !found.is_file() && !found.is_dir())
        {
            open(path).map_err(|source| LogError::Unwritable {
                path: path.to_owned(),
                source,
            })?;
        }
        let (lines, received) = mpsc::channel();
        let (path, counted) = (path.to_owned(), Arc::clone(metrics));
        let writer = std::thread::Builder::new().name("decision-log".to_owned());
        writer.spawn(move || write_lines(&path, &received, &masked, &counted))?;
        Ok(Self {
            lines,
            queue: Pool::new(QUEUE_BYTES),
            metrics: Arc::clone(metrics),
        })
    }

    /// Never waits. If the queue is full, the line is dropped and counted.
    pub(in crate::server) fn record(
        &self,
        call: &Call,
        time: SystemTime,
        request: &EvaluateRequest,
        decision: Result<Decided<'_>, Undecided>,
    ) {
        let line = self
            .queue
            .take(
                request.encoded_len()
                    + LINE_BYTES
                    + call
                        .target
                        .as_ref()
                        .map_or(0, |target| target.host.len() + target.path.len()),
            )
            .map(|share| {
                let result = decision.map(|decided| LoggedDecision {
                    outcome: decided.decision.outcome().name(),
                    response: decided.decision.into(),
                    records: decided.records.clone(),
                    is_closed: decided.is_closed,
                    batch_position: decided.batch_position,
                });
                Line {
                    id: call.id,
                    door: call.door,
                    caller: call.caller.clone(),
                    stream_id: call.stream_id,
                    time,
                    request: request.encode_to_vec(),
                    trace_id: call.trace_id,
                    target: call.target.clone(),
                    result,
                    _share: share,
                }
            });
        if line.is_none_or(|line| self.lines.send(line).is_err()) {
            self.metrics.dropped_lines.inc();
        }
    }

    /// Waits, at most this long, for the queue to empty.
    pub(in crate::server) async fn drain(&self, patience: Duration) {
        let deadline = Instant::now() + patience;
        while self.queue.available() < QUEUE_BYTES && Instant::now() < deadline {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }
}

fn open(path: &Path) -> io::Result<Box<dyn Write>> {
    if path == Path::new("-") {
        return Ok(Box::new(io::stdout()));
    }
    let mut file = private::options().append(true).open(path)?;
    if path.is_file() && ends_in_half_a_line(path).unwrap_or(false) {
        file.write_all(b"\n")?;
    }
    Ok(Box::new(file))
}

/// As after a crash, or a full disk.
fn ends_in_half_a_line(path: &Path) -> io::Result<bool> {
    let (mut file, mut last) = (File::open(path)?, [0]);
    file.seek(SeekFrom::End(-1))?;
    file.read_exact(&mut last).map(|()| last != *b"\n")
}

fn write_lines(path: &Path, received: &Receiver<Line>, masked: &[String], metrics: &Metrics) {
    let mut sink = None;
    while let Ok(first) = received.recv() {
        let batch: Vec<Line> = std::iter::once(first)
            .chain(received.try_iter())
            .take(LINES_PER_WRITE)
            .collect();
        let text: String = batch
            .iter()
            .map(|line| format!("{}\n", line.to_json(masked)))
            .collect();
        // A file is opened anew for each batch, so that it can be rotated by renaming.
        let kept = sink.take().filter(|_| path.exists() && !path.is_file());
        let written = kept.map_or_else(|| open(path), Ok).and_then(|mut open| {
            open.write_all(escape_bidi(&text).as_bytes())
                .and_then(|()| open.flush())
                .map(|()| open)
        });
        if written.is_err() {
            metrics.dropped_lines.inc_by(batch.len() as u64);
        }
        sink = written.ok();
    }
}

impl Line {
    fn to_json(&self, masked: &[String]) -> Value {
        let mut request = EvaluateRequest::decode(&self.request[..])
            .ok()
            .and_then(|request| serde_json::to_value(request).ok())
            .unwrap_or_default();
        for field in masked {
            request
                .pointer_mut(&format!("/{}", field.replace('.', "/")))
                .into_iter()
                .for_each(|value| *value = json!(api::MASKED));
        }
        let time = format!(
            "{:.3}",
            jiff::Timestamp::try_from(self.time).unwrap_or_default()
        );
        let mut line = json!({"time": time, "id": self.id.to_string(), "door": self.door.to_string(), "request": request});
        if let Some(stream_id) = self.stream_id {
            line["streamId"] = json!(stream_id.to_string());
        }
        if let Some(caller) = &self.caller {
            line["caller"] = json!(caller.name);
        }
        if let Some(trace_id) = self.trace_id {
            line["traceId"] = json!(format!("{trace_id:032x}"));
        }
        if let Some(HttpTarget { host, path, method }) = self.target.as_deref() {
            for (key, value) in
                TARGET_FIELDS
                    .into_iter()
                    .zip([json!(host), json!(path), json!(method)])
            {
                line[key] = if masked.iter().any(|field| field == key) {
                    json!(api::MASKED)
                } else {
                    value
                };
            }
        }
        match &self.result {
            Ok(LoggedDecision {
                outcome,
                response,
                records,
                is_closed,
                batch_position,
            }) => {
                let id = decision_id(self.id, *batch_position);
                if batch_position.is_some() {
                    line["decisionId"] = json!(id);
                }
                if let Some(facts) = directory_facts(records, *is_closed, masked) {
                    line["directory"] = facts;
                }
                let unmet = response
                    .requirements
                    .iter()
                    .filter(|requirement| !requirement.met || *outcome == "grant");
                let deciding: std::collections::BTreeSet<&String> = unmet
                    .flat_map(|requirement| &requirement.policy_ids)
                    .chain(&response.blocked_by)
                    .collect();
                (
                    line["outcome"],
                    line["revision"],
                    line["policies"],
                    line["response"],
                ) = (
                    json!(outcome),
                    json!(response.revision),
                    json!(deciding),
                    json!(response),
                );
                line["response"]["decisionId"] = json!(id);
            }
            Err(Undecided {
                outcome,
                reason,
                cause,
            }) => {
                line["outcome"] = json!(outcome);
                line["reason"] = json!(reason);
                if let Some(cause) = cause {
                    line["cause"] = json!(cause);
                }
            }
        }
        line
    }
}
