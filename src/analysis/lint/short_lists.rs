//! Shortens the lists in device filters before lint's searches, without changing what they can find.
//!
//! In `device.displayName -in ["a", "b", "c"]`, names that no other rule mentions all behave alike, so
//! one can stand for the rest. A search takes time for each name, and lint makes one for each policy.

use std::collections::{BTreeMap, BTreeSet};

use crate::filter::{Attribute, AttributeKind, Comparison, Operand, Property, Rule, Test};
use crate::model::Tenant;

/// The engine itself gives a meaning to some values of these.
const READ_BY_THE_ENGINE: [Attribute; 2] = [Attribute::MdmAppId, Attribute::OperatingSystem];

#[derive(Default)]
struct Mentions {
    /// How often each value of each attribute is written in some rule.
    counts: BTreeMap<(Attribute, Box<str>), usize>,
    /// The attributes with a test such as `-startsWith`, which can tell two listed values apart.
    with_patterns: BTreeSet<Attribute>,
}

pub(super) fn with_short_lists(mut tenant: Tenant) -> Tenant {
    let mentions = Mentions::of(&tenant);
    for policy in &mut tenant.policies {
        if let Some(filter) = &mut policy.conditions.device_filter {
            let mut expr = filter.rule.expr.clone();
            for comparison in expr.comparisons_mut() {
                mentions.shorten(comparison);
            }
            filter.rule = Rule::of(expr);
        }
    }
    tenant
}

impl Mentions {
    fn of(tenant: &Tenant) -> Self {
        let mut mentions = Self::default();
        for policy in &tenant.policies {
            let conditions = std::iter::once(&policy.conditions).chain(policy.narrowest.as_deref());
            let filters = conditions.filter_map(|conditions| conditions.device_filter.as_ref());
            for comparison in filters.flat_map(|filter| filter.rule.expr.comparisons()) {
                let Property::Device(attribute) = comparison.property else {
                    continue;
                };
                if !matches!(comparison.test, Test::Equals | Test::In) {
                    mentions.with_patterns.insert(attribute);
                }
                for literal in comparison.operand.literals() {
                    *mentions
                        .counts
                        .entry((attribute, literal.folded.clone()))
                        .or_default() += 1;
                }
            }
        }
        mentions
    }

    fn shorten(&self, comparison: &mut Comparison) {
        let (Property::Device(attribute), Operand::List(literals)) =
            (&comparison.property, &mut comparison.operand)
        else {
            return;
        };
        if attribute.kind() == AttributeKind::Set
            || self.with_patterns.contains(attribute)
            || READ_BY_THE_ENGINE.contains(attribute)
        {
            return;
        }
        let (mut kept, mut has_stand_in) = (Vec::new(), false);
        for literal in literals.iter() {
            let is_only_here = self.counts.get(&(*attribute, literal.folded.clone())) == Some(&1);
            if !(is_only_here && has_stand_in) {
                kept.push(literal.clone());
            }
            has_stand_in |= is_only_here;
        }
        *literals = kept;
    }
}
