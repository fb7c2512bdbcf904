//! Keeps a copy of a store in memory. The copy is always a state that a writer committed.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::task::block_in_place;

use super::backend::Backend;
use super::error::StoreError;
use super::head::*;
use super::nats::Nats;
use super::options::StoreOptions;
use super::records::{self, Edit};
use crate::directory::Directory;
use crate::ingest::{self, Definitions};
use crate::load::Contents;
use crate::model::SyncTime;
use crate::text::quote;

/// What a store holds.
#[derive(Clone, Default)]
pub(crate) struct Stored {
    /// Replaced only when they change.
    pub definitions: Arc<Definitions>,
    /// Admin writes to records change it in place. Anything else replaces it.
    pub directory: Arc<Directory>,
    pub sync: Option<SyncTime>,
    pub is_written: bool,
}

pub(crate) struct Store {
    pub(super) backend: Backend,
    pub(super) stored: Stored,
    /// `None` in format 1, and until the first write.
    pub(super) head: Option<Head>,
    /// The value that `head` was read from.
    pub(super) base: Versioned,
    /// The admin writes to records that have been read, and not yet taken.
    edits: Vec<Edit>,
}

impl Store {
    /// Nothing is read yet.
    pub(crate) async fn open(options: &StoreOptions) -> Result<Self, StoreError> {
        let backend = Backend::open(options).await?;
        Ok(Self {
            backend,
            stored: Stored::default(),
            head: None,
            base: Versioned::default(),
            edits: Vec::new(),
        })
    }

    pub(crate) fn name(&self) -> String {
        self.backend.name()
    }

    pub(crate) fn shared(&self) -> Option<Nats> {
        if let Backend::Nats(nats) = &self.backend {
            Some((**nats).clone())
        } else {
            None
        }
    }

    pub(crate) fn stored(&self) -> &Stored {
        &self.stored
    }

    pub(crate) fn take_edits(&mut self) -> Vec<Edit> {
        std::mem::take(&mut self.edits)
    }

    /// Everything, names included. `None` if the store has never been written.
    pub(crate) async fn into_contents(mut self) -> Result<Option<Contents>, StoreError> {
        match self.reach().await {
            // The contents of such a bucket can still be saved.
            Ok(()) | Err(StoreError::Unfit(_)) => {}
            Err(error) => return Err(error),
        }
        self.refresh().await?;
        let mut names = Vec::new();
        if let Some(blob) = self.head.as_ref().and_then(|head| head.names.as_ref()) {
            names = self.read_blob(blob).await?;
        }
        let Stored {
            definitions,
            directory,
            sync,
            is_written,
        } = self.stored;
        let mut directory = Arc::unwrap_or_clone(directory);
        directory.names = ingest::directory::names(&names);
        directory.sync = sync;
        Ok(is_written.then(|| Contents {
            definitions: Arc::unwrap_or_clone(definitions),
            directory,
        }))
    }

    /// Makes sure that a shared store is there.
    pub(crate) async fn reach(&self) -> Result<(), StoreError> {
        if let Backend::Nats(nats) = &self.backend {
            nats.stamp().await.map(drop)
        } else {
            Ok(())
        }
    }

    /// Fails if a later release has written the store. Gives whether it states any format.
    pub(crate) async fn check_format(&self) -> Result<bool, StoreError> {
        match &*String::from_utf8_lossy(&self.backend.get(FORMAT_KEY).await?.value) {
            "" => Ok(false),
            "1" | FORMAT => Ok(true),
            other => Err(StoreError::NewerFormat(quote(other))),
        }
    }

    /// Reads what has changed. After an error, the copy is as it was.
    pub(crate) async fn refresh(&mut self) -> Result<(), StoreError> {
        loop {
            let has_format = self.check_format().await?;
            let base = self.backend.get(HEAD_KEY).await?;
            let read = match Head::decode(&base.value) {
                Some(_) if base == self.base => return Ok(()),
                Some(head) => self
                    .read_format_2(&head)
                    .await
                    .map(|(stored, edits)| (Some(head), stored, edits)),
                None if base.value.is_empty() => self
                    .read_format_1(has_format)
                    .await
                    .map(|stored| (None, stored, Vec::new())),
                None => Err(self.damaged("its head does not match its checksum")),
            };
            // A writer removes the old data once its own head is in place.
            let may_be_overtaken = matches!(read, Err(StoreError::Damaged { .. }) | Ok((None, ..)));
            if may_be_overtaken && self.backend.get(HEAD_KEY).await? != base {
                continue;
            }
            let (head, stored, edits) = read?;
            if self.stored.is_written && !stored.is_written {
                return Err(StoreError::Emptied(self.name()));
            }
            for edit in edits.iter() {
                edit.apply(&stored.directory);
            }
            if head.as_ref().map(|new| new.replacements)
                == self.head.as_ref().map(|old| old.replacements)
            {
                self.edits.extend(edits);
            }
            self.head = head;
            self.stored = stored;
            self.base = base;
            return Ok(());
        }
    }

    fn damaged(&self, cause: impl ToString) -> StoreError {
        StoreError::Damaged {
            store: self.name(),
            cause: cause.to_string(),
        }
    }

    async fn read_blob(&self, blob: &Blob) -> Result<Vec<u8>, StoreError> {
        let mut bytes = Vec::new();
        for number in 0..blob.chunks {
            bytes.extend_from_slice(
                &self
                    .backend
                    .get(&format!("{}{number}", blob.prefix))
                    .await?
                    .value,
            );
        }
        if checksum(&bytes) == blob.sha256 {
            Ok(bytes)
        } else {
            Err(self.damaged(format_args!(
                "`{}*` is missing or does not match its checksum",
                blob.prefix
            )))
        }
    }

    pub(super) async fn read_definitions(&self, blob: &Blob) -> Result<Definitions, StoreError> {
        let bytes = self.read_blob(blob).await?;
        block_in_place(|| Definitions::from_bytes(&bytes)).map_err(|error| self.damaged(error))
    }

    async fn read_segment(&self, blob: &Blob) -> Result<String, StoreError> {
        String::from_utf8(self.read_blob(blob).await?).map_err(|error| self.damaged(error))
    }

    fn decode(&self, key: &str, json: &[u8]) -> Result<Edit, StoreError> {
        Edit::decode(key, json)
            .ok_or_else(|| self.damaged(format_args!("the record {} cannot be read", quote(key))))
    }

    /// The new state, once the edits are applied to its directory.
    async fn read_format_2(&self, head: &Head) -> Result<(Stored, Vec<Edit>), StoreError> {
        let mut stored = Stored {
            sync: head.sync,
            is_written: true,
            ..self.stored.clone()
        };
        let has_new_definitions = self
            .head
            .as_ref()
            .is_none_or(|old| old.definitions != head.definitions);
        if has_new_definitions {
            stored.definitions = Arc::new(self.read_definitions(&head.definitions).await?);
        }
        let Some(edits) = self.read_edits(head).await? else {
            stored.directory = Arc::new(self.read_directory(head).await?);
            // A server that refuses the stored set still needs the admin writes that were folded into a new segment.
            let is_compacted = self
                .head
                .as_ref()
                .is_some_and(|old| old.replacements == head.replacements);
            let folded =
                || records::difference(&self.stored.directory, &stored.directory).collect();
            let edits = if is_compacted {
                block_in_place(folded)
            } else {
                Vec::new()
            };
            return Ok((stored, edits));
        };
        // Edits that belong together go into a copy, which is swapped in whole.
        let is_replaced = self
            .head
            .as_ref()
            .is_some_and(|old| old.replacements != head.replacements);
        if !edits.is_empty() && (has_new_definitions || is_replaced) {
            stored.directory = Arc::new(block_in_place(|| (*stored.directory).clone()));
        }
        Ok((stored, edits))
    }

    /// The edits that lead from our head to this one. `None` if it does not build on ours.
    async fn read_edits(&self, head: &Head) -> Result<Option<Vec<Edit>>, StoreError> {
        let Some((old, added)) = self
            .head
            .as_ref()
            .and_then(|old| Some((old, head.segments.strip_prefix(&old.segments[..])?)))
        else {
            return Ok(None);
        };
        let mut latest = BTreeMap::new();
        for blob in added {
            latest.extend(
                records::lines(&self.read_segment(blob).await?)
                    .map(|(key, json)| (key.to_owned(), json.to_owned())),
            );
        }
        latest.extend(head.recent.clone());
        // A bucket that was put back to an earlier state lacks some edit that we have.
        if !old.recent.keys().all(|key| latest.contains_key(key)) {
            return Ok(None);
        }
        latest.retain(|key, json| old.recent.get(key) != Some(json));
        block_in_place(|| {
            latest
                .iter()
                .map(|(key, json)| self.decode(key, json.as_bytes()))
                .collect::<Result<_, _>>()
                .map(Some)
        })
    }

    async fn read_directory(&self, head: &Head) -> Result<Directory, StoreError> {
        let directory = Directory::default();
        let add = |key: &str, json: &str| {
            self.decode(key, json.as_bytes())
                .map(|edit| edit.apply(&directory))
        };
        for blob in &head.segments {
            let segment = self.read_segment(blob).await?;
            block_in_place(|| records::lines(&segment).try_for_each(|(key, json)| add(key, json)))?;
        }
        head.recent
            .iter()
            .try_for_each(|(key, json)| add(key, json))?;
        Ok(directory)
    }

    /// Also reads a store that has never been written.
    async fn read_format_1(&self, has_format: bool) -> Result<Stored, StoreError> {
        if !self.backend.get(CHANGED_KEY).await?.value.is_empty() {
            return Err(self.damaged("its head is missing"));
        }
        let (mut stored, mut outcome) = (Stored::default(), Ok(()));
        let mut take = |key: &str, value: &[u8]| {
            if key == FORMAT_1_RULES_KEY {
                let definitions =
                    Definitions::from_bytes(value).map_err(|error| self.damaged(error))?;
                let is_same = definitions == *self.stored.definitions;
                stored.definitions = if is_same {
                    Arc::clone(&self.stored.definitions)
                } else {
                    Arc::new(definitions)
                };
            } else if FORMAT_1_PREFIXES
                .iter()
                .any(|prefix| key.starts_with(prefix))
            {
                self.decode(key, value)?.apply(&stored.directory);
            } else {
                return Ok(());
            }
            stored.is_written = true;
            Ok(())
        };
        if has_format {
            self.backend
                .scan(|key, value| outcome = outcome.clone().and_then(|()| take(key, value)))
                .await?;
        }
        outcome.map(|()| stored)
    }
}
