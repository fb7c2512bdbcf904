//! The folder that `export` and `sync --out` write, and that `import` and `serve` read.

use std::fs::{File, OpenOptions};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use serde_json::json;

use super::private;
use crate::directory::Directory;
use crate::ingest::files::Listing;
use crate::ingest::small_file::{FileError, read_text};
use crate::ingest::{Definitions, Diagnostic, write};
use crate::load::{Allow, Contents, DirectoryError, Waiver, load_directory};

const DEFINITIONS: &str = "policies/tenant.json";
const STAGED: &str = ".staged-";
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

/// The written folder whose two halves these paths name, if there is one.
pub(super) fn holding(policies: &[PathBuf], directory: &[PathBuf]) -> Option<PathBuf> {
    let folder_of = |path: &PathBuf| {
        let real = path.canonicalize().ok()?;
        real.ancestors()
            .take(3)
            .find(|folder| is_written(folder))
            .map(Path::to_owned)
    };
    let mut of_policies = policies.iter().filter_map(folder_of);
    of_policies.find(|folder| {
        directory
            .iter()
            .filter_map(folder_of)
            .any(|other| other == *folder)
    })
}

/// Whether a sync is putting its files in place, or was stopped while it did.
pub(super) fn is_half_written(folder: &Path) -> bool {
    match SYNC_TIMES.map(|name| std::fs::read(folder.join(name))) {
        [Ok(first), Ok(last)] => first != last,
        _ => false,
    }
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
    mut allow: Allow,
) -> Result<(Contents, Vec<Diagnostic>), FolderError> {
    let path = folder.join(DEFINITIONS);
    let definitions: Definitions = serde_json::from_str(&read_text(&path)?).map_err(|error| {
        FileError::new(
            &path,
            format_args!("this is not a file as `export` or `sync --out` writes it: {error}"),
        )
    })?;
    if let Some(place) = definitions.stray_entry() {
        return Err(FileError::new(
            &path,
            format_args!("{place} is not an object; put each object into the list by itself"),
        )
        .into());
    }
    let paths = [folder.join(DIRECTORY)];
    if Listing::of(&paths)
        .files()
        .any(|file| file.sniff().trim_start().starts_with("[]"))
    {
        allow.insert(Waiver::EmptyDirectory);
    }
    let (directory, warnings) = load_directory(&paths, allow)?;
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
        let [first_mark, last_mark] = SYNC_TIMES.map(|name| folder.join(name));
        if let Some(sync) = directory.sync {
            // The two marks differ for as long as the files between them may be of different rounds.
            let mark = |file: &mut dyn Write| writeln!(file, "{}", json!({"condgate": sync}));
            staged.insert(0, stage(&first_mark, mark)?);
            staged.push(stage(&last_mark, mark)?);
        } else {
            for mark in [first_mark, last_mark].iter().filter(|mark| mark.exists()) {
                std::fs::remove_file(mark)?;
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

/// Replaces one file in one step. It may hold personal data.
pub(crate) fn write_file(path: &Path, content: &[u8]) -> Result<(), FolderError> {
    replace_file(&private::options(), path, content)
}

/// The same for a file that a container reads as another user, so the umask alone decides who may.
pub(crate) fn write_shared_file(path: &Path, content: &[u8]) -> Result<(), FolderError> {
    replace_file(File::options().write(true).create(true), path, content)
}

fn replace_file(options: &OpenOptions, path: &Path, content: &[u8]) -> Result<(), FolderError> {
    let written = stage_with(options, path, |file| file.write_all(content))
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
    /// It is locked while its writer lives.
    file: File,
}

impl Drop for Staged {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.hidden);
    }
}

fn stage(place: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<Staged> {
    stage_with(&private::options(), place, write)
}

fn stage_with(
    options: &OpenOptions,
    place: &Path,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<Staged> {
    let hidden =
        std::path::absolute(place)?.with_file_name(format!("{STAGED}{}", uuid::Uuid::new_v4()));
    let folder = hidden.with_file_name("");
    std::fs::create_dir_all(&folder)?;
    remove_abandoned(&folder)?;
    let staged = Staged {
        file: options.open(&hidden)?,
        hidden,
        place: place.to_owned(),
    };
    // Some network file systems have no locks. Nothing is then taken for abandoned.
    let _ = staged.file.try_lock();
    let mut writer = BufWriter::new(&staged.file);
    write(&mut writer)?;
    writer
        .into_inner()
        .map_err(io::IntoInnerError::into_error)?
        .sync_all()?;
    Ok(staged)
}

/// Removes the staged files of a writer that was killed.
fn remove_abandoned(folder: &Path) -> io::Result<()> {
    for entry in std::fs::read_dir(folder)?.flatten() {
        let is_staged = entry.file_name().to_string_lossy().starts_with(STAGED);
        if is_staged && File::open(entry.path()).is_ok_and(|file| file.try_lock().is_ok()) {
            let _ = std::fs::remove_file(entry.path());
        }
    }
    Ok(())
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
