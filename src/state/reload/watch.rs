//! Notices that files have changed, and waits until they are whole.
//!
//! Events from the kernel make it quick, and a comparison of listings every second makes it sure:
//! network file systems send no events, and a replaced folder loses its watch.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use notify::event::ModifyKind;
use notify::{Event, EventKind, RecommendedWatcher, RecursiveMode, Watcher};

use super::Reloads;
use crate::ingest::files::{FileStamp, Listing};
use crate::state::lock::lock;

/// How often still files are looked at, and how often a refused reload is tried again.
const POLL: Duration = Duration::from_secs(1);
/// How often changing files are looked at.
const GLANCE: Duration = Duration::from_millis(40);
const REMEMBERED_RENAMES: usize = 16;

/// Files that are read together.
pub(crate) struct Part {
    paths: Vec<PathBuf>,
    /// Lists the files as their reader does, so that each one that is read is watched.
    list: fn(&[PathBuf]) -> Listing,
    seen: Listing,
    /// A change that has not been read yet.
    change: Option<Change>,
    is_requested: bool,
    retry_at: Option<Instant>,
}

struct Change {
    first_seen: Instant,
    last_seen: Instant,
    /// All along, there has been one file to read, and the same one.
    is_of_one_file: bool,
}

/// The state of each part at one moment when some should be read.
pub(crate) struct Round<'a, const N: usize> {
    parts: &'a [Part; N],
    /// It is whole, and has changed, or was asked for, or should be tried again.
    pub is_due: [bool; N],
}

/// The latest files that were renamed into place, each as it was then.
#[derive(Default)]
struct Renames(VecDeque<(PathBuf, FileStamp)>);

impl<const N: usize> Round<'_, N> {
    /// Whether the part's files have changed since they were last due.
    pub(crate) fn has_changed(&self, part: usize) -> bool {
        self.parts[part].change.is_some()
    }

    /// Ask this after reading. If the files have changed meanwhile, what was read may be a part.
    pub(crate) fn was_still(&self, part: usize) -> bool {
        let Part {
            paths, list, seen, ..
        } = &self.parts[part];
        list(paths).has_same_inputs(seen)
    }
}

impl Part {
    /// Make this before the first read of the files, so that no change falls in between.
    pub(crate) fn new(paths: Vec<PathBuf>, list: fn(&[PathBuf]) -> Listing) -> Self {
        Self {
            seen: list(&paths),
            paths,
            list,
            change: None,
            is_requested: false,
            retry_at: None,
        }
    }

    pub(crate) fn file(path: &Path) -> Self {
        Self::new(vec![path.to_owned()], Listing::of)
    }

    /// Says whether the files have changed since the last look.
    fn look(&mut self) -> bool {
        let listing = (self.list)(&self.paths);
        if listing.has_same_inputs(&self.seen) {
            return false;
        }
        let [before, after] =
            [&self.seen, &listing].map(|files| files.only_input().map(|file| &file.shown));
        let now = Instant::now();
        let change = self.change.get_or_insert(Change {
            first_seen: now,
            last_seen: now,
            is_of_one_file: true,
        });
        change.last_seen = now;
        change.is_of_one_file &= before.is_some() && before == after;
        self.seen = listing;
        true
    }

    fn is_due(&self, settle_time: Duration, renames: &Renames) -> bool {
        let Some(change) = &self.change else {
            return self.is_requested || self.retry_at.is_some_and(|time| Instant::now() >= time);
        };
        if change.last_seen.elapsed() >= settle_time {
            return true;
        }
        // A file that was renamed into place is whole. In a folder, though, another may follow it.
        let Some(file) = self.seen.only_input() else {
            return false;
        };
        let is_alone =
            file.named || self.is_requested || change.first_seen.elapsed() >= settle_time;
        change.is_of_one_file && is_alone && renames.0.iter().any(|(_, stamp)| *stamp == file.stamp)
    }
}

impl Renames {
    fn note(&mut self, event: &Event) {
        let Some(path) = event.paths.last() else {
            return;
        };
        match event.kind {
            EventKind::Modify(ModifyKind::Name(_)) => {
                if let Ok(stamp) = FileStamp::of(path) {
                    self.0.push_front((path.clone(), stamp));
                    self.0.truncate(REMEMBERED_RENAMES);
                }
            }
            _ => self.0.retain(|(renamed, _)| renamed != path),
        }
    }
}

impl Reloads {
    /// Calls `reload` whenever a part is due, on a thread of its own, for as long as `is_wanted`
    /// holds. `reload` gives the parts to try again, since a refusal's cause may pass by itself.
    pub(crate) fn watch<const N: usize>(
        &self,
        mut parts: [Part; N],
        is_wanted: impl Fn() -> bool + Send + 'static,
        mut reload: impl FnMut(&Round<'_, N>) -> [bool; N] + Send + 'static,
    ) -> std::io::Result<()> {
        let (waker, wakeups) = mpsc::sync_channel(1);
        self.wake_on_request(waker.clone());
        let (settle_time, mut requests) = (self.settle_time, self.requests());
        let renames = Arc::new(Mutex::new(Renames::default()));
        let mut _subscription = subscribe(&parts, &waker, &renames);
        let run = move || {
            yield_to_decisions();
            while is_wanted() {
                let is_settling = parts.iter().any(|part| part.change.is_some());
                let woken = wakeups.recv_timeout(if is_settling { GLANCE } else { POLL });
                let is_requested = requests.borrow_and_update().has_changed();
                let mut has_changed = false;
                for part in &mut parts {
                    part.is_requested |= is_requested;
                    has_changed |= part.look();
                }
                if has_changed && woken == Err(RecvTimeoutError::Timeout) {
                    // The kernel did not tell us, so the watch may be gone.
                    _subscription = subscribe(&parts, &waker, &renames);
                }
                let is_due = parts
                    .each_ref()
                    .map(|part| part.is_due(settle_time, &lock(&renames)));
                if is_due.contains(&true) {
                    let retries = reload(&Round {
                        parts: &parts,
                        is_due,
                    });
                    finish_round(&mut parts, is_due, retries);
                } else if woken.is_ok() {
                    // A busy neighbour, such as a log file, must not keep this thread spinning.
                    std::thread::sleep(GLANCE);
                }
            }
        };
        std::thread::Builder::new()
            .name("watch".to_owned())
            .spawn(run)?;
        Ok(())
    }
}

fn finish_round<const N: usize>(parts: &mut [Part; N], was_due: [bool; N], retries: [bool; N]) {
    for (position, part) in parts.iter_mut().enumerate() {
        if was_due[position] {
            part.change = None;
            part.is_requested = false;
            part.retry_at = None;
        }
        if retries[position] {
            part.retry_at.get_or_insert(Instant::now() + POLL);
        }
    }
}

fn subscribe(
    parts: &[Part],
    waker: &SyncSender<()>,
    renames: &Arc<Mutex<Renames>>,
) -> Option<RecommendedWatcher> {
    let (waker, renames) = (waker.clone(), Arc::clone(renames));
    let on_event = move |event: notify::Result<Event>| {
        match event {
            Ok(Event {
                kind: EventKind::Access(_),
                ..
            }) => return,
            Ok(event) => lock(&renames).note(&event),
            Err(_) => {}
        }
        let _ = waker.try_send(());
    };
    let watcher = notify::recommended_watcher(on_event);
    let mut watcher = watcher
        .inspect_err(|error| tracing::debug!(%error, "polling only"))
        .ok()?;
    for path in parts.iter().flat_map(|part| &part.paths) {
        // Editors replace a file, which would end a watch on the file itself.
        let watched = match std::path::absolute(path)
            .ok()
            .as_deref()
            .and_then(Path::parent)
        {
            Some(folder) if path.is_file() => watcher.watch(folder, RecursiveMode::NonRecursive),
            _ => watcher.watch(path, RecursiveMode::Recursive),
        };
        if let Err(error) = watched {
            tracing::debug!(%error, "polling only");
        }
    }
    Some(watcher)
}

/// Where cores are short, a reload then gets about a tenth of one. Only Linux sets this for one thread.
fn yield_to_decisions() {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::setpriority_process(
        None,
        rustix::process::getpriority_process(None)
            .unwrap_or(0)
            .max(10),
    );
}
