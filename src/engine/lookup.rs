//! One request's hits in the index of one include-and-exclude condition.

use smallvec::SmallVec;

use super::postings::{Bits, Postings};
use crate::filter::Rule;
use crate::model::{Fact, Flags, IdMap, Mode, SecurityAttributes, Selection};

#[derive(Default)]
pub(super) struct Lookup<'s> {
    matched: SmallVec<[&'s Postings; 32]>,
    /// Entries that need a fact which the request lacks.
    undecided: SmallVec<[(Fact, &'s Postings); 4]>,
    /// The attribute filters that hold for this request.
    filtered: Option<Box<Postings>>,
}

/// A condition's result for one word of slots.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Verdict {
    /// An undecided include matches, and an undecided exclude does not.
    pub met: u64,
    /// Met, but a missing fact could have changed that.
    pub assumed: u64,
    pub excluded: u64,
}

impl<'s> Lookup<'s> {
    #[inline]
    pub(super) fn add(&mut self, postings: impl Into<Option<&'s Postings>>) {
        if let Some(postings) = postings.into().filter(|postings| !postings.is_empty()) {
            self.matched.push(postings);
        }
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

    fn decided(&self) -> impl Iterator<Item = &Postings> {
        self.matched.iter().copied().chain(self.filtered.as_deref())
    }

    /// The words of a page in which the condition may be met.
    pub(super) fn candidates(&self, page: usize) -> u64 {
        let undecided = self.undecided.iter().map(|(_, readers)| *readers);
        self.decided().chain(undecided).fold(0, |words, postings| words | postings.including_words(page))
    }

    pub(super) fn verdict(&self, word: usize) -> Verdict {
        let known = union(self.decided(), word);
        let open = union(self.undecided.iter().map(|(_, readers)| *readers), word);
        let met = (known.include | open.include) & !known.exclude;
        Verdict { met, assumed: met & (!known.include | open.exclude), excluded: known.exclude }
    }

    /// The missing facts that mattered to these slots.
    pub(super) fn assumptions(&self, word: usize, slots: u64) -> Flags<Fact> {
        let included = union(self.decided(), word).include;
        let mattered = |readers: Bits| slots & ((readers.include & !included) | readers.exclude) != 0;
        self.undecided.iter().filter(|(_, readers)| mattered(readers.at(word))).map(|(fact, _)| *fact).collect()
    }
}

fn union<'a>(postings: impl Iterator<Item = &'a Postings>, word: usize) -> Bits {
    postings.fold(Bits::default(), |sum, postings| {
        let bits = postings.at(word);
        Bits { include: sum.include | bits.include, exclude: sum.exclude | bits.exclude }
    })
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
        let Some(attributes) = attributes else { return into.lacks(fact, &self.with_filter) };
        let holding = into.filtered.get_or_insert_default();
        for (slot, mode, rule) in &self.filters {
            holding.add_if(rule.expr.holds(attributes), *slot, *mode);
        }
    }
}
