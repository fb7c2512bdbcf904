//! Finds the few policies that can apply together with a policy for single apps.
//!
//! A search takes time in step with the size of its model. So where there is a search for each policy, those
//! for one list of apps get a small model of their own.

use std::collections::{BTreeSet, HashMap};

use super::set::ways_to_displace;
use crate::engine::PolicySet;
use crate::model::{Id, Policy, Targets, Tenant, builtin};

/// Putting a policy into a model costs about as much as having it in this many searches.
const SEARCHES_PER_BUILD: usize = 12;

/// Every app to which a policy can apply.
pub(crate) type CoveredApps = BTreeSet<Id>;

/// `None` if it can apply to more than a list of apps.
pub(crate) fn reach(policy: &Policy, tenant: &Tenant) -> Option<CoveredApps> {
    let Targets {
        anything,
        apps,
        agent_resources,
        user_actions,
        auth_contexts,
        traffic_profiles,
    } = &policy.conditions.targets.include;
    let is_wider = *anything || apps.all || apps.filter.is_some() || *agent_resources;
    if is_wider
        || !user_actions.is_empty()
        || !auth_contexts.is_empty()
        || !traffic_profiles.is_empty()
    {
        return None;
    }
    let mut reached: CoveredApps = apps
        .ids
        .iter()
        .flat_map(|entry| tenant.apps_of(entry))
        .cloned()
        .collect();
    let depends = |resources: &[&str]| reached.iter().any(|app| resources.contains(&app.as_str()));
    let dependent = Vec::from_iter(
        builtin::DEPENDENCIES
            .iter()
            .filter(|(_, resources)| depends(resources))
            .map(|(app, _)| Id::new(app)),
    );
    reached.extend(dependent);
    Some(reached)
}

/// A set's policies by the apps that they reach.
pub(crate) struct Overlaps {
    by_app: HashMap<Id, Vec<usize>>,
    /// Those that may bear on any app.
    everywhere: Vec<usize>,
    count: usize,
}

impl Overlaps {
    pub(crate) fn new(set: &PolicySet) -> Self {
        let mut overlaps = Self {
            by_app: HashMap::new(),
            everywhere: Vec::new(),
            count: set.policies().len(),
        };
        for (number, policy) in set.policies().iter().enumerate() {
            let displaces_nothing = ways_to_displace(set, number) == [false; 2];
            match reach(policy, &set.tenant) {
                Some(apps) if displaces_nothing => {
                    for app in apps {
                        overlaps.by_app.entry(app).or_default().push(number);
                    }
                }
                _ => overlaps.everywhere.push(number),
            }
        }
        overlaps
    }

    /// The positions of the policies that bear on these apps.
    pub(crate) fn around(&self, apps: &CoveredApps) -> BTreeSet<usize> {
        apps.iter()
            .filter_map(|app| self.by_app.get(app))
            .flatten()
            .chain(&self.everywhere)
            .copied()
            .collect()
    }

    /// Whether a model of so few saves time on this many searches.
    pub(crate) fn is_worth_a_model(&self, few: &BTreeSet<usize>, searches: usize) -> bool {
        few.len() * (SEARCHES_PER_BUILD + searches) <= self.count * searches
    }
}
