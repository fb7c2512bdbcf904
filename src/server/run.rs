//! Starts the listeners, and stops them on a signal.

use std::sync::Arc;
use std::time::Duration;

use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::listener::Listener;
use super::{Address, Decider, grpc, http, ops};
use crate::state::watch::Trigger;

pub(crate) struct Listeners {
    pub grpc: Address,
    pub http: Address,
    pub ops: Address,
    pub public_url: Option<String>,
}

/// Serves until SIGTERM or SIGINT. SIGHUP pulls `reloads`.
pub(crate) async fn run(
    decider: Arc<Decider>,
    listeners: Listeners,
    reloads: Vec<Trigger>,
) -> Result<(), tower::BoxError> {
    let (mut hangup, mut terminate, mut interrupt) =
        (signal(SignalKind::hangup())?, signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let (grpc_routes, health) = grpc::routes(&decider)?;
    grpc::report_health(&health, decider.is_ready()).await;

    let stop = CancellationToken::new();
    let mut serving = JoinSet::new();
    serving.spawn(Listener::bind("grpc", &listeners.grpc).await?.serve(grpc_routes, stop.clone()));
    serving.spawn(
        Listener::bind("http", &listeners.http)
            .await?
            .serve(http::routes(&decider, listeners.public_url, "http"), stop.clone()),
    );
    serving.spawn(Listener::bind("ops", &listeners.ops).await?.serve(ops::routes(&decider), stop.clone()));
    if let (Some(gateway), Some(set)) = (&decider.gateway, decider.live.snapshot().as_deref()) {
        gateway.warn_of_gaps(set, false);
    }
    tracing::info!("started");
    loop {
        tokio::select! {
            _ = hangup.recv() => reloads.iter().for_each(Trigger::pull),
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
        }
    }
    stop.cancel();
    let _ = tokio::time::timeout(Duration::from_secs(15), serving.join_all()).await;
    Ok(())
}
