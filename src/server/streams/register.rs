//! The open streams, and the sweep that wakes those whose answer may have changed.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, UNIX_EPOCH};

use dashmap::DashMap;
use tokio::sync::Notify;

use crate::server::clock;
use crate::server::grounds::DecisionInputs;
use crate::server::transport::limits::{Pool, Share};
use crate::state::Live;
use crate::state::lock::lock;

pub(crate) struct Streams {
    open: DashMap<u64, Arc<Entry>, foldhash::fast::RandomState>,
    next_number: AtomicU64,
    room: Pool,
    is_closed: AtomicBool,
}

#[derive(Default)]
struct Entry {
    /// `None` while the stream is being decided, so that every change wakes it.
    basis: Mutex<Option<Basis>>,
    wake: Notify,
}

/// What a stream's last answer rests on.
pub(super) struct Basis {
    pub setting_changes: u64,
    /// `None` if it read neither the policies nor the directory.
    pub grounds: Option<DecisionInputs>,
    pub recheck_time: Option<i64>,
}

/// One stream's place in the register. It leaves when this is dropped.
pub(super) struct Registration {
    streams: Arc<Streams>,
    number: u64,
    entry: Arc<Entry>,
    _room: Share,
}

impl Entry {
    fn basis(&self) -> MutexGuard<'_, Option<Basis>> {
        lock(&self.basis)
    }
}

impl Streams {
    pub(crate) fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self {
            open: DashMap::default(),
            next_number: AtomicU64::new(0),
            room: Pool::new(limit),
            is_closed: AtomicBool::new(false),
        })
    }

    /// `None` at the limit.
    pub(super) fn register(self: &Arc<Self>) -> Option<Registration> {
        let _room = self.room.take(1)?;
        let number = self.next_number.fetch_add(1, Ordering::Relaxed);
        let entry = Arc::new(Entry::default());
        self.open.insert(number, Arc::clone(&entry));
        Some(Registration {
            streams: Arc::clone(self),
            number,
            entry,
            _room,
        })
    }

    /// Sweeps after each publication and at each whole second, for as long as the server runs.
    pub(in crate::server) async fn keep_sweeping(self: Arc<Self>, live: Arc<Live>) {
        let mut changes = live.reloads.changes();
        loop {
            let into_second = clock::now()
                .duration_since(UNIX_EPOCH)
                .unwrap_or_default()
                .subsec_nanos();
            let to_next_second = Duration::from_secs(1) - Duration::from_nanos(into_second.into());
            let has_changed = tokio::time::timeout(to_next_second, changes.changed())
                .await
                .is_ok();
            if self.open.is_empty() {
                continue;
            }
            // On a thread of its own, since it takes milliseconds and would hold up calls.
            let (streams, live, now) = (Arc::clone(&self), Arc::clone(&live), clock::second());
            let _ =
                tokio::task::spawn_blocking(move || streams.sweep(&live, now, has_changed)).await;
        }
    }

    pub(super) fn sweep(&self, live: &Live, now: i64, has_changed: bool) {
        let served = Arc::clone(&live.served());
        let directories = served.directories();
        let policies = served.set.as_ref().map(|set| &set.tenant.fingerprint);
        let setting_changes = live.reloads.setting_changes();
        let has_lost_its_grounds = |basis: &Basis| {
            basis.setting_changes != setting_changes
                || basis
                    .grounds
                    .as_ref()
                    .is_some_and(|grounds| !grounds.still_hold(policies, &directories))
        };
        for entry in &self.open {
            let is_due = match &*entry.basis() {
                None => has_changed,
                Some(basis) => {
                    basis.recheck_time.is_some_and(|time| time <= now)
                        || (has_changed && has_lost_its_grounds(basis))
                }
            };
            if is_due {
                entry.wake.notify_one();
            }
        }
    }

    /// Ends every stream, and each one that is still to come.
    pub(in crate::server) fn close(&self) {
        self.is_closed.store(true, Ordering::SeqCst);
        for entry in &self.open {
            entry.wake.notify_one();
        }
    }
}

impl Registration {
    pub(super) fn rest_on(&self, basis: Option<Basis>) {
        *self.entry.basis() = basis;
    }

    /// A wake-up that came earlier is not lost.
    pub(super) async fn woken(&self) {
        self.entry.wake.notified().await;
    }

    pub(super) fn is_closed(&self) -> bool {
        self.streams.is_closed.load(Ordering::SeqCst)
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.streams.open.remove(&self.number);
    }
}
