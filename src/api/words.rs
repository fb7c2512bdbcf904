//! A response in the words of the portal.

use super::proto::{Decision, EvaluateResponse, Session};
use crate::model::{Control, Tenant};
use crate::text::{counted, join, quote};

impl EvaluateResponse {
    /// A response of this tenant's set, on one line.
    pub(crate) fn summary(&self, tenant: &Tenant) -> String {
        let mut parts = vec![self.outcome_words(tenant)];
        for requirement in &self.requirements {
            let alternatives = requirement
                .any_of
                .iter()
                .map(|name| control_words(name, tenant));
            let status = if requirement.met { "met" } else { "not met" };
            parts.push(format!("{} ({status})", join(alternatives, " or ")));
        }
        parts.extend(self.session.iter().flat_map(Session::words));
        parts.join("; ")
    }

    fn outcome_words(&self, tenant: &Tenant) -> String {
        match self.decision() {
            Decision::Grant => "grant".to_owned(),
            Decision::Challenge if self.locked_out => "locked out".to_owned(),
            Decision::Challenge => "challenge".to_owned(),
            Decision::Block | Decision::Unspecified => {
                let blockers = tenant
                    .policies
                    .iter()
                    .filter(|policy| self.blocked_by.contains(&policy.id));
                format!(
                    "block by {}",
                    join(blockers.map(|policy| quote(&policy.name)), ", ")
                )
            }
        }
    }
}

fn control_words(name: &str, tenant: &Tenant) -> String {
    let from_session = [Control::Reauthenticate, Control::SecureSignInSession];
    let granting = tenant
        .policies
        .iter()
        .flat_map(|policy| &policy.grant.controls);
    match from_session
        .iter()
        .chain(granting)
        .find(|control| control.is_named(name))
    {
        Some(control) => tenant.names.control(control),
        None => quote(name),
    }
}

impl Session {
    /// A phrase for each control that is set.
    pub(crate) fn words(&self) -> Vec<String> {
        // Every field is named, so that a new one stops the build here.
        let Self {
            sign_in_frequency_seconds,
            mfa_frequency_seconds,
            persistent_browser,
            cloud_app_security,
            application_enforced_restrictions,
            secure_sign_in_session,
            disable_resilience_defaults,
            continuous_access_evaluation,
            filtering_profiles,
            other_controls,
        } = self;
        let mut phrases = Vec::new();
        if let Some(seconds) = sign_in_frequency_seconds {
            phrases.push(format!("sign in again {}", how_often(*seconds)));
        }
        if let Some(seconds) = mfa_frequency_seconds {
            phrases.push(format!("repeat MFA {}", how_often(*seconds)));
        }
        if let Some(mode) = persistent_browser {
            phrases.push(format!("{mode} keep the browser's session"));
        }
        if let Some(mode) = cloud_app_security {
            phrases.push(format!("route through Defender for Cloud Apps ({mode})"));
        }
        if let Some(mode) = continuous_access_evaluation {
            phrases.push(format!("continuous access evaluation is {mode}"));
        }
        for (is_set, words) in [
            (
                application_enforced_restrictions,
                "the app enforces restrictions",
            ),
            (secure_sign_in_session, "tokens are bound to the device"),
            (disable_resilience_defaults, "no access during an outage"),
        ] {
            if *is_set == Some(true) {
                phrases.push(words.to_owned());
            }
        }
        phrases.extend(
            filtering_profiles
                .iter()
                .map(|id| format!("the filtering profile {}", quote(id))),
        );
        phrases.extend(other_controls.iter().map(|name| quote(name)));
        phrases
    }
}

fn how_often(seconds: u32) -> String {
    match seconds as usize / 3600 {
        0 => "every time".to_owned(),
        hours if hours % 24 == 0 => format!("after {}", counted(hours / 24, "day", "days")),
        hours => format!("after {}", counted(hours, "hour", "hours")),
    }
}
