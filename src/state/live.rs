//! The live policy set and directory. Readers never wait; writers compile a whole new set and swap it in.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Instant, SystemTime};

use arc_swap::{ArcSwap, ArcSwapOption, Guard};

use super::LiveSet;
use super::history::{Feed, History};
use super::lock::lock;
use super::store::Key;
use crate::analysis::verify::Gate;
use crate::directory::Directory;
use crate::engine::PolicySet;
use crate::ingest::Definitions;
use crate::ingest::{self, Diagnostic, Export, Severity};
use crate::load::{DirectoryError, Loader, Refusal};
use crate::model::Tenant;

/// How many warnings one load puts in the log.
const LOGGED_WARNINGS: usize = 20;

pub(crate) struct Live {
    loader: Loader,
    gate: Option<Gate>,
    set: ArcSwapOption<LiveSet>,
    /// `None` without a store, where nothing needs to be kept for a later merge.
    inputs: Option<Mutex<Inputs>>,
    pub file_directory: ArcSwap<Directory>,
    pub stored_directory: Directory,
    /// Spares requests the lookups while no directory has ever held anything.
    has_directory: AtomicBool,
    history: Mutex<History>,
}

#[derive(Default)]
struct Inputs {
    files: Export,
    rules: Arc<Definitions>,
    /// The whole store has been read at least once.
    is_loaded: bool,
    /// Why each unreadable key is so. A replica that starts with any must not become ready on the rest.
    damaged: BTreeMap<Key, String>,
}

impl Live {
    pub(crate) fn new(loader: Loader, gate: Option<Gate>, has_store: bool) -> Self {
        Self {
            loader,
            gate,
            set: ArcSwapOption::empty(),
            inputs: has_store.then(Mutex::default),
            file_directory: ArcSwap::default(),
            stored_directory: Directory::default(),
            has_directory: AtomicBool::new(false),
            history: Mutex::default(),
        }
    }

    /// One request reads one of these.
    pub(crate) fn snapshot(&self) -> Guard<Option<Arc<LiveSet>>> {
        self.set.load()
    }

    pub(crate) fn history(&self) -> History {
        lock(&self.history).clone()
    }

    pub(crate) fn stored_rules(&self) -> Arc<Definitions> {
        self.inputs.as_ref().map(|inputs| Arc::clone(&lock(inputs).rules)).unwrap_or_default()
    }

    /// What the policy files hold, apart from the store.
    pub(crate) fn with_files<T: Default>(&self, read: impl FnOnce(&Tenant) -> T) -> T {
        match &self.inputs {
            Some(inputs) => read(&ingest::assemble(lock(inputs).files.clone(), false).tenant),
            None => self.snapshot().as_deref().map(|set| read(&set.tenant)).unwrap_or_default(),
        }
    }

    pub(crate) fn has_loaded_store(&self) -> bool {
        self.inputs.as_ref().is_none_or(|inputs| lock(inputs).is_loaded)
    }

    /// Files come before the store, as they cannot be overwritten through the API.
    #[inline]
    pub(crate) fn with_directories<T>(&self, read: impl FnOnce(&[&Directory]) -> T) -> T {
        if !self.has_directory.load(Ordering::Acquire) {
            return read(&[]);
        }
        let files = self.file_directory.load();
        let both = [&**files, &self.stored_directory];
        read(&both[usize::from(both[0].is_empty())..2 - usize::from(both[1].is_empty())])
    }

    /// The numbers of devices and users, and a hash of them all.
    pub(crate) fn directory_status(&self) -> (usize, usize, String) {
        let (files, stored) = (self.file_directory.load(), &self.stored_directory);
        let revision = format!("{:016x}", files.revision().wrapping_add(stored.revision()));
        (files.size().0 + stored.size().0, files.size().1 + stored.size().1, revision)
    }

    pub(crate) fn publish_directory(
        &self,
        read: Result<(Directory, Vec<Diagnostic>), DirectoryError>,
    ) -> Result<(), DirectoryError> {
        self.record(Feed::Directory, read.as_ref().err());
        let (directory, warnings) = read?;
        let (devices, users) = directory.size();
        self.has_directory.store(true, Ordering::Release);
        if self.file_directory.load().revision() != directory.revision() {
            self.file_directory.store(Arc::new(directory));
            warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
            tracing::info!(devices, users, "directory loaded");
        }
        Ok(())
    }

    pub(super) fn apply_stored_entry(&self, key: &Key, value: &[u8]) {
        self.has_directory.fetch_or(*key != Key::Format, Ordering::AcqRel);
        let outcome = self.stored_directory.apply(key, value);
        self.inputs.iter().for_each(|inputs| self.note_damage(&mut lock(inputs), key, outcome.as_ref().err()));
    }

    fn note_damage(&self, inputs: &mut Inputs, key: &Key, cause: Option<&String>) {
        if let Some(cause) = cause {
            tracing::error!("the stored entry {key:?} is unreadable: {cause}");
            inputs.damaged.insert(key.clone(), format!("the stored entry {key:?}: {cause}"));
        } else if inputs.damaged.remove(key).is_none() {
            return;
        }
        self.record(Feed::StoredEntries, inputs.damaged.values().next());
    }

    /// Makes these files live, or keeps the last good set.
    pub(crate) fn publish_files(&self, files: Export) -> Result<(), Refusal> {
        let published = match &self.inputs {
            None => self.admitted(files).map(|compiled| self.swap(Some(compiled))),
            Some(inputs) => self.merge_files(&mut lock(inputs), files),
        };
        self.record(Feed::Policies, published.as_ref().err());
        published
    }

    fn merge_files(&self, inputs: &mut Inputs, files: Export) -> Result<(), Refusal> {
        // The store's policies must not hide that the folder is mis-mounted. It may hold locations alone.
        let seems_lost = files.policy_count() == 0
            && ((files.locations.is_empty() && !files.has_settings()) || inputs.files.policy_count() > 0);
        if seems_lost && !files.diagnostics.iter().any(Diagnostic::is_error) && !self.loader.allow_empty {
            return Err(Refusal::Empty);
        }
        if inputs.is_loaded {
            self.swap(self.compile(&files, &inputs.rules)?);
            self.record(Feed::StoredPolicies, None::<&String>);
        } else {
            // The store may hold what the files refer to, so only their own errors count yet.
            Refusal::of_errors(&ingest::assemble(files.clone(), false))?;
        }
        inputs.files = files;
        Ok(())
    }

    pub(super) fn publish_stored(&self, rules: Result<Definitions, String>) {
        let Some(mut inputs) = self.inputs.as_ref().map(lock) else { return };
        self.note_damage(&mut inputs, &Key::Rules, rules.as_ref().err());
        if let Ok(rules) = rules {
            inputs.rules = Arc::new(rules);
            self.recompile(&inputs);
        }
    }

    pub(super) fn store_is_current(&self, is_shared: bool) {
        lock(&self.history).store_current_at = is_shared.then(Instant::now);
        if let Some(mut inputs) =
            self.inputs.as_ref().map(lock).filter(|inputs| !inputs.is_loaded && inputs.damaged.is_empty())
        {
            inputs.is_loaded = true;
            self.recompile(&inputs);
        }
    }

    fn recompile(&self, inputs: &Inputs) {
        if inputs.is_loaded {
            let published = self.compile(&inputs.files, &inputs.rules).map(|compiled| self.swap(compiled));
            self.record(Feed::StoredPolicies, published.as_ref().err());
        }
    }

    /// Whether these rules could go live beside the files.
    pub(crate) fn admit(&self, rules: &Definitions) -> Result<(), Refusal> {
        self.inputs.as_ref().map_or(Ok(()), |inputs| self.compile(&lock(inputs).files, rules).map(drop))
    }

    /// `None` if there is no policy. A store may be empty, and then nothing is granted.
    fn compile(&self, files: &Export, rules: &Definitions) -> Result<Option<(PolicySet, Vec<Diagnostic>)>, Refusal> {
        match self.admitted(rules.added_to(files.clone())) {
            // Under invariants, a set in service gives way only to one that keeps them.
            Err(Refusal::Empty) if self.gate.is_none() || self.snapshot().is_none() => Ok(None),
            compiled => compiled.map(Some),
        }
    }

    /// Every set passes through here, whatever its source.
    fn admitted(&self, export: Export) -> Result<(PolicySet, Vec<Diagnostic>), Refusal> {
        let (set, warnings) = self.loader.compile(export)?;
        self.gate.iter().try_for_each(|gate| gate.admit(&set))?;
        Ok((set, warnings))
    }

    fn record(&self, feed: Feed, error: Option<&impl ToString>) {
        let error = error.map(ToString::to_string);
        let is_news = lock(&self.history).record(feed, error.as_deref());
        match error {
            Some(error) if is_news => tracing::error!("reload refused, so the last good set stays: {error}"),
            None if is_news => tracing::info!("what was refused now loads"),
            _ => {}
        }
    }

    fn swap(&self, compiled: Option<(PolicySet, Vec<Diagnostic>)>) {
        let Some((set, warnings)) = compiled else {
            self.set.store(None);
            return tracing::warn!("there is no policy, so the server is not ready and grants nothing");
        };
        let set = Arc::new(LiveSet::new(set, self.snapshot().as_deref()));
        if self.set.swap(Some(Arc::clone(&set))).is_none_or(|previous| previous.revision() != set.revision()) {
            let mut history = lock(&self.history);
            (history.loaded_at, history.swaps) = (Some(SystemTime::now()), history.swaps + 1);
            drop(history);
            let warnings = warnings
                .iter()
                .filter(|warning| warning.code.severity() == Severity::Warning || warning.code.may_change_answers());
            warnings.take(LOGGED_WARNINGS).for_each(|warning| tracing::warn!("{warning}"));
            let (policies, named_locations) = (set.policies().len(), set.tenant.locations.len());
            tracing::info!(
                revision = set.revision(),
                policies,
                named_locations,
                keeps_invariants = self.gate.as_ref().map(|_| true),
                "policy set loaded"
            );
        }
    }
}
