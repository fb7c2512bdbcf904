//! The request that a gateway or a service asks about.

use std::borrow::Cow;
use std::net::IpAddr;

use crate::api;
use crate::model::{ClientApp, Country, Platform, Vocabulary};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::server) enum Via {
    Envoy,
    ForwardAuth,
    /// The service that received it asks for itself.
    Service,
}

pub(in crate::server) struct Original<'a> {
    pub via: Via,
    /// Envoy's own peer; for forward auth, the gateway itself; for a service, its client.
    pub peer: Option<IpAddr>,
    pub host: &'a str,
    /// The path with its query, undecoded.
    pub target: &'a str,
    /// nginx gives it only if it is set up to.
    pub method: Option<&'a str>,
    pub headers: &'a (dyn Headers + Sync),
    /// The rest comes from Envoy's own configuration and checks, never from the client.
    pub app: Option<&'a str>,
    pub additional_app: Option<&'a str>,
    pub principal: &'a str,
    /// URL-encoded PEM.
    pub certificate: &'a str,
    pub claims: Option<serde_json::Value>,
    pub stated: Stated<'a>,
}

/// What a service says of its client. It has been checked, and wins over what we would work out.
#[derive(Default)]
pub(in crate::server) struct Stated<'a> {
    pub token: Option<&'a str>,
    pub auth_contexts: &'a [String],
    pub country: Option<Country>,
    pub client_app: Option<ClientApp>,
    pub platform: Option<Platform>,
}

impl Stated<'_> {
    pub(super) fn apply(&self, sign_in: &mut api::SignIn) {
        if let Some(country) = self.country {
            sign_in.country = country.to_string();
        }
        if let Some(client_app) = self.client_app {
            client_app.name().clone_into(&mut sign_in.client_app);
        }
        if let Some(platform) = self.platform {
            platform.name().clone_into(&mut sign_in.platform);
        }
    }
}

/// The token in the value of an `Authorization` header.
fn bearer(authorization: &str) -> Option<&str> {
    let (scheme, token) = authorization.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

pub(in crate::server) trait Headers {
    /// The value of a lower-case name, with repeats joined by commas.
    fn joined(&self, name: &str) -> Option<Cow<'_, str>>;

    fn has_name(&self, is_wanted: fn(&str) -> bool) -> bool;
}

pub(in crate::server) fn join_values<'a>(
    values: impl Iterator<Item = &'a [u8]>,
) -> Option<Cow<'a, str>> {
    values
        .map(String::from_utf8_lossy)
        .reduce(|first, next| format!("{first},{next}").into())
}

impl<'a> Original<'a> {
    pub(in crate::server) fn header(&self, name: &str) -> Option<Cow<'a, str>> {
        self.headers.joined(name)
    }

    pub(super) fn token(&self) -> Option<Cow<'a, str>> {
        if let Some(stated) = self.stated.token {
            return Some(bearer(stated).unwrap_or(stated).into());
        }
        match self.header("authorization")? {
            Cow::Borrowed(header) => bearer(header).map(Cow::from),
            Cow::Owned(joined) => bearer(&joined).map(|token| token.to_owned().into()),
        }
    }

    pub(in crate::server) fn is_grpc(&self) -> bool {
        self.header("content-type")
            .is_some_and(|kind| kind.starts_with("application/grpc"))
    }

    pub(in crate::server) fn path(&self) -> &'a str {
        self.target.split('?').next().unwrap_or_default()
    }

    pub(in crate::server) fn is_preflight(&self) -> bool {
        self.method == Some("OPTIONS")
            && ["origin", "access-control-request-method"]
                .iter()
                .all(|name| self.header(name).is_some())
    }

    /// Whether a browser is loading a page, so that a person will see the answer.
    pub(in crate::server) fn is_page_load(&self) -> bool {
        self.method == Some("GET") && self.is_navigation()
    }

    /// A page load, or a form that is being sent.
    pub(in crate::server) fn is_navigation(&self) -> bool {
        self.method.is_some() && self.header("sec-fetch-mode").as_deref() == Some("navigate")
    }

    /// Some upstreams read `X_Condgate_User` as our header, and the gateway would not overwrite it.
    pub(in crate::server) fn imitates_our_headers(&self) -> bool {
        self.headers.has_name(|name| {
            name.get(2..10)
                .is_some_and(|word| word.eq_ignore_ascii_case("condgate"))
                && !name
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
        })
    }
}

/// The host in lower case, without its port or final dot.
pub(in crate::server) fn host_name(authority: &str) -> Option<String> {
    let host = match authority.rsplit_once(':') {
        Some((host, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => host,
        _ => authority,
    };
    let marks: &[u8] = if host.starts_with('[') {
        b"[]:."
    } else {
        b".-_"
    };
    let is_valid = !host.is_empty()
        && host
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || marks.contains(&byte));
    is_valid.then(|| host.trim_end_matches('.').to_ascii_lowercase())
}
