//! Finds the files under some paths, and reads them as one consistent version.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use walkdir::WalkDir;

use super::{Code, Diagnostic, Place, encoding};

const MAX_FILE_BYTES: u64 = 256 << 20;
/// How much of a file with another extension is searched for signs of a policy.
const SNIFF_BYTES: u64 = 64 << 10;

/// The files under some paths.
#[derive(Debug, Default)]
pub(crate) struct Listing {
    /// By real path, so that a file reached twice is read once.
    files: BTreeMap<PathBuf, ListedFile>,
    failures: Vec<(PathBuf, String)>,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct ListedFile {
    /// The path as the user knows it.
    pub shown: PathBuf,
    real: PathBuf,
    /// The user named this very file, so its extension does not matter.
    pub named: bool,
    is_table: bool,
    /// It is not read, but it would be reported, so its coming and going counts as a change.
    is_suspect: bool,
    pub stamp: FileStamp,
}

/// It differs after any change to a file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct FileStamp {
    length: u64,
    modified: Option<SystemTime>,
    /// The inode and its change time, which a tool cannot set back.
    identity: (u64, i64, i64),
}

impl Listing {
    pub(crate) fn of(paths: &[PathBuf]) -> Self {
        let mut listing = Self::default();
        for path in paths {
            listing.walk(path, path);
        }
        listing
    }

    fn walk(&mut self, root: &Path, shown_root: &Path) {
        let mut walk = WalkDir::new(root)
            .follow_links(true)
            .sort_by_file_name()
            .into_iter();
        while let Some(entry) = walk.next() {
            let entry = match entry {
                Ok(entry) => entry,
                Err(error) if error.depth() > 0 && error.path().is_some_and(is_hidden) => continue,
                // The folder that it leads back to is being read already.
                Err(error) if error.loop_ancestor().is_some() => continue,
                Err(error) => {
                    let cause = error
                        .io_error()
                        .map_or_else(|| error.to_string(), ToString::to_string);
                    self.failures
                        .push((error.path().unwrap_or(root).to_owned(), cause));
                    continue;
                }
            };
            let (path, is_folder) = (entry.path(), entry.file_type().is_dir());
            let inner = path.strip_prefix(root).unwrap_or(path);
            let shown = if entry.depth() == 0 {
                shown_root.to_owned()
            } else {
                shown_root.join(inner)
            };
            if entry.depth() > 0 && is_hidden(path) {
                if is_folder {
                    walk.skip_current_dir();
                }
            } else if is_folder {
                // Kubernetes swaps this link in one step, and the links beside it only afterwards.
                if let Some(version) = fs::canonicalize(path.join("..data"))
                    .ok()
                    .filter(|to| is_inside(to, path))
                {
                    walk.skip_current_dir();
                    self.walk(&version, &shown);
                }
            } else if entry.file_type().is_file() {
                match ListedFile::new(path, shown, entry.depth() == 0) {
                    Ok(file) if file.named || !self.files.contains_key(&file.real) => {
                        self.files.insert(file.real.clone(), file);
                    }
                    Ok(_) => {}
                    Err(error) => self.failures.push((path.to_owned(), error.to_string())),
                }
            } else if entry.depth() == 0 {
                self.failures
                    .push((shown, "it is neither a file nor a folder".to_owned()));
            }
        }
    }

    /// Takes more files for tables. It is settled now, so that two listings differ when such a file is gone.
    pub(crate) fn with_tables(mut self, is_table: impl Fn(&ListedFile) -> bool) -> Self {
        for file in self.files.values_mut() {
            file.is_table = file.is_table || is_table(file);
        }
        self
    }

    pub(crate) fn files(&self) -> impl Iterator<Item = &ListedFile> {
        self.files.values()
    }

    /// Files that are not read, such as a log beside the policies, may change all the time.
    pub(crate) fn has_same_inputs(&self, other: &Self) -> bool {
        self.failures == other.failures && self.inputs().eq(other.inputs())
    }

    fn inputs(&self) -> impl Iterator<Item = &ListedFile> {
        self.files().filter(|file| file.is_input())
    }

    /// The file that is read, if there is only one.
    pub(crate) fn only_input(&self) -> Option<&ListedFile> {
        let mut inputs = self.inputs();
        let first = inputs.next()?;
        if inputs.next().is_none() {
            Some(first)
        } else {
            None
        }
    }

    pub(crate) fn with_suspects(mut self, is_suspect: impl Fn(&ListedFile) -> bool) -> Self {
        for file in self.files.values_mut() {
            file.is_suspect = is_suspect(file);
        }
        self
    }

    pub(crate) fn failures(&self) -> impl Iterator<Item = Diagnostic> {
        self.failures
            .iter()
            .map(|(path, cause)| unreadable(path, cause))
    }
}

fn is_inside(path: &Path, folder: &Path) -> bool {
    fs::canonicalize(folder).is_ok_and(|folder| path != folder && path.starts_with(folder))
}

fn is_hidden(path: &Path) -> bool {
    path.file_name()
        .is_some_and(|name| name.as_encoded_bytes().starts_with(b".") || name == "__MACOSX")
}

pub(crate) fn unreadable(path: &Path, cause: impl std::fmt::Display) -> Diagnostic {
    let place = Place::file(path.display().to_string());
    Diagnostic::new(
        Code::UnreadableFile,
        place,
        format!("cannot be read: {cause}"),
        "check the path and its permissions",
    )
}

impl FileStamp {
    pub(crate) fn of(path: &Path) -> io::Result<Self> {
        let metadata = fs::metadata(path)?;
        #[cfg(unix)]
        let identity = {
            use std::os::unix::fs::MetadataExt;
            (metadata.ino(), metadata.ctime(), metadata.ctime_nsec())
        };
        #[cfg(not(unix))]
        let identity = (0, 0, 0);
        Ok(Self {
            length: metadata.len(),
            modified: metadata.modified().ok(),
            identity,
        })
    }
}

impl ListedFile {
    fn new(path: &Path, shown: PathBuf, named: bool) -> io::Result<Self> {
        let real = fs::canonicalize(path)?;
        let mut file = Self {
            stamp: FileStamp::of(&real)?,
            shown,
            real,
            named,
            is_table: false,
            is_suspect: false,
        };
        file.is_table = file.has_extension(&["csv", "tsv"]);
        Ok(file)
    }

    fn is_input(&self) -> bool {
        self.is_json() || self.is_table || self.is_suspect
    }

    pub(crate) fn name(&self) -> String {
        self.shown.display().to_string()
    }

    pub(crate) fn has_extension(&self, extensions: &[&str]) -> bool {
        self.shown.extension().is_some_and(|ending| {
            extensions
                .iter()
                .any(|wanted| ending.eq_ignore_ascii_case(wanted))
        })
    }

    pub(crate) fn is_json(&self) -> bool {
        self.named || self.has_extension(&["json", "jsonc", "jsonl", "ndjson", "tfstate"])
    }

    pub(crate) fn is_table(&self) -> bool {
        self.is_table
    }

    fn head(&self, limit: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(self.stamp.length.min(limit) as usize);
        File::open(&self.real)?
            .take(limit)
            .read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    pub(crate) fn read(&self) -> Result<Vec<u8>, Box<Diagnostic>> {
        if self.stamp.length > MAX_FILE_BYTES {
            let message = format!(
                "the file has {} bytes, and the limit is {} MiB",
                self.stamp.length,
                MAX_FILE_BYTES >> 20
            );
            return Err(Diagnostic::new(
                Code::OverLimit,
                Place::file(self.name()),
                message,
                "split it into several files",
            )
            .into());
        }
        self.head(MAX_FILE_BYTES)
            .map_err(|error| unreadable(&self.shown, error).into())
    }

    /// The start of the file, as text.
    pub(crate) fn sniff(&self) -> String {
        let bytes = self.head(SNIFF_BYTES).unwrap_or_default();
        encoding::decode(&bytes).map_or_else(
            |_| String::from_utf8_lossy(&bytes).replace('\0', ""),
            |decoded| decoded.text,
        )
    }

    pub(crate) fn open(&self) -> io::Result<File> {
        File::open(&self.real)
    }
}
