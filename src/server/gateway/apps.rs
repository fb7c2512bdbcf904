//! Finds the app that a request is for. A request that servers could read in two ways is refused.

use percent_encoding::percent_decode_str;

use super::Denial;
use super::config::{AppRule, Config};
use super::original::host_name;
use crate::api::App;
use crate::text::is_guid;

const OTHER_APP: Denial = Denial::InvalidToken("the token is for another app");

/// The path as the most lenient server would read it. `None` if it has dot segments or control bytes.
fn lenient_reading(path: &str) -> Option<String> {
    let mut decoded = path.to_owned();
    for _ in 0..3 {
        decoded = percent_decode_str(&decoded).decode_utf8_lossy().into_owned();
    }
    let mut reading = String::new();
    for segment in decoded.split(['/', '\\']).map(|segment| segment.split([';', '?', '#']).next().unwrap_or_default()) {
        let bare = segment.trim_end_matches(['.', ' ']);
        if (bare.is_empty() && segment.contains('.')) || segment.contains(char::is_control) {
            return None;
        }
        if !bare.is_empty() {
            reading.extend(["/", bare]);
        }
    }
    Some(reading)
}

impl AppRule {
    fn accepts(&self, audiences: &[String]) -> bool {
        self.audiences.is_empty() || self.audiences.iter().any(|wanted| audiences.contains(wanted))
    }

    fn covers(&self, host: &str, path: &str, same: fn(&str, &str) -> bool) -> bool {
        let is_under = |prefix: &String| {
            let prefix = prefix.trim_end_matches('/');
            path.split_at_checked(prefix.len())
                .is_some_and(|(head, rest)| same(head, prefix) && (rest.is_empty() || rest.starts_with('/')))
        };
        self.host.as_ref().is_none_or(|own| own.eq_ignore_ascii_case(host))
            && self.path_prefix.as_ref().is_none_or(is_under)
    }
}

/// `named` comes from Envoy's `context_extensions`; `audiences` are the token's accepted ones.
pub(super) fn find(
    config: &Config,
    named: Option<&str>,
    host: &str,
    target: &str,
    audiences: &[String],
) -> Result<App, Denial> {
    let app = |id: &str| App { id: id.to_owned(), ..App::default() };
    if let Some(id) = named {
        let mut own = config.apps.iter().filter(|rule| rule.id == id).peekable();
        return if own.peek().is_none() || own.any(|rule| rule.accepts(audiences)) {
            Ok(app(id))
        } else {
            Err(OTHER_APP)
        };
    }
    if let Some(rule) = by_rules(&config.apps, host, target, audiences)? {
        return if rule.accepts(audiences) { Ok(app(&rule.id)) } else { Err(OTHER_APP) };
    }
    // A policy names an app by its id, so any other App ID URI needs a rule.
    let id_of = |audience: &String| {
        let bare = audience.trim_start_matches("api://").trim_end_matches('/');
        (is_guid(bare) || !audience.contains("://")).then(|| bare.to_owned())
    };
    let ids: Option<Vec<String>> = audiences.iter().map(id_of).collect();
    match ids.as_deref() {
        Some([first, others @ ..]) if config.app_from_audience => {
            Ok(App { additional_ids: others.to_vec(), ..app(first) })
        }
        _ => Err(Denial::UnknownApp),
    }
}

fn by_rules<'r>(
    rules: &'r [AppRule],
    host: &str,
    target: &str,
    audiences: &[String],
) -> Result<Option<&'r AppRule>, Denial> {
    let needs_host = rules.iter().any(|rule| rule.host.is_some());
    let host = if needs_host {
        host_name(host).ok_or(Denial::Unreadable("the host is missing or malformed"))?
    } else {
        String::new()
    };
    let best = |path: &str, same| {
        let is_routed = |rule: &AppRule| rule.host.is_some() || rule.path_prefix.is_some();
        let matching = rules
            .iter()
            .rev()
            .filter(|rule| rule.covers(&host, path, same) && (is_routed(rule) || rule.accepts(audiences)));
        matching.max_by_key(|rule| {
            (rule.host.is_some(), rule.path_prefix.as_ref().map(String::len), !rule.audiences.is_empty())
        })
    };
    let path = target.split('?').next().unwrap_or_default();
    let strict = best(path, |a, b| a == b);
    if rules.iter().any(|rule| rule.path_prefix.is_some()) {
        let lenient = lenient_reading(path)
            .filter(|_| path.starts_with('/'))
            .map(|reading| best(&reading, str::eq_ignore_ascii_case));
        // The same rule, and not just the same app: a reading in between could find a third rule.
        if lenient.map(|rule| rule.map(std::ptr::from_ref)) != Some(strict.map(std::ptr::from_ref)) {
            return Err(Denial::Unreadable("the path is ambiguous"));
        }
    }
    Ok(strict)
}
