//! Where each key of a policy belongs, so that one in the wrong place can be told from an exporter's own.

use crate::ingest::json::{Node, is_key};
use crate::model::{Condition, Doubted, Vocabulary};

pub(super) struct KnownKey {
    /// The part of the policy that may be wrong if this key is not read.
    pub about: Doubted,
    /// The path of the object that should hold it. It is empty for the policy itself.
    home: &'static str,
}

impl KnownKey {
    pub(super) fn advice(&self) -> String {
        if self.home.is_empty() {
            return "move it to the top level of the policy".to_owned();
        }
        format!("move it under `{}`", self.home)
    }
}

const SUBJECT: Doubted = Doubted::Condition(Condition::Subject);

/// Each object inside a policy, what its keys bear on, and those keys.
#[rustfmt::skip]
const HOMES: [(&str, Doubted, &[&str]); 11] = [
    ("", Doubted::Controls, &["grantControls", "sessionControls"]),
    ("grantControls", Doubted::Controls, &[
        "builtInControls", "authenticationStrength", "termsOfUse", "customAuthenticationFactors",
    ]),
    ("sessionControls", Doubted::Controls, &[
        "signInFrequency", "persistentBrowser", "cloudAppSecurity", "continuousAccessEvaluation",
        "applicationEnforcedRestrictions", "secureSignInSession", "disableResilienceDefaults",
    ]),
    ("conditions.users", SUBJECT, &[
        "includeUsers", "excludeUsers", "includeGroups", "excludeGroups", "includeRoles",
        "excludeRoles", "includeGuestsOrExternalUsers", "excludeGuestsOrExternalUsers",
    ]),
    ("conditions.clientApplications", SUBJECT, &[
        "includeServicePrincipals", "excludeServicePrincipals", "servicePrincipalFilter",
        "includeAgentIdServicePrincipals", "excludeAgentIdServicePrincipals",
        "agentIdServicePrincipalFilter",
    ]),
    ("conditions.agents", SUBJECT, &["includeAgentUsers", "excludeAgentUsers", "agentFilter"]),
    ("conditions.applications", Doubted::Condition(Condition::Target), &[
        "includeApplications", "excludeApplications", "includeUserActions", "applicationFilter",
        "includeAuthenticationContextClassReferences",
    ]),
    ("conditions.platforms", Doubted::Condition(Condition::Platform), &[
        "includePlatforms", "excludePlatforms",
    ]),
    ("conditions.locations", Doubted::Condition(Condition::Location), &[
        "includeLocations", "excludeLocations",
    ]),
    ("conditions.devices", Doubted::Condition(Condition::Device), &["deviceFilter"]),
    ("conditions.authenticationFlows", Doubted::Condition(Condition::Flow), &["transferMethods"]),
];

pub(super) fn of(key: &str) -> Option<KnownKey> {
    for (home, about, keys) in HOMES {
        if keys.iter().any(|known| is_key(key, known)) {
            return Some(KnownKey { about, home });
        }
    }
    for condition in Condition::ALL {
        if condition.keys().iter().any(|known| is_key(key, known)) {
            return Some(KnownKey {
                about: Doubted::Condition(*condition),
                home: "conditions",
            });
        }
    }
    None
}

pub(super) fn is_of_condition(key: &str) -> bool {
    of(key).is_some_and(|known| matches!(known.about, Doubted::Condition(_)))
}

/// A control inside an unknown object, such as `grant`, of a policy that lacks the right one.
pub(super) fn of_wrapped_controls(wrapper: &Node<'_>, policy: &Node<'_>) -> Option<KnownKey> {
    for member in wrapper.members().filter(|member| !member.node.is_empty()) {
        let Some(known) = of(&member.key).filter(|known| known.about == Doubted::Controls) else {
            continue;
        };
        let right_key = if known.home.is_empty() {
            &member.key
        } else {
            known.home
        };
        if policy.get(right_key).is_none() {
            return Some(known);
        }
    }
    None
}
