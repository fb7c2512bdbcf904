//! Sets up logs on standard error.

use std::io::{self, IsTerminal};

use tracing_appender::non_blocking::{ErrorCounter, NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::filter_fn;

use tracing_subscriber::prelude::*;

use super::Failure;
use super::output::Format;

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

/// Writes the last lines when it is dropped.
pub(super) struct Logs {
    pub dropped_lines: ErrorCounter,
    _writer: WorkerGuard,
}

impl LogArgs {
    pub(super) fn install(&self) -> Result<Logs, Failure> {
        // At their most verbose, protocol crates print what is on the wire, credentials included.
        let filter = EnvFilter::try_new(format!(
            "{},async_nats=warn,h2=warn,hyper=warn,opentelemetry=warn",
            self.log
        ))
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

        // The OTLP exporter tells of each batch that fails, and we tell of the outage once.
        let is_no_repeat = filter_fn(|event| !event.name().starts_with("Export.Failed"));
        // These are layers, and not filters of the layer that writes. As filters they would leave every
        // span of h2 switched on, which more than doubles the cost of a call.
        tracing_subscriber::registry()
            .with(logs)
            .with(is_no_repeat)
            .with(filter)
            .try_init()?;
        Ok(Logs {
            dropped_lines,
            _writer,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_span_that_is_not_logged_costs_nothing() {
        let args = LogArgs {
            log: "info".to_owned(),
            log_format: Format::Text,
        };
        let _logs = args.install().unwrap();
        assert_eq!(
            tracing::level_filters::LevelFilter::current(),
            tracing::Level::INFO
        );
        assert!(tracing::trace_span!(target: "h2::proto", "poll").is_none());
    }
}
