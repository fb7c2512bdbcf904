//! The conditions of a policy, one by one.

use smallvec::SmallVec;

use super::{Allowed, Conditions, SignIn, Vocabulary, vocabulary};

vocabulary!(
    /// A policy applies when each of these is met. They are named for people.
    Condition {
        Subject = "Users",
        Target = "Apps",
        Platform = "Platform",
        Device = "Device",
        ClientApp = "Client",
        Location = "Location",
        SignInRisk = "Sign-in risk",
        UserRisk = "User risk",
        InsiderRisk = "Insider risk",
        Flow = "Flow",
        WorkloadRisk = "Workload risk",
        AgentRisk = "Agent risk",
        AgentContext = "Agent context",
    }
);

vocabulary!(
    /// Why a policy does not apply, named and ordered as in Graph's What If.
    Reason {
        NotEnabled = "policyNotEnabled",
        Users = "users",
        Workloads = "workloadIdentities",
        Agents = "agentIdentities",
        Application = "application",
        UserActions = "userActions",
        AuthContext = "authenticationContext",
        Platform = "devicePlatform",
        Devices = "devices",
        ClientApps = "clientApps",
        Location = "location",
        SignInRisk = "signInRisk",
        UserRisk = "userRisk",
        InsiderRisk = "insiderRisk",
        Flow = "authenticationFlow",
        AgentRisk = "agentIdRisk",
    }
);

/// How a condition is tested. The engine, its explanations and the symbolic model each handle every shape.
pub(crate) enum Shape {
    Subject,
    Target,
    Device,
    ClientApp,
    Location,
    AgentContext,
    Scale(Scale),
}

/// A condition that allows some members of a closed set. The first member is the request's default.
pub(crate) struct Scale {
    pub noun: &'static str,
    /// Where a request has it.
    pub path: &'static str,
    pub reason: Reason,
    /// Each member's name, and whether the policy allows it.
    pub members: fn(&Conditions) -> ScaleMembers,
    /// The position of the sign-in's member.
    pub position: fn(&SignIn<'_>) -> usize,
}

pub(crate) type ScaleMembers = SmallVec<[(&'static str, bool); 8]>;

impl<T: Vocabulary> Allowed<T> {
    pub(crate) fn members(self) -> ScaleMembers {
        T::ALL.iter().map(|member| (member.name(), self.allows(*member))).collect()
    }
}

impl Condition {
    #[inline(always)]
    pub(crate) const fn shape(self) -> Shape {
        /// A field of `Conditions` against one of `SignIn`.
        macro_rules! scale {
            ($allowed:ident, $value:ident, $noun:literal, $path:literal, $reason:ident) => {
                Shape::Scale(Scale {
                    noun: $noun,
                    path: $path,
                    reason: Reason::$reason,
                    members: |conditions| conditions.$allowed.members(),
                    position: |sign_in| sign_in.$value.index(),
                })
            };
        }
        match self {
            Self::Subject => Shape::Subject,
            Self::Target => Shape::Target,
            Self::Device => Shape::Device,
            Self::ClientApp => Shape::ClientApp,
            Self::Location => Shape::Location,
            Self::AgentContext => Shape::AgentContext,
            Self::Platform => scale!(platforms, platform, "platform", "signIn.platform", Platform),
            Self::SignInRisk => scale!(sign_in_risk, sign_in_risk, "sign-in risk", "signIn.risk", SignInRisk),
            Self::UserRisk => scale!(user_risk, user_risk, "user risk", "user.risk", UserRisk),
            Self::InsiderRisk => scale!(insider_risk, insider_risk, "insider risk", "user.insiderRisk", InsiderRisk),
            Self::Flow => scale!(flows, flow, "authentication flow", "signIn.authenticationFlow", Flow),
            Self::WorkloadRisk => {
                scale!(service_principal_risk, service_principal_risk, "workload risk", "workload.risk", Workloads)
            }
            Self::AgentRisk => scale!(agent_risk, agent_risk, "agent risk", "user.agent.risk", AgentRisk),
        }
    }
}

impl Conditions {
    /// Whether the policy configures this condition. One that it does not is always met.
    pub(crate) fn restricts(&self, condition: Condition) -> bool {
        // Every field is named, so that a new one stops the build here until it has its `Condition`.
        let Self {
            locations,
            agent_contexts,
            device_filter,
            excluded_device_states,
            client_apps,
            active_sync_on_known_platforms: _,
            subjects: _,
            targets: _,
            platforms: _,
            sign_in_risk: _,
            user_risk: _,
            service_principal_risk: _,
            agent_risk: _,
            insider_risk: _,
            flows: _,
        } = self;
        match condition.shape() {
            Shape::Subject | Shape::Target => true,
            Shape::Device => device_filter.is_some() || !excluded_device_states.is_empty(),
            Shape::ClientApp => client_apps.is_restricted(),
            Shape::Location => locations.is_some(),
            Shape::AgentContext => agent_contexts.is_some(),
            Shape::Scale(scale) => (scale.members)(self).iter().any(|(_, is_allowed)| !is_allowed),
        }
    }
}
