//! What a policy demands: grant controls and session controls.

use std::collections::BTreeSet;
use std::fmt;

use serde::Serialize;

use super::{
    CloudAppSecurity, ContinuousEvaluation, Id, Operator, PersistentBrowser, Satisfied, Strength,
};

/// Something that a sign-in can be asked for. The variants are in Entra's prompt order.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize)]
pub(crate) enum Control {
    Mfa,
    Strength(Id),
    VerifiedId,
    CompliantDevice,
    DomainJoinedDevice,
    ApprovedApplication,
    CompliantApplication,
    PasswordChange,
    RiskRemediation,
    TermsOfUse(Id),
    Custom(Id),
    /// A built-in control newer than this program.
    Unknown(String),
    /// Stands for controls that the export lost. Nothing meets it.
    Lost,
    /// From the sign-in frequency.
    Reauthenticate,
    /// From token protection.
    SecureSignInSession,
}

impl Control {
    pub(crate) const BUILT_IN: [Self; 8] = [
        Self::Mfa,
        Self::VerifiedId,
        Self::CompliantDevice,
        Self::DomainJoinedDevice,
        Self::ApprovedApplication,
        Self::CompliantApplication,
        Self::PasswordChange,
        Self::RiskRemediation,
    ];

    /// The name, and the id that follows it after a colon.
    fn spelling(&self) -> (&str, Option<&Id>) {
        match self {
            Self::Mfa => ("mfa", None),
            Self::Strength(id) => ("authenticationStrength", Some(id)),
            Self::VerifiedId => ("verifiedID", None),
            Self::Lost => ("lostControls", None),
            Self::CompliantDevice => ("compliantDevice", None),
            Self::DomainJoinedDevice => ("domainJoinedDevice", None),
            Self::ApprovedApplication => ("approvedApplication", None),
            Self::CompliantApplication => ("compliantApplication", None),
            Self::PasswordChange => ("passwordChange", None),
            Self::RiskRemediation => ("riskRemediation", None),
            Self::TermsOfUse(id) => ("termsOfUse", Some(id)),
            Self::Custom(id) => ("custom", Some(id)),
            Self::Unknown(name) => (name, None),
            Self::Reauthenticate => ("reauthenticate", None),
            Self::SecureSignInSession => ("secureSignInSession", None),
        }
    }

    pub(crate) fn is_named(&self, text: &str) -> bool {
        match self.spelling() {
            (name, None) => name.eq_ignore_ascii_case(text),
            (name, Some(id)) => text
                .split_once(':')
                .is_some_and(|(head, tail)| name.eq_ignore_ascii_case(head) && id.matches(tail)),
        }
    }

    /// Microsoft's page on conditions says that a legacy client can do no MFA, terms of use or custom
    /// control, and sends no device state.
    pub(crate) fn is_beyond_legacy_clients(&self) -> bool {
        matches!(
            self,
            Self::Mfa | Self::Strength(_) | Self::TermsOfUse(_) | Self::Custom(_)
        ) || self.is_beyond_device_code()
    }

    /// Microsoft's page on grant controls says that the device code flow carries no device state.
    pub(crate) fn is_beyond_device_code(&self) -> bool {
        matches!(self, Self::CompliantDevice | Self::DomainJoinedDevice)
    }

    /// Whether the user can meet it by answering a prompt.
    pub(crate) fn is_interactive(&self) -> bool {
        match self {
            Self::Mfa
            | Self::Strength(_)
            | Self::VerifiedId
            | Self::PasswordChange
            | Self::RiskRemediation
            | Self::TermsOfUse(_)
            | Self::Custom(_)
            | Self::Reauthenticate => true,
            Self::CompliantDevice
            | Self::DomainJoinedDevice
            | Self::ApprovedApplication
            | Self::CompliantApplication
            | Self::Unknown(_)
            | Self::Lost
            | Self::SecureSignInSession => false,
        }
    }
}

impl fmt::Display for Control {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.spelling() {
            (name, None) => f.write_str(name),
            (name, Some(id)) => write!(f, "{name}:{id}"),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct Grant {
    pub block: bool,
    pub operator: Operator,
    pub controls: BTreeSet<Control>,
    /// What the policy's `Control::Strength` stands for.
    pub strength: Option<Strength>,
}

impl Default for Grant {
    fn default() -> Self {
        Self {
            block: false,
            operator: Operator::And,
            controls: BTreeSet::new(),
            strength: None,
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
pub(crate) struct SessionControls {
    /// In seconds; zero is "every time".
    pub sign_in_frequency: Option<u32>,
    /// The same, for secondary authentication alone.
    pub mfa_frequency: Option<u32>,
    pub persistent_browser: Option<PersistentBrowser>,
    pub cloud_app_security: Option<CloudAppSecurity>,
    pub continuous_evaluation: Option<ContinuousEvaluation>,
    pub application_enforced_restrictions: bool,
    pub secure_sign_in_session: bool,
    pub disable_resilience_defaults: bool,
    pub filtering_profiles: BTreeSet<String>,
    /// The names of controls newer than this program.
    pub unknown: BTreeSet<String>,
}

impl SessionControls {
    pub(crate) fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Keeps the stricter of each control.
    pub(crate) fn merge(&mut self, other: &Self) {
        let shorter = |a: Option<u32>, b: Option<u32>| a.into_iter().chain(b).min();
        self.sign_in_frequency = shorter(self.sign_in_frequency, other.sign_in_frequency);
        self.mfa_frequency = shorter(self.mfa_frequency, other.mfa_frequency);
        self.persistent_browser = self.persistent_browser.max(other.persistent_browser);
        self.cloud_app_security = self.cloud_app_security.max(other.cloud_app_security);
        self.continuous_evaluation = self.continuous_evaluation.max(other.continuous_evaluation);
        self.application_enforced_restrictions |= other.application_enforced_restrictions;
        self.secure_sign_in_session |= other.secure_sign_in_session;
        self.disable_resilience_defaults |= other.disable_resilience_defaults;
        self.filtering_profiles
            .extend(other.filtering_profiles.iter().cloned());
        self.unknown.extend(other.unknown.iter().cloned());
    }
}

impl Satisfied<'_> {
    pub(crate) fn names(&self, control: &Control) -> bool {
        self.controls.iter().any(|name| control.is_named(name))
    }
}
