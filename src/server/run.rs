//! Starts the listeners, keeps readiness current, and drains on a signal.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tonic_health::server::HealthReporter;

use super::authorizer::{LiveAuthorizer, TokenDoor};
use super::doors::authzen::AuthZenSettings;
use super::doors::{grpc, http};
use super::signals::{Signal, Signals};
use super::transport::connection::Responder;
use super::{Admin, Decider, Endpoint, Limits, ops};
use crate::model::SyncTime;
use crate::state::Replica;

const TICK: Duration = Duration::from_millis(100);

pub(crate) struct Server {
    pub decider: Arc<Decider>,
    pub gateway: Option<LiveAuthorizer>,
    pub grpc: Endpoint,
    pub http: Endpoint,
    pub ops: Endpoint,
    pub admin: Option<(Endpoint, Admin)>,
    pub authzen: AuthZenSettings,
    pub limits: Limits,
    pub staleness: Staleness,
    /// Kept, so that an embedded store stays locked.
    pub _replica: Option<Arc<Replica>>,
    /// How long to go on accepting after readiness is off, while load balancers notice.
    pub drain_delay: Duration,
    pub drain_timeout: Duration,
}

/// How old the data may be before the server stops deciding.
#[derive(Clone, Copy)]
pub(crate) struct Staleness {
    /// For contact with a shared store, and for a sync that is overdue.
    pub limit: Option<Duration>,
    /// For the time since the last sync, in place of `limit`.
    pub sync_limit: Option<Duration>,
}

impl Staleness {
    /// The second at which this sync will be too old.
    fn deadline(self, sync: SyncTime) -> Option<i64> {
        let (start, limit) = match self.sync_limit {
            Some(limit) => (sync.synced_at, limit),
            None => (sync.next_sync_by, self.limit?),
        };
        Some(start.as_second() + limit.as_secs().cast_signed() + 1)
    }

    fn is_exceeded(self, store_age: Duration, sync: Option<SyncTime>) -> bool {
        let is_over = |age: Duration| self.limit.is_some_and(|limit| age > limit);
        is_over(store_age)
            || sync.is_some_and(|sync| {
                self.sync_limit
                    .map_or_else(|| is_over(sync.overdue_by()), |limit| sync.age() > limit)
            })
    }
}

impl Server {
    /// Serves until SIGTERM or SIGINT.
    pub(crate) async fn run(self, mut signals: Signals) -> Result<(), tower::BoxError> {
        let (decider, limits) = (&self.decider, &self.limits);
        signals.catch_stop()?;
        let door = TokenDoor {
            decider: Arc::clone(decider),
            authorizer: self.gateway.clone(),
        };
        let (grpc_routes, health) = grpc::GrpcRoutes::new(door.clone())?;
        let mut monitor = Monitor {
            decider,
            gateway: self.gateway.as_ref(),
            health,
            staleness: self.staleness,
            was_ready: None,
            changes: decider.live.reloads.changes(),
            findings: Vec::new(),
        };
        monitor.changes.mark_changed();
        monitor.update().await;

        let (stop, mut serving, metrics) =
            (CancellationToken::new(), JoinSet::new(), &decider.metrics);
        let http_routes = http::HttpRoutes::new(door, self.authzen, self.http.scheme());
        serving.spawn(
            self.grpc
                .bind()?
                .serve(Responder::new(grpc_routes, *limits, metrics), stop.clone()),
        );
        serving.spawn(
            self.http
                .bind()?
                .serve(Responder::new(http_routes, *limits, metrics), stop.clone()),
        );
        if let Some((endpoint, admin)) = self.admin {
            serving.spawn(endpoint.bind()?.serve(
                Responder::new(admin.routes(endpoint.scheme()), *limits, metrics),
                stop.clone(),
            ));
        }
        // Probes and scrapes are answered to the very end.
        tokio::spawn(self.ops.bind()?.serve(
            Responder::new(ops::routes(decider), *limits, metrics),
            CancellationToken::new(),
        ));
        tokio::spawn(Arc::clone(&decider.streams).keep_sweeping(Arc::clone(&decider.live)));
        tracing::info!("started");
        loop {
            tokio::select! {
                () = sleep(TICK) => monitor.update().await,
                signal = signals.next() => match signal {
                    Signal::Reload => decider.live.reloads.request(),
                    Signal::Stop => break,
                },
            }
        }

        tracing::info!("draining");
        decider.is_draining.store(true, Ordering::Relaxed);
        monitor.update().await;
        let drain = async {
            sleep(self.drain_delay).await;
            decider.streams.close();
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
    gateway: Option<&'a LiveAuthorizer>,
    health: HealthReporter,
    staleness: Staleness,
    was_ready: Option<bool>,
    changes: watch::Receiver<u64>,
    /// What was last said of the gateway's configuration against the policies.
    findings: Vec<String>,
}

impl Monitor<'_> {
    async fn update(&mut self) {
        let Decider {
            live,
            metrics,
            is_stale,
            lacks_keys,
            ..
        } = self.decider;
        let has_changed = self.changes.borrow_and_update().has_changed();
        let history = live.history();
        let served = live.served();
        let is_too_old = self
            .staleness
            .is_exceeded(history.data_age(), served.sync());
        if is_stale.swap(is_too_old, Ordering::SeqCst) != is_too_old {
            live.reloads.published_setting();
        }
        let deadline = served.sync().and_then(|sync| self.staleness.deadline(sync));
        self.decider
            .stale_at
            .store(deadline.unwrap_or(i64::MAX), Ordering::Relaxed);
        let gateway = self.gateway.map(|gateway| gateway.load_full());
        lacks_keys.store(
            gateway
                .as_ref()
                .is_some_and(|gateway| gateway.waits_for_keys()),
            Ordering::Relaxed,
        );
        let is_ready = self.decider.is_ready();
        if self.was_ready.replace(is_ready) != Some(is_ready) {
            tracing::info!(
                ready = is_ready,
                cause = self.decider.why_not_ready(),
                "readiness"
            );
            metrics.ready.set(is_ready.into());
            grpc::report_health(&self.health, is_ready).await;
        }
        if let (Some(gateway), Some(set)) = (gateway, &served.set)
            && has_changed
        {
            let findings = gateway
                .config
                .findings("", &set.tenant, Some(&served.directories()));
            let findings = Vec::from_iter(
                findings
                    .iter()
                    .map(|found| format!("{}: {}", found.message, found.help)),
            );
            for finding in findings
                .iter()
                .filter(|finding| !self.findings.contains(finding))
            {
                tracing::warn!("{finding}");
            }
            self.findings = findings;
        }
    }
}
