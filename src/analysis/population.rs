//! A directory as proofs see it: whom its records name, and what they leave out.

use std::collections::BTreeSet;
use std::time::SystemTime;

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::symbolic::{Field, Lit, Participants, PeopleSearch, Space};
use crate::directory::{Directory, Records};
use crate::engine::PolicySet;

use crate::model::{
    Fingerprint, Id, Mode, NameSource, Named, Policy, Selection, State, Tenant, Vocabulary,
};
use crate::text::counted;

#[derive(Clone, Copy)]
pub(crate) struct Population<'d> {
    pub directory: &'d Directory,
    /// Parts of the files could not be read, so records may be missing.
    pub is_cut: bool,
    /// In seconds since 1970. Compliance expires.
    pub time: i64,
}

/// The enabled policies that include or exclude agents' user accounts.
fn policies_for_agents(tenant: &Tenant) -> BTreeSet<Fingerprint> {
    let picks_any =
        |Selection { all, ids, filter }: &Selection| *all || !ids.is_empty() || filter.is_some();
    let for_agents = tenant.policies.iter().filter(|policy| {
        let sides = policy.conditions.subjects.both();
        policy.state == State::Enabled && sides.iter().any(|(_, side)| picks_any(&side.agent_users))
    });
    for_agents.map(Policy::fingerprint).collect()
}

impl<'d> Population<'d> {
    pub(crate) fn new(directory: &'d Directory, is_cut: bool) -> Self {
        Self {
            directory,
            is_cut,
            time: crate::api::timestamp(SystemTime::now()).seconds,
        }
    }

    /// The set with the directory's names. A user whom a policy lists by principal name is listed by id, as
    /// the engine would find them. `words` may name further users, whose names are then shown.
    pub(crate) fn introduce(&self, mut tenant: Tenant, words: &[&str]) -> PolicySet {
        let emergency = tenant.emergency_access.iter().flatten().map(String::as_str);
        let mut mentioned = Vec::from_iter(
            words
                .iter()
                .copied()
                .chain(emergency)
                .flat_map(|word| self.directory.users_called(word)),
        );
        for policy in &mut tenant.policies {
            for conditions in
                std::iter::once(&mut policy.conditions).chain(policy.narrowest.as_deref_mut())
            {
                for mode in Mode::ALL {
                    let ids = &mut conditions.subjects.side_mut(*mode).users.ids;
                    *ids = ids.iter().map(|id| self.id_of(id)).collect();
                    mentioned.extend(ids.iter().cloned());
                }
            }
        }
        for user in mentioned
            .iter()
            .filter_map(|id| Records::find_user(&[self.directory], id.as_str()))
        {
            tenant
                .names
                .insert(&Id::new(&user.id), Named::User, user.name());
        }

        for (id, kind, name) in self.directory.names.iter() {
            tenant.names.insert(id, kind, name);
        }
        PolicySet::compile(tenant)
    }

    fn id_of(&self, listed: &Id) -> Id {
        Records::find_user(&[self.directory], listed.as_str())
            .map_or_else(|| listed.clone(), |user| Id::new(&user.id))
    }

    pub(super) fn people_search(&self, space: &mut Space) -> PeopleSearch {
        PeopleSearch::new(space, self.directory, self.time)
    }

    /// Each user whom a formula names has the groups and roles that the directory gives them.
    pub(super) fn memberships(&self, space: &mut Space) -> Lit {
        let named = space
            .inputs(Field::UserId)
            .filter_map(|(id, input)| Some((self.directory.user(id)?, input)));
        let mut rules = Vec::new();
        for (user, is_user) in Vec::from_iter(named) {
            let pins = space.pin_record(&user);
            let is_as_recorded = space.all(pins);
            rules.push(space.any([!is_user, is_as_recorded]));
        }
        space.all(rules)
    }

    /// Why a list of participants may be too short or too long.
    pub(super) fn caveats(
        &self,
        tenants: &[&Tenant],
        Participants { uncertain, .. }: &Participants,
    ) -> Vec<String> {
        let (devices, users) = self.directory.size();
        let mut sides = tenants
            .iter()
            .flat_map(|tenant| &tenant.policies)
            .flat_map(|policy| policy.conditions.subjects.both());
        let names_guests = sides.any(|(_, side)| !side.guests.is_empty());
        let without_kind = self
            .directory
            .users()
            .filter(|user| user.kind.is_none())
            .take_while(|_| names_guests)
            .count();
        let changes_agents =
            matches!(tenants, [old, new] if policies_for_agents(old) != policies_for_agents(new));
        let caveats = [
            (
                self.is_cut,
                "Parts of the directory could not be read, so others may be missing.".to_owned(),
            ),
            (
                changes_agents,
                "A user whose record does not say that it is an agent's was tried as a person, so agents' accounts may be missing.".to_owned(),
            ),
            (
                users == 0,
                "The directory holds no users, so none can be named.".to_owned(),
            ),
            (
                devices == 0,
                "The directory holds no devices, so none can be named, and any device was tried."
                    .to_owned(),
            ),
            (
                uncertain[0] > 0,
                format!(
                    "The groups or roles of {} are not all known, so they are listed if any membership would do.",
                    counted(uncertain[0], "listed user", "listed users")
                ),
            ),
            (
                uncertain[1] > 0,
                format!(
                    "The attributes of {} are not all known, so they are listed if any value would do.",
                    counted(uncertain[1], "listed device", "listed devices")
                ),
            ),
            (
                without_kind > 0,
                format!(
                    "{} without a `userType` counted as members, so guests may be missing.",
                    counted(without_kind, "user", "users")
                ),
            ),
        ];
        caveats
            .into_iter()
            .filter(|(holds, _)| *holds)
            .map(|(_, words)| words)
            .collect()
    }
}

impl Participants {
    /// Each user's id and best name.
    pub(crate) fn user_names(&self) -> impl Iterator<Item = (&str, &str)> {
        self.users
            .iter()
            .map(|user| (user.id.as_str(), user.name()))
    }

    pub(crate) fn device_names(&self) -> impl Iterator<Item = (&str, &str)> {
        self.devices
            .iter()
            .map(|device| (device.device_id(), device.name()))
    }
}

/// As lists of ids.
impl Serialize for Participants {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry(
            "users",
            &Vec::from_iter(self.users.iter().map(|user| &user.id)),
        )?;
        map.serialize_entry(
            "devices",
            &Vec::from_iter(self.devices.iter().map(|device| device.device_id())),
        )?;
        map.end()
    }
}
