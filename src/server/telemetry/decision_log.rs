//! One JSON line for each decision. A call only adds its line to a buffer, and a thread of its own writes the file.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use super::Metrics;
use super::log_line::{Decided, TARGET_FIELDS, Undecided, write_line};
use crate::api::{self, EvaluateRequest};
use crate::server::call::Call;
use crate::state::lock::lock;
use crate::state::private;
use crate::text::escape_bidi;

/// The most that may wait to be written.
const QUEUE_BYTES: usize = 16 << 20;
const USUAL_LINE_BYTES: usize = 4 << 10;
/// The writer lets lines gather this long, so that it wakes once for many of them.
const GATHERING_TIME: Duration = Duration::from_millis(5);

#[derive(Debug, thiserror::Error)]
pub(crate) enum LogError {
    #[error("--decision-log-mask: {} is not a field of the request", crate::text::quote(.0))]
    UnknownField(String),
    #[error("cannot write {}: {source}", .path.display())]
    Unwritable { path: PathBuf, source: io::Error },
    #[error(transparent)]
    Thread(#[from] io::Error),
}

pub(crate) struct DecisionLog {
    queue: Arc<Queue>,
    masked: Vec<String>,
    metrics: Arc<Metrics>,
}

#[derive(Default)]
struct Queue {
    waiting: Mutex<Waiting>,
    has_lines: Condvar,
}

#[derive(Default)]
struct Waiting {
    text: Vec<u8>,
    lines: u64,
    /// The bytes of `text`, and those that the writer has taken and not yet written.
    unwritten_bytes: usize,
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
        let queue = Arc::new(Queue::default());
        let (path, shared, counted) = (path.to_owned(), Arc::clone(&queue), Arc::clone(metrics));
        let writer = std::thread::Builder::new().name("decision-log".to_owned());
        writer.spawn(move || write_lines(&path, &shared, &counted))?;
        Ok(Self {
            queue,
            masked,
            metrics: Arc::clone(metrics),
        })
    }

    /// Never waits for the file. If the queue is full, the line is dropped and counted.
    pub(in crate::server) fn record(
        &self,
        call: &Call,
        time: SystemTime,
        request: &EvaluateRequest,
        result: Result<Decided<'_>, Undecided>,
    ) {
        let mut line = Vec::with_capacity(USUAL_LINE_BYTES);
        let is_whole = write_line(&mut line, call, time, request, &result, &self.masked).is_ok();
        if !is_whole || !self.queue.add(&line) {
            self.metrics.dropped_lines.inc();
        }
    }

    /// Waits, at most this long, for the queue to empty.
    pub(in crate::server) async fn drain(&self, max_wait: Duration) {
        let deadline = Instant::now() + max_wait;
        while lock(&self.queue.waiting).unwritten_bytes > 0 && Instant::now() < deadline {
            tokio::time::sleep(GATHERING_TIME).await;
        }
    }
}

impl Queue {
    /// Says whether there was room for the line.
    fn add(&self, line: &[u8]) -> bool {
        let mut waiting = lock(&self.waiting);
        if waiting.unwritten_bytes + line.len() > QUEUE_BYTES {
            return false;
        }
        waiting.text.extend_from_slice(line);
        waiting.unwritten_bytes += line.len();
        waiting.lines += 1;
        if waiting.lines == 1 {
            self.has_lines.notify_one();
        }
        true
    }

    /// Waits for some lines, exchanges them for an empty buffer, and gives their number.
    fn take(&self, buffer: &mut Vec<u8>) -> u64 {
        let first_line = self
            .has_lines
            .wait_while(lock(&self.waiting), |waiting| waiting.lines == 0);
        drop(first_line.unwrap_or_else(PoisonError::into_inner));
        std::thread::sleep(GATHERING_TIME);
        let mut waiting = lock(&self.waiting);
        buffer.clear();
        std::mem::swap(buffer, &mut waiting.text);
        std::mem::take(&mut waiting.lines)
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

fn write_lines(path: &Path, queue: &Queue, metrics: &Metrics) -> ! {
    let (mut sink, mut text) = (None, Vec::new());
    loop {
        let lines = queue.take(&mut text);
        // A file is opened anew each time, so that it can be rotated by renaming. A pipe stays open.
        if path.is_file() || !path.exists() {
            sink = None;
        }
        sink = write_text(sink, path, &text).ok();
        if sink.is_none() {
            metrics.dropped_lines.inc_by(lines);
        }
        lock(&queue.waiting).unwritten_bytes -= text.len();
    }
}

/// Gives the sink back, for the next lines.
fn write_text(
    sink: Option<Box<dyn Write>>,
    path: &Path,
    text: &[u8],
) -> io::Result<Box<dyn Write>> {
    let mut sink = match sink {
        Some(sink) => sink,
        None => open(path)?,
    };
    let text = str::from_utf8(text).map_err(io::Error::other)?;
    sink.write_all(escape_bidi(text).as_bytes())?;
    sink.flush()?;
    Ok(sink)
}
