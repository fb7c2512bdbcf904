//! What a token's claims say about who is signing in.

use std::sync::Arc;

use serde_json::Value;

use super::Denial;
use super::config::{GroupsClaim, IssuerConfig, OptionalClaim};
use super::evidence::{self, strings, whole_number};
use crate::api::{AgentUser, EvaluateRequest, User, Workload};
use crate::model::{GuestType, Vocabulary};
use crate::text::is_guid;

/// How far the issuer's clock may run ahead of ours. Expiry gets no such allowance.
const CLOCK_SKEW_SECONDS: i64 = 60;
pub(super) const ENTRA_HOSTS: [&str; 4] = [
    "microsoftonline.",
    "sts.windows.net",
    "chinacloudapi.cn",
    "ciamlogin.com",
];

/// Values of `xms_idrel`.
const MEMBER: &str = "1";
const GUEST: &str = "5";
const SERVICE_PRINCIPAL: &str = "7";
const PARTNERS: [&str; 2] = ["11", "31"];
/// Values of `xms_sub_fct`.
const AGENT: &str = "11";
const AGENTS_USER: &str = "13";

/// Exists only for claims from a configured issuer, for a configured audience.
pub(super) struct Identity {
    pub issuer: Arc<IssuerConfig>,
    /// The subject and what it has satisfied.
    pub request: EvaluateRequest,
    /// What else the claims may mean. The reading with the strictest outcome counts.
    pub other_readings: Vec<EvaluateRequest>,
    pub device_id: Option<String>,
    /// The token's audiences that the configuration accepts.
    pub audiences: Vec<String>,
    pub scopes: Vec<String>,
    /// The API's own roles, not those of the directory.
    pub app_roles: Vec<String>,
    pub client: Option<String>,
    /// The name by which a person knows this account.
    pub account: Arc<str>,
    pub handles_claims_challenge: bool,
    /// An Entra token lists a group or a role by something other than its id.
    pub has_named_groups: bool,
    pub has_named_roles: bool,
    issued_at: Option<i64>,
    signed_in_at: Option<i64>,
    not_before: i64,
    pub expires: i64,
}

/// A claim by its name, or else by a dotted path such as `realm_access.roles`.
fn claim<'a>(claims: &'a Value, name: &str) -> &'a Value {
    claims
        .get(name)
        .unwrap_or_else(|| name.split('.').fold(claims, |value, key| &value[key]))
}

/// A claim that is a list, one string with spaces, or a number.
fn words(value: &Value) -> Vec<String> {
    match value {
        Value::Array(items) => items.iter().flat_map(words).collect(),
        Value::String(text) => text.split_whitespace().map(str::to_owned).collect(),
        other => Vec::from_iter(whole_number(other).map(|number| number.to_string())),
    }
}

fn has_word(value: &Value, word: &str) -> bool {
    words(value).iter().any(|found| found == word)
}

fn tenant_in(url: &str) -> Option<&str> {
    url.split('/').find(|segment| is_guid(segment))
}

impl Identity {
    pub(super) fn new(issuer: &Arc<IssuerConfig>, claims: &Value) -> Result<Self, Denial> {
        let mut audiences = strings(&claims["aud"]).unwrap_or_default();
        audiences.retain(|audience| issuer.audiences.contains(audience));
        if audiences.is_empty() {
            return Err(Denial::InvalidToken("the token is for another audience"));
        }
        let tenant = tenant_in(&issuer.issuer);
        let is_entra = ENTRA_HOSTS.iter().any(|host| issuer.issuer.contains(host))
            || (tenant.is_some() && claims.get("tid").is_some());
        if is_entra && tenant.is_some_and(|tenant| claims["tid"] != tenant) {
            return Err(Denial::InvalidToken("the token is from another tenant"));
        }
        let text = |name: &str| {
            claim(claims, name)
                .as_str()
                .filter(|text| !text.is_empty())
                .map(str::to_owned)
        };
        let id =
            text(&issuer.claims.user).ok_or(Denial::InvalidToken("the token names no user"))?;
        let account = ["preferred_username", "upn", "email", "name"]
            .into_iter()
            .find_map(text)
            .unwrap_or_else(|| id.clone())
            .into();
        let subjects = if is_app_only(claims, is_entra) {
            vec![EvaluateRequest {
                workload: Some(workload(id, claims)),
                ..EvaluateRequest::default()
            }]
        } else if is_entra && is_id_token(claims) && !issuer.accept_id_tokens {
            return Err(Denial::InvalidToken(
                "this is an ID token, and an access token is required",
            ));
        } else {
            users(id, issuer, claims)
                .map(|user| EvaluateRequest {
                    user: Some(user),
                    ..EvaluateRequest::default()
                })
                .collect()
        };
        let mut readings = evidence::readings(issuer, claims)
            .into_iter()
            .flat_map(|satisfied| {
                subjects.iter().map(move |subject| EvaluateRequest {
                    satisfied: Some(satisfied.clone()),
                    ..subject.clone()
                })
            });
        let not_before = match &claims["nbf"] {
            Value::Null => 0,
            stated => {
                whole_number(stated).ok_or(Denial::InvalidToken("the token's nbf is not a time"))?
            }
        };
        let has_names = |name: &str| {
            is_entra
                && strings(claim(claims, name))
                    .is_some_and(|entries| !entries.iter().all(|entry| is_guid(entry)))
        };
        Ok(Self {
            account,
            issuer: Arc::clone(issuer),
            has_named_groups: issuer.groups_claim.is_none() && has_names(&issuer.claims.groups),
            has_named_roles: issuer.groups_claim != Some(GroupsClaim::Complete)
                && has_names(&issuer.claims.roles),
            signed_in_at: whole_number(&claims["auth_time"]),
            request: readings.next().unwrap_or_default(),
            other_readings: readings.collect(),
            device_id: text(&issuer.claims.device_id),
            audiences,
            scopes: words(claims.get("scp").unwrap_or(&claims["scope"])),
            app_roles: strings(&claims["roles"])
                .into_iter()
                .flatten()
                .filter(|role| !role.is_empty())
                .collect(),
            client: ["azp", "appid", "client_id"].into_iter().find_map(text),
            handles_claims_challenge: words(&claims["xms_cc"])
                .iter()
                .any(|name| name.eq_ignore_ascii_case("cp1")),
            issued_at: whole_number(&claims["iat"]),
            not_before,
            expires: whole_number(&claims["exp"])
                .ok_or(Denial::InvalidToken("the token has no expiry"))?,
        })
    }

    /// Whether the token shows that it is not older than `time`. Entra dates `iat` five minutes
    /// early, so the time of the sign-in counts too. A time in the future shows nothing.
    pub(super) fn dates_from(&self, time: i64, now: i64) -> bool {
        let believable = time..=now + CLOCK_SKEW_SECONDS;
        [self.issued_at, self.signed_in_at]
            .iter()
            .flatten()
            .any(|stated| believable.contains(stated))
    }

    pub(super) fn check_time(&self, now: i64, may_have_expired: bool) -> Result<(), Denial> {
        if now >= self.expires && !may_have_expired {
            Err(Denial::InvalidToken("the token has expired"))
        } else if now + CLOCK_SKEW_SECONDS < self.not_before {
            Err(Denial::InvalidToken("the token is not valid yet"))
        } else {
            Ok(())
        }
    }
}

/// Each of these claims is optional. Without any, a client that signed in as itself is its own subject.
fn is_app_only(claims: &Value, is_entra: bool) -> bool {
    let has_credential = ["azpacr", "appidacr"]
        .iter()
        .any(|name| claims[name] == "1" || claims[name] == "2");
    let names_client = is_entra && ["azp", "appid"].iter().any(|name| claims[name].is_string());
    let is_own_subject = claims["sub"] == claims["oid"]
        && words(&claims["scp"]).is_empty()
        && (has_credential || (names_client && claims["sub"].is_string()));
    let is_marked = has_word(&claims["xms_idrel"], SERVICE_PRINCIPAL)
        || has_word(&claims["xms_sub_fct"], AGENT)
        || claims["xms_mirid"].is_string();
    claims["idtyp"] == "app" || (claims["idtyp"].is_null() && (is_marked || is_own_subject))
}

/// Entra gives a user's access token `scp`. Every ID token has `sub` and `iat`, and many a `nonce`.
fn is_id_token(claims: &Value) -> bool {
    let has = |name: &str| !claims[name].is_null();
    words(&claims["scp"]).is_empty() && (has("nonce") || (has("sub") && has("iat")))
}

/// An agent's blueprint stays unknown, as Microsoft advises against granting by the claim that holds it.
fn workload(id: String, claims: &Value) -> Workload {
    let kind = match claims {
        _ if has_word(&claims["xms_sub_fct"], AGENT) => "agent",
        _ if claims["xms_mirid"]
            .as_str()
            .is_some_and(|resource| !resource.is_empty()) =>
        {
            "managedIdentity"
        }
        _ => "",
    };
    Workload {
        id,
        kind: kind.to_owned(),
        ..Workload::default()
    }
}

/// The user, as each kind of guest that they may be.
fn users(id: String, issuer: &IssuerConfig, claims: &Value) -> impl Iterator<Item = User> {
    let has_overage = claims["hasgroups"] == true || claims["hasgroups"] == "true";
    let memberships = |kind: OptionalClaim, name: &str| {
        let value = claim(claims, name);
        let is_elsewhere = claims["_claim_names"].get(name).is_some();
        match strings(value) {
            Some(listed) => (listed, is_elsewhere),
            None => {
                let means_none = value.is_null() && issuer.always_sends.contains(&kind);
                (Vec::new(), is_elsewhere || has_overage || !means_none)
            }
        }
    };
    let (groups, mut groups_unknown) = memberships(OptionalClaim::Groups, &issuer.claims.groups);
    groups_unknown |= has_overage || issuer.groups_claim == Some(GroupsClaim::Partial);
    let (roles, roles_unknown) = memberships(OptionalClaim::Roles, &issuer.claims.roles);

    // In Entra's tokens, `idp` names another tenant or provider for an external user.
    let tenant = claims["tid"].as_str();
    let provider = claims["idp"]
        .as_str()
        .filter(|idp| tenant.is_some() && *idp != issuer.issuer && tenant_in(idp) != tenant);
    let relation = &claims["xms_idrel"];
    let is_guest = match words(&claims["acct"]).first().map(String::as_str) {
        Some("1") => Some(true),
        _ if has_word(relation, GUEST) => Some(true),
        Some("0") => Some(false),
        _ => has_word(relation, MEMBER).then_some(false),
    };
    let kinds: &[Option<GuestType>] = match (is_guest, provider) {
        _ if PARTNERS.iter().any(|partner| has_word(relation, partner)) => {
            &[Some(GuestType::ServiceProvider)]
        }
        (Some(true), Some(_)) => &[Some(GuestType::B2bCollaborationGuest)],
        (Some(false), Some(_)) => &[Some(GuestType::B2bCollaborationMember)],
        (None, Some(_)) => &[
            Some(GuestType::B2bCollaborationGuest),
            Some(GuestType::B2bCollaborationMember),
        ],
        (Some(true), None) => &[Some(GuestType::InternalGuest)],
        (_, None) => &[None],
    };
    let user = User {
        id,
        groups,
        groups_unknown,
        roles,
        roles_unknown,
        home_tenant_id: provider.and_then(tenant_in).unwrap_or_default().to_owned(),
        agent: has_word(&claims["xms_sub_fct"], AGENTS_USER).then(AgentUser::default),
        ..User::default()
    };
    kinds.iter().map(move |kind| User {
        guest_type: kind.map_or("", GuestType::name).to_owned(),
        ..user.clone()
    })
}
