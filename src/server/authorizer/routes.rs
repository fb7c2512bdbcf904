//! Finds the rules that a request falls under. A request that servers could read in two ways is refused.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::config::{AppRule, Config, app_of_audience};
use super::identity::Identity;
use super::original::{Original, host_name};
use super::places::Place;
use super::{Denial, Via, named_app, paths};
use crate::api::{self, App};
use crate::model::{Id, Vocabulary};

const OTHER_APP: Denial = Denial::InvalidToken("the token is for another app");
const AMBIGUOUS_PATH: Denial = Denial::Unreadable("the path is ambiguous");
/// Some frameworks take the method from one of these.
const METHOD_OVERRIDES: [&str; 3] = [
    "x-http-method-override",
    "x-http-method",
    "x-method-override",
];

pub(super) struct Route<'c> {
    /// The rule that names the app.
    app_rule: Option<&'c AppRule>,
    /// That rule and those that refine it, from the outermost to the innermost.
    chain: SmallVec<[&'c AppRule; 4]>,
}

/// One way to read a request.
#[derive(Clone, Copy)]
struct Interpretation<'a> {
    host: &'a str,
    path: &'a str,
    method: &'a str,
    same: fn(&str, &str) -> bool,
}

impl AppRule {
    /// Of the rules that name an app and match a request, the greatest one decides which app it is.
    fn precedence(&self) -> impl Ord {
        (
            self.host.is_some(),
            self.path_prefix.as_ref().map(String::len),
            self.methods.is_some(),
            !self.audiences.is_empty(),
        )
    }

    /// A narrower rule comes later, and so overrides a wider one. Of two equal rules, one that is not public comes last.
    fn position_in_chain(&self) -> impl Ord + use<> {
        (
            self.depth().unwrap_or(0),
            self.methods.is_some(),
            self.host.is_some(),
            !self.public,
        )
    }

    fn accepts(&self, audiences: &[String]) -> bool {
        self.audiences.is_empty()
            || self
                .audiences
                .iter()
                .any(|wanted| audiences.contains(wanted))
    }

    fn covers(
        &self,
        Interpretation {
            host,
            path,
            method,
            same,
        }: Interpretation<'_>,
    ) -> bool {
        // Servers answer HEAD with the code for GET.
        let is_method = |listed: &String| {
            listed.eq_ignore_ascii_case(method)
                || (listed.eq_ignore_ascii_case("GET") && method.eq_ignore_ascii_case("HEAD"))
        };
        self.host
            .as_ref()
            .is_none_or(|name| name.eq_ignore_ascii_case(host))
            && self
                .path_prefix
                .as_ref()
                .is_none_or(|prefix| paths::is_under(path, prefix, same))
            && self
                .methods
                .as_ref()
                .is_none_or(|methods| methods.iter().any(is_method))
    }
}

/// The path as the most lenient server would read it, with escapes decoded and odd separators cleaned up.
fn most_lenient_path(path: &str, via: Via) -> Result<Cow<'_, str>, Denial> {
    if path.is_empty() && via == Via::Service {
        return Err(Denial::Unreadable(
            "the routes turn on the path, so give path or appId",
        ));
    }
    if !path.starts_with('/') {
        return Err(AMBIGUOUS_PATH);
    }
    if paths::is_plain(path) {
        return Ok(Cow::from(path));
    }
    paths::lenient_reading(path)
        .map(Cow::from)
        .ok_or(AMBIGUOUS_PATH)
}

/// Whether every method that the request could be taken to have finds the same rules.
fn is_method_clear(
    rules: &[&AppRule],
    original: &Original<'_>,
    finds_same_rules: impl Fn(&str) -> bool,
) -> bool {
    if rules.iter().all(|rule| rule.methods.is_none()) {
        return true;
    }
    if original.method.unwrap_or_default().is_empty() {
        // Only a service may leave the method out, and only if no method would find other rules.
        let mut listed = rules
            .iter()
            .flat_map(|rule| &rule.methods)
            .flat_map(|methods| methods.iter());
        if original.via != Via::Service || !listed.all(|method| finds_same_rules(method)) {
            return false;
        }
    }
    for name in METHOD_OVERRIDES {
        if let Some(methods) = original.header(name)
            && !methods
                .split(',')
                .all(|method| finds_same_rules(method.trim()))
        {
            return false;
        }
    }
    true
}

impl<'c> Route<'c> {
    /// `audiences` are the token's accepted ones.
    pub(super) fn at_each(
        config: &'c Config,
        original: &Original<'_>,
        places: &[Place<'_>],
        audiences: &[String],
    ) -> Result<SmallVec<[Self; 1]>, Denial> {
        if let (Via::Service, Some(app)) = (original.via, original.app) {
            named_app::check(config, app, places, audiences)?;
        }
        places
            .iter()
            .map(|place| Self::find(config, original, *place, audiences))
            .collect()
    }

    fn find(
        config: &'c Config,
        original: &Original<'_>,
        place: Place<'_>,
        audiences: &[String],
    ) -> Result<Self, Denial> {
        // Where Envoy or a service names the app, a rule matters only for what else it says.
        let matters = |rule: &&AppRule| match (original.app, &rule.id) {
            (Some(named), Some(_)) => rule.names(named) && (rule.says_more() || rule.public),
            _ => true,
        };
        Self::among(
            config.apps.iter().filter(matters).collect(),
            original,
            place,
            audiences,
        )
    }

    /// Whether the request needs no token. What Envoy says of the app can close a route, but never open one.
    pub(super) fn is_public(config: &'c Config, original: &Original<'_>, place: Place<'_>) -> bool {
        let is_open = |route: Result<Self, Denial>| {
            route.is_ok_and(|route| route.chain.last().is_some_and(|rule| rule.public))
        };
        config.apps.iter().any(|rule| rule.public)
            && original.additional_app.is_none()
            && original.stated.auth_contexts.is_empty()
            && is_open(Self::among(
                config.apps.iter().collect(),
                original,
                place,
                &[],
            ))
            && (original.app.is_none() || is_open(Self::find(config, original, place, &[])))
    }

    /// Finds the route among these rules. It refuses a request that the app's server could read as being for other rules.
    fn among(
        rules: SmallVec<[&'c AppRule; 8]>,
        original: &Original<'_>,
        place: Place<'_>,
        audiences: &[String],
    ) -> Result<Self, Denial> {
        let mut host = String::new();
        if rules.iter().any(|rule| rule.host.is_some()) {
            host = host_name(place.host)
                .ok_or(Denial::Unreadable("the host is missing or malformed"))?;
        }
        let (path, method) = (place.path, original.method.unwrap_or_default());
        let strict = Interpretation {
            host: &host,
            path,
            method,
            same: |a, b| a == b,
        };
        let route = Self::under(&rules, strict, audiences);
        // It is not enough that the strictest and the most lenient reading find the same app. A server that
        // is between the two could then fall under a third rule.
        let agrees = |other: Interpretation<'_>| {
            Self::under(&rules, other, audiences)
                .addresses()
                .eq(route.addresses())
        };

        let lenient_path;
        let mut lenient = strict;
        if rules.iter().any(|rule| rule.path_prefix.is_some()) {
            lenient_path = most_lenient_path(path, original.via)?;
            lenient = Interpretation {
                path: &lenient_path,
                same: str::eq_ignore_ascii_case,
                ..strict
            };
            if !agrees(lenient) {
                return Err(AMBIGUOUS_PATH);
            }
        }
        let finds_same_rules = |method: &str| {
            agrees(Interpretation { method, ..strict })
                && agrees(Interpretation { method, ..lenient })
        };
        if !is_method_clear(&rules, original, finds_same_rules) {
            return Err(Denial::Unreadable("the method is missing or ambiguous"));
        }
        Ok(route)
    }

    /// The route for one reading of the request: the rule that names its app, and the rules that add demands to it.
    fn under(rules: &[&'c AppRule], reading: Interpretation<'_>, audiences: &[String]) -> Self {
        let matching = || {
            rules.iter().copied().filter(move |rule| {
                rule.covers(reading) && (rule.is_routed() || rule.accepts(audiences))
            })
        };
        // The rule that names the app, if only rules with a path prefix up to this long counted. Of equals, the first in the file wins.
        let app_rule_at = |depth: usize| {
            let named = matching()
                .rev()
                .filter(|rule| rule.id.is_some() && rule.depth().unwrap_or(0) <= depth);
            named.max_by_key(|rule| rule.precedence())
        };
        let app_rule = app_rule_at(usize::MAX);
        let app = app_rule.and_then(|rule| rule.id.as_deref());
        let refines = |rule: &&AppRule| match rule.id.as_deref() {
            // Another rule for the same app still makes its demands, such as scopes.
            Some(id) => {
                Some(id) == app
                    && rule.says_more()
                    && !app_rule.is_some_and(|chosen| std::ptr::eq(chosen, *rule))
            }
            // A rule without an app belongs to the app at its own path, which may be an outer one.
            None => rule.depth().is_none_or(|depth| {
                app_rule_at(depth).and_then(|owner| owner.id.as_deref()) == app
            }),
        };
        let mut chain: SmallVec<[&AppRule; 4]> = app_rule
            .into_iter()
            .chain(matching().filter(refines))
            .collect();
        chain.sort_by_key(|rule| rule.position_in_chain());
        Self { app_rule, chain }
    }

    /// Tells routes apart by the very rules that they are made of.
    fn addresses(&self) -> impl Iterator<Item = *const AppRule> {
        self.app_rule
            .iter()
            .chain(&self.chain)
            .map(|rule| std::ptr::from_ref(*rule))
    }

    /// The app to decide about. A request has several routes if a service names its app but not the host or
    /// path, since the app may then be at any of its places. The authentication contexts of every route
    /// count, and so do those that the caller adds.
    pub(super) fn app_of(
        routes: &[Self],
        config: &Config,
        original: &Original<'_>,
        audiences: &[String],
    ) -> Result<App, Denial> {
        let (first, others) = routes.split_first().ok_or(Denial::UnknownApp)?;
        let mut app = first.app(config, original, audiences)?;
        for route in others {
            app.auth_contexts
                .extend(route.app(config, original, audiences)?.auth_contexts);
        }
        app.auth_contexts
            .extend_from_slice(original.stated.auth_contexts);
        Ok(app)
    }

    /// Sets the kind of client and the platform, where a rule gives them. The innermost one decides.
    pub(super) fn describe_client(
        routes: &[Self],
        identity: &Identity,
        sign_in: &mut api::SignIn,
    ) -> Result<(), Denial> {
        let client = identity.client.as_deref();
        let described = |route: &Self| {
            let innermost = || route.chain.iter().rev();
            let kind = innermost().find_map(|rule| rule.client_app.as_ref()?.of(client));
            let platform = innermost().find_map(|rule| rule.platform.as_ref()?.of(client));
            (kind, platform)
        };
        let (kind, platform) = routes.first().map(described).unwrap_or_default();
        if routes
            .iter()
            .skip(1)
            .any(|route| described(route) != (kind, platform))
        {
            return Err(Denial::Unreadable(
                "the app's routes describe their clients differently, so the host and path are needed",
            ));
        }
        if let Some(kind) = kind {
            kind.name().clone_into(&mut sign_in.client_app);
        }
        if let Some(platform) = platform {
            platform.name().clone_into(&mut sign_in.platform);
        }
        Ok(())
    }

    fn app(
        &self,
        config: &Config,
        original: &Original<'_>,
        audiences: &[String],
    ) -> Result<App, Denial> {
        let refinements = self.chain.iter().filter(|rule| rule.id.is_none());
        if !self
            .app_rule
            .iter()
            .chain(refinements)
            .all(|rule| rule.accepts(audiences))
        {
            return Err(OTHER_APP);
        }
        let mut ids = self.app_ids(config, original, audiences)?;
        ids.extend(original.additional_app.map(str::to_owned));
        let auth_contexts = self
            .chain
            .iter()
            .flat_map(|rule| rule.auth_contexts.iter().cloned())
            .collect();
        Ok(App {
            id: ids.remove(0),
            additional_ids: ids,
            auth_contexts,
            ..App::default()
        })
    }

    /// The app that the caller names, or else that of the rule, or else those of the token's audiences. There is at least one.
    fn app_ids(
        &self,
        config: &Config,
        original: &Original<'_>,
        audiences: &[String],
    ) -> Result<Vec<String>, Denial> {
        if let Some(named) = original.app {
            let has_rules = config.rules_of(named).next().is_some();
            if has_rules && !config.rules_of(named).any(|rule| rule.accepts(audiences)) {
                return Err(OTHER_APP);
            }
            return Ok(vec![named.to_owned()]);
        }
        if let Some(id) = self.app_rule.and_then(|rule| rule.id.as_deref()) {
            return Ok(vec![id.to_owned()]);
        }
        if !config.app_from_audience || audiences.is_empty() {
            return Err(Denial::UnknownApp);
        }
        let mut ids = Vec::new();
        for audience in audiences {
            ids.push(
                app_of_audience(audience)
                    .ok_or(Denial::UnknownApp)?
                    .to_owned(),
            );
        }
        Ok(ids)
    }

    /// Whether the token may call this route at all. The innermost rule that sets a list decides.
    pub(super) fn admit(&self, identity: &Identity) -> Result<(), Denial> {
        let innermost = || self.chain.iter().rev();
        let has_one_of =
            |wanted: &[String], held: &[String]| wanted.iter().any(|name| held.contains(name));
        if identity.request.workload.is_none() {
            return match innermost().find_map(|rule| rule.scopes.as_ref()) {
                Some(scopes) if !has_one_of(scopes, &identity.scopes) => {
                    Err(Denial::MissingScope(scopes.join(" ")))
                }
                _ => Ok(()),
            };
        }
        // No policy for users covers a workload, and any workload in the tenant can get a token. So it needs
        // one of the API's roles, or its client must be listed.
        let roles = innermost().find_map(|rule| rule.roles.as_ref());
        let has_role = roles.map_or(!identity.app_roles.is_empty(), |roles| {
            has_one_of(roles, &identity.app_roles)
        });
        let clients = innermost()
            .find(|rule| rule.roles.is_some() || rule.clients.is_some())
            .and_then(|rule| rule.clients.as_ref());
        let is_client = |listed: &String| {
            listed == "*"
                || identity
                    .client
                    .as_ref()
                    .is_some_and(|client| Id::new(listed).matches(client))
        };
        if has_role || clients.is_some_and(|clients| clients.iter().any(is_client)) {
            Ok(())
        } else {
            Err(Denial::WorkloadNotAllowed)
        }
    }
}
