//! What each policy asks for, as clauses of alternatives, and when a sign-in meets them.

use std::collections::BTreeSet;

use smallvec::SmallVec;

use crate::model::{
    Control, DeviceState, Operator, Platform, Policy, Satisfied, SessionControls, SignIn, State,
    builtin,
};

/// "Every time" tolerates this much, or no sign-in could ever be fresh enough.
pub(crate) const EVERY_TIME_SECONDS: u32 = 300;
/// An authentication further ahead of the sign-in than this is a mistake, and is not fresh.
const CLOCK_SKEW_SECONDS: i64 = 300;

#[derive(Debug)]
pub(super) struct Demands {
    /// Every distinct clause, in prompt order.
    pub clauses: Vec<Clause>,
    /// For each of the tenant's policies.
    pub of_policy: Vec<Demand>,
}

/// What every decision reads of a policy that applies, kept small so that it stays in cache.
#[derive(Debug)]
pub(super) struct Demand {
    pub clauses: SmallVec<[usize; 2]>,
    pub is_enabled: bool,
    pub blocks: bool,
    pub has_session: bool,
}

/// Alternatives, one of which must be met.
#[derive(Debug)]
pub(crate) struct Clause {
    pub controls: Vec<Control>,
    /// As responses spell them.
    pub names: Vec<String>,
}

impl Demands {
    pub(super) fn new(policies: &[Policy]) -> Self {
        let wanted: Vec<Vec<Vec<Control>>> = policies.iter().map(clauses_of).collect();
        let distinct: Vec<&Vec<Control>> = wanted
            .iter()
            .flatten()
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect();
        let demand = |(policy, asked): (&Policy, &Vec<Vec<Control>>)| Demand {
            clauses: asked
                .iter()
                .filter_map(|clause| distinct.binary_search(&clause).ok())
                .collect(),
            is_enabled: policy.state == State::Enabled,
            blocks: policy.grant.block,
            has_session: !policy.session.is_empty(),
        };
        let clause = |controls: &&Vec<Control>| Clause {
            controls: controls.to_vec(),
            names: controls.iter().map(Control::to_string).collect(),
        };
        Self {
            of_policy: policies.iter().zip(&wanted).map(demand).collect(),
            clauses: distinct.iter().map(clause).collect(),
        }
    }
}

/// "Require all the selected controls" gives a clause for each control, and "Require one" gives one clause for all.
fn clauses_of(Policy { grant, session, .. }: &Policy) -> Vec<Vec<Control>> {
    let mut clauses = Vec::new();
    match grant.operator {
        Operator::And => {
            for control in &grant.controls {
                clauses.push(vec![control.clone()]);
            }
        }
        Operator::Or if grant.controls.is_empty() => {}
        Operator::Or => clauses.push(Vec::from_iter(grant.controls.iter().cloned())),
    }
    // These two session controls also keep a sign-in out until it meets them.
    if session.sign_in_frequency.is_some() || session.mfa_frequency.is_some() {
        clauses.push(vec![Control::Reauthenticate]);
    }
    if session.secure_sign_in_session {
        clauses.push(vec![Control::SecureSignInSession]);
    }
    clauses
}

impl Clause {
    pub(crate) fn is_met(&self, policy: &Policy, sign_in: &SignIn<'_>) -> bool {
        self.controls
            .iter()
            .any(|control| is_met(control, policy, sign_in) && !sign_in.cannot_meet(control))
    }

    /// Whether a prompt could meet it. Legacy clients cannot show one.
    pub(crate) fn can_prompt(&self, sign_in: &SignIn<'_>) -> bool {
        !sign_in.client_app.is_legacy() && self.has_prompt()
    }

    pub(crate) fn has_prompt(&self) -> bool {
        self.controls.iter().any(Control::is_interactive)
    }

    pub(crate) fn has_strength(&self) -> bool {
        self.controls
            .iter()
            .any(|control| matches!(control, Control::Strength(_)))
    }
}

pub(crate) fn has_done_mfa(satisfied: &Satisfied<'_>) -> bool {
    satisfied.claims_mfa
        || (!satisfied.methods.is_empty() && builtin::mfa_strength().is_met(satisfied))
}

fn is_met(control: &Control, policy: &Policy, sign_in: &SignIn<'_>) -> bool {
    let SignIn {
        satisfied,
        device,
        platform,
        ..
    } = sign_in;
    let device_is = |state| {
        device
            .as_ref()
            .is_some_and(|device| device.is_in_state(state))
    };
    // Only the caller knows the client app, and Entra also needs a registered device on one of these platforms.
    let is_vouched_app = |platforms: &[Platform]| {
        satisfied.names(control) && device.is_some() && platforms.contains(platform)
    };
    match control {
        Control::Mfa => has_done_mfa(satisfied),
        Control::Lost => false,
        Control::Strength(_) => policy
            .grant
            .strength
            .as_ref()
            .is_some_and(|strength| strength.is_met(satisfied)),
        Control::CompliantDevice => device_is(DeviceState::Compliant),
        Control::DomainJoinedDevice => device_is(DeviceState::DomainJoined),
        Control::ApprovedApplication => is_vouched_app(&[Platform::Ios, Platform::Android]),
        Control::CompliantApplication => {
            is_vouched_app(&[Platform::Ios, Platform::Android, Platform::Windows])
        }
        Control::Reauthenticate => meets_sign_in_frequency(&policy.session, satisfied),
        Control::PasswordChange
        | Control::VerifiedId
        | Control::RiskRemediation
        | Control::TermsOfUse(_)
        | Control::Custom(_)
        | Control::Unknown(_)
        | Control::SecureSignInSession => satisfied.names(control),
    }
}

/// "Sign-in frequency" limits the age of the last authentication, and of the last MFA if there was one.
fn meets_sign_in_frequency(session: &SessionControls, satisfied: &Satisfied<'_>) -> bool {
    if !is_recent(satisfied.auth_age, session.sign_in_frequency) {
        return false;
    }
    if has_done_mfa(satisfied) && !is_recent(satisfied.mfa_age, session.sign_in_frequency) {
        return false;
    }
    is_recent(satisfied.mfa_age, session.mfa_frequency)
}

/// Both are in seconds. An unknown age is never recent, unless there is no limit.
fn is_recent(age: Option<i64>, limit: Option<u32>) -> bool {
    let Some(limit) = limit else {
        return true;
    };
    let allowed = -CLOCK_SKEW_SECONDS..=i64::from(limit.max(EVERY_TIME_SECONDS));
    age.is_some_and(|age| allowed.contains(&age))
}
