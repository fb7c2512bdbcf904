//! Ids: a GUID matches in any letter case, and anything else matches exactly.

use std::fmt;
use std::hash::{Hash, Hasher};

use hashbrown::{Equivalent, HashMap};

use crate::text::is_guid;

/// An id in its canonical form: a GUID is in lower case.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Id(Box<str>);

impl Id {
    pub(crate) fn new(text: &str) -> Self {
        Self(if is_guid(text) { text.to_ascii_lowercase().into() } else { text.into() })
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether `text`, as a request spells it, is this id.
    #[inline]
    pub(crate) fn matches(&self, text: &str) -> bool {
        match (<&[u8; 36]>::try_from(self.0.as_bytes()), <&[u8; 36]>::try_from(text.as_bytes())) {
            // A known length compares without a call.
            (Ok(own), Ok(other)) => own == other || (own.eq_ignore_ascii_case(other) && is_guid(text)),
            _ => *self.0 == *text,
        }
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// A request's text as a key, so that a lookup needs no parsing and no copy.
struct Spelling<'a>(&'a str);

impl Hash for Spelling<'_> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        // Setting this bit in every byte makes both cases of a GUID hash alike.
        const LOWER: u128 = u128::from_ne_bytes([0x20; 16]);
        match self.0.as_bytes().as_chunks::<16>() {
            ([first, second], &[a, b, c, d]) => {
                state.write_u128(u128::from_ne_bytes(*first) | LOWER);
                state.write_u128(u128::from_ne_bytes(*second) | LOWER);
                state.write_u32(u32::from_ne_bytes([a, b, c, d]) | 0x2020_2020);
            }
            _ => state.write(self.0.as_bytes()),
        }
    }
}

impl Hash for Id {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Spelling(&self.0).hash(state);
    }
}

impl Equivalent<Id> for Spelling<'_> {
    #[inline]
    fn equivalent(&self, id: &Id) -> bool {
        id.matches(self.0)
    }
}

/// A map from ids, searched with a request's own spelling.
#[derive(Debug, Clone)]
pub(crate) struct IdMap<V>(HashMap<Id, V>);

impl<V> Default for IdMap<V> {
    fn default() -> Self {
        Self(HashMap::default())
    }
}

impl<V> IdMap<V> {
    #[inline]
    pub(crate) fn get(&self, text: &str) -> Option<&V> {
        self.0.get(&Spelling(text))
    }

    pub(crate) fn entry(&mut self, id: &Id) -> &mut V
    where
        V: Default,
    {
        self.0.entry(id.clone()).or_default()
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
    }
}
