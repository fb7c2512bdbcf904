//! Policies that cover nobody, or too many.

use std::collections::BTreeMap;

use super::Review;
use crate::graph::Code;
use crate::model::{Allowed, ClientApp, Conditions, Id, Selection, Sides, Subjects, Tenant};

/// The exclusion that most policies share, which is how tenants keep a way back in.
pub(super) struct EmergencyAccess<'a> {
    /// Several, if they are excluded equally often.
    ids: Vec<&'a Id>,
    shared_by: usize,
}

/// Whether the policy could bind an emergency account, which is a member and no guest.
fn binds_members(subjects: &Sides<Subjects>) -> bool {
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
        let total = binding().count();
        counts.retain(|id, count| *count >= 2 && (is_named_so(id) || *count * 3 >= total * 2));
        let best = counts.iter().map(|(id, count)| (is_named_so(id), *count)).max()?;
        let ids = counts.iter().filter(|(id, count)| (is_named_so(id), **count) == best).map(|(id, _)| *id).collect();
        Some(Self { ids, shared_by: best.1 })
    }
}

impl Review<'_> {
    pub(super) fn coverage(&mut self, emergency: Option<&EmergencyAccess<'_>>) {
        if let Some((path, cause)) = self.why_it_never_applies() {
            let help = "mend the condition, or disable the policy so that nobody relies on it";
            return self.report(Code::NeverApplies, self.at(path), format!("the policy never applies: {cause}"), help);
        }
        if self.locks_everyone_out() {
            let message = "this blocks every user, administrators too, with no way back in";
            return self.report(
                Code::Lockout,
                self.at("conditions.users"),
                message,
                "exclude the emergency-access accounts",
            );
        }
        let subjects = &self.policy.conditions.subjects;
        let Some(EmergencyAccess { ids, shared_by }) = emergency.filter(|_| binds_members(subjects)) else { return };
        // A policy that includes them by name is meant for them.
        let is_named = |id: &&Id| {
            subjects.both().iter().any(|(_, side)| side.users.ids.contains(*id) || side.groups.contains(*id))
        };
        if let (Some(id), false) = (ids.first(), ids.iter().any(is_named)) {
            let message = format!(
                "the policy does not exclude {}, as {shared_by} others do",
                self.tenant.names.quote(id.as_str())
            );
            let help = "if that is your emergency (break-glass) access, exclude it here too";
            self.report(Code::MissingEmergencyExclusion, self.at("conditions.users"), message, help);
        }
    }

    fn why_it_never_applies(&self) -> Option<(&'static str, &'static str)> {
        let Conditions { subjects: Sides { include, exclude }, targets, locations, platforms, .. } =
            &self.policy.conditions;
        let is_cancelled = |include: &Selection, exclude: &Selection| {
            exclude.all || (!include.all && include.filter.is_none() && include.ids.is_subset(&exclude.ids))
        };
        let all_guests_excluded = include.guests.as_ref().is_none_or(|included| {
            exclude
                .guests
                .as_ref()
                .is_some_and(|excluded| excluded.tenants.is_none() && included.types.is_subset(excluded.types))
        });
        let nobody = !include.anyone
            && all_guests_excluded
            && include.groups.is_subset(&exclude.groups)
            && include.roles.is_subset(&exclude.roles)
            && is_cancelled(&include.users, &exclude.users)
            && is_cancelled(&include.agent_users, &exclude.agent_users)
            && is_cancelled(&include.service_principals, &exclude.service_principals)
            && is_cancelled(&include.agents, &exclude.agents);

        let mut remaining = targets.include.clone();
        let excluded: std::collections::HashSet<&Id> =
            targets.exclude.apps.ids.iter().flat_map(|entry| self.tenant.apps_of(entry)).collect();
        remaining.apps.ids.retain(|entry| !self.tenant.apps_of(entry).iter().all(|app| excluded.contains(app)));

        let nowhere = locations.as_ref().is_some_and(|Sides { include, exclude }| {
            !include.all && (!include.trusted || exclude.trusted) && include.ids.is_subset(&exclude.ids)
        });
        [
            // `includeUsers: ["None"]` is how a policy is parked on purpose.
            (nobody && !include.is_empty(), "conditions.users", "everyone that it includes is also excluded"),
            (targets.include.is_empty(), "conditions.applications.includeApplications", "it includes no application"),
            (remaining.is_empty(), "conditions.applications", "every application that it includes is also excluded"),
            (platforms.0.is_empty(), "conditions.platforms", "every platform that it includes is also excluded"),
            (nowhere, "conditions.locations", "no location is included without being excluded"),
        ]
        .into_iter()
        .find_map(|(holds, path, cause)| holds.then_some((path, cause)))
    }

    fn locks_everyone_out(&self) -> bool {
        let conditions = &self.policy.conditions;
        let (exclude, apps) = (&conditions.subjects.exclude, &conditions.targets.include.apps);
        let portals = Id::new("MicrosoftAdminPortals");
        let risks =
            [conditions.sign_in_risk, conditions.user_risk, conditions.service_principal_risk, conditions.agent_risk];
        self.policy.grant.block
            && conditions.subjects.include.users.all
            && exclude.users.is_empty()
            && exclude.groups.is_empty()
            && exclude.roles.is_empty()
            && (apps.all || apps.ids.contains(&portals))
            && !conditions.targets.exclude.apps.ids.contains(&portals)
            && conditions.client_apps.allows(ClientApp::Browser)
            && conditions.client_apps.allows(ClientApp::Modern)
            && conditions.locations.is_none()
            && conditions.device_filter.is_none()
            && conditions.excluded_device_states.is_empty()
            && !conditions.platforms.is_restricted()
            && !conditions.insider_risk.is_restricted()
            && !conditions.flows.is_restricted()
            && !risks.into_iter().any(Allowed::is_restricted)
    }
}
