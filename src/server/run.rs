//! Starts the listeners, keeps readiness current, and drains on a signal.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tonic_health::server::HealthReporter;

use super::doors::{grpc, http};
use super::gateway::{Gateway, GatewayDoor};
use super::transport::connection::Site;
use super::{Admin, Decider, Endpoint, Limits, ops};
use crate::state::watch::Trigger;

const TICK: Duration = Duration::from_millis(100);

pub(crate) struct Server {
    pub decider: Arc<Decider>,
    pub gateway: Option<Arc<Gateway>>,
    pub grpc: Endpoint,
    pub http: Endpoint,
    pub ops: Endpoint,
    pub admin: Option<(Endpoint, Admin)>,
    pub public_url: Option<String>,
    pub limits: Limits,
    pub max_staleness: Option<Duration>,
    /// How long to go on accepting after readiness is off, while load balancers notice.
    pub drain_delay: Duration,
    pub drain_timeout: Duration,
    /// Pulled on SIGHUP.
    pub reloads: Vec<Trigger>,
}

impl Server {
    /// Serves until SIGTERM or SIGINT.
    pub(crate) async fn run(self, mut hangup: Signal) -> Result<(), tower::BoxError> {
        let (decider, limits) = (&self.decider, &self.limits);
        let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let door = GatewayDoor { decider: Arc::clone(decider), gateway: self.gateway.clone() };
        let (grpc_routes, health) = grpc::GrpcRoutes::new(decider, door.clone())?;
        let mut monitor = Monitor {
            decider,
            gateway: self.gateway.as_deref(),
            health,
            max_staleness: self.max_staleness,
            was_ready: None,
            swaps: 0,
        };
        monitor.update().await;

        let (stop, mut serving, metrics) = (CancellationToken::new(), JoinSet::new(), &decider.metrics);
        let http_routes = http::HttpRoutes::new(door, self.public_url, self.http.scheme());
        serving.spawn(self.grpc.bind()?.serve(Site::new(grpc_routes, *limits, metrics), stop.clone()));
        serving.spawn(self.http.bind()?.serve(Site::new(http_routes, *limits, metrics), stop.clone()));
        if let Some((endpoint, admin)) = self.admin {
            serving.spawn(
                endpoint.bind()?.serve(Site::new(admin.routes(endpoint.scheme()), *limits, metrics), stop.clone()),
            );
        }
        // Probes and scrapes are answered to the very end.
        tokio::spawn(
            self.ops.bind()?.serve(Site::new(ops::routes(decider), *limits, metrics), CancellationToken::new()),
        );
        tracing::info!("started");
        loop {
            tokio::select! {
                () = sleep(TICK) => monitor.update().await,
                _ = hangup.recv() => self.reloads.iter().for_each(Trigger::pull),
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
            }
        }

        tracing::info!("draining");
        decider.is_draining.store(true, Ordering::Relaxed);
        monitor.update().await;
        let drain = async {
            sleep(self.drain_delay).await;
            stop.cancel();
            serving.join_all().await;
            if let Some(log) = &decider.log {
                log.drain(Duration::from_secs(2)).await;
            }
        };
        if timeout(self.drain_timeout, drain).await.is_err() {
            tracing::warn!("some calls were still open at --drain-timeout");
        }
        Ok(())
    }
}

struct Monitor<'a> {
    decider: &'a Decider,
    gateway: Option<&'a Gateway>,
    health: HealthReporter,
    max_staleness: Option<Duration>,
    was_ready: Option<bool>,
    swaps: u64,
}

impl Monitor<'_> {
    async fn update(&mut self) {
        let Decider { live, metrics, is_stale, .. } = self.decider;
        let history = live.history();
        is_stale.store(self.max_staleness.is_some_and(|limit| history.data_age() > limit), Ordering::Relaxed);
        let is_ready = self.decider.is_ready();
        if self.was_ready.replace(is_ready) != Some(is_ready) {
            tracing::info!(ready = is_ready, "readiness");
            metrics.ready.set(is_ready.into());
            grpc::report_health(&self.health, is_ready).await;
        }
        if std::mem::replace(&mut self.swaps, history.swaps) != history.swaps
            && let (Some(gateway), Some(set)) = (self.gateway, live.snapshot().as_deref())
        {
            live.with_directories(|directories| gateway.warn_of_gaps(set, directories));
        }
    }
}
