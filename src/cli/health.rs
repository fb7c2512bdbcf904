//! `condgate health`, for an image that has no shell and no curl.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use reqwest::{Client, Response};

use super::{Exit, Finished, output};
use crate::outbound::{self, OutboundError};
use crate::server::Address;
use crate::text::printable;

const TIMEOUT: Duration = Duration::from_secs(2);
const MAX_ANSWER_BYTES: usize = 4096;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The server's listener for probes: HOST:PORT or unix:PATH
    #[arg(
        long,
        env = "CONDGATE_OPS",
        value_name = "ADDR",
        default_value = "127.0.0.1:9464"
    )]
    ops: Address,
}

#[tokio::main(flavor = "current_thread")]
pub(super) async fn run(args: &Args) -> Finished {
    let complaint = match ask(&args.ops).await {
        Ok((true, answer)) if answer == "ready" => {
            output::notice("ready");
            return Ok(Exit::Done);
        }
        Ok((_, answer)) if answer.starts_with("not ready") => printable(&answer).into_owned(),
        Ok(_) => format!("{} answers, but is not Condgate's --ops listener", args.ops),
        Err(error) => format!("no server answers on {}: {error}", args.ops),
    };
    output::notice(complaint);
    // Docker takes 1 for "unhealthy", and reserves 2.
    Ok(Exit::Findings)
}

/// Whether `/readyz` succeeds, and what it says.
async fn ask(address: &Address) -> Result<(bool, String), OutboundError> {
    let response = match get("http", address).await {
        Ok(response) => response,
        Err(error) => get("https", address).await.map_err(|_| error)?,
    };
    let is_success = response.status().is_success();
    let body = outbound::body(response, MAX_ANSWER_BYTES).await?;
    Ok((is_success, String::from_utf8_lossy(&body).trim().to_owned()))
}

async fn get(scheme: &str, address: &Address) -> reqwest::Result<Response> {
    // The certificate names the service and not loopback. A probe sends nothing that must be kept secret.
    let builder = Client::builder()
        .timeout(TIMEOUT)
        .no_proxy()
        .tls_danger_accept_invalid_certs(true);
    let (builder, host) = match address {
        Address::Tcp(socket) => {
            let mut socket = *socket;
            socket.set_ip(reachable(socket.ip()));
            (builder, socket.to_string())
        }
        #[cfg(unix)]
        Address::Unix(path) => (builder.unix_socket(path.as_path()), "localhost".to_owned()),
        // Windows has no such listener, so this URL is refused.
        #[cfg(not(unix))]
        Address::Unix(_) => (builder, address.to_string()),
    };
    builder
        .build()?
        .get(format!("{scheme}://{host}/readyz"))
        .send()
        .await
}

/// A server that listens on every address is asked on loopback.
fn reachable(ip: IpAddr) -> IpAddr {
    match ip {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
        other => other,
    }
}
