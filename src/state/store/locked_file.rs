//! The file under the embedded database. Its lock is ours, so that it outlasts an error, after which
//! redb must be closed and opened again.

use std::fs::{File, TryLockError};
use std::io;
use std::path::Path;

use redb::backends::FileBackend;
use redb::{BackendError, StorageBackend};
use same_file::Handle;

/// It is locked for as long as it lives. Earlier releases honour the lock too, through redb.
pub(super) struct LockedFile(Handle);

impl LockedFile {
    /// `None` if another process holds it.
    pub(super) fn open(path: &Path) -> io::Result<Option<Self>> {
        let file = File::options().read(true).write(true).open(path)?;
        match file.try_lock() {
            Ok(()) => Ok(Some(Self(Handle::from_file(file)?))),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    /// False once the file has been deleted, or another has been moved over it.
    pub(super) fn is_at(&self, path: &Path) -> bool {
        Handle::from_path(path).is_ok_and(|found| found == self.0)
    }

    pub(super) fn storage(&self) -> io::Result<impl StorageBackend> {
        Ok(WithoutLocks(FileBackend::new(
            self.0.as_file().try_clone()?,
        )))
    }
}

/// Leaves out the methods for locks, so that redb neither takes nor releases any.
#[derive(Debug)]
struct WithoutLocks(FileBackend);

impl StorageBackend for WithoutLocks {
    fn len(&self) -> Result<u64, BackendError> {
        self.0.len()
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        self.0.read(offset, out)
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        self.0.set_len(len)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        self.0.sync_data()
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.0.write(offset, data)
    }
}
