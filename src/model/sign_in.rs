//! A sign-in: everything that a decision may depend on.

use std::net::IpAddr;

use super::{ClientApp, Control, Country, Device, Flags, Flow, GuestType, InsiderRisk, Method, Platform, Risk};
use super::{SecurityAttributes, UserAction, WorkloadKind, vocabulary};

/// A validated request, borrowing its strings. Make one with [`SignIn::new`].
#[derive(Debug, Clone)]
pub struct SignIn<'a> {
    pub(crate) subject: Subject<'a>,
    pub(crate) target: Target<'a>,
    pub(crate) device: Option<Device<'a>>,
    pub(crate) ip: Option<IpAddr>,
    pub(crate) country: Option<Country>,
    pub(crate) gps_country: Option<Country>,
    pub(crate) named_locations: &'a [String],
    pub(crate) stated_platform: Option<Platform>,
    /// As stated, else that of the device.
    pub(crate) platform: Platform,
    pub(crate) client_app: ClientApp,
    pub(crate) flow: Flow,
    pub(crate) sign_in_risk: Risk,
    pub(crate) user_risk: Risk,
    pub(crate) service_principal_risk: Risk,
    pub(crate) agent_risk: Risk,
    pub(crate) insider_risk: InsiderRisk,
    pub(crate) satisfied: Satisfied<'a>,
}

impl SignIn<'_> {
    /// Call this whenever the device changes.
    pub(crate) fn settle_platform(&mut self) {
        let of_device = || self.device.as_ref()?.operating_system.map(Platform::of_operating_system);
        self.platform = self.stated_platform.or_else(of_device).unwrap_or(Platform::Unknown);
    }
}

#[derive(Debug, Clone)]
pub(crate) enum Subject<'a> {
    User(User<'a>),
    Workload(Workload<'a>),
}

#[derive(Debug, Clone)]
pub(crate) struct User<'a> {
    pub id: &'a str,
    pub groups: &'a [String],
    pub roles: &'a [String],
    pub groups_unknown: bool,
    pub roles_unknown: bool,
    pub guest_type: Option<GuestType>,
    pub home_tenant_id: Option<&'a str>,
    pub is_disabled: bool,
    pub agent: Option<AgentUser<'a>>,
}

#[derive(Debug, Clone)]
pub(crate) struct AgentUser<'a> {
    pub context: Option<&'a str>,
    pub attributes: Option<SecurityAttributes>,
}

#[derive(Debug, Clone)]
pub(crate) struct Workload<'a> {
    pub id: &'a str,
    pub kind: WorkloadKind,
    pub blueprint_id: Option<&'a str>,
    pub attributes: Option<SecurityAttributes>,
}

#[derive(Debug, Clone)]
pub(crate) struct Target<'a> {
    pub app_id: Option<&'a str>,
    pub additional_ids: &'a [String],
    pub attributes: Option<SecurityAttributes>,
    pub is_agent_resource: Option<bool>,
    pub user_action: Option<UserAction>,
    pub auth_contexts: Vec<u8>,
    pub traffic_profile: Option<&'a str>,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Satisfied<'a> {
    pub controls: &'a [String],
    /// `controls` names `mfa`.
    pub claims_mfa: bool,
    pub methods: Flags<Method>,
    /// Seconds since the last authentication.
    pub auth_age: Option<i64>,
    /// Seconds since the last MFA.
    pub mfa_age: Option<i64>,
    pub fido2_aaguid: &'a str,
    pub certificate_issuer_ski: &'a str,
    pub certificate_policy_oids: &'a [String],
}

impl Satisfied<'_> {
    pub(crate) fn names(&self, control: &Control) -> bool {
        self.controls.iter().any(|name| control.is_named(name))
    }
}

vocabulary!(
    /// A fact with no default, by its path in the request.
    Fact {
        Groups = "user.groups",
        Roles = "user.roles",
        HomeTenant = "user.homeTenantId",
        AgentContext = "user.agent.context",
        AgentUserAttributes = "user.agent.customSecurityAttributes",
        Blueprint = "workload.blueprintId",
        WorkloadAttributes = "workload.customSecurityAttributes",
        AppAttributes = "app.customSecurityAttributes",
        AgentResource = "app.isAgentResource",
        Ip = "signIn.ip",
        Country = "signIn.country",
        GpsCountry = "signIn.gpsCountry",
        NamedLocations = "signIn.namedLocations",
    }
);
