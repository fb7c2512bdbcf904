//! `condgate serve`

mod args;

use std::sync::Arc;

pub(super) use args::Args;
use tokio::signal::unix::{SignalKind, signal};

use super::{Exit, Failure, Finished, input};
use crate::analysis::verify::{Gate, Invariants};
use crate::ingest;
use crate::load::{DirectoryLoader, Loader};
use crate::server::telemetry::{DecisionLog, Metrics};
use crate::server::{Address, Admin, Candidate, Decider, Endpoint, Gateway, Limits, Server, Tls, TlsFiles};
use crate::state::watch::{Trigger, Watch};
use crate::state::{Live, Replica};

pub(super) fn run(args: &Args) -> Finished {
    let runtime = tokio::runtime::Runtime::new()?;
    let _entered = runtime.enter();
    let _telemetry = args.logs.install()?;
    // Caught from the start, since by default it would end a server that is still loading.
    let hangup = signal(SignalKind::hangup())?;
    runtime.block_on(async { assemble(args).await?.run(hangup).await })?;
    Ok(Exit::Done)
}

async fn assemble(args: &Args) -> Result<Server, Failure> {
    let store = args.store.options(args.read_only);
    let loader = Loader {
        enforce_all: args.enforce_all,
        allow_incomplete: args.allow_incomplete,
        allow_empty: args.allow_empty,
    };
    let invariants = args.invariants.as_deref().map(Invariants::read).transpose()?;
    let gate = invariants.map(|invariants| Gate::new(invariants, args.budget.budget()));
    let live = Arc::new(Live::new(loader, gate, store.is_some()));
    let mut reloads = load_files(args, &live)?;
    let candidate = load_candidate(args, loader, &mut reloads)?;

    let mut tls = None;
    if let (Some(certificate), Some(key)) = (args.tls_cert.clone(), args.tls_key.clone()) {
        let (started, reload) =
            Tls::start(TlsFiles { certificate, key, client_authority: args.tls_client_ca.clone() })?;
        tls = Some(started);
        reloads.push(reload);
    }
    let endpoint = |name: &'static str, address: &Address| Endpoint {
        name,
        address: address.clone(),
        tls: tls.clone().filter(|_| args.tls_listeners.iter().any(|listed| listed == name)),
    };
    let admin = args.admin.as_ref().map(|address| endpoint("admin", address));
    if let Some(Endpoint { address: Address::Tcp(address), tls: None, .. }) = &admin
        && !address.ip().is_loopback()
        && !args.admin_allow_plaintext
    {
        return Err(
            "the admin token would travel in plaintext off loopback; pass --tls-cert, or --admin-allow-plaintext"
                .into(),
        );
    }

    let replica = match &store {
        Some(options) => Some(Replica::start(options, Arc::clone(&live)).await?),
        None => None,
    };
    let gateway = match &args.gateway {
        Some(path) => Some(Gateway::start(path, args.dry_run).await?),
        None if args.dry_run => return Err("--dry-run applies to the gateway doors, so it needs --gateway".into()),
        None => None,
    };
    let routes = args.admin_token_file.as_ref().map(|file| Admin::new(Arc::clone(&live), replica, file)).transpose()?;
    let metrics = Arc::new(Metrics::new(&live));
    let log = args
        .decision_log
        .as_ref()
        .map(|path| DecisionLog::start(path, args.decision_log_mask.clone(), &metrics))
        .transpose()?;
    Ok(Server {
        decider: Arc::new(Decider::new(live, candidate, metrics, log)),
        gateway: gateway.map(Arc::new),
        grpc: endpoint("grpc", &args.grpc),
        http: endpoint("http", &args.http),
        ops: endpoint("ops", &args.ops),
        admin: admin.zip(routes),
        public_url: args.public_url.clone(),
        limits: Limits {
            connections: args.max_connections.get(),
            streams: args.max_streams.get(),
            in_flight: args.max_in_flight.get(),
            request_timeout: args.request_timeout,
            idle_timeout: args.idle_timeout,
        },
        max_staleness: args.max_staleness,
        drain_delay: args.drain_delay,
        drain_timeout: args.drain_timeout,
        reloads,
    })
}

/// Loads the directory before the policies, so that no decision is made without it.
fn load_files(args: &Args, live: &Arc<Live>) -> Result<Vec<Trigger>, Failure> {
    let mut reloads = Vec::new();
    if !args.directory.is_empty() {
        let loader =
            DirectoryLoader { allow_empty: args.allow_empty_directory, allow_incomplete: args.allow_incomplete };
        let (watch, live) = (Watch::new(args.directory.clone()), Arc::clone(live));
        live.publish_directory(loader.load(&args.directory))?;
        reloads.push(watch.spawn(move |paths| live.publish_directory(loader.load(paths)).is_ok())?);
    }
    if !args.policies().is_empty() {
        let (watch, live) = (Watch::new(args.policies()), Arc::clone(live));
        live.publish_files(ingest::read_paths(&args.policies())).map_err(input::explain_refusal)?;
        reloads.push(watch.spawn(move |paths| live.publish_files(ingest::read_paths(paths)).is_ok())?);
    }
    Ok(reloads)
}

fn load_candidate(args: &Args, loader: Loader, reloads: &mut Vec<Trigger>) -> Result<Option<Arc<Candidate>>, Failure> {
    if args.candidate.is_empty() {
        return Ok(None);
    }
    let watch = Watch::new(args.candidate.clone());
    let started = Candidate::start(loader, ingest::read_paths(&args.candidate), !args.decision_log_mask.is_empty());
    let candidate = Arc::new(started.map_err(|refusal| format!("--candidate: {}", input::explain_refusal(refusal)))?);
    let watched = Arc::clone(&candidate);
    reloads.push(watch.spawn(move |paths| {
        watched.reload(ingest::read_paths(paths));
        true
    })?);
    Ok(Some(candidate))
}
