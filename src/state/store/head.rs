//! The keys of a store, and the head that names its blobs.

use std::collections::BTreeMap;

use bytes::Bytes;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::model::SyncTime;
use crate::text::hex;

pub(super) const FORMAT: &str = "2";
pub(super) const FORMAT_KEY: &str = "format";
pub(super) const HEAD_KEY: &str = "head";
/// Written after each head. It wakes the replicas, and shows that a missing head was lost.
pub(super) const CHANGED_KEY: &str = "changed";
pub(super) const BLOB_PREFIX: &str = "blob.";
/// Format 1 has the policies under this key, and each record under a key of its own.
pub(super) const FORMAT_1_RULES_KEY: &str = "rules";
pub(super) const FORMAT_1_PREFIXES: [&str; 2] = ["device.", "user."];

/// How much of a source or a note the history keeps.
const MAX_TEXT_BYTES: usize = 200;

/// A value as it was read. An empty one is absent.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Versioned {
    pub value: Bytes,
    pub version: u64,
}

/// A key and its value.
pub(super) type Chunk = (String, Bytes);

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Head {
    /// How many imports and syncs have changed the data. Admin writes leave it alone.
    pub replacements: u64,
    pub sync: Option<SyncTime>,
    pub definitions: Blob,
    /// Of groups and apps. Replicas never read them.
    pub names: Option<Blob>,
    /// Lines of records, where a later line overrides an earlier one.
    pub segments: Vec<Blob>,
    /// How large the segments were when they last held each record once.
    pub compact_bytes: usize,
    /// The latest edits, which override the segments.
    pub recent: BTreeMap<String, String>,
    /// The current set of policies and the earlier ones. Earlier releases ignore it.
    #[serde(default)]
    pub history: Vec<PastSet>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct PastSet {
    /// When it was written. `None` if its writer kept no history.
    pub time: Option<Timestamp>,
    #[serde(flatten)]
    pub writer: Writer,
    pub(super) definitions: Blob,
}

/// Who changes the policies, and why.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Writer {
    /// Such as `sync`, or `publish` with its paths.
    pub source: String,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub note: String,
}

impl Writer {
    pub(crate) fn new(source: &str, note: &str) -> Self {
        let cut = |text: &str| {
            if text.len() <= MAX_TEXT_BYTES {
                return text.to_owned();
            }
            format!("{}…", &text[..text.floor_char_boundary(MAX_TEXT_BYTES)])
        };
        Self {
            source: cut(source),
            note: cut(note),
        }
    }
}

/// Bytes of any length, stored as the values of `<prefix>0`, `<prefix>1` and so on.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Blob {
    pub prefix: String,
    pub chunks: usize,
    pub bytes: usize,
    pub sha256: String,
}

pub(super) fn checksum(bytes: &[u8]) -> String {
    hex(&Sha256::digest(bytes))
}

impl Head {
    /// Its checksum on one line, and then its JSON.
    pub(super) fn encode(&self) -> Bytes {
        let json = serde_json::json!(self).to_string();
        format!("{}\n{json}", checksum(json.as_bytes())).into()
    }

    /// `None` if it is damaged.
    pub(super) fn decode(value: &[u8]) -> Option<Self> {
        let (stated, json) = std::str::from_utf8(value).ok()?.split_once('\n')?;
        if stated != checksum(json.as_bytes()) {
            return None;
        }
        serde_json::from_str(json).ok()
    }

    pub(super) fn blobs(&self) -> impl Iterator<Item = &Blob> {
        let earlier = self.history.iter().map(|set| &set.definitions);
        self.segments
            .iter()
            .chain([&self.definitions])
            .chain(&self.names)
            .chain(earlier)
    }
}

/// The blobs of one write, before they are stored.
pub(super) struct Draft {
    /// The number of the next replacement. Once that is done, these blobs are named by a head or never will be.
    round: u64,
    chunk_bytes: usize,
    pub chunks: Vec<Chunk>,
    pub prefixes: Vec<String>,
}

impl Draft {
    pub(super) fn new(base: Option<&Head>, chunk_bytes: usize) -> Self {
        let round = base.map_or(0, |head| head.replacements) + 1;
        Self {
            round,
            chunk_bytes,
            chunks: Vec::new(),
            prefixes: Vec::new(),
        }
    }

    pub(super) fn chunk_bytes(&self) -> usize {
        self.chunk_bytes
    }

    pub(super) fn round(&self) -> u64 {
        self.round
    }

    pub(super) fn add(&mut self, bytes: Vec<u8>) -> Blob {
        let (bytes, prefix) = (
            Bytes::from(bytes),
            format!(
                "{BLOB_PREFIX}{}.{}.",
                self.round,
                uuid::Uuid::new_v4().simple()
            ),
        );
        let parts = bytes.chunks(self.chunk_bytes).enumerate();
        let chunks = parts.len();
        self.chunks.extend(
            parts.map(|(number, part)| (format!("{prefix}{number}"), bytes.slice_ref(part))),
        );
        self.prefixes.push(prefix.clone());
        Blob {
            prefix,
            chunks,
            bytes: bytes.len(),
            sha256: checksum(&bytes),
        }
    }

    /// The old blob, if it holds the same.
    pub(super) fn add_unless_same(&mut self, bytes: Vec<u8>, old: Option<&Blob>) -> Blob {
        old.filter(|old| old.sha256 == checksum(&bytes))
            .cloned()
            .unwrap_or_else(|| self.add(bytes))
    }
}

/// The prefix of the blob that a key belongs to, and the round that it was written for.
pub(super) fn blob_of_key(key: &str) -> Option<(&str, u64)> {
    let round = key
        .strip_prefix(BLOB_PREFIX)?
        .split('.')
        .next()?
        .parse()
        .ok()?;
    Some((&key[..=key.rfind('.')?], round))
}
