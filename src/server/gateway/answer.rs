//! What a gateway is told, and what its client sees.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde_json::json;
use uuid::Uuid;

use super::Denial;
use super::config::ChallengeStyle;
use super::identity::Identity;
use crate::api::{self, EvaluateRequest};
use crate::engine::{Decision, Outcome, Requirement};
use crate::model::{Control, SignIn};

const UNSAFE_IN_HEADER: &AsciiSet = &CONTROLS.add(b'%').add(b' ').add(b',');
/// Some gateways keep a client's copy of a header that we leave out or leave empty.
const ABSENT: &str = "-";

const DECISION_ID: &str = "x-condgate-decision-id";

pub(in crate::server) struct Answer {
    /// 200, 401 or 403: nginx turns anything else into a 500.
    pub status: u16,
    /// For the upstream on 200, and otherwise for the client.
    pub headers: Vec<(&'static str, String)>,
    pub body: String,
}

impl Answer {
    pub(in crate::server) fn deny(id: Uuid, denial: &Denial) -> Self {
        let (code, message) = denial.reason();
        let challenge = denial.challenge().map(|value| ("www-authenticate", value));
        let status = if challenge.is_some() { 401 } else { 403 };
        let always = [
            (DECISION_ID, id.to_string()),
            ("content-type", "application/json".to_owned()),
            ("cache-control", "no-store".to_owned()),
        ];
        // Both are our own words, with nothing in them to escape.
        let body = format!(r#"{{"error":"{code}","message":"{message}","decisionId":"{id}"}}"#);
        Self { status, headers: always.into_iter().chain(challenge).collect(), body }
    }

    /// Sets every header that we own, so that no client's copy survives.
    pub(super) fn allow(id: Uuid, verdict: &'static str, request: &EvaluateRequest, session: Option<String>) -> Self {
        let text = |value: Option<&str>| {
            value.map_or_else(|| ABSENT.to_owned(), |value| utf8_percent_encode(value, UNSAFE_IN_HEADER).collect())
        };
        let subject = Some(request.subject_id()).filter(|id| !id.is_empty());
        let headers = vec![
            ("x-condgate-decision", verdict.to_owned()),
            (DECISION_ID, id.to_string()),
            ("x-condgate-user", text(subject)),
            ("x-condgate-app", text(request.app.as_ref().map(|app| &*app.id))),
            ("x-condgate-device", text(request.device_id())),
            ("x-condgate-session", session.unwrap_or_else(|| "{}".to_owned())),
        ];
        Self { status: 200, headers, body: String::new() }
    }
}

/// The session controls as JSON for a grant, or else the denial.
pub(super) fn judge(
    decision: &Decision<'_>,
    sign_in: &SignIn<'_>,
    identity: &Identity,
) -> Result<Option<String>, Denial> {
    match decision.outcome() {
        Outcome::Grant if decision.session.is_empty() => Ok(None),
        Outcome::Grant => Ok(Some(ascii_json(&json!(api::Session::from(&decision.session)).to_string()))),
        Outcome::Challenge => Err(step_up(decision, sign_in, identity).map_or(Denial::Unmet, Denial::StepUp)),
        Outcome::Block => Err(Denial::Blocked),
    }
}

fn ascii_json(json: &str) -> String {
    json.encode_utf16()
        .map(|unit| if unit < 0x7f { char::from(unit as u8).to_string() } else { format!("\\u{unit:04x}") })
        .collect()
}

/// The challenge, if a new sign-in can cure every unmet requirement.
fn step_up(decision: &Decision<'_>, sign_in: &SignIn<'_>, identity: &Identity) -> Option<String> {
    let unmet: Vec<Requirement<'_>> = decision.requirements().filter(|requirement| !requirement.is_met()).collect();
    let is_stale = |requirement: &Requirement<'_>| requirement.clause.controls == [Control::Reauthenticate];
    let would_grant = |level: &&super::config::StepUp| {
        let mut satisfied = identity.request.satisfied.clone().unwrap_or_default();
        level.add_to(&mut satisfied);
        satisfied.auth_time = Some(pbjson_types::Timestamp { seconds: sign_in.time, nanos: 0 });
        api::satisfied(&satisfied, sign_in.time).is_ok_and(|satisfied| {
            decision.set.evaluate(&SignIn { satisfied, ..sign_in.clone() }).outcome() == Outcome::Grant
        })
    };
    let levels = identity.issuer.step_up.iter().filter(|_| !unmet.iter().all(is_stale));
    let levels: Vec<&str> = levels.filter(would_grant).map(|level| level.acr.as_str()).collect();
    let by_sign_in =
        |control: &Control| matches!(control, Control::Mfa | Control::Strength(_) | Control::Reauthenticate);
    if levels.is_empty() && !unmet.iter().all(|requirement| requirement.clause.controls.iter().any(by_sign_in)) {
        return None;
    }
    if let (ChallengeStyle::Entra, true, Some(context)) =
        (identity.issuer.challenge, identity.handles_claims_challenge, levels.first())
    {
        let claims = BASE64_STANDARD
            .encode(json!({"access_token": {"acrs": {"essential": true, "value": context}}}).to_string());
        let authority = identity
            .issuer
            .issuer
            .split('/')
            .nth(2)
            .filter(|host| host.starts_with("login."))
            .unwrap_or("login.microsoftonline.com");
        let endpoint = format!("https://{authority}/common/oauth2/authorize");
        return Some(format!(
            "Bearer realm=\"\", authorization_uri=\"{endpoint}\", error=\"insufficient_claims\", claims=\"{claims}\""
        ));
    }
    let (code, description) = Denial::StepUp(String::new()).reason();
    let mut challenge = format!("Bearer error=\"{code}\", error_description=\"{description}\"");
    if !levels.is_empty() {
        challenge += &format!(", acr_values=\"{}\"", levels.join(" "));
    }
    let limit = decision.session.sign_in_frequency.into_iter().chain(decision.session.mfa_frequency).min();
    if let Some(seconds) = limit.filter(|_| unmet.iter().any(is_stale)) {
        challenge += &format!(", max_age=\"{seconds}\"");
    }
    Some(challenge)
}
