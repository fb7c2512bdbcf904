//! When a sign-in meets a control, as a formula.

use super::{Field, Lit, Space, constant};
use crate::engine::EVERY_TIME_SECONDS;
use crate::model::{
    ClientApp, Condition, Control, DeviceState, Flags, Flow, Platform, Restriction,
    SessionControls, Strength, Vocabulary, builtin,
};

impl Space {
    pub(crate) fn is_legacy(&mut self) -> Lit {
        let legacy = ClientApp::ALL.iter().filter(|client| client.is_legacy());
        self.any_of(Field::ClientApp, legacy)
    }

    pub(crate) fn is_device_code(&mut self) -> Lit {
        self.is(Field::Choice(Condition::Flow), Flow::DeviceCode.name())
    }

    /// The client or the flow keeps the sign-in from meeting a control, whatever it has done.
    pub(super) fn cannot_meet(&mut self, control: &Control) -> Lit {
        let mut causes = Vec::new();
        if control.is_beyond_legacy_clients() {
            causes.push(self.is_legacy());
        }
        if control.is_beyond_device_code() {
            causes.push(self.is_device_code());
        }
        self.any(causes)
    }

    /// The sign-in has what a control asks for. `strength` and `session` are those of the policy that asks.
    pub(crate) fn meets(
        &mut self,
        control: &Control,
        strength: Option<&Strength>,
        session: &SessionControls,
    ) -> Lit {
        match control {
            Control::Mfa => self.meets_strength(builtin::mfa_strength()),
            Control::Strength(_) => {
                strength.map_or(constant(false), |strength| self.meets_strength(strength))
            }
            Control::CompliantDevice => self.device_is(DeviceState::Compliant),
            Control::DomainJoinedDevice => self.device_is(DeviceState::DomainJoined),
            Control::ApprovedApplication => {
                self.vouched_app(control, &[Platform::Ios, Platform::Android])
            }
            Control::CompliantApplication => self.vouched_app(
                control,
                &[Platform::Ios, Platform::Android, Platform::Windows],
            ),
            Control::Reauthenticate => {
                let mut is_fresh = |of_mfa, limit: Option<u32>| {
                    limit.map_or(constant(true), |limit| {
                        self.is_fresh(of_mfa, limit.max(EVERY_TIME_SECONDS))
                    })
                };
                let mut parts = vec![
                    is_fresh(false, session.sign_in_frequency),
                    is_fresh(true, session.mfa_frequency),
                ];
                if session.sign_in_frequency.is_some() {
                    let ways = [
                        is_fresh(true, session.sign_in_frequency),
                        !self.meets_strength(builtin::mfa_strength()),
                    ];
                    parts.push(self.any(ways));
                }
                self.all(parts)
            }
            Control::Lost => constant(false),
            Control::PasswordChange
            | Control::VerifiedId
            | Control::RiskRemediation
            | Control::TermsOfUse(_)
            | Control::Custom(_)
            | Control::Unknown(_)
            | Control::SecureSignInSession => self.claims(control),
        }
    }

    fn claims(&mut self, control: &Control) -> Lit {
        // A request names a control in any letter case, so two spellings are one input.
        let mut known = self.fields.get(&Field::Control).into_iter().flatten();
        let same = known
            .find(|(name, _)| control.is_named(name))
            .map(|(_, input)| *input);
        same.unwrap_or_else(|| self.is(Field::Control, &control.to_string()))
    }

    fn vouched_app(&mut self, control: &Control, platforms: &[Platform]) -> Lit {
        let platforms = Flags::from_iter(platforms.iter().copied());
        let parts = [
            self.claims(control),
            self.flag(Field::Registered),
            self.within(Field::Choice(Condition::Platform), platforms),
        ];
        self.all(parts)
    }

    fn meets_strength(&mut self, strength: &Strength) -> Lit {
        let mut ways = Vec::from_iter(
            strength
                .id
                .matches(Strength::MFA_ID)
                .then(|| self.claims(&Control::Mfa)),
        );
        for combination in strength.combinations.iter().flatten() {
            let mut parts: Vec<Lit> = combination
                .iter()
                .map(|used| self.any_of(Field::Method, [used]))
                .collect();
            for restriction in strength
                .restrictions
                .iter()
                .filter(|rule| rule.binds(*combination))
            {
                let Restriction {
                    applies_to: _,
                    aaguids,
                    issuer_skis,
                    policy_oids,
                    is_lost,
                } = restriction;
                parts.push(constant(!is_lost));
                for (field, allowed) in [
                    (Field::Aaguid, aaguids),
                    (Field::IssuerSki, issuer_skis),
                    (Field::PolicyOid, policy_oids),
                ] {
                    let lowered = allowed.iter().map(|value| value.to_ascii_lowercase());
                    if !allowed.is_empty() {
                        parts.push(self.any_of(field, lowered));
                    }
                }
            }
            ways.push(self.all(parts));
        }
        self.any(ways)
    }
}
