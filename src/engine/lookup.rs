//! One request's hits in the index of one include-and-exclude condition.

use smallvec::SmallVec;

use super::postings::{Bits, HEAD_WORDS, Postings, Tail};
use crate::filter::Rule;
use crate::model::{Fact, Flags, IdMap, Mode, SecurityAttributes, Selection};

#[derive(Default)]
pub(super) struct Lookup<'s> {
    /// The hits' first words are merged as they come, and their later ones only when they are needed.
    head: [Bits; HEAD_WORDS],
    tails: SmallVec<[&'s Tail; 32]>,
    /// Entries that need a fact which the request lacks.
    undecided: SmallVec<[(Fact, &'s Postings); 4]>,
    /// The later words of the attribute filters that hold for this request.
    filtered: Option<Box<Tail>>,
}

/// A condition's result for one word of slots.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Matches {
    /// An undecided include matches, and an undecided exclude does not.
    pub met: u64,
    /// Met, but a missing fact could have changed that.
    pub assumed: u64,
    pub excluded: u64,
}

impl<'s> Lookup<'s> {
    #[inline]
    pub(super) fn add(&mut self, postings: impl Into<Option<&'s Postings>>) {
        if let Some(postings) = postings.into() {
            self.merge_head(postings);
            if let Some(tail) = &postings.tail {
                self.tails.push(tail);
            }
        }
    }

    #[inline]
    fn merge_head(&mut self, postings: &Postings) {
        self.head = std::array::from_fn(|word| self.head[word] | postings.head[word]);
    }

    pub(super) fn add_each(&mut self, index: &'s IdMap<Postings>, ids: &[String]) {
        for id in ids {
            self.add(index.get(id));
        }
    }

    pub(super) fn lacks(&mut self, fact: Fact, readers: &'s Postings) {
        if !readers.is_empty() {
            self.undecided.push((fact, readers));
        }
    }

    fn tails(&self) -> impl Iterator<Item = &Tail> {
        self.tails.iter().copied().chain(self.filtered.as_deref())
    }

    #[inline]
    fn known(&self, word: usize) -> Bits {
        self.head.get(word).copied().unwrap_or_else(|| {
            self.tails()
                .fold(Bits::default(), |sum, tail| sum | tail.at(word))
        })
    }

    /// The words of a page, past the head, in which the condition may be met.
    pub(super) fn candidates(&self, page: usize) -> u64 {
        let undecided = self
            .undecided
            .iter()
            .filter_map(|(_, readers)| readers.tail.as_deref());
        self.tails()
            .chain(undecided)
            .fold(0, |words, tail| words | tail.stored(page))
    }

    #[inline]
    pub(super) fn matches(&self, word: usize) -> Matches {
        let known = self.known(word);
        let open = self
            .undecided
            .iter()
            .fold(Bits::default(), |sum, (_, readers)| sum | readers.at(word));
        let met = (known.include | open.include) & !known.exclude;
        Matches {
            met,
            assumed: met & (!known.include | open.exclude),
            excluded: known.exclude,
        }
    }

    /// The missing facts that mattered to these slots.
    pub(super) fn assumptions(&self, word: usize, slots: u64) -> Flags<Fact> {
        let included = self.known(word).include;
        let mattered =
            |readers: Bits| slots & ((readers.include & !included) | readers.exclude) != 0;
        self.undecided
            .iter()
            .filter(|(_, readers)| mattered(readers.at(word)))
            .map(|(fact, _)| *fact)
            .collect()
    }
}

/// The index of a [`Selection`].
#[derive(Debug, Default)]
pub(super) struct SelectionIndex {
    pub all: Postings,
    pub ids: IdMap<Postings>,
    filters: Vec<(usize, Mode, Rule)>,
    with_filter: Postings,
}

impl SelectionIndex {
    pub(super) fn add(&mut self, slot: usize, mode: Mode, selection: &Selection) {
        self.all.add_if(selection.all, slot, mode);
        for id in &selection.ids {
            self.ids.entry(id).add(slot, mode);
        }
        if let Some(rule) = &selection.filter {
            self.filters.push((slot, mode, rule.clone()));
            self.with_filter.add(slot, mode);
        }
    }

    /// `fact` is where the request would have given the attributes.
    pub(super) fn look_up<'s>(
        &'s self,
        id: &str,
        attributes: Option<&SecurityAttributes>,
        fact: Fact,
        into: &mut Lookup<'s>,
    ) {
        into.add(&self.all);
        into.add(self.ids.get(id));
        let Some(attributes) = attributes else {
            return into.lacks(fact, &self.with_filter);
        };
        let mut holding = Postings::default();
        for (slot, mode, rule) in &self.filters {
            holding.add_if(rule.expr.holds(attributes), *slot, *mode);
        }
        into.merge_head(&holding);
        into.filtered = holding.tail;
    }
}
