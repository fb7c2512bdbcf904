//! `condgate serve`

mod args;

use std::num::NonZeroU32;
use std::sync::Arc;

pub(super) use args::Args;

use super::logging::Logs;
use super::{Exit, Failure, Finished, input};
use crate::admission::Admission;
use crate::load::Waiver;
use crate::server::telemetry::{DecisionLog, Metrics, otlp};
use crate::server::{
    Address, Admin, AuthZenSettings, Authorizer, Callers, Candidate, Decider, Endpoint, Limits,
    Server, Signals, Staleness, Streams, Tls, TlsFiles,
};
use crate::state::reload::Reloads;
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

async fn assemble(args: &Args, logs: &Logs) -> Result<Server, Failure> {
    let store = args.store.options(args.read_only, true);
    let may_be_written_here = args.admin.is_some() && !args.read_only;
    let allow = args.allow.allow(&[Waiver::NewStore]);
    let admission = |gate| Admission {
        enforce_all: args.enforce_all,
        allow,
        gate,
    };
    let store_use = match store {
        None => StoreUse::None,
        Some(_) if allow.contains(Waiver::NewStore) || may_be_written_here => StoreUse::MayBeNew,
        Some(_) => StoreUse::Written,
    };
    let reloads = Reloads::new(args.settle);
    let live = Arc::new(Live::new(
        Arc::clone(&reloads),
        admission(args.gate.gate()?),
        store_use,
    ));
    follow_files(&live, args.policies(), args.directory.clone()).map_err(explain)?;
    let mut candidate = None;
    if !args.candidate.is_empty() {
        let is_discreet = !args.decision_log_mask.is_empty();
        let started = Candidate::start(
            &reloads,
            admission(None),
            args.candidate.clone(),
            is_discreet,
        );
        candidate = Some(started.map_err(|error| format!("--candidate: {}", explain(error)))?);
    }

    let mut tls = None;
    if let (Some(certificate), Some(key)) = (args.tls_cert.clone(), args.tls_key.clone()) {
        let files = TlsFiles {
            certificate,
            key,
            client_authority: args.tls_client_ca.clone(),
        };
        tls = Some(Tls::start(files, &reloads)?);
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
    if let Some(error) = reloads.last_error().filter(|_| {
        !may_be_written_here && replica.as_ref().is_some_and(|replica| !replica.is_shared)
    }) {
        return Err(error.into());
    }
    let gateway = match &args.gateway {
        Some(path) => Some(Authorizer::start(path, args.dry_run, &reloads)?),
        None if args.dry_run => {
            return Err("--dry-run applies to the gateway doors, so it needs --gateway".into());
        }
        None => None,
    };
    let mut callers = None;
    if let Some(path) = &args.callers {
        callers = Some(Callers::start(path, &reloads)?);
    }
    let mut routes = None;
    if let Some(token_file) = &args.admin_token_file {
        routes = Some(Admin::start(
            Arc::clone(&live),
            replica.clone(),
            token_file,
        )?);
    }
    let metrics = Arc::new(Metrics::new(&live, logs.dropped_lines.clone()));
    let log = args
        .decision_log
        .as_ref()
        .map(|path| DecisionLog::start(path, args.decision_log_mask.clone(), &metrics))
        .transpose()?;
    Ok(Server {
        decider: Arc::new(Decider::new(
            live,
            candidate,
            metrics,
            log,
            args.closed_directory,
            callers,
            Streams::new(args.max_watches),
        )),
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
    })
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
