//! The conditions on closed sets, as one bitset for each value.

use crate::model::{
    Allowed, ClientApp, Condition, Conditions, Flow, InsiderRisk, Platform, Policy, Risk, SignIn, State, Vocabulary,
};

/// The tables for one word of slots.
#[derive(Debug, Clone, Default)]
pub(super) struct ClosedTables {
    pub switched_on: u64,
    pub has_device_condition: u64,
    pub incomplete: u64,
    /// By client app, then by whether the platform is known.
    client_apps: [[u64; 2]; ClientApp::ALL.len()],
    platforms: [u64; Platform::ALL.len()],
    sign_in_risk: [u64; Risk::ALL.len()],
    user_risk: [u64; Risk::ALL.len()],
    service_principal_risk: [u64; Risk::ALL.len()],
    agent_risk: [u64; Risk::ALL.len()],
    insider_risk: [u64; InsiderRisk::ALL.len()],
    flows: [u64; Flow::ALL.len()],
}

impl ClosedTables {
    pub(super) fn add(&mut self, slot: usize, policy: &Policy) {
        fn mark<T: Vocabulary>(table: &mut [u64], allowed: Allowed<T>, bit: u64) {
            allowed.0.iter().for_each(|value| table[value.index()] |= bit);
        }
        // Every field is named, so that a new condition cannot go unindexed.
        let conditions @ Conditions {
            subjects: _,
            targets: _,
            locations: _,
            agent_contexts: _,
            client_apps: _,
            active_sync_on_known_platforms: _,
            device_filter: _,
            excluded_device_states: _,
            platforms,
            sign_in_risk,
            user_risk,
            service_principal_risk,
            agent_risk,
            insider_risk,
            flows,
        } = &policy.conditions;
        let bit = 1 << (slot % 64);
        let bit_if = |condition: bool| if condition { bit } else { 0 };
        self.switched_on |= bit_if(policy.state != State::Disabled);
        self.has_device_condition |= bit_if(conditions.restricts(Condition::Device));
        self.incomplete |= bit_if(!policy.not_understood.is_empty());
        for (client_app, row) in ClientApp::ALL.iter().zip(&mut self.client_apps) {
            row[0] |= bit_if(conditions.allows_client(*client_app, Platform::Unknown));
            row[1] |= bit_if(conditions.allows_client(*client_app, Platform::Windows));
        }
        mark(&mut self.platforms, *platforms, bit);
        mark(&mut self.sign_in_risk, *sign_in_risk, bit);
        mark(&mut self.user_risk, *user_risk, bit);
        mark(&mut self.service_principal_risk, *service_principal_risk, bit);
        mark(&mut self.agent_risk, *agent_risk, bit);
        mark(&mut self.insider_risk, *insider_risk, bit);
        mark(&mut self.flows, *flows, bit);
    }

    /// The slots that meet each condition.
    pub(super) fn met(&self, sign_in: &SignIn<'_>) -> [(Condition, u64); 8] {
        [
            (Condition::WorkloadRisk, self.service_principal_risk[sign_in.service_principal_risk.index()]),
            (Condition::Platform, self.platforms[sign_in.platform.index()]),
            (
                Condition::ClientApp,
                self.client_apps[sign_in.client_app.index()][usize::from(sign_in.platform != Platform::Unknown)],
            ),
            (Condition::SignInRisk, self.sign_in_risk[sign_in.sign_in_risk.index()]),
            (Condition::UserRisk, self.user_risk[sign_in.user_risk.index()]),
            (Condition::InsiderRisk, self.insider_risk[sign_in.insider_risk.index()]),
            (Condition::Flow, self.flows[sign_in.flow.index()]),
            (Condition::AgentRisk, self.agent_risk[sign_in.agent_risk.index()]),
        ]
    }
}
