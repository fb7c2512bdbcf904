//! Catches mistakes in the `appId` that a service gives. Each would let a request past the rules that were meant for it.

use super::config::{Config, app_of_audience};
use super::places::Place;
use super::{Denial, host_name, paths};
use crate::model::Id;

/// Short ids, such as `a1` and `a2`, are all near each other.
const SHORTEST_MISSPELT_ID: usize = 4;

/// Refuses a token for another app, an `appId` that is a misspelling of a known one, and a path that
/// belongs to another app. `audiences` are those of the token that the configuration accepts.
pub(super) fn check(
    config: &Config,
    app: &str,
    places: &[Place<'_>],
    audiences: &[String],
) -> Result<(), Denial> {
    let own_rules = || config.rules_of(app);
    let is_app =
        |audience: &String| app_of_audience(audience).is_some_and(|id| Id::new(id).matches(app));

    if config.audiences_that_are_apps().any(is_app) {
        let has_rule_on_audiences = own_rules().any(|rule| !rule.audiences.is_empty());
        if !has_rule_on_audiences && !audiences.iter().any(is_app) {
            return Err(Denial::InvalidToken("the token is for another app"));
        }
    } else if own_rules().next().is_none() {
        let of_rules = config.apps.iter().filter_map(|rule| rule.id.as_deref());
        let mut known = of_rules.chain(
            config
                .audiences_that_are_apps()
                .filter_map(|audience| app_of_audience(audience)),
        );
        if known.any(|id| is_slip_of(app, id)) {
            return Err(Denial::Unreadable(
                "appId is nearly that of another app; mend it, or give this app a rule in the gateway file",
            ));
        }
    }

    refuse_path_of_inner_app(config, app, places)
}

/// A service may name its outer app for every path, while the gateway file gives some path inside it to
/// another app. That app's policies would then be skipped.
fn refuse_path_of_inner_app(
    config: &Config,
    app: &str,
    places: &[Place<'_>],
) -> Result<(), Denial> {
    let own_rules = || config.rules_of(app);
    for other in config
        .apps
        .iter()
        .filter(|rule| rule.id.is_some() && !rule.names(app))
    {
        let Some(prefix) = &other.path_prefix else {
            continue;
        };
        let is_for_other_app = |place: &Place<'_>| {
            let path = paths::lenient_reading(place.path).unwrap_or_default();
            let is_at_host = other.host.as_ref().is_none_or(|host| {
                host_name(place.host).is_some_and(|name| name.eq_ignore_ascii_case(host))
            });
            is_at_host && paths::is_under(&path, prefix, str::eq_ignore_ascii_case)
        };
        // A still deeper rule may give the path back to the named app.
        let is_taken_back = |place: &Place<'_>| {
            own_rules().any(|own| {
                own.lies_within(other)
                    && own
                        .path_prefix
                        .as_ref()
                        .is_some_and(|own| paths::is_under(place.path, own, |a, b| a == b))
            })
        };
        if own_rules().any(|own| other.lies_within(own))
            && places
                .iter()
                .any(|place| is_for_other_app(place) && !is_taken_back(place))
        {
            return Err(Denial::Unreadable(
                "the gateway file gives this path to another app than appId",
            ));
        }
    }
    Ok(())
}

fn is_slip_of(written: &str, id: &str) -> bool {
    let may_be_near = id.len() >= SHORTEST_MISSPELT_ID && written.len().abs_diff(id.len()) <= 1;
    written.eq_ignore_ascii_case(id) || (may_be_near && strsim::osa_distance(written, id) <= 1)
}
