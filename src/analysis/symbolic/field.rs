//! The parts of a request whose values the model only compares for equality.

use crate::model::{Condition, Shape, Vocabulary};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Field {
    Workload,
    WorkloadKind,
    WorkloadId,
    Blueprint,
    AgentUser,
    AgentContext,
    UserId,
    Role,
    Group,
    GuestType,
    HomeTenant,
    /// The target is a user action or an authentication context.
    NoApp,
    SeveralTargets,
    App,
    AgentResource,
    /// Two audiences show all that more could: each adds its policies to those of the others.
    HasSecondApp,
    SecondApp,
    UserAction,
    AuthContext,
    HasTraffic,
    Traffic,
    ClientApp,
    Country,
    GpsCountry,
    AssertedLocation,
    Choice(Condition),
    /// One of the instants that stand for each way in which the policies' windows overlap.
    Time,
    Registered,
    Compliant,
    Managed,
    TrustType,
    Ownership,
    UnusualProfile,
    Control,
    Method,
    Aaguid,
    IssuerSki,
    PolicyOid,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Arity {
    /// It has no value, and no one place in the request.
    Flag,
    /// One value, at this path.
    One(&'static str),
    /// A list, at this path.
    Many(&'static str),
}

impl Field {
    /// Its shape, and the words that go before its value. A field without words is not described.
    pub(super) fn form(self) -> (Arity, &'static str) {
        use Arity::{Flag, Many, One};
        match self {
            Self::Workload => (Flag, "a workload"),
            Self::WorkloadKind => (One("workload.kind"), "of the kind"),
            Self::WorkloadId => (One("workload.id"), "with the id"),
            Self::Blueprint => (One("workload.blueprintId"), "made from the blueprint"),
            Self::AgentUser => (Flag, "an agent's user account"),
            Self::AgentContext => (One("user.agent.context"), "in the context"),
            Self::UserId => (One("user.id"), "the user"),
            Self::Role => (Many("user.roles"), "with the role"),
            Self::Group => (Many("user.groups"), "in the group"),
            Self::GuestType => (One("user.guestType"), "who is a guest of the type"),
            Self::HomeTenant => (One("user.homeTenantId"), "from the tenant"),
            Self::NoApp | Self::SeveralTargets | Self::UnusualProfile => (Flag, ""),
            Self::App => (One("app.id"), "opening"),
            Self::AgentResource => (Flag, "opening an agent resource"),
            Self::HasSecondApp => (Flag, "with a second audience"),
            Self::SecondApp => (One("app.additionalIds"), "namely"),
            Self::UserAction => (One("app.userAction"), "doing"),
            Self::AuthContext => (Many("app.authContexts"), "asking for the context"),
            Self::HasTraffic => (Flag, "through Global Secure Access"),
            Self::Traffic => (One("app.trafficProfile"), "with the traffic profile"),
            Self::ClientApp => (One("signIn.clientApp"), "with the client"),
            Self::Country => (One("signIn.country"), "from the country"),
            Self::GpsCountry => (One("signIn.gpsCountry"), "by GPS in"),
            Self::AssertedLocation => (Many("signIn.namedLocations"), "inside"),
            Self::Choice(condition) => match condition.shape() {
                Shape::Choice(choice) => (One(choice.fact.name()), choice.noun),
                _ => (Flag, ""),
            },
            Self::Time => (One("signIn.time"), "at"),
            Self::Registered => (Flag, "on a registered device"),
            Self::Compliant => (Flag, "which is compliant"),
            Self::Managed => (One("device.isManaged"), "whose isManaged is"),
            Self::TrustType => (One("device.trustType"), "whose trustType is"),
            Self::Ownership => (One("device.deviceOwnership"), "whose deviceOwnership is"),
            Self::Control => (Many("satisfied.controls"), "having satisfied"),
            Self::Method => (Many("satisfied.methods"), "having used"),
            Self::Aaguid => (One("satisfied.fido2Aaguid"), "with the key"),
            Self::IssuerSki => (
                One("satisfied.certificateIssuerSki"),
                "with a certificate from",
            ),
            Self::PolicyOid => (
                Many("satisfied.certificatePolicyOids"),
                "with the certificate policy",
            ),
        }
    }

    /// Whether it says what the user has done, and not who or where they are.
    pub(super) fn is_proof(self) -> bool {
        matches!(
            self,
            Self::Control | Self::Method | Self::Aaguid | Self::IssuerSki | Self::PolicyOid
        )
    }
}
