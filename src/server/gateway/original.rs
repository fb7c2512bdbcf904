//! The request that a gateway asks about.

use std::borrow::Cow;
use std::net::IpAddr;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Via {
    Envoy,
    ForwardAuth,
}

pub(super) struct Original<'a> {
    pub via: Via,
    /// Envoy's own peer; or, for forward auth, the gateway itself.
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
}

pub(super) trait Headers {
    /// The value of a lower-case name, with repeats joined by commas.
    fn joined(&self, name: &str) -> Option<Cow<'_, str>>;

    fn has_name(&self, is_wanted: fn(&str) -> bool) -> bool;
}

pub(super) fn join_values<'a>(values: impl Iterator<Item = &'a [u8]>) -> Option<Cow<'a, str>> {
    values
        .map(String::from_utf8_lossy)
        .reduce(|first, next| format!("{first},{next}").into())
}

impl<'a> Original<'a> {
    pub(super) fn header(&self, name: &str) -> Option<Cow<'a, str>> {
        self.headers.joined(name)
    }

    pub(super) fn path(&self) -> &'a str {
        self.target.split('?').next().unwrap_or_default()
    }

    pub(super) fn is_preflight(&self) -> bool {
        self.method == Some("OPTIONS")
            && ["origin", "access-control-request-method"]
                .iter()
                .all(|name| self.header(name).is_some())
    }

    /// Whether a browser is loading a page, so that a person will see the answer.
    pub(super) fn is_page_load(&self) -> bool {
        self.method == Some("GET") && self.header("sec-fetch-mode").as_deref() == Some("navigate")
    }

    /// Some upstreams read `X_Condgate_User` as our header, and the gateway would not overwrite it.
    pub(super) fn imitates_our_headers(&self) -> bool {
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
pub(super) fn host_name(authority: &str) -> Option<String> {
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
