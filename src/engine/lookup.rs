//! Collects, for one condition, the policies that include and that exclude the values of one sign-in.

use smallvec::SmallVec;

use super::policy_bits::{Bits, HEAD_WORDS, PolicyBits, Tail};
use crate::filter::Rule;
use crate::model::{Fact, Flags, IdMap, Mode, SecurityAttributes, Selection};

#[derive(Default)]
pub(super) struct Lookup<'s> {
    /// The first four words of everything that was found, merged at once.
    head: [Bits; HEAD_WORDS],
    /// The later words of the same. They are merged only for a word that is tried.
    tails: SmallVec<[&'s Tail; 32]>,
    /// Each fact that the request lacks, with the policies that would have read it.
    undecided: SmallVec<[(Fact, &'s PolicyBits); 4]>,
    /// The later words of the attribute filters that hold for this request.
    filtered: Option<Box<Tail>>,
}

/// A condition's result for one word of slots.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Matches {
    /// The policies that meet it. An unknown fact counts as included and never as excluded, so it lets nobody in.
    pub met: u64,
    /// Those of `met` that might not meet it if the unknown facts were known.
    pub assumed: u64,
    pub excluded: u64,
}

impl<'s> Lookup<'s> {
    #[inline]
    pub(super) fn add(&mut self, policy_bits: impl Into<Option<&'s PolicyBits>>) {
        if let Some(policy_bits) = policy_bits.into() {
            self.merge_head(policy_bits);
            if let Some(tail) = &policy_bits.tail {
                self.tails.push(tail);
            }
        }
    }

    #[inline]
    fn merge_head(&mut self, policy_bits: &PolicyBits) {
        self.head = std::array::from_fn(|word| self.head[word] | policy_bits.head[word]);
    }

    pub(super) fn add_each(&mut self, index: &'s IdMap<PolicyBits>, ids: &[String]) {
        for id in ids {
            self.add(index.get(id));
        }
    }

    /// Notes that the request lacks a fact which these policies read.
    pub(super) fn lacks(&mut self, fact: Fact, readers: &'s PolicyBits) {
        if !readers.is_empty() {
            self.undecided.push((fact, readers));
        }
    }

    fn tails(&self) -> impl Iterator<Item = &Tail> {
        self.tails.iter().copied().chain(self.filtered.as_deref())
    }

    #[inline]
    fn known(&self, word: usize) -> Bits {
        if let Some(bits) = self.head.get(word) {
            return *bits;
        }
        let mut bits = Bits::default();
        for tail in self.tails() {
            bits = bits | tail.at(word);
        }
        bits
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
        let mut possible = Bits::default();
        for (_, readers) in &self.undecided {
            possible = possible | readers.at(word);
        }
        let met = (known.include | possible.include) & !known.exclude;
        let could_be_otherwise = !known.include | possible.exclude;
        Matches {
            met,
            assumed: met & could_be_otherwise,
            excluded: known.exclude,
        }
    }

    /// The unknown facts without which these policies might not meet the condition.
    pub(super) fn assumptions(&self, word: usize, slots: u64) -> Flags<Fact> {
        let included_anyway = self.known(word).include;
        let mut facts = Flags::default();
        for (fact, readers) in &self.undecided {
            let readers = readers.at(word);
            let depending_on_it = (readers.include & !included_anyway) | readers.exclude;
            if slots & depending_on_it != 0 {
                facts.insert(*fact);
            }
        }
        facts
    }
}

/// The index of a [`Selection`].
#[derive(Debug, Default)]
pub(super) struct SelectionIndex {
    pub all: PolicyBits,
    pub ids: IdMap<PolicyBits>,
    filters: Vec<(usize, Mode, Rule)>,
    with_filter: PolicyBits,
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
        let mut holding = PolicyBits::default();
        for (slot, mode, rule) in &self.filters {
            holding.add_if(rule.expr.holds(attributes), *slot, *mode);
        }
        into.merge_head(&holding);
        into.filtered = holding.tail;
    }
}
