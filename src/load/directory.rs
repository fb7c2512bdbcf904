//! Loads a directory from exported files.

use super::{Allow, Waiver};
use crate::ingest::directory::Contradiction;
use std::path::{Path, PathBuf};

use crate::directory::Directory;
use crate::ingest::Diagnostic;
use crate::ingest::directory::{Entry, Sink, list_files, read_files};
use crate::ingest::files::Listing;
use crate::model::{Names, SyncTime};

/// How many warnings one load keeps.
const MAX_WARNINGS: usize = 20;

#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum DirectoryError {
    #[error("{0}")]
    Invalid(Box<Diagnostic>),
    #[error("{0}; or pass --allow incomplete, to go on with what can be read")]
    Incomplete(Box<Diagnostic>),
    #[error("{}: no device or user was found, so none would be known; check the path, or pass --allow empty-directory", .0.display())]
    Empty(PathBuf),
    #[error("{}: this table held records and now holds none, as after a failed download; export it again, or remove it", .0.display())]
    Emptied(PathBuf),
    #[error("the directory files changed while they were read")]
    Changing,
}

struct Filling {
    directory: Directory,
    allow_incomplete: bool,
    entries: usize,
    warnings: Vec<Diagnostic>,
    is_incomplete: bool,
}

impl Sink for Filling {
    fn add(&mut self, entry: Entry) -> Result<(), Contradiction> {
        self.entries += 1;
        self.directory.add(entry)
    }

    fn names(&mut self) -> &mut Names {
        &mut self.directory.names
    }

    fn synced(&mut self, time: SyncTime) {
        self.directory.sync = Some(self.directory.sync.map_or(time, |other| other.min(time)));
    }

    fn filled_table(&mut self, path: &Path) {
        self.directory.filled_tables.push(path.to_owned());
    }

    fn doubt(&mut self, diagnostic: Diagnostic) -> Result<(), Box<Diagnostic>> {
        if !self.allow_incomplete {
            self.is_incomplete = true;
            return Err(diagnostic.into());
        }
        if self.warnings.len() < MAX_WARNINGS {
            self.warnings.push(diagnostic);
        }
        Ok(())
    }
}

/// The directory, and the warnings about it.
pub(crate) fn load_directory(
    paths: &[PathBuf],
    allow: Allow,
) -> Result<(Directory, Vec<Diagnostic>), DirectoryError> {
    load_if_unchanged(paths, allow, &list_files(paths))
}

fn load_if_unchanged(
    paths: &[PathBuf],
    allow: Allow,
    before: &Listing,
) -> Result<(Directory, Vec<Diagnostic>), DirectoryError> {
    let allow_empty = allow.contains(Waiver::EmptyDirectory);
    let mut filling = Filling {
        directory: Directory::default(),
        allow_incomplete: allow.contains(Waiver::Incomplete),
        entries: 0,
        warnings: Vec::new(),
        is_incomplete: false,
    };
    // Each path is held to the rule by itself, so that one good mount cannot hide a bad one.
    for path in paths {
        let (entries, names) = (filling.entries, filling.directory.names.count());
        match read_files(&list_files(std::slice::from_ref(path)), &mut filling) {
            Err(fault) if filling.is_incomplete => return Err(DirectoryError::Incomplete(fault)),
            Err(fault) => return Err(DirectoryError::Invalid(fault)),
            Ok(()) => {}
        }
        if filling.entries == entries && filling.directory.names.count() == names && !allow_empty {
            return Err(DirectoryError::Empty(path.clone()));
        }
    }
    if !list_files(paths).has_same_inputs(before) {
        return Err(DirectoryError::Changing);
    }
    if let Some(path) = paths.first()
        && filling.entries == 0
        && !allow_empty
    {
        return Err(DirectoryError::Empty(path.clone()));
    }
    Ok((filling.directory, filling.warnings))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_load_is_refused_if_a_file_that_it_reads_changes_meanwhile() {
        for (name, content, is_refused) in [
            ("users.json", r#"{"id": "another", "groups": []}"#, true),
            ("devices.txt", "deviceId\tisCompliant\nd\ttrue\n", true),
            ("notes.txt", "The export has started.", false),
        ] {
            let folder = tempfile::tempdir().unwrap();
            let paths = [folder.path().to_owned()];
            std::fs::write(
                folder.path().join("users.json"),
                r#"{"id": "u", "groups": []}"#,
            )
            .unwrap();
            let before = list_files(&paths);
            std::fs::write(folder.path().join(name), content).unwrap();
            let error = load_if_unchanged(&paths, Allow::default(), &before).err();
            assert_eq!(
                error.map(|error| matches!(error, DirectoryError::Changing)),
                is_refused.then_some(true),
                "{name}"
            );
        }
    }
}
