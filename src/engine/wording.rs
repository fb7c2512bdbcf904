//! Puts a condition's verdict into an admin's words.

use std::collections::BTreeMap;

use super::{Check, PolicySet};
use crate::filter::{Attribute, Observed, Properties, Property};
use crate::model::*;
use crate::text::{join, quote};

vocabulary!(
    /// Where a sign-in stands with a pair of include and exclude lists.
    Inclusion {
        Included = "is included",
        Assumed = "is assumed to be included, since a fact is missing",
        NotIncluded = "is not included",
        Excluded = "is excluded",
    }
);

pub(crate) struct Wording<'a> {
    tenant: &'a Tenant,
    pub(super) sign_in: &'a SignIn<'a>,
    /// The locations that the sign-in is in, and whether each is trusted.
    locations: BTreeMap<&'a Id, bool>,
}

impl<'a> Wording<'a> {
    pub(crate) fn new(set: &'a PolicySet, sign_in: &'a SignIn<'a>) -> Self {
        Self {
            tenant: &set.tenant,
            sign_in,
            locations: set.locations.containing(sign_in),
        }
    }

    /// Why a condition went as `check` says.
    pub(crate) fn condition(
        &self,
        condition: Condition,
        conditions: &Conditions,
        check: Check,
    ) -> String {
        fn among(noun: &str, position: usize, members: &ChoiceMembers) -> String {
            let allowed = join(
                members
                    .iter()
                    .filter(|(_, is_allowed)| *is_allowed)
                    .map(|(name, _)| name),
                ", ",
            );
            let covered = if allowed.is_empty() {
                "no such value"
            } else {
                &allowed
            };
            format!(
                "the {noun} is {}, and the policy covers {covered}",
                members[position].0
            )
        }
        let sign_in = self.sign_in;
        let inclusion = match (
            check.failed.contains(condition),
            check.excluded.contains(condition),
        ) {
            (true, true) => Inclusion::Excluded,
            (true, false) => Inclusion::NotIncluded,
            (false, _) if check.assumed.contains(condition) => Inclusion::Assumed,
            (false, _) => Inclusion::Included,
        };
        match condition.shape() {
            Shape::Subject => self.subject(&conditions.subjects, inclusion),
            Shape::AgentContext => match &sign_in.subject {
                Subject::User(User { agent: Some(_), .. }) => {
                    format!("the agent's context {inclusion}")
                }
                _ => "the context binds only an agent's user account".to_owned(),
            },
            Shape::Target => self.target(&conditions.targets, inclusion),
            Shape::Device => self
                .device(conditions)
                .unwrap_or_else(|| "the device is in no excluded state".to_owned()),
            Shape::Location => conditions
                .locations
                .as_ref()
                .map(|sides| self.location(sides, inclusion))
                .unwrap_or_default(),
            Shape::Time => self.time(conditions).unwrap_or_default(),
            Shape::ClientApp => among(
                "client app",
                sign_in.client_app.index(),
                &conditions.client_apps.members(),
            ),
            Shape::Choice(choice) => among(
                choice.noun,
                (choice.position)(sign_in),
                &(choice.members)(conditions),
            ),
        }
    }

    fn name(&self, id: &str) -> String {
        self.tenant.names.quote(id)
    }

    fn covers(&self, keywords: &[(bool, &str)], lists: &[(&str, &Ids)]) -> String {
        let keywords = keywords
            .iter()
            .filter(|(present, _)| *present)
            .map(|(_, words)| (*words).to_owned());
        let lists = lists
            .iter()
            .filter(|(_, ids)| !ids.is_empty())
            .map(|(noun, ids)| format!("{noun} {}", self.tenant.names.list(*ids, "and")));
        let covered = join(keywords.chain(lists), " and ");
        format!(
            "the policy covers {}",
            if covered.is_empty() { "none" } else { &covered }
        )
    }

    fn subject(
        &self,
        Sides { include, exclude }: &Sides<Subjects>,
        inclusion: Inclusion,
    ) -> String {
        let noun = match &self.sign_in.subject {
            Subject::User(User { agent: Some(_), .. }) => "agent's user account",
            Subject::User(_) => "user",
            Subject::Workload(Workload {
                kind: WorkloadKind::ManagedIdentity | WorkloadKind::MultiTenantApp,
                ..
            }) => {
                return "no policy covers a managed identity or a multi-tenant app".to_owned();
            }
            Subject::Workload(_) => "workload",
        };
        if inclusion != Inclusion::Excluded {
            let keywords = [
                (include.users.all, "all users"),
                (!include.guests.is_empty(), "guests"),
                (!include.agent_users.is_empty(), "agents' user accounts"),
                (!include.service_principals.is_empty(), "service principals"),
                (!include.agents.is_empty(), "agents"),
            ];
            let lists = [
                ("users", &include.users.ids),
                ("groups", &include.groups),
                ("roles", &include.roles),
            ];
            return format!(
                "the {noun} {inclusion} ({})",
                self.covers(&keywords, &lists)
            );
        }
        let Subject::User(user) = &self.sign_in.subject else {
            return format!("the {noun} is excluded");
        };
        let held = |memberships: Memberships<'_>, listed: &Ids| {
            memberships
                .iter()
                .find(|id| listed.contains(&Id::new(id)))
                .map(|id| self.name(id))
        };

        let is_listed = |id: &str| exclude.users.ids.contains(&Id::new(id));
        if is_listed(user.id) || user.principal_name.is_some_and(is_listed) {
            return format!("the {noun} is excluded by id");
        }
        // Groups do not cover an agent's user account.
        let group = if user.agent.is_none() {
            held(user.groups, &exclude.groups)
        } else {
            None
        };
        if let Some(group) = group {
            return format!("the {noun} is excluded as a member of {group}");
        }
        if let Some(role) = held(user.roles, &exclude.roles) {
            return format!("the {noun} is excluded by the role {role}");
        }
        match user.kind {
            UserKind::InternalOrB2bGuest => format!("the {noun} is excluded as a guest"),
            UserKind::Guest(guest_type) => format!("the {noun} is excluded as a {guest_type}"),
            _ => format!("the {noun} is excluded"),
        }
    }

    /// The early-bound resource through which a policy covers an app that it does not cover itself.
    pub(super) fn dependency(&self, Sides { include, exclude }: &Sides<Targets>) -> Option<String> {
        let target = &self.sign_in.target;
        let lists = |side: &Targets, app: &str| {
            side.apps.all
                || side
                    .apps
                    .ids
                    .iter()
                    .flat_map(|entry| self.tenant.apps_of(entry))
                    .any(|id| id.matches(app))
        };
        let covers = |app: &str| lists(include, app) && !lists(exclude, app);
        let (resource, _) = target
            .further_audiences()
            .find(|(id, is_dependency)| *is_dependency && covers(id))?;
        let app = target.app_id.filter(|app| !covers(app))?;
        Some(format!(
            "the app {} depends on {}, which the policy covers",
            self.name(app),
            self.name(resource)
        ))
    }

    /// What the time condition made of the sign-in's time, whichever way it went.
    pub(super) fn time(&self, conditions: &Conditions) -> Option<String> {
        let time = self.sign_in.time;
        let Sides { include, exclude } = conditions.times.first()?;
        let windows = || exclude.windows.iter().chain(&include.windows);
        let window = windows()
            .find(|window| window.contains(time))
            .or(windows().next())?;
        let clock = window
            .zone
            .rules
            .to_datetime(instant(time))
            .strftime("%A %F %H:%M");
        let verdict = if conditions.allows_time(time) {
            "a time that the policy covers".to_owned()
        } else if exclude.cover(time) {
            format!("within the excluded time {window}")
        } else {
            format!("outside {window}")
        };
        Some(format!(
            "it is {clock} in {}, which is {verdict}",
            quote(&window.zone.name)
        ))
    }

    fn target(&self, targets: &Sides<Targets>, inclusion: Inclusion) -> String {
        let Sides { include, exclude } = targets;
        let target = &self.sign_in.target;
        let asked = match (target.app_id, target.user_action) {
            (Some(id), _) => format!("the app {}", self.name(id)),
            (None, Some(action)) => format!("the action {action}"),
            (None, None) => "the authentication context".to_owned(),
        };
        if inclusion == Inclusion::Excluded {
            let app = Id::new(target.app_id.unwrap_or_default());
            return match exclude
                .apps
                .ids
                .iter()
                .find(|entry| **entry != app && self.tenant.apps_of(entry).contains(&&app))
            {
                Some(group) => format!(
                    "{asked} is excluded as part of {}",
                    self.name(group.as_str())
                ),
                None => format!("{asked} is excluded"),
            };
        }
        if let Some(through) = self.dependency(targets)
            && inclusion != Inclusion::NotIncluded
        {
            return through;
        }
        let actions = join(include.user_actions.iter(), ", ");
        let contexts = join(
            include
                .auth_contexts
                .iter()
                .map(|number| format!("c{number}")),
            ", ",
        );
        let keywords = [
            (include.apps.all, "all resources"),
            (include.agent_resources, "agent resources"),
            (
                include.apps.filter.is_some(),
                "the apps that its filter picks",
            ),
            (
                !include.traffic_profiles.is_empty(),
                "Global Secure Access traffic",
            ),
            (!actions.is_empty(), &actions),
            (!contexts.is_empty(), &contexts),
        ];
        format!(
            "{asked} {inclusion} ({})",
            self.covers(&keywords, &[("apps", &include.apps.ids)])
        )
    }

    fn location(
        &self,
        Sides { include, exclude }: &Sides<Locations>,
        inclusion: Inclusion,
    ) -> String {
        let excluding = self
            .locations
            .iter()
            .find(|(id, trusted)| exclude.ids.contains(**id) || (exclude.trusted && **trusted));
        let keywords = [
            (include.all, "any location"),
            (include.trusted, "trusted locations"),
        ];
        let covered = self.covers(&keywords, &[("locations", &include.ids)]);
        match (inclusion, excluding) {
            (Inclusion::Excluded, Some((id, _))) => {
                format!(
                    "the sign-in is in the excluded location {}",
                    self.name(id.as_str())
                )
            }
            (Inclusion::Excluded | Inclusion::NotIncluded, _) => {
                format!("the sign-in is in no included location ({covered})")
            }
            _ => format!("the location {inclusion} ({covered})"),
        }
    }

    /// What the device condition made of the device, whichever way it went.
    pub(super) fn device(&self, conditions: &Conditions) -> Option<String> {
        let device = self.sign_in.device.as_ref();
        if let Some(state) = conditions
            .excluded_device_states
            .iter()
            .find(|state| device.is_some_and(|device| device.is_in_state(*state)))
        {
            return Some(format!("the device is excluded as {state}"));
        }
        let Filter { mode, rule } = conditions.device_filter.as_ref()?;
        let seen = match device {
            None => "there is no registered device, so every attribute is null".to_owned(),
            Some(device) => {
                let mut properties: Vec<&Property> = Vec::new();
                for comparison in rule.expr.comparisons() {
                    if !properties.contains(&&comparison.property) {
                        properties.push(&comparison.property);
                    }
                }
                join(
                    properties
                        .into_iter()
                        .map(|property| observation(device, property)),
                    ", ",
                )
            }
        };
        let verdict = match device.map_or_else(
            || Some(rule.expr.holds(&self.sign_in.device)),
            |device| device.settles(&rule.expr),
        ) {
            Some(true) => "matches",
            Some(false) => "does not match",
            None => "is undecided",
        };
        Some(format!(
            "the {mode} filter {} {verdict}: {seen}",
            quote(&rule.text)
        ))
    }

    pub(super) fn demand(&self, controls: &[Control], is_met: bool, is_asked: bool) -> String {
        let needs_device = |control: &Control| {
            matches!(
                control,
                Control::ApprovedApplication | Control::CompliantApplication
            ) && self.sign_in.satisfied.names(control)
        };
        let status = match (is_met, is_asked) {
            (true, _) => "met",
            (false, false) => "replaced by another policy's demand",
            (false, true)
                if controls
                    .iter()
                    .all(|control| self.sign_in.cannot_meet(control)) =>
            {
                if self.sign_in.client_app.is_legacy() {
                    "not met: a legacy client cannot meet it"
                } else {
                    "not met: the device code flow cannot meet it"
                }
            }
            (false, true) if controls.iter().any(needs_device) => {
                "not met: it needs a registered device on a supported platform"
            }
            (false, true) => "not met",
        };
        format!(
            "requires {} ({status})",
            join(
                controls
                    .iter()
                    .map(|control| self.tenant.names.control(control)),
                " or "
            )
        )
    }
}

/// What a filter sees of one property.
pub(crate) fn observation(device: &Device<'_>, property: &Property) -> String {
    let Property::Device(attribute) = property else {
        return String::new();
    };
    if !device.knows(*attribute) {
        return format!("{attribute} is not known");
    }
    match (device.observe(property), attribute) {
        (Observed::Null, Attribute::Extension(index)) if device.extension(*index).is_some() => {
            format!(
                "{attribute} is withheld: the device is not Intune-managed, compliant or hybrid joined"
            )
        }
        (Observed::Null, _) => format!("{attribute} is not set"),
        (Observed::Boolean(value), _) => format!("{attribute} is {value}"),
        (Observed::Text(value), _) => format!("{attribute} is {}", quote(value)),
        (Observed::Set(members), _) => {
            format!("{attribute} holds {}", quote(&join(members.iter(), ", ")))
        }
    }
}
