//! The conditions that choose among a few fixed values, such as the platform. Each value has a word of
//! bits that says which policies allow it.

use crate::model::{ClientApp, Condition, Platform, Policy, Shape, SignIn, State, Vocabulary};

/// The tables for one word of slots.
#[derive(Debug, Clone, Default)]
pub(super) struct ClosedTables {
    pub switched_on: u64,
    /// The policies with a device or time condition. Those are tried one by one, after all else.
    pub has_late_condition: u64,
    /// The policies whose export leaves open whom they cover.
    pub incomplete: u64,
    /// By client app, then by whether the platform is known.
    client_apps: [[u64; 2]; ClientApp::ALL.len()],
    /// By condition, then by member.
    choices: [Vec<u64>; Condition::ALL.len()],
}

impl ClosedTables {
    pub(super) fn add(&mut self, slot: usize, policy: &Policy) {
        let conditions = &policy.conditions;
        let bit_if = |condition: bool| u64::from(condition) << (slot % 64);
        self.switched_on |= bit_if(policy.state != State::Disabled);
        self.has_late_condition |= bit_if(
            conditions.restricts(Condition::Device) || conditions.restricts(Condition::Time),
        );
        self.incomplete |= bit_if(policy.has_doubtful_reach());
        for (client_app, row) in ClientApp::ALL.iter().zip(&mut self.client_apps) {
            row[0] |= bit_if(conditions.allows_client(*client_app, Platform::Unknown));
            row[1] |= bit_if(conditions.allows_client(*client_app, Platform::Windows));
        }
        for (condition, row) in Condition::ALL.iter().zip(&mut self.choices) {
            if let Shape::Choice(choice) = condition.shape() {
                let members = (choice.members)(conditions);
                row.resize(members.len(), 0);
                for (slots, (_, is_allowed)) in row.iter_mut().zip(members) {
                    *slots |= bit_if(is_allowed);
                }
            }
        }
    }

    /// The slots that this table does not rule out for a condition.
    #[inline(always)]
    pub(super) fn met(&self, condition: Condition, sign_in: &SignIn<'_>) -> u64 {
        match condition.shape() {
            Shape::Choice(choice) => self.choices[condition.index()][(choice.position)(sign_in)],
            Shape::ClientApp => {
                self.client_apps[sign_in.client_app.index()]
                    [usize::from(sign_in.platform != Platform::Unknown)]
            }
            // Each of these has an index of its own, which `PolicySet::find_applied` reads.
            Shape::Subject
            | Shape::Target
            | Shape::Device
            | Shape::Location
            | Shape::AgentContext
            | Shape::Time => u64::MAX,
        }
    }
}
