//! How two sets decide differently, or a proof that they never do.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::time::SystemTime;

use serde::Serialize;

use super::Population;
use super::describe::device_filter;
use super::edits::{Edit, edits};
use super::symbolic::{
    Budget, CoveredApps, Effect, Lit, NoProof, Overlaps, Participants, SetModel, Space, Witness,
    constant, reach,
};
use crate::api::{EvaluateRequest, EvaluateResponse};
use crate::engine::{Outcome, PolicySet};

use crate::model::{Doubted, Flags, Policy, SignIn, State};
use crate::text::quote;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) enum ChangeKind {
    NewlyBlocked,
    /// A demand that no prompt can meet. In a change, it shows as `lockedOut` beside one of the other kinds.
    NewlyLockedOut,
    /// A block is lifted, or a challenge becomes a grant.
    NewlyLetIn,
    /// A grant becomes a challenge.
    NewlyChallenged,
    ChangedRequirements,
    ChangedSession,
}

impl ChangeKind {
    pub(crate) fn title(self) -> &'static str {
        match self {
            Self::NewlyBlocked => "Newly blocked",
            Self::NewlyLockedOut => "Newly locked out",
            Self::NewlyLetIn => "Newly let in",
            Self::NewlyChallenged => "Newly challenged",
            Self::ChangedRequirements => "Changed requirements",
            Self::ChangedSession => "Changed session controls",
        }
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Change {
    /// Where people find it.
    #[serde(skip)]
    pub heading: ChangeKind,
    kind: ChangeKind,
    /// They are blocked anew, or asked for something that no prompt can supply.
    locked_out: bool,
    pub policies: Vec<Responsible>,
    /// Sign-ins that change in this way, in words. There may be others.
    pub who: String,
    pub request: EvaluateRequest,
    pub before: EvaluateResponse,
    pub after: EvaluateResponse,
}

#[derive(Serialize)]
pub(crate) struct Responsible {
    pub id: String,
    pub name: String,
    /// Its filter for devices, in words.
    #[serde(skip)]
    pub device_filter: Option<String>,
}

#[derive(Serialize)]
pub(crate) struct Diff {
    /// Proved: every sign-in gets the same outcome, requirements and session controls.
    pub equivalent: bool,
    pub edits: Vec<Edit>,
    pub changes: Vec<Change>,
    /// What the comparison leaves out.
    pub notes: Vec<String>,
    /// Why there may be more changes than these, or one of them may not happen.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unknown: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub affected: Option<Affected>,
}

/// Those in a directory who take part in at least one sign-in that changes.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Affected {
    #[serde(flatten)]
    pub all: Participants,
    pub by_kind: BTreeMap<ChangeKind, Participants>,
    /// False if there are notes.
    pub exact: bool,
    /// Why the lists may be too short or too long.
    pub notes: Vec<String>,
}

/// One way in which one policy may make the two sets differ.
struct Suspicion<'s> {
    kind: ChangeKind,
    policy: &'s Policy,
    /// Its set, where 0 is the old one, and its position there.
    place: (usize, usize),
    goal: Lit,
}

pub(crate) fn diff(
    old: &PolicySet,
    new: &PolicySet,
    budget: Budget,
    population: Option<Population<'_>>,
) -> Diff {
    let mut space = Space::new(&[&old.tenant, &new.tenant], budget);
    let models = [
        SetModel::new(&mut space, old),
        SetModel::new(&mut space, new),
    ];
    let mut suspicions = suspect(&mut space, &models);
    clear_in_small_models(&mut space, [old, new], &mut suspicions);
    suspicions.sort_by_key(|suspicion| suspicion.kind);

    let (mut changes, mut unknown, mut shown) = (Vec::new(), None, HashSet::new());
    for Suspicion {
        kind, policy, goal, ..
    } in &suspicions
    {
        // A change of outcome says more than the change of requirements that goes with it.
        let is_told_better = *kind == ChangeKind::ChangedRequirements
            && [
                ChangeKind::NewlyLetIn,
                ChangeKind::NewlyChallenged,
                ChangeKind::NewlyLockedOut,
            ]
            .iter()
            .any(|kind| shown.contains(&(*kind, &policy.id)));
        if is_told_better || shown.contains(&(*kind, &policy.id)) {
            continue;
        }
        let found = find_witness(&mut space, &models, *kind, *goal).and_then(|found| {
            let Some((witness, goal)) = found else {
                return Ok(None);
            };
            if let Some(cause) = &witness.in_doubt {
                unknown.get_or_insert(cause.to_string());
            }
            let alike = suspicions
                .iter()
                .filter(|other| other.kind == *kind && witness.values.holds(other.goal));
            let mut policies: Vec<&Policy> = alike.map(|other| other.policy).collect();
            policies.sort_by_key(|policy| (&policy.name, &policy.id));
            policies.dedup_by_key(|policy| &policy.id);
            shown.extend(policies.iter().map(|policy| (*kind, &policy.id)));
            let class = space.widen(&witness, goal)?;
            let who = space.describe(&class, &[&new.tenant, &old.tenant]);
            change(*kind, &policies, who, witness, [old, new]).map(Some)
        });
        match found {
            Ok(change) => changes.extend(change),
            Err(cause) => drop(unknown.get_or_insert(cause.to_string())),
        }
    }
    if let Some(policy) = differs_on_unknown_action(old, new) {
        unknown.get_or_insert(format!(
            "the sets differ in {}, which is for a user action that is not known",
            quote(&policy.name)
        ));
    }
    let affected = population.map(|population| {
        space.renew(budget);
        affected(
            &mut space,
            &models,
            &suspicions,
            population,
            unknown.is_some(),
        )
    });
    Diff {
        equivalent: changes.is_empty() && unknown.is_none(),
        edits: edits(&old.tenant, &new.tenant),
        notes: Vec::from_iter(dormant_note(old, new)),
        changes,
        unknown,
        affected,
    }
}

/// A sign-in that shows this kind of change, with the goal that it meets.
fn find_witness(
    space: &mut Space,
    [old, new]: &[SetModel<'_>; 2],
    kind: ChangeKind,
    goal: Lit,
) -> Result<Option<(Witness, Lit)>, NoProof> {
    let wishes = match kind {
        // Those who got in before are the ones to tell of.
        ChangeKind::NewlyLockedOut => vec![old.granted, constant(true)],
        // The others are told as locked out.
        ChangeKind::NewlyChallenged => vec![!new.locked_out],
        _ => vec![constant(true)],
    };
    for wish in wishes {
        let goal = space.all([goal, wish]);
        if let Some(witness) = space.find(goal, &[old, new], Flags::default())? {
            return Ok(Some((witness, goal)));
        }
    }
    Ok(None)
}

/// Says so if the sets differ in a policy that is not enforced.
fn dormant_note(old: &PolicySet, new: &PolicySet) -> Option<String> {
    let [old, new] = [old, new].map(|set| {
        let dormant = set
            .policies()
            .iter()
            .filter(|policy| policy.state != State::Enabled);
        BTreeSet::from_iter(dormant.map(Policy::fingerprint))
    });
    (old != new).then(|| "The sets differ in disabled or report-only policies, which change no decision. To compare those too, pass --enforce-all.".to_owned())
}

fn affected(
    space: &mut Space,
    [old, new]: &[SetModel<'_>; 2],
    suspicions: &[Suspicion<'_>],
    population: Population<'_>,
    is_in_doubt: bool,
) -> Affected {
    let both = [
        space.all([old.granted, new.granted]),
        space.all([!old.granted, !new.granted]),
    ];
    let keeps_outcome = space.any(both);
    let mut goals = Vec::new();
    for alike in suspicions.chunk_by(|a, b| a.kind == b.kind) {
        let (kind, changes) = (
            alike[0].kind,
            space.any(alike.iter().map(|suspicion| suspicion.goal)),
        );
        let goal = match kind {
            ChangeKind::ChangedRequirements => space.all([changes, keeps_outcome]),
            ChangeKind::NewlyLockedOut => ordinary_lockouts(space, changes),
            _ => changes,
        };
        goals.push((kind, goal));
    }
    let mut people_search = population.people_search(space);
    let (mut everyone, mut by_kind, mut notes) =
        (people_search.nobody(), BTreeMap::new(), Vec::new());
    for (kind, goal) in goals {
        match people_search.take(space, goal) {
            Ok(chosen) => {
                everyone.add(&chosen);
                by_kind.insert(kind, people_search.participants(&chosen));
            }
            Err(cause) => notes.push(format!(
                "Those under \"{}\" are missing: {cause}.",
                kind.title()
            )),
        }
    }
    by_kind.retain(|_, found| !found.users.is_empty() || !found.devices.is_empty());
    let all = people_search.participants(&everyone);
    notes.extend(population.caveats(&[&old.set.tenant, &new.set.tenant], &all));
    if is_in_doubt {
        notes
            .push("The comparison is not fully decided, so others may be affected too.".to_owned());
    }
    Affected {
        all,
        by_kind,
        exact: notes.is_empty(),
        notes,
    }
}

/// Anyone on any device could try a legacy client or the device code flow. So those count only if
/// they are all that is locked out; otherwise the list would always hold everyone.
fn ordinary_lockouts(space: &mut Space, lockouts: Lit) -> Lit {
    let parts = [lockouts, !space.is_legacy(), !space.is_device_code()];
    let ordinary = space.all(parts);
    if matches!(space.is_possible(&[ordinary]), Ok(true)) {
        ordinary
    } else {
        lockouts
    }
}

/// No request can be for such an action, so no search would show what became of its policies.
fn differs_on_unknown_action<'s>(old: &'s PolicySet, new: &'s PolicySet) -> Option<&'s Policy> {
    let [old, new] = [old, new].map(|set| {
        let enabled = set.tenant.enabled_policies();
        let affected = enabled.filter(|policy| {
            policy
                .doubts
                .iter()
                .any(|doubt| doubt.about == Doubted::OtherSignIns)
        });
        let meaning = |policy: &Policy| {
            let nameless = Policy {
                id: String::new(),
                name: String::new(),
                ..policy.clone()
            };
            nameless.fingerprint()
        };
        affected
            .map(|policy| (meaning(policy), policy))
            .collect::<BTreeMap<_, _>>()
    });
    let mut all = new.iter().chain(&old);
    all.find(|(meaning, _)| !old.contains_key(*meaning) || !new.contains_key(*meaning))
        .map(|(_, policy)| *policy)
}

/// Two decisions differ just when one has an effect that the other lacks. An effect that both sets
/// have under the very same formula needs no search.
fn suspect<'s>(space: &mut Space, models: &[SetModel<'s>; 2]) -> Vec<Suspicion<'s>> {
    let mut suspicions = Vec::new();
    for side in [1, 0] {
        let (this, other) = (&models[side], &models[1 - side]);
        let shared: HashSet<&(Effect<'_>, Lit)> = other
            .policies
            .iter()
            .flat_map(|model| &model.effects)
            .collect();
        let other_lockouts: HashSet<Lit> =
            other.policies.iter().map(|model| model.locks_out).collect();
        let mut in_other: HashMap<&Effect<'_>, Lit> = HashMap::new();
        let or_let_in = |kind| {
            if side == 1 {
                kind
            } else {
                ChangeKind::NewlyLetIn
            }
        };
        for model in &this.policies {
            if side == 1 && !model.policy.grant.block && !other_lockouts.contains(&model.locks_out)
            {
                let goal = space.all([model.locks_out, !this.blocked, !other.locked_out]);
                suspicions.push(Suspicion {
                    kind: ChangeKind::NewlyLockedOut,
                    policy: model.policy,
                    place: (side, model.number),
                    goal,
                });
            }
            for (effect, when) in model
                .effects
                .iter()
                .filter(|effect| !shared.contains(effect))
            {
                let lacked = space.all([*when, !other.blocked, !this.blocked]);
                let elsewhere = *in_other
                    .entry(effect)
                    .or_insert_with(|| other.has(space, effect));
                let mut suspect = |kind, parts: [Lit; 2]| {
                    suspicions.push(Suspicion {
                        kind,
                        policy: model.policy,
                        place: (side, model.number),
                        goal: space.all(parts),
                    });
                };
                match effect {
                    Effect::Block => {
                        suspect(or_let_in(ChangeKind::NewlyBlocked), [*when, !other.blocked])
                    }
                    Effect::Unmet(_) => {
                        suspect(
                            or_let_in(ChangeKind::NewlyChallenged),
                            [lacked, other.granted],
                        );
                        suspect(ChangeKind::ChangedRequirements, [lacked, !elsewhere]);
                    }
                    Effect::Asks(_) => {
                        suspect(ChangeKind::ChangedRequirements, [lacked, !elsewhere])
                    }
                    Effect::Session(..) => {
                        suspect(ChangeKind::ChangedSession, [lacked, !elsewhere])
                    }
                }
            }
        }
    }
    suspicions
}

/// Drops the policies that change nothing even among those near them. Each goal asks that other policies
/// do not apply, so leaving some out can only make it easier to meet.
fn clear_in_small_models(
    space: &mut Space,
    sets: [&PolicySet; 2],
    suspicions: &mut Vec<Suspicion<'_>>,
) {
    let mut by_reach: BTreeMap<CoveredApps, BTreeSet<(usize, usize)>> = BTreeMap::new();
    for Suspicion { policy, place, .. } in suspicions.iter() {
        if let Some(apps) = reach(policy, &sets[place.0].tenant) {
            by_reach.entry(apps).or_default().insert(*place);
        }
    }
    let (overlaps, mut cleared) = (sets.map(Overlaps::new), HashSet::new());
    for (apps, mut places) in by_reach {
        let mut near = overlaps.each_ref().map(|overlaps| overlaps.around(&apps));
        for (side, number) in places.iter() {
            near[*side].insert(*number);
        }
        if !overlaps
            .iter()
            .zip(&near)
            .all(|(overlaps, near)| overlaps.is_worth_a_model(near, places.len()))
        {
            continue;
        }
        let mut small = Space::new(&sets.map(|set| &set.tenant), space.budget_left());
        let models = [0, 1]
            .map(|side| SetModel::of_some(&mut small, sets[side], near[side].iter().copied()));
        for Suspicion { place, goal, .. } in suspect(&mut small, &models) {
            if places.contains(&place) && small.is_possible(&[goal]).unwrap_or(true) {
                places.remove(&place);
            }
        }
        cleared.extend(places);
        space.renew(small.budget_left());
    }
    suspicions.retain(|suspicion| !cleared.contains(&suspicion.place));
}

fn change(
    kind: ChangeKind,
    policies: &[&Policy],
    who: String,
    witness: Witness,
    sets: [&PolicySet; 2],
) -> Result<Change, NoProof> {
    let request = witness.request;
    let unconfirmed = || NoProof::Unconfirmed(serde_json::json!(request).to_string());
    let sign_in = SignIn::new(&request, SystemTime::UNIX_EPOCH).map_err(|_| unconfirmed())?;
    let [before, after] = sets.map(|set| set.evaluate(&sign_in));
    if before.is_like(&after) {
        return Err(unconfirmed());
    }
    let policies = policies.iter().map(|policy| Responsible {
        id: policy.id.clone(),
        name: policy.name.clone(),
        device_filter: policy.conditions.device_filter.as_ref().map(device_filter),
    });
    let released_kind = match kind {
        ChangeKind::NewlyLockedOut if before.outcome() == Outcome::Grant => {
            ChangeKind::NewlyChallenged
        }
        ChangeKind::NewlyLockedOut => ChangeKind::ChangedRequirements,
        other => other,
    };
    Ok(Change {
        heading: kind,
        kind: released_kind,
        locked_out: matches!(kind, ChangeKind::NewlyBlocked | ChangeKind::NewlyLockedOut),
        policies: policies.collect(),
        who,
        before: (&before).into(),
        after: (&after).into(),
        request,
    })
}
