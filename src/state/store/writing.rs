//! Changes a store in one step. The first write to a store of format 1 migrates it.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::time::{Duration, Instant};

use backon::{BackoffBuilder, ExponentialBuilder};
use tokio::task::block_in_place;

use super::error::StoreError;
use super::head::*;

use super::reading::{Store, Stored};
use super::records::{self, RecordKey};
use crate::directory::Directory;
use crate::ingest::{Definitions, write};
use crate::load::Contents;

/// Beyond this, the recent edits leave the head for a segment.
const RECENT_BYTES: usize = 16 << 10;
const SEGMENT_BYTES: usize = 4 << 20;
const MAX_SEGMENTS: usize = 1000;
/// How long a writer goes on while others keep coming first.
const MAX_WAIT: Duration = Duration::from_secs(8);

/// What an admin or a publish changes.
pub(crate) enum Write {
    Definitions(Definitions, Writer),
    /// With the record's JSON, which is empty to remove it.
    Record(RecordKey, String),
}

/// Pauses between the attempts of one write.
struct Attempts<P> {
    pauses: P,
    first_conflict: Option<Instant>,
}

fn attempts() -> Attempts<impl Iterator<Item = Duration>> {
    let pauses = ExponentialBuilder::new()
        .with_min_delay(Duration::from_millis(1))
        .with_max_delay(Duration::from_millis(16));
    Attempts {
        pauses: pauses.with_jitter().without_max_times().build(),
        first_conflict: None,
    }
}

impl<P: Iterator<Item = Duration>> Attempts<P> {
    /// Passes on any error but a conflict.
    async fn pause_after(&mut self, error: StoreError) -> Result<(), StoreError> {
        if !matches!(error, StoreError::Conflict)
            || self
                .first_conflict
                .get_or_insert_with(Instant::now)
                .elapsed()
                > MAX_WAIT
        {
            return Err(error);
        }
        tokio::time::sleep(self.pauses.next().unwrap_or_default()).await;
        Ok(())
    }
}

impl Store {
    /// Makes one admin write. `change` is asked again if another writer comes first.
    pub(crate) async fn edit<T, E: From<StoreError>>(
        &mut self,
        change: impl Fn(&Stored) -> Result<(Write, T), E>,
    ) -> Result<T, E> {
        let (mut attempts, mut is_announced) = (attempts(), false);
        loop {
            self.refresh().await?;
            let (write, result) = block_in_place(|| change(&self.stored))?;
            if self.must_read_again(&mut is_announced).await? {
                continue;
            }
            let mut draft = self.draft();
            let head = block_in_place(|| self.edited(write, &mut draft));
            match self.commit(&draft, &head).await {
                Ok(()) => return Ok(result),
                Err(error) => attempts.pause_after(error).await?,
            }
        }
    }

    /// Makes the store equal to what `contents` makes of it, and writes only what differs.
    /// Gives those contents, and the number of changes.
    pub(crate) async fn replace<E: From<StoreError>>(
        &mut self,
        contents: impl Fn(&Stored) -> Result<Contents, E>,
    ) -> Result<(Contents, usize), E> {
        let (mut attempts, mut is_announced) = (attempts(), false);
        loop {
            self.reach().await?;
            match self.refresh().await {
                // The copy still says who was deleted.
                Err(StoreError::Emptied(_)) => {
                    self.base = self.backend.get(HEAD_KEY).await?;
                    self.head = None;
                }
                refreshed => refreshed?,
            }
            drop(self.take_edits());
            let new = block_in_place(|| contents(&self.stored))?;
            if self.must_read_again(&mut is_announced).await? {
                continue;
            }
            let mut draft = self.draft();
            let edits = block_in_place(|| {
                Vec::from_iter(records::difference(&self.stored.directory, &new.directory))
            });
            let changes = edits.len() + usize::from(new.definitions != *self.stored.definitions);
            let mut head = block_in_place(|| self.replaced(&new, &edits, changes, &mut draft));
            let changed_keys = HashSet::from_iter(edits.iter().map(|edit| edit.key().encode()));
            // Preparing the blobs of a large tenant takes longer than the pause between two admin
            // writes. So after a conflict the blobs stay, and only the head is tried again.
            loop {
                self.continue_history(self.head.as_ref(), &mut head, &Writer::new("sync", ""));
                match self
                    .backend
                    .commit(&draft.chunks, &self.base, head.encode())
                    .await
                {
                    Ok(()) => {
                        self.tidy(&head).await;
                        return Ok((new, changes));
                    }
                    Err(error) => attempts.pause_after(error).await?,
                }
                draft.chunks.clear();
                if !self
                    .follow_admin_writes(&new, &changed_keys, &mut head, &mut draft)
                    .await?
                {
                    self.discard(&draft).await;
                    break;
                }
            }
        }
    }

    /// Makes the head of a replacement fit for another attempt, and says whether that could be done.
    /// The admin writes that came first are kept, unless the replacement changes the same record.
    async fn follow_admin_writes(
        &mut self,
        new: &Contents,
        changed_keys: &HashSet<String>,
        head: &mut Head,
        draft: &mut Draft,
    ) -> Result<bool, StoreError> {
        let round_before = self.head.as_ref().map(|old| old.replacements);
        self.refresh().await?;
        let Some(current) = self
            .head
            .clone()
            .filter(|current| Some(current.replacements) == round_before)
        else {
            return Ok(false);
        };
        let still_exists = |blob: &Blob, draft: &Draft| {
            draft.prefixes.contains(&blob.prefix) || current.blobs().any(|named| named == blob)
        };
        if !head
            .segments
            .iter()
            .chain(&head.names)
            .all(|blob| still_exists(blob, draft))
        {
            return Ok(false);
        }
        if !still_exists(&head.definitions, draft) {
            head.definitions = draft.add(new.definitions.to_bytes());
        }
        let writes = self.take_edits().into_iter().map(|edit| edit.encode());
        add_edits(
            head,
            writes.filter(|(key, _)| !changed_keys.contains(key)),
            draft,
        );
        head.replacements = draft.round();
        Ok(true)
    }

    /// Removes the blobs of a write that did not happen.
    async fn discard(&self, draft: &Draft) {
        let prefixes = Vec::from_iter(draft.prefixes.iter().map(String::as_str));
        // The next replacement removes what is left.
        let _ = self.backend.remove(&prefixes).await;
    }

    /// Makes the store equal to `contents` without reading it, so that a damaged one is mended too.
    pub(crate) async fn overwrite(
        mut self,
        contents: &Contents,
        writer: &Writer,
    ) -> Result<(), StoreError> {
        self.reach().await?;
        self.check_format().await?;
        self.backend.announce_format().await?;
        let (mut attempts, mut written) = (attempts(), None::<Head>);
        loop {
            self.base = self.backend.get(HEAD_KEY).await?;
            self.head = Head::decode(&self.base.value);
            let mut draft = self.draft();
            // Our blobs outlast admin writes, so only the head is tried again.
            let mut head = written
                .filter(|head| head.replacements == draft.round())
                .unwrap_or_else(|| {
                    block_in_place(|| Head {
                        replacements: draft.round(),
                        ..whole(contents, None, &mut draft)
                    })
                });
            self.continue_history(self.head.as_ref(), &mut head, writer);
            match self
                .backend
                .commit(&draft.chunks, &self.base, head.encode())
                .await
            {
                Ok(()) => {
                    self.tidy(&head).await;
                    return Ok(());
                }
                Err(error) => attempts.pause_after(error).await?,
            }
            written = if self.shared().is_some() {
                Some(head)
            } else {
                None
            };
        }
    }

    /// Before a migration, writers of format 1 are stopped, and then their last writes must be read.
    async fn must_read_again(&self, is_announced: &mut bool) -> Result<bool, StoreError> {
        if self.head.is_some() || std::mem::replace(is_announced, true) || self.shared().is_none() {
            return Ok(false);
        }
        self.backend.announce_format().await.map(|()| true)
    }

    fn draft(&self) -> Draft {
        Draft::new(self.head.as_ref(), self.backend.chunk_bytes())
    }

    fn edited(&self, write: Write, draft: &mut Draft) -> Head {
        let Stored {
            definitions,
            directory,
            ..
        } = &self.stored;
        let mut head = match &self.head {
            Some(head) if is_wasteful(head) => with_records(head.clone(), directory, draft),
            Some(head) => head.clone(),
            None => with_records(
                empty_head(draft.add(definitions.to_bytes())),
                directory,
                draft,
            ),
        };
        match write {
            Write::Definitions(definitions, writer) => {
                // A store that was never written has no earlier set.
                let old = self.stored.is_written.then(|| head.clone());
                head.definitions = draft.add(definitions.to_bytes());
                self.continue_history(old.as_ref(), &mut head, &writer);
            }
            Write::Record(key, json) => add_edits(&mut head, [(key.encode(), json)], draft),
        }
        head
    }

    fn replaced(
        &self,
        new: &Contents,
        edits: &[records::Edit],
        changes: usize,
        draft: &mut Draft,
    ) -> Head {
        let (devices, users) = new.directory.size();
        let mut head = match &self.head {
            Some(old) if edits.len() <= (devices + users) / 4 && !is_wasteful(old) => {
                let mut head = described(new, Some(old), draft);
                add_edits(&mut head, edits.iter().map(records::Edit::encode), draft);
                head
            }
            old => whole(new, old.as_ref(), draft),
        };
        if changes > 0 || !draft.prefixes.is_empty() {
            head.replacements = draft.round();
        }
        head
    }

    async fn commit(&self, draft: &Draft, head: &Head) -> Result<(), StoreError> {
        let committed = self
            .backend
            .commit(&draft.chunks, &self.base, head.encode())
            .await;
        match &committed {
            Ok(()) => self.tidy(head).await,
            Err(StoreError::Conflict) => self.discard(draft).await,
            // The head may have been stored all the same, so its blobs stay.
            Err(_) => {}
        }
        committed
    }

    /// Removes what no head names any more, or ever will.
    async fn tidy(&self, head: &Head) {
        let removal = async {
            let is_replaced = self
                .head
                .as_ref()
                .is_none_or(|old| old.replacements != head.replacements);
            let keys = if is_replaced {
                self.backend.keys(BLOB_PREFIX).await?
            } else {
                Vec::new()
            };
            let left_behind = keys
                .iter()
                .filter_map(|key| blob_of_key(key))
                .filter(|(_, round)| *round <= head.replacements);
            let mut unused: BTreeSet<&str> = self
                .head
                .iter()
                .flat_map(Head::blobs)
                .map(|blob| blob.prefix.as_str())
                .collect();
            unused.extend(left_behind.map(|(prefix, _)| prefix));
            for blob in head.blobs() {
                unused.remove(blob.prefix.as_str());
            }
            if is_replaced {
                unused.extend(FORMAT_1_PREFIXES.into_iter().chain([FORMAT_1_RULES_KEY]));
            }
            self.backend.remove(&Vec::from_iter(unused)).await
        };
        if let Err(error) = removal.await {
            tracing::warn!(
                "the write is stored, but the data that it replaces could not be removed: {error}"
            );
        }
    }
}

fn empty_head(definitions: Blob) -> Head {
    Head {
        replacements: 0,
        sync: None,
        definitions,
        names: None,
        segments: Vec::new(),
        compact_bytes: 0,
        history: Vec::new(),
        recent: BTreeMap::new(),
    }
}

/// `old` with all of `contents` but its records.
fn described(contents: &Contents, old: Option<&Head>, draft: &mut Draft) -> Head {
    let definitions = draft.add_unless_same(
        contents.definitions.to_bytes(),
        old.map(|old| &old.definitions),
    );
    let names = Vec::from_iter(
        write::names(&contents.directory.names).flat_map(|name| format!("{name}\n").into_bytes()),
    );
    let names = (!names.is_empty())
        .then(|| draft.add_unless_same(names, old.and_then(|old| old.names.as_ref())));
    let old = old
        .cloned()
        .unwrap_or_else(|| empty_head(definitions.clone()));
    Head {
        definitions,
        names,
        sync: contents.directory.sync,
        ..old
    }
}

fn whole(contents: &Contents, old: Option<&Head>, draft: &mut Draft) -> Head {
    with_records(described(contents, old, draft), &contents.directory, draft)
}

/// Writes each record once. There is always a new segment, by which readers know to start afresh.
fn with_records(head: Head, directory: &Directory, draft: &mut Draft) -> Head {
    let segments = segments(
        records::difference(&Directory::default(), directory).map(|edit| edit.encode()),
        draft,
    );
    Head {
        compact_bytes: segments.iter().map(|blob| blob.bytes).sum(),
        segments,
        recent: BTreeMap::new(),
        ..head
    }
}

fn add_edits(
    head: &mut Head,
    edits: impl IntoIterator<Item = (String, String)>,
    draft: &mut Draft,
) {
    head.recent.extend(edits);
    if head
        .recent
        .iter()
        .map(|(key, json)| key.len() + json.len())
        .sum::<usize>()
        > RECENT_BYTES.min(draft.chunk_bytes() / 4)
    {
        head.segments
            .extend(segments(std::mem::take(&mut head.recent), draft));
    }
}

fn segments(lines: impl IntoIterator<Item = (String, String)>, draft: &mut Draft) -> Vec<Blob> {
    let (mut blobs, mut segment) = (Vec::new(), Vec::new());
    for (key, json) in lines {
        if segment.len() >= SEGMENT_BYTES {
            blobs.push(draft.add(std::mem::take(&mut segment)));
        }
        records::push_line(&mut segment, &key, &json);
    }
    blobs.push(draft.add(segment));
    blobs
}

/// Whether so many lines are overridden that the records should be written afresh.
fn is_wasteful(head: &Head) -> bool {
    let bytes: usize = head.segments.iter().map(|blob| blob.bytes).sum();
    bytes > 2 * head.compact_bytes + 4 * RECENT_BYTES
        || head.segments.len() > MAX_SEGMENTS + head.compact_bytes / SEGMENT_BYTES
}
