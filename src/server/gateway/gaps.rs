//! The facts that policies need and that a gateway configuration cannot supply.

use super::Gateway;
use crate::engine::PolicySet;
use crate::model::{Area, ClientApp, Conditions, Control, Policy, State};
use crate::text::quote;

type Needs<'a> = &'a dyn Fn(&Policy, &Conditions) -> bool;

impl Gateway {
    pub(in crate::server) fn warn_of_gaps(&self, set: &PolicySet, has_devices: bool) {
        let config = &self.config;
        let names_area = |conditions: &Conditions, wanted: fn(&Area) -> bool| {
            let sides = conditions.locations.iter().flat_map(|sides| sides.both());
            sides.into_iter().any(|(_, side)| {
                set.tenant.locations.values().any(|place| {
                    wanted(&place.area) && (side.ids.contains(&place.id) || (side.trusted && place.trusted))
                })
            })
        };
        let is_mapped = |control: &Control| {
            self.verifier
                .issuers()
                .flat_map(|issuer| &issuer.step_up)
                .flat_map(|level| &level.controls)
                .any(|name| control.is_named(name))
        };
        let from_token =
            |control: &Control| matches!(control, Control::Mfa | Control::Strength(_)) || is_mapped(control);
        let of_device = |control: &Control| matches!(control, Control::CompliantDevice | Control::DomainJoinedDevice);
        let has_country = config.country_database.is_some()
            || (config.country_header.is_some() && !config.trusted_proxies.is_empty());
        let has_address = config.forward_auth.is_none() || !config.trusted_proxies.is_empty();
        let gaps: [(&str, &str, Needs<'_>); 9] = [
            (
                "signIn.country",
                "it is undecided; set `countryDatabase`, or `countryHeader` and `trustedProxies`",
                &|_, conditions| {
                    !has_country && names_area(conditions, |area| matches!(area, Area::Countries { by_gps: false, .. }))
                },
            ),
            ("signIn.ip", "it is undecided; list the gateway under `trustedProxies`", &|_, conditions| {
                !has_address && names_area(conditions, |area| matches!(area, Area::Ranges(_)))
            }),
            (
                "signIn.namedLocations",
                "no sign-in is known to be in a GPS, private or compliant network location",
                &|_, conditions| {
                    names_area(conditions, |area| {
                        matches!(area, Area::Countries { by_gps: true, .. } | Area::CompliantNetwork | Area::Asserted)
                    })
                },
            ),
            ("device", "every device is unregistered; load a device directory", &|policy, conditions| {
                !has_devices
                    && (conditions.device_filter.is_some()
                        || !conditions.excluded_device_states.is_empty()
                        || policy.grant.controls.iter().any(of_device))
            }),
            ("risk", "every risk level is none", &|_, conditions| {
                let risks = [
                    conditions.sign_in_risk,
                    conditions.user_risk,
                    conditions.service_principal_risk,
                    conditions.agent_risk,
                ];
                risks.iter().any(|risk| risk.is_restricted()) || conditions.insider_risk.is_restricted()
            }),
            ("signIn.authenticationFlow", "it is none", &|_, conditions| conditions.flows.is_restricted()),
            ("signIn.clientApp", "every client is a browser", &|_, conditions| {
                conditions.client_apps.allows(ClientApp::Browser) != conditions.client_apps.allows(ClientApp::Modern)
            }),
            (
                "customSecurityAttributes and agent identities",
                "attributes are undecided, and no token counts as an agent's",
                &|_, conditions| {
                    let subjects = conditions.subjects.both().into_iter().any(|(_, side)| {
                        side.service_principals.filter.is_some()
                            || !side.agents.is_empty()
                            || !side.agent_users.is_empty()
                    });
                    subjects
                        || conditions
                            .targets
                            .both()
                            .iter()
                            .any(|(_, side)| side.apps.filter.is_some() || side.agent_resources)
                },
            ),
            ("satisfied.controls", "the control is never met; map it under `stepUp`", &|policy, _| {
                policy.grant.controls.iter().any(|control| !from_token(control) && !of_device(control))
                    || (policy.session.secure_sign_in_session && !is_mapped(&Control::SecureSignInSession))
            }),
        ];
        for (fact, effect, needs) in gaps {
            let mut needing = set
                .policies()
                .iter()
                .filter(|policy| policy.state == State::Enabled && needs(policy, &policy.conditions));
            if let Some(first) = needing.next() {
                tracing::warn!(
                    policies = 1 + needing.count(),
                    "the gateway cannot supply {fact}, which {} needs: {effect}",
                    quote(&first.name)
                );
            }
        }
    }
}
