//! A policy in plain words, with names.

use std::collections::BTreeSet;

use crate::api::Session;
use crate::model::*;
use crate::text::{join, printable, quote};

/// The parts of a policy that say something, each with its label.
pub(crate) fn describe(policy: &Policy, tenant: &Tenant) -> Vec<(&'static str, String)> {
    let (conditions, names) = (&policy.conditions, &tenant.names);
    let restricted = Condition::ALL
        .iter()
        .filter(|condition| conditions.restricts(**condition));
    let mut parts: Vec<_> = restricted
        .map(|condition| (condition.name(), words(*condition, conditions, names)))
        .collect();
    parts.extend(grant(&policy.grant, names).map(|words| ("Then", words)));
    parts.extend(
        Some(Session::from(&policy.session).words().join("; "))
            .filter(|words| !words.is_empty())
            .map(|words| ("Session", words)),
    );
    parts.extend(policy.plan.iter().map(|plan| ("Plan", quote(plan))));
    parts.extend(policy.doubts.iter().map(|doubt| {
        (
            "In doubt",
            format!("{} {}", quote(&doubt.path), doubt.cause),
        )
    }));
    parts
}

fn words(condition: Condition, conditions: &Conditions, names: &Names) -> String {
    match condition.shape() {
        Shape::Subject => sides(&conditions.subjects, "nobody", |side| subjects(side, names)),
        Shape::Target => sides(&conditions.targets, "nothing", |side| targets(side, names)),
        Shape::Location => join(
            conditions
                .locations
                .iter()
                .map(|both| sides(both, "nowhere", |side| locations(side, names))),
            "",
        ),
        Shape::AgentContext => join(
            conditions.agent_contexts.iter().map(|both| {
                sides(both, "any", |side| {
                    side.iter().map(|name| quote(name)).collect()
                })
            }),
            "",
        ),
        Shape::Time => join(
            conditions
                .times
                .iter()
                .map(|both| sides(both, "never", times)),
            "; or ",
        ),
        Shape::Device => {
            let states = conditions
                .excluded_device_states
                .iter()
                .map(|state| format!("not in the state {state}"));
            let filter = conditions.device_filter.iter().map(device_filter);
            join(filter.chain(states), "; ")
        }
        Shape::ClientApp => {
            let covered = ClientApp::ALL
                .iter()
                .filter(|client| conditions.allows_client(**client, Platform::Windows));
            join(covered.map(|client| client_app(*client)), ", ")
        }
        Shape::Choice(choice) => {
            let members = (choice.members)(conditions);
            let with = |wanted: bool| {
                join(
                    members
                        .iter()
                        .filter(|(_, is_allowed)| *is_allowed == wanted)
                        .map(|(name, _)| name),
                    ", ",
                )
            };
            if members[0].1 {
                format!("any, except {}", with(false))
            } else {
                with(true)
            }
        }
    }
}

pub(crate) fn device_filter(Filter { mode, rule }: &Filter) -> String {
    let lead = match mode {
        Mode::Include => "only devices where",
        Mode::Exclude => "any device, except where",
    };
    format!("{lead} `{}`", printable(&rule.text).replace('`', "'"))
}

fn sides<T>(
    Sides { include, exclude }: &Sides<T>,
    empty: &str,
    phrases: impl Fn(&T) -> Vec<String>,
) -> String {
    let included = Some(phrases(include).join("; "))
        .filter(|words| !words.is_empty())
        .unwrap_or(empty.to_owned());
    match phrases(exclude).join("; ") {
        excluded if excluded.is_empty() => included,
        excluded => format!("{included}, except {excluded}"),
    }
}

/// A name that stands beside its id is given once.
fn listed(noun: &str, ids: &Ids, names: &Names) -> Option<String> {
    let shown = BTreeSet::from_iter(ids.iter().map(|id| names.quote(id.as_str())));
    let plural = if shown.len() > 1 { "s" } else { "" };
    (!shown.is_empty()).then(|| format!("the {noun}{plural} {}", join(shown, ", ")))
}

fn selected(noun: &str, selection: &Selection, names: &Names) -> Vec<String> {
    let filtered = selection
        .filter
        .iter()
        .map(|rule| format!("each {noun} where {}", quote(&rule.text)));
    selection
        .all
        .then(|| format!("every {noun}"))
        .into_iter()
        .chain(listed(noun, &selection.ids, names))
        .chain(filtered)
        .collect()
}

fn subjects(side: &Subjects, names: &Names) -> Vec<String> {
    let Subjects {
        anyone,
        users,
        groups,
        roles,
        guests,
        agent_users,
        service_principals,
        agents,
    } = side;
    let mut phrases = Vec::from_iter(anyone.then(|| "anyone".to_owned()));
    phrases.extend(selected("user", users, names));
    phrases.extend(
        listed("group", groups, names)
            .into_iter()
            .chain(listed("role", roles, names)),
    );
    phrases.extend(guests.iter().map(|Guests { types, tenants }| {
        let kinds = if *types == Flags::all() {
            "every kind of guest".to_owned()
        } else {
            format!("guests of the kind {}", join(types.iter(), ", "))
        };
        tenants
            .as_ref()
            .and_then(|ids| listed("tenant", ids, names))
            .map_or(kinds.clone(), |homes| format!("{kinds} from {homes}"))
    }));
    for (noun, selection) in [
        ("agent user", agent_users),
        ("service principal", service_principals),
        ("agent", agents),
    ] {
        phrases.extend(selected(noun, selection, names));
    }
    phrases
}

fn targets(side: &Targets, names: &Names) -> Vec<String> {
    let Targets {
        anything,
        apps,
        agent_resources,
        user_actions,
        auth_contexts,
        traffic_profiles,
    } = side;
    let mut phrases = Vec::from_iter(anything.then(|| "anything".to_owned()));
    phrases.extend(selected("app", apps, names));
    if *agent_resources {
        phrases.push("every agent resource".to_owned());
    }
    phrases.extend(user_actions.iter().map(|action| match action {
        UserAction::RegisterSecurityInfo => "registering security information".to_owned(),
        UserAction::RegisterDevice => "registering or joining a device".to_owned(),
        UserAction::AccountRecovery => "recovering an account".to_owned(),
    }));
    phrases.extend(
        auth_contexts
            .iter()
            .map(|number| format!("the authentication context c{number}")),
    );
    phrases.extend(
        traffic_profiles
            .iter()
            .map(|name| format!("the traffic profile {}", quote(name))),
    );
    phrases
}

fn locations(Locations { all, trusted, ids }: &Locations, names: &Names) -> Vec<String> {
    let keywords = [
        all.then_some("anywhere"),
        trusted.then_some("the trusted locations"),
    ];
    keywords
        .into_iter()
        .flatten()
        .map(str::to_owned)
        .chain(listed("location", ids, names))
        .collect()
}

fn times(Times { all, windows }: &Times) -> Vec<String> {
    let windows = windows
        .iter()
        .map(|window| format!("{window} ({})", quote(&window.zone.name)));
    all.then(|| "at any time".to_owned())
        .into_iter()
        .chain(windows)
        .collect()
}

fn client_app(client: ClientApp) -> &'static str {
    match client {
        ClientApp::Browser => "browsers",
        ClientApp::Modern => "mobile and desktop apps",
        ClientApp::ExchangeActiveSync => "Exchange ActiveSync",
        ClientApp::Other => "other legacy clients",
    }
}

fn grant(grant: &Grant, names: &Names) -> Option<String> {
    let control = |control: &Control| names.control(control);
    let conjunction = if grant.operator == Operator::And {
        " and "
    } else {
        " or "
    };
    if grant.block {
        return Some("block access".to_owned());
    }
    if grant.controls.is_empty() {
        return None;
    }
    let controls = join(grant.controls.iter().map(control), conjunction);
    Some(format!("require {controls}"))
}
