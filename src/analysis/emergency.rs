//! Recognises a tenant's emergency (break-glass) access.

use std::collections::BTreeMap;

use crate::model::{Id, Named, Sides, Subjects, Tenant};

/// The exclusion that most policies share, which is how tenants keep a way back in.
pub(super) struct EmergencyAccess<'a> {
    /// Several, if they are excluded equally often.
    pub ids: Vec<&'a Id>,
    pub shared_by: usize,
}

/// Whether the policy could bind an emergency account, which is a member and no guest.
pub(super) fn binds_members(subjects: &Sides<Subjects>) -> bool {
    let include = &subjects.include;
    include.users.all || !include.groups.is_empty() || !include.roles.is_empty()
}

impl<'a> EmergencyAccess<'a> {
    pub(super) fn of(tenant: &'a Tenant) -> Option<Self> {
        let binding = || {
            tenant.policies.iter().map(|policy| &policy.conditions.subjects).filter(|subjects| binds_members(subjects))
        };
        let mut counts: BTreeMap<&Id, usize> = BTreeMap::new();
        for id in binding().flat_map(|subjects| subjects.exclude.users.ids.union(&subjects.exclude.groups)) {
            *counts.entry(id).or_default() += 1;
        }
        let is_named_so = |id: &Id| {
            let name = tenant.names.get(id.as_str()).unwrap_or(id.as_str()).to_lowercase();
            name.contains("emergency") || (name.contains("break") && name.contains("glass"))
        };
        // A name in a policy stands beside the id that it was found to be.
        counts.retain(|id, _| {
            tenant.names.get(id.as_str()).is_some()
                || [Named::Group, Named::User].iter().all(|kind| tenant.names.ids_of(id.as_str(), *kind).is_empty())
        });
        let total = binding().count();
        counts.retain(|id, count| *count >= 2 && (is_named_so(id) || *count * 3 >= total * 2));
        let best = counts.iter().map(|(id, count)| (is_named_so(id), *count)).max()?;
        let ids = counts.iter().filter(|(id, count)| (is_named_so(id), **count) == best).map(|(id, _)| *id).collect();
        Some(Self { ids, shared_by: best.1 })
    }
}
