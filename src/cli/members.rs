//! `--members GROUP=FILE`. The portal's download of a group's members does not say which group it is.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;

use super::{Failure, output};
use crate::directory::Directory;
use crate::load::{Allow, Waiver, load_directory};
use crate::model::{Id, Meaning, Named, Recorded, Resolver, Tenant, UserRecord};
use crate::text::{abridged, quote};

#[derive(Clone)]
pub(super) struct GroupMembers {
    group: String,
    /// `None` for a group without members.
    file: Option<PathBuf>,
}

impl FromStr for GroupMembers {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (group, file) = text
            .split_once('=')
            .filter(|(group, _)| !group.is_empty())
            .ok_or("write it as GROUP=FILE")?;
        Ok(Self {
            group: group.to_owned(),
            file: (!file.is_empty()).then(|| file.into()),
        })
    }
}

/// Puts each member into their group. Where the directory gives a user no groups, the list is
/// complete only if these are all the groups that the enabled policies name.
pub(super) fn add_members(
    directory: &Directory,
    groups: &[GroupMembers],
    tenants: &[&Tenant],
    allow: Allow,
) -> Result<(), Failure> {
    if groups.is_empty() {
        return Ok(());
    }
    let (_, user_count) = directory.size();
    if user_count == 0 {
        output::notice(
            "warning: only the users in the files of --members are tried; pass the portal's download of all users as --directory",
        );
    }
    let mut groups_of_user: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    let mut whole_groups = BTreeSet::new();
    for GroupMembers { group, file } in groups {
        let id = group_id(group, tenants, directory)?;
        let (members, warnings) =
            load_directory(file.as_slice(), allow.with(Waiver::EmptyDirectory))?;
        // A row that is no user's may be a group inside this one.
        if warnings.is_empty() && members.names.count() == 0 {
            whole_groups.insert(id.clone());
        }
        for member in members.users() {
            groups_of_user
                .entry(member.id.clone())
                .or_default()
                .insert(id.to_string());
            if directory.user(&member.id).is_none() {
                directory.set_user(&member.id.clone(), Some(member));
            }
        }
    }

    let missing = missing_groups(tenants, &whole_groups);
    if !missing.is_empty() {
        output::notice(format_args!(
            "warning: --members does not give all members of {}, so anyone may be in any group",
            abridged(missing.clone(), "and")
        ));
    }
    for user in Vec::from_iter(directory.users()) {
        let mut record = UserRecord::clone(&user);
        let list = record.groups.get_or_insert(Recorded {
            ids: Vec::new(),
            is_partial: !missing.is_empty(),
        });
        let mut ids = groups_of_user.remove(&user.id).unwrap_or_default();
        ids.extend(list.ids.drain(..));
        list.ids = Vec::from_iter(ids);
        directory.set_user(&user.id, Some(Arc::new(record)));
    }
    Ok(())
}

fn group_id(word: &str, tenants: &[&Tenant], directory: &Directory) -> Result<Id, Failure> {
    for tenant in tenants {
        match Resolver::new(tenant, Some(directory)).meaning(Named::Group, word) {
            Meaning::Id(id) | Meaning::Name(id) => return Ok(id),
            Meaning::Ambiguous(_) => {
                return Err(format!(
                    "--members: several groups have the name {}; give the id",
                    quote(word)
                )
                .into());
            }
            _ => {}
        }
    }
    Err(format!(
        "--members: no group has the name or id {}; give its object id",
        quote(word)
    )
    .into())
}

/// The names of the groups that the enabled policies list, and whose members are not all given.
fn missing_groups(tenants: &[&Tenant], given: &BTreeSet<Id>) -> BTreeSet<String> {
    let mut missing = BTreeSet::new();
    for tenant in tenants {
        let resolver = Resolver::new(tenant, None);
        for policy in tenant.enabled_policies() {
            for (_, side) in policy.conditions.subjects.both() {
                // A name stands beside the id that it was found to be.
                let ids = side.groups.iter().filter(|id| {
                    resolver
                        .meaning(Named::Group, id.as_str())
                        .into_named()
                        .is_empty()
                });
                missing.extend(
                    ids.filter(|id| !given.contains(*id))
                        .map(|id| tenant.names.quote(id.as_str())),
                );
            }
        }
    }
    missing
}
