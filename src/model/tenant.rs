//! Everything that one policy set is compiled from.

use std::collections::BTreeMap;

use super::{Id, Ids, NamedLocation, Names, Policy, State};

#[derive(Debug, Clone, Default)]
pub(crate) struct Tenant {
    /// Ordered by name and id, so that the order of files never shows.
    pub policies: Vec<Policy>,
    pub locations: BTreeMap<Id, NamedLocation>,
    /// The members of each app group, built in or added by the operator.
    pub app_groups: BTreeMap<Id, Ids>,
    pub names: Names,
    /// A hash of everything that a decision depends on.
    pub revision: String,
}

impl Tenant {
    pub(crate) fn count(&self, state: State) -> usize {
        self.policies.iter().filter(|policy| policy.state == state).count()
    }

    /// The app ids that an entry of a policy's app list stands for.
    pub(crate) fn apps_of<'a>(&'a self, entry: &'a Id) -> Vec<&'a Id> {
        self.app_groups.get(entry).map_or_else(|| vec![entry], |members| members.iter().collect())
    }
}
