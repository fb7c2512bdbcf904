//! Sets up logs on standard error, and trace export.

use std::io::{self, IsTerminal};
use std::time::Duration;

use opentelemetry::trace::TracerProvider;
use opentelemetry_sdk::trace::SdkTracerProvider;
use tracing_appender::non_blocking::{ErrorCounter, NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use super::Failure;
use super::output::Format;
use crate::server::telemetry::traces;
use crate::text::BidiEscaper;

#[derive(clap::Args)]
#[command(next_help_heading = "Logs")]
pub(super) struct LogArgs {
    /// Which logs to keep, such as `debug` or `warn,audit=info`
    #[arg(
        long,
        env = "CONDGATE_LOG",
        value_name = "FILTER",
        default_value = "info"
    )]
    log: String,
    /// How to write them
    #[arg(long, env = "CONDGATE_LOG_FORMAT", value_enum, default_value_t)]
    log_format: Format,
}

/// How many lines wait for a reader that has stalled. Later ones are dropped and counted.
const QUEUED_LINES: usize = 8192;

/// Sends the last spans and lines when it is dropped.
pub(super) struct Telemetry {
    provider: Option<SdkTracerProvider>,
    pub dropped_lines: ErrorCounter,
    _writer: WorkerGuard,
}

impl Drop for Telemetry {
    fn drop(&mut self) {
        self.provider
            .iter()
            .for_each(|provider| drop(provider.shutdown_with_timeout(Duration::from_secs(1))));
    }
}

impl LogArgs {
    /// Needs a tokio runtime.
    pub(super) fn install(&self) -> Result<Telemetry, Failure> {
        // At their most verbose, protocol crates print what is on the wire, credentials included.
        let filter = EnvFilter::try_new(format!("{},async_nats=warn,h2=warn,hyper=warn", self.log))
            .map_err(|error| format!("--log: {error}"))?;
        let (queue, _writer) = NonBlockingBuilder::default()
            .buffered_lines_limit(QUEUED_LINES)
            .finish(io::stderr());
        let dropped_lines = queue.error_counter();
        let logs = tracing_subscriber::fmt::layer()
            .with_writer(move || BidiEscaper(queue.clone()))
            .with_target(false)
            .log_internal_errors(false);
        let logs = match self.log_format {
            Format::Text => logs.with_ansi(io::stderr().is_terminal()).boxed(),
            Format::Json => logs.json().flatten_event(true).boxed(),
        };
        let provider = traces::provider()?;
        let spans = provider.as_ref().map(|provider| {
            let calls = Targets::new().with_target(traces::TARGET, tracing::Level::INFO);
            tracing_opentelemetry::layer()
                .with_tracer(provider.tracer("condgate"))
                .with_location(false)
                .with_filter(calls)
        });
        tracing_subscriber::registry()
            .with(logs.with_filter(filter))
            .with(spans)
            .try_init()?;
        Ok(Telemetry {
            provider,
            dropped_lines,
            _writer,
        })
    }
}
