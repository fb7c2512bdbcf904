//! Reads a file that is held whole, such as a configuration, a key or a secret.

use std::io::Read;
use std::path::{Path, PathBuf};

use super::encoding::decode;

/// Why a small file of text cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{}: {cause}", .path.display())]
pub(crate) struct FileError {
    path: PathBuf,
    pub cause: String,
}

impl FileError {
    pub(crate) fn new(path: &Path, cause: impl ToString) -> Self {
        Self {
            path: path.to_owned(),
            cause: cause.to_string(),
        }
    }
}

/// The most that a file of configuration, invariants or keys may hold.
const MAX_SMALL_FILE_BYTES: usize = 16 << 20;

/// Reads a file that people write, and stops at its limit.
pub(crate) fn read_small(path: &Path) -> Result<Vec<u8>, FileError> {
    let mut bytes = Vec::new();
    let read = std::fs::File::open(path).and_then(|file| {
        file.take(MAX_SMALL_FILE_BYTES as u64 + 1)
            .read_to_end(&mut bytes)
    });
    read.map_err(|error| FileError::new(path, format_args!("cannot read it: {error}")))?;
    if bytes.len() > MAX_SMALL_FILE_BYTES {
        let limit = MAX_SMALL_FILE_BYTES >> 20;
        return Err(FileError::new(
            path,
            format_args!(
                "the file is over the limit of {limit} MiB; check that it is the right one"
            ),
        ));
    }
    Ok(bytes)
}

pub(crate) fn read_text(path: &Path) -> Result<String, FileError> {
    let bytes = std::fs::read(path).map_err(|error| FileError::new(path, error))?;
    Ok(decode(&bytes)
        .map_err(|error| FileError::new(path, error))?
        .text)
}

/// A token or password from a file, without the line end that editors add.
pub(crate) fn read_secret(path: &Path) -> Result<String, FileError> {
    let decoded = decode(&read_small(path)?).map_err(|error| FileError::new(path, error))?;
    match decoded.text.trim() {
        "" => Err(FileError::new(path, "the file is empty")),
        secret => Ok(secret.to_owned()),
    }
}
