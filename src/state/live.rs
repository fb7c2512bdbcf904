//! The live policy set and directory. Readers never wait; writers prepare a whole new state and swap it in.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use arc_swap::{ArcSwap, Guard};

use super::lock::lock;
use super::reload::Reloads;
use super::store::{Edit, StoreError, Stored};
use super::{LiveSet, Served};
use crate::admission::{Admission, Admitted, admit_directory, is_repair, unmatched_groups};
use crate::directory::Directory;
use crate::ingest::{self, Definitions, Diagnostic, Export, Severity};
use crate::load::{Refusal, Waiver};
use crate::model::Tenant;

/// How many warnings one load puts in the log.
const LOGGED_WARNINGS: usize = 20;
const STORED_SET: &str = "stored set";
const STORE: &str = "store";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum StoreUse {
    None,
    /// One that has never been written is taken for a wrong path.
    Written,
    /// This may be its first run.
    MayBeNew,
}

pub(crate) struct Live {
    pub reloads: Arc<Reloads>,
    pub(super) admission: Admission,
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

/// For the status call and the metrics.
#[derive(Debug, Clone, Default)]
pub(crate) struct History {
    pub loaded_at: Option<SystemTime>,
    pub swaps: u64,
    /// What the live state breaks. Only a change of the directory can bring that about.
    pub broken_invariants: Option<String>,
    store_current_at: Option<Instant>,
}

impl History {
    /// How long ago a shared store last confirmed that we hold everything.
    pub(crate) fn data_age(&self) -> Duration {
        self.store_current_at
            .map_or(Duration::ZERO, |then| then.elapsed())
    }
}

impl Live {
    pub(crate) fn new(reloads: Arc<Reloads>, admission: Admission, store_use: StoreUse) -> Self {
        Self {
            reloads,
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
            return Some(Stored::default());
        }
        lock(&self.inputs).stored.clone()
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

    /// Makes both live in one step, or neither. What is `None` stays as it is.
    pub(crate) fn publish_files(
        &self,
        policies: Option<Export>,
        directory: Option<Arc<Directory>>,
    ) -> Result<(), Refusal> {
        let mut inputs = lock(&self.inputs);
        let mut next = Served::clone(&self.served());
        if let Some(directory) = directory {
            if let (None, Some(set)) = (&policies, &next.set) {
                admit_directory(&directory, &set.tenant, self.admission.allow)?;
            }
            next.file_directory = directory;
        }
        match policies {
            None => {}
            Some(files) if self.store_use == StoreUse::None => {
                let admitted = self.admit(files, &next)?;
                put_set(&mut next, Some(admitted));
            }
            Some(files) => self.merge_files(&mut inputs, files, &mut next)?,
        }
        self.swap(next);
        Ok(())
    }

    fn merge_files(
        &self,
        inputs: &mut Inputs,
        files: Export,
        next: &mut Served,
    ) -> Result<(), Refusal> {
        // The store's policies must not hide that the folder is mis-mounted. It may hold locations alone.
        let holds_nothing = files.locations.is_empty() && !files.has_settings();
        let seems_lost =
            files.policy_count() == 0 && (holds_nothing || inputs.files.policy_count() > 0);
        let has_errors = files.diagnostics.iter().any(Diagnostic::is_error);
        if seems_lost && !has_errors && !self.admission.allow.contains(Waiver::Empty) {
            return Err(Refusal::Empty);
        }
        if let Some(stored) = inputs
            .stored
            .as_ref()
            .filter(|stored| self.may_serve(stored))
        {
            put_stored(next, stored);
            let admitted = self.admit_with_store(&files, &stored.definitions, next)?;
            put_set(next, admitted);
            inputs.is_stored_refused = false;
            self.reloads.report(STORED_SET, &Ok::<(), Refusal>(()));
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
        self.report_store(&Ok(()));
        if !self.may_serve(stored) {
            if old.is_none() {
                tracing::warn!(
                    "the store has never been written, so the server is not ready; check --store, write it, or pass --allow new-store"
                );
            }
            return;
        }
        if old.is_none() && !stored.is_written {
            tracing::warn!(
                "the store has never been written; unless this is a first run, check --store"
            );
        }

        let mut next = Served::clone(&self.served());
        put_stored(&mut next, stored);
        let has_same_definitions = old.is_some_and(|old| {
            self.may_serve(&old) && Arc::ptr_eq(&old.definitions, &stored.definitions)
        });
        // A write to a record may be what a refused set needs.
        if !has_same_definitions || inputs.is_stored_refused {
            let outcome = self.admit_with_store(&inputs.files, &stored.definitions, &next);
            self.reloads.report(STORED_SET, &outcome);
            inputs.is_stored_refused = outcome.is_err();
            match outcome {
                Ok(admitted) => put_set(&mut next, admitted),
                Err(_) => {
                    next = Served::clone(&self.served());
                    for edit in edits {
                        edit.apply(&next.stored_directory);
                    }
                }
            }
        }
        self.swap(next);
    }

    pub(super) fn report_store(&self, outcome: &Result<(), StoreError>) {
        self.reloads.report(STORE, outcome);
    }

    /// A shared store held nothing newer at this time than what has been published.
    pub(super) fn store_was_current(&self, time: Instant) {
        if tokio::task::block_in_place(|| !lock(&self.inputs).is_stored_refused) {
            lock(&self.history).store_current_at = Some(time);
        }
    }

    /// Whether an admin may change the store's definitions to these.
    pub(crate) fn admit_write(&self, stored: &Stored, new: &Definitions) -> Result<(), Refusal> {
        let inputs = lock(&self.inputs);
        let mut state = Served::clone(&self.served());
        put_stored(&mut state, stored);
        let Err(after) = self.admit_with_store(&inputs.files, new, &state) else {
            return Ok(());
        };
        match self.admit_with_store(&inputs.files, &stored.definitions, &state) {
            Err(before) if is_repair(&before, &after) => Ok(()),
            _ => Err(after),
        }
    }

    fn admit(&self, export: Export, state: &Served) -> Result<Admitted, Refusal> {
        let live = state.set.as_deref().map(|live| &**live);
        self.admission.admit(export, &state.directories(), live)
    }

    /// `None` if there is no policy to decide from. A store may be empty, and then nothing is granted.
    fn admit_with_store(
        &self,
        files: &Export,
        definitions: &Definitions,
        state: &Served,
    ) -> Result<Option<Admitted>, Refusal> {
        match self.admit(definitions.added_to(files.clone()), state) {
            // Under invariants, a set in service gives way only to one that keeps them.
            Err(Refusal::Empty) if self.admission.gate.is_none() || state.set.is_none() => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    /// The one place where what requests read is replaced.
    fn swap(&self, mut next: Served) {
        next.update_sync_times();
        let next = Arc::new(next);
        let old = self.served.swap(Arc::clone(&next));
        self.reloads.published();

        let has_new_directory = old.file_directory.revision() != next.file_directory.revision();
        if has_new_directory {
            let (devices, users) = next.file_directory.size();
            tracing::info!(devices, users, "directory loaded");
        }
        let Some(set) = &next.set else { return };
        let has_new_set = old
            .set
            .as_ref()
            .is_none_or(|previous| previous.revision() != set.revision());
        if has_new_set {
            let mut history = lock(&self.history);
            history.loaded_at = Some(SystemTime::now());
            history.swaps += 1;
            tracing::info!(
                revision = set.revision(),
                policies = set.policies().len(),
                named_locations = set.tenant.locations.len(),
                keeps_invariants = self.admission.gate.as_ref().map(|_| true),
                "policy set loaded"
            );
        }
        if (has_new_set || has_new_directory)
            && let Some(warning) = unmatched_groups(&next.file_directory, &set.tenant)
        {
            tracing::warn!("{warning}");
        }
        self.note_invariants(self.admission.broken_invariants(set, &next.directories()));
    }

    fn note_invariants(&self, broken: Option<String>) {
        let mut history = lock(&self.history);
        if history.broken_invariants == broken {
            return;
        }
        match &broken {
            Some(failures) => tracing::error!(
                "the directory is live, and with it the set breaks its invariants:\n{failures}"
            ),
            None => tracing::info!("the invariants hold again"),
        }
        history.broken_invariants = broken;
    }
}

fn put_stored(state: &mut Served, stored: &Stored) {
    state.stored_directory = Arc::clone(&stored.directory);
    state.stored_sync = stored.sync;
}

/// Call this only for a state that will be swapped in, since it logs the set's warnings.
fn put_set(state: &mut Served, admitted: Option<Admitted>) {
    let Some(Admitted { set, warnings }) = admitted else {
        tracing::warn!("there is no policy, so the server is not ready and grants nothing");
        state.set = None;
        return;
    };
    if state
        .set
        .as_ref()
        .is_none_or(|previous| previous.revision() != set.revision())
    {
        let is_told = |warning: &&Diagnostic| {
            warning.code.severity() == Severity::Warning || warning.code.may_change_answers()
        };
        for warning in warnings.iter().filter(is_told).take(LOGGED_WARNINGS) {
            tracing::warn!("{warning}");
        }
    }
    state.set = Some(Arc::new(LiveSet::new(set, state.set.as_deref())));
}
