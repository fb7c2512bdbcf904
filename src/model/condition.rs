//! The conditions of a policy, one by one.

use smallvec::SmallVec;

use super::{Allowed, Conditions, Fact, Flags, Mode, Sides, SignIn, Vocabulary, vocabulary};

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
        Time = "Time",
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
        Time = "time",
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
    Time,
    Choice(Choice),
}

/// A condition that allows some members of a closed set. The first member is the request's default.
pub(crate) struct Choice {
    pub noun: &'static str,
    /// Its key under `conditions` in Graph's JSON.
    pub key: &'static str,
    pub fact: &'static Fact,
    pub reason: Reason,
    /// Each member's name, and whether the policy allows it.
    pub members: fn(&Conditions) -> ChoiceMembers,
    /// The allowed members as bits, to read and to set.
    pub bits: fn(&Conditions) -> u64,
    pub set_bits: fn(&mut Conditions, u64),
    /// The position of the sign-in's member.
    pub position: fn(&SignIn<'_>) -> usize,
}

pub(crate) type ChoiceMembers = SmallVec<[(&'static str, bool); 8]>;

impl<T: Vocabulary> Allowed<T> {
    pub(crate) fn members(self) -> ChoiceMembers {
        T::ALL
            .iter()
            .map(|member| (member.name(), self.allows(*member)))
            .collect()
    }
}

impl Condition {
    #[inline(always)]
    pub(crate) const fn shape(self) -> Shape {
        /// A field of `Conditions` against one of `SignIn`.
        macro_rules! choice {
            ($allowed:ident, $value:ident, $key:literal, $noun:literal, $fact:ident, $reason:ident) => {
                Shape::Choice(Choice {
                    noun: $noun,
                    key: $key,
                    bits: |conditions| conditions.$allowed.0.bits(),
                    set_bits: |conditions, bits| {
                        conditions.$allowed = Allowed(Flags::from_bits(bits))
                    },
                    fact: &Fact::$fact,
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
            Self::Time => Shape::Time,
            Self::Platform => choice!(
                platforms,
                platform,
                "platforms",
                "platform",
                Platform,
                Platform
            ),
            Self::SignInRisk => {
                choice!(
                    sign_in_risk,
                    sign_in_risk,
                    "signInRiskLevels",
                    "sign-in risk",
                    SignInRisk,
                    SignInRisk
                )
            }
            Self::UserRisk => choice!(
                user_risk,
                user_risk,
                "userRiskLevels",
                "user risk",
                UserRisk,
                UserRisk
            ),
            Self::InsiderRisk => {
                choice!(
                    insider_risk,
                    insider_risk,
                    "insiderRiskLevels",
                    "insider risk",
                    InsiderRisk,
                    InsiderRisk
                )
            }
            Self::Flow => choice!(
                flows,
                flow,
                "authenticationFlows",
                "authentication flow",
                Flow,
                Flow
            ),
            Self::WorkloadRisk => {
                choice!(
                    service_principal_risk,
                    service_principal_risk,
                    "servicePrincipalRiskLevels",
                    "workload risk",
                    WorkloadRisk,
                    Workloads
                )
            }
            Self::AgentRisk => choice!(
                agent_risk,
                agent_risk,
                "agentIdRiskLevels",
                "agent risk",
                AgentRisk,
                AgentRisk
            ),
        }
    }

    /// Its keys under `conditions` in Graph's JSON. The first is the usual one.
    pub(crate) fn keys(self) -> SmallVec<[&'static str; 3]> {
        SmallVec::from_slice(match self.shape() {
            Shape::Subject => &["users", "clientApplications", "agents"],
            Shape::Target => &["applications"],
            Shape::Device => &["devices", "deviceStates"],
            Shape::ClientApp => &["clientAppTypes"],
            Shape::Location => &["locations"],
            Shape::AgentContext => &["agentContext"],
            Shape::Time => &["times"],
            Shape::Choice(choice) => return SmallVec::from_elem(choice.key, 1),
        })
    }

    /// The facts of a sign-in that it reads.
    pub(crate) fn facts(self) -> &'static [Fact] {
        use Fact::*;
        match self.shape() {
            Shape::Subject => &[
                Id,
                Identity,
                WorkloadKind,
                Groups,
                Roles,
                IsGuest,
                GuestKind,
                HomeTenant,
                Blueprint,
                AgentUserAttributes,
                WorkloadAttributes,
            ],
            Shape::Target => &[
                App,
                Audiences,
                UserAction,
                AuthContext,
                TrafficProfile,
                AppAttributes,
                AgentResource,
            ],
            Shape::Device => &[Device, DeviceAttributes, Compliance],
            Shape::ClientApp => &[ClientApp],
            Shape::Location => &[Ip, Country, GpsCountry, NamedLocations, Network],
            Shape::AgentContext => &[AgentContext],
            Shape::Time => &[Time],
            Shape::Choice(choice) => std::slice::from_ref(choice.fact),
        }
    }
}

impl Conditions {
    /// Makes one side of a condition match every sign-in.
    pub(crate) fn fill(&mut self, condition: Condition, mode: Mode) {
        let includes = mode == Mode::Include;
        match condition.shape() {
            Shape::Subject => self.subjects.side_mut(mode).anyone = true,
            Shape::Target => self.targets.side_mut(mode).anything = true,
            Shape::Location if includes => {
                if let Some(sides) = &mut self.locations {
                    sides.include.all = true;
                }
            }
            Shape::Location => self.locations = Some(Sides::default()),
            Shape::AgentContext if includes => {
                if let Some(sides) = &mut self.agent_contexts {
                    sides.include.clear();
                }
            }
            Shape::Device if includes => self.device_filter = None,
            // These two have no way to say "none", so the policy covers nobody instead.
            Shape::AgentContext | Shape::Device => self.subjects.exclude.anyone = true,
            Shape::Time => {
                for sides in self.times.iter_mut() {
                    sides.side_mut(mode).all = true;
                }
            }
            Shape::ClientApp if includes => self.client_apps = Allowed::default(),
            Shape::ClientApp => {
                self.client_apps.0 = Flags::default();
                self.active_sync_on_known_platforms = false;
            }
            Shape::Choice(choice) => (choice.set_bits)(self, if includes { u64::MAX } else { 0 }),
        }
    }

    /// Whether the policy configures this condition. One that it does not is always met.
    pub(crate) fn restricts(&self, condition: Condition) -> bool {
        // Every field is named, so that a new one stops the build here until it has its `Condition`.
        let Self {
            locations,
            agent_contexts,
            times,
            device_filter,
            excluded_device_states,
            client_apps,
            active_sync_on_known_platforms: _,
            excluded_platforms: _,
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
            Shape::Time => !times.is_empty(),
            Shape::Choice(choice) => (choice.members)(self)
                .iter()
                .any(|(_, is_allowed)| !is_allowed),
        }
    }
}
