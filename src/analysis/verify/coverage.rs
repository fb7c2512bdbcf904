//! Which people and apps each control covers.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::invariant::{Claim, Invariant, Invariants, USUAL};
use super::prover::Prover;
use super::selector::{Selector, Texts};
use crate::analysis::emergency::exclusions;
use crate::analysis::symbolic::{Budget, Field, Lit, NoProof, constant};
use crate::api;
use crate::engine::{Outcome, PolicySet};
use crate::model::Resolver;
use crate::model::{Flags, Id, Named};

/// How many of the groups that policies include get a row.
const GROUP_ROWS: usize = 6;
/// In the last column, it stands for all apps but those of the other columns.
const ALL_APPS: &str = "All";
const APPS: [(&str, &str); 4] = [
    ("Office 365", "Office365"),
    ("Admin portals", "MicrosoftAdminPortals"),
    ("Azure", "Azure Management"),
    ("Other apps", ALL_APPS),
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cover {
    /// On every sign-in.
    Always,
    /// On every sign-in, but for those whom a policy excludes by name.
    ExceptExcluded,
    /// They cannot sign in there at all, but for those whom a policy excludes by name.
    Blocked,
    /// Only on some platforms, in some places, or the like.
    Sometimes,
    Never,
    Unknown,
}

/// One control, for each kind of person and app.
pub(crate) struct Coverage {
    pub control: &'static str,
    pub apps: Vec<&'static str>,
    pub rows: Vec<(String, Vec<Cover>)>,
}

struct People {
    label: String,
    when: Selector,
    /// The group that makes them what they are. They are in no other.
    group: Option<Id>,
}

pub(crate) fn coverage(set: &PolicySet, budget: Budget) -> Vec<Coverage> {
    let require = |controls: &[&str]| {
        Claim::Require(controls.iter().map(|name| (*name).to_owned()).collect())
    };
    let (modern, legacy) = (
        json!(["browser", "modern"]),
        json!(["exchangeActiveSync", "other"]),
    );
    let controls = [
        ("MFA", require(&["mfa"]), &modern),
        (
            "Phishing-resistant MFA",
            require(&["Phishing-resistant MFA"]),
            &modern,
        ),
        (
            "A compliant or hybrid joined device",
            require(&["compliantDevice", "domainJoinedDevice"]),
            &modern,
        ),
        (
            "A block on legacy clients",
            Claim::Always(Outcome::Block),
            &legacy,
        ),
    ];
    let (mut prover, people) = (Prover::new(set, budget, None), people(set));
    let of_control = |(control, claim, clients): (&'static str, Claim, &Value)| {
        let row = |people: &People| {
            let cell = |(_, app): &(&str, &str)| {
                let client_apps = api::from_value(clients.clone()).ok();
                let apps = Some(Texts(vec![(*app).to_owned()]));
                let mut invariant = Invariant::of(
                    control,
                    Selector {
                        apps,
                        client_apps,
                        ..people.when.clone()
                    },
                    claim.clone(),
                );
                if *app == ALL_APPS {
                    let named = APPS
                        .iter()
                        .filter(|(_, other)| *other != ALL_APPS)
                        .map(|(_, other)| (*other).to_owned());
                    invariant.unless.push(Selector {
                        apps: Some(Texts(named.collect())),
                        ..Selector::default()
                    });
                }
                prover.space.renew(budget);
                cover(&mut prover, &invariant, people).unwrap_or(Cover::Unknown)
            };
            (people.label.clone(), APPS.iter().map(cell).collect())
        };
        Coverage {
            control,
            apps: APPS.iter().map(|(label, _)| *label).collect(),
            rows: people.iter().map(row).collect(),
        }
    };
    controls.into_iter().map(of_control).collect()
}

fn people(set: &PolicySet) -> Vec<People> {
    let usual = Invariants::parse(USUAL.as_bytes())
        .map(|file| file.all)
        .unwrap_or_default();
    let roles = usual
        .iter()
        .find_map(|invariant| invariant.when.roles.clone());
    let guest_types = api::from_value(json!("b2bCollaborationGuest")).ok();
    let kinds = [
        ("Members", Selector::default()),
        (
            "Administrators",
            Selector {
                roles,
                ..Selector::default()
            },
        ),
        (
            "Invited guests",
            Selector {
                guest_types,
                ..Selector::default()
            },
        ),
    ];
    let mut people = Vec::from(kinds.map(|(label, when)| People {
        label: label.to_owned(),
        when,
        group: None,
    }));
    let mut counts: BTreeMap<&Id, usize> = BTreeMap::new();
    let enabled = set.tenant.enabled_policies();
    for id in enabled.flat_map(|policy| &policy.conditions.subjects.include.groups) {
        *counts.entry(id).or_default() += 1;
    }
    let mut groups = Vec::from_iter(counts);
    groups.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    people.extend(groups.into_iter().take(GROUP_ROWS).map(|(id, _)| People {
        label: format!("Group {}", set.tenant.names.quote(id.as_str())),
        when: Selector {
            groups: Some(Texts(vec![id.to_string()])),
            ..Selector::default()
        },
        group: Some(id.clone()),
    }));
    people
}

fn cover(
    prover: &mut Prover<'_>,
    invariant: &Invariant,
    people: &People,
) -> Result<Cover, NoProof> {
    // A block for some sign-ins does not make a control partly required.
    let about = match invariant.claim {
        Claim::Require(_) => Flags::default(),
        _ => invariant.when.conditions(),
    };
    let question = prover.question(invariant, about, &[])?;
    let Prover { space, model, .. } = prover;
    let (mut others, mut excluded) = (Vec::new(), Vec::new());
    for (field, is_their_own) in [
        (Field::Role, people.when.roles.is_some()),
        (Field::GuestType, people.when.guest_types.is_some()),
    ] {
        if !is_their_own {
            others.extend(space.inputs(field).map(|(_, input)| input));
        }
    }
    let is_their_group = |id: &str| {
        people
            .group
            .as_ref()
            .is_some_and(|group| group.as_str() == id)
    };
    for (field, id) in model
        .policies
        .iter()
        .flat_map(|model| exclusions(model.policy))
        .filter(|(_, id)| !is_their_group(id.as_str()))
    {
        excluded.push(space.is(field, id.as_str()));
    }
    let resolver = Resolver::of_names(&model.set.tenant);
    let their_roles = Vec::from_iter(
        people
            .when
            .roles
            .iter()
            .flat_map(|roles| &roles.0)
            .flat_map(|name| resolver.meaning(Named::Role, name).into_named()),
    );
    let excluded_roles = model
        .policies
        .iter()
        .flat_map(|model| &model.policy.conditions.subjects.exclude.roles);
    excluded.push(space.any_of(
        Field::Role,
        excluded_roles.filter(|id| !their_roles.contains(id)),
    ));
    let named = space
        .inputs(Field::Group)
        .chain(space.inputs(Field::UserId))
        .filter(|(id, _)| !is_their_group(id));
    let named: Vec<Lit> = named.map(|(_, input)| input).collect();
    let parts = [
        question.scope,
        !space.any(others),
        space.is_complete(),
        !space.flag(Field::SeveralTargets),
    ];
    let (scope, is_excluded, is_named, as_read) = (
        space.all(parts),
        space.any(excluded),
        space.any(named),
        space.as_read(),
    );
    // Each is tried however the doubts resolve, and then as the engine reads them.
    let mut is_possible = |goals: [Lit; 2]| match space.is_possible(&[scope, goals[0], goals[1]])? {
        true if !space.is_possible(&[scope, goals[0], goals[1], as_read])? => {
            Err(NoProof::InDoubt(String::new()))
        }
        found => Ok(found),
    };
    Ok(
        if matches!(invariant.claim, Claim::Require(_))
            && !is_possible([!model.blocked, !is_excluded])?
        {
            Cover::Blocked
        } else if !is_possible([question.breach, constant(true)])? {
            Cover::Always
        } else if !is_possible([question.breach, !is_excluded])? {
            Cover::ExceptExcluded
        } else if is_possible([question.guarded, !is_named])? {
            Cover::Sometimes
        } else {
            Cover::Never
        },
    )
}
