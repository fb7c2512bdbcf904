//! HTTP calls to an issuer or to Graph.

use std::error::Error;
use std::net::IpAddr;
use std::time::Duration;

use reqwest::{Client, Response, Url};

/// Follows no redirect, so that a credential goes only where it was sent.
pub(crate) fn client(timeout: Duration) -> Result<Client, String> {
    let builder = Client::builder().user_agent(concat!("condgate/", env!("CARGO_PKG_VERSION")));
    builder.timeout(timeout).redirect(reqwest::redirect::Policy::none()).build().map_err(|error| causes(&error))
}

/// Keys and tokens travel over TLS, unless they never leave this host.
pub(crate) fn secure_url(text: &str) -> Result<Url, String> {
    let url = Url::parse(text).map_err(|error| format!("{} is not a URL: {error}", crate::text::quote(text)))?;
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let is_loopback = host == "localhost" || host.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback());
    match url.scheme() {
        "https" => Ok(url),
        "http" if is_loopback => Ok(url),
        _ => Err(format!("{} must use https", crate::text::quote(text))),
    }
}

pub(crate) async fn body(mut response: Response, limit: usize) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(|error| causes(&error))? {
        bytes.extend_from_slice(&chunk);
        if bytes.len() > limit {
            return Err(format!("the response is over {limit} bytes"));
        }
    }
    Ok(bytes)
}

/// An error with everything that led to it.
pub(crate) fn causes(error: &(dyn Error + 'static)) -> String {
    crate::text::join(std::iter::successors(Some(error), |error| (*error).source()), ": ")
}
