//! Proves the invariants of a set that is about to go live, with what the directory says of those whom they name.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};

use super::emergency_accounts::emergency_records;
use super::{Answer, Invariants, Verdict};
use crate::analysis::emergency::EmergencyAccess;
use crate::analysis::{Budget, Population};
use crate::directory::{Directory, Records};
use crate::engine::PolicySet;
use crate::model::{Fingerprint, Id, NameSource, Names, Resolver, Tenant, UserRecord};
use crate::text::{fold, is_guid, printable, quote};

pub(crate) struct RequiredInvariants {
    invariants: Invariants,
    budget: Budget,
    /// A refused reload is tried every second, and each change of the directory asks again.
    latest: Mutex<Option<(ProofInputs, Option<String>)>>,
}

/// Everything that a verdict depends on.
#[derive(PartialEq)]
struct ProofInputs {
    set: Fingerprint,
    /// Invariants may go by names, which the fingerprint leaves out.
    names_of_set: Names,
    names_of_directory: Names,
    emergency_setting: Option<Vec<String>>,
    /// The records of the users whom a policy or an invariant names.
    users: Vec<Arc<UserRecord>>,
}

impl RequiredInvariants {
    pub(crate) fn new(invariants: Invariants, budget: Budget) -> Self {
        Self {
            invariants,
            budget,
            latest: Mutex::default(),
        }
    }

    /// A line for each invariant that is not proved. `None` if all are.
    pub(crate) fn failures(&self, set: &PolicySet, directories: &[&Directory]) -> Option<String> {
        let grounds = self.grounds(set, directories);
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((known, failures)) = &*latest
            && *known == grounds
        {
            return failures.clone();
        }
        let failures = self.prove(set, &grounds);
        *latest = Some((grounds, failures.clone()));
        failures
    }

    fn grounds(&self, set: &PolicySet, directories: &[&Directory]) -> ProofInputs {
        let emergency_words = set
            .tenant
            .emergency_access
            .iter()
            .flatten()
            .map(String::as_str);
        let words = BTreeSet::from_iter(
            self.invariants
                .words()
                .into_iter()
                .chain(emergency_words)
                .map(fold),
        );
        let mut names_of_directory = Names::default();
        for (id, kind, name) in directories
            .iter()
            .flat_map(|directory| directory.names.iter())
        {
            if words.contains(&fold(name.trim())) || words.contains(&fold(id.as_str())) {
                names_of_directory.insert(id, kind, name);
            }
        }

        let mut named: BTreeSet<Id> = BTreeSet::new();
        for word in self.invariants.users() {
            named.insert(Id::new(word));
            if !is_guid(word) {
                named.extend(
                    directories
                        .iter()
                        .flat_map(|directory| directory.users_called(word)),
                );
            }
        }
        for policy in set.policies() {
            for conditions in [&policy.conditions, policy.narrowest()] {
                for (_, side) in conditions.subjects.both() {
                    named.extend(side.users.ids.iter().chain(&side.agent_users.ids).cloned());
                }
            }
        }
        if self.invariants.speak_of_emergency_access() {
            named.extend(emergency_users(&set.tenant, directories));
        }
        let users = named
            .iter()
            .filter_map(|id| Records::find_user(directories, id.as_str()));
        ProofInputs {
            set: set.tenant.fingerprint,
            names_of_set: set.tenant.names.clone(),
            names_of_directory,
            emergency_setting: set.tenant.emergency_access.clone(),
            users: users.collect(),
        }
    }

    /// As `verify --directory` does, on an excerpt of the directory.
    fn prove(&self, set: &PolicySet, grounds: &ProofInputs) -> Option<String> {
        let mut excerpt = Directory::default();
        excerpt.names = grounds.names_of_directory.clone();
        for user in &grounds.users {
            excerpt.set_user(&user.id, Some(Arc::clone(user)));
        }
        let population = Population::new(&excerpt, false);
        let set = population.introduce(set.tenant.clone(), &self.invariants.users());
        let mut lines = Vec::new();
        for answer in self
            .invariants
            .verify(&set, self.budget, 1, Some(population))
        {
            if answer.result != Verdict::Proved {
                lines.push(failure(&answer));
            }
        }
        if lines.is_empty() {
            None
        } else {
            Some(lines.join("\n"))
        }
    }
}

fn emergency_users(tenant: &Tenant, directories: &[&Directory]) -> Vec<Id> {
    let mut users = Vec::new();
    for directory in directories {
        // A word that cannot be used fails the proof itself.
        if let Ok(Some(access)) =
            EmergencyAccess::of(tenant, &Resolver::new(tenant, Some(*directory)))
        {
            users.extend(
                emergency_records(&access, directory)
                    .iter()
                    .map(|user| Id::new(&user.id)),
            );
        }
    }
    users
}

fn failure(
    Answer {
        name,
        reason,
        counterexamples,
        ..
    }: &Answer,
) -> String {
    match counterexamples.first() {
        Some(first) => {
            let request = serde_json::json!(first.request).to_string();
            format!(
                "{} is broken by {}: {}",
                quote(name),
                first.who,
                printable(&request)
            )
        }
        None => format!(
            "{} cannot be decided: {}",
            quote(name),
            reason.as_deref().unwrap_or_default()
        ),
    }
}
