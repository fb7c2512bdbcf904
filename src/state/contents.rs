//! What a store holds, and what a sync brings: read whole, or written whole.

use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::Arc;

use super::store::{Event, Key, Store};
use crate::directory::Directory;
use crate::ingest::{Definitions, directory, encoding, write};
use crate::load::{Contents, DirectoryLoader};
use crate::model::Id;

impl Directory {
    /// Applies a stored change to a device or user.
    pub(super) fn apply(&self, key: &Key, value: &[u8]) -> Result<(), String> {
        let value = Some(value).filter(|value| !value.is_empty());
        match key {
            Key::Device(id) => drop(
                self.set_device(
                    id.as_str(),
                    value
                        .map(|value| directory::device(value).into_partial().map_err(|fault| fault.to_string()))
                        .transpose()?,
                ),
            ),
            Key::User(id) => drop(
                self.set_user(
                    id.as_str(),
                    value
                        .map(|value| directory::user(value).into_partial().map_err(|fault| fault.to_string()))
                        .transpose()?
                        .map(Arc::new),
                ),
            ),
            Key::Format | Key::Rules => {}
        }
        Ok(())
    }
}

impl Contents {
    pub(crate) async fn of(store: &Store) -> Result<Self, String> {
        let (mut contents, mut outcome) = (Self::default(), Ok(()));
        let followed = store.follow(0, |event| {
            outcome = match event {
                Event::Changed(Key::Rules, value) => Definitions::from_bytes(value).map(|rules| contents.rules = rules),
                Event::Changed(key, value) => contents.directory.apply(&key, value),
                Event::Reached(_) => Ok(()),
                Event::Current(_) => return false,
            };
            outcome.is_ok()
        });
        followed.await.map_err(|error| error.to_string())?;
        outcome.map(|()| contents)
    }

    /// Makes the store equal to this, writing only what differs. Gives the number of changes.
    pub(crate) async fn write_to(&self, store: &Store, with_users: bool) -> Result<usize, String> {
        let old = Self::of(store).await?;
        let (new_entries, old_entries) = (&self.directory, &old.directory);
        let (mut writes, mut removals) = (Vec::new(), Vec::new());
        let changed = new_entries.devices().filter(|new| old_entries.device(new.device_id()).as_ref() != Some(new));
        writes.extend(
            changed.map(|new| (Key::Device(Id::new(new.device_id())), write::device(&new).to_string().into_bytes())),
        );
        let gone = old_entries.devices().filter(|old| new_entries.device(old.device_id()).is_none());
        removals.extend(gone.map(|old| Key::Device(Id::new(old.device_id()))));
        if with_users {
            let changed = new_entries.users().filter(|new| old_entries.user(&new.id).as_ref() != Some(new));
            writes.extend(changed.map(|new| (Key::User(Id::new(&new.id)), write::user(&new).to_string().into_bytes())));
            removals.extend(
                old_entries
                    .users()
                    .filter(|old| new_entries.user(&old.id).is_none())
                    .map(|old| Key::User(Id::new(&old.id))),
            );
        }
        // On a first sync the rules make replicas ready, so they follow the directory.
        let rules = Vec::from_iter((self.rules != old.rules).then(|| (Key::Rules, self.rules.to_bytes())));
        let mut phases = vec![writes, rules, removals.into_iter().map(|key| (key, Vec::new())).collect()];
        if !store.is_shared() {
            phases = vec![phases.concat()];
        }
        let count = phases.iter().map(Vec::len).sum();
        for phase in phases {
            store.put_all(phase).await.map_err(|error| error.to_string())?;
        }
        Ok(count)
    }

    /// Writes `policies/tenant.json` and `directory/entries.jsonl`, and only then puts both in place.
    pub(crate) fn write_to_folder(&self, folder: &Path) -> io::Result<()> {
        let stage = |part: &str, write: &dyn Fn(&mut dyn Write) -> io::Result<()>| {
            std::fs::create_dir_all(folder.join(part))?;
            let staged = folder.join(part).join(format!(".staged-{}", std::process::id()));
            let mut file = BufWriter::new(std::fs::File::create(&staged)?);
            let written = write(&mut file).and_then(|()| file.into_inner()?.sync_all());
            written.inspect_err(|_| drop(std::fs::remove_file(&staged))).map(|()| staged)
        };
        let entries = stage("directory", &|file| {
            let (mut devices, mut users) =
                (Vec::from_iter(self.directory.devices()), Vec::from_iter(self.directory.users()));
            devices.sort_by(|a, b| a.device_id().cmp(b.device_id()));
            users.sort_by(|a, b| a.id.cmp(&b.id));
            // An empty file would pass for a half-written one.
            if devices.is_empty() && users.is_empty() {
                writeln!(file, "[]")?;
            }
            let mut records = devices.iter().map(write::device).chain(users.iter().map(|user| write::user(user)));
            records.try_for_each(|record| writeln!(file, "{record}"))
        })?;
        let rules = stage("policies", &|file| writeln!(file, "{:#}", serde_json::json!(self.rules)))?;
        std::fs::rename(entries, folder.join("directory/entries.jsonl"))?;
        std::fs::rename(rules, folder.join("policies/tenant.json"))
    }

    /// Reads what `write_to_folder` wrote.
    pub(crate) fn of_folder(folder: &Path) -> Result<Self, String> {
        let path = folder.join("policies/tenant.json");
        let rules =
            encoding::read_text(&path).and_then(|text| serde_json::from_str(&text).map_err(|error| error.to_string()));
        Ok(Self {
            rules: rules.map_err(|cause| format!("{}: {cause}", path.display()))?,
            directory: DirectoryLoader { allow_empty: true, allow_incomplete: true }
                .load(&[folder.join("directory")])
                .map_err(|error| error.to_string())?
                .0,
        })
    }
}
