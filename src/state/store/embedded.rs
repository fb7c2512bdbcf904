//! The store in one redb file, which one process holds at a time.

use std::path::PathBuf;
use std::sync::Mutex;

use bytes::Bytes;
use redb::{
    Database, ReadOnlyTable, ReadableDatabase, ReadableTable, Table, TableDefinition, TableError,
};

use super::error::{StoreError, unavailable};
use super::head::{CHANGED_KEY, Chunk, FORMAT, FORMAT_KEY, HEAD_KEY, Versioned};
use super::locked_file::LockedFile;
use super::options::StoreOptions;
use crate::state::lock::lock;
use crate::state::private;

const TABLE: TableDefinition<'_, &str, &[u8]> = TableDefinition::new("condgate");
/// Everything is served from memory, so the database needs little cache.
const CACHE_BYTES: usize = 8 << 20;

pub(super) struct Embedded {
    path: PathBuf,
    file: LockedFile,
    /// `None` after an I/O error: redb takes no more writes until it is opened again.
    database: Mutex<Option<Database>>,
}

impl Embedded {
    pub(super) fn open(options: &StoreOptions) -> Result<Self, StoreError> {
        let mut path = PathBuf::from(&options.location);
        if path.is_dir() || options.location.ends_with(std::path::is_separator) {
            path.push("condgate.redb");
        }
        let at_path = |cause: &dyn std::fmt::Display| {
            unavailable(format_args!("{}: {cause}", path.display()))
        };
        let missing = |cause: &str| StoreError::Missing(format!("{}: {cause}", path.display()));
        match path.metadata() {
            Ok(found) if found.len() > 0 => {}
            Ok(_) if options.read_only => return Err(missing("the file is empty")),
            Err(_) if options.read_only => return Err(missing("the file does not exist")),
            _ => {
                std::fs::create_dir_all(path.with_file_name(""))
                    .map_err(|error| at_path(&error))?;
                private::options()
                    .truncate(false)
                    .open(&path)
                    .map_err(|error| at_path(&error))?;
            }
        }
        private::survive_size_limit().map_err(|error| at_path(&error))?;
        let Some(file) = LockedFile::open(&path).map_err(|error| at_path(&error))? else {
            return Err(unavailable(format_args!(
                "{} is in use; stop the server that holds it first",
                path.display()
            )));
        };
        let store = Self {
            path,
            file,
            database: Mutex::new(None),
        };
        store.with(|_| Ok(())).map(|()| store)
    }

    pub(super) fn name(&self) -> String {
        self.path.display().to_string()
    }

    fn with<T>(
        &self,
        work: impl FnOnce(&Database) -> Result<T, redb::Error>,
    ) -> Result<T, StoreError> {
        // Without the check, redb trusts the file, and may panic on a damaged one.
        let open = || -> Result<Database, redb::Error> {
            let storage = self.file.storage()?;
            Ok(Database::builder()
                .set_cache_size(CACHE_BYTES)
                .set_check_integrity_on_open(true)
                .create_with_backend(storage)?)
        };
        let attempt = || {
            let mut held = lock(&self.database);
            let database = held.take().map_or_else(open, Ok)?;
            work(&database).inspect(|_| *held = Some(database))
        };
        tokio::task::block_in_place(attempt).map_err(|error| match error {
            redb::Error::Corrupted(cause) => StoreError::Damaged {
                store: self.name(),
                cause,
            },
            error => unavailable(format_args!("{}: {error}", self.name())),
        })
    }

    /// A store that was never written has no table, and gives the default.
    fn read<T: Default>(
        &self,
        work: impl FnOnce(ReadOnlyTable<&str, &[u8]>) -> Result<T, redb::Error>,
    ) -> Result<T, StoreError> {
        self.with(|database| {
            let transaction = database.begin_read()?;
            match transaction.open_table(TABLE) {
                Err(TableError::TableDoesNotExist(_))
                    if transaction.list_tables()?.next().is_none() =>
                {
                    Ok(T::default())
                }
                table => work(table?),
            }
        })
    }

    /// Commits if `work` gives true.
    fn write(
        &self,
        work: impl FnOnce(&mut Table<'_, &str, &[u8]>) -> Result<bool, redb::Error>,
    ) -> Result<bool, StoreError> {
        self.with(|database| {
            let mut transaction = database.begin_write()?;
            // After a crash, redb would otherwise take damage to the last commit for a torn write, and undo it.
            transaction.set_two_phase_commit(true);
            let is_wanted = work(&mut transaction.open_table(TABLE)?)?;
            if is_wanted {
                transaction.commit()?;
                // One unchecked bit says which of the last two commits counts, so both must hold this write.
                let mut repeat = database.begin_write()?;
                repeat.set_two_phase_commit(true);
                repeat.commit()?;
            }
            Ok(is_wanted)
        })
    }

    pub(super) fn get(&self, key: &str) -> Result<Versioned, StoreError> {
        let value = self.read(|table| {
            Ok(table
                .get(key)?
                .map(|value| Bytes::copy_from_slice(value.value())))
        })?;
        Ok(Versioned {
            value: value.unwrap_or_default(),
            version: 0,
        })
    }

    pub(super) fn scan(&self, mut each: impl FnMut(&str, &[u8])) -> Result<(), StoreError> {
        self.read(|table| {
            for entry in table.iter()? {
                let (key, value) = entry?;
                each(key.value(), value.value());
            }
            Ok(())
        })
    }

    pub(super) fn keys(&self, prefix: &str) -> Result<Vec<String>, StoreError> {
        let mut keys = Vec::new();
        self.scan(|key, _| {
            if key.starts_with(prefix) {
                keys.push(key.to_owned());
            }
        })?;
        Ok(keys)
    }

    /// A write to a file that has lost its name would be gone after a restart.
    fn check_in_place(&self) -> Result<(), StoreError> {
        if self.file.is_at(&self.path) {
            return Ok(());
        }
        Err(StoreError::Unfit(format!(
            "{} was deleted or replaced while it was open; restart the server to use the file that is there now",
            self.name()
        )))
    }

    pub(super) fn commit(
        &self,
        chunks: &[Chunk],
        base: &Versioned,
        head: &[u8],
    ) -> Result<(), StoreError> {
        self.check_in_place()?;
        let is_committed = self.write(|table| {
            for (key, value) in chunks {
                table.insert(key.as_str(), &value[..])?;
            }
            table.insert(FORMAT_KEY, FORMAT.as_bytes())?;
            table.insert(CHANGED_KEY, &b"1"[..])?;
            let old = table.insert(HEAD_KEY, head)?;
            Ok(old.as_ref().map_or(&[][..], |old| old.value()) == base.value)
        })?;
        self.check_in_place()?;
        if is_committed {
            Ok(())
        } else {
            Err(StoreError::Conflict)
        }
    }

    pub(super) fn remove(&self, prefixes: &[&str]) -> Result<(), StoreError> {
        let removal = |table: &mut Table<'_, &str, &[u8]>| {
            for prefix in prefixes {
                // Keys are ASCII, and sort before this.
                table.retain_in(*prefix..format!("{prefix}\x7f").as_str(), |_, _| false)?;
            }
            Ok(true)
        };
        self.write(removal).map(drop)
    }
}
