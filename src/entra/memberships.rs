//! Works out each user's groups and roles from a tenant's groups and role assignments.

use std::collections::{BTreeSet, HashMap};

use serde_json::Value;

use super::tracked::Tracked;
use crate::model::{Id, Recorded};

pub(super) struct MembershipIndex<'a> {
    /// The groups that each user or group is directly in.
    parents: HashMap<&'a str, Vec<&'a str>>,
    /// The role templates of each user or group.
    roles: HashMap<&'a str, Vec<&'a str>>,
}

impl<'a> MembershipIndex<'a> {
    /// Custom roles, and assignments to an administrative unit or one object, do not count.
    pub(super) fn new(
        groups: &'a Tracked,
        definitions: &'a [Value],
        assignments: &'a [Value],
    ) -> Self {
        let built_in = definitions.iter().filter(|role| role["isBuiltIn"] == true);
        let templates: HashMap<&Value, &str> = built_in
            .filter_map(|role| Some((&role["id"], role["templateId"].as_str()?)))
            .collect();
        let mut memberships = Self {
            parents: HashMap::new(),
            roles: HashMap::new(),
        };
        for assignment in assignments
            .iter()
            .filter(|assignment| assignment["directoryScopeId"] == "/")
        {
            let principal = assignment["principalId"].as_str().unwrap_or_default();
            memberships
                .roles
                .entry(principal)
                .or_default()
                .extend(templates.get(&assignment["roleDefinitionId"]));
        }
        for (id, group) in groups.present() {
            for member in group.members.iter() {
                memberships.parents.entry(member).or_default().push(id);
            }
        }
        memberships
    }

    /// The user's groups, through nested ones too, and their roles.
    pub(super) fn of(&self, user: &str) -> [Recorded; 2] {
        let (mut groups, mut pending) = (BTreeSet::new(), vec![user]);
        while let Some(member) = pending.pop() {
            pending.extend(
                self.parents
                    .get(member)
                    .into_iter()
                    .flatten()
                    .copied()
                    .filter(|group| groups.insert(*group)),
            );
        }
        let roles = groups
            .iter()
            .chain([&user])
            .filter_map(|holder| self.roles.get(holder))
            .flatten()
            .copied()
            .collect();
        [groups, roles].map(|ids: BTreeSet<&str>| {
            let canonical: BTreeSet<Id> = ids.into_iter().map(Id::new).collect();
            Recorded {
                ids: canonical.iter().map(Id::to_string).collect(),
                is_partial: false,
            }
        })
    }
}
