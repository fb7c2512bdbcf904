//! A sparse pair of bitsets over slots: who includes a value, and who excludes it.

use smallvec::SmallVec;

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
    pages: SmallVec<[Page; 1]>,
    words: SmallVec<[Bits; 1]>,
}

impl Postings {
    /// Slots must be added in order.
    pub(super) fn add(&mut self, slot: usize, mode: Mode) {
        let word = slot / 64;
        self.pages.resize(word / 64 + 1, Page { first: self.words.len(), ..Page::default() });
        let (page, word_bit) = (&mut self.pages[word / 64], 1 << (word % 64));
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

    pub(super) fn at(&self, word: usize) -> Bits {
        let word_bit = 1u64 << (word % 64);
        match self.pages.get(word / 64) {
            Some(page) if page.stored & word_bit != 0 => {
                self.words[page.first + (page.stored & (word_bit - 1)).count_ones() as usize]
            }
            _ => Bits::default(),
        }
    }

    /// The words of a page that hold an include.
    pub(super) fn including_words(&self, page: usize) -> u64 {
        self.pages.get(page).map_or(0, |page| page.including)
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
