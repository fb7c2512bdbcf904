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

/// What a verified token says. It can only be made from claims of a configured issuer, for a configured audience.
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
        let is_entra = is_from_entra(issuer, claims);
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
        let mut readings = possible_requests(id, issuer, claims, is_entra)?.into_iter();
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

/// A stand-in or a custom domain has another host, but still names its tenant in the issuer and in `tid`.
fn is_from_entra(issuer: &IssuerConfig, claims: &Value) -> bool {
    let has_entra_host = ENTRA_HOSTS.iter().any(|host| issuer.issuer.contains(host));
    let names_tenant = tenant_in(&issuer.issuer).is_some() && claims.get("tid").is_some();
    has_entra_host || names_tenant
}

/// Each kind of subject that the token may be for, with each way in which they may have signed in.
fn possible_requests(
    id: String,
    issuer: &IssuerConfig,
    claims: &Value,
    is_entra: bool,
) -> Result<Vec<EvaluateRequest>, Denial> {
    let mut subjects = Vec::new();
    if is_app_only(claims, is_entra) {
        subjects.push(EvaluateRequest {
            workload: Some(workload(id, claims)),
            ..EvaluateRequest::default()
        });
    } else if is_entra && is_id_token(claims) && !issuer.accept_id_tokens {
        return Err(Denial::InvalidToken(
            "this is an ID token, and an access token is required",
        ));
    } else {
        for user in users(id, issuer, claims) {
            subjects.push(EvaluateRequest {
                user: Some(user),
                ..EvaluateRequest::default()
            });
        }
    }
    let mut requests = Vec::new();
    for satisfied in evidence::readings(issuer, claims) {
        for subject in &subjects {
            requests.push(EvaluateRequest {
                satisfied: Some(satisfied.clone()),
                ..subject.clone()
            });
        }
    }
    Ok(requests)
}

/// Whether the token is for an app that signed in as itself, and not for a user.
///
/// `idtyp` says so, but it is an optional claim. Without it, we go by Entra's marks of a workload, or by
/// the token being its client's own: `sub` equals `oid`, and there are no scopes.
fn is_app_only(claims: &Value, is_entra: bool) -> bool {
    // These say that the client used a secret (1) or a certificate (2).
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

/// An access token for a user always has scopes. A token without any, but with the claims of an ID token, is taken for one.
fn is_id_token(claims: &Value) -> bool {
    let has = |name: &str| !claims[name].is_null();
    words(&claims["scp"]).is_empty() && (has("nonce") || (has("sub") && has("iat")))
}

/// An agent's blueprint stays unknown, as Microsoft advises against granting by the claim that holds it.
fn workload(id: String, claims: &Value) -> Workload {
    // Only a managed identity's token names the Azure resource that it belongs to.
    let azure_resource = claims["xms_mirid"].as_str().unwrap_or_default();
    let kind = if has_word(&claims["xms_sub_fct"], AGENT) {
        "agent"
    } else if !azure_resource.is_empty() {
        "managedIdentity"
    } else {
        ""
    };
    Workload {
        id,
        kind: kind.to_owned(),
        ..Workload::default()
    }
}

/// The user that the claims describe. If they leave the kind of guest open, there is one for each possible kind.
fn users(id: String, issuer: &IssuerConfig, claims: &Value) -> Vec<User> {
    let (groups, groups_unknown) =
        memberships(issuer, claims, OptionalClaim::Groups, &issuer.claims.groups);
    let (roles, roles_unknown) =
        memberships(issuer, claims, OptionalClaim::Roles, &issuer.claims.roles);
    let provider = external_provider(issuer, claims);
    let user = User {
        id,
        groups,
        groups_unknown: groups_unknown
            || has_too_many_groups(claims)
            || issuer.groups_claim == Some(GroupsClaim::Partial),
        roles,
        roles_unknown,
        home_tenant_id: provider.and_then(tenant_in).unwrap_or_default().to_owned(),
        agent: has_word(&claims["xms_sub_fct"], AGENTS_USER).then(AgentUser::default),
        ..User::default()
    };
    let mut users = Vec::new();
    for kind in possible_guest_types(claims, provider.is_some()) {
        users.push(User {
            guest_type: kind.map_or("", GuestType::name).to_owned(),
            ..user.clone()
        });
    }
    users
}

/// Entra sets `hasgroups` in place of a list that is too long for a token. It calls that "overage".
fn has_too_many_groups(claims: &Value) -> bool {
    claims["hasgroups"] == true || claims["hasgroups"] == "true"
}

/// The ids in a claim of groups or roles, and whether the user may have others.
fn memberships(
    issuer: &IssuerConfig,
    claims: &Value,
    kind: OptionalClaim,
    name: &str,
) -> (Vec<String>, bool) {
    let value = claim(claims, name);
    let is_given_elsewhere = claims["_claim_names"].get(name).is_some();
    if let Some(listed) = strings(value) {
        return (listed, is_given_elsewhere);
    }
    // A missing claim means "none" only if the issuer is configured always to send it.
    let means_none = value.is_null() && issuer.always_sends.contains(&kind);
    (
        Vec::new(),
        is_given_elsewhere || has_too_many_groups(claims) || !means_none,
    )
}

/// In Entra's tokens, `idp` names another tenant or provider if the user is external.
fn external_provider<'c>(issuer: &IssuerConfig, claims: &'c Value) -> Option<&'c str> {
    let own_tenant = claims["tid"].as_str()?;
    let provider = claims["idp"].as_str()?;
    let is_own = provider == issuer.issuer || tenant_in(provider) == Some(own_tenant);
    if is_own { None } else { Some(provider) }
}

/// `None` in the list stands for a member of this tenant.
fn possible_guest_types(claims: &Value, is_external: bool) -> &'static [Option<GuestType>] {
    let relation = &claims["xms_idrel"];
    if PARTNERS.iter().any(|partner| has_word(relation, partner)) {
        return &[Some(GuestType::ServiceProvider)];
    }
    // `acct` is 1 for a guest and 0 for a member. Both it and `xms_idrel` are optional claims.
    let account = words(&claims["acct"]).into_iter().next();
    let is_guest = account.as_deref() == Some("1") || has_word(relation, GUEST);
    let is_member = account.as_deref() == Some("0") || has_word(relation, MEMBER);
    match (is_external, is_guest, is_member) {
        (true, true, _) => &[Some(GuestType::B2bCollaborationGuest)],
        (true, false, true) => &[Some(GuestType::B2bCollaborationMember)],
        (true, false, false) => &[
            Some(GuestType::B2bCollaborationGuest),
            Some(GuestType::B2bCollaborationMember),
        ],
        (false, true, _) => &[Some(GuestType::InternalGuest)],
        (false, false, _) => &[None],
    }
}
