//! The sign-ins that an invariant speaks of, as its file has them.

use std::collections::BTreeSet;

use ipnet::IpNet;
use serde::{Deserialize, Deserializer, de::Error};

use crate::filter::{Dialect, Rule};
use crate::ingest::document::OneOrMany;
use crate::model::*;
use crate::text::quote;

vocabulary!(Identity { User = "user", AgentUser = "agentUser", ServicePrincipal = "servicePrincipal", Agent = "agent" });

/// Every key that is given must match, by any one of its values.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub(super) struct Selector {
    pub identities: Option<Chosen<Identity>>,
    pub users: Option<Texts>,
    pub groups: Option<Texts>,
    pub roles: Option<Texts>,
    pub emergency_access: Option<bool>,
    pub guest_types: Option<Chosen<GuestType>>,
    pub workloads: Option<Texts>,
    pub apps: Option<Texts>,
    pub user_actions: Option<Actions>,
    pub auth_contexts: Option<Contexts>,
    pub client_apps: Option<Chosen<ClientApp>>,
    pub platforms: Option<Chosen<Platform>>,
    pub flows: Option<Chosen<Flow>>,
    pub sign_in_risk: Option<Chosen<Risk>>,
    pub user_risk: Option<Chosen<Risk>>,
    pub insider_risk: Option<Chosen<InsiderRisk>>,
    pub agent_risk: Option<Chosen<Risk>>,
    pub locations: Option<Texts>,
    pub countries: Option<Countries>,
    pub ip_ranges: Option<Ranges>,
    pub device: Option<Devices>,
    /// Unlike the other lists, all of these must hold.
    pub satisfied: Option<Texts>,
    /// The emergency access that a baseline's configuration names, in place of the tenant's.
    #[serde(skip)]
    pub emergency_accounts: Vec<String>,
}

/// Ids or names; never none, since an empty list would make any statement true.
#[derive(Debug, Clone)]
pub(super) struct Texts(pub Vec<String>);

#[derive(Debug, Clone)]
pub(super) struct Chosen<T>(pub Flags<T>);

/// `All` stands for the two registrations. Account recovery has controls of its own, and must be named.
#[derive(Debug, Clone)]
pub(super) struct Actions(pub Flags<UserAction>);

#[derive(Debug, Clone)]
pub(super) struct Contexts(pub Vec<u8>);

#[derive(Debug, Clone)]
pub(super) struct Countries(pub Vec<Country>);

#[derive(Debug, Clone)]
pub(super) struct Ranges(pub BTreeSet<IpNet>);

#[derive(Debug, Clone)]
pub(super) enum Devices {
    Registered(bool),
    Matching(Rule),
}

impl Texts {
    pub(super) fn has_all(&self) -> bool {
        self.0.iter().any(|text| text.eq_ignore_ascii_case("all"))
    }

    fn each<T, C: FromIterator<T>, E: Error>(
        &self,
        parse: impl Fn(&str) -> Option<T>,
        valid: &str,
    ) -> Result<C, E> {
        let invalid = |text| E::custom(format!("{} is not valid; use {valid}", quote(text)));
        self.0
            .iter()
            .map(|text| parse(text).ok_or_else(|| invalid(text)))
            .collect()
    }
}

impl<'de> Deserialize<'de> for Texts {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let texts = OneOrMany::<String>::deserialize(from)?.to_vec();
        if texts.is_empty() || texts.iter().any(String::is_empty) {
            return Err(Error::custom(
                "is empty; give a value, or leave the key out",
            ));
        }
        Ok(Self(texts))
    }
}

impl<'de, T: Vocabulary> Deserialize<'de> for Chosen<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let texts = Texts::deserialize(from)?;
        if texts.has_all() {
            Ok(Flags::all())
        } else {
            texts.each(T::parse, &format!("All, or {}", T::choices()))
        }
        .map(Self)
    }
}

impl<'de> Deserialize<'de> for Actions {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let parse = |text: &str| match UserAction::parse(text) {
            None if text.eq_ignore_ascii_case("all") => Some(vec![
                UserAction::RegisterSecurityInfo,
                UserAction::RegisterDevice,
            ]),
            action => action.map(|action| vec![action]),
        };
        let actions: Vec<Vec<UserAction>> =
            Texts::deserialize(from)?.each(parse, &format!("All, or {}", UserAction::choices()))?;
        Ok(Self(actions.into_iter().flatten().collect()))
    }
}

impl<'de> Deserialize<'de> for Contexts {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Texts::deserialize(from)?
            .each(auth_context_number, "c1 to c99")
            .map(Self)
    }
}

impl<'de> Deserialize<'de> for Countries {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Texts::deserialize(from)?
            .each(Country::parse, "a two-letter code or `unknown`")
            .map(Self)
    }
}

impl<'de> Deserialize<'de> for Ranges {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Texts::deserialize(from)?
            .each(parse_range, "an address or a CIDR range")
            .map(Self)
    }
}

impl<'de> Deserialize<'de> for Devices {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let text = String::deserialize(from)?;
        match text.to_ascii_lowercase().as_str() {
            "registered" => Ok(Self::Registered(true)),
            "unregistered" => Ok(Self::Registered(false)),
            _ if !text.contains(' ') => Err(Error::custom(
                "use registered, unregistered or a device filter rule",
            )),
            _ => Rule::parse(&text, Dialect::Device)
                .map(Self::Matching)
                .map_err(|error| Error::custom(format!("{error}; {}", error.help))),
        }
    }
}

impl Selector {
    /// The conditions that it speaks of, besides who and what.
    pub(super) fn conditions(&self) -> Flags<Condition> {
        let named = [
            (Condition::ClientApp, self.client_apps.is_some()),
            (Condition::Platform, self.platforms.is_some()),
            (Condition::Flow, self.flows.is_some()),
            (Condition::SignInRisk, self.sign_in_risk.is_some()),
            (Condition::UserRisk, self.user_risk.is_some()),
            (Condition::InsiderRisk, self.insider_risk.is_some()),
            (Condition::AgentRisk, self.agent_risk.is_some()),
            (
                Condition::Location,
                self.locations.is_some() || self.countries.is_some() || self.ip_ranges.is_some(),
            ),
            (Condition::Device, self.device.is_some()),
        ];
        named
            .into_iter()
            .filter(|(_, is_named)| *is_named)
            .map(|(condition, _)| condition)
            .collect()
    }
}
