//! A seeded mix of requests for a load test.
//!
//! A few requests are there so that each enabled policy applies to some and not to others. The rest
//! are ordinary sign-ins, most of which are granted, as most real ones are.

use std::sync::Arc;
use std::time::SystemTime;

use fastrand::Rng;

use super::Population;
use super::question::{PLAIN_APP, PLAIN_USER};
use super::symbolic::{Budget, Field, Lit, NoProof, SetModel, Space, constant};
use crate::api::{self, EvaluateRequest};
use crate::directory::Directory;
use crate::engine::{Outcome, PolicySet};
use crate::model::{DeviceRecord, Flags, UserRecord};

/// The share of ordinary sign-ins that have done nothing yet, and so are mostly challenged.
const FIRST_ATTEMPTS_PERCENT: u8 = 12;
/// The share that repeats one of the requests for a policy, which may well be a block.
const UNUSUAL_PERCENT: u8 = 8;
/// A made-up user is in this many groups that no policy names, since real users are in many.
const GROUPS_OF_A_USER: usize = 20;
const MADE_UP_GROUPS: usize = 300;
const MADE_UP_APPS: usize = 20;
/// How many sign-ins of one real user are tried, in search of one that is granted.
const ATTEMPTS_FOR_A_USER: usize = 8;

pub(crate) struct Mix {
    pub requests: Vec<EvaluateRequest>,
    /// The names of the enabled policies that apply to no sign-in at all.
    pub never_applying: Vec<String>,
    /// How many requests it takes to try every policy.
    pub needed: usize,
}

pub(crate) fn mix(
    set: &PolicySet,
    population: Population<'_>,
    count: usize,
    seed: u64,
    budget: Budget,
) -> Result<Mix, NoProof> {
    let examples = Examples::find(set, budget)?;
    let mut maker = Maker::new(set, population.directory, seed);
    let mut requests = Vec::new();
    for example in examples.for_policies.iter().take(count) {
        requests.push(maker.with_made_up_user(example));
    }
    while requests.len() < count {
        requests.push(maker.next_request(&examples));
    }
    maker.random.shuffle(&mut requests);
    Ok(Mix {
        requests,
        needed: examples.for_policies.len(),
        never_applying: examples.never_applying,
    })
}

/// Sign-ins that the solver has found.
#[derive(Default)]
struct Examples {
    /// Each enabled policy applies to one of these, and does not apply to another. There is at least one.
    for_policies: Vec<EvaluateRequest>,
    /// Those of them in which a person is granted access to an app.
    granted: Vec<EvaluateRequest>,
    never_applying: Vec<String>,
}

impl Examples {
    fn find(set: &PolicySet, budget: Budget) -> Result<Self, NoProof> {
        let mut space = Space::new(&[&set.tenant], budget);
        let model = SetModel::new(&mut space, set);
        let is_complete = space.is_complete();
        let parts = [
            is_complete,
            model.granted,
            space.is_person(),
            !space.flag(Field::NoApp),
        ];
        let is_ordinary_grant = space.all(parts);

        let mut goals: Vec<(Lit, Option<&str>)> = vec![(constant(true), None)];
        for modelled in &model.policies {
            goals.push((modelled.applies, Some(&modelled.policy.name)));
            goals.push((!modelled.applies, None));
        }
        let mut is_met = vec![false; goals.len()];
        let mut examples = Self::default();
        for (position, (goal, applying_policy)) in goals.iter().enumerate() {
            for wish in [is_ordinary_grant, is_complete, constant(true)] {
                if is_met[position] {
                    break;
                }
                space.renew(budget);
                let parts = [*goal, wish, space.as_read()];
                let wanted = space.all(parts);
                let Some(witness) = space.find(wanted, &[&model], Flags::all())? else {
                    continue;
                };
                for ((other_goal, _), is_met) in goals.iter().zip(&mut is_met) {
                    *is_met |= witness.values.holds(*other_goal);
                }
                if witness.values.holds(is_ordinary_grant) {
                    examples.granted.push(witness.request.clone());
                }
                examples.for_policies.push(witness.request);
            }
            if let Some(name) = applying_policy
                && !is_met[position]
            {
                examples.never_applying.push((*name).to_owned());
            }
        }
        Ok(examples)
    }
}

/// Turns examples into the requests of many people.
struct Maker<'a> {
    set: &'a PolicySet,
    directory: &'a Directory,
    random: Rng,
    users: Vec<Arc<UserRecord>>,
    devices: Vec<DeviceRecord>,
    made_up_groups: Vec<String>,
    made_up_apps: Vec<String>,
}

impl<'a> Maker<'a> {
    fn new(set: &'a PolicySet, directory: &'a Directory, seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        // A directory has no order of its own, and the same seed must give the same mix.
        let mut users = Vec::from_iter(directory.users());
        users.sort_by(|a, b| a.id.cmp(&b.id));
        let mut devices = Vec::from_iter(directory.devices());
        devices.sort_by(|a, b| a.device_id().cmp(b.device_id()));
        Self {
            set,
            directory,
            users,
            devices,
            made_up_groups: Vec::from_iter((0..MADE_UP_GROUPS).map(|_| guid(&mut random))),
            made_up_apps: Vec::from_iter((0..MADE_UP_APPS).map(|_| guid(&mut random))),
            random,
        }
    }

    fn next_request(&mut self, examples: &Examples) -> EvaluateRequest {
        let percentile = self.random.u8(..100);
        if percentile < UNUSUAL_PERCENT || examples.granted.is_empty() {
            let example = self.pick(&examples.for_policies);
            return self.with_made_up_user(&example);
        }
        let mut request = match self.random.choice(&self.users).cloned() {
            Some(user) => self.of_real_user(&user, &examples.granted),
            None => {
                let example = self.pick(&examples.granted);
                self.with_made_up_user(&example)
            }
        };
        if percentile < UNUSUAL_PERCENT + FIRST_ATTEMPTS_PERCENT {
            request.satisfied = None;
        }
        request
    }

    fn pick(&mut self, examples: &[EvaluateRequest]) -> EvaluateRequest {
        self.random.choice(examples).cloned().unwrap_or_default()
    }

    /// Nothing that this adds is named by a policy, so the decision stays that of the example.
    fn with_made_up_user(&mut self, example: &EvaluateRequest) -> EvaluateRequest {
        let mut request = example.clone();
        if let Some(user) = &mut request.user {
            if user.id == PLAIN_USER {
                user.id = guid(&mut self.random);
            }
            let groups = self
                .random
                .choose_multiple(&self.made_up_groups, GROUPS_OF_A_USER);
            user.groups.extend(groups.into_iter().cloned());
        }
        if let Some(app) = &mut request.app
            && app.id == PLAIN_APP
        {
            app.id = self
                .random
                .choice(&self.made_up_apps)
                .cloned()
                .unwrap_or_default();
        }
        request
    }

    /// A sign-in that is granted, if a few attempts find one. The server adds the user's groups.
    fn of_real_user(&mut self, user: &UserRecord, granted: &[EvaluateRequest]) -> EvaluateRequest {
        let mut request = EvaluateRequest::default();
        for _ in 0..ATTEMPTS_FOR_A_USER {
            let example = self.pick(granted);
            request = self.with_made_up_user(&example);
            request.user = Some(api::User {
                id: user.id.clone(),
                ..api::User::default()
            });
            if let Some(device) = self.random.choice(&self.devices) {
                request.device = Some(api::Device {
                    device_id: Some(device.device_id().to_owned()),
                    ..api::Device::default()
                });
            }
            if outcome(self.set, self.directory, &request) == Outcome::Grant {
                break;
            }
        }
        request
    }
}

/// An invalid request counts as blocked.
pub(crate) fn outcome(
    set: &PolicySet,
    directory: &Directory,
    request: &EvaluateRequest,
) -> Outcome {
    let decided = request.resolved(&[directory], SystemTime::now(), |sign_in, _| {
        set.evaluate(sign_in).outcome()
    });
    decided.unwrap_or(Outcome::Block)
}

fn guid(random: &mut Rng) -> String {
    uuid::Builder::from_random_bytes(random.u128(..).to_le_bytes())
        .into_uuid()
        .to_string()
}
