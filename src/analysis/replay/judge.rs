//! What a policy does to a sign-in of which some facts are not known.

use crate::engine::{Check, Outcome, PolicySet};
use crate::filter::Attribute;
use crate::model::*;

/// One policy against one record.
pub(super) struct Judgement {
    /// `None` if what the record lacks, or a doubt, could tip it.
    pub applies: Option<bool>,
    /// The least and the most that it does, if it applies.
    pub at_least: Outcome,
    pub at_most: Outcome,
    /// It fails in a way that no prompt could have cured.
    pub is_incurable: bool,
    /// It certainly blocks, or asks for something that no prompt can supply.
    pub locks_out: bool,
    /// The facts that would settle it.
    pub wants: Flags<Fact>,
}

impl Judgement {
    /// The least that it does, whatever the record lacks.
    pub(super) fn certainly(&self) -> Outcome {
        if self.applies == Some(true) {
            self.at_least
        } else {
            Outcome::Grant
        }
    }
}

/// A whole set against one record.
pub(super) struct Assessment {
    /// For each policy.
    pub judgements: Vec<Judgement>,
    pub at_least: Outcome,
    pub at_most: Outcome,
    /// It is, whatever the record lacks.
    pub is_locked_out: bool,
    /// The facts that could make the outcome stricter than `at_least`.
    pub wanted: Flags<Fact>,
    pub turns_on_doubt: bool,
}

impl Assessment {
    pub(super) fn of(set: &PolicySet, judgements: Vec<Judgement>) -> Self {
        let mut in_play = Vec::from_iter(set.policies().iter().zip(&judgements));
        in_play.retain(|(policy, judgement)| {
            policy.state == State::Enabled && judgement.applies != Some(false)
        });
        let (mut at_least, mut at_most, mut is_locked_out) =
            (Outcome::Grant, Outcome::Grant, false);
        for (_, judgement) in &in_play {
            at_least = at_least.max(judgement.certainly());
            at_most = at_most.max(judgement.at_most);
            is_locked_out |= judgement.applies == Some(true) && judgement.locks_out;
        }
        let (mut wanted, mut turns_on_doubt) = (Flags::default(), false);
        for (policy, judgement) in in_play
            .iter()
            .filter(|(_, judgement)| judgement.at_most > at_least)
        {
            wanted = wanted.union(judgement.wants);
            turns_on_doubt |= policy
                .doubts
                .iter()
                .any(|doubt| doubt.cause != Cause::EmbeddedStrength);
        }
        Self {
            judgements,
            at_least,
            at_most,
            is_locked_out,
            wanted,
            turns_on_doubt,
        }
    }
}

pub(super) struct Judge<'a> {
    pub set: &'a PolicySet,
    pub sign_in: &'a SignIn<'a>,
    pub lacks: Flags<Fact>,
    pub compliance: Exemption,
    /// The app that asked, if Entra may have counted it among the audiences.
    pub client_id: Option<&'a Id>,
}

impl Judge<'_> {
    pub(super) fn policy(&self, number: usize, check: Check) -> Judgement {
        let policy = &self.set.policies()[number];
        let (mut wants, mut open) = (Flags::default(), Flags::default());
        let never = Judgement {
            applies: Some(false),
            at_least: Outcome::Grant,
            at_most: Outcome::Grant,
            is_incurable: false,
            locks_out: false,
            wants,
        };
        // A failed condition that no fact can rescue settles it, so those come first.
        for condition in check
            .failed
            .iter()
            .chain(Flags::all().without(check.failed).iter())
        {
            let lacked = condition
                .facts()
                .iter()
                .copied()
                .filter(|fact| self.lacks.contains(*fact));
            let mut tipping: Flags<Fact> = lacked
                .filter(|fact| self.could_tip(*fact, condition, &policy.conditions, check))
                .collect();
            if condition == Condition::Target
                && check.failed.contains(condition)
                && self.targets_the_client(policy)
            {
                tipping.insert(Fact::Audiences);
            }
            if !tipping.is_empty()
                && (check.failed.contains(condition) || policy.conditions.restricts(condition))
            {
                wants = wants.union(tipping);
                open.insert(condition);
            } else if check.failed.contains(condition) {
                return never;
            }
        }
        // A request that is whole gets the answer that the server would give, assumptions and all.
        if !self.lacks.is_empty() {
            wants = wants.union(check.missing);
            open = open.union(check.assumed);
        }
        let applies = (open.is_empty() && !policy.has_doubtful_reach()).then_some(true);
        let mut judgement = Judgement {
            applies,
            at_least: Outcome::Block,
            at_most: Outcome::Block,
            is_incurable: true,
            locks_out: policy.grant.block,
            wants,
        };
        if !policy.grant.block {
            self.controls(number, &mut judgement);
        }
        judgement
    }

    fn targets_the_client(&self, policy: &Policy) -> bool {
        let listed = policy.conditions.targets.include.apps.ids.iter();
        self.client_id.is_some_and(|client| {
            listed
                .flat_map(|entry| self.set.tenant.apps_of(entry))
                .any(|app| app == client)
        })
    }

    fn controls(&self, number: usize, judgement: &mut Judgement) {
        let policy = &self.set.policies()[number];
        let is_let_off = |control: &Control| {
            *control == Control::CompliantDevice && self.compliance == Exemption::Certain
        };
        let unmet = self.set.clauses(number).filter(|clause| {
            !clause.is_met(policy, self.sign_in) && !clause.controls.iter().any(is_let_off)
        });
        let lacks_trust_type = !self.lacks.is_empty()
            && self
                .sign_in
                .device
                .as_ref()
                .is_some_and(|device| !device.knows(Attribute::TrustType));
        let lacked = |control: &Control| {
            if self.sign_in.cannot_meet(control) {
                return Flags::default();
            }
            let mut facts =
                Flags::from_iter(evidence(control).iter().copied()).intersection(self.lacks);
            if lacks_trust_type && *control == Control::DomainJoinedDevice {
                facts.insert(Fact::DeviceAttributes);
            }
            facts
        };
        let is_known = |control: &Control| {
            let is_doubted = policy.doubts.iter().any(|doubt| {
                doubt.cause != Cause::EmbeddedStrength
                    && matches!(&doubt.about, Doubted::Control(doubted) if doubted == control)
            });
            let may_be_let_off =
                *control == Control::CompliantDevice && self.compliance == Exemption::Possible;
            lacked(control).is_empty()
                && !is_doubted
                && !may_be_let_off
                && !self.may_be_displaced(control)
                && *control != Control::Lost
        };
        (
            judgement.at_least,
            judgement.at_most,
            judgement.is_incurable,
        ) = (Outcome::Grant, Outcome::Grant, false);
        for clause in unmet {
            let controls = &clause.controls;
            let is_certain = controls.iter().all(is_known);
            judgement.locks_out |= is_certain && !clause.can_prompt(self.sign_in);
            judgement.at_least = judgement.at_least.max(if is_certain {
                Outcome::Challenge
            } else {
                Outcome::Grant
            });
            judgement.at_most = judgement.at_most.max(if controls.contains(&Control::Lost) {
                Outcome::Block
            } else {
                Outcome::Challenge
            });
            judgement.is_incurable |= is_certain
                && controls.iter().all(|control| {
                    matches!(
                        control,
                        Control::CompliantDevice | Control::DomainJoinedDevice
                    )
                });
            judgement.wants = controls
                .iter()
                .map(lacked)
                .fold(judgement.wants, Flags::union);
        }
    }

    /// Whether another policy's demand could stand in for this one.
    fn may_be_displaced(&self, control: &Control) -> bool {
        let remediates =
            |policy: &Policy| policy.grant.controls.contains(&Control::RiskRemediation);
        match control {
            Control::PasswordChange => self.set.policies().iter().any(remediates),
            Control::Strength(_) => {
                self.sign_in.target.user_action == Some(UserAction::RegisterSecurityInfo)
            }
            _ => false,
        }
    }

    /// Whether this fact could change the result of a condition that reads it.
    fn could_tip(
        &self,
        fact: Fact,
        condition: Condition,
        conditions: &Conditions,
        check: Check,
    ) -> bool {
        // Only an include can rescue a failed condition, and only an exclude can fail a met one.
        let has_failed = check.failed.contains(condition);
        let mode = if has_failed {
            Mode::Include
        } else {
            Mode::Exclude
        };
        let (subjects, is_open) = (
            conditions.subjects.side(mode),
            !check.excluded.contains(condition),
        );
        let included = &conditions.targets.include;
        match fact {
            Fact::Id => {
                is_open
                    && [
                        &subjects.users,
                        &subjects.agent_users,
                        &subjects.service_principals,
                        &subjects.agents,
                    ]
                    .iter()
                    .any(|listed| !listed.ids.is_empty())
            }
            Fact::WorkloadKind => !has_failed,
            Fact::IsGuest => is_open && !subjects.guests.is_empty(),
            Fact::GuestKind => {
                let mut guests = conditions
                    .subjects
                    .both()
                    .into_iter()
                    .flat_map(|(_, side)| &side.guests);
                guests.any(|entry| entry.types != Flags::all() || entry.tenants.is_some())
            }
            Fact::Audiences => {
                conditions
                    .targets
                    .both()
                    .iter()
                    .any(|(_, side)| !side.apps.ids.is_empty())
                    && (!included.apps.all || !conditions.targets.exclude.is_empty())
            }
            Fact::UserAction => {
                has_failed
                    && included
                        .user_actions
                        .contains(UserAction::RegisterSecurityInfo)
            }
            Fact::AuthContext => has_failed && !included.auth_contexts.is_empty(),
            Fact::TrafficProfile => has_failed && !included.traffic_profiles.is_empty(),
            Fact::Network => is_open && self.names_network(conditions, mode),
            Fact::Compliance => conditions
                .excluded_device_states
                .contains(DeviceState::Compliant),
            // The engine tells when it assumes these.
            Fact::DeviceAttributes => false,
            _ => !Fact::WITHOUT_DEFAULT.contains(&fact),
        }
    }

    fn names_network(&self, conditions: &Conditions, mode: Mode) -> bool {
        let mut networks = self
            .set
            .tenant
            .locations
            .values()
            .filter(|location| location.area == Area::CompliantNetwork);
        let side = conditions.locations.as_ref().map(|sides| sides.side(mode));
        side.is_some_and(|side| {
            networks
                .any(|network| side.ids.contains(&network.id) || (side.trusted && network.trusted))
        })
    }
}

/// What a record must say for an unmet control to be certainly unmet.
fn evidence(control: &Control) -> &'static [Fact] {
    match control {
        Control::CompliantDevice => &[Fact::Device, Fact::Compliance],
        Control::DomainJoinedDevice => &[Fact::Device],
        Control::ApprovedApplication | Control::CompliantApplication => {
            &[Fact::Controls, Fact::Device, Fact::Platform]
        }
        Control::Mfa => &[Fact::Mfa],
        Control::Reauthenticate => &[Fact::AuthTime],
        _ => &[Fact::Controls],
    }
}
