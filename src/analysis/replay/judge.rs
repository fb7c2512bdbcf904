//! What a policy does to a sign-in of which some facts are not known.

use super::record::Lack;
use crate::engine::{Check, Outcome, PolicySet};
use crate::filter::{Attribute, Expr, Observed, Properties, Property};
use crate::model::*;

/// One policy against one record.
pub(super) struct Judgement {
    /// `None` if what the record lacks could tip it.
    pub applies: Option<bool>,
    /// The least and the most that it does, if it applies.
    pub at_least: Outcome,
    pub at_most: Outcome,
    /// It fails in a way that no prompt could have cured.
    pub is_incurable: bool,
    /// What would settle it.
    pub wants: Flags<Lack>,
}

pub(super) struct Judge<'a> {
    pub set: &'a PolicySet,
    pub sign_in: &'a SignIn<'a>,
    pub lacks: Flags<Lack>,
}

impl Judge<'_> {
    pub(super) fn policy(&self, number: usize, check: Check) -> Judgement {
        let policy = &self.set.policies()[number];
        let (mut wants, mut doubted) = (Flags::default(), Flags::default());
        for lack in self.lacks.iter() {
            if let Some(condition) = self.tipped(lack, &policy.conditions, check) {
                wants.insert(lack);
                doubted.insert(condition);
            }
        }
        // A request that is whole gets the answer that the server would give, assumptions and all.
        let is_assumed = !self.lacks.is_empty() && (!check.assumed.is_empty() || !policy.not_understood.is_empty());
        if is_assumed && [Fact::Groups, Fact::Roles].iter().any(|fact| check.missing.contains(*fact)) {
            wants.insert(Lack::Memberships);
        }
        let applies = match check.failed.is_subset(doubted) {
            false => Some(false),
            true => (doubted.is_empty() && !is_assumed).then_some(true),
        };
        let mut judgement =
            Judgement { applies, at_least: Outcome::Block, at_most: Outcome::Block, is_incurable: true, wants };
        if !policy.grant.block {
            let unmet = || self.set.clauses(number).filter(|clause| !clause.is_met(policy, self.sign_in));
            let lacked = |control: &Control| {
                Vec::from_iter(evidence(control).iter().copied().filter(|lack| self.lacks.contains(*lack)))
            };
            let is_known = |control: &Control| lacked(control).is_empty() && !self.may_be_displaced(control);
            let is_of_device =
                |control: &Control| matches!(control, Control::CompliantDevice | Control::DomainJoinedDevice);
            let challenge_if = |is_so: bool| if is_so { Outcome::Challenge } else { Outcome::Grant };
            judgement.at_most = challenge_if(unmet().next().is_some());
            judgement.at_least = challenge_if(unmet().any(|clause| clause.controls.iter().all(is_known)));
            judgement.is_incurable =
                unmet().any(|clause| clause.controls.iter().all(|own| is_known(own) && is_of_device(own)));
            judgement.wants.extend(unmet().flat_map(|clause| &clause.controls).flat_map(lacked));
        }
        judgement
    }

    /// Whether another policy's demand could stand in for this one.
    fn may_be_displaced(&self, control: &Control) -> bool {
        let remediates = |policy: &Policy| policy.grant.controls.contains(&Control::RiskRemediation);
        !self.lacks.is_empty()
            && match control {
                Control::PasswordChange => self.set.policies().iter().any(remediates),
                Control::Strength(_) => self.sign_in.target.user_action == Some(UserAction::RegisterSecurityInfo),
                _ => false,
            }
    }

    /// The condition whose result this lack could change.
    fn tipped(&self, lack: Lack, conditions: &Conditions, check: Check) -> Option<Condition> {
        // Only an include can rescue a failed condition, and only an exclude can fail a met one.
        let side = |condition| if check.failed.contains(condition) { Mode::Include } else { Mode::Exclude };
        let subjects = conditions.subjects.side(side(Condition::Subject));
        let is_open = |condition| !check.excluded.contains(condition);
        let is_uncovered = check.failed.contains(Condition::Target);
        let (condition, could_tip) = match lack {
            Lack::Id => {
                let selections =
                    [&subjects.users, &subjects.agent_users, &subjects.service_principals, &subjects.agents];
                (Condition::Subject, is_open(Condition::Subject) && selections.iter().any(|own| !own.ids.is_empty()))
            }
            Lack::Identity => (Condition::Subject, true),
            Lack::OwningTenant => (Condition::Subject, !check.failed.contains(Condition::Subject)),
            Lack::GuestKind => {
                let mut guests = conditions.subjects.both().into_iter().filter_map(|(_, side)| side.guests.as_ref());
                (Condition::Subject, guests.any(|own| own.types != Flags::all() || own.tenants.is_some()))
            }
            Lack::GuestType => (Condition::Subject, is_open(Condition::Subject) && subjects.guests.is_some()),
            Lack::App => (Condition::Target, true),
            Lack::UserAction => {
                (Condition::Target, is_uncovered && !conditions.targets.include.user_actions.is_empty())
            }
            Lack::AuthContext => {
                (Condition::Target, is_uncovered && !conditions.targets.include.auth_contexts.is_empty())
            }
            Lack::Network => (
                Condition::Location,
                is_open(Condition::Location) && self.names_network(conditions, side(Condition::Location)),
            ),
            Lack::DeviceAttributes => {
                let is_open = |filter: &Filter| self.logged_result(&filter.rule.expr).is_none();
                (Condition::Device, conditions.device_filter.as_ref().is_some_and(is_open))
            }
            Lack::IdentityRisk => match &self.sign_in.subject {
                Subject::User(User { agent: None, .. }) => return None,
                Subject::Workload(Workload { kind: WorkloadKind::ServicePrincipal, .. }) => {
                    (Condition::WorkloadRisk, true)
                }
                _ => (Condition::AgentRisk, true),
            },
            Lack::UserRisk => (Condition::UserRisk, true),
            Lack::InsiderRisk => (Condition::InsiderRisk, true),
            Lack::SignInRisk => (Condition::SignInRisk, true),
            Lack::ClientApp => (Condition::ClientApp, true),
            Lack::Platform => (Condition::Platform, true),
            Lack::Flow => (Condition::Flow, true),
            Lack::Location => (Condition::Location, true),
            Lack::Device => (Condition::Device, true),
            Lack::Compliance => (Condition::Device, conditions.excluded_device_states.contains(DeviceState::Compliant)),
            Lack::Memberships | Lack::Mfa | Lack::Controls => return None,
        };
        (could_tip && conditions.restricts(condition)).then_some(condition)
    }

    fn names_network(&self, conditions: &Conditions, mode: Mode) -> bool {
        let mut networks = self.set.tenant.locations.values().filter(|own| own.area == Area::CompliantNetwork);
        let side = conditions.locations.as_ref().map(|sides| sides.side(mode));
        side.is_some_and(|side| networks.any(|own| side.ids.contains(&own.id) || (side.trusted && own.trusted)))
    }

    /// A rule's result, if the few attributes that Entra's log has of this device settle it.
    fn logged_result(&self, expr: &Expr) -> Option<bool> {
        let (parts, settling) = match expr {
            Expr::Compare(comparison) => {
                let seen = self.sign_in.device.observe(&comparison.property);
                let is_logged = match comparison.property {
                    Property::Device(Attribute::IsCompliant) => !self.lacks.contains(Lack::Compliance),
                    Property::Device(Attribute::ProfileType) => false,
                    _ => seen != Observed::Null,
                };
                return is_logged.then(|| comparison.holds(seen));
            }
            Expr::Not(inner) => return self.logged_result(inner).map(|holds| !holds),
            Expr::And(parts) => (parts, false),
            Expr::Or(parts) => (parts, true),
        };
        let results: Vec<Option<bool>> = parts.iter().map(|part| self.logged_result(part)).collect();
        if results.contains(&Some(settling)) { Some(settling) } else { (!results.contains(&None)).then_some(!settling) }
    }
}

/// What a record must say for an unmet control to be certainly unmet.
fn evidence(control: &Control) -> &'static [Lack] {
    match control {
        Control::CompliantDevice => &[Lack::Device, Lack::Compliance],
        Control::DomainJoinedDevice => &[Lack::Device],
        Control::ApprovedApplication | Control::CompliantApplication => &[Lack::Controls, Lack::Device, Lack::Platform],
        Control::Mfa => &[Lack::Mfa],
        _ => &[Lack::Controls],
    }
}
