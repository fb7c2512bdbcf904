//! Where a gateway's configuration does not fit the policies.

use std::collections::BTreeSet;

use super::config::Config;
use super::config::app_of_audience;
use super::pitfalls::names;
use crate::directory::Directory;
use crate::ingest::{Code, Diagnostic, Place};
use crate::model::*;
use crate::text::quote;

impl Config {
    /// `file` names this configuration. Without `directories`, nothing is said of what they could supply.
    pub(crate) fn findings(
        &self,
        file: &str,
        tenant: &Tenant,
        directories: Option<&[&Directory]>,
    ) -> Vec<Diagnostic> {
        let (mut findings, mut told) = (self.pitfalls(file, tenant), BTreeSet::new());
        for &fact in Fact::ALL {
            let Some(effect) = self.gap(fact, directories) else {
                continue;
            };
            let weakened = Vec::from_iter(
                tenant
                    .enabled_policies()
                    .filter(|policy| self.needs(fact, policy, tenant)),
            );
            if weakened.is_empty() {
                continue;
            }
            let verb = if weakened.len() == 1 { "needs" } else { "need" };
            let message = format!(
                "the gateway cannot supply {fact}, which {} {verb}",
                names(&weakened)
            );
            if told.insert(message.clone()) {
                findings.push(Diagnostic::new(
                    Code::GatewayGap,
                    Place::file(file),
                    message,
                    effect,
                ));
            }
        }
        if self.certificate_header.is_some()
            && !(self.device_from_certificate && self.trusts_proxies())
        {
            let message =
                "`certificateHeader` may be ignored, and then no certificate names a device"
                    .to_owned();
            let help = "set `deviceFromCertificate`, and list the gateway under `trustedProxies`";
            findings.push(Diagnostic::new(
                Code::GatewayGap,
                Place::file(file),
                message,
                help,
            ));
        }
        for (outer, inner) in self.nested_apps() {
            let escaped = tenant.enabled_policies().find(|policy| {
                names_app(policy, tenant, outer) && !names_app(policy, tenant, inner)
            });
            if escaped.is_some() || tenant.policies.is_empty() {
                let policies = escaped.map_or_else(
                    || "the outer app's policies".to_owned(),
                    |policy| quote(&policy.name),
                );
                let message = format!(
                    "the rule for {} is nested in the one for {}, and as another app it escapes {policies}",
                    quote(inner),
                    quote(outer)
                );
                let help = "drop the nested rule's `id`, and ask for more with `authContexts`";
                findings.push(Diagnostic::new(
                    Code::NestedApp,
                    Place::file(file),
                    message,
                    help,
                ));
            }
        }
        findings
    }

    /// Each app, with another that takes a part of its requests.
    fn nested_apps(&self) -> BTreeSet<(&str, &str)> {
        let named = || {
            self.apps
                .iter()
                .filter_map(|rule| Some((rule, rule.id.as_deref()?)))
        };
        let audiences = self.audiences_that_are_apps();
        let mut pairs = BTreeSet::new();
        for (rule, inner) in named().filter(|(rule, _)| !rule.public) {
            let mut outers = Vec::from_iter(
                named()
                    .filter(|(outer, _)| rule.lies_within(outer))
                    .map(|(_, id)| id),
            );
            if outers.is_empty()
                && rule
                    .path_prefix
                    .as_ref()
                    .is_some_and(|prefix| prefix != "/")
            {
                outers.extend(
                    audiences
                        .clone()
                        .filter_map(|audience| app_of_audience(audience)),
                );
            }
            pairs.extend(
                outers
                    .into_iter()
                    .filter(|outer| *outer != inner)
                    .map(|outer| (outer, inner)),
            );
        }
        pairs
    }

    /// What becomes of a fact that cannot be supplied. Every fact is named, so that a new one stops the build here.
    fn gap(&self, fact: Fact, directories: Option<&[&Directory]>) -> Option<&'static str> {
        use Fact::*;
        let in_directory = |holds: fn(&&Directory) -> bool| {
            directories.is_none_or(|directories| directories.iter().any(holds))
        };
        let has_proxies = self.trusts_proxies();
        let (is_supplied, effect) = match fact {
            Country => (
                self.country_database.is_some() || (self.country_header.is_some() && has_proxies),
                "it is undecided; set `countryDatabase`, or `countryHeader` and `trustedProxies`",
            ),
            Ip => (
                self.forward_auth.is_none() || has_proxies || self.trusted_hops.is_some(),
                "it is undecided; set `trustedHops`, or list the gateway under `trustedProxies`",
            ),
            GpsCountry | NamedLocations | Network => (
                false,
                "no sign-in is known to be in a GPS, private or compliant network location",
            ),
            DeviceAttributes => (
                in_directory(|directory| directory.size().0 > 0),
                "every device is unregistered; load a device directory",
            ),
            UserRisk => (
                in_directory(|directory| directory.has_risks()),
                "every user's risk is none; load risky users into the directory",
            ),
            SignInRisk | InsiderRisk | WorkloadRisk | AgentRisk => {
                (false, "that risk is always none")
            }
            Flow => (false, "it is none"),
            ClientApp => (
                self.apps.iter().any(|rule| rule.client_app.is_some()),
                "every client is a browser; set `clientApp` on the routes",
            ),
            AgentUserAttributes | WorkloadAttributes | AppAttributes | AgentResource
            | AgentContext | Blueprint => (false, "it is undecided"),
            Controls => (false, "the control is never met; map it under `stepUp`"),
            // From the token, the route, the client's request or the clock.
            Groups | Roles | HomeTenant | GuestKind | Id | Identity | WorkloadKind | IsGuest
            | App | Audiences | UserAction | AuthContext | TrafficProfile | Platform | Time
            | Device | Compliance | Mfa | AuthTime => {
                return None;
            }
        };
        (!is_supplied).then_some(effect)
    }

    fn needs(
        &self,
        fact: Fact,
        Policy {
            conditions,
            grant,
            session,
            ..
        }: &Policy,
        tenant: &Tenant,
    ) -> bool {
        let is_mapped = |control: &Control| {
            self.issuers
                .iter()
                .flat_map(|issuer| &issuer.step_up)
                .flat_map(|level| &level.controls)
                .any(|name| control.is_named(name))
        };
        let is_of_device = |control: &Control| {
            matches!(
                control,
                Control::CompliantDevice | Control::DomainJoinedDevice
            )
        };
        let subjects = || conditions.subjects.both().into_iter().map(|(_, side)| side);
        let targets = || conditions.targets.both().into_iter().map(|(_, side)| side);
        if Condition::Location.facts().contains(&fact) {
            return locations_need(conditions, tenant, fact);
        }
        match fact {
            Fact::DeviceAttributes if grant.controls.iter().any(is_of_device) => true,
            Fact::ClientApp => {
                conditions.client_apps.allows(ClientApp::Browser)
                    != conditions.client_apps.allows(ClientApp::Modern)
            }
            Fact::Blueprint => subjects().any(|side| !side.agents.ids.is_empty()),
            Fact::AgentUserAttributes => subjects().any(|side| side.agent_users.filter.is_some()),
            Fact::WorkloadAttributes => subjects().any(|side| {
                side.service_principals.filter.is_some() || side.agents.filter.is_some()
            }),
            Fact::AppAttributes => targets().any(|side| side.apps.filter.is_some()),
            Fact::AgentResource => targets().any(|side| side.agent_resources),
            Fact::Controls => {
                let mut asked = grant.controls.iter().chain(
                    session
                        .secure_sign_in_session
                        .then_some(&Control::SecureSignInSession),
                );
                asked.any(|control| {
                    !matches!(control, Control::Mfa | Control::Strength(_))
                        && !is_mapped(control)
                        && !is_of_device(control)
                })
            }
            _ => Condition::ALL.iter().any(|condition| {
                condition.facts().contains(&fact) && conditions.restricts(*condition)
            }),
        }
    }
}

/// Whether a named location that the policy includes or excludes is recognised by this fact.
fn locations_need(conditions: &Conditions, tenant: &Tenant, fact: Fact) -> bool {
    let Some(locations) = &conditions.locations else {
        return false;
    };
    for place in tenant.locations.values() {
        let is_named = locations
            .both()
            .into_iter()
            .any(|(_, side)| side.ids.contains(&place.id) || (side.trusted && place.trusted));
        let needs_fact = place.area.needs() == Some(fact)
            || (fact == Fact::Network && place.area == Area::CompliantNetwork);
        if is_named && needs_fact {
            return true;
        }
    }
    false
}

/// Whether a policy covers this app by its id, by a group of apps, or as one of all.
fn names_app(policy: &Policy, tenant: &Tenant, app: &str) -> bool {
    let app = Id::new(app);
    let is_or_holds = |entry: &Id| {
        *entry == app
            || tenant
                .app_groups
                .get(entry)
                .is_some_and(|members| members.contains(&app))
    };
    let [is_included, is_excluded] =
        policy.conditions.targets.both().map(|(_, side)| {
            side.anything || side.apps.all || side.apps.ids.iter().any(is_or_holds)
        });
    is_included && !is_excluded
}
