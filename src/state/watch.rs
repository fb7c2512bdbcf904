//! Notices that files have changed.
//!
//! Events from the kernel make it quick, and a comparison of listings every second makes it sure:
//! network file systems send no events, and a replaced folder loses its watch.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;

use notify::{EventKind, RecommendedWatcher, RecursiveMode, Watcher};

use crate::ingest::files::Listing;

const POLL: Duration = Duration::from_secs(1);
/// How often changing files are looked at, and how long a file must be still if half of it cannot pass for all.
const GLANCE: Duration = Duration::from_millis(40);
/// Such a file is read after this long, however often it changes.
const MAX_WAIT: Duration = Duration::from_secs(2);

pub(crate) struct Watch {
    paths: Vec<PathBuf>,
    /// Lists the files as their reader does, so that each one that is read is watched.
    list: fn(&[PathBuf]) -> Listing,
    /// Files must be left alone this long before they are read, so that a copy of several is seen whole.
    settle_time: Duration,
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

/// Reads a value from some files, now and whenever they change. A bad change leaves the last good value.
/// `read` is given the value that it would replace.
pub(crate) fn keep_loaded<T: Send + Sync + 'static, E: std::fmt::Display + From<std::io::Error>>(
    what: &'static str,
    paths: Vec<PathBuf>,
    read: impl Fn(Option<&T>) -> Result<T, E> + Send + 'static,
) -> Result<(Arc<ArcSwap<T>>, Trigger), E> {
    let watch = Watch::new(paths, Listing::of, GLANCE);
    let value = Arc::new(ArcSwap::from_pointee(read(None)?));
    let (current, mut last_error) = (Arc::clone(&value), None);
    let reload = move |_: &[PathBuf]| {
        let error = read(Some(&current.load_full()))
            .map(|new| current.store(Arc::new(new)))
            .err()
            .map(|error| error.to_string());
        match &error {
            None => tracing::info!("{what} reloaded"),
            Some(cause) if error != last_error => {
                tracing::error!("the {what} was not reloaded, so the last good one stays: {cause}")
            }
            Some(_) => {}
        }
        last_error = error;
        last_error.is_none()
    };
    Ok((value, watch.spawn(reload)?))
}

impl Watch {
    /// Make this before the first read of the files, so that no change falls in between.
    pub(crate) fn new(
        paths: Vec<PathBuf>,
        list: fn(&[PathBuf]) -> Listing,
        settle_time: Duration,
    ) -> Self {
        let (sender, wakeups) = mpsc::sync_channel(1);
        Self {
            seen: list(&paths),
            paths,
            list,
            settle_time,
            trigger: Trigger {
                sender,
                forced: Default::default(),
            },
            wakeups,
        }
    }

    /// Calls `reload` after each change, on a thread of its own. After it gives false, it is called
    /// again every second, since the cause may go away with no change to the files.
    pub(crate) fn spawn(
        mut self,
        mut reload: impl FnMut(&[PathBuf]) -> bool + Send + 'static,
    ) -> std::io::Result<Trigger> {
        let trigger = self.trigger.clone();
        std::thread::Builder::new()
            .name("watch".to_owned())
            .spawn(move || {
                yield_to_decisions();
                let mut _subscription = self.subscribe();
                let mut succeeded = true;
                loop {
                    let timed_out =
                        self.wakeups.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout);
                    let changed = self.settle();
                    let forced = self.trigger.forced.swap(false, Ordering::SeqCst);
                    if changed || forced || !succeeded {
                        succeeded = reload(&self.paths);
                    }
                    if changed && timed_out {
                        _subscription = self.subscribe();
                    }
                    if !changed && !forced {
                        // A busy neighbour, such as a log file, must not keep this thread spinning.
                        std::thread::sleep(GLANCE);
                    }
                }
            })?;
        Ok(trigger)
    }

    /// Waits until the files are still, or a reload is asked for, and says whether they changed.
    fn settle(&mut self) -> bool {
        let (started, mut changed_at, mut is_one_file) = (Instant::now(), None, true);
        loop {
            let listing = (self.list)(&self.paths);
            if !listing.has_same_inputs(&self.seen) {
                is_one_file &= listing
                    .only_document()
                    .is_some_and(|path| self.seen.only_document() == Some(path));
                (self.seen, changed_at) = (listing, Some(Instant::now()));
            }
            let Some(still_for) = changed_at.map(|then| then.elapsed()) else {
                return false;
            };
            let is_whole = is_one_file && (still_for >= GLANCE || started.elapsed() >= MAX_WAIT);
            if is_whole
                || still_for >= self.settle_time
                || self.trigger.forced.load(Ordering::SeqCst)
            {
                return true;
            }
            std::thread::sleep(GLANCE);
        }
    }

    fn subscribe(&self) -> Option<RecommendedWatcher> {
        let sender = self.trigger.sender.clone();
        let on_event = move |event: notify::Result<notify::Event>| {
            if !event.is_ok_and(|event| matches!(event.kind, EventKind::Access(_))) {
                let _ = sender.try_send(());
            }
        };
        let mut watcher = notify::recommended_watcher(on_event)
            .inspect_err(|error| tracing::debug!(%error, "polling only"))
            .ok()?;
        for path in &self.paths {
            // Editors replace a file, which would end a watch on the file itself.
            let watched = match std::path::absolute(path)
                .ok()
                .as_deref()
                .and_then(std::path::Path::parent)
            {
                Some(folder) if path.is_file() => {
                    watcher.watch(folder, RecursiveMode::NonRecursive)
                }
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
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(10);
}
