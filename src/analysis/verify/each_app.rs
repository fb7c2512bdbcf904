//! The claim `policies: someForEachApp`: for every app, some policy applies to at least one sign-in.
//! Each app and each combination of app attributes needs a search of its own.

use crate::analysis::symbolic::{Field, Lit, NoProof, Space, Witness};
use crate::model::Flags;

/// Each kind is tried with each app.
const MAX_KINDS: usize = 256;

/// The sign-ins to those apps for which no sign-in in `scope` is `guarded` by a policy.
pub(super) fn app_without_policy(
    space: &mut Space,
    scope: Lit,
    guarded: Lit,
) -> Result<Lit, NoProof> {
    // A policy for a context, an action or a traffic profile is not one for the app.
    let others =
        [Field::NoApp, Field::SeveralTargets, Field::HasTraffic].map(|field| space.flag(field));
    let parts = [scope, !space.any(others), space.is_complete()];
    let scope = space.all(parts);
    let mut apps: Vec<Lit> = space.inputs(Field::App).map(|(_, input)| input).collect();
    apps.push(!space.any(apps.clone()));
    let mut bare = Vec::new();
    for kind in kinds_of_app(space, scope)? {
        for app in &apps {
            let is_there = space.all([scope, *app, kind]);
            let goal = space.all([is_there, guarded]);
            match space.find(goal, &[], Flags::default())? {
                None => bare.push(is_there),
                Some(Witness {
                    in_doubt: Some(cause),
                    ..
                }) => return Err(cause),
                Some(_) => {}
            }
        }
    }
    let parts = [space.any(bare), !guarded];
    Ok(space.all(parts))
}

/// The ways in which policies can tell apps apart, besides by their ids.
fn kinds_of_app(space: &mut Space, scope: Lit) -> Result<Vec<Lit>, NoProof> {
    let (traits, mut kinds) = (space.app_traits(), Vec::new());
    while kinds.len() <= MAX_KINDS {
        let parts = [scope, !space.any(kinds.clone())];
        let goal = space.all(parts);
        match space.find(goal, &[], Flags::default())? {
            Some(witness) => kinds.push(
                space.all(
                    traits
                        .iter()
                        .map(|input| *input ^ !witness.values.holds(*input)),
                ),
            ),
            None if kinds.is_empty() => {
                return Err(NoProof::Unanswerable(
                    "it covers no sign-in to an app".to_owned(),
                ));
            }
            None => return Ok(kinds),
        }
    }
    Err(NoProof::Unanswerable(format!(
        "the filters for apps tell more than {MAX_KINDS} kinds of app apart"
    )))
}
