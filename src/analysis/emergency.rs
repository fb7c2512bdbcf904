//! Recognises a tenant's emergency (break-glass) access.

use std::collections::{BTreeMap, BTreeSet};

use super::symbolic::Field;
use crate::model::Resolver;
use crate::model::{Id, Named, Policy, Sides, Subjects, Tenant};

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

/// The groups and users that a policy excludes.
pub(super) fn exclusions(policy: &Policy) -> impl Iterator<Item = (Field, &Id)> {
    let exclude = &policy.conditions.subjects.exclude;
    exclude
        .groups
        .iter()
        .map(|id| (Field::Group, id))
        .chain(exclude.users.ids.iter().map(|id| (Field::UserId, id)))
}

/// The groups and users that are the tenant's emergency access, if it can be recognised.
pub(super) fn recognised(tenant: &Tenant) -> Vec<(Field, &Id)> {
    let ids = EmergencyAccess::of(tenant)
        .map(|access| access.ids)
        .unwrap_or_default();
    let excluded = tenant
        .policies
        .iter()
        .flat_map(exclusions)
        .filter(|(_, id)| ids.contains(id));
    BTreeSet::from_iter(excluded).into_iter().collect()
}

/// The same, or else the commonest exclusions.
pub(super) fn likeliest(tenant: &Tenant) -> Vec<(Field, &Id)> {
    let mut counts: BTreeMap<(Field, &Id), usize> = BTreeMap::new();
    tenant
        .policies
        .iter()
        .flat_map(exclusions)
        .for_each(|excluded| *counts.entry(excluded).or_default() += 1);
    let most = counts.values().max().copied();
    counts.retain(|_, count| Some(*count) == most);
    Some(recognised(tenant))
        .filter(|found| !found.is_empty())
        .unwrap_or_else(|| counts.into_keys().collect())
}

impl<'a> EmergencyAccess<'a> {
    pub(super) fn of(tenant: &'a Tenant) -> Option<Self> {
        let binding = || {
            tenant
                .policies
                .iter()
                .map(|policy| &policy.conditions.subjects)
                .filter(|subjects| binds_members(subjects))
        };
        let mut counts: BTreeMap<&Id, usize> = BTreeMap::new();
        for id in binding()
            .flat_map(|subjects| subjects.exclude.users.ids.union(&subjects.exclude.groups))
        {
            *counts.entry(id).or_default() += 1;
        }
        let is_named_so = |id: &Id| {
            let name = tenant
                .names
                .get(id.as_str())
                .unwrap_or(id.as_str())
                .to_lowercase();
            name.contains("emergency") || (name.contains("break") && name.contains("glass"))
        };
        let resolver = Resolver::new(tenant, None);
        // A name in a policy stands beside the id that it was found to be.
        counts.retain(|id, _| {
            let is_id = |kind: &Named| resolver.meaning(*kind, id.as_str()).into_named().is_empty();
            [Named::Group, Named::User].iter().all(is_id)
        });
        let total = binding().count();
        counts.retain(|id, count| *count >= 2 && (is_named_so(id) || *count * 3 >= total * 2));
        let best = counts
            .iter()
            .map(|(id, count)| (is_named_so(id), *count))
            .max()?;
        let ids = counts
            .iter()
            .filter(|(id, count)| (is_named_so(id), **count) == best)
            .map(|(id, _)| *id)
            .collect();
        Some(Self {
            ids,
            shared_by: best.1,
        })
    }
}
