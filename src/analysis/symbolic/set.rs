//! The decision of a whole set, as formulas. A `Lit` is a formula that is true for some sign-ins, such as
//! "this policy applies". This file mirrors `engine/decision.rs`, and tests hold the two equal.

use super::{Encoder, Field, Lit, MatchMode, Space, constant};
use crate::engine::{Clause, PolicySet};
use crate::model::{Control, Policy, SessionControls, State, UserAction, Vocabulary};

/// Something that a policy adds to a decision. Under a block, the others do not show.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Effect<'s> {
    Block,
    Asks(&'s [Control]),
    Unmet(&'s [Control]),
    /// A session control, and how strict it is.
    Session(String, i64),
}

impl Effect<'_> {
    /// Whether `other` adds nothing to a decision that has this.
    pub(crate) fn covers(&self, other: &Effect<'_>) -> bool {
        match (self, other) {
            (Effect::Session(name, level), Effect::Session(other, least)) => {
                name == other && level >= least
            }
            _ => self == other,
        }
    }

    /// Whether it keeps a sign-in from being granted.
    pub(crate) fn denies(&self) -> bool {
        matches!(self, Self::Block | Self::Unmet(_))
    }
}

/// An enabled policy.
pub(crate) struct PolicyModel<'s> {
    pub policy: &'s Policy,
    /// Its position in the tenant.
    pub number: usize,
    pub applies: Lit,
    /// What it adds to a decision, each with the sign-ins for which it does.
    pub effects: Vec<(Effect<'s>, Lit)>,
    /// It blocks, or has an unmet demand.
    pub denies: Lit,
    /// It blocks, or has an unmet demand that no prompt can cure.
    pub locks_out: Lit,
    /// Its demand can replace another policy's.
    pub displaces: bool,
}

pub(crate) struct SetModel<'s> {
    pub set: &'s PolicySet,
    pub policies: Vec<PolicyModel<'s>>,
    pub blocked: Lit,
    pub granted: Lit,
    pub locked_out: Lit,
}

fn names_action(policy: &Policy) -> bool {
    policy
        .conditions
        .targets
        .include
        .user_actions
        .contains(UserAction::RegisterSecurityInfo)
}

/// Whether a policy asks for risk remediation, and whether it asks for a strength to register security information.
pub(super) fn ways_to_displace(set: &PolicySet, number: usize) -> [bool; 2] {
    let remediates = set
        .clauses(number)
        .any(|clause| clause.controls == [Control::RiskRemediation]);
    [
        remediates,
        names_action(&set.policies()[number]) && set.clauses(number).any(Clause::has_strength),
    ]
}

impl<'s> SetModel<'s> {
    pub(crate) fn new(space: &mut Space, set: &'s PolicySet) -> Self {
        Self::of_some(space, set, 0..set.policies().len())
    }

    /// The set with only the policies at these positions, which must be in order.
    pub(crate) fn of_some(
        space: &mut Space,
        set: &'s PolicySet,
        numbers: impl Iterator<Item = usize>,
    ) -> Self {
        let mut encoder = Encoder::new(space, &set.tenant);
        let (mut policies, mut remediating, mut strengthening) =
            (Vec::new(), Vec::new(), Vec::new());
        for (number, policy) in numbers
            .map(|number| (number, &set.policies()[number]))
            .filter(|(_, policy)| policy.state == State::Enabled)
        {
            let applies = encoder.applies(policy, MatchMode::Assuming);
            let [remediates, strengthens] = ways_to_displace(set, number);
            let displaces = (remediates || strengthens) && !policy.grant.block;
            if displaces {
                // If the export of this policy is not whole, the engine lets it replace nothing. Entra has the whole
                // policy and may let it, so the model allows for both.
                let doubt = policy.doubts.iter().find(|doubt| doubt.bears_on_reach());
                let is_known = doubt.map_or(constant(true), |doubt| {
                    encoder
                        .space
                        .resolves(policy, doubt, || "displaces".to_owned())
                });
                let parts = [
                    encoder.applies(policy, MatchMode::Certain),
                    applies,
                    is_known,
                ];
                let certainly = encoder.space.all(parts);
                if remediates {
                    remediating.push(certainly);
                }
                if strengthens {
                    strengthening.push(certainly);
                }
            }
            policies.push(PolicyModel {
                policy,
                number,
                applies,
                effects: Vec::new(),
                denies: constant(false),
                locks_out: constant(false),
                displaces,
            });
        }
        let is_remediated = space.any(remediating);
        let registering = [
            space.any(strengthening),
            space.is(Field::UserAction, UserAction::RegisterSecurityInfo.name()),
            space.flag(Field::NoApp),
            !space.has_context,
        ];
        let is_strengthened = space.all(registering);
        for model in &mut policies {
            model.add_effects(space, set, is_remediated, is_strengthened);
        }
        let blocked = space.any(
            policies
                .iter()
                .flat_map(|model| &model.effects)
                .filter(|(effect, _)| *effect == Effect::Block)
                .map(|(_, when)| *when),
        );
        let granted = !space.any(policies.iter().map(|model| model.denies));
        let locked_out = space.any(policies.iter().map(|model| model.locks_out));
        Self {
            set,
            policies,
            blocked,
            granted,
            locked_out,
        }
    }

    /// When some policy has this effect, or a stricter one.
    pub(crate) fn has(&self, space: &mut Space, effect: &Effect<'_>) -> Lit {
        let effects = self.policies.iter().flat_map(|model| &model.effects);
        space.any(
            effects
                .filter(|(imposed, _)| imposed.covers(effect))
                .map(|(_, when)| *when),
        )
    }
}

impl<'s> PolicyModel<'s> {
    /// `is_remediated` holds where risk remediation replaces a password change, and `is_strengthened` where a
    /// strength for registering security information replaces the strengths for all resources.
    fn add_effects(
        &mut self,
        space: &mut Space,
        set: &'s PolicySet,
        is_remediated: Lit,
        is_strengthened: Lit,
    ) {
        let Policy {
            grant,
            session,
            conditions,
            ..
        } = self.policy;
        if grant.block {
            self.effects = vec![(Effect::Block, self.applies)];
            self.denies = self.applies;
            self.locks_out = self.applies;
            return;
        }
        let mut lockouts = Vec::new();
        for clause in set.clauses(self.number) {
            let displaced = match clause.controls[..] {
                [Control::PasswordChange] => is_remediated,
                _ if clause.has_strength()
                    && conditions.targets.include.apps.all
                    && !names_action(self.policy) =>
                {
                    is_strengthened
                }
                _ => constant(false),
            };
            let asks = space.all([self.applies, !displaced]);
            let mut parts = vec![asks];
            for control in &clause.controls {
                let ways_to_miss = [
                    !space.meets_in_doubt(self.policy, control),
                    space.cannot_meet(control),
                ];
                parts.push(space.any(ways_to_miss));
            }
            let unmet = space.all(parts);
            let has_no_prompt = if clause.has_prompt() {
                space.is_legacy()
            } else {
                constant(true)
            };
            lockouts.push(space.all([unmet, has_no_prompt]));
            self.effects.extend([
                (Effect::Unmet(&clause.controls), unmet),
                (Effect::Asks(&clause.controls), asks),
            ]);
        }
        // A policy whose controls were lost in the export may have been a block.
        let may_block = space.may_block(self.policy);
        lockouts.push(space.all([self.applies, may_block]));
        self.locks_out = space.any(lockouts);
        if may_block != constant(false) {
            self.effects
                .push((Effect::Block, space.all([self.applies, may_block])));
        }
        self.effects
            .extend(session_effects(session).map(|effect| (effect, self.applies)));
        self.denies = space.any(
            self.effects
                .iter()
                .filter(|(effect, _)| effect.denies())
                .map(|(_, when)| *when),
        );
    }
}

fn session_effects(session: &SessionControls) -> impl Iterator<Item = Effect<'static>> {
    fn rank(level: Option<impl Vocabulary>) -> Option<i64> {
        level.map(|level| level.index() as i64)
    }
    let SessionControls {
        sign_in_frequency,
        mfa_frequency,
        persistent_browser,
        cloud_app_security,
        continuous_evaluation,
        application_enforced_restrictions,
        secure_sign_in_session,
        disable_resilience_defaults,
        filtering_profiles,
        unknown,
    } = session;
    let levels = [
        sign_in_frequency.map(|seconds| -i64::from(seconds)),
        mfa_frequency.map(|seconds| -i64::from(seconds)),
        rank(*persistent_browser),
        rank(*cloud_app_security),
        rank(*continuous_evaluation),
        application_enforced_restrictions.then_some(0),
        secure_sign_in_session.then_some(0),
        disable_resilience_defaults.then_some(0),
    ];
    let graded = (0..)
        .zip(levels)
        .filter_map(|(number, level)| Some(Effect::Session(number.to_string(), level?)));
    let profiles = filtering_profiles.iter().map(|id| format!("profile {id}"));
    graded.chain(
        profiles
            .chain(unknown.iter().map(|name| format!("other {name}")))
            .map(|name| Effect::Session(name, 0)),
    )
}
