//! For one value, such as a group: which policies include it, and which exclude it, as two sets of bits.

use crate::model::Mode;

/// The words that are stored in place. Entra's own limit of 195 policies fits in them.
pub(super) const HEAD_WORDS: usize = 4;

/// One word of slots.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Bits {
    pub include: u64,
    pub exclude: u64,
}

impl std::ops::BitOr for Bits {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self {
            include: self.include | other.include,
            exclude: self.exclude | other.exclude,
        }
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct PolicyBits {
    pub head: [Bits; HEAD_WORDS],
    pub tail: Option<Box<Tail>>,
}

/// The later words that are not empty.
#[derive(Debug, Clone, Default)]
pub(super) struct Tail {
    pages: Vec<Page>,
    words: Vec<Bits>,
}

/// Says which of 64 words are stored, so that finding one takes constant time.
#[derive(Debug, Clone, Copy, Default)]
struct Page {
    stored: u64,
    /// The position of its first stored word.
    first: usize,
}

impl PolicyBits {
    /// Slots must be added in order.
    pub(super) fn add(&mut self, slot: usize, mode: Mode) {
        let word = slot / 64;
        let bits = if word < HEAD_WORDS {
            &mut self.head[word]
        } else {
            self.tail.get_or_insert_default().last(word)
        };
        match mode {
            Mode::Include => bits.include |= 1 << (slot % 64),
            Mode::Exclude => bits.exclude |= 1 << (slot % 64),
        }
    }

    pub(super) fn add_if(&mut self, condition: bool, slot: usize, mode: Mode) {
        if condition {
            self.add(slot, mode);
        }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.tail.is_none()
            && self
                .head
                .iter()
                .fold(Bits::default(), |sum, bits| sum | *bits)
                == Bits::default()
    }

    #[inline]
    pub(super) fn at(&self, word: usize) -> Bits {
        self.head
            .get(word)
            .copied()
            .or_else(|| Some(self.tail.as_ref()?.at(word)))
            .unwrap_or_default()
    }
}

impl Tail {
    /// Stores this word, after which there must be none.
    fn last(&mut self, word: usize) -> &mut Bits {
        self.pages.resize(
            word / 64 + 1,
            Page {
                stored: 0,
                first: self.words.len(),
            },
        );
        let (page, word_bit) = (&mut self.pages[word / 64], 1 << (word % 64));
        if page.stored & word_bit == 0 {
            page.stored |= word_bit;
            self.words.push(Bits::default());
        }
        let last = self.words.len() - 1;
        &mut self.words[last]
    }

    /// Whether a word is stored is a coin toss to the processor, so this masks and does not branch.
    #[inline]
    pub(super) fn at(&self, word: usize) -> Bits {
        let Page { stored, first } = self.pages.get(word / 64).copied().unwrap_or_default();
        let position = first + (stored & ((1 << (word % 64)) - 1)).count_ones() as usize;
        let bits = self
            .words
            .get(position.min(self.words.len().saturating_sub(1)))
            .copied()
            .unwrap_or_default();
        let mask = (stored >> (word % 64) & 1).wrapping_neg();
        Bits {
            include: bits.include & mask,
            exclude: bits.exclude & mask,
        }
    }

    /// The words of a page that are stored.
    #[inline]
    pub(super) fn stored(&self, page: usize) -> u64 {
        self.pages.get(page).map_or(0, |page| page.stored)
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
