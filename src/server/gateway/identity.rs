//! What a token's claims say about who is signing in.

use std::sync::Arc;

use serde_json::Value;

use super::Denial;
use super::config::{IssuerConfig, Membership, StepUp};
use crate::api::{EvaluateRequest, Satisfied, User, Workload};
use crate::model::{GuestType, Method, Vocabulary};
use crate::text::is_guid;

/// How far the issuer's clock may run ahead of ours. Expiry gets no such allowance.
const CLOCK_SKEW_SECONDS: i64 = 60;

/// Exists only for claims from a configured issuer, for a configured audience.
pub(super) struct Identity {
    pub issuer: Arc<IssuerConfig>,
    /// The subject and what it has satisfied.
    pub request: EvaluateRequest,
    pub device_id: Option<String>,
    /// The token's audiences that the configuration accepts.
    pub audiences: Vec<String>,
    pub handles_claims_challenge: bool,
    not_before: i64,
    expires: i64,
}

/// A claim by its name, or else by a dotted path such as `realm_access.roles`.
fn claim<'a>(claims: &'a Value, name: &str) -> &'a Value {
    claims.get(name).unwrap_or_else(|| name.split('.').fold(claims, |value, key| &value[key]))
}

/// `None` unless it is a string or a list of nothing but strings.
fn strings(value: &Value) -> Option<Vec<String>> {
    let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    items.iter().map(|item| item.as_str().map(str::to_owned)).collect()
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
        let is_entra = claims.get("tid").is_some()
            || ["microsoftonline.", "sts.windows.net"].iter().any(|host| issuer.issuer.contains(host));
        if is_entra && tenant_in(&issuer.issuer).is_some_and(|tenant| claims["tid"] != tenant) {
            return Err(Denial::InvalidToken("the token is from another tenant"));
        }
        let text = |name: &str| claim(claims, name).as_str().filter(|text| !text.is_empty()).map(str::to_owned);
        let id = text(&issuer.claims.user).ok_or(Denial::InvalidToken("the token names no user"))?;
        let mut request = EvaluateRequest { satisfied: Some(satisfied(issuer, claims)), ..EvaluateRequest::default() };
        // `idtyp` is optional. Without it, an Entra client that signed in as itself is its own subject.
        let is_own_subject = claims["sub"] == claims["oid"]
            && claims["scp"].is_null()
            && ["azpacr", "appidacr"].iter().any(|name| claims[name] == "1" || claims[name] == "2");
        if claims["idtyp"] == "app" || (claims["idtyp"].is_null() && is_own_subject) {
            request.workload = Some(Workload { id, ..Workload::default() });
        } else {
            request.user = Some(user(id, issuer, claims));
        }
        Ok(Self {
            issuer: Arc::clone(issuer),
            request,
            device_id: text(&issuer.claims.device_id),
            audiences,
            handles_claims_challenge: strings(&claims["xms_cc"])
                .unwrap_or_default()
                .iter()
                .any(|name| name.eq_ignore_ascii_case("cp1")),
            not_before: seconds(&claims["nbf"]).unwrap_or(0),
            expires: seconds(&claims["exp"]).ok_or(Denial::InvalidToken("the token has no expiry"))?,
        })
    }

    pub(super) fn check_time(&self, now: i64) -> Result<(), Denial> {
        if now >= self.expires {
            Err(Denial::InvalidToken("the token has expired"))
        } else if now + CLOCK_SKEW_SECONDS < self.not_before {
            Err(Denial::InvalidToken("the token is not valid yet"))
        } else {
            Ok(())
        }
    }
}

/// Envoy passes numbers as doubles.
fn seconds(value: &Value) -> Option<i64> {
    value.as_f64().map(|seconds| seconds as i64)
}

fn user(id: String, issuer: &IssuerConfig, claims: &Value) -> User {
    let memberships = |kind: Membership, name: &str| {
        let overflowed =
            claims["_claim_names"].get(name).is_some() || claims["hasgroups"] == true || claims["hasgroups"] == "true";
        let value = claim(claims, name);
        let is_unknown =
            strings(value).is_none() && (overflowed || !value.is_null() || !issuer.always_sends.contains(&kind));
        (strings(value).unwrap_or_default(), is_unknown)
    };
    let (groups, groups_unknown) = memberships(Membership::Groups, &issuer.claims.groups);
    let (roles, roles_unknown) = memberships(Membership::Roles, &issuer.claims.roles);

    // In Entra's tokens, `idp` names another tenant or provider for an external user.
    let tenant = claims["tid"].as_str();
    let provider =
        claims["idp"].as_str().filter(|idp| tenant.is_some() && *idp != issuer.issuer && tenant_in(idp) != tenant);
    let guest_type = match (seconds(&claims["acct"]), provider) {
        (Some(0), Some(_)) => GuestType::B2bCollaborationMember.name(),
        (_, Some(_)) => GuestType::B2bCollaborationGuest.name(),
        (Some(1), None) => GuestType::InternalGuest.name(),
        (_, None) => "",
    };
    let home_tenant_id = provider.and_then(tenant_in).unwrap_or_default().to_owned();
    User {
        id,
        groups,
        groups_unknown,
        roles,
        roles_unknown,
        guest_type: guest_type.to_owned(),
        home_tenant_id,
        ..User::default()
    }
}

fn satisfied(issuer: &IssuerConfig, claims: &Value) -> Satisfied {
    let amr = strings(&claims["amr"]).unwrap_or_default();
    let has = |name: &str| amr.iter().any(|value| value == name);
    let did_mfa = has("mfa") || has("ngcmfa");
    let is_v2 = claims["ver"] == "2.0";
    // Only v2 tokens tell the key-based methods apart.
    let methods = [
        (Method::Password, has("pwd")),
        (Method::Fido2, has("fido")),
        (Method::Sms, has("sms")),
        (Method::Voice, has("tel")),
        (Method::SoftwareOath, has("totp")),
        (Method::HardwareOath, has("hotp")),
        (Method::WindowsHello, is_v2 && has("hwk") && has("ngcmfa")),
        (Method::CertificateMultiFactor, is_v2 && has("hwk") && has("rsa") && !has("ngcmfa")),
        (Method::DeviceBasedPush, is_v2 && has("swk") && has("rsa")),
        (Method::AuthenticatorPush, is_v2 && has("rsa") && has("ngcmfa")),
    ];
    let mut satisfied = Satisfied {
        controls: Vec::from_iter(did_mfa.then(|| "mfa".to_owned())),
        methods: methods.iter().filter(|(_, used)| *used && did_mfa).map(|(method, _)| method.to_string()).collect(),
        auth_time: seconds(&claims["auth_time"]).map(|seconds| pbjson_types::Timestamp { seconds, nanos: 0 }),
        ..Satisfied::default()
    };
    let reached = ["acr", "acrs"].map(|name| strings(&claims[name]).unwrap_or_default()).concat();
    issuer.step_up.iter().filter(|level| reached.contains(&level.acr)).for_each(|level| level.add_to(&mut satisfied));
    satisfied
}

impl StepUp {
    pub(super) fn add_to(&self, satisfied: &mut Satisfied) {
        satisfied.controls.extend(self.controls.iter().cloned());
        satisfied.methods.extend(self.methods.iter().cloned());
    }
}
