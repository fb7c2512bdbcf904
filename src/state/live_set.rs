//! A policy set in service, with how often each policy has applied.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::engine::{Decision, PolicySet};
use crate::model::Policy;

pub(crate) struct LiveSet {
    set: PolicySet,
    hits: Vec<Arc<AtomicU64>>,
}

impl LiveSet {
    /// A policy that the previous set had too keeps its counter.
    pub(super) fn new(set: PolicySet, previous: Option<&Self>) -> Self {
        let earlier = previous
            .into_iter()
            .flat_map(|previous| previous.policies().iter().zip(&previous.hits));
        let mut counters: HashMap<_, _> = earlier
            .map(|(policy, hits)| ((&policy.id, &policy.name, policy.state), hits))
            .collect();
        let hits = set
            .policies()
            .iter()
            .map(|policy| {
                counters
                    .remove(&(&policy.id, &policy.name, policy.state))
                    .cloned()
                    .unwrap_or_default()
            })
            .collect();
        Self { set, hits }
    }

    pub(crate) fn count_hits(&self, decision: &Decision<'_>) {
        for position in decision.applied_positions() {
            self.hits[position].fetch_add(1, Ordering::Relaxed);
        }
    }

    pub(crate) fn hits(&self) -> impl Iterator<Item = (&Policy, u64)> {
        self.policies()
            .iter()
            .zip(self.hits.iter().map(|hits| hits.load(Ordering::Relaxed)))
    }
}

impl std::ops::Deref for LiveSet {
    type Target = PolicySet;

    fn deref(&self) -> &PolicySet {
        &self.set
    }
}
