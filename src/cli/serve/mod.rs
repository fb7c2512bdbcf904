//! `condgate serve`: turns the flags into a server, and runs it.

mod args;

use std::num::NonZeroU32;
use std::sync::Arc;

pub(super) use args::Args;

use super::logging::Logs;
use super::{Exit, Failure, Finished, input};
use crate::admission::Admission;
use crate::analysis::verify::RequiredInvariants;
use crate::load::{Allow, Waiver};
use crate::server::telemetry::{DecisionLog, Metrics, otlp};
use crate::server::{
    Address, Admin, AuthZenSettings, Authorizer, Callers, Candidate, Decider, Endpoint, Limits,
    Server, Signals, Staleness, Streams, Tls, TlsFiles,
};
use crate::state::reload::{Reloaded, Reloads};
use crate::state::store::StoreOptions;
use crate::state::{FilesError, Live, Replica, StoreUse, follow_files};

pub(super) fn run(args: &Args) -> Finished {
    let runtime = tokio::runtime::Runtime::new()?;
    let _entered = runtime.enter();
    let logs = args.logs.install()?;
    let mut signals = Signals::default();
    signals.catch_reload()?;
    crate::state::private::survive_size_limit()?;
    let server = runtime.block_on(assemble(args, &logs))?;
    let _export = otlp::Export::start(server.decider.metrics());
    runtime.block_on(server.run(signals))?;
    Ok(Exit::Done)
}

/// Starts each part that the flags ask for.
async fn assemble(args: &Args, logs: &Logs) -> Result<Server, Failure> {
    let store = args.store.options(args.read_only, true);
    let reloads = Reloads::new(args.settle);
    let live = Arc::new(Live::new(
        Arc::clone(&reloads),
        admission(args, args.gate.gate()?),
        store_use(args, store.is_some()),
    ));
    follow_files(&live, args.policies(), args.directory.clone()).map_err(explain)?;
    let candidate = start_candidate(args, &reloads)?;

    let tls = start_tls(args, &reloads)?;
    let endpoint = |name: &'static str, address: &Address| {
        let uses_tls = args.tls_listeners.iter().any(|listed| listed == name);
        Endpoint {
            name,
            address: address.clone(),
            tls: if uses_tls { tls.clone() } else { None },
        }
    };
    let admin_endpoint = args
        .admin
        .as_ref()
        .map(|address| endpoint("admin", address));
    if admin_endpoint
        .as_ref()
        .is_some_and(is_plaintext_off_loopback)
        && !args.admin_allow_plaintext
    {
        return Err(
            "the admin token would travel in plaintext off loopback; pass --tls-cert, or --admin-allow-plaintext"
                .into(),
        );
    }

    let mut replica = None;
    if let Some(options) = &store {
        replica = Some(start_replica(args, options, &live).await?);
    }
    let gateway = start_gateway(args, &reloads)?;
    let mut callers = None;
    if let Some(path) = &args.callers {
        callers = Some(Callers::start(path, &reloads)?);
    }
    let mut admin = None;
    if let Some(token_file) = &args.admin_token_file {
        admin = Some(Admin::start(
            Arc::clone(&live),
            replica.clone(),
            token_file,
        )?);
    }
    let metrics = Arc::new(Metrics::new(&live, logs.dropped_lines.clone()));
    let mut log = None;
    if let Some(path) = &args.decision_log {
        log = Some(DecisionLog::start(
            path,
            args.decision_log_mask.clone(),
            &metrics,
        )?);
    }
    let streams = Streams::new(args.max_watches);
    let decider = Decider::new(
        live,
        candidate,
        metrics,
        log,
        args.closed_directory,
        callers,
        streams,
    );

    Ok(Server {
        decider: Arc::new(decider),
        gateway,
        grpc: endpoint("grpc", &args.grpc),
        http: endpoint("http", &args.http),
        ops: endpoint("ops", &args.ops),
        admin: admin_endpoint.zip(admin),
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
    })
}

fn allowed(args: &Args) -> Allow {
    args.allow.allow(&[Waiver::NewStore])
}

fn admission(args: &Args, gate: Option<RequiredInvariants>) -> Admission {
    Admission {
        enforce_all: args.enforce_all,
        allow: allowed(args),
        gate,
    }
}

fn takes_admin_writes(args: &Args) -> bool {
    args.admin.is_some() && !args.read_only
}

fn store_use(args: &Args, has_store: bool) -> StoreUse {
    if !has_store {
        StoreUse::None
    } else if allowed(args).contains(Waiver::NewStore) || takes_admin_writes(args) {
        StoreUse::MayBeNew
    } else {
        StoreUse::Written
    }
}

fn start_candidate(args: &Args, reloads: &Arc<Reloads>) -> Result<Option<Candidate>, Failure> {
    if args.candidate.is_empty() {
        return Ok(None);
    }
    let is_discreet = !args.decision_log_mask.is_empty();
    match Candidate::start(
        reloads,
        admission(args, None),
        args.candidate.clone(),
        is_discreet,
    ) {
        Ok(candidate) => Ok(Some(candidate)),
        Err(error) => Err(format!("--candidate: {}", explain(error)).into()),
    }
}

fn start_tls(args: &Args, reloads: &Arc<Reloads>) -> Result<Option<Tls>, Failure> {
    let (Some(certificate), Some(key)) = (&args.tls_cert, &args.tls_key) else {
        return Ok(None);
    };
    let files = TlsFiles {
        certificate: certificate.clone(),
        key: key.clone(),
        client_authority: args.tls_client_ca.clone(),
    };
    Ok(Some(Tls::start(files, reloads)?))
}

fn is_plaintext_off_loopback(endpoint: &Endpoint) -> bool {
    endpoint.tls.is_none()
        && matches!(&endpoint.address, Address::Tcp(address) if !address.ip().is_loopback())
}

async fn start_replica(
    args: &Args,
    options: &StoreOptions,
    live: &Arc<Live>,
) -> Result<Arc<Replica>, Failure> {
    let replica = Replica::start(options, Arc::clone(live)).await?;
    // An embedded store has been read by now. If it was refused, only the admin listener could mend it.
    let can_be_mended = replica.is_shared || takes_admin_writes(args);
    if !can_be_mended && let Some(error) = live.reloads.last_error() {
        return Err(error.into());
    }
    Ok(replica)
}

fn start_gateway(
    args: &Args,
    reloads: &Arc<Reloads>,
) -> Result<Option<Reloaded<Authorizer>>, Failure> {
    match &args.gateway {
        Some(path) => Ok(Some(Authorizer::start(path, args.dry_run, reloads)?)),
        None if args.dry_run => {
            Err("--dry-run applies to the gateway doors, so it needs --gateway".into())
        }
        None => Ok(None),
    }
}

fn limits(args: &Args) -> Limits {
    #[cfg_attr(not(unix), allow(unused_mut))]
    let mut limits = Limits {
        connections: args.max_connections.get(),
        streams: args.max_streams.map(NonZeroU32::get),
        watches: args.max_watches,
        in_flight: args.max_in_flight.get(),
        request_timeout: args.request_timeout,
        idle_timeout: args.idle_timeout,
        connection_age: args.max_connection_age,
    };
    #[cfg(unix)]
    limits.fit_open_files(3 + usize::from(args.admin.is_some()));
    limits
}

fn explain(error: FilesError) -> Failure {
    match error {
        FilesError::Refused(refusal) => input::explain_refusal(refusal),
        other => other.into(),
    }
}
