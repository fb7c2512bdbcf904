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
    pub headers: &'a (dyn Headers + Sync),
    /// The next three come from Envoy's own configuration and checks, never from the client.
    pub app: Option<&'a str>,
    pub principal: &'a str,
    pub claims: Option<serde_json::Value>,
}

pub(super) trait Headers {
    /// The value of a lower-case name, with repeats joined by commas.
    fn joined(&self, name: &str) -> Option<Cow<'_, str>>;
}

pub(super) fn join_values<'a>(values: impl Iterator<Item = &'a [u8]>) -> Option<Cow<'a, str>> {
    values.map(String::from_utf8_lossy).reduce(|first, next| format!("{first},{next}").into())
}

impl<'a> Original<'a> {
    pub(super) fn header(&self, name: &str) -> Option<Cow<'a, str>> {
        self.headers.joined(name)
    }
}

/// The host in lower case, without its port or final dot.
pub(super) fn host_name(authority: &str) -> Option<String> {
    let host = match authority.rsplit_once(':') {
        Some((host, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => host,
        _ => authority,
    };
    let marks: &[u8] = if host.starts_with('[') { b"[]:." } else { b".-_" };
    let is_valid = !host.is_empty() && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || marks.contains(&byte));
    is_valid.then(|| host.trim_end_matches('.').to_ascii_lowercase())
}
