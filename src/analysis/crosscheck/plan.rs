//! Chooses few sign-ins that make each policy, and each part of a device filter, hold and fail.

use std::collections::BTreeSet;

use crate::analysis::symbolic::{
    Budget, Encoder, Field, Lit, MatchMode, NoProof, PeopleSearch, Space, constant,
};
use crate::api::EvaluateRequest;
use crate::directory::Directory;
use crate::engine::PolicySet;
use crate::filter::Expr;
use crate::model::*;
use crate::text::quote;

/// An app that every tenant has, and that few policies name: Graph Explorer.
const ORDINARY_APP: &str = "de8bc8b5-d9f9-48b1-a8ad-b748da725064";

pub(crate) struct PlannedSignIns {
    /// Each is whole without the directory.
    pub sign_ins: Vec<EvaluateRequest>,
    /// How many more it would take to meet every aim.
    pub over_limit: usize,
    /// The policies that no sign-in here makes apply, with the cause.
    pub untried: Vec<String>,
}

/// Something that one of the sign-ins should do.
struct Aim<'s> {
    policy: &'s Policy,
    /// Lower ones are met first. Zero is that the policy applies.
    rank: u8,
    goal: Lit,
}

/// What If takes neither a time nor account recovery, so it cannot be held to policies that turn on them.
pub(super) fn can_be_asked(policy: &Policy) -> bool {
    policy.state != State::Disabled
        && policy.conditions.times.is_empty()
        && !policy
            .conditions
            .targets
            .include
            .user_actions
            .contains(UserAction::AccountRecovery)
}

pub(crate) fn plan(
    set: &PolicySet,
    directory: &Directory,
    limit: usize,
    budget: Budget,
) -> Result<PlannedSignIns, NoProof> {
    let mut space = Space::new(&[&set.tenant], budget);
    let mut encoder = Encoder::new(&mut space, &set.tenant);
    let mut aims: Vec<Aim<'_>> = set
        .policies()
        .iter()
        .filter(|policy| can_be_asked(policy))
        .flat_map(|policy| aims(&mut encoder, policy))
        .collect();
    aims.sort_by_key(|aim| aim.rank);

    let askable = askable(&mut space);
    let is_own_workload = is_listed_workload(&mut space, set);
    let askable = space.all([askable, is_own_workload]);
    let (documented, guessed) = wishes(&mut space);
    let is_workload = space.flag(Field::Workload);
    let mut people_search = PeopleSearch::of_users(&mut space, directory);

    let (mut plan, mut tried) = (
        PlannedSignIns {
            sign_ins: Vec::new(),
            over_limit: 0,
            untried: Vec::new(),
        },
        BTreeSet::new(),
    );
    let mut is_met = vec![false; aims.len()];
    // Every aim is tried on documented ground before any is tried on a guess of ours.
    let attempts = [documented, guessed]
        .into_iter()
        .flat_map(|wishes| (0..aims.len()).map(move |number| (number, wishes)));
    for (number, wishes) in attempts {
        let aim = &aims[number];
        for wish in wishes {
            if is_met[number] {
                break;
            }
            space.renew(budget);
            let goal = space.all([aim.goal, askable, wish]);
            let (user, pins) = people_search
                .example(&mut space, goal)?
                .map_or((None, vec![is_workload]), |(user, pins)| (Some(user), pins));
            let goal = space.all(pins.into_iter().chain([goal]));
            let Some(witness) = space.find(goal, &[], Flags::all())? else {
                continue;
            };
            let is_within_limit = plan.sign_ins.len() < limit;
            for (other, is_met) in aims
                .iter()
                .zip(&mut is_met)
                .filter(|(other, _)| witness.values.holds(other.goal))
            {
                *is_met = true;
                if other.rank == 0 && is_within_limit {
                    tried.insert(&other.policy.id);
                }
            }
            plan.over_limit += usize::from(!is_within_limit);
            if is_within_limit {
                plan.sign_ins
                    .push(sendable(witness.request, user.as_deref()));
            }
        }
    }
    for policy in set
        .policies()
        .iter()
        .filter(|policy| policy.state != State::Disabled && !tried.contains(&policy.id))
    {
        let cause = match aims
            .iter()
            .zip(&is_met)
            .find(|(aim, _)| aim.rank == 0 && aim.policy.id == policy.id)
        {
            None => "What If takes neither a time nor account recovery",
            Some((_, true)) => "it is past the limit",
            Some((_, false)) => {
                "no user of the directory, no workload that a policy lists, and no sign-in that What If takes, makes it apply for certain"
            }
        };
        plan.untried
            .push(format!("{}: {cause}", quote(&policy.name)));
    }
    Ok(plan)
}

fn aims<'s>(encoder: &mut Encoder<'_>, policy: &'s Policy) -> Vec<Aim<'s>> {
    let conditions = &policy.conditions;
    let mut aims = vec![Aim {
        policy,
        rank: 0,
        goal: encoder.applies(policy, MatchMode::Certain),
    }];
    let each: Vec<Lit> = Condition::ALL
        .iter()
        .map(|condition| encoder.condition(conditions, *condition, MatchMode::Certain))
        .collect();
    for &condition in Condition::ALL
        .iter()
        .filter(|condition| conditions.restricts(**condition))
    {
        let [met, included] = [MatchMode::Assuming, MatchMode::Unexcluded]
            .map(|reading| encoder.condition(conditions, condition, reading));
        let space = &mut *encoder.space;
        let others = space.all(
            Condition::ALL
                .iter()
                .zip(&each)
                .filter(|(other, _)| **other != condition)
                .map(|(_, met)| *met),
        );
        let mut parts = vec![
            (if condition == Condition::Device { 1 } else { 2 }, !met),
            (3, space.all([included, !met])),
            (3, !included),
        ];
        let comparisons = match &conditions.device_filter {
            Some(filter) if condition == Condition::Device => filter.rule.expr.comparisons(),
            _ => Vec::new(),
        };
        for comparison in comparisons {
            let (holds, registered) = (
                space.device_rule(&Expr::Compare(comparison.clone())),
                space.flag(Field::Registered),
            );
            for [of_part, of_whole] in [[holds, met], [holds, !met], [!holds, met], [!holds, !met]]
            {
                parts.push((4, space.all([registered, of_part, of_whole])));
            }
        }
        aims.extend(parts.into_iter().map(|(rank, part)| Aim {
            policy,
            rank,
            goal: space.all([others, part]),
        }));
    }
    aims
}

/// The targets to try in turn: first those whose policies Microsoft documents, and then the others.
fn wishes(space: &mut Space) -> ([Lit; 2], [Lit; 2]) {
    let has_app = !space.flag(Field::NoApp);
    let dependent = space.any_of(Field::App, builtin::DEPENDENCIES.iter().map(|(app, _)| app));
    let plain_app = space.all([has_app, !dependent]);
    (
        [space.is(Field::App, ORDINARY_APP), plain_app],
        [!dependent, constant(true)],
    )
}

/// An export names Microsoft's own service principals too, and no policy covers those. So a workload
/// is one that a policy lists, as the kind that it is listed as.
fn is_listed_workload(space: &mut Space, set: &PolicySet) -> Lit {
    let mut ways = vec![!space.flag(Field::Workload)];
    for (_, side) in set
        .policies()
        .iter()
        .flat_map(|policy| policy.conditions.subjects.both())
    {
        for (is_of_kind, listed) in [
            (space.is_service_principal(), &side.service_principals),
            (space.is_agent(), &side.agents),
        ] {
            let is_listed = space.any_of(Field::WorkloadId, &listed.ids);
            ways.push(space.all([is_of_kind, is_listed]));
        }
    }
    space.any(ways)
}

/// The sign-ins that What If can be told of.
fn askable(space: &mut Space) -> Lit {
    space.is(Field::App, ORDINARY_APP);
    space.any_of(Field::App, builtin::DEPENDENCIES.iter().map(|(app, _)| app));
    let any = |space: &mut Space, field| {
        let inputs: Vec<Lit> = space
            .inputs(field)
            .filter(|(value, _)| !builtin::APP_GROUP_KEYWORDS.contains(value))
            .map(|(_, input)| input)
            .collect();
        space.any(inputs)
    };
    let mut parts = vec![
        space.is_complete(),
        space.as_read(),
        !space.is(Field::UserAction, UserAction::AccountRecovery.name()),
    ];
    parts.push(!space.is(Field::Country, "unknown"));
    parts.extend(
        [
            Field::SeveralTargets,
            Field::HasTraffic,
            Field::AgentResource,
            Field::AgentUser,
        ]
        .map(|field| !space.flag(field)),
    );
    parts.extend(
        [Field::Managed, Field::AssertedLocation, Field::GpsCountry]
            .map(|field| !any(space, field)),
    );
    parts.push(!space.within(
        Field::Choice(Condition::Platform),
        Flags::from_iter([Platform::Unknown]),
    ));
    // `deviceInfo` has no word for "registered", so a device shows it by how it is joined.
    space.any_of(Field::TrustType, TrustType::ALL);
    for (is_needed, field) in [
        (!space.flag(Field::NoApp), Field::App),
        (space.flag(Field::Workload), Field::WorkloadId),
        (space.flag(Field::Registered), Field::TrustType),
    ] {
        let is_given = any(space, field);
        parts.push(space.any([!is_needed, is_given]));
    }
    space.all(parts)
}

/// Drops what cannot be sent, so that we know no more than the tenant does, and puts in the real user.
fn sendable(mut request: EvaluateRequest, record: Option<&UserRecord>) -> EvaluateRequest {
    request.satisfied = None;
    if let (Some(user), Some(record)) = (&mut request.user, record) {
        user.id.clone_from(&record.id);
        [user.groups, user.roles] = [&record.groups, &record.roles]
            .map(|list| list.iter().flat_map(|list| list.ids.clone()).collect());
        if user.home_tenant_id == "any-tenant" {
            user.home_tenant_id.clear();
        }
    }
    if let Some(workload) = &mut request.workload {
        workload.custom_security_attributes = None;
        workload.blueprint_id.clear();
    }
    if let Some(app) = &mut request.app {
        (
            app.custom_security_attributes,
            app.is_agent_resource,
            app.without_dependencies,
        ) = (None, None, true);
    }
    if let Some(given) = &mut request.sign_in {
        given.gps_country.clear();
        given.time = None;
        if given.client_app.is_empty() {
            given.client_app = ClientApp::Browser.to_string();
        }
    }
    request
}
