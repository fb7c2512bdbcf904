//! The host and path by which a request's rules are found.
//!
//! A service that names its app may not know the host or the prefix under which a gateway offers it.
//! The app's rules must hold all the same, so the request is judged at each place that the app has.

use smallvec::{SmallVec, smallvec};

use super::config::Config;
use super::{Original, Via, host_name, paths};

/// Stands for a host that no rule names.
const ANY_OTHER_HOST: &str = "other.invalid";

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Place<'a> {
    pub host: &'a str,
    pub path: &'a str,
}

/// There is at least one.
pub(super) fn of<'a>(config: &'a Config, original: &Original<'a>) -> SmallVec<[Place<'a>; 2]> {
    let given = Place {
        host: original.host,
        path: original.path(),
    };
    let (Via::Service, Some(app)) = (original.via, original.app) else {
        return smallvec![given];
    };
    let mut places = SmallVec::new();
    for host in hosts(config, app, given.host) {
        for path in paths_at(config, app, host, given.path) {
            let place = Place { host, path };
            if !places.contains(&place) {
                places.push(place);
            }
        }
    }
    places
}

/// The given host if it is one of the app's, and otherwise all of them.
fn hosts<'a>(config: &'a Config, app: &str, given: &'a str) -> Vec<&'a str> {
    let mut hosts = Vec::from_iter(config.rules_of(app).filter_map(|rule| rule.host.as_deref()));
    let is_at_any_host = hosts.is_empty() || config.rules_of(app).any(|rule| rule.host.is_none());
    if is_at_any_host {
        // A rule without an id refines this app, unless another app has its host.
        for rule in config.apps.iter().filter(|rule| rule.id.is_none()) {
            let is_taken = config
                .apps
                .iter()
                .any(|other| other.id.is_some() && other.host == rule.host);
            if !is_taken {
                hosts.extend(rule.host.as_deref());
            }
        }
        hosts.push(ANY_OTHER_HOST);
    }
    let name = host_name(given).unwrap_or_default();
    if name != ANY_OTHER_HOST && hosts.iter().any(|host| host.eq_ignore_ascii_case(&name)) {
        return vec![given];
    }
    hosts
}

/// The given path if a rule of the app covers it, and otherwise the app's outermost prefixes.
fn paths_at<'a>(config: &'a Config, app: &str, host: &str, given: &'a str) -> Vec<&'a str> {
    let name = host_name(host).unwrap_or_default();
    let mut prefixes = Vec::new();
    for rule in config.rules_of(app) {
        if rule
            .host
            .as_ref()
            .is_none_or(|own| own.eq_ignore_ascii_case(&name))
        {
            prefixes.push(rule.path_prefix.as_deref().unwrap_or("/"));
        }
    }
    if prefixes.is_empty() {
        prefixes.push("/");
    }
    let is_under = |path: &str, prefix: &str| paths::is_under(path, prefix, |a, b| a == b);
    if !given.is_empty() && prefixes.iter().any(|prefix| is_under(given, prefix)) {
        return vec![given];
    }
    let is_outermost = |path: &&str| {
        !prefixes
            .iter()
            .any(|outer| outer.len() < path.len() && is_under(path, outer))
    };
    let mut paths = Vec::from_iter(prefixes.iter().copied().filter(is_outermost));
    // Rules without an id may cover it, and a path that is spelt oddly must still be refused.
    if !given.is_empty() {
        paths.push(given);
    }
    paths
}
