//! The facts that policies need and that a gateway configuration cannot supply.

use std::collections::BTreeSet;

use super::Gateway;
use crate::directory::Directory;
use crate::engine::PolicySet;
use crate::model::*;
use crate::text::quote;

impl Gateway {
    pub(in crate::server) fn warn_of_gaps(&self, set: &PolicySet, directories: &[&Directory]) {
        let mut told = BTreeSet::new();
        for &fact in Fact::ALL {
            let Some(effect) = self.gap(fact, directories) else { continue };
            let enabled = set.policies().iter().filter(|policy| policy.state == State::Enabled);
            let mut needing = enabled.filter(|policy| self.needs(fact, policy, &set.tenant));
            if let Some(first) = needing.next().filter(|_| told.insert(effect)) {
                tracing::warn!(
                    policies = 1 + needing.count(),
                    "the gateway cannot supply {fact}, which {} needs: {effect}",
                    quote(&first.name)
                );
            }
        }
    }

    /// What becomes of a fact that cannot be supplied. Every fact is named, so that a new one stops the build here.
    fn gap(&self, fact: Fact, directories: &[&Directory]) -> Option<&'static str> {
        use Fact::*;
        let config = &self.config;
        let has_proxies = config.trusts_proxies();
        let (is_supplied, effect) = match fact {
            Country => (
                config.country_database.is_some() || (config.country_header.is_some() && has_proxies),
                "it is undecided; set `countryDatabase`, or `countryHeader` and `trustedProxies`",
            ),
            Ip => (
                config.forward_auth.is_none() || has_proxies,
                "it is undecided; list the gateway under `trustedProxies`",
            ),
            GpsCountry | NamedLocations | Network => {
                (false, "no sign-in is known to be in a GPS, private or compliant network location")
            }
            DeviceAttributes => (
                directories.iter().any(|directory| directory.size().0 > 0),
                "every device is unregistered; load a device directory",
            ),
            UserRisk => (
                directories.iter().any(|directory| directory.has_risks()),
                "every user's risk is none; load risky users into the directory",
            ),
            SignInRisk | InsiderRisk | WorkloadRisk | AgentRisk => (false, "that risk is always none"),
            Flow => (false, "it is none"),
            ClientApp => (false, "every client is a browser"),
            AgentUserAttributes | WorkloadAttributes | AppAttributes | AgentResource | AgentContext => {
                (false, "it is undecided")
            }
            Controls => (false, "the control is never met; map it under `stepUp`"),
            // From the token, the route, the client's request or the clock.
            Groups | Roles | HomeTenant | Blueprint | GuestKind | Id | Identity | WorkloadKind | IsGuest | App
            | Audiences | UserAction | AuthContext | TrafficProfile | Platform | Time | Device | Compliance | Mfa
            | AuthTime => return None,
        };
        (!is_supplied).then_some(effect)
    }

    fn needs(&self, fact: Fact, Policy { conditions, grant, session, .. }: &Policy, tenant: &Tenant) -> bool {
        let is_mapped = |control: &Control| {
            self.verifier
                .issuers()
                .flat_map(|issuer| &issuer.step_up)
                .flat_map(|level| &level.controls)
                .any(|name| control.is_named(name))
        };
        let is_of_device =
            |control: &Control| matches!(control, Control::CompliantDevice | Control::DomainJoinedDevice);
        let subjects = || conditions.subjects.both().into_iter().map(|(_, side)| side);
        let targets = || conditions.targets.both().into_iter().map(|(_, side)| side);
        match fact {
            _ if Condition::Location.facts().contains(&fact) => {
                conditions.locations.iter().flat_map(Sides::both).any(|(_, side)| {
                    let mut named = tenant
                        .locations
                        .values()
                        .filter(|place| side.ids.contains(&place.id) || (side.trusted && place.trusted));
                    named.any(|place| {
                        place.area.needs() == Some(fact)
                            || (fact == Fact::Network && place.area == Area::CompliantNetwork)
                    })
                })
            }
            Fact::DeviceAttributes if grant.controls.iter().any(is_of_device) => true,
            Fact::ClientApp => {
                conditions.client_apps.allows(ClientApp::Browser) != conditions.client_apps.allows(ClientApp::Modern)
            }
            Fact::AgentUserAttributes => subjects().any(|side| side.agent_users.filter.is_some()),
            Fact::WorkloadAttributes => {
                subjects().any(|side| side.service_principals.filter.is_some() || side.agents.filter.is_some())
            }
            Fact::AppAttributes => targets().any(|side| side.apps.filter.is_some()),
            Fact::AgentResource => targets().any(|side| side.agent_resources),
            Fact::Controls => {
                let mut asked = grant
                    .controls
                    .iter()
                    .chain(session.secure_sign_in_session.then_some(&Control::SecureSignInSession));
                asked.any(|control| {
                    !matches!(control, Control::Mfa | Control::Strength(_))
                        && !is_mapped(control)
                        && !is_of_device(control)
                })
            }
            _ => Condition::ALL
                .iter()
                .any(|condition| condition.facts().contains(&fact) && conditions.restricts(*condition)),
        }
    }
}
