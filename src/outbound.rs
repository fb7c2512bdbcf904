//! HTTP calls to an issuer or to Graph.

use std::error::Error;
use std::net::IpAddr;
use std::time::Duration;

use reqwest::{Client, Response, Url};

use crate::text::{join, quote};

#[derive(Debug, thiserror::Error)]
pub(crate) enum OutboundError {
    #[error("{} is not a URL", quote(.0))]
    NotUrl(String),
    #[error("{} must use https", quote(.0))]
    Insecure(String),
    #[error("the response is over {0} bytes")]
    TooLarge(usize),
    #[error("{}", causes(.0))]
    Transport(#[from] reqwest::Error),
}

/// Follows no redirect, so that a credential goes only where it was sent.
pub(crate) fn client(timeout: Duration) -> Result<Client, OutboundError> {
    let builder = Client::builder().user_agent(concat!("condgate/", env!("CARGO_PKG_VERSION")));
    Ok(builder
        .timeout(timeout)
        .redirect(reqwest::redirect::Policy::none())
        .build()?)
}

/// Keys and tokens travel over TLS, unless they never leave this host.
pub(crate) fn secure_url(text: &str) -> Result<Url, OutboundError> {
    let url = Url::parse(text).map_err(|_| OutboundError::NotUrl(text.to_owned()))?;
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let is_loopback =
        host == "localhost" || host.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback());
    match url.scheme() {
        "https" => Ok(url),
        "http" if is_loopback => Ok(url),
        _ => Err(OutboundError::Insecure(text.to_owned())),
    }
}

pub(crate) async fn body(mut response: Response, limit: usize) -> Result<Vec<u8>, OutboundError> {
    let mut bytes = Vec::new();
    while let Some(chunk) = response
        .chunk()
        .await
        .map_err(reqwest::Error::without_url)?
    {
        bytes.extend_from_slice(&chunk);
        if bytes.len() > limit {
            return Err(OutboundError::TooLarge(limit));
        }
    }
    Ok(bytes)
}

/// An error with everything that led to it.
fn causes(error: &(dyn Error + 'static)) -> String {
    join(
        std::iter::successors(Some(error), |error| (*error).source()),
        ": ",
    )
}
