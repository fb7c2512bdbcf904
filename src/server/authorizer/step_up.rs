//! What to ask of a new sign-in, when one can meet the requirements.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Value, json};

use super::config::{ChallengeStyle, IssuerConfig, StepUp};
use super::denial::{Challenge, Denial, STEP_UP};
use super::identity::Identity;
use crate::api::{self, Satisfied};
use crate::engine::{Decision, Outcome};
use crate::model::{Control, SignIn};

/// `contexts` are those that the route requests.
pub(super) fn denial(
    decision: &Decision<'_>,
    sign_in: &SignIn<'_>,
    identity: &Identity,
    contexts: &[String],
) -> Denial {
    let unmet = decision
        .requirements()
        .filter(|requirement| !requirement.is_met());
    let unmet: Vec<&[Control]> = unmet
        .map(|requirement| &requirement.clause.controls[..])
        .collect();
    let is_age = |controls: &&[Control]| *controls == [Control::Reauthenticate];
    let grants_afresh = |mut satisfied: Satisfied, level: Option<&StepUp>| {
        level
            .into_iter()
            .for_each(|level| level.add_to(&mut satisfied));
        satisfied.auth_time = Some(pbjson_types::Timestamp {
            seconds: sign_in.time,
            nanos: 0,
        });
        api::satisfied(&satisfied, sign_in.time).is_ok_and(|satisfied| {
            decision
                .set
                .evaluate(&SignIn {
                    satisfied,
                    ..sign_in.clone()
                })
                .outcome()
                == Outcome::Grant
        })
    };
    // The levels that would do on top of what is met already; none if a plain sign-in would.
    let levels_after = |met: Satisfied| -> Option<Vec<&str>> {
        let enough = identity
            .issuer
            .step_up
            .iter()
            .filter(|level| grants_afresh(met.clone(), Some(level)));
        (!grants_afresh(met.clone(), None))
            .then(|| enough.map(|level| level.acr.as_str()).collect())
    };
    // Trying a level takes a decision, which an issuer without levels is spared.
    let levels = if identity.issuer.step_up.is_empty() {
        Vec::new()
    } else {
        levels_after(identity.request.satisfied.clone().unwrap_or_default()).unwrap_or_default()
    };
    let by_sign_in = |control: &Control| {
        matches!(
            control,
            Control::Mfa | Control::Strength(_) | Control::Reauthenticate
        ) && !sign_in.cannot_meet(control)
    };
    let incurable = Vec::from_iter(
        unmet
            .iter()
            .filter(|controls| !controls.iter().any(by_sign_in))
            .map(|controls| controls.to_vec()),
    );
    if levels.is_empty() && !incurable.is_empty() {
        return Denial::Unmet(incurable);
    }
    // The tenant's own policies for the route's context then ask for what is missing.
    let of_route = || Vec::from_iter(contexts.last().map(String::as_str));
    let max_age = decision
        .session
        .sign_in_frequency
        .into_iter()
        .chain(decision.session.mfa_frequency)
        .min();
    let for_client = if levels.is_empty() && !unmet.iter().all(is_age) {
        of_route()
    } else {
        levels
    };
    // A browser's new token replaces its last, so it must bring everything at once.
    let for_browser = levels_after(Satisfied::default()).map(|alone| {
        [alone, for_client.clone(), of_route()]
            .into_iter()
            .find(|levels| !levels.is_empty())
    });
    Denial::StepUp(Box::new(Challenge {
        unmet: unmet.iter().map(|controls| controls.to_vec()).collect(),
        header: header(
            identity,
            &for_client,
            max_age.filter(|_| unmet.iter().any(is_age)),
            sign_in.time,
        ),
        parameters: parameters(
            &identity.issuer,
            &for_browser.flatten().unwrap_or_default(),
            max_age,
        ),
    }))
}

fn claims(context: Option<&&str>, not_before: Option<i64>) -> String {
    let essential = |value: String| json!({"essential": true, "value": value});
    let asked = [
        ("acrs", context.map(ToString::to_string)),
        ("nbf", not_before.map(|time| time.to_string())),
    ];
    json!({"access_token": Value::from_iter(asked.into_iter().filter_map(|(name, value)| Some((name, essential(value?)))))}).to_string()
}

fn header(identity: &Identity, levels: &[&str], max_age: Option<u32>, now: i64) -> String {
    let takes_claims =
        identity.issuer.challenge == ChallengeStyle::Entra && identity.handles_claims_challenge;
    if takes_claims && (!levels.is_empty() || max_age.is_some()) {
        let (uri, claims) = (
            authorization_uri(&identity.issuer),
            BASE64_STANDARD.encode(claims(levels.first(), max_age.map(|_| now))),
        );
        return format!(
            "Bearer realm=\"\", authorization_uri=\"{uri}\", error=\"insufficient_claims\", claims=\"{claims}\""
        );
    }
    let (code, description) = STEP_UP;
    let mut header = format!("Bearer error=\"{code}\", error_description=\"{description}\"");
    if !levels.is_empty() {
        header += &format!(", acr_values=\"{}\"", levels.join(" "));
    }
    header
        + &max_age
            .map(|seconds| format!(", max_age=\"{seconds}\""))
            .unwrap_or_default()
}

fn authorization_uri(issuer: &IssuerConfig) -> String {
    let host = match issuer.issuer.split('/').nth(2) {
        Some("sts.chinacloudapi.cn") => "login.partner.microsoftonline.cn",
        Some(host) if host.starts_with("login.") => host,
        _ => "login.microsoftonline.com",
    };
    issuer
        .authorization_uri
        .clone()
        .unwrap_or_else(|| format!("https://{host}/common/oauth2/authorize"))
}

fn parameters(
    issuer: &IssuerConfig,
    levels: &[&str],
    max_age: Option<u32>,
) -> Vec<(&'static str, String)> {
    let mut parameters = Vec::new();
    if !levels.is_empty() {
        parameters.push(("claims", claims(levels.first(), None)));
        parameters.extend(
            (issuer.challenge == ChallengeStyle::Rfc9470).then(|| ("acr_values", levels.join(" "))),
        );
    }
    parameters.extend(max_age.map(|seconds| ("max_age", seconds.to_string())));
    parameters
}
