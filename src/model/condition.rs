//! The conditions of a policy, one by one.

use super::{Conditions, vocabulary};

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

impl Conditions {
    /// Whether the policy configures this condition. One that it does not is always met.
    pub(crate) fn restricts(&self, condition: Condition) -> bool {
        // Every field is named, so that a new one cannot go without its `Condition`.
        let Self {
            subjects: _,
            targets: _,
            active_sync_on_known_platforms: _,
            locations,
            agent_contexts,
            device_filter,
            excluded_device_states,
            client_apps,
            platforms,
            sign_in_risk,
            user_risk,
            service_principal_risk,
            agent_risk,
            insider_risk,
            flows,
        } = self;
        match condition {
            Condition::Subject | Condition::Target => true,
            Condition::AgentContext => agent_contexts.is_some(),
            Condition::Platform => platforms.is_restricted(),
            Condition::Device => device_filter.is_some() || !excluded_device_states.is_empty(),
            Condition::ClientApp => client_apps.is_restricted(),
            Condition::Location => locations.is_some(),
            Condition::SignInRisk => sign_in_risk.is_restricted(),
            Condition::UserRisk => user_risk.is_restricted(),
            Condition::InsiderRisk => insider_risk.is_restricted(),
            Condition::Flow => flows.is_restricted(),
            Condition::WorkloadRisk => service_principal_risk.is_restricted(),
            Condition::AgentRisk => agent_risk.is_restricted(),
        }
    }
}
