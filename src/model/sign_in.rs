//! A sign-in: everything that a decision may depend on.

use std::net::IpAddr;

use super::Vocabulary;
use super::{ClientApp, Control, Country, Device, Flow, GuestType, InsiderRisk, Platform, Risk};
use super::{Satisfied, SecurityAttributes, UserAction, WorkloadKind, builtin};

/// The longest text that a request or a directory record may hold.
pub(crate) const MAX_TEXT_BYTES: usize = 4096;

/// A validated request, borrowing its strings. Make one with [`SignIn::new`].
#[derive(Debug, Clone)]
pub struct SignIn<'a> {
    pub(crate) subject: Subject<'a>,
    pub(crate) target: Target<'a>,
    pub(crate) device: Option<Device<'a>>,
    /// In seconds since 1970.
    pub(crate) time: i64,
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
    /// Whether its client or its flow keeps it from meeting a control, whatever the request claims.
    pub(crate) fn cannot_meet(&self, control: &Control) -> bool {
        (self.client_app.is_legacy() && control.is_beyond_legacy_clients())
            || (self.flow == Flow::DeviceCode && control.is_beyond_device_code())
    }

    /// Call this whenever the device changes.
    pub(crate) fn settle_platform(&mut self) {
        let of_device = || {
            self.device
                .as_ref()?
                .operating_system
                .map(Platform::of_operating_system)
        };
        self.platform = self
            .stated_platform
            .or_else(of_device)
            .unwrap_or(Platform::Unknown);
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
    /// The principal name that the directory has for `id`.
    pub principal_name: Option<&'a str>,
    pub groups: Memberships<'a>,
    pub roles: Memberships<'a>,
    pub kind: UserKind,
    pub home_tenant_id: Option<&'a str>,
    pub is_disabled: bool,
    pub agent: Option<AgentUser<'a>>,
}

/// Groups or roles: the union of what the request and the directory say.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Memberships<'a> {
    pub stated: &'a [String],
    pub recorded: &'a [String],
    /// There may be more.
    pub is_partial: bool,
}

impl<'a> Memberships<'a> {
    pub(crate) fn iter(self) -> impl Iterator<Item = &'a str> {
        self.stated.iter().chain(self.recorded).map(String::as_str)
    }
}

/// A member, or a kind of guest. Graph's user object does not always say which.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum UserKind {
    #[default]
    Member,
    Guest(GuestType),
    InternalOrB2bGuest,
    MemberOrB2bMember,
    /// An invited user whose `userType` was not exported.
    B2bGuestOrMember,
    /// A member or any kind of guest.
    Unknown,
}

impl UserKind {
    /// What the user may be. `None` is a member.
    pub(crate) fn possibilities(self) -> Vec<Option<GuestType>> {
        use GuestType::{B2bCollaborationGuest, B2bCollaborationMember, InternalGuest};
        match self {
            Self::Member => vec![None],
            Self::Guest(guest_type) => vec![Some(guest_type)],
            Self::InternalOrB2bGuest => vec![Some(InternalGuest), Some(B2bCollaborationGuest)],
            Self::MemberOrB2bMember => vec![None, Some(B2bCollaborationMember)],
            Self::B2bGuestOrMember => {
                vec![Some(B2bCollaborationGuest), Some(B2bCollaborationMember)]
            }
            Self::Unknown => GuestType::ALL
                .iter()
                .copied()
                .map(Some)
                .chain([None])
                .collect(),
        }
    }
}

#[derive(Debug, Clone, Default)]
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
    pub has_dependencies: bool,
    pub attributes: Option<SecurityAttributes>,
    pub is_agent_resource: Option<bool>,
    pub user_action: Option<UserAction>,
    pub auth_contexts: Vec<u8>,
    pub traffic_profile: Option<&'a str>,
}

impl<'a> Target<'a> {
    /// The audiences besides `app_id`: those that the request adds, and the early-bound resources of each.
    /// The flag marks the latter.
    pub(crate) fn further_audiences(&self) -> impl Iterator<Item = (&'a str, bool)> + use<'a> {
        let stated = self.additional_ids.iter().map(String::as_str);
        let dependent = self
            .app_id
            .into_iter()
            .chain(stated.clone())
            .take(if self.has_dependencies { usize::MAX } else { 0 });
        stated.map(|id| (id, false)).chain(
            dependent
                .flat_map(builtin::dependencies)
                .map(|id| (*id, true)),
        )
    }
}
