//! Everything that one policy set is compiled from.

use std::collections::BTreeMap;

use super::SyncTime;
use super::{Area, Conditions, Id, Ids, NamedLocation, Names, Plan, Policy, State, builtin};

/// A SHA-256 of what a policy or a set means.
pub(crate) type Fingerprint = [u8; 32];

#[derive(Debug, Clone, Default)]
pub(crate) struct Tenant {
    /// Ordered by name and id, so that the order of files never shows.
    pub policies: Vec<Policy>,
    pub plans: Vec<Plan>,
    pub locations: BTreeMap<Id, NamedLocation>,
    /// No trusted location is in the files, and nothing says that the tenant has none.
    pub may_lack_trusted_locations: bool,
    /// The members of each app group, built in or added by the operator.
    pub app_groups: BTreeMap<Id, Ids>,
    pub names: Names,
    /// The users and groups that the settings name as emergency access. `None` if they do not say.
    pub emergency_access: Option<Vec<String>>,
    /// The oldest sync that the files came from.
    pub sync: Option<SyncTime>,
    /// A hash of everything that a decision depends on.
    pub fingerprint: Fingerprint,
    /// The start of the fingerprint, as people see it.
    pub revision: String,
}

impl Tenant {
    /// The legacy MFA trusted IPs are not missing: they are empty unless they are defined.
    pub(crate) fn lacks_location(&self, id: &Id) -> bool {
        self.locations
            .get(id)
            .map_or(!id.matches(builtin::MFA_TRUSTED_IPS), |location| {
                location.area == Area::Lost
            })
    }

    /// `All` resources covers registering a device only in a policy on authentication flows.
    pub(crate) fn covers_device_registration(&self, conditions: &Conditions) -> bool {
        let (include, exclude) = (&conditions.targets.include, &conditions.targets.exclude);
        let mut excluded = exclude
            .apps
            .ids
            .iter()
            .flat_map(|entry| self.apps_of(entry));
        include.apps.all
            && conditions.flows.is_restricted()
            && !excluded.any(|app| app.matches(builtin::DEVICE_REGISTRATION))
    }

    pub(crate) fn enabled_policies(&self) -> impl Iterator<Item = &Policy> + Clone {
        self.policies
            .iter()
            .filter(|policy| policy.state == State::Enabled)
    }

    pub(crate) fn count(&self, state: State) -> usize {
        self.policies
            .iter()
            .filter(|policy| policy.state == state)
            .count()
    }

    /// The app ids that an entry of a policy's app list stands for.
    pub(crate) fn apps_of<'a>(&'a self, entry: &'a Id) -> Vec<&'a Id> {
        self.app_groups
            .get(entry)
            .map_or_else(|| vec![entry], |members| members.iter().collect())
    }
}
