//! A sparse pair of bitsets over slots: who includes a value, and who excludes it.

use crate::model::Mode;

/// One word of slots.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Bits {
    pub include: u64,
    pub exclude: u64,
}

/// Says which of 64 words are stored, so that finding one takes constant time.
#[derive(Debug, Clone, Copy, Default)]
struct Page {
    stored: u64,
    including: u64,
    /// The position of its first stored word.
    first: usize,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Postings {
    /// Held inline, since it is the only one in a set of up to 4,096 policies.
    first_page: Page,
    later_pages: Vec<Page>,
    words: Vec<Bits>,
}

impl Postings {
    /// Slots must be added in order.
    pub(super) fn add(&mut self, slot: usize, mode: Mode) {
        let (word, word_bit) = (slot / 64, 1 << (slot / 64 % 64));
        self.later_pages.resize(word / 64, Page { first: self.words.len(), ..Page::default() });
        let page = self.later_pages.last_mut().unwrap_or(&mut self.first_page);
        if page.stored & word_bit == 0 {
            page.stored |= word_bit;
            self.words.push(Bits::default());
        }
        let last = self.words.len() - 1;
        match mode {
            Mode::Include => {
                page.including |= word_bit;
                self.words[last].include |= 1 << (slot % 64);
            }
            Mode::Exclude => self.words[last].exclude |= 1 << (slot % 64),
        }
    }

    pub(super) fn add_if(&mut self, condition: bool, slot: usize, mode: Mode) {
        if condition {
            self.add(slot, mode);
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    #[inline]
    fn page(&self, page: usize) -> Page {
        page.checked_sub(1).map_or(self.first_page, |later| self.later_pages.get(later).copied().unwrap_or_default())
    }

    /// Whether a word is stored is a coin toss to the processor, so this masks and does not branch.
    #[inline]
    pub(super) fn at(&self, word: usize) -> Bits {
        let Page { stored, first, .. } = self.page(word / 64);
        let position = first + (stored & ((1 << (word % 64)) - 1)).count_ones() as usize;
        let bits = self.words.get(position.min(self.words.len().saturating_sub(1))).copied().unwrap_or_default();
        let mask = (stored >> (word % 64) & 1).wrapping_neg();
        Bits { include: bits.include & mask, exclude: bits.exclude & mask }
    }

    /// The words of a page that hold an include.
    #[inline]
    pub(super) fn including_words(&self, page: usize) -> u64 {
        self.page(page).including
    }
}

/// The positions of the set bits, from the lowest.
pub(super) fn ones(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let position = (bits != 0).then(|| bits.trailing_zeros() as usize)?;
        bits &= bits - 1;
        Some(position)
    })
}
