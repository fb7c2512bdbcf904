//! The live policy set. Readers never wait; writers compile a whole new set and swap it in.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use arc_swap::{ArcSwapOption, Guard};

use crate::engine::PolicySet;
use crate::graph::{Diagnostic, Export, Severity};
use crate::load::{Loader, Refusal};

/// How many warnings one load puts in the log.
const LOGGED_WARNINGS: usize = 20;

pub(crate) struct Live {
    loader: Loader,
    set: ArcSwapOption<PolicySet>,
    history: Mutex<History>,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct History {
    pub loaded_at: Option<SystemTime>,
    /// Why the latest reload was refused.
    pub last_error: Option<String>,
}

/// Our locks guard plain values that are whole at every step, so a poisoned one is still sound.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Live {
    pub(crate) fn new(loader: Loader) -> Self {
        Self { loader, set: ArcSwapOption::empty(), history: Mutex::default() }
    }

    /// One request reads one of these.
    pub(crate) fn snapshot(&self) -> Guard<Option<Arc<PolicySet>>> {
        self.set.load()
    }

    pub(crate) fn history(&self) -> History {
        lock(&self.history).clone()
    }

    /// Makes these files live, or keeps the last good set.
    pub(crate) fn publish_files(&self, export: Export) -> Result<(), Refusal> {
        let (set, warnings) = self.loader.compile(export).inspect_err(|refusal| self.record_refusal(refusal))?;
        self.swap(set, &warnings);
        Ok(())
    }

    fn record_refusal(&self, refusal: &Refusal) {
        let error = refusal.to_string();
        let previous = lock(&self.history).last_error.replace(error.clone());
        if let Some(kept) = self.snapshot().as_ref().filter(|_| previous.as_ref() != Some(&error)) {
            tracing::error!(revision = kept.revision(), "reload refused, so the last good set stays: {error}");
        }
    }

    fn swap(&self, set: PolicySet, warnings: &[Diagnostic]) {
        let set = Arc::new(set);
        let previous = self.set.swap(Some(Arc::clone(&set)));
        let mut history = lock(&self.history);
        let had_failed = history.last_error.take().is_some();
        if had_failed || previous.is_none_or(|previous| previous.revision() != set.revision()) {
            history.loaded_at = Some(SystemTime::now());
            drop(history);
            let warnings = warnings.iter().filter(|warning| warning.code.severity() == Severity::Warning);
            warnings.take(LOGGED_WARNINGS).for_each(|warning| tracing::warn!("{warning}"));
            let (policies, named_locations) = (set.policies().len(), set.tenant.locations.len());
            tracing::info!(revision = set.revision(), policies, named_locations, "policy set loaded");
        }
    }
}
