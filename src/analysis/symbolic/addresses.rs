//! Finds an address that is inside some sets of ranges and outside the others.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use super::{Lit, constant};

/// Disjoint intervals in order: those of IPv4, then those of IPv6.
type Intervals = [Vec<(u128, u128)>; 2];

/// The engine reads these IPv6 addresses as IPv4.
const MAPPED: (u128, u128) = (0xffff << 32, (0xffff << 32) + u32::MAX as u128);
/// Addresses reserved for documentation make the best examples.
const EXAMPLES: [u128; 2] = [
    Ipv4Addr::new(198, 51, 100, 1).to_bits() as u128,
    0x2001_0db8 << 96 | 1,
];
const LAST: [u128; 2] = [u32::MAX as u128, u128::MAX];

#[derive(Default)]
pub(super) struct Addresses {
    sets: BTreeMap<BTreeSet<IpNet>, (Lit, Intervals)>,
    /// The work done since it was last charged to the budget.
    pub steps: Cell<u64>,
}

fn number(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits(),
    }
}

impl Addresses {
    pub(super) fn get(&self, ranges: &BTreeSet<IpNet>) -> Option<Lit> {
        self.sets.get(ranges).map(|(input, _)| *input)
    }

    pub(super) fn inputs(&self) -> impl Iterator<Item = Lit> {
        self.sets.values().map(|(input, _)| *input)
    }

    /// Each input, as it is for this address.
    pub(super) fn of(&self, address: IpAddr) -> impl Iterator<Item = Lit> {
        let wanted = number(address);
        self.sets.values().map(move |(input, intervals)| {
            let family = &intervals[usize::from(address.is_ipv6())];
            *input
                ^ family
                    .get(family.partition_point(|(_, end)| *end < wanted))
                    .is_none_or(|(start, _)| *start > wanted)
        })
    }

    pub(super) fn insert(&mut self, ranges: &BTreeSet<IpNet>, input: Lit) {
        let mut intervals = Intervals::default();
        // In their order, a range comes before those inside it.
        for range in ranges {
            let family = &mut intervals[usize::from(range.addr().is_ipv6())];
            let (first, last) = (number(range.network()), number(range.broadcast()));
            if family.last().is_none_or(|(_, end)| *end < first) {
                family.push((first, last));
            }
        }
        self.sets.insert(ranges.clone(), (input, intervals));
    }

    /// An address that fits the true inputs, or a clause that rules this choice of them out.
    pub(super) fn realize(&self, facts: &[Lit]) -> Result<IpAddr, Vec<Lit>> {
        let mut clause = Vec::new();
        for (family, start) in [(0, EXAMPLES[0]), (0, 0), (1, EXAMPLES[1]), (1, 0)] {
            let mut sets: Vec<(Lit, &[(u128, u128)])> = self
                .sets
                .values()
                .map(|(input, ranges)| (*input ^ !facts.contains(input), &ranges[family][..]))
                .collect();
            if family == 1 {
                sets.push((!constant(true), &[MAPPED][..]));
            }
            match first_fit(&sets, start, LAST[family], &mut clause, &self.steps) {
                Some(found) if family == 0 => return Ok(Ipv4Addr::from_bits(found as u32).into()),
                Some(found) => return Ok(Ipv6Addr::from_bits(found).into()),
                None => {}
            }
        }
        // That an address is not a mapped one always holds, and has no place in the clause.
        clause.retain(|literal| *literal != constant(true));
        Err(clause)
    }
}

/// The first number from `at` that is inside each set with a positive literal and outside the others.
/// Each literal that ruled numbers out goes into `clause`, negated.
fn first_fit(
    sets: &[(Lit, &[(u128, u128)])],
    mut at: u128,
    last: u128,
    clause: &mut Vec<Lit>,
    steps: &Cell<u64>,
) -> Option<u128> {
    loop {
        let before = at;
        steps.update(|steps| steps + 2 * sets.len() as u64);
        for (literal, intervals) in sets {
            let next = intervals.get(intervals.partition_point(|(_, end)| *end < at));
            if next.is_some_and(|(start, _)| *start <= at) != literal.sign() {
                clause.push(!*literal);
                let (start, end) = next?;
                at = if literal.sign() {
                    *start
                } else {
                    end.checked_add(1).filter(|after| *after <= last)?
                };
            }
        }
        if at == before {
            return Some(at);
        }
    }
}
