//! Sets up logs on standard error.

use std::io::{self, IsTerminal};

use tracing_subscriber::EnvFilter;

use super::Failure;
use super::output::Format;

#[derive(clap::Args)]
#[command(next_help_heading = "Logs")]
pub(super) struct LogArgs {
    /// Which logs to keep, such as `debug` or `warn,condgate=info`
    #[arg(long, env = "CONDGATE_LOG", value_name = "FILTER", default_value = "info")]
    log: String,
    /// How to write them
    #[arg(long, env = "CONDGATE_LOG_FORMAT", value_enum, default_value_t)]
    log_format: Format,
}

impl LogArgs {
    pub(super) fn install(&self) -> Result<(), Failure> {
        let filter = EnvFilter::try_new(&self.log).map_err(|error| format!("--log: {error}"))?;
        let builder = tracing_subscriber::fmt()
            .with_env_filter(filter)
            .with_writer(io::stderr)
            .with_target(false)
            .log_internal_errors(false);
        match self.log_format {
            Format::Text => builder.with_ansi(io::stderr().is_terminal()).try_init(),
            Format::Json => builder.json().flatten_event(true).try_init(),
        }
    }
}
