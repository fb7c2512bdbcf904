//! The gateway configuration file.

use std::path::{Path, PathBuf};

use ipnet::IpNet;
use serde::Deserialize;

use crate::api;
use crate::ingest::document::{self, OneOrMany};
use crate::model::{Method, Vocabulary, parse_range};
use crate::text::quote;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub(super) struct Config {
    pub issuers: Vec<IssuerConfig>,
    /// Whose headers describe the original request. Never guessed, since a client can send any.
    pub forward_auth: Option<Proxy>,
    /// The `payload_in_metadata` key of Envoy's `jwt_authn` filter.
    pub envoy_claims: Option<String>,
    #[serde(default)]
    pub apps: Vec<AppRule>,
    #[serde(default)]
    pub app_from_audience: bool,
    #[serde(default)]
    pub trusted_proxies: OneOrMany<Network>,
    pub country_database: Option<PathBuf>,
    pub country_header: Option<String>,
    #[serde(default)]
    pub device_from_certificate: bool,
    /// Where a forward-auth gateway puts the verified client certificate's subject.
    pub certificate_header: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Proxy {
    Nginx,
    Caddy,
    Traefik,
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Network(pub IpNet);

impl TryFrom<String> for Network {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        parse_range(&text).map(Self).ok_or_else(|| format!("{} is not an address or range", quote(&text)))
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub(super) struct IssuerConfig {
    pub issuer: String,
    pub audiences: OneOrMany<String>,
    pub jwks_file: Option<PathBuf>,
    pub jwks_uri: Option<String>,
    #[serde(default)]
    pub claims: ClaimNames,
    /// Claims that this issuer leaves out only when they are empty.
    #[serde(default)]
    pub always_sends: Vec<Membership>,
    #[serde(default)]
    pub step_up: Vec<StepUp>,
    #[serde(default)]
    pub challenge: ChallengeStyle,
}

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub(super) struct ClaimNames {
    pub user: String,
    pub groups: String,
    pub roles: String,
    pub device_id: String,
}

impl Default for ClaimNames {
    fn default() -> Self {
        Self { user: "oid".into(), groups: "groups".into(), roles: "wids".into(), device_id: "deviceid".into() }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Membership {
    Groups,
    Roles,
}

/// What a token with this `acr` or `acrs` value has met, and so what to ask for.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct StepUp {
    pub acr: String,
    #[serde(default)]
    pub controls: Vec<String>,
    #[serde(default)]
    pub methods: Vec<String>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum ChallengeStyle {
    #[default]
    Rfc9470,
    Entra,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub(super) struct AppRule {
    pub id: String,
    pub host: Option<String>,
    pub path_prefix: Option<String>,
    #[serde(default)]
    pub audiences: OneOrMany<String>,
}

impl Config {
    pub(super) fn read(path: &Path) -> Result<Self, String> {
        let bytes = std::fs::read(path).map_err(|error| error.to_string())?;
        let mut config: Self = api::from_value(document::parse(&bytes)?).map_err(|error| error.to_string())?;
        let key_files = config.issuers.iter_mut().filter_map(|issuer| issuer.jwks_file.as_mut());
        for file in key_files.chain(&mut config.country_database) {
            *file = path.with_file_name("").join(&*file);
        }
        config
            .country_header
            .iter_mut()
            .chain(&mut config.certificate_header)
            .for_each(|name| name.make_ascii_lowercase());
        config.validate().map(|()| config)
    }

    pub(super) fn trusts_proxies(&self) -> bool {
        !self.trusted_proxies.is_empty()
    }

    fn validate(&self) -> Result<(), String> {
        let require = |holds: bool, problem: &str| if holds { Ok(()) } else { Err(problem.to_owned()) };
        require(!self.issuers.is_empty(), "`issuers` is empty")?;
        require(
            self.country_database.is_none() || self.country_header.is_none(),
            "give `countryDatabase` or `countryHeader`, not both",
        )?;
        for (index, issuer) in self.issuers.iter().enumerate() {
            let require = |holds, problem: &str| require(holds, &format!("issuers[{index}]: {problem}"));
            require(!issuer.audiences.is_empty(), "`audiences` is empty")?;
            require(issuer.jwks_file.is_none() || issuer.jwks_uri.is_none(), "give `jwksFile` or `jwksUri`, not both")?;
            require(
                self.issuers[..index].iter().all(|other| other.issuer != issuer.issuer),
                "this issuer is listed twice",
            )?;
            for StepUp { acr, methods, .. } in &issuer.step_up {
                let is_token =
                    !acr.is_empty() && acr.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"\\".contains(&byte));
                require(is_token, "an `acr` has no spaces, quotes or backslashes")?;
                require(
                    methods.iter().all(|name| Method::parse(name).is_some()),
                    &format!("the methods are {}", Method::choices()),
                )?;
            }
        }
        for (index, AppRule { id, host, path_prefix, .. }) in self.apps.iter().enumerate() {
            let require = |holds, problem: &str| require(holds, &format!("apps[{index}]: {problem}"));
            require(!id.is_empty(), "`id` is empty")?;
            let is_plain = |prefix: &String| {
                prefix.starts_with('/')
                    && prefix.is_ascii()
                    && !prefix.contains(['%', '?', '*', ';'])
                    && !prefix.contains("//")
            };
            require(path_prefix.as_ref().is_none_or(is_plain), "`pathPrefix` is plain ASCII and starts with `/`")?;
            let is_bare =
                |host: &String| super::original::host_name(host).is_some_and(|name| name.eq_ignore_ascii_case(host));
            require(host.as_ref().is_none_or(is_bare), "`host` is one name, without a port or wildcard")?;
        }
        Ok(())
    }
}
