//! A policy under every way in which its doubts may resolve.

use super::{Encoder, Lit, MatchMode, Space, constant};
use crate::model::{Cause, Condition, Control, Doubt, Doubted, Policy, Vocabulary};
use crate::text::quote;

impl Space {
    /// Doubts that are written alike resolve alike, unless what they stand for is hidden.
    pub(super) fn resolves(
        &mut self,
        policy: &Policy,
        doubt: &Doubt,
        key: impl FnOnce() -> String,
    ) -> Lit {
        self.doubt((!doubt.cause.hides_content()).then(key), || {
            format!("in {}, {doubt}", quote(&policy.name))
        })
    }

    /// When a sign-in meets one of the policy's controls.
    pub(super) fn meets_in_doubt(&mut self, policy: &Policy, control: &Control) -> Lit {
        let met = self.meets(control, policy.grant.strength.as_ref(), &policy.session);
        let is_about_it = |doubt: &&Doubt| match &doubt.about {
            Doubted::Control(doubted) => doubted == control,
            about => *about == Doubted::Controls && *control == Control::Lost,
        };
        let Some(doubt) = policy.doubts.iter().find(is_about_it) else {
            return met;
        };
        let resolved = self.resolves(policy, doubt, || format!("{:?} {control}", doubt.cause));
        let (gained, kept) = (self.all([!met, resolved]), self.all([met, !resolved]));
        match doubt.cause {
            Cause::EmbeddedStrength => kept,
            Cause::MissingStrength => self.any([met, resolved]),
            _ => self.any([gained, kept]),
        }
    }

    /// Controls that were lost may have been a block.
    pub(super) fn may_block(&mut self, policy: &Policy) -> Lit {
        let lost = policy
            .doubts
            .iter()
            .find(|doubt| doubt.about == Doubted::Controls);
        lost.map_or(constant(false), |doubt| {
            self.resolves(policy, doubt, String::new)
        })
    }
}

impl Encoder<'_> {
    /// When the policy applies. With no doubt resolved, that is when the engine applies it.
    pub(crate) fn applies(&mut self, policy: &Policy, reading: MatchMode) -> Lit {
        let mut parts = Vec::new();
        for &condition in Condition::ALL {
            let widest = self.condition(&policy.conditions, condition, reading);
            parts.push(widest);
            let doubts: Vec<&Doubt> = policy
                .doubts
                .iter()
                .filter(|doubt| doubt.about == Doubted::Condition(condition))
                .collect();
            let Some(doubt) = doubts
                .iter()
                .max_by_key(|doubt| doubt.cause.hides_content())
            else {
                continue;
            };
            // Where a condition cannot say "none", the narrowest reading says so of the subject.
            let bounds = [condition, Condition::Subject]
                .map(|bound| self.condition(policy.narrowest(), bound, reading));
            let narrowest = if matches!(condition, Condition::Device | Condition::AgentContext) {
                self.space.all(bounds)
            } else {
                bounds[0]
            };
            let key = || match doubts[..] {
                [only] if only.cause == Cause::NotUnderstood => {
                    format!("{} {}", only.path, only.written)
                }
                _ => format!("{widest:?} {narrowest:?} {doubts:?}"),
            };
            let resolved = self.space.resolves(policy, doubt, key);
            parts.push(self.space.any([narrowest, !resolved]));
        }
        for doubt in policy
            .doubts
            .iter()
            .filter(|doubt| doubt.about == Doubted::Policy)
        {
            parts.push(!self.space.resolves(policy, doubt, || {
                format!("{} {}", doubt.path, doubt.written)
            }));
        }
        self.space.all(parts)
    }
}
