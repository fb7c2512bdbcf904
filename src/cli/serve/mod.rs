//! `condgate serve`

mod args;

use std::sync::Arc;

pub(super) use args::Args;

use super::logging::Telemetry;
use super::{Exit, Failure, Finished, input};
use crate::analysis::verify::{Gate, Invariants};
use crate::ingest::{self, files::Listing};
use crate::load::{DirectoryLoader, Loader};
use crate::server::telemetry::{DecisionLog, Metrics};
use crate::server::{
    Address, Admin, AuthZenSettings, Candidate, Decider, Endpoint, Gateway, Limits, Server,
    Signals, Staleness, Tls, TlsFiles,
};
use crate::state::watch::{Trigger, Watch};
use crate::state::{Admission, Live, Replica, StoreUse};

pub(super) fn run(args: &Args) -> Finished {
    let runtime = tokio::runtime::Runtime::new()?;
    let _entered = runtime.enter();
    let telemetry = args.logs.install()?;
    let mut signals = Signals::default();
    signals.catch_reload()?;
    runtime.block_on(async { assemble(args, &telemetry).await?.run(signals).await })?;
    Ok(Exit::Done)
}

async fn assemble(args: &Args, telemetry: &Telemetry) -> Result<Server, Failure> {
    let store = args.store.options(args.read_only, true);
    let may_be_written_here = args.admin.is_some() && !args.read_only;
    let loader = Loader {
        enforce_all: args.enforce_all,
        allow_incomplete: args.allow_incomplete,
        allow_empty: args.allow_empty,
    };
    let invariants = args
        .invariants
        .as_deref()
        .map(Invariants::read)
        .transpose()?;
    let gate = invariants.map(|invariants| Gate::new(invariants, args.budget.budget()));
    let store_use = match store {
        None => StoreUse::None,
        Some(_) if args.allow_empty || args.allow_new_store || may_be_written_here => {
            StoreUse::MayBeNew
        }
        Some(_) => StoreUse::Written,
    };
    let live = Arc::new(Live::new(Admission { loader, gate }, store_use));
    let mut reloads = load_files(args, &live)?;
    let candidate = load_candidate(args, loader, &mut reloads)?;

    let mut tls = None;
    if let (Some(certificate), Some(key)) = (args.tls_cert.clone(), args.tls_key.clone()) {
        let (started, reload) = Tls::start(TlsFiles {
            certificate,
            key,
            client_authority: args.tls_client_ca.clone(),
        })?;
        tls = Some(started);
        reloads.push(reload);
    }
    let endpoint = |name: &'static str, address: &Address| Endpoint {
        name,
        address: address.clone(),
        tls: tls
            .clone()
            .filter(|_| args.tls_listeners.iter().any(|listed| listed == name)),
    };
    let admin = args
        .admin
        .as_ref()
        .map(|address| endpoint("admin", address));
    if let Some(Endpoint {
        address: Address::Tcp(address),
        tls: None,
        ..
    }) = &admin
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
    // An embedded store has been read by now. Only the admin listener could mend a refused one.
    if let Some(error) = live.history().last_error().filter(|_| {
        !may_be_written_here && replica.as_ref().is_some_and(|replica| !replica.is_shared)
    }) {
        return Err(error.into());
    }
    let gateway = match &args.gateway {
        Some(path) => {
            let (gateway, reload) = Gateway::start(path, args.dry_run)?;
            reloads.push(reload);
            Some(gateway)
        }
        None if args.dry_run => {
            return Err("--dry-run applies to the gateway doors, so it needs --gateway".into());
        }
        None => None,
    };
    let mut routes = None;
    if let Some(token_file) = &args.admin_token_file {
        let (started, reload) = Admin::start(Arc::clone(&live), replica.clone(), token_file)?;
        routes = Some(started);
        reloads.push(reload);
    }
    let metrics = Arc::new(Metrics::new(&live, telemetry.dropped_lines.clone()));
    let log = args
        .decision_log
        .as_ref()
        .map(|path| DecisionLog::start(path, args.decision_log_mask.clone(), &metrics))
        .transpose()?;
    Ok(Server {
        decider: Arc::new(Decider::new(live, candidate, metrics, log)),
        gateway,
        grpc: endpoint("grpc", &args.grpc),
        http: endpoint("http", &args.http),
        ops: endpoint("ops", &args.ops),
        admin: admin.zip(routes),
        authzen: AuthZenSettings {
            public_url: args.public_url.clone(),
            app_types: args.authzen_app_types.clone(),
            needs_json_type: args.authzen_strict,
        },
        limits: limits(args),
        staleness: Staleness {
            limit: args.max_staleness,
            sync_limit: args.max_sync_age,
        },
        _replica: replica,
        drain_delay: args.drain_delay,
        drain_timeout: args.drain_timeout,
        reloads,
    })
}

fn limits(args: &Args) -> Limits {
    #[cfg_attr(not(unix), allow(unused_mut))]
    let mut limits = Limits {
        connections: args.max_connections.get(),
        streams: args.max_streams.get(),
        in_flight: args.max_in_flight.get(),
        request_timeout: args.request_timeout,
        idle_timeout: args.idle_timeout,
        connection_age: args.max_connection_age,
    };
    #[cfg(unix)]
    limits.fit_open_files(3 + usize::from(args.admin.is_some()));
    limits
}

/// Loads the directory before the policies, so that no decision is made without it.
fn load_files(args: &Args, live: &Arc<Live>) -> Result<Vec<Trigger>, Failure> {
    let mut reloads = Vec::new();
    if !args.directory.is_empty() {
        let loader = DirectoryLoader {
            allow_empty: args.allow_empty_directory,
            allow_incomplete: args.allow_incomplete,
        };
        let (watch, live) = (
            Watch::new(
                args.directory.clone(),
                ingest::directory::list_files,
                args.settle,
            ),
            Arc::clone(live),
        );
        live.publish_directory(loader.load(&args.directory))?;
        reloads.push(watch.spawn(move |paths| live.publish_directory(loader.load(paths)).is_ok())?);
    }
    if !args.policies().is_empty() {
        let (watch, live) = (
            Watch::new(args.policies(), Listing::of, args.settle),
            Arc::clone(live),
        );
        live.publish_files(ingest::read_paths(&args.policies()))
            .map_err(input::explain_refusal)?;
        reloads
            .push(watch.spawn(move |paths| live.publish_files(ingest::read_paths(paths)).is_ok())?);
    }
    Ok(reloads)
}

fn load_candidate(
    args: &Args,
    loader: Loader,
    reloads: &mut Vec<Trigger>,
) -> Result<Option<Arc<Candidate>>, Failure> {
    if args.candidate.is_empty() {
        return Ok(None);
    }
    let watch = Watch::new(args.candidate.clone(), Listing::of, args.settle);
    let started = Candidate::start(
        loader,
        ingest::read_paths(&args.candidate),
        !args.decision_log_mask.is_empty(),
    );
    let candidate = Arc::new(
        started.map_err(|refusal| format!("--candidate: {}", input::explain_refusal(refusal)))?,
    );
    let watched = Arc::clone(&candidate);
    reloads.push(watch.spawn(move |paths| {
        watched.reload(ingest::read_paths(paths));
        true
    })?);
    Ok(Some(candidate))
}
