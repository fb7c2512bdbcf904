//! How two sets decide differently, or a proof that they never do.

use std::collections::{BTreeMap, HashSet};
use std::time::SystemTime;

use serde::Serialize;

use super::symbolic::{Budget, Effect, Lit, NoProof, SetModel, Space, Witness};
use crate::api::{EvaluateRequest, EvaluateResponse};
use crate::engine::PolicySet;
use crate::ingest::write;
use crate::model::{Doubted, Flags, Policy, SignIn, State};
use crate::text::quote;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) enum Kind {
    NewlyBlocked,
    /// A block is lifted, or a challenge becomes a grant.
    NewlyLetIn,
    /// A grant becomes a challenge.
    NewlyChallenged,
    ChangedRequirements,
    ChangedSession,
}

#[derive(Serialize)]
pub(crate) struct Change {
    pub kind: Kind,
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
}

#[derive(Serialize)]
pub(crate) struct Diff {
    /// Proved: every sign-in gets the same outcome, requirements and session controls.
    pub equivalent: bool,
    pub changes: Vec<Change>,
    /// Why there may be more changes than these, or one of them may not happen.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unknown: Option<String>,
}

/// One way in which one policy may make the two sets differ.
struct Suspicion<'s> {
    kind: Kind,
    policy: &'s Policy,
    goal: Lit,
}

pub(crate) fn diff(old: &PolicySet, new: &PolicySet, budget: Budget) -> Diff {
    let mut space = Space::new(&[&old.tenant, &new.tenant], budget);
    let models = [SetModel::new(&mut space, old), SetModel::new(&mut space, new)];
    let mut suspicions = suspect(&mut space, &models[1], &models[0], true);
    suspicions.extend(suspect(&mut space, &models[0], &models[1], false));
    suspicions.sort_by_key(|suspicion| suspicion.kind);

    let (mut changes, mut unknown, mut shown) = (Vec::new(), None, HashSet::new());
    for Suspicion { kind, policy, goal } in &suspicions {
        // A change of outcome says more than the change of requirements that goes with it.
        let is_told_better = *kind == Kind::ChangedRequirements
            && [Kind::NewlyLetIn, Kind::NewlyChallenged].iter().any(|kind| shown.contains(&(*kind, &policy.id)));
        if is_told_better || shown.contains(&(*kind, &policy.id)) {
            continue;
        }
        let found = space.find(*goal, &[&models[0], &models[1]], Flags::default()).and_then(|witness| {
            let Some(witness) = witness else { return Ok(None) };
            if let Some(cause) = &witness.in_doubt {
                unknown.get_or_insert(cause.to_string());
            }
            let alike = suspicions.iter().filter(|other| other.kind == *kind && witness.values.holds(other.goal));
            let mut policies: Vec<&Policy> = alike.map(|other| other.policy).collect();
            policies.sort_by_key(|policy| (&policy.name, &policy.id));
            policies.dedup_by_key(|policy| &policy.id);
            shown.extend(policies.iter().map(|policy| (*kind, &policy.id)));
            let class = space.widen(&witness, *goal)?;
            let who = space.describe(&class, &[&new.tenant.names, &old.tenant.names]);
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
    Diff { equivalent: changes.is_empty() && unknown.is_none(), changes, unknown }
}

/// No request can be for such an action, so no search would show what became of its policies.
fn differs_on_unknown_action<'s>(old: &'s PolicySet, new: &'s PolicySet) -> Option<&'s Policy> {
    let [old, new] = [old, new].map(|set| {
        let enabled = set.policies().iter().filter(|policy| policy.state == State::Enabled);
        let affected = enabled.filter(|policy| policy.doubts.iter().any(|doubt| doubt.about == Doubted::OtherSignIns));
        let meaning =
            |policy: &Policy| write::canonical(&Policy { id: String::new(), name: String::new(), ..policy.clone() });
        affected.map(|policy| (meaning(policy), policy)).collect::<BTreeMap<_, _>>()
    });
    let mut all = new.iter().chain(&old);
    all.find(|(meaning, _)| !old.contains_key(*meaning) || !new.contains_key(*meaning)).map(|(_, policy)| *policy)
}

/// Two decisions differ just when one has an effect that the other lacks. An effect that both sets
/// have under the very same formula needs no search.
fn suspect<'s>(space: &mut Space, own: &SetModel<'s>, other: &SetModel<'s>, is_new: bool) -> Vec<Suspicion<'s>> {
    let shared: HashSet<&(Effect<'_>, Lit)> = other.policies.iter().flat_map(|model| &model.effects).collect();
    let or_let_in = |kind| if is_new { kind } else { Kind::NewlyLetIn };
    let mut suspicions = Vec::new();
    for model in &own.policies {
        for (effect, when) in model.effects.iter().filter(|effect| !shared.contains(effect)) {
            let lacked = space.all([*when, !other.blocked, !own.blocked]);
            let elsewhere = other.has(space, effect);
            let mut suspect = |kind, parts: [Lit; 2]| {
                suspicions.push(Suspicion { kind, policy: model.policy, goal: space.all(parts) });
            };
            match effect {
                Effect::Block => suspect(or_let_in(Kind::NewlyBlocked), [*when, !other.blocked]),
                Effect::Unmet(_) => {
                    suspect(or_let_in(Kind::NewlyChallenged), [lacked, other.granted]);
                    suspect(Kind::ChangedRequirements, [lacked, !elsewhere]);
                }
                Effect::Asks(_) => suspect(Kind::ChangedRequirements, [lacked, !elsewhere]),
                Effect::Session(..) => suspect(Kind::ChangedSession, [lacked, !elsewhere]),
            }
        }
    }
    suspicions
}

fn change(
    kind: Kind,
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
    let policies = policies.iter().map(|policy| Responsible { id: policy.id.clone(), name: policy.name.clone() });
    Ok(Change { kind, policies: policies.collect(), who, before: (&before).into(), after: (&after).into(), request })
}
