//! The sign-ins of the emergency accounts, as a formula.

use std::sync::Arc;

use crate::analysis::emergency::{self, Account, EmergencyAccess};
use crate::analysis::symbolic::{Field, Lit, NoProof, Space};
use crate::directory::Directory;
use crate::model::{Fact, GuestType, Id, Recorded, Tenant, UserKind, UserRecord, Vocabulary};

const GLOBAL_ADMINISTRATOR: &str = "62e90394-69f5-4237-9190-012177145e10";

/// Why nothing can be proved of a tenant whose emergency access is not known. `None` if no policy
/// excludes anyone.
pub(super) fn no_emergency_access(tenant: &Tenant) -> Option<NoProof> {
    if emergency::exclusion_counts(tenant).is_empty() {
        return None;
    }
    let mut cause = "no name says which accounts are for emergency access; list them in the setting `emergencyAccess`".to_owned();
    let common = emergency::common_exclusions(tenant);
    if !common.is_empty() {
        cause += &format!(
            " (most policies exclude {})",
            emergency::describe(&common, tenant)
        );
    }
    Some(NoProof::Unanswerable(cause))
}

/// The directory's records of the accounts, and of the members of their groups.
pub(super) fn emergency_records(
    access: &EmergencyAccess,
    directory: &Directory,
) -> Vec<Arc<UserRecord>> {
    let is_account = |user: &Arc<UserRecord>| {
        access.accounts.iter().any(|(field, id)| match field {
            Field::Group => listed(&user.groups).iter().any(|group| id.matches(group)),
            _ => id.matches(&user.id),
        })
    };
    let mut records = Vec::from_iter(directory.users().filter(is_account));
    records.sort_by(|a, b| a.id.cmp(&b.id));
    records
}

/// An emergency account is a member who may be a Global Administrator. It is no guest, and has no
/// other group or role, unless the directory says so.
pub(super) fn is_emergency_account(
    space: &mut Space,
    access: &EmergencyAccess,
    directory: Option<&Directory>,
) -> Lit {
    let mut records = directory
        .map(|directory| emergency_records(access, directory))
        .unwrap_or_default();
    for account in &access.accounts {
        let (field, id) = account;
        let is_recorded =
            *field == Field::UserId && records.iter().any(|user| id.matches(&user.id));
        if !is_recorded {
            records.push(Arc::new(plain_record(account)));
        }
    }
    // Every input must exist before one is ruled out.
    for (field, id) in &access.accounts {
        space.is(*field, id.as_str());
    }
    let each = Vec::from_iter(records.iter().map(|user| is_exactly(space, user)));
    space.any(each)
}

/// For a group, a member whom no policy names.
fn plain_record((field, id): &Account) -> UserRecord {
    let mut record = UserRecord::default();
    if *field == Field::Group {
        record.groups = Some(Recorded {
            ids: vec![id.to_string()],
            is_partial: false,
        });
    } else {
        record.id = id.to_string();
    }
    record
}

fn listed(memberships: &Option<Recorded>) -> &[String] {
    memberships
        .as_ref()
        .map_or(&[], |memberships| &memberships.ids)
}

fn is_exactly(space: &mut Space, user: &UserRecord) -> Lit {
    let mut parts = vec![
        space.is_person(),
        !space.lacks(Fact::Groups),
        !space.lacks(Fact::Roles),
    ];
    let own_id = Id::new(&user.id);
    for (id, input) in space.inputs(Field::UserId) {
        parts.push(input ^ !own_id.matches(id));
    }
    for (field, held) in [
        (Field::Group, listed(&user.groups)),
        (Field::Role, listed(&user.roles)),
    ] {
        for (id, input) in space.inputs(field) {
            if held.iter().any(|held| held == id) {
                parts.push(input);
            } else if id != GLOBAL_ADMINISTRATOR {
                parts.push(!input);
            }
        }
    }
    let kinds = user
        .kind
        .filter(|kind| *kind != UserKind::Unknown)
        .unwrap_or_default()
        .possibilities();
    for (name, input) in space.inputs(Field::GuestType) {
        if !kinds.contains(&GuestType::parse(name)) {
            parts.push(!input);
        }
    }
    space.all(parts)
}
