//! Notices that files have changed.
//!
//! Events from the kernel make it quick, and a comparison of listings every second makes it sure:
//! network file systems send no events, and a replaced folder loses its watch.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::Duration;

use notify::{EventKind, RecommendedWatcher, RecursiveMode, Watcher};

use crate::ingest::files::Listing;

const POLL: Duration = Duration::from_secs(1);
/// Files must be left alone this long before they are read, so that a copy of several is seen whole.
const SETTLE: Duration = Duration::from_millis(40);
const MAX_SETTLING_ROUNDS: usize = 50;

pub(crate) struct Watch {
    paths: Vec<PathBuf>,
    seen: Listing,
    trigger: Trigger,
    wakeups: Receiver<()>,
}

/// Asks for a reload now, changed or not.
#[derive(Clone)]
pub(crate) struct Trigger {
    sender: SyncSender<()>,
    forced: Arc<AtomicBool>,
}

impl Trigger {
    pub(crate) fn pull(&self) {
        self.forced.store(true, Ordering::SeqCst);
        // A full channel means that a wake-up is pending already.
        let _ = self.sender.try_send(());
    }
}

impl Watch {
    /// Make this before the first read of the files, so that no change falls in between.
    pub(crate) fn new(paths: Vec<PathBuf>) -> Self {
        let (sender, wakeups) = mpsc::sync_channel(1);
        Self { seen: Listing::of(&paths), paths, trigger: Trigger { sender, forced: Default::default() }, wakeups }
    }

    /// Calls `reload` after each change, on a thread of its own. After it gives false, it is called
    /// again every second, since the cause may go away with no change to the files.
    pub(crate) fn spawn(
        mut self,
        mut reload: impl FnMut(&[PathBuf]) -> bool + Send + 'static,
    ) -> std::io::Result<Trigger> {
        let trigger = self.trigger.clone();
        std::thread::Builder::new().name("watch".to_owned()).spawn(move || {
            yield_to_decisions();
            let mut _subscription = self.subscribe();
            let mut succeeded = true;
            loop {
                let timed_out = self.wakeups.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout);
                let forced = self.trigger.forced.swap(false, Ordering::SeqCst);
                let changed = self.settle(forced);
                if changed || forced || !succeeded {
                    succeeded = reload(&self.paths);
                }
                if changed && timed_out {
                    _subscription = self.subscribe();
                }
                if !changed && !forced {
                    // A busy neighbour, such as a log file, must not keep this thread spinning.
                    std::thread::sleep(SETTLE);
                }
            }
        })?;
        Ok(trigger)
    }

    /// Waits until the files are still, and says whether they changed.
    fn settle(&mut self, forced: bool) -> bool {
        let mut changed = false;
        for _ in 0..MAX_SETTLING_ROUNDS {
            let listing = Listing::of(&self.paths);
            if listing.has_same_inputs(&self.seen) {
                break;
            }
            (self.seen, changed) = (listing, true);
            if !forced {
                std::thread::sleep(SETTLE);
            }
        }
        changed
    }

    fn subscribe(&self) -> Option<RecommendedWatcher> {
        let sender = self.trigger.sender.clone();
        let on_event = move |event: notify::Result<notify::Event>| {
            if !event.is_ok_and(|event| matches!(event.kind, EventKind::Access(_))) {
                let _ = sender.try_send(());
            }
        };
        let mut watcher =
            notify::recommended_watcher(on_event).inspect_err(|error| tracing::debug!(%error, "polling only")).ok()?;
        for path in &self.paths {
            // Editors replace a file, which would end a watch on the file itself.
            let watched = match std::path::absolute(path).ok().as_deref().and_then(std::path::Path::parent) {
                Some(folder) if path.is_file() => watcher.watch(folder, RecursiveMode::NonRecursive),
                _ => watcher.watch(path, RecursiveMode::Recursive),
            };
            if let Err(error) = watched {
                tracing::debug!(%error, "polling only");
            }
        }
        Some(watcher)
    }
}

/// Where cores are short, a reload then gets about a tenth of one. Only Linux sets this for one thread.
fn yield_to_decisions() {
    if cfg!(target_os = "linux") {
        let _ = rustix::process::nice(10);
    }
}
