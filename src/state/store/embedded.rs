//! The store in one redb file, which one process holds at a time.

use std::path::PathBuf;
use std::sync::Mutex;

use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};

use super::{Event, FORMAT, Key, StoreError, StoreOptions, Stored, check_format, unavailable};
use crate::state::lock::lock;

const TABLE: TableDefinition<'_, &str, &[u8]> = TableDefinition::new("condgate");
/// Everything is served from memory, so the database needs little cache.
const CACHE_BYTES: usize = 8 << 20;

pub(crate) struct Embedded {
    path: PathBuf,
    /// `None` after an I/O error: redb takes no more writes until it is opened again.
    database: Mutex<Option<Database>>,
}

impl Embedded {
    pub(super) fn open(options: &StoreOptions) -> Result<Self, StoreError> {
        let mut path = PathBuf::from(&options.location);
        if path.is_dir() || options.location.ends_with('/') {
            path.push("condgate.redb");
        }
        if options.read_only && !path.exists() {
            return Err(unavailable(format_args!("{} does not exist", path.display())));
        }
        std::fs::create_dir_all(path.with_file_name("")).map_err(unavailable)?;
        let store = Self { path, database: Mutex::new(None) };
        if store.with(|database| Ok(database.begin_read()?.list_tables()?.next().is_none()))? {
            store.put_all(&[(Key::Format, FORMAT.to_string().into_bytes())])?;
        }
        check_format(&store.get(&Key::Format)?.value).map(|()| store)
    }

    fn with<T>(&self, work: impl FnOnce(&Database) -> Result<T, redb::Error>) -> Result<T, StoreError> {
        let attempt = || {
            let mut held = lock(&self.database);
            let database =
                held.take().map_or_else(|| Database::builder().set_cache_size(CACHE_BYTES).create(&self.path), Ok)?;
            work(&database).inspect(|_| *held = Some(database))
        };
        tokio::task::block_in_place(attempt).map_err(|error| {
            let help = if matches!(error, redb::Error::DatabaseAlreadyOpen) {
                " Stop the server that holds it first."
            } else {
                ""
            };
            unavailable(format_args!("{}: {error}{help}", self.path.display()))
        })
    }

    pub(super) fn get(&self, key: &Key) -> Result<Stored, StoreError> {
        self.with(|database| {
            let table = database.begin_read()?.open_table(TABLE)?;
            let found = table.get(key.encode().as_str())?;
            Ok(Stored { value: found.map(|value| value.value().to_vec()).unwrap_or_default(), version: 0 })
        })
    }

    pub(super) fn replace(&self, key: &Key, read: &Stored, value: &[u8]) -> Result<u64, StoreError> {
        let is_unchanged = self.write(&[(key.clone(), value.to_vec())], Some(&read.value))?;
        if is_unchanged { Ok(0) } else { Err(StoreError::Conflict) }
    }

    pub(super) fn put_all(&self, changes: &[(Key, Vec<u8>)]) -> Result<(), StoreError> {
        self.write(changes, None).map(drop)
    }

    /// Commits, unless a key did not hold `expected`.
    fn write(&self, changes: &[(Key, Vec<u8>)], expected: Option<&[u8]>) -> Result<bool, StoreError> {
        self.with(|database| {
            let transaction = database.begin_write()?;
            let mut table = transaction.open_table(TABLE)?;
            for (key, value) in changes {
                let key = key.encode();
                let old = if value.is_empty() {
                    table.remove(key.as_str())?
                } else {
                    table.insert(key.as_str(), value.as_slice())?
                };
                if expected.is_some_and(|expected| old.as_ref().map_or(&[][..], |old| old.value()) != expected) {
                    return Ok(false);
                }
            }
            drop(table);
            transaction.commit()?;
            Ok(true)
        })
    }

    pub(super) fn scan(&self, mut tell: impl FnMut(Event<'_>) -> bool) -> Result<(), StoreError> {
        self.with(|database| {
            for entry in database.begin_read()?.open_table(TABLE)?.iter()? {
                let (key, value) = entry?;
                if Key::decode(key.value()).is_some_and(|key| !tell(Event::Changed(key, value.value()))) {
                    return Ok(());
                }
            }
            tell(Event::Current(0));
            Ok(())
        })
    }
}
