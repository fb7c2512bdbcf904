//! The folder that `export` and `sync --out` write, and that `import` and `serve` read.

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use serde_json::json;

use super::private;
use crate::directory::Directory;
use crate::ingest::encoding::{FileError, read_text};
use crate::ingest::files::Listing;
use crate::ingest::{Definitions, Diagnostic, write};
use crate::load::{Contents, DirectoryError, DirectoryLoader};

const DEFINITIONS: &str = "policies/tenant.json";
const DIRECTORY: &str = "directory";
const ENTRIES: &str = "directory/entries.jsonl";
/// Each half may be served without the other, so each says how old it is.
const SYNC_TIMES: [&str; 2] = ["directory/sync.json", "policies/sync.json"];

#[derive(Debug, thiserror::Error)]
pub(crate) enum FolderError {
    #[error(transparent)]
    Unreadable(#[from] FileError),
    #[error(transparent)]
    Directory(#[from] DirectoryError),
    #[error("cannot write {}: {source}", .path.display())]
    Unwritable { path: PathBuf, source: io::Error },
}

pub(crate) fn is_written(folder: &Path) -> bool {
    folder.join(DEFINITIONS).exists()
}

/// Files that `serve` would read beside the definitions, and that `read` does not.
pub(crate) fn added_policy_files(folder: &Path) -> Vec<String> {
    let written = [DEFINITIONS, SYNC_TIMES[1]].map(|name| folder.join(name));
    let listing = Listing::of(&[written[0].with_file_name("")]);
    listing
        .files()
        .filter(|file| file.is_json() && !written.contains(&file.shown))
        .map(|file| file.name())
        .collect()
}

/// The contents, and the warnings about the directory. A directory that says `[]` is empty on purpose.
pub(crate) fn read(
    folder: &Path,
    loader: DirectoryLoader,
) -> Result<(Contents, Vec<Diagnostic>), FolderError> {
    let path = folder.join(DEFINITIONS);
    let definitions: Definitions = serde_json::from_str(&read_text(&path)?).map_err(|error| {
        FileError::new(
            &path,
            format_args!("this is not a file as `export` or `sync --out` writes it: {error}"),
        )
    })?;
    let paths = [folder.join(DIRECTORY)];
    let allow_empty = loader.allow_empty
        || Listing::of(&paths)
            .files()
            .any(|file| file.sniff().trim_start().starts_with("[]"));
    let (directory, warnings) = DirectoryLoader {
        allow_empty,
        ..loader
    }
    .load(&paths)?;
    Ok((
        Contents {
            definitions,
            directory,
        },
        warnings,
    ))
}

/// Writes every file beside its place, and only then puts them in place.
pub(crate) fn write(folder: &Path, contents: &Contents) -> Result<(), FolderError> {
    let Contents {
        definitions,
        directory,
    } = contents;
    let written = || {
        let mut staged = vec![
            stage(&folder.join(ENTRIES), |file| write_entries(file, directory))?,
            stage(&folder.join(DEFINITIONS), |file| {
                writeln!(file, "{:#}", json!(definitions))
            })?,
        ];
        for path in SYNC_TIMES.map(|name| folder.join(name)) {
            match directory.sync {
                Some(sync) => staged.push(stage(&path, |file| {
                    writeln!(file, "{}", json!({"condgate": sync}))
                })?),
                None if path.exists() => std::fs::remove_file(path)?,
                None => {}
            }
        }
        staged
            .iter()
            .try_for_each(|file| std::fs::rename(&file.hidden, &file.place))
    };
    written().map_err(|source| FolderError::Unwritable {
        path: folder.to_owned(),
        source,
    })
}

/// Replaces one file in one step.
pub(crate) fn write_file(path: &Path, content: &[u8]) -> Result<(), FolderError> {
    let written = stage(path, |file| file.write_all(content))
        .and_then(|file| std::fs::rename(&file.hidden, &file.place));
    written.map_err(|source| FolderError::Unwritable {
        path: path.to_owned(),
        source,
    })
}

/// A file that is removed unless it has been put in place.
struct Staged {
    hidden: PathBuf,
    place: PathBuf,
}

impl Drop for Staged {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.hidden);
    }
}

fn stage(place: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<Staged> {
    std::fs::create_dir_all(place.with_file_name(""))?;
    let staged = Staged {
        hidden: place.with_file_name(format!(".staged-{}", uuid::Uuid::new_v4())),
        place: place.to_owned(),
    };
    let mut file = BufWriter::new(private::options().open(&staged.hidden)?);
    write(&mut file)?;
    file.into_inner()?.sync_all().map(|()| staged)
}

fn write_entries(file: &mut dyn Write, directory: &Directory) -> io::Result<()> {
    // An empty file would pass for a half-written one.
    if directory.is_empty() {
        writeln!(file, "[]")?;
    }
    let (mut devices, mut users) = (
        Vec::from_iter(directory.devices()),
        Vec::from_iter(directory.users()),
    );
    devices.sort_by(|a, b| a.device_id().cmp(b.device_id()));
    users.sort_by(|a, b| a.id.cmp(&b.id));
    // What exists comes first, and then what is kept only to stay blocked.
    for is_deleted in [false, true] {
        let devices = devices
            .iter()
            .filter(|device| device.is_deleted() == is_deleted)
            .map(write::device);
        let users = users
            .iter()
            .filter(|user| user.deleted_at.is_some() == is_deleted)
            .map(|user| write::user(user));
        devices
            .chain(users)
            .try_for_each(|record| writeln!(file, "{record}"))?;
    }
    write::names(&directory.names).try_for_each(|name| writeln!(file, "{name}"))
}
