//! Texts that are costly to compare in any letter case are folded once for each sign-in.

use std::sync::{Arc, Mutex, PoisonError};

use super::syntax::Property;
use crate::text::fold;

/// The folded values of each property that has been asked for. It is no part of its owner's meaning.
#[derive(Debug, Default)]
pub(crate) struct FoldedTexts(Mutex<Vec<(Property, Arc<[String]>)>>);

impl FoldedTexts {
    pub(super) fn of<'a>(
        &self,
        property: &Property,
        texts: impl Iterator<Item = &'a str>,
    ) -> Arc<[String]> {
        let mut known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, folded)) = known.iter().find(|(asked, _)| asked == property) {
            return Arc::clone(folded);
        }
        let folded: Arc<[String]> = texts.map(|text| fold(text).into_owned()).collect();
        known.push((property.clone(), Arc::clone(&folded)));
        folded
    }
}

/// A copy starts afresh, since its owner may go on to change.
impl Clone for FoldedTexts {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl PartialEq for FoldedTexts {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for FoldedTexts {}
