//! What a policy can ask of a sign-in before it applies.

use std::collections::BTreeSet;

use serde::Serialize;

use super::{
    ClientApp, DeviceState, Flags, Flow, GuestType, Id, InsiderRisk, Mode, Platform, Risk,
};
use super::{Times, UserAction, Vocabulary};
use crate::filter::{Properties, Rule};

pub(crate) type Ids = BTreeSet<Id>;

/// A policy applies when all of these are met.
#[derive(Debug, Clone, Default, Serialize)]
pub(crate) struct Conditions {
    pub subjects: Sides<Subjects>,
    pub targets: Sides<Targets>,
    /// `None` is "not configured", here and below.
    pub locations: Option<Sides<Locations>>,
    /// In lower case. An empty include list includes all.
    pub agent_contexts: Option<Sides<BTreeSet<String>>>,
    /// Alternatives; there are several only where a plan and its rule differ.
    pub times: Vec<Sides<Times>>,
    pub device_filter: Option<Filter>,
    pub excluded_device_states: Flags<DeviceState>,
    pub client_apps: Allowed<ClientApp>,
    /// `easSupported`: Exchange ActiveSync is covered too, on a known platform.
    pub active_sync_on_known_platforms: bool,
    pub platforms: Allowed<Platform>,
    /// Already left out of `platforms`. A plan and its rule unite them.
    pub excluded_platforms: Flags<Platform>,
    pub sign_in_risk: Allowed<Risk>,
    pub user_risk: Allowed<Risk>,
    pub service_principal_risk: Allowed<Risk>,
    pub agent_risk: Allowed<Risk>,
    pub insider_risk: Allowed<InsiderRisk>,
    pub flows: Allowed<Flow>,
}

/// Some include must match, and no exclude may.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub(crate) struct Sides<T> {
    pub include: T,
    pub exclude: T,
}

impl<T> Sides<T> {
    pub(crate) fn both(&self) -> [(Mode, &T); 2] {
        [
            (Mode::Include, &self.include),
            (Mode::Exclude, &self.exclude),
        ]
    }

    pub(crate) fn side(&self, mode: Mode) -> &T {
        match mode {
            Mode::Include => &self.include,
            Mode::Exclude => &self.exclude,
        }
    }

    pub(crate) fn side_mut(&mut self, mode: Mode) -> &mut T {
        match mode {
            Mode::Include => &mut self.include,
            Mode::Exclude => &mut self.exclude,
        }
    }
}

/// One side of whom a policy covers.
#[derive(Debug, Clone, Default, Serialize)]
pub(crate) struct Subjects {
    /// Stands in for an entry that is in doubt.
    pub anyone: bool,
    pub users: Selection,
    pub groups: Ids,
    pub roles: Ids,
    /// One entry, or one each from a plan and its rule.
    pub guests: Vec<Guests>,
    pub agent_users: Selection,
    pub service_principals: Selection,
    pub agents: Selection,
}

/// Identities of one kind: all of them, those listed, and those that a filter picks.
#[derive(Debug, Clone, Default, Serialize)]
pub(crate) struct Selection {
    pub all: bool,
    pub ids: Ids,
    pub filter: Option<Rule>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct Guests {
    pub types: Flags<GuestType>,
    /// `None` covers every home tenant.
    pub tenants: Option<Ids>,
}

/// One side of what a policy protects.
#[derive(Debug, Clone, Default, Serialize)]
pub(crate) struct Targets {
    /// Stands in for an entry that is in doubt.
    pub anything: bool,
    /// Its ids may name app groups.
    pub apps: Selection,
    pub agent_resources: bool,
    pub user_actions: Flags<UserAction>,
    /// The numbers of `c1` to `c99`.
    pub auth_contexts: BTreeSet<u8>,
    /// In lower case.
    pub traffic_profiles: BTreeSet<String>,
}

/// One side of the location condition.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub(crate) struct Locations {
    pub all: bool,
    pub trusted: bool,
    pub ids: Ids,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Filter {
    pub mode: Mode,
    pub rule: Rule,
}

/// The values of a closed set that meet a condition. By default, all do.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(bound = "")]
pub(crate) struct Allowed<T>(pub Flags<T>);

impl<T: Vocabulary> Default for Allowed<T> {
    fn default() -> Self {
        Self(Flags::all())
    }
}

impl<T: Vocabulary> Allowed<T> {
    pub(crate) fn allows(self, value: T) -> bool {
        self.0.contains(value)
    }

    pub(crate) fn is_restricted(self) -> bool {
        self != Self::default()
    }
}

impl Filter {
    /// Whether the policy's condition is met.
    pub(crate) fn keeps(&self, subject: &impl Properties) -> bool {
        self.rule.expr.holds(subject) == (self.mode == Mode::Include)
    }
}

impl Selection {
    pub(crate) fn is_empty(&self) -> bool {
        !self.all && self.ids.is_empty() && self.filter.is_none()
    }
}

impl Subjects {
    pub(crate) fn names_people(&self) -> bool {
        !(self.users.is_empty()
            && self.groups.is_empty()
            && self.roles.is_empty()
            && self.guests.is_empty())
    }

    pub(crate) fn is_empty(&self) -> bool {
        let others = [&self.agent_users, &self.service_principals, &self.agents];
        !self.anyone && !self.names_people() && others.iter().all(|selection| selection.is_empty())
    }
}

impl Targets {
    pub(crate) fn names_resources(&self) -> bool {
        !self.apps.is_empty() || self.agent_resources || !self.traffic_profiles.is_empty()
    }

    pub(crate) fn is_empty(&self) -> bool {
        !self.anything
            && !self.names_resources()
            && self.user_actions.is_empty()
            && self.auth_contexts.is_empty()
    }
}

impl Conditions {
    /// `time` is in seconds since 1970.
    pub(crate) fn allows_time(&self, time: i64) -> bool {
        self.times.is_empty()
            || self
                .times
                .iter()
                .any(|sides| sides.include.cover(time) && !sides.exclude.cover(time))
    }

    pub(crate) fn allows_client(&self, client_app: ClientApp, platform: Platform) -> bool {
        self.client_apps.allows(client_app)
            || (self.active_sync_on_known_platforms
                && client_app == ClientApp::ExchangeActiveSync
                && platform != Platform::Unknown)
    }
}

/// The number of an authentication context, `c1` to `c99`.
pub(crate) fn auth_context_number(text: &str) -> Option<u8> {
    let digits = text
        .strip_prefix(['c', 'C'])
        .filter(|digits| !digits.starts_with(['0', '+']))?;
    digits.parse().ok().filter(|number| *number <= 99)
}
