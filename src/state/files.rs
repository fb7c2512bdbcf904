//! Keeps the live state equal to the files of the policies and of the directory.
//!
//! Each of the two can change alone, and a refusal of one never holds back the other. The exception
//! is a copy that a sync or an export wrote: its two halves go live together or not at all.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use super::reload::{Part, Round};
use super::{Live, folder};
use crate::directory::Directory;
use crate::ingest::{self, Export};
use crate::load::{DirectoryError, Refusal, Waiver, load_directory};

const POLICIES: usize = 0;
const DIRECTORY: usize = 1;
const NAMES: [&str; 2] = ["policy set", "directory"];

#[derive(Debug, thiserror::Error)]
pub(crate) enum FilesError {
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Directory(#[from] DirectoryError),
    #[error("{}: the policies and the directory are of different syncs, since the last one did not finish; sync again, or pass --allow incomplete", .0.display())]
    HalfWritten(PathBuf),
    #[error(transparent)]
    Watch(#[from] std::io::Error),
}

struct Files {
    live: Arc<Live>,
    policy_paths: Vec<PathBuf>,
    directory_paths: Vec<PathBuf>,
    /// The files that held a policy or a location in the live set.
    held_objects: BTreeSet<String>,
    /// Both halves of one copy have changed, and neither is live yet.
    are_tied: bool,
}

/// Publishes what the files hold now, and goes on doing so.
pub(crate) fn follow_files(
    live: &Arc<Live>,
    policy_paths: Vec<PathBuf>,
    directory_paths: Vec<PathBuf>,
) -> Result<(), FilesError> {
    let parts = [
        Part::new(policy_paths.clone(), ingest::list_policy_files),
        Part::new(directory_paths.clone(), ingest::directory::list_files),
    ];
    let mut files = Files {
        live: Arc::clone(live),
        policy_paths,
        directory_paths,
        held_objects: BTreeSet::new(),
        are_tied: false,
    };
    files.refuse_half_written()?;
    let directory = files.read_directory()?;
    files.publish(files.read_policies(), directory)?;
    Ok(live
        .reloads
        .watch(parts, || true, move |round| files.reload(round))?)
}

impl Files {
    fn read_policies(&self) -> Option<Export> {
        if self.policy_paths.is_empty() {
            return None;
        }
        let mut export = ingest::read_paths(&self.policy_paths);
        export.report_losses(&self.held_objects);
        Some(export)
    }

    fn read_directory(&self) -> Result<Option<Arc<Directory>>, DirectoryError> {
        if self.directory_paths.is_empty() {
            return Ok(None);
        }
        let (directory, warnings) =
            load_directory(&self.directory_paths, self.live.admission.allow)?;
        self.refuse_emptied_tables(&directory)?;
        if directory.revision() != self.live.served().file_directory.revision() {
            for warning in warnings {
                tracing::warn!("{warning}");
            }
        }
        Ok(Some(Arc::new(directory)))
    }

    fn refuse_emptied_tables(&self, new: &Directory) -> Result<(), DirectoryError> {
        if self.live.admission.allow.contains(Waiver::Incomplete) {
            return Ok(());
        }
        for table in &self.live.served().file_directory.filled_tables {
            if table.exists() && !new.filled_tables.contains(table) {
                return Err(DirectoryError::Emptied(table.clone()));
            }
        }
        Ok(())
    }

    fn publish(
        &mut self,
        policies: Option<Export>,
        directory: Option<Arc<Directory>>,
    ) -> Result<(), Refusal> {
        let held_objects = policies
            .as_ref()
            .map(|export| export.files_with_objects.clone());
        self.live.publish_files(policies, directory)?;
        if let Some(held_objects) = held_objects {
            self.held_objects = held_objects;
        }
        Ok(())
    }

    fn refuse_half_written(&self) -> Result<(), FilesError> {
        let is_allowed = self.live.admission.allow.contains(Waiver::Incomplete);
        match folder::holding(&self.policy_paths, &self.directory_paths) {
            // Under a running server, a sync that is under way is always waited for.
            Some(folder) if folder::is_half_written(&folder) && (self.are_tied || !is_allowed) => {
                Err(FilesError::HalfWritten(folder))
            }
            _ => Ok(()),
        }
    }

    /// Whether this round has to do with both halves of one copy.
    fn is_of_one_copy(&self, round: &Round<'_, 2>) -> bool {
        let have_both_changed = round.has_changed(POLICIES) && round.has_changed(DIRECTORY);
        match folder::holding(&self.policy_paths, &self.directory_paths) {
            Some(folder) => have_both_changed || folder::is_half_written(&folder),
            // The halves may have been mounted apart.
            None => have_both_changed && self.live.served().has_files_of_one_sync(),
        }
    }

    /// Gives the parts to try again.
    fn reload(&mut self, round: &Round<'_, 2>) -> [bool; 2] {
        self.are_tied = self.are_tied || self.is_of_one_copy(round);
        if self.are_tied {
            self.reload_together(round);
            return [self.are_tied; 2];
        }
        let policies = if round.is_due[POLICIES] {
            self.read_policies()
        } else {
            None
        };
        let directory = if round.is_due[DIRECTORY] {
            self.read_directory()
        } else {
            Ok(None)
        };
        if [POLICIES, DIRECTORY]
            .iter()
            .any(|part| round.is_due[*part] && !round.was_still(*part))
        {
            return round.is_due;
        }
        // Two that arrive together go live in one step, if both are admitted.
        if let (Some(policies), Ok(Some(directory))) = (&policies, &directory)
            && self
                .publish(Some(policies.clone()), Some(Arc::clone(directory)))
                .is_ok()
        {
            return [POLICIES, DIRECTORY].map(|part| self.report(part, Ok(())));
        }
        let mut retries = [false; 2];
        match directory {
            Ok(None) => {}
            Ok(directory) => {
                let outcome = self.publish(None, directory);
                retries[DIRECTORY] = self.report(DIRECTORY, outcome.map_err(FilesError::from));
            }
            Err(error) => retries[DIRECTORY] = self.report(DIRECTORY, Err(error.into())),
        }
        if policies.is_some() {
            let outcome = self.publish(policies, None);
            retries[POLICIES] = self.report(POLICIES, outcome.map_err(FilesError::from));
        }
        retries
    }

    fn reload_together(&mut self, round: &Round<'_, 2>) {
        let is_settling = |part: &usize| round.has_changed(*part) && !round.is_due[*part];
        if [POLICIES, DIRECTORY].iter().any(is_settling) {
            return;
        }
        let read = self
            .refuse_half_written()
            .and_then(|()| Ok((self.read_policies(), self.read_directory()?)));
        if !round.was_still(POLICIES) || !round.was_still(DIRECTORY) {
            return;
        }
        let outcome = read.and_then(|(policies, directory)| Ok(self.publish(policies, directory)?));
        self.live.reloads.forget(NAMES[DIRECTORY]);
        self.are_tied = self.report(POLICIES, outcome);
    }

    /// Says whether the part was refused.
    fn report(&self, part: usize, outcome: Result<(), FilesError>) -> bool {
        self.live.reloads.report(NAMES[part], &outcome);
        outcome.is_err()
    }
}
