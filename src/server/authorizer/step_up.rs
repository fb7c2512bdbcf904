//! Answers a challenge by telling the client which stronger or newer sign-in to get.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::json;

use super::config::{ChallengeStyle, IssuerConfig, StepUp};
use super::denial::{Challenge, Denial, STEP_UP};
use super::identity::Identity;
use crate::api::{self, Satisfied};
use crate::engine::{Decision, Outcome};
use crate::model::{Control, SessionControls, SignIn};

/// Turns a challenge into a denial: a request to sign in again if that can help, and otherwise a plain refusal.
/// `contexts` are the authentication contexts that the route requests. Unless `can_redirect`, no browser
/// will be sent to sign in, and the work of finding what it should ask for is saved.
pub(super) fn denial(
    decision: &Decision<'_>,
    sign_in: &SignIn<'_>,
    identity: &Identity,
    contexts: &[String],
    can_redirect: bool,
) -> Denial {
    let mut unmet = Vec::new();
    for requirement in decision
        .requirements()
        .filter(|requirement| !requirement.is_met())
    {
        unmet.push(requirement.clause.controls.clone());
    }

    let trial = NewSignIn {
        decision,
        sign_in,
        levels: &identity.issuer.step_up,
    };
    let helpful_levels = trial.levels_to_add_to(identity);
    if helpful_levels.is_empty() {
        let mut beyond_a_sign_in = unmet.clone();
        beyond_a_sign_in.retain(|alternatives| {
            !alternatives
                .iter()
                .any(|control| can_sign_in_for(control, sign_in))
        });
        if !beyond_a_sign_in.is_empty() {
            return Denial::Unmet(beyond_a_sign_in);
        }
    }

    // If no level is known to help, the route's own context is requested. The tenant's policies for it then ask for what is missing.
    let route_context = Vec::from_iter(contexts.last().map(String::as_str));
    let is_about_age = |alternatives: &Vec<Control>| *alternatives == [Control::Reauthenticate];
    let for_client = if helpful_levels.is_empty() && !unmet.iter().all(is_about_age) {
        route_context.clone()
    } else {
        helpful_levels
    };

    let max_age = shortest_frequency(&decision.session);
    let max_age_for_client = if unmet.iter().any(is_about_age) {
        max_age
    } else {
        None
    };
    let mut for_browser = Vec::new();
    if can_redirect {
        let levels = trial.levels_for_a_browser(&for_client, &route_context);
        for_browser = parameters(&identity.issuer, &levels, max_age);
    }
    Denial::StepUp(Box::new(Challenge {
        header: header(identity, &for_client, max_age_for_client, sign_in.time),
        parameters: for_browser,
        unmet,
    }))
}

/// Whether signing in again could meet this control.
fn can_sign_in_for(control: &Control, sign_in: &SignIn<'_>) -> bool {
    matches!(
        control,
        Control::Mfa | Control::Strength(_) | Control::Reauthenticate
    ) && !sign_in.cannot_meet(control)
}

fn shortest_frequency(session: &SessionControls) -> Option<u32> {
    [session.sign_in_frequency, session.mfa_frequency]
        .into_iter()
        .flatten()
        .min()
}

/// Finds out what the same user would get after signing in again, by deciding that sign-in.
struct NewSignIn<'a> {
    decision: &'a Decision<'a>,
    sign_in: &'a SignIn<'a>,
    /// The issuer's `stepUp` entries.
    levels: &'a [StepUp],
}

impl<'a> NewSignIn<'a> {
    /// The levels that lead to a grant when added to what the token already shows. There are none if a plain new sign-in would do.
    fn levels_to_add_to(&self, identity: &Identity) -> Vec<&'a str> {
        if self.levels.is_empty() {
            return Vec::new();
        }
        let shown = identity.request.satisfied.clone().unwrap_or_default();
        if self.is_granted_with(shown.clone()) {
            return Vec::new();
        }
        self.sufficient_levels(&shown)
    }

    /// A browser's new token replaces its last one, so a level that is enough by itself is best.
    fn levels_for_a_browser(
        &self,
        for_client: &[&'a str],
        route_context: &[&'a str],
    ) -> Vec<&'a str> {
        let nothing = Satisfied::default();
        if self.is_granted_with(nothing.clone()) {
            return Vec::new();
        }
        let enough_alone = self.sufficient_levels(&nothing);
        if !enough_alone.is_empty() {
            enough_alone
        } else if !for_client.is_empty() {
            for_client.to_vec()
        } else {
            route_context.to_vec()
        }
    }

    fn sufficient_levels(&self, already_met: &Satisfied) -> Vec<&'a str> {
        let mut sufficient = Vec::new();
        for level in self.levels {
            let mut satisfied = already_met.clone();
            level.add_to(&mut satisfied);
            if self.is_granted_with(satisfied) {
                sufficient.push(level.acr.as_str());
            }
        }
        sufficient
    }

    /// Whether the sign-in would be granted if the user had done this just now.
    fn is_granted_with(&self, mut satisfied: Satisfied) -> bool {
        let now = self.sign_in.time;
        satisfied.auth_time = Some(pbjson_types::Timestamp {
            seconds: now,
            nanos: 0,
        });
        let Ok(satisfied) = api::satisfied(&satisfied, now) else {
            return false;
        };
        self.decision.outcome_with(&SignIn {
            satisfied,
            ..self.sign_in.clone()
        }) == Outcome::Grant
    }
}

/// Entra's "claims challenge": the JSON that a client passes on to get a token for this context, or a newer one.
fn claims(context: Option<&&str>, not_before: Option<i64>) -> String {
    let mut asked = json!({});
    if let Some(context) = context {
        asked["acrs"] = json!({"essential": true, "value": context});
    }
    if let Some(time) = not_before {
        asked["nbf"] = json!({"essential": true, "value": time.to_string()});
    }
    json!({"access_token": asked}).to_string()
}

/// The `WWW-Authenticate` header: Entra's form for a client that says it can handle that, and otherwise that of RFC 9470.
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
    if let Some(seconds) = max_age {
        header += &format!(", max_age=\"{seconds}\"");
    }
    header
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

/// The same request, as query parameters for a browser's redirect to the issuer.
fn parameters(
    issuer: &IssuerConfig,
    levels: &[&str],
    max_age: Option<u32>,
) -> Vec<(&'static str, String)> {
    let mut parameters = Vec::new();
    if !levels.is_empty() {
        parameters.push(("claims", claims(levels.first(), None)));
        if issuer.challenge == ChallengeStyle::Rfc9470 {
            parameters.push(("acr_values", levels.join(" ")));
        }
    }
    parameters.extend(max_age.map(|seconds| ("max_age", seconds.to_string())));
    parameters
}
