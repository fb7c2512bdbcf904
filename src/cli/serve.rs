//! `condgate serve`

use std::path::PathBuf;
use std::sync::Arc;

use clap::builder::BoolishValueParser;

use super::logging::LogArgs;
use super::{Exit, Finished, input};
use crate::graph::files;
use crate::load::Loader;
use crate::server::{self, Address, Decider, Listeners};
use crate::state::Live;
use crate::state::watch::Watch;

#[derive(clap::Args)]
pub(super) struct Args {
    /// A policy file, or a folder to read recursively; may be repeated. Reloaded on a change and on SIGHUP
    #[arg(long, env = "CONDGATE_POLICIES", value_name = "PATH", required = true)]
    policies: Vec<PathBuf>,
    /// Treat disabled and report-only policies as enabled
    #[arg(long, env = "CONDGATE_ENFORCE_ALL", value_parser = BoolishValueParser::new())]
    enforce_all: bool,
    /// Accept an enabled policy with an unknown condition or a missing named location
    #[arg(long, env = "CONDGATE_ALLOW_INCOMPLETE", value_parser = BoolishValueParser::new())]
    allow_incomplete: bool,
    /// Accept a set with no policies, which grants everything
    #[arg(long, env = "CONDGATE_ALLOW_EMPTY", value_parser = BoolishValueParser::new())]
    allow_empty: bool,

    /// Where to serve gRPC
    #[arg(
        long,
        env = "CONDGATE_GRPC",
        value_name = "ADDR",
        default_value = "127.0.0.1:50051",
        help_heading = "Listeners"
    )]
    grpc: Address,
    /// Where to serve decisions over HTTP
    #[arg(
        long,
        env = "CONDGATE_HTTP",
        value_name = "ADDR",
        default_value = "127.0.0.1:8080",
        help_heading = "Listeners"
    )]
    http: Address,
    /// Where to serve probes and metrics
    #[arg(
        long,
        env = "CONDGATE_OPS",
        value_name = "ADDR",
        default_value = "127.0.0.1:9464",
        help_heading = "Listeners"
    )]
    ops: Address,

    /// The HTTP listener's URL as AuthZEN callers know it [default: from their Host header]
    #[arg(long, env = "CONDGATE_PUBLIC_URL", value_name = "URL", help_heading = "Listeners")]
    public_url: Option<String>,

    /// The configuration of the Envoy and forward-auth doors, which deny everything without it
    #[arg(long, env = "CONDGATE_GATEWAY", value_name = "FILE", help_heading = "Gateways")]
    gateway: Option<PathBuf>,
    /// Let every request through those doors, and log what would be denied
    #[arg(long, env = "CONDGATE_DRY_RUN", value_parser = BoolishValueParser::new(), help_heading = "Gateways")]
    dry_run: bool,

    #[command(flatten)]
    logs: LogArgs,
}

pub(super) fn run(args: Args) -> Finished {
    args.logs.install()?;
    let loader = Loader {
        enforce_all: args.enforce_all,
        allow_incomplete: args.allow_incomplete,
        allow_empty: args.allow_empty,
    };
    let live = Arc::new(Live::new(loader));
    let watch = Watch::new(args.policies.clone());
    live.publish_files(files::read(&args.policies)).map_err(input::explain_refusal)?;
    let runtime = tokio::runtime::Runtime::new()?;
    let gateway = args.gateway.map(|path| runtime.block_on(server::Gateway::start(&path, args.dry_run))).transpose()?;
    let decider = Arc::new(Decider { live: Arc::clone(&live), gateway });
    let reload = watch.spawn(move |paths| live.publish_files(files::read(paths)).is_ok())?;

    let listeners = Listeners { grpc: args.grpc, http: args.http, ops: args.ops, public_url: args.public_url };
    runtime.block_on(server::run(decider, listeners, vec![reload]))?;
    Ok(Exit::Done)
}
