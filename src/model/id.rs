//! Ids: a GUID matches in any letter case, and anything else matches exactly.

use std::fmt;
use std::hash::{BuildHasher, Hasher};

use foldhash::fast::RandomState;
use hashbrown::{HashMap, HashTable};
use serde::Serialize;

use crate::text::is_guid;

/// An id in its canonical form: a GUID is in lower case.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize)]
pub(crate) struct Id(Box<str>);

impl Id {
    pub(crate) fn new(text: &str) -> Self {
        Self(if is_guid(text) {
            text.to_ascii_lowercase().into()
        } else {
            text.into()
        })
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether `text`, as a request spells it, is this id.
    pub(crate) fn matches(&self, text: &str) -> bool {
        *self.0 == *text || (self.0.eq_ignore_ascii_case(text) && is_guid(text))
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Any text of a GUID's length, as numbers, so that it is hashed and compared without parsing or a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Packed([u64; 4], u32);

impl Packed {
    #[inline]
    fn new(text: &str) -> Option<Self> {
        let (&[a, b, c, d], &[e, f, g, h]) = text.as_bytes().as_chunks::<8>() else {
            return None;
        };
        Some(Self(
            [a, b, c, d].map(u64::from_ne_bytes),
            u32::from_ne_bytes([e, f, g, h]),
        ))
    }

    /// Setting one bit in every byte makes both cases of a GUID alike.
    #[inline]
    fn lowered(self) -> Self {
        Self(
            self.0.map(|part| part | 0x2020_2020_2020_2020),
            self.1 | 0x2020_2020,
        )
    }

    #[inline]
    fn hash(self, state: &RandomState) -> u64 {
        let (Self([a, b, c, d], e), mut hasher) = (self.lowered(), state.build_hasher());
        hasher.write_u128(u128::from(a) << 64 | u128::from(b));
        hasher.write_u128(u128::from(c) << 64 | u128::from(d));
        hasher.write_u32(e);
        hasher.finish()
    }
}

/// A map from ids, searched with a request's own spelling.
#[derive(Debug, Clone)]
pub(crate) struct IdMap<V> {
    guids: HashTable<(Packed, V)>,
    state: RandomState,
    others: HashMap<Box<str>, V>,
    /// Some key of `others` is as long as a GUID. That is rare, and otherwise a GUID needs no second search.
    has_other_of_guid_length: bool,
}

impl<V> Default for IdMap<V> {
    fn default() -> Self {
        Self {
            guids: HashTable::new(),
            state: RandomState::default(),
            others: HashMap::default(),
            has_other_of_guid_length: false,
        }
    }
}

impl<V> IdMap<V> {
    #[inline]
    pub(crate) fn get(&self, text: &str) -> Option<&V> {
        if let Some(wanted) = Packed::new(text) {
            let is_same = |(key, _): &(Packed, V)| {
                *key == wanted || (*key == wanted.lowered() && is_guid(text))
            };
            if let Some((_, value)) = self.guids.find(wanted.hash(&self.state), is_same) {
                return Some(value);
            }
            if !self.has_other_of_guid_length {
                return None;
            }
        }
        if self.others.is_empty() {
            None
        } else {
            self.others.get(text)
        }
    }

    pub(crate) fn entry(&mut self, id: &Id) -> &mut V
    where
        V: Default,
    {
        let guid = match Packed::new(&id.0) {
            Some(packed) if is_guid(&id.0) => packed,
            packed => {
                self.has_other_of_guid_length |= packed.is_some();
                return self.others.entry(id.0.clone()).or_default();
            }
        };
        let entry = self.guids.entry(
            guid.hash(&self.state),
            |(key, _)| *key == guid,
            |(key, _)| key.hash(&self.state),
        );
        &mut entry.or_insert_with(|| (guid, V::default())).into_mut().1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_guids_ignore_case() {
        let guid = "62e90394-69f5-4237-9190-012177145e10";
        let same_length = "x2e90394-69f5-4237-9190-012177145e10";
        let mut map = IdMap::<bool>::default();
        for id in [guid, same_length, "admins"] {
            *map.entry(&Id::new(id)) = true;
            assert_eq!(map.get(id), Some(&true));
            assert_eq!(map.get(&id.to_uppercase()).is_some(), id == guid);
        }
        assert_eq!(map.get(&guid.replace('-', "\r")), None);
    }
}
