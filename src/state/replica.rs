//! Keeps the live state equal to the store, and writes through to it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::{FutureExt, StreamExt};
use tokio::sync::Mutex;
use tokio::task::block_in_place;
use tokio::time::{sleep, timeout};

use super::Live;
use super::store::{Store, StoreError, StoreOptions, Stored, Write};

/// How often a replica asks a shared store whether it has missed anything.
const HEARTBEAT: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_millis(500);

pub(crate) struct Replica {
    store: Mutex<Store>,
    live: Arc<Live>,
    pub read_only: bool,
    pub is_shared: bool,
}

impl Replica {
    /// An embedded store is loaded before this returns, and is locked while the replica lives.
    /// A shared one loads in the background.
    pub(crate) async fn start(
        options: &StoreOptions,
        live: Arc<Live>,
    ) -> Result<Arc<Self>, StoreError> {
        let store = Store::open(options).await?;
        // NATS need not be up yet, but a store that can never be used is an error now.
        match tokio::join!(store.check_format(), store.reach()) {
            (Err(error @ StoreError::NewerFormat(_)), _)
            | (_, Err(error @ StoreError::Unfit(_))) => return Err(error),
            _ => {}
        }
        let is_shared = store.shared().is_some();
        let replica = Arc::new(Self {
            store: Mutex::new(store),
            live,
            read_only: options.read_only,
            is_shared,
        });
        if is_shared {
            tokio::spawn(Arc::clone(&replica).follow());
        } else {
            replica.refresh(&mut *replica.store.lock().await).await?;
        }
        Ok(replica)
    }

    async fn follow(self: Arc<Self>) {
        let Some(nats) = self.store.lock().await.shared() else {
            return;
        };
        let mut changes = futures_util::stream::iter(nats.subscribe().await)
            .flatten()
            .chain(futures_util::stream::pending());
        let (mut seen, mut reported) = (None, String::new());
        loop {
            let asked_at = Instant::now();
            let followed = match (nats.stamp().await, &seen) {
                (Err(error @ StoreError::Unfit(_)), _) => {
                    seen = None;
                    self.live.report_store(&Err(error.clone()));
                    Err(error)
                }
                (Err(error), _) => Err(error),
                (Ok(stamp), Some((seen, outcome))) if stamp == *seen => Result::clone(outcome),
                (Ok(stamp), _) => {
                    let outcome = self.refresh(&mut *self.store.lock().await).await;
                    let is_passing = matches!(outcome, Err(StoreError::Unavailable(_)));
                    seen = (!is_passing).then(|| (stamp, outcome.clone()));
                    outcome
                }
            };
            match followed {
                Ok(()) => {
                    reported.clear();
                    self.live.store_was_current(asked_at);
                    let _ = timeout(HEARTBEAT, changes.next()).await;
                    while changes.next().now_or_never().is_some() {}
                }
                Err(error) => {
                    if std::mem::replace(&mut reported, error.to_string()) != reported {
                        tracing::warn!(
                            "cannot follow the store, so decisions come from memory: {error}"
                        );
                    }
                    sleep(RETRY).await;
                }
            }
        }
    }

    async fn refresh(&self, store: &mut Store) -> Result<(), StoreError> {
        let refreshed = store.refresh().await;
        match &refreshed {
            Ok(()) => {
                let edits = store.take_edits();
                block_in_place(|| self.live.publish_stored(store.stored(), &edits));
            }
            Err(StoreError::Unavailable(_)) => {}
            Err(_) => self.live.report_store(&refreshed),
        }
        refreshed
    }

    /// When this returns, the write is durable, and live on this replica unless its set is refused.
    pub(crate) async fn edit<T, E: From<StoreError>>(
        &self,
        change: impl Fn(&Stored) -> Result<(Write, T), E>,
    ) -> Result<T, E> {
        let mut store = self.store.lock().await;
        store.reach().await?;
        let result = store.edit(change).await?;
        match self.refresh(&mut store).await {
            Ok(()) => Ok(result),
            Err(error) => Err(StoreError::Unavailable(format!(
                "the write is stored, but not live here yet: {error}"
            ))
            .into()),
        }
    }
}
