//! Tells which policies are there to keep an invariant. They are its guards.

use super::invariant::{Applying, Claim, Invariant};
use crate::engine::Outcome;
use crate::model::Vocabulary;
use crate::model::{Condition, Control, Flags, Policy, Strength, builtin};

pub(super) struct Purpose<'a> {
    pub invariant: &'a Invariant,
    /// The conditions that a block must configure to count, such as the client for "legacy clients are blocked".
    pub about: Flags<Condition>,
    /// The controls of a `require`.
    pub required: Vec<&'a Control>,
}

impl Purpose<'_> {
    pub(super) fn is_served_by(&self, policy: &Policy) -> bool {
        let grant = &policy.grant;
        let is_about_the_same = self
            .about
            .iter()
            .all(|condition| policy.conditions.restricts(condition));
        let has_the_effect = match self.invariant.claim {
            Claim::Always(Outcome::Block) | Claim::Never(Outcome::Grant) => {
                grant.block && is_about_the_same
            }
            Claim::Require(_) if grant.block => is_about_the_same && !self.about.is_empty(),
            Claim::Require(_) => {
                grant
                    .controls
                    .iter()
                    .any(|control| self.is_required(control))
                    || grant
                        .strength
                        .as_ref()
                        .is_some_and(|strength| self.is_strong_enough(strength))
            }
            Claim::Always(_)
            | Claim::Never(_)
            | Claim::NeverLockedOut
            | Claim::Policies(Applying::None) => false,
            Claim::Policies(_) => !grant.controls.contains(&Control::PasswordChange),
            Claim::Session(need) => need.is_met_by(&policy.session),
        };
        has_the_effect && self.is_for_the_same_identities(policy)
    }

    /// A policy for agents or workloads alone has nothing to do with an invariant about people.
    fn is_for_the_same_identities(&self, policy: &Policy) -> bool {
        let when = &self.invariant.when;
        if when.identities.is_some() || when.workloads.is_some() {
            return true;
        }
        let include = &policy.conditions.subjects.include;
        include.anyone
            || !include.users.is_empty()
            || !include.groups.is_empty()
            || !include.roles.is_empty()
            || !include.guests.is_empty()
    }

    fn is_required(&self, control: &Control) -> bool {
        let any_strength_will_do = self.required.contains(&&Control::Mfa);
        self.required.contains(&control)
            || (any_strength_will_do && matches!(control, Control::Strength(_)))
    }

    /// Whether it allows only what one of the required built-in strengths allows.
    fn is_strong_enough(&self, strength: &Strength) -> bool {
        builtin::STRENGTHS.iter().any(|(known, _)| {
            let is_allowed = |way| {
                known
                    .combinations
                    .iter()
                    .flatten()
                    .any(|allowed| allowed == way)
            };
            self.is_required(&Control::Strength(known.id.clone()))
                && strength.combinations.iter().flatten().all(is_allowed)
        })
    }
}

/// A block for some clients, places or platforms can close what the guards leave open, as a block
/// on legacy clients does beside MFA for modern ones.
pub(super) fn is_partial_block(policy: &Policy) -> bool {
    let narrows = |condition: &Condition| {
        !matches!(condition, Condition::Subject | Condition::Target)
            && policy.conditions.restricts(*condition)
    };
    policy.grant.block && Condition::ALL.iter().any(narrows)
}
