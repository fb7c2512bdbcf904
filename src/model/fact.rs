//! The one list of what a sign-in can leave unsaid. `Condition::facts` ties each to its condition.

use super::{Flags, vocabulary};

macro_rules! facts {
    ($($variant:ident = $path:literal, $words:literal;)+) => {
        vocabulary!(
            /// A fact of a sign-in, named by its path in a request.
            Fact { $($variant = $path),+ }
        );

        impl Fact {
            /// For people. Replay's JSON holds these too, so they are stable.
            pub(crate) fn words(self) -> &'static str {
                match self { $(Self::$variant => $words),+ }
            }
        }
    };
}

facts! {
    Groups = "user.groups", "groups and roles";
    Roles = "user.roles", "groups and roles";
    HomeTenant = "user.homeTenantId", "home tenant";
    AgentContext = "user.agent.context", "agent context";
    AgentUserAttributes = "user.agent.customSecurityAttributes", "custom security attributes";
    Blueprint = "workload.blueprintId", "agent blueprint";
    WorkloadAttributes = "workload.customSecurityAttributes", "custom security attributes";
    AppAttributes = "app.customSecurityAttributes", "custom security attributes";
    AgentResource = "app.isAgentResource", "whether the app is an agent resource";
    Ip = "signIn.ip", "location";
    Country = "signIn.country", "location";
    GpsCountry = "signIn.gpsCountry", "location";
    NamedLocations = "signIn.namedLocations", "location";
    GuestKind = "user.guestType", "kind of guest";
    DeviceAttributes = "device", "device attributes";
    Id = "user.id", "user or workload id";
    Identity = "user", "kind of identity";
    WorkloadKind = "workload.kind", "workload's own tenant";
    IsGuest = "user.userType", "whether it is a guest";
    UserRisk = "user.risk", "user risk";
    InsiderRisk = "user.insiderRisk", "insider risk";
    WorkloadRisk = "workload.risk", "workload and agent risk";
    AgentRisk = "user.agent.risk", "workload and agent risk";
    SignInRisk = "signIn.risk", "sign-in risk";
    App = "app.id", "app";
    Audiences = "app.additionalIds", "services behind Microsoft Graph";
    UserAction = "app.userAction", "user action";
    AuthContext = "app.authContexts", "authentication context";
    TrafficProfile = "app.trafficProfile", "traffic profile";
    ClientApp = "signIn.clientApp", "client app";
    Platform = "signIn.platform", "platform";
    Flow = "signIn.authenticationFlow", "authentication flow";
    Time = "signIn.time", "time";
    Network = "signIn.compliantNetwork", "compliant network";
    Device = "device.deviceId", "device";
    Compliance = "device.isCompliant", "device compliance";
    Mfa = "satisfied.methods", "MFA";
    AuthTime = "satisfied.authTime", "time of authentication";
    Controls = "satisfied.controls", "other controls";
}

impl Fact {
    /// Those that a request itself can leave undecided. It gives every other one a default.
    /// They come first in the list, so their positions index tables of this length.
    pub(crate) const WITHOUT_DEFAULT: [Self; 13] = [
        Self::Groups,
        Self::Roles,
        Self::HomeTenant,
        Self::AgentContext,
        Self::AgentUserAttributes,
        Self::Blueprint,
        Self::WorkloadAttributes,
        Self::AppAttributes,
        Self::AgentResource,
        Self::Ip,
        Self::Country,
        Self::GpsCountry,
        Self::NamedLocations,
    ];

    pub(crate) fn all_with_default() -> Flags<Self> {
        Flags::all().without(Flags::from_iter(Self::WITHOUT_DEFAULT))
    }
}
