//! The client's address, country, platform and certificate. Its own headers are never trusted.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;

use quick_cache::sync::Cache;

use super::config::Config;
use super::{Original, Via};
use crate::api;
use crate::ingest::small_file::FileError;
use crate::model::{Country, Platform, Vocabulary};
use crate::state::reload::{Part, Reloaded, Reloads};

const CACHED_USER_AGENTS: usize = 2048;
const MAX_USER_AGENT_BYTES: usize = 1024;

pub(super) struct ClientFacts {
    countries: Option<(PathBuf, Reloaded<maxminddb::Reader<Vec<u8>>>)>,
    platforms: Cache<String, Platform>,
}

impl ClientFacts {
    pub(super) fn new(
        config: &Config,
        previous: Option<&Self>,
        reloads: &Arc<Reloads>,
    ) -> Result<Self, tower::BoxError> {
        let countries = match (
            &config.country_database,
            previous.and_then(|previous| previous.countries.as_ref()),
        ) {
            (None, _) => None,
            (Some(path), Some(kept)) if *path == kept.0 => Some(kept.clone()),
            (Some(path), _) => {
                let file = path.clone();
                let read = move |_: Option<&_>| {
                    let database = maxminddb::Reader::open_readfile(&file)
                        .map_err(|error| FileError::new(&file, error))?;
                    Ok::<_, tower::BoxError>(database)
                };
                let what = format!("country database {}", path.display());
                Some((path.clone(), reloads.keep(what, Part::file(path), read)?))
            }
        };
        Ok(Self {
            countries,
            platforms: Cache::new(CACHED_USER_AGENTS),
        })
    }

    pub(super) fn sign_in(&self, config: &Config, original: &Original<'_>) -> api::SignIn {
        let ip = address(config, original);
        let stated = || trusted_header(config, original, config.country_header.as_deref());
        // Providers write XX, ZZ or T1 where they found no country.
        let found = |code: &str| Country::parse(code).unwrap_or(Country::Unknown);
        let country = match (&self.countries, ip) {
            (Some((_, database)), Some(ip)) => {
                let database = database.load();
                let code = database.lookup(ip).and_then(|record| {
                    record.decode_path::<&str>(&maxminddb::path!["country", "iso_code"])
                });
                code.ok().map(|code| found(code.unwrap_or_default()))
            }
            _ => stated()
                .filter(|code| code.len() == 2)
                .map(|code| found(&code)),
        };
        let platform = original
            .header("user-agent")
            .map(|agent| self.platform(&agent))
            .filter(|platform| *platform != Platform::Unknown);
        api::SignIn {
            ip: ip.map(|ip| ip.to_string()).unwrap_or_default(),
            country: country
                .map(|country| country.to_string())
                .unwrap_or_default(),
            platform: platform.map_or("", Platform::name).to_owned(),
            ..api::SignIn::default()
        }
    }

    fn platform(&self, agent: &str) -> Platform {
        let agent = &agent[..agent.floor_char_boundary(MAX_USER_AGENT_BYTES)];
        self.platforms.get(agent).unwrap_or_else(|| {
            let platform = woothee::parser::Parser::new()
                .parse(agent)
                .map_or(Platform::Unknown, |found| {
                    Platform::of_operating_system(found.os)
                });
            self.platforms.insert(agent.to_owned(), platform);
            platform
        })
    }
}

fn is_trusted(config: &Config, ip: IpAddr) -> bool {
    config
        .trusted_proxies
        .iter()
        .any(|network| network.0.contains(&ip))
}

/// The value of a header, but only if a trusted proxy sent the request.
pub(super) fn trusted_header<'a>(
    config: &Config,
    original: &Original<'a>,
    name: Option<&str>,
) -> Option<std::borrow::Cow<'a, str>> {
    // Only a gateway on this host can reach our Unix socket.
    let is_proxy = original
        .peer
        .map_or(original.via == Via::ForwardAuth, |peer| {
            is_trusted(config, peer)
        });
    if !is_proxy {
        return None;
    }
    original.header(name?)
}

/// The rightmost address that is not a trusted proxy, or else the leftmost, since a client may share their range.
/// `None` where a proxy lists no address at all.
fn address(config: &Config, original: &Original<'_>) -> Option<IpAddr> {
    if original.via == Via::Service {
        return original.peer;
    }
    if let Some(hops) = config.trusted_hops {
        return address_behind(hops, original);
    }
    let Some(forwarded) = trusted_header(config, original, Some("x-forwarded-for")) else {
        return original
            .peer
            .filter(|peer| original.via == Via::Envoy && !is_trusted(config, *peer));
    };
    let mut client = None;
    for hop in forwarded.rsplit(',') {
        let ip = parse_hop(hop)?;
        client = Some(ip);
        if !is_trusted(config, ip) {
            break;
        }
    }
    client
}

/// The client's address under `trustedHops`: this many entries from the right of `X-Forwarded-For`.
fn address_behind(hops: usize, original: &Original<'_>) -> Option<IpAddr> {
    let forwarded = original.header("x-forwarded-for").unwrap_or_default();
    let mut chain = forwarded.rsplit(',').map(parse_hop).peekable();
    // Envoy adds its peer to the header only under `use_remote_address`.
    let unlisted = (original.via == Via::Envoy && chain.peek() != Some(&original.peer))
        .then_some(original.peer);
    unlisted.into_iter().chain(chain).nth(hops)?
}

fn parse_hop(hop: &str) -> Option<IpAddr> {
    parse_address(hop.trim())
}

/// Proxies and frameworks may give an address with its port.
pub(in crate::server) fn parse_address(text: &str) -> Option<IpAddr> {
    let address = text
        .parse()
        .or_else(|_| text.parse::<SocketAddr>().map(|socket| socket.ip()));
    address.ok().map(|address| address.to_canonical())
}
