//! The gateway configuration file.

use std::path::{Path, PathBuf};

use ipnet::IpNet;
use serde::Deserialize;

use super::original::host_name;
use super::paths;
use crate::api;
use crate::ingest::document::{self, OneOrMany};
use crate::ingest::small_file::{self, FileError};
use crate::model::{ClientApp, Id, Method, Platform, Vocabulary, parse_range};
use crate::outbound;
use crate::text::{is_guid, quote};

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub(crate) struct Config {
    pub(super) issuers: Vec<IssuerConfig>,
    /// Whose headers describe the original request. Never guessed, since a client can send any.
    pub(in crate::server) forward_auth: Option<Proxy>,
    /// The `payload_in_metadata` key of Envoy's `jwt_authn` filter.
    pub(in crate::server) envoy_claims: Option<String>,
    #[serde(default)]
    pub(super) apps: Vec<AppRule>,
    #[serde(default)]
    pub(super) app_from_audience: bool,
    #[serde(default)]
    pub(super) trusted_proxies: OneOrMany<Network>,
    /// How many proxies stand in front of the gateway, for those that have no fixed range.
    pub(super) trusted_hops: Option<usize>,
    /// Let a CORS preflight pass, which never has a token.
    #[serde(default)]
    pub(super) allow_preflight: bool,
    pub(in crate::server) sign_in: Option<SignInConfig>,
    pub(super) country_database: Option<PathBuf>,
    pub(super) country_header: Option<String>,
    #[serde(default)]
    pub(super) device_from_certificate: bool,
    /// Where a forward-auth gateway puts the verified client certificate's subject.
    pub(super) certificate_header: Option<String>,
    pub(super) certificate_field: Option<CertificateField>,
    /// The operating system in the device's record wins over what the client says.
    #[serde(default)]
    pub(super) platform_from_device: bool,
    /// A stream that was let in goes on after its token has expired.
    #[serde(default)]
    pub(super) streams_outlive_tokens: bool,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub(in crate::server) struct SignInConfig {
    pub url: String,
    sign_out_url: Option<String>,
    /// Whom a denial page sends people to: words, an email address or an https URL.
    pub contact: Option<String>,
}

impl SignInConfig {
    /// Unless it is set, that of oauth2-proxy beside its `/start`.
    pub(in crate::server) fn sign_out_address(&self) -> Option<String> {
        let beside_start = self
            .url
            .strip_suffix("/start")
            .map(|prefix| format!("{prefix}/sign_out"));
        self.sign_out_url.clone().or(beside_start)
    }
}

/// The part of a client certificate that holds the device's id.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) enum CertificateField {
    CommonName,
    Uri,
    Dns,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(in crate::server) enum Proxy {
    Nginx,
    IngressNginx,
    Caddy,
    Traefik,
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Network(pub IpNet);

impl TryFrom<String> for Network {
    type Error = Mistake;

    fn try_from(text: String) -> Result<Self, Mistake> {
        parse_range(&text)
            .map(Self)
            .ok_or_else(|| Mistake(format!("{} is not an address or range", quote(&text))))
    }
}

#[derive(Debug, Clone, Deserialize)]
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
    pub always_sends: Vec<OptionalClaim>,
    /// Whether its `groups` claim lists all of a user's groups. Without this, a list of ids does.
    pub groups_claim: Option<GroupsClaim>,
    /// Its users may do MFA with another provider, which meets no strength whatever `amr` says.
    #[serde(default)]
    pub external_mfa: bool,
    #[serde(default)]
    pub step_up: Vec<StepUp>,
    #[serde(default)]
    pub challenge: ChallengeStyle,
    /// For a claims challenge, where the issuer does not show its cloud.
    pub authorization_uri: Option<String>,
    #[serde(default)]
    pub accept_id_tokens: bool,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub(super) struct ClaimNames {
    pub user: String,
    pub groups: String,
    pub roles: String,
    pub device_id: String,
}

impl Default for ClaimNames {
    fn default() -> Self {
        Self {
            user: "oid".into(),
            groups: "groups".into(),
            roles: "wids".into(),
            device_id: "deviceid".into(),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum OptionalClaim {
    Groups,
    Roles,
    #[serde(rename = "xms_sub_fct")]
    SubjectFacets,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum GroupsClaim {
    Partial,
    Complete,
}

/// One value for every client, or one for each client id, where `*` stands for all others.
#[derive(Debug)]
pub(super) struct ByClient<T>(Vec<(String, T)>);

impl<T: Copy> ByClient<T> {
    pub(super) fn of(&self, client: Option<&str>) -> Option<T> {
        let own = self
            .0
            .iter()
            .find(|(id, _)| client.is_some_and(|client| Id::new(id).matches(client)));
        let entry = own.or_else(|| self.0.iter().find(|(id, _)| id == "*"));
        entry.map(|(_, value)| *value)
    }
}

impl<'de, T: Vocabulary> Deserialize<'de> for ByClient<T> {
    fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let written = match serde_json::Value::deserialize(input)? {
            serde_json::Value::Object(members) if !members.is_empty() => Vec::from_iter(members),
            for_all => vec![("*".to_owned(), for_all)],
        };
        let mut entries = Vec::new();
        for (client, word) in written {
            let Some(value) = word.as_str().and_then(T::parse) else {
                return Err(serde::de::Error::custom(format!(
                    "give one of {}, or a map from client ids to those",
                    T::choices()
                )));
            };
            entries.push((client, value));
        }
        Ok(Self(entries))
    }
}

/// What a token with this `acr` or `acrs` value has met, and so what to ask for.
#[derive(Debug, Clone, Deserialize)]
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
    /// Without it, the rule keeps the app of the rule around it.
    pub id: Option<String>,
    pub host: Option<String>,
    pub path_prefix: Option<String>,
    pub methods: Option<OneOrMany<String>>,
    #[serde(default)]
    pub audiences: OneOrMany<String>,
    pub scopes: Option<OneOrMany<String>>,
    pub roles: Option<OneOrMany<String>>,
    pub clients: Option<OneOrMany<String>>,
    #[serde(default)]
    pub auth_contexts: OneOrMany<String>,
    #[serde(default)]
    pub public: bool,
    pub client_app: Option<ByClient<ClientApp>>,
    pub platform: Option<ByClient<Platform>>,
}

/// Says what is wrong if the condition does not hold.
fn require(holds: bool, problem: impl Into<String>) -> Result<(), Mistake> {
    if holds {
        Ok(())
    } else {
        Err(Mistake(problem.into()))
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct Mistake(String);

impl Mistake {
    fn at(self, list: &str, index: usize) -> Self {
        Self(format!("{list}[{index}]: {self}"))
    }
}

/// Whether it can stand between quotes in a header.
fn is_header_token(text: &str) -> bool {
    !text.is_empty()
        && text
            .bytes()
            .all(|byte| byte.is_ascii_graphic() && !b"\"\\".contains(&byte))
}

/// A key that lost its value, as in a template, must not read as "no limit".
fn refuse_lost_values(rule: &serde_json::Value) -> Result<(), Mistake> {
    let members = || rule.as_object().into_iter().flatten();
    let has_lost_entry = |value: &serde_json::Value| {
        value
            .as_object()
            .is_some_and(|map| map.values().any(serde_json::Value::is_null))
    };
    // A rule that only names an app may write null for these, as it could in the first release.
    let is_selector = |key: &str| ["host", "pathPrefix", "audiences"].contains(&key);
    let only_names_app =
        rule["id"].is_string() && members().all(|(key, _)| key == "id" || is_selector(key));
    let lost =
        members().find(|(_, value)| (value.is_null() && !only_names_app) || has_lost_entry(value));
    lost.map_or(Ok(()), |(key, _)| {
        Err(Mistake(format!("{} has no value", quote(key))))
    })
}

impl Config {
    /// Under `appFromAudience`, the audiences of every issuer. Otherwise there are none.
    pub(super) fn audiences_that_are_apps(&self) -> impl Iterator<Item = &String> + Clone {
        let issuers = if self.app_from_audience {
            &self.issuers[..]
        } else {
            &[]
        };
        issuers.iter().flat_map(|issuer| issuer.audiences.iter())
    }

    pub(crate) fn read(path: &Path) -> Result<Self, FileError> {
        let bytes = small_file::read_small(path)?;
        let mut config = Self::parse(&bytes).map_err(|error| FileError::new(path, error))?;
        let key_files = config
            .issuers
            .iter_mut()
            .filter_map(|issuer| issuer.jwks_file.as_mut());
        for file in key_files.chain(&mut config.country_database) {
            *file = path.with_file_name("").join(&*file);
        }
        Ok(config)
    }

    /// Whether a file is meant as a gateway's configuration, right or wrong.
    pub(crate) fn is_in(path: &Path) -> bool {
        let is_small = path
            .metadata()
            .is_ok_and(|found| found.is_file() && found.len() < 1 << 20);
        is_small
            && std::fs::read(path).is_ok_and(|bytes| {
                document::parse(&bytes).is_ok_and(|file| file.get("issuers").is_some())
            })
    }

    fn parse(bytes: &[u8]) -> Result<Self, Mistake> {
        let mut file =
            document::parse_with_nulls(bytes).map_err(|error| Mistake(error.to_string()))?;
        for (index, rule) in file["apps"].as_array().into_iter().flatten().enumerate() {
            refuse_lost_values(rule).map_err(|mistake| mistake.at("apps", index))?;
        }
        document::drop_nulls(&mut file);
        let mut config: Self = api::from_value(file).map_err(|error| Mistake(error.to_string()))?;
        for name in config
            .country_header
            .iter_mut()
            .chain(&mut config.certificate_header)
        {
            name.make_ascii_lowercase();
        }
        config.validate().map(|()| config)
    }

    /// The rules that have this app as their `id`.
    pub(super) fn rules_of(&self, app: &str) -> impl Iterator<Item = &AppRule> {
        self.apps.iter().filter(move |rule| rule.names(app))
    }

    pub(super) fn trusts_proxies(&self) -> bool {
        !self.trusted_proxies.is_empty()
    }

    fn validate(&self) -> Result<(), Mistake> {
        require(!self.issuers.is_empty(), "`issuers` is empty")?;
        require(
            self.country_database.is_none() || self.country_header.is_none(),
            "give `countryDatabase` or `countryHeader`, not both",
        )?;
        require(
            self.certificate_field.is_none() || self.device_from_certificate,
            "`certificateField` needs `deviceFromCertificate`",
        )?;
        for url in self
            .sign_in
            .iter()
            .flat_map(|sign_in| sign_in.sign_out_url.iter().chain([&sign_in.url]))
        {
            let is_place = (url.starts_with('/') && !url.starts_with("//"))
                || outbound::secure_url(url).is_ok();
            require(
                is_place && is_header_token(url) && !url.contains('#'),
                "`signIn.url` is a path such as `/oauth2/start`, or an https URL, and so is `signOutUrl`",
            )?;
        }
        for (index, issuer) in self.issuers.iter().enumerate() {
            let is_new = self.issuers[..index]
                .iter()
                .all(|other| other.issuer != issuer.issuer);
            require(is_new, "this issuer is listed twice")
                .and_then(|()| issuer.validate())
                .map_err(|mistake| mistake.at("issuers", index))?;
        }
        self.apps.iter().enumerate().try_for_each(|(index, rule)| {
            rule.validate().map_err(|mistake| mistake.at("apps", index))
        })
    }
}

impl IssuerConfig {
    fn validate(&self) -> Result<(), Mistake> {
        require(!self.audiences.is_empty(), "`audiences` is empty")?;
        require(
            self.jwks_file.is_none() || self.jwks_uri.is_none(),
            "give `jwksFile` or `jwksUri`, not both",
        )?;
        if self.jwks_file.is_none() {
            outbound::secure_url(self.jwks_uri.as_ref().unwrap_or(&self.issuer))
                .map_err(|error| Mistake(error.to_string()))?;
        }
        require(
            self.authorization_uri
                .as_deref()
                .is_none_or(is_header_token),
            "`authorizationUri` is a URL",
        )?;
        for StepUp { acr, methods, .. } in &self.step_up {
            require(
                is_header_token(acr),
                "an `acr` has no spaces, quotes or backslashes",
            )?;
            require(
                methods.iter().all(|name| Method::parse(name).is_some()),
                format!("the methods are {}", Method::choices()),
            )?;
        }
        Ok(())
    }
}

impl AppRule {
    pub(super) fn names(&self, app: &str) -> bool {
        self.id
            .as_deref()
            .is_some_and(|id| id == app || (is_guid(id) && id.eq_ignore_ascii_case(app)))
    }

    /// Whether it takes a part of what the other rule would cover.
    pub(super) fn lies_within(&self, outer: &Self) -> bool {
        let [path, outer_path] =
            [self, outer].map(|rule| rule.path_prefix.as_deref().unwrap_or_default());
        let is_narrower = self.depth().unwrap_or(0) > outer.depth().unwrap_or(0)
            || (self.methods.is_some() && outer.methods.is_none());
        is_narrower
            && (self.host == outer.host || outer.host.is_none())
            && paths::is_under(path, outer_path, |a, b| a == b)
    }

    pub(super) fn depth(&self) -> Option<usize> {
        self.path_prefix
            .as_ref()
            .map(|prefix| prefix.trim_end_matches('/').len())
    }

    /// Whether it asks anything of a token, besides its audience.
    pub(super) fn has_demands(&self) -> bool {
        self.scopes.is_some()
            || self.roles.is_some()
            || self.clients.is_some()
            || !self.auth_contexts.is_empty()
    }

    /// Whether it does more than name an app.
    pub(super) fn says_more(&self) -> bool {
        self.has_demands() || self.client_app.is_some() || self.platform.is_some()
    }

    /// Whether the request decides that it applies, and not the token.
    pub(super) fn is_routed(&self) -> bool {
        self.host.is_some() || self.path_prefix.is_some()
    }

    fn validate(&self) -> Result<(), Mistake> {
        require(
            self.id.as_ref().is_none_or(|id| !id.is_empty()),
            "`id` is empty",
        )?;
        let is_plain = |prefix: &String| {
            prefix.starts_with('/')
                && prefix.is_ascii()
                && !prefix.contains(['%', '?', '*', ';'])
                && !prefix.contains("//")
        };
        require(
            self.path_prefix.as_ref().is_none_or(is_plain),
            "`pathPrefix` is plain ASCII and starts with `/`",
        )?;
        let is_bare =
            |host: &String| host_name(host).is_some_and(|name| name.eq_ignore_ascii_case(host));
        require(
            self.host.as_ref().is_none_or(is_bare),
            "`host` is one name, without a port or wildcard",
        )?;
        let is_method = |name: &String| {
            !name.is_empty()
                && name
                    .bytes()
                    .all(|byte| byte.is_ascii_alphabetic() || byte == b'-')
        };
        require(
            self.methods
                .as_ref()
                .is_none_or(|methods| !methods.is_empty() && methods.iter().all(is_method)),
            "`methods` lists HTTP methods, such as `[POST, DELETE]`",
        )?;
        require(
            self.scopes
                .iter()
                .flat_map(|scopes| scopes.iter())
                .all(|scope| is_header_token(scope)),
            "each of `scopes` is one word",
        )?;
        let is_context = |name: &String| {
            name.strip_prefix('c')
                .and_then(|number| number.parse::<u8>().ok())
                .is_some_and(|number| (1..100).contains(&number))
        };
        require(
            self.auth_contexts.iter().all(is_context),
            "`authContexts` are `c1` to `c99`",
        )?;
        require(
            !self.public || (!self.has_demands() && self.audiences.is_empty()),
            "a `public` rule reads no token, so it can ask nothing of one",
        )?;
        require(
            !self.public || self.is_routed(),
            "a `public` rule needs a `host` or a `pathPrefix`",
        )
    }
}

/// A policy names an app by its id, so any other App ID URI needs a rule.
pub(super) fn app_of_audience(audience: &str) -> Option<&str> {
    let bare = audience.trim_start_matches("api://").trim_end_matches('/');
    (is_guid(bare) || !audience.contains("://")).then_some(bare)
}
