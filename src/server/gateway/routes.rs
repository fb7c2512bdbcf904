//! Finds the rules that a request falls under. A request that servers could read in two ways is refused.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::config::{AppRule, Config};
use super::identity::Identity;
use super::original::{Original, host_name};
use super::{Denial, paths};
use crate::api::App;
use crate::model::Id;
use crate::text::is_guid;

const OTHER_APP: Denial = Denial::InvalidToken("the token is for another app");
/// Some frameworks take the method from one of these.
const METHOD_OVERRIDES: [&str; 3] = ["x-http-method-override", "x-http-method", "x-method-override"];

/// From the outermost rule to the innermost. At most one names an app.
pub(super) struct Route<'c>(SmallVec<[&'c AppRule; 4]>);

/// One way to read a request.
#[derive(Clone, Copy)]
struct RequestReading<'a> {
    host: &'a str,
    path: &'a str,
    method: &'a str,
    same: fn(&str, &str) -> bool,
}

impl AppRule {
    fn accepts(&self, audiences: &[String]) -> bool {
        self.audiences.is_empty() || self.audiences.iter().any(|wanted| audiences.contains(wanted))
    }

    fn covers(&self, RequestReading { host, path, method, same }: RequestReading<'_>) -> bool {
        // Servers answer HEAD with the code for GET.
        let is_method = |listed: &String| {
            listed.eq_ignore_ascii_case(method)
                || (listed.eq_ignore_ascii_case("GET") && method.eq_ignore_ascii_case("HEAD"))
        };
        self.host.as_ref().is_none_or(|name| name.eq_ignore_ascii_case(host))
            && self.path_prefix.as_ref().is_none_or(|prefix| paths::is_under(path, prefix, same))
            && self.methods.as_ref().is_none_or(|methods| methods.iter().any(is_method))
    }

    fn depth(&self) -> Option<usize> {
        self.path_prefix.as_ref().map(|prefix| prefix.trim_end_matches('/').len())
    }

    /// Whether it takes a part of what the other rule would cover.
    pub(super) fn lies_within(&self, outer: &Self) -> bool {
        let [path, outer_path] = [self, outer].map(|rule| rule.path_prefix.as_deref().unwrap_or_default());
        let is_narrower = self.depth().unwrap_or(0) > outer.depth().unwrap_or(0)
            || (self.methods.is_some() && outer.methods.is_none());
        is_narrower
            && (self.host == outer.host || outer.host.is_none())
            && paths::is_under(path, outer_path, |a, b| a == b)
    }
}

impl<'c> Route<'c> {
    /// `audiences` are the token's accepted ones.
    pub(super) fn find(config: &'c Config, original: &Original<'_>, audiences: &[String]) -> Result<Self, Denial> {
        // Where Envoy names the app, a rule matters only for what else it says.
        let matters = |rule: &&AppRule| match (original.app, &rule.id) {
            (Some(named), Some(id)) => id == named && (rule.has_demands() || rule.public),
            _ => true,
        };
        let rules: SmallVec<[&AppRule; 8]> = config.apps.iter().filter(matters).collect();
        let mut host = String::new();
        if rules.iter().any(|rule| rule.host.is_some()) {
            host = host_name(original.host).ok_or(Denial::Unreadable("the host is missing or malformed"))?;
        }
        let (path, method) = (original.path(), original.method.unwrap_or_default());
        let strict = RequestReading { host: &host, path, method, same: |a, b| a == b };
        let route = Self::under(&rules, strict, audiences);
        // The same rules, and not just the same app: a reading in between could find a third rule.
        let agrees =
            |other: RequestReading<'_>| Self::under(&rules, other, audiences).addresses().eq(route.addresses());

        if rules.iter().any(|rule| rule.path_prefix.is_some()) {
            let lenient =
                if paths::is_plain(path) { Some(Cow::from(path)) } else { paths::lenient_reading(path).map(Cow::from) };
            if !path.starts_with('/')
                || !lenient.is_some_and(|path| {
                    agrees(RequestReading { path: &path, same: str::eq_ignore_ascii_case, ..strict })
                })
            {
                return Err(Denial::Unreadable("the path is ambiguous"));
            }
        }
        if rules.iter().any(|rule| rule.methods.is_some()) {
            let mut overrides = METHOD_OVERRIDES.iter().filter_map(|name| original.header(name));
            if method.is_empty()
                || !overrides.all(|methods| {
                    methods.split(',').all(|method| agrees(RequestReading { method: method.trim(), ..strict }))
                })
            {
                return Err(Denial::Unreadable("the method is missing or ambiguous"));
            }
        }
        Ok(route)
    }

    fn under(rules: &[&'c AppRule], reading: RequestReading<'_>, audiences: &[String]) -> Self {
        let matching = || {
            rules
                .iter()
                .copied()
                .filter(move |rule| rule.covers(reading) && (rule.is_routed() || rule.accepts(audiences)))
        };
        let app_rule = matching().rev().filter(|rule| rule.id.is_some()).max_by_key(|rule| {
            (
                rule.host.is_some(),
                rule.path_prefix.as_ref().map(String::len),
                rule.methods.is_some(),
                !rule.audiences.is_empty(),
            )
        });
        // A rule for a shorter path belongs to the app outside this one.
        let app_depth = app_rule.and_then(AppRule::depth).unwrap_or(0);
        let refinements =
            matching().filter(|rule| rule.id.is_none() && rule.depth().is_none_or(|depth| depth >= app_depth));
        let mut chain: SmallVec<[&AppRule; 4]> = app_rule.into_iter().chain(refinements).collect();
        chain
            .sort_by_key(|rule| (rule.depth().unwrap_or(0), rule.methods.is_some(), rule.host.is_some(), !rule.public));
        Self(chain)
    }

    fn addresses(&self) -> impl Iterator<Item = *const AppRule> {
        self.0.iter().map(|rule| std::ptr::from_ref(*rule))
    }

    pub(super) fn is_public(&self) -> bool {
        self.0.last().is_some_and(|rule| rule.public)
    }

    pub(super) fn app(&self, config: &Config, original: &Original<'_>, audiences: &[String]) -> Result<App, Denial> {
        if !self.0.iter().all(|rule| rule.accepts(audiences)) {
            return Err(OTHER_APP);
        }
        let mut ids = match (original.app, self.0.iter().find_map(|rule| rule.id.as_deref())) {
            (Some(named), _) => {
                let mut rules = config.apps.iter().filter(|rule| rule.id.as_deref() == Some(named)).peekable();
                (rules.peek().is_none() || rules.any(|rule| rule.accepts(audiences)))
                    .then(|| vec![named.to_owned()])
                    .ok_or(OTHER_APP)?
            }
            (None, Some(id)) => vec![id.to_owned()],
            (None, None) => {
                let ids: Option<Vec<String>> =
                    audiences.iter().map(|audience| app_of_audience(audience).map(str::to_owned)).collect();
                ids.filter(|ids| config.app_from_audience && !ids.is_empty()).ok_or(Denial::UnknownApp)?
            }
        };
        ids.extend(original.additional_app.map(str::to_owned));
        let auth_contexts = self.0.iter().flat_map(|rule| rule.auth_contexts.iter().cloned()).collect();
        Ok(App { id: ids.remove(0), additional_ids: ids, auth_contexts, ..App::default() })
    }

    /// Whether the token may call this route at all. The innermost rule that sets a list decides.
    pub(super) fn admit(&self, identity: &Identity) -> Result<(), Denial> {
        let innermost = || self.0.iter().rev();
        let has_one_of = |wanted: &[String], held: &[String]| wanted.iter().any(|name| held.contains(name));
        if identity.request.workload.is_none() {
            return match innermost().find_map(|rule| rule.scopes.as_ref()) {
                Some(scopes) if !has_one_of(scopes, &identity.scopes) => Err(Denial::MissingScope(scopes.join(" "))),
                _ => Ok(()),
            };
        }
        // No policy for users covers a workload, and any in the tenant can get a token.
        let roles = innermost().find_map(|rule| rule.roles.as_ref());
        let has_role = roles.map_or(!identity.app_roles.is_empty(), |roles| has_one_of(roles, &identity.app_roles));
        let clients = innermost()
            .find(|rule| rule.roles.is_some() || rule.clients.is_some())
            .and_then(|rule| rule.clients.as_ref());
        let is_client = |listed: &String| {
            listed == "*" || identity.client.as_ref().is_some_and(|client| Id::new(listed).matches(client))
        };
        if has_role || clients.is_some_and(|clients| clients.iter().any(is_client)) {
            Ok(())
        } else {
            Err(Denial::WorkloadNotAllowed)
        }
    }
}

/// A policy names an app by its id, so any other App ID URI needs a rule.
pub(super) fn app_of_audience(audience: &str) -> Option<&str> {
    let bare = audience.trim_start_matches("api://").trim_end_matches('/');
    (is_guid(bare) || !audience.contains("://")).then_some(bare)
}
