//! The live policy set and directory. Readers never wait; writers prepare a whole new state and swap it in.

use std::sync::{Arc, Mutex};
use std::time::{Instant, SystemTime};

use arc_swap::{ArcSwap, Guard};
use smallvec::SmallVec;

use super::LiveSet;
use super::admission::{Admission, is_repair};
use super::history::{Feed, History};
use super::lock::lock;
use super::store::{Edit, StoreError, Stored};
use crate::directory::Directory;
use crate::engine::PolicySet;
use crate::ingest::{self, Definitions, Diagnostic, Export, Severity};
use crate::load::{DirectoryError, Refusal};
use crate::model::{SyncTime, Tenant};

/// How many warnings one load puts in the log.
const LOGGED_WARNINGS: usize = 20;

/// All that one request is decided from.
#[derive(Clone, Default)]
pub(crate) struct Served {
    pub set: Option<Arc<LiveSet>>,
    pub file_directory: Arc<Directory>,
    stored_directory: Arc<Directory>,
    stored_sync: Option<SyncTime>,
}

impl Served {
    /// Those that hold anything. Files come first, as they cannot be overwritten through the API.
    #[inline]
    pub(crate) fn directories(&self) -> SmallVec<[&Directory; 2]> {
        let mut directories = SmallVec::new();
        for directory in [&*self.file_directory, &*self.stored_directory] {
            if !directory.is_empty() {
                directories.push(directory);
            }
        }
        directories
    }

    /// The numbers of devices and users, and a hash of them all.
    pub(crate) fn directory_status(&self) -> (usize, usize, String) {
        let (files, stored) = (&self.file_directory, &self.stored_directory);
        let revision = format!("{:016x}", files.revision().wrapping_add(stored.revision()));
        (
            files.size().0 + stored.size().0,
            files.size().1 + stored.size().1,
            revision,
        )
    }

    /// The oldest sync that any of this came from.
    pub(crate) fn sync(&self) -> Option<SyncTime> {
        let of_policies = self.set.as_ref().and_then(|set| set.tenant.sync);
        [of_policies, self.file_directory.sync, self.stored_sync]
            .into_iter()
            .flatten()
            .min()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum StoreUse {
    None,
    /// One that has never been written is taken for a wrong path.
    Written,
    /// This may be its first run.
    MayBeNew,
}

pub(crate) struct Live {
    admission: Admission,
    store_use: StoreUse,
    served: ArcSwap<Served>,
    /// Held by whoever changes `served`.
    inputs: Mutex<Inputs>,
    history: Mutex<History>,
}

/// Kept only beside a store, where either side can change alone.
#[derive(Default)]
struct Inputs {
    files: Export,
    /// As last read, whether or not it is served.
    stored: Option<Stored>,
    is_stored_refused: bool,
}

/// `None` if there is no policy to decide from.
type Compiled = Option<(PolicySet, Vec<Diagnostic>)>;

impl Live {
    pub(crate) fn new(admission: Admission, store_use: StoreUse) -> Self {
        Self {
            admission,
            store_use,
            served: ArcSwap::default(),
            inputs: Mutex::default(),
            history: Mutex::default(),
        }
    }

    /// One request reads one of these.
    #[inline]
    pub(crate) fn served(&self) -> Guard<Arc<Served>> {
        self.served.load()
    }

    pub(crate) fn history(&self) -> History {
        lock(&self.history).clone()
    }

    /// What the store holds, even if it is refused. `None` until it has been read.
    pub(crate) fn stored(&self) -> Option<Stored> {
        if self.store_use == StoreUse::None {
            Some(Stored::default())
        } else {
            lock(&self.inputs).stored.clone()
        }
    }

    /// What the policy files hold, apart from the store.
    pub(crate) fn with_files<T: Default>(&self, read: impl FnOnce(&Tenant) -> T) -> T {
        if self.store_use == StoreUse::None {
            return self
                .served()
                .set
                .as_ref()
                .map(|set| read(&set.tenant))
                .unwrap_or_default();
        }
        let files = lock(&self.inputs).files.clone();
        read(&ingest::assemble(files, false).tenant)
    }

    pub(crate) fn publish_directory(
        &self,
        read: Result<(Directory, Vec<Diagnostic>), DirectoryError>,
    ) -> Result<(), DirectoryError> {
        self.record(Feed::Directory, read.as_ref().err());
        let (directory, warnings) = read?;
        let ((devices, users), revision) = (directory.size(), directory.revision());
        let _inputs = lock(&self.inputs);
        let old = self.served.swap(Arc::new(Served {
            file_directory: Arc::new(directory),
            ..Served::clone(&self.served())
        }));
        if old.file_directory.revision() != revision {
            warnings
                .iter()
                .for_each(|warning| tracing::warn!("{warning}"));
            tracing::info!(devices, users, "directory loaded");
        }
        Ok(())
    }

    /// Makes these files live, or keeps the last good set.
    pub(crate) fn publish_files(&self, files: Export) -> Result<(), Refusal> {
        let mut inputs = lock(&self.inputs);
        let published = match self.store_use {
            StoreUse::None => self
                .admission
                .admit(files)
                .map(|compiled| self.swap(Some(compiled), &Stored::default())),
            StoreUse::Written | StoreUse::MayBeNew => self.merge_files(&mut inputs, files),
        };
        self.record(Feed::Policies, published.as_ref().err());
        published
    }

    fn merge_files(&self, inputs: &mut Inputs, files: Export) -> Result<(), Refusal> {
        // The store's policies must not hide that the folder is mis-mounted. It may hold locations alone.
        let seems_lost = files.policy_count() == 0
            && ((files.locations.is_empty() && !files.has_settings())
                || inputs.files.policy_count() > 0);
        if seems_lost
            && !files.diagnostics.iter().any(Diagnostic::is_error)
            && !self.admission.loader.allow_empty
        {
            return Err(Refusal::Empty);
        }
        if let Some(stored) = inputs
            .stored
            .as_ref()
            .filter(|stored| self.may_serve(stored))
        {
            self.swap(self.compile(&files, &stored.definitions)?, stored);
            inputs.is_stored_refused = false;
            self.record(Feed::Store, None::<&Refusal>);
        } else {
            // The store may hold what the files refer to, so only their own errors count yet.
            Refusal::of_errors(&ingest::assemble(files.clone(), false))?;
        }
        inputs.files = files;
        Ok(())
    }

    fn may_serve(&self, stored: &Stored) -> bool {
        stored.is_written || self.store_use == StoreUse::MayBeNew
    }

    /// Makes the store's state live, whole. If its set is refused, only these admin writes to records go live.
    pub(super) fn publish_stored(&self, stored: &Stored, edits: &[Edit]) {
        let mut inputs = lock(&self.inputs);
        let old = inputs.stored.replace(stored.clone());
        self.record(Feed::StoreHealth, None::<&StoreError>);
        match (stored.is_written, self.may_serve(stored)) {
            (false, true) if old.is_none() => {
                tracing::warn!(
                    "the store has never been written; unless this is a first run, check --store"
                )
            }
            (false, false) if old.is_none() => tracing::warn!(
                "the store has never been written, so the server is not ready; check --store, write it, or pass --allow-new-store"
            ),
            _ => {}
        }
        if !self.may_serve(stored) {
            return;
        }
        if old.is_none_or(|old| {
            !self.may_serve(&old) || !Arc::ptr_eq(&old.definitions, &stored.definitions)
        }) {
            let published = self
                .compile(&inputs.files, &stored.definitions)
                .map(|compiled| self.swap(compiled, stored));
            inputs.is_stored_refused = published.is_err();
            self.record(Feed::Store, published.as_ref().err());
        } else if !inputs.is_stored_refused {
            self.serve(self.served().set.clone(), stored);
        }
        if inputs.is_stored_refused {
            edits
                .iter()
                .for_each(|edit| edit.apply(&self.served().stored_directory));
        }
    }

    pub(super) fn refuse_store(&self, error: &StoreError) {
        self.record(Feed::StoreHealth, Some(error));
    }

    /// A shared store held nothing newer at this time than what has been published.
    pub(super) fn store_was_current(&self, time: Instant) {
        if tokio::task::block_in_place(|| !lock(&self.inputs).is_stored_refused) {
            lock(&self.history).store_current_at = Some(time);
        }
    }

    /// Whether an admin may change the stored definitions from `old` to `new`.
    pub(crate) fn admit(&self, old: &Definitions, new: &Definitions) -> Result<(), Refusal> {
        let inputs = lock(&self.inputs);
        match self.compile(&inputs.files, new) {
            Err(after)
                if self
                    .compile(&inputs.files, old)
                    .is_err_and(|before| is_repair(&before, &after)) =>
            {
                Ok(())
            }
            admitted => admitted.map(drop),
        }
    }

    /// A store may be empty, and then nothing is granted.
    fn compile(&self, files: &Export, definitions: &Definitions) -> Result<Compiled, Refusal> {
        match self.admission.admit(definitions.added_to(files.clone())) {
            // Under invariants, a set in service gives way only to one that keeps them.
            Err(Refusal::Empty) if self.admission.gate.is_none() || self.served().set.is_none() => {
                Ok(None)
            }
            compiled => compiled.map(Some),
        }
    }

    fn record(&self, feed: Feed, error: Option<&impl ToString>) {
        let error = error.map(ToString::to_string);
        let is_news = lock(&self.history).record(feed, error.as_deref());
        match error {
            Some(error) if is_news => {
                tracing::error!("reload refused, so the last good set stays: {error}")
            }
            None if is_news => tracing::info!("what was refused now loads"),
            _ => {}
        }
    }

    /// Gives the state that it replaces.
    fn serve(&self, set: Option<Arc<LiveSet>>, stored: &Stored) -> Arc<Served> {
        let file_directory = Arc::clone(&self.served().file_directory);
        let stored_directory = Arc::clone(&stored.directory);
        self.served.swap(Arc::new(Served {
            set,
            file_directory,
            stored_directory,
            stored_sync: stored.sync,
        }))
    }

    fn swap(&self, compiled: Compiled, stored: &Stored) {
        let Some((set, warnings)) = compiled else {
            self.serve(None, stored);
            return tracing::warn!(
                "there is no policy, so the server is not ready and grants nothing"
            );
        };
        let set = Arc::new(LiveSet::new(set, self.served().set.as_deref()));
        let old = self.serve(Some(Arc::clone(&set)), stored);
        if old
            .set
            .as_ref()
            .is_none_or(|previous| previous.revision() != set.revision())
        {
            let mut history = lock(&self.history);
            (history.loaded_at, history.swaps) = (Some(SystemTime::now()), history.swaps + 1);
            drop(history);
            let warnings = warnings.iter().filter(|warning| {
                warning.code.severity() == Severity::Warning || warning.code.may_change_answers()
            });
            warnings
                .take(LOGGED_WARNINGS)
                .for_each(|warning| tracing::warn!("{warning}"));
            let (policies, named_locations) = (set.policies().len(), set.tenant.locations.len());
            tracing::info!(
                revision = set.revision(),
                policies,
                named_locations,
                keeps_invariants = self.admission.gate.as_ref().map(|_| true),
                "policy set loaded"
            );
        }
    }
}
