//! Policies that cover nobody, or too many.

use super::Review;
use super::emergency::UsualExclusions;
use super::exact::Idle;
use crate::ingest::Code;
use crate::model::{
    ClientApp, Condition, Conditions, Doubted, Id, Policy, Selection, Sides, Times, Vocabulary,
};
use crate::text::{abridged, quote};

impl Review<'_> {
    /// `idle` is what a proof found, which can tell less of the cause than a look at one condition.
    pub(super) fn coverage(&mut self, emergency: &UsualExclusions, idle: Option<&Idle<'_>>) {
        if let Some(Sides { include, exclude }) = self.policy.conditions.times.first() {
            let windows = |side: &Times| {
                abridged(
                    side.windows
                        .iter()
                        .map(|window| format!("{window} ({})", window.zone.name)),
                    "and",
                )
            };
            let message = match (include.all, exclude.windows.is_empty()) {
                (true, true) => "the policy has a time condition".to_owned(),
                (true, false) => format!("the policy does not apply during {}", windows(exclude)),
                (false, _) => format!("the policy applies only during {}", windows(include)),
            };
            let help = "Entra enforces a time condition, but the portal and What If do not show it; check that it is meant";
            self.report(Code::HiddenTime, self.at("conditions.times"), message, help);
        }
        // It is for sign-ins of which nothing is known here.
        if self
            .policy
            .doubts
            .iter()
            .any(|doubt| doubt.about == Doubted::OtherSignIns)
        {
            return;
        }
        // `includeUsers: ["None"]` is how a policy is parked on purpose.
        let is_unsatisfiable = matches!(idle, Some(Idle::NeverApplies))
            && !self.policy.conditions.subjects.include.is_empty();
        let proved = is_unsatisfiable.then_some((
            "conditions",
            "no sign-in meets all of its conditions, unless a missing fact is assumed to",
        ));
        if let Some((path, cause)) = self.why_it_never_applies().or(proved) {
            let help = "mend the condition, or disable the policy so that nobody relies on it";
            return self.report(
                Code::NeverApplies,
                self.at(path),
                format!("the policy never applies: {cause}"),
                help,
            );
        }
        if let Some(idle) = idle {
            self.idleness(idle);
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
        if let Some(message) = emergency.forgotten_by(self.policy, self.tenant) {
            let help = "if that is your emergency (break-glass) access, exclude it here too";
            self.report(
                Code::MissingEmergencyExclusion,
                self.at("conditions.users"),
                message,
                help,
            );
        }
    }

    fn idleness(&mut self, idle: &Idle<'_>) {
        let names = |policies: &[&Policy]| {
            abridged(policies.iter().map(|policy| quote(&policy.name)), "or")
        };
        let (code, message, help) = match idle {
            Idle::NeverApplies => return,
            Idle::Shadowed(blockers) => (
                Code::Shadowed,
                format!("every sign-in that the policy covers is blocked by {}", names(blockers)),
                "a block wins, so nobody gets in by meeting these controls; narrow the block, or delete this policy",
            ),
            Idle::Redundant(others) if others.is_empty() => (
                Code::Redundant,
                "the policy changes no outcome: its conditions pick only sign-ins that meet its controls".to_owned(),
                "check its device filter, which may be the wrong way round",
            ),
            Idle::Redundant(others) => (
                Code::Redundant,
                format!("the policy changes no outcome or session control: {} does as much{}", names(others), self.resting_on_our_choice(others)),
                "delete it, or keep it as a second line of defence",
            ),
            Idle::Undecided => (
                Code::Undecided,
                "the set is too large to search every policy for redundancy; this one and those before it were left"
                    .to_owned(),
                "compare the set with and without a policy by `condgate diff`",
            ),
        };
        self.report(code, self.at("displayName"), message, help);
    }

    /// Words to add if the others cover this policy's targets only by a point on which Microsoft is silent.
    fn resting_on_our_choice(&self, others: &[&Policy]) -> &'static str {
        let own = &self.policy.conditions.targets.include;
        let theirs = || others.iter().map(|other| &other.conditions.targets.include);
        let is_named_by_none = (!own.user_actions.is_empty()
            && theirs().all(|targets| targets.user_actions.is_empty()))
            || (!own.auth_contexts.is_empty()
                && theirs().all(|targets| targets.auth_contexts.is_empty()));
        let is_listed =
            |app: &Id| theirs().any(|targets| targets.apps.all || targets.apps.ids.contains(app));
        if is_named_by_none {
            ", by our choice that all resources include user actions and contexts"
        } else if !own.apps.ids.iter().all(is_listed) {
            ", by our tables of app groups and dependencies"
        } else {
            ""
        }
    }

    fn why_it_never_applies(&self) -> Option<(&'static str, &'static str)> {
        let Conditions {
            subjects: Sides { include, exclude },
            targets,
            locations,
            platforms,
            ..
        } = &self.policy.conditions;
        let is_cancelled = |include: &Selection, exclude: &Selection| {
            exclude.all
                || (!include.all && include.filter.is_none() && include.ids.is_subset(&exclude.ids))
        };
        let all_guests_excluded = include.guests.iter().all(|included| {
            exclude.guests.iter().any(|excluded| {
                excluded.tenants.is_none() && included.types.is_subset(excluded.types)
            })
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
        let excluded: std::collections::HashSet<&Id> = targets
            .exclude
            .apps
            .ids
            .iter()
            .flat_map(|entry| self.tenant.apps_of(entry))
            .collect();
        remaining.apps.ids.retain(|entry| {
            !self
                .tenant
                .apps_of(entry)
                .iter()
                .all(|app| excluded.contains(app))
        });

        let nowhere = locations
            .as_ref()
            .is_some_and(|Sides { include, exclude }| {
                !include.all
                    && (!include.trusted || exclude.trusted)
                    && include.ids.is_subset(&exclude.ids)
            });
        [
            (
                nobody && !include.is_empty(),
                "conditions.users",
                "everyone that it includes is also excluded",
            ),
            (
                targets.include.is_empty(),
                "conditions.applications.includeApplications",
                "it includes no application",
            ),
            (
                remaining.is_empty(),
                "conditions.applications",
                "every application that it includes is also excluded",
            ),
            (
                platforms.0.is_empty(),
                "conditions.platforms",
                "every platform that it includes is also excluded",
            ),
            (
                nowhere,
                "conditions.locations",
                "no location is included without being excluded",
            ),
        ]
        .into_iter()
        .find_map(|(holds, path, cause)| holds.then_some((path, cause)))
    }

    fn locks_everyone_out(&self) -> bool {
        let conditions = &self.policy.conditions;
        let (exclude, apps) = (
            &conditions.subjects.exclude,
            &conditions.targets.include.apps,
        );
        let portals = Id::new("MicrosoftAdminPortals");
        let is_narrowed = |condition: &Condition| {
            !matches!(
                condition,
                Condition::Subject
                    | Condition::AgentContext
                    | Condition::Target
                    | Condition::ClientApp
            ) && conditions.restricts(*condition)
        };
        self.policy.grant.block
            && conditions.subjects.include.users.all
            && exclude.users.is_empty()
            && exclude.groups.is_empty()
            && exclude.roles.is_empty()
            && (apps.all || apps.ids.contains(&portals))
            && !conditions.targets.exclude.apps.ids.contains(&portals)
            && conditions.client_apps.allows(ClientApp::Browser)
            && conditions.client_apps.allows(ClientApp::Modern)
            && !Condition::ALL.iter().any(is_narrowed)
    }
}
