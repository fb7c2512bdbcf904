//! The flags of `condgate serve`.

use std::num::{NonZeroU32, NonZeroUsize};
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::BoolishValueParser;

use crate::cli::admission::{AllowArgs, GateArgs, with_variable};
use crate::cli::logging::LogArgs;
use crate::cli::store::StoreArgs;
use crate::server::Address;

const LISTENERS: &str = "Listeners (HOST:PORT or unix:PATH)";

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|seconds| *seconds <= 1e9);
    seconds
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("give a number of seconds")
}

#[derive(clap::Args)]
#[command(mut_args = with_variable)]
pub(in crate::cli) struct Args {
    /// Policy files, or folders to read recursively. Reloaded on a change and on SIGHUP
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// The same as a plain PATH; may be repeated
    #[arg(long, env = "CONDGATE_POLICIES", value_name = "PATH", required_unless_present_any = ["store", "paths"])]
    policies: Vec<PathBuf>,
    /// Exported devices and users, reloaded likewise; may be repeated
    #[arg(long, env = "CONDGATE_DIRECTORY", value_name = "PATH")]
    pub(super) directory: Vec<PathBuf>,
    /// Treat disabled and report-only policies as enabled
    #[arg(long, env = "CONDGATE_ENFORCE_ALL", value_parser = BoolishValueParser::new())]
    pub(super) enforce_all: bool,
    #[command(flatten)]
    pub(super) allow: AllowArgs,
    /// A user whom the directory lacks has unknown memberships and kind, and not none
    #[arg(long, env = "CONDGATE_CLOSED_DIRECTORY", value_parser = BoolishValueParser::new())]
    pub(super) closed_directory: bool,

    /// How long changed files must be still before they are read. A lone file that is renamed into place is read at once
    #[arg(long, env = "CONDGATE_SETTLE", value_name = "SECONDS", default_value = "1", value_parser = seconds)]
    pub(super) settle: Duration,

    #[command(flatten)]
    pub(super) gate: GateArgs,
    /// A second set to judge each request by, for the log and metrics alone; may be repeated
    #[arg(long, env = "CONDGATE_CANDIDATE", value_name = "PATH")]
    pub(super) candidate: Vec<PathBuf>,

    /// Where to serve gRPC, Envoy's checks included
    #[arg(
        long,
        env = "CONDGATE_GRPC",
        value_name = "ADDR",
        default_value = "127.0.0.1:50051",
        help_heading = LISTENERS
    )]
    pub(super) grpc: Address,
    /// Where to serve decisions over HTTP
    #[arg(
        long,
        env = "CONDGATE_HTTP",
        value_name = "ADDR",
        default_value = "127.0.0.1:8080",
        help_heading = LISTENERS
    )]
    pub(super) http: Address,
    /// Where to serve probes and metrics
    #[arg(
        long,
        env = "CONDGATE_OPS",
        value_name = "ADDR",
        default_value = "127.0.0.1:9464",
        help_heading = LISTENERS
    )]
    pub(super) ops: Address,
    /// Where to serve Graph's routes
    #[arg(
        long,
        env = "CONDGATE_ADMIN",
        value_name = "ADDR",
        requires = "admin_token_file",
        help_heading = LISTENERS
    )]
    pub(super) admin: Option<Address>,
    /// The admin listener's bearer token, reloaded when it changes
    #[arg(
        long,
        env = "CONDGATE_ADMIN_TOKEN_FILE",
        value_name = "FILE",
        help_heading = LISTENERS
    )]
    pub(super) admin_token_file: Option<PathBuf>,
    /// Let the admin listener run without TLS off loopback
    #[arg(long, env = "CONDGATE_ADMIN_ALLOW_PLAINTEXT", value_parser = BoolishValueParser::new(), help_heading = LISTENERS)]
    pub(super) admin_allow_plaintext: bool,
    /// The services that may ask, by key or certificate, and what each may ask about. Reloaded when it changes
    #[arg(long, env = "CONDGATE_CALLERS", value_name = "FILE", help_heading = LISTENERS)]
    pub(super) callers: Option<PathBuf>,
    /// The HTTP listener's URL as AuthZEN callers know it [default: from their Host header]
    #[arg(long, env = "CONDGATE_PUBLIC_URL", value_name = "URL", help_heading = LISTENERS)]
    pub(super) public_url: Option<String>,

    /// The certificate chain (PEM), reloaded when it changes
    #[arg(
        long,
        env = "CONDGATE_TLS_CERT",
        value_name = "FILE",
        requires = "tls_key",
        help_heading = "TLS"
    )]
    pub(super) tls_cert: Option<PathBuf>,
    /// Its private key (PEM)
    #[arg(
        long,
        env = "CONDGATE_TLS_KEY",
        value_name = "FILE",
        requires = "tls_cert",
        help_heading = "TLS"
    )]
    pub(super) tls_key: Option<PathBuf>,
    /// Require client certificates from this authority (PEM)
    #[arg(
        long,
        env = "CONDGATE_TLS_CLIENT_CA",
        value_name = "FILE",
        requires = "tls_cert",
        help_heading = "TLS"
    )]
    pub(super) tls_client_ca: Option<PathBuf>,
    /// The listeners that use TLS
    #[arg(long, env = "CONDGATE_TLS_LISTENERS", value_name = "NAMES", default_value = "grpc,http,ops,admin", value_delimiter = ',', value_parser = ["grpc", "http", "ops", "admin"], help_heading = "TLS")]
    pub(super) tls_listeners: Vec<String>,

    /// The issuers and routes for Authorize, Envoy and forward auth, which deny everything without it. Reloaded like the policies
    #[arg(
        long,
        env = "CONDGATE_GATEWAY",
        value_name = "FILE",
        help_heading = "Gateways"
    )]
    pub(super) gateway: Option<PathBuf>,
    /// Let every request from Envoy or forward auth through, and log what would be denied
    #[arg(long, env = "CONDGATE_DRY_RUN", value_parser = BoolishValueParser::new(), help_heading = "Gateways")]
    pub(super) dry_run: bool,

    /// The AuthZEN resource types that stand for an app; others are denied [default: any]
    #[arg(
        long,
        env = "CONDGATE_AUTHZEN_APP_TYPES",
        value_name = "TYPES",
        value_delimiter = ',',
        help_heading = "Gateways"
    )]
    pub(super) authzen_app_types: Vec<String>,
    /// Refuse an AuthZEN request whose content type is not application/json
    #[arg(long, env = "CONDGATE_AUTHZEN_STRICT", value_parser = BoolishValueParser::new(), help_heading = "Gateways")]
    pub(super) authzen_strict: bool,

    /// Open connections on each listener
    #[arg(
        long,
        env = "CONDGATE_MAX_CONNECTIONS",
        value_name = "N",
        default_value = "1024",
        help_heading = "Limits"
    )]
    pub(super) max_connections: NonZeroUsize,
    /// Concurrent calls on one HTTP/2 connection, of which three quarters may be watched streams [default: 256, and for gRPC --max-watches more]
    #[arg(
        long,
        env = "CONDGATE_MAX_STREAMS",
        value_name = "N",
        help_heading = "Limits"
    )]
    pub(super) max_streams: Option<NonZeroU32>,
    /// Open streams that are watched, through Watch and Envoy's ext_proc together
    #[arg(
        long,
        env = "CONDGATE_MAX_WATCHES",
        value_name = "N",
        default_value = "16384",
        help_heading = "Limits"
    )]
    pub(super) max_watches: usize,
    /// Calls in progress on each listener
    #[arg(
        long,
        env = "CONDGATE_MAX_IN_FLIGHT",
        value_name = "N",
        default_value = "4096",
        help_heading = "Limits"
    )]
    pub(super) max_in_flight: NonZeroUsize,
    /// How long a client may take over a handshake or a request
    #[arg(long, env = "CONDGATE_REQUEST_TIMEOUT", value_name = "SECONDS", default_value = "10", value_parser = seconds, help_heading = "Limits")]
    pub(super) request_timeout: Duration,
    /// How long an HTTP/2 connection may go unused
    #[arg(long, env = "CONDGATE_IDLE_TIMEOUT", value_name = "SECONDS", default_value = "300", value_parser = seconds, help_heading = "Limits")]
    pub(super) idle_timeout: Duration,
    /// When to ask a client to reconnect, so that new replicas get load; 0 for never
    #[arg(long, env = "CONDGATE_MAX_CONNECTION_AGE", value_name = "SECONDS", default_value = "300", value_parser = seconds, help_heading = "Limits")]
    pub(super) max_connection_age: Duration,
    /// After SIGTERM, how long to go on accepting calls while not ready
    #[arg(long, env = "CONDGATE_DRAIN_DELAY", value_name = "SECONDS", default_value = "0", value_parser = seconds, help_heading = "Limits")]
    pub(super) drain_delay: Duration,
    /// After SIGTERM, how long to wait in all
    #[arg(long, env = "CONDGATE_DRAIN_TIMEOUT", value_name = "SECONDS", default_value = "15", value_parser = seconds, help_heading = "Limits")]
    pub(super) drain_timeout: Duration,

    /// Follow the store, and never write to it
    #[arg(long, env = "CONDGATE_READ_ONLY", value_parser = BoolishValueParser::new(), help_heading = "Store")]
    pub(super) read_only: bool,

    /// Stop deciding when NATS has not confirmed the data for this long, or a sync is this long overdue
    #[arg(long, env = "CONDGATE_MAX_STALENESS", value_name = "SECONDS", value_parser = seconds, help_heading = "Store")]
    pub(super) max_staleness: Option<Duration>,
    /// Stop deciding when the last good sync is this old, in place of what --max-staleness says of a sync
    #[arg(long, env = "CONDGATE_MAX_SYNC_AGE", value_name = "SECONDS", value_parser = seconds, help_heading = "Store")]
    pub(super) max_sync_age: Option<Duration>,
    #[command(flatten)]
    pub(super) store: StoreArgs,

    /// Write a JSON line for each decision to this file, or `-` for standard output
    #[arg(
        long,
        env = "CONDGATE_DECISION_LOG",
        value_name = "FILE",
        help_heading = "Logs"
    )]
    pub(super) decision_log: Option<PathBuf>,
    /// Request fields to mask there, such as user.id,signIn.ip,path
    #[arg(
        long,
        env = "CONDGATE_DECISION_LOG_MASK",
        value_name = "FIELDS",
        value_delimiter = ',',
        help_heading = "Logs"
    )]
    pub(super) decision_log_mask: Vec<String>,
    #[command(flatten)]
    pub(super) logs: LogArgs,
}

impl Args {
    pub(super) fn policies(&self) -> Vec<PathBuf> {
        [&self.paths[..], &self.policies].concat()
    }
}
