//! Puts a condition's verdict into an admin's words.

use std::collections::BTreeMap;

use super::Reason;
use crate::filter::{Attribute, Observed, Properties, Property};
use crate::model::*;
use crate::text::{join, quote};

/// How many names a sentence lists before it counts the rest.
const LISTED: usize = 3;

pub(super) struct Wording<'a> {
    pub tenant: &'a Tenant,
    pub sign_in: &'a SignIn<'a>,
    /// The locations that the sign-in is in, and whether each is trusted.
    pub locations: BTreeMap<&'a Id, bool>,
}

impl Wording<'_> {
    fn name(&self, id: &str) -> String {
        self.tenant.names.quote(id)
    }

    fn some_of(&self, ids: &Ids) -> String {
        let first = join(ids.iter().take(LISTED).map(|id| self.name(id.as_str())), ", ");
        if ids.len() > LISTED { format!("{first} and {} more", ids.len() - LISTED) } else { first }
    }

    fn covers(&self, keywords: &[(bool, &str)], lists: &[(&str, &Ids)]) -> String {
        let keywords = keywords.iter().filter(|(present, _)| *present).map(|(_, words)| (*words).to_owned());
        let lists =
            lists.iter().filter(|(_, ids)| !ids.is_empty()).map(|(noun, ids)| format!("{noun} {}", self.some_of(ids)));
        let covered = join(keywords.chain(lists), " and ");
        format!("the policy covers {}", if covered.is_empty() { "none" } else { &covered })
    }

    pub(super) fn subject(&self, Sides { include, exclude }: &Sides<Subjects>, is_excluded: bool) -> String {
        let noun = match &self.sign_in.subject {
            Subject::User(User { agent: Some(_), .. }) => "agent's user account",
            Subject::User(_) => "user",
            Subject::Workload(Workload {
                kind: WorkloadKind::ManagedIdentity | WorkloadKind::MultiTenantApp, ..
            }) => {
                return "no policy covers a managed identity or a multi-tenant app".to_owned();
            }
            Subject::Workload(_) => "workload",
        };
        if !is_excluded {
            let keywords = [
                (include.users.all, "all users"),
                (include.guests.is_some(), "guests"),
                (!include.agent_users.is_empty(), "agents' user accounts"),
                (!include.service_principals.is_empty(), "service principals"),
                (!include.agents.is_empty(), "agents"),
            ];
            let lists = [("users", &include.users.ids), ("groups", &include.groups), ("roles", &include.roles)];
            return format!("the {noun} is not included ({})", self.covers(&keywords, &lists));
        }
        let Subject::User(user) = &self.sign_in.subject else { return format!("the {noun} is excluded") };
        let held =
            |own: &[String], listed: &Ids| own.iter().find(|id| listed.contains(&Id::new(id))).map(|id| self.name(id));
        match (
            held(user.groups, &exclude.groups).filter(|_| user.agent.is_none()),
            held(user.roles, &exclude.roles),
            user.guest_type,
        ) {
            _ if exclude.users.ids.contains(&Id::new(user.id)) => format!("the {noun} is excluded by id"),
            (Some(group), ..) => format!("the {noun} is excluded as a member of {group}"),
            (_, Some(role), _) => format!("the {noun} is excluded by the role {role}"),
            (_, _, Some(guest_type)) => format!("the {noun} is excluded as a {guest_type}"),
            _ => format!("the {noun} is excluded"),
        }
    }

    pub(super) fn target(&self, Sides { include, exclude }: &Sides<Targets>, is_excluded: bool) -> String {
        let target = &self.sign_in.target;
        let asked = match (target.app_id, target.user_action) {
            (Some(id), _) => format!("the app {}", self.name(id)),
            (None, Some(action)) => format!("the action {action}"),
            (None, None) => "the authentication context".to_owned(),
        };
        if is_excluded {
            let app = Id::new(target.app_id.unwrap_or_default());
            return match exclude
                .apps
                .ids
                .iter()
                .find(|entry| **entry != app && self.tenant.apps_of(entry).contains(&&app))
            {
                Some(group) => format!("{asked} is excluded as part of {}", self.name(group.as_str())),
                None => format!("{asked} is excluded"),
            };
        }
        let actions = join(include.user_actions.iter(), ", ");
        let contexts = join(include.auth_contexts.iter().map(|number| format!("c{number}")), ", ");
        let keywords = [
            (include.apps.all, "all resources"),
            (include.agent_resources, "agent resources"),
            (include.apps.filter.is_some(), "the apps that its filter picks"),
            (!include.traffic_profiles.is_empty(), "Global Secure Access traffic"),
            (!actions.is_empty(), &actions),
            (!contexts.is_empty(), &contexts),
        ];
        format!("{asked} is not included ({})", self.covers(&keywords, &[("apps", &include.apps.ids)]))
    }

    pub(super) fn location(&self, Sides { include, exclude }: &Sides<Locations>, is_excluded: bool) -> String {
        let excluding =
            self.locations.iter().find(|(id, trusted)| exclude.ids.contains(**id) || (exclude.trusted && **trusted));
        match excluding.filter(|_| is_excluded) {
            Some((id, _)) => format!("the sign-in is in the excluded location {}", self.name(id.as_str())),
            None => {
                let covered = self.covers(&[(include.trusted, "trusted locations")], &[("locations", &include.ids)]);
                format!("the sign-in is in no included location ({covered})")
            }
        }
    }

    pub(super) fn closed(&self, reason: Reason, conditions: &Conditions) -> String {
        fn outside<T: Vocabulary>(noun: &str, value: T, allowed: Allowed<T>) -> String {
            let covered = if allowed.0.is_empty() { "no such value".to_owned() } else { join(allowed.0.iter(), ", ") };
            format!("the {noun} is {value}, and the policy covers {covered}")
        }
        let sign_in = self.sign_in;
        match reason {
            Reason::Platform => outside("platform", sign_in.platform, conditions.platforms),
            Reason::ClientApps => outside("client app", sign_in.client_app, conditions.client_apps),
            Reason::SignInRisk => outside("sign-in risk", sign_in.sign_in_risk, conditions.sign_in_risk),
            Reason::UserRisk => outside("user risk", sign_in.user_risk, conditions.user_risk),
            Reason::InsiderRisk => outside("insider risk", sign_in.insider_risk, conditions.insider_risk),
            Reason::Flow => outside("authentication flow", sign_in.flow, conditions.flows),
            Reason::AgentRisk => outside("agent risk", sign_in.agent_risk, conditions.agent_risk),
            Reason::Workloads => {
                outside("service principal risk", sign_in.service_principal_risk, conditions.service_principal_risk)
            }
            Reason::NotEnabled
            | Reason::Users
            | Reason::Agents
            | Reason::Application
            | Reason::UserActions
            | Reason::AuthContext
            | Reason::Devices
            | Reason::Location => format!("the {reason} condition is not met"),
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
                join(properties.into_iter().map(|property| observation(device, property)), ", ")
            }
        };
        let verdict = if rule.expr.holds(&self.sign_in.device) { "matches" } else { "does not match" };
        Some(format!("the {mode} filter {} {verdict}: {seen}", quote(&rule.text)))
    }

    pub(super) fn demand(&self, controls: &[Control], is_met: bool, is_asked: bool) -> String {
        let needs_device = |control: &Control| {
            matches!(control, Control::ApprovedApplication | Control::CompliantApplication)
                && self.sign_in.satisfied.names(control)
        };
        let status = match (is_met, is_asked) {
            (true, _) => "met",
            (false, false) => "replaced by another policy's demand",
            (false, true) if controls.iter().any(needs_device) => {
                "not met: it needs a registered device on a supported platform"
            }
            (false, true) => "not met",
        };
        format!(
            "requires {} ({status})",
            join(controls.iter().map(|control| self.tenant.names.control(control)), " or ")
        )
    }
}

fn observation(device: &Device<'_>, property: &Property) -> String {
    let Property::Device(attribute) = property else { return String::new() };
    match (device.observe(property), attribute) {
        (Observed::Null, Attribute::Extension(index)) if device.extension(*index).is_some() => {
            format!("{attribute} is withheld: the device is not Intune-managed, compliant or hybrid joined")
        }
        (Observed::Null, _) => format!("{attribute} is not set"),
        (Observed::Boolean(value), _) => format!("{attribute} is {value}"),
        (Observed::Text(value), _) => format!("{attribute} is {}", quote(value)),
        (Observed::Set(members), _) => format!("{attribute} holds {}", quote(&join(members.iter(), ", "))),
    }
}
