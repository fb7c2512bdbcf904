//! What all reloads share: their record for the log, the status and the metrics, and their signals.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{SyncSender, TrySendError};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::watch;

use crate::state::lock::lock;
use crate::text::join;

pub(crate) struct Reloads {
    /// How long files must be left alone before they are read.
    pub(super) settle_time: Duration,
    refusals: Mutex<Refusals>,
    changes: watch::Sender<u64>,
    /// Counts those of the changes that were not to the policies or the directory.
    setting_changes: AtomicU64,
    /// Counts the times that the operator has asked for a reload.
    requests: watch::Sender<u64>,
    sleepers: Mutex<Vec<SyncSender<()>>>,
}

#[derive(Default)]
struct Refusals {
    /// Why the latest reload was refused, by what was reloaded.
    standing: BTreeMap<String, String>,
    count: u64,
}

impl Reloads {
    /// It decides nothing, so its refusal is only logged, and raises no alert.
    pub(crate) const CANDIDATE: &str = "candidate set";

    pub(crate) fn new(settle_time: Duration) -> Arc<Self> {
        Arc::new(Self {
            settle_time,
            refusals: Mutex::default(),
            changes: watch::Sender::new(0),
            setting_changes: AtomicU64::new(0),
            requests: watch::Sender::new(0),
            sleepers: Mutex::default(),
        })
    }

    /// Call this after anything that a decision reads has been replaced.
    pub(crate) fn published(&self) {
        self.changes.send_modify(|count| *count += 1);
    }

    /// As `published`, for anything but the policies and the directory.
    pub(crate) fn published_setting(&self) {
        self.setting_changes.fetch_add(1, Ordering::SeqCst);
        self.published();
    }

    pub(crate) fn setting_changes(&self) -> u64 {
        self.setting_changes.load(Ordering::SeqCst)
    }

    /// The number of publications, which can be waited on.
    pub(crate) fn changes(&self) -> watch::Receiver<u64> {
        self.changes.subscribe()
    }

    /// Has everything read again, changed or not. Files that are changing must still settle first.
    pub(crate) fn request(&self) {
        self.requests.send_modify(|count| *count += 1);
        // A full channel means that a wake-up is pending already.
        lock(&self.sleepers)
            .retain(|sleeper| sleeper.try_send(()) != Err(TrySendError::Disconnected(())));
    }

    pub(crate) fn requests(&self) -> watch::Receiver<u64> {
        self.requests.subscribe()
    }

    pub(super) fn wake_on_request(&self, sleeper: SyncSender<()>) {
        lock(&self.sleepers).push(sleeper);
    }

    /// Notes how a reload went. `what` reads well after "the", and names one thing that is reloaded.
    pub(crate) fn report<T>(&self, what: &str, outcome: &Result<T, impl Display>) {
        let mut refusals = lock(&self.refusals);
        match outcome {
            Ok(_) => {
                if refusals.standing.remove(what).is_some() {
                    tracing::info!("what was refused now loads: the {what}");
                }
            }
            Err(error) => {
                let error = error.to_string();
                if refusals.standing.get(what) != Some(&error) {
                    if what == Self::CANDIDATE {
                        tracing::warn!(
                            "the {what} is refused, so the last good one stays: {error}"
                        );
                        refusals.standing.insert(what.to_owned(), error);
                        return;
                    }
                    let noun = if what.ends_with("set") { "set" } else { "one" };
                    tracing::error!(
                        "the {what} was not reloaded, so the last good {noun} stays, if there is one: {error}"
                    );
                    refusals.standing.insert(what.to_owned(), error);
                    refusals.count += 1;
                }
            }
        }
    }

    /// For something that is no longer in use.
    pub(crate) fn forget(&self, what: &str) {
        lock(&self.refusals).standing.remove(what);
    }

    /// Why the latest reloads were refused, if any was.
    pub(crate) fn last_error(&self) -> Option<String> {
        let refusals = lock(&self.refusals);
        let mut errors = Vec::new();
        for (what, error) in &refusals.standing {
            if what != Self::CANDIDATE {
                errors.push(error);
            }
        }
        if errors.is_empty() {
            return None;
        }
        Some(join(errors, "\n"))
    }

    pub(crate) fn refusal_count(&self) -> u64 {
        lock(&self.refusals).count
    }
}
