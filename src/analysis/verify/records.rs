//! What a directory says of the filters and groups that policies rely on.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use serde::Serialize;

use crate::analysis::{Participants, Population};
use crate::model::{Id, Meaning, Named, Policy, Resolver, State, Tenant, UserRecord};
use crate::text::{abridged, quote};

#[derive(Serialize)]
pub(crate) struct RecordFindings {
    pub users: usize,
    pub devices: usize,
    pub filters: Vec<FilterCount>,
    pub warnings: Vec<String>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct FilterCount {
    pub policy_id: String,
    pub policy: String,
    pub rule: String,
    /// The enabled devices for which the rule holds, and those whose records do not say.
    pub matches: usize,
    pub unknown: usize,
}

pub(crate) fn compare_with_records(tenant: &Tenant, population: Population<'_>) -> RecordFindings {
    let policies: Vec<&Policy> = tenant
        .policies
        .iter()
        .filter(|policy| policy.state != State::Disabled)
        .collect();
    let (devices, users) = population.directory.size();
    let filters = if devices == 0 {
        Vec::new()
    } else {
        count_matches(&policies, population)
    };
    let idle = filters
        .iter()
        .filter(|filter| filter.matches + filter.unknown == 0);
    let mut warnings: Vec<String> = idle
        .map(|filter| format!("The filter of {} matches no device.", quote(&filter.policy)))
        .collect();
    if users > 0 {
        warnings.extend(hollow_exclusions(&policies, tenant, population));
    }
    let is_partial = |user: &Arc<UserRecord>| {
        !user.is_blocked()
            && [&user.groups, &user.roles]
                .iter()
                .any(|list| list.as_ref().is_none_or(|list| list.is_partial))
    };
    let partial = population.directory.users().filter(is_partial).count();
    if partial > 0 {
        warnings.push(format!("The groups or roles of {partial} of the users are not all known, so they are named wherever any membership would do."));
    }
    warnings.extend(population.caveats(&[tenant], &Participants::default()));
    RecordFindings {
        users,
        devices,
        filters,
        warnings,
    }
}

fn count_matches(policies: &[&Policy], population: Population<'_>) -> Vec<FilterCount> {
    let filtered = || {
        policies
            .iter()
            .filter_map(|policy| Some((policy, &policy.conditions.device_filter.as_ref()?.rule)))
    };
    let mut counts: HashMap<&str, _> = filtered()
        .map(|(_, rule)| (rule.text.as_str(), (rule, 0, 0)))
        .collect();
    for record in population.directory.devices() {
        let device = record.view(population.time);
        if device.is_disabled {
            continue;
        }
        for (rule, matches, unknown) in counts.values_mut() {
            match device.settles(&rule.expr) {
                Some(holds) => *matches += usize::from(holds),
                None => *unknown += 1,
            }
        }
    }
    let count = filtered().map(|(policy, rule)| {
        let (_, matches, unknown) = counts[rule.text.as_str()];
        FilterCount {
            policy_id: policy.id.clone(),
            policy: policy.name.clone(),
            rule: rule.text.clone(),
            matches,
            unknown,
        }
    });
    count.collect()
}

/// The excluded groups that spare nobody.
fn hollow_exclusions(
    policies: &[&Policy],
    tenant: &Tenant,
    population: Population<'_>,
) -> Vec<String> {
    let mut excluded: BTreeMap<&str, Vec<&Policy>> = BTreeMap::new();
    let resolver = Resolver::new(tenant, None);
    for policy in policies {
        // A name stands beside the id that it was found to be.
        let ids = policy
            .conditions
            .subjects
            .exclude
            .groups
            .iter()
            .map(Id::as_str);
        let is_id = |id: &&str| matches!(resolver.meaning(Named::Group, id), Meaning::Id(_));
        for id in ids.filter(is_id) {
            excluded.entry(id).or_default().push(policy);
        }
    }
    let mut is_whole = !population.is_cut;
    for user in population
        .directory
        .users()
        .filter(|user| !user.is_blocked())
    {
        is_whole &= user
            .groups
            .as_ref()
            .is_some_and(|groups| !groups.is_partial);
        for id in user.groups.iter().flat_map(|groups| &groups.ids) {
            excluded.remove(id.as_str());
        }
    }
    let names = &population.directory.names;
    let lists_groups = names
        .iter()
        .any(|(_, kind, _)| matches!(kind, Named::Group | Named::Object));
    let warning = |(id, policies): (&str, Vec<&Policy>)| {
        let fault = match (names.has_id(&Id::new(id), Named::Group), is_whole) {
            (false, _) if lists_groups => "is missing from the directory",
            (_, false) => "has no known member, though some memberships are not known",
            (true, true) => "is empty",
            (false, true) => "is empty or missing",
        };
        let policies = abridged(policies.iter().map(|policy| quote(&policy.name)), "and");
        format!(
            "The group {}, excluded from {policies}, {fault}.",
            tenant.names.quote(id)
        )
    };
    excluded.into_iter().map(warning).collect()
}
