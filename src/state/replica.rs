//! Keeps the live state equal to the store, and writes through to it.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, watch};

use super::Live;
use super::store::{Event, Key, Store, StoreError, StoreOptions};
use crate::ingest::Definitions;

const RETRY: Duration = Duration::from_millis(500);
const CATCH_UP: Duration = Duration::from_secs(10);
const MAX_CONFLICTS: usize = 20;

pub(crate) struct Replica {
    store: Store,
    live: Arc<Live>,
    pub read_only: bool,
    writing: Mutex<()>,
    /// How far this replica has followed a shared store.
    position: watch::Sender<u64>,
}

impl Replica {
    /// An embedded store is loaded before this returns; a shared one loads in the background.
    pub(crate) async fn start(options: &StoreOptions, live: Arc<Live>) -> Result<Arc<Self>, String> {
        let store = Store::open(options).await.map_err(|error| error.to_string())?;
        let replica = Arc::new(Self {
            store,
            live,
            read_only: options.read_only,
            writing: Mutex::new(()),
            position: watch::Sender::new(0),
        });
        if replica.store.is_shared() {
            if let Err(error @ StoreError::NewerFormat(_)) = replica.store.get(&Key::Format).await {
                return Err(error.to_string());
            }
            tokio::spawn(Arc::clone(&replica).keep_following());
        } else {
            replica.follow().await.map_err(|error| error.to_string())?;
            replica.live.history().last_error().map_or(Ok(()), Err)?;
        }
        Ok(replica)
    }

    async fn keep_following(self: Arc<Self>) {
        let mut reported = String::new();
        while let Err(error) = self.follow().await {
            if reported != error.to_string() {
                reported = error.to_string();
                tracing::warn!("cannot follow the store, so decisions come from memory: {error}");
            }
            tokio::time::sleep(RETRY).await;
        }
    }

    async fn follow(&self) -> Result<(), StoreError> {
        let from = *self.position.borrow();
        let on_event = |event: Event<'_>| {
            match event {
                Event::Changed(key, value) => self.apply(&key, value),
                Event::Reached(position) => _ = self.position.send_replace(position),
                Event::Current(position) => {
                    self.live.store_is_current(self.store.is_shared());
                    self.position.send_replace(position);
                }
            }
            true
        };
        self.store.follow(from, on_event).await
    }

    fn apply(&self, key: &Key, value: &[u8]) {
        match key {
            Key::Rules => tokio::task::block_in_place(|| self.live.publish_stored(Definitions::from_bytes(value))),
            _ => self.live.apply_stored_entry(key, value),
        }
    }

    /// Changes one value. When this returns, the change is durable and live on this replica.
    pub(crate) async fn update<T, E: From<StoreError>>(
        &self,
        key: &Key,
        change: impl Fn(&[u8]) -> Result<(Vec<u8>, T), E>,
    ) -> Result<T, E> {
        let _writing = self.writing.lock().await;
        for attempt in 0..MAX_CONFLICTS {
            let followed = *self.position.borrow();
            let read = self.store.get(key).await?;
            let (value, result) = tokio::task::block_in_place(|| change(&read.value))?;
            match self.store.replace(key, &read, &value).await {
                Err(StoreError::Conflict) => tokio::time::sleep(Duration::from_millis(5) * attempt as u32).await,
                Err(error) => return Err(error.into()),
                Ok(written) if self.store.is_shared() => {
                    let mut position = self.position.subscribe();
                    let is_live = written > followed
                        && tokio::time::timeout(CATCH_UP, position.wait_for(|position| *position >= written))
                            .await
                            .is_ok();
                    return if is_live {
                        Ok(result)
                    } else {
                        Err(StoreError::Unavailable("the write is stored, but not live here yet".to_owned()).into())
                    };
                }
                Ok(_) => {
                    self.apply(key, &value);
                    return Ok(result);
                }
            }
        }
        Err(StoreError::Conflict.into())
    }
}
