//! A sign-in: everything that a decision may depend on.

use std::net::IpAddr;

use super::{ClientApp, Country, Device, Flow, GuestType, InsiderRisk, Platform, Risk};
use super::{Satisfied, SecurityAttributes, UserAction, WorkloadKind};

/// The longest text that a request or a directory record may hold.
pub(crate) const MAX_TEXT_BYTES: usize = 4096;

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
