//! Settings that load, and still let the wrong people in or keep the right ones out.

use super::config::{Config, OptionalClaim, Proxy, StepUp};
use super::identity::ENTRA_HOSTS;
use crate::api;
use crate::engine::has_done_mfa;
use crate::ingest::{Code, Diagnostic, Place};
use crate::model::{Area, Control, Policy, Tenant};
use crate::text::{is_guid, join, quote};

/// What is wrong, and the remedy.
type Pitfall = (String, &'static str);

pub(super) fn names(policies: &[&Policy]) -> String {
    join(policies.iter().map(|policy| quote(&policy.name)), ", ")
}

impl Config {
    pub(super) fn pitfalls(&self, file: &str, tenant: &Tenant) -> Vec<Diagnostic> {
        let enabled = Vec::from_iter(tenant.enabled_policies());
        let mut found = Vec::new();
        for issuer in &self.issuers {
            if let Some(remedy) = why_no_token_matches(&issuer.issuer) {
                found.push((
                    format!("no token can match the issuer {}", quote(&issuer.issuer)),
                    remedy,
                ));
            }
        }
        if self.forward_auth == Some(Proxy::IngressNginx) {
            let message = "ingress-nginx is retired, and lets a client name another host than the one that it reaches";
            found.push((message.to_owned(), "move to another gateway; until then, end each Ingress's auth-url in `?host=` and that Ingress's host"));
        }
        found.extend(self.proxies_in_locations(tenant));
        found.extend(self.unrecognised_agents(&enabled));
        found.extend(self.demands_without_step_up(&enabled));
        let diagnostic = |(message, help): Pitfall| {
            Diagnostic::new(Code::GatewayGap, Place::file(file), message, help)
        };
        found.into_iter().map(diagnostic).collect()
    }

    fn proxies_in_locations(&self, tenant: &Tenant) -> Vec<Pitfall> {
        let mut found = Vec::new();
        for location in tenant.locations.values() {
            let Area::Ranges(ranges) = &location.area else {
                continue;
            };
            for proxy in self.trusted_proxies.iter().map(|network| network.0) {
                if ranges
                    .iter()
                    .any(|range| range.contains(&proxy) || proxy.contains(range))
                {
                    let message = format!(
                        "`trustedProxies` has {proxy}, which overlaps the location {}, so a client there can pick its own address",
                        quote(&location.name)
                    );
                    found.push((
                        message,
                        "list only the proxies' own addresses, or use `trustedHops`",
                    ));
                }
            }
        }
        found
    }

    fn unrecognised_agents(&self, enabled: &[&Policy]) -> Option<Pitfall> {
        if self
            .issuers
            .iter()
            .all(|issuer| issuer.always_sends.contains(&OptionalClaim::SubjectFacets))
        {
            return None;
        }
        let mut for_agents = enabled.to_vec();
        for_agents.retain(|policy| {
            let included = &policy.conditions.subjects.include;
            [&included.agents, &included.agent_users]
                .iter()
                .any(|selection| {
                    selection.all || !selection.ids.is_empty() || selection.filter.is_some()
                })
        });
        if for_agents.is_empty() {
            return None;
        }
        let message = format!(
            "an agent whose token lacks the optional claim `xms_sub_fct` escapes {}",
            names(&for_agents)
        );
        Some((
            message,
            "switch that claim on in the API's registration, and list it under `alwaysSends`",
        ))
    }

    fn demands_without_step_up(&self, enabled: &[&Policy]) -> Option<Pitfall> {
        let mut unasked = enabled.to_vec();
        unasked.retain(|policy| {
            // For a policy that targets a context, the route's own context is asked for.
            let is_for_apps = policy.conditions.targets.include.auth_contexts.is_empty();
            let controls = &policy.grant.controls;
            let needs_sign_in = controls
                .iter()
                .any(|control| matches!(control, Control::Mfa | Control::Strength(_)));
            let mut levels = self.issuers.iter().flat_map(|issuer| &issuer.step_up);
            is_for_apps && needs_sign_in && !levels.any(|level| level.meets(policy))
        });
        if unasked.is_empty() {
            return None;
        }
        let message = format!(
            "no `stepUp` entry can ask for the MFA or strength of {}, so a second sign-in asks for nothing",
            names(&unasked)
        );
        Some((
            message,
            "add a `stepUp` entry for an authentication context that demands it in the tenant",
        ))
    }
}

impl StepUp {
    /// Whether it meets the policy's strength, or else its MFA.
    fn meets(&self, policy: &Policy) -> bool {
        let mut given = api::Satisfied::default();
        self.add_to(&mut given);
        let Ok(satisfied) = api::satisfied(&given, 0) else {
            return false;
        };
        match &policy.grant.strength {
            Some(strength) => strength.is_met(&satisfied),
            None => has_done_mfa(&satisfied),
        }
    }
}

/// Entra takes several spellings of a tenant in a request, but writes only one into a token.
fn why_no_token_matches(issuer: &str) -> Option<&'static str> {
    let (_, address) = issuer.split_once("://")?;
    let (host, path) = address.split_once('/').unwrap_or((address, ""));
    if !ENTRA_HOSTS.iter().any(|entra| host.contains(entra)) {
        return None;
    }
    let tenant = path.split('/').next().unwrap_or_default();
    let ending = &path[tenant.len()..];
    if !is_guid(tenant) || tenant.contains(char::is_uppercase) {
        Some("put your tenant's id there, in lower case, as a token's `iss` has it")
    } else if host.starts_with("sts.") && ending != "/" {
        Some("the issuer of v1 tokens ends in the tenant's id and a slash")
    } else if !host.starts_with("sts.") && ending != "/v2.0" {
        Some("the issuer of v2 tokens ends in `/v2.0`, without a last slash")
    } else {
        None
    }
}
