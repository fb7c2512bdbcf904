//! The sets of policies that a store has held. The list is part of the head, so it changes in the
//! same step as the policies do.

use jiff::Timestamp;

use super::error::StoreError;
use super::head::{Head, PastSet, Writer};
use super::reading::Store;
use crate::ingest::Definitions;

/// How many sets a store keeps, the current one included.
const MAX_SETS: usize = 20;

impl Head {
    /// The current set, and then the earlier ones from newest to oldest.
    fn sets(&self) -> Vec<PastSet> {
        let mut sets = self.history.clone();
        if sets
            .first()
            .is_none_or(|first| first.definitions != self.definitions)
        {
            let unrecorded = PastSet {
                time: None,
                writer: Writer::default(),
                definitions: self.definitions.clone(),
            };
            sets.insert(0, unrecorded);
        }
        sets
    }
}

impl Store {
    /// The current set, and then the earlier ones. It is empty in format 1, and until the first write.
    pub(crate) fn history(&self) -> Vec<PastSet> {
        self.head.as_ref().map(Head::sets).unwrap_or_default()
    }

    pub(crate) async fn read_set(&self, set: &PastSet) -> Result<Definitions, StoreError> {
        self.read_definitions(&set.definitions).await
    }

    /// Gives `new` the history of `old`, with one more entry if the policies differ.
    pub(super) fn continue_history(&self, old: Option<&Head>, new: &mut Head, writer: &Writer) {
        let mut sets = old.map(Head::sets).unwrap_or_default();
        let definitions = new.definitions.clone();
        match sets.first_mut() {
            Some(current) if current.definitions.sha256 == definitions.sha256 => {
                current.definitions = definitions
            }
            _ => sets.insert(
                0,
                PastSet {
                    time: Some(Timestamp::now()),
                    writer: writer.clone(),
                    definitions,
                },
            ),
        }
        sets.truncate(MAX_SETS);
        while sets.len() > 1 && !self.has_room_for(&sets) {
            sets.pop();
        }
        new.history = sets;
    }

    /// The list must fit into the head, and the earlier sets into the store.
    fn has_room_for(&self, sets: &[PastSet]) -> bool {
        let list_bytes = serde_json::json!(sets).to_string().len();
        let earlier_bytes: usize = sets.iter().skip(1).map(|set| set.definitions.bytes).sum();
        list_bytes <= self.backend.chunk_bytes() / 4
            && earlier_bytes <= self.backend.history_bytes()
    }
}
