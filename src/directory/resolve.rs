//! Completes a sign-in from the directory.

use std::sync::Arc;

use super::Directory;
use crate::model::{
    DeviceRecord, Memberships, Recorded, Risk, SignIn, Subject, User, UserKind, UserRecord,
};

/// What directories know of one sign-in.
#[derive(Clone, Default)]
pub(crate) struct Records {
    pub device: Option<DeviceRecord>,
    pub user: Option<Arc<UserRecord>>,
}

impl Records {
    /// Merges the user's records. An earlier directory wins, but only for the parts that it gives. For
    /// example, a file can give a user's risk while the store gives their groups.
    pub(crate) fn user_by_id(directories: &[&Directory], id: &str) -> Option<Arc<UserRecord>> {
        let records = directories
            .iter()
            .filter_map(|directory| directory.user(id));
        records.reduce(|above, below| Arc::new(above.laid_over(&below)))
    }

    /// The first directory that has the device gives the whole record.
    pub(crate) fn find_device(directories: &[&Directory], device_id: &str) -> Option<DeviceRecord> {
        directories
            .iter()
            .find_map(|directory| directory.device(device_id))
    }

    /// Finds a user by id, or else by principal name.
    pub(crate) fn find_user(directories: &[&Directory], id: &str) -> Option<Arc<UserRecord>> {
        if let Some(user) = Self::user_by_id(directories, id) {
            return Some(user);
        }
        if !id.contains('@') {
            return None;
        }
        for directory in directories {
            let found = match &directory.users_by_principal_name(id)[..] {
                [] => None,
                [only] => Self::user_by_id(directories, &only.id),
                // Several users have this name. We cannot tell which one signs in, so the sign-in is blocked.
                _ => Some(Arc::new(UserRecord {
                    id: id.to_owned(),
                    is_enabled: Some(false),
                    ..UserRecord::default()
                })),
            };
            if found.is_some() {
                return found;
            }
        }
        None
    }
}

/// Completes a sign-in from the directories. A device's record replaces what the request says of the
/// device, and a user's record adds to what it says of the user.
///
/// The records that were found are put into `records`, since the sign-in borrows from them.
#[inline]
pub(crate) fn resolve<'a>(
    directories: &[&Directory],
    device_id: Option<&str>,
    sign_in: &mut SignIn<'a>,
    records: &'a mut Records,
) -> &'a Records {
    if directories.is_empty() {
        return records;
    }
    records.device = device_id.and_then(|id| Records::find_device(directories, id));
    if let Subject::User(user) = &sign_in.subject {
        records.user = Records::find_user(directories, user.id);
    }
    if let Some(record) = &records.device {
        sign_in.device = Some(record.view(sign_in.time));
        sign_in.settle_platform();
    }
    if let (Some(record), Subject::User(user)) = (&records.user, &mut sign_in.subject) {
        complete_user(user, record);
        if let Some(recorded) = record.risk {
            sign_in.user_risk = higher_risk(sign_in.user_risk, recorded);
        }
    }
    records
}

/// `Hidden` is what Entra reports to a tenant without the licence for risks, so it is no higher than none.
fn higher_risk(stated: Risk, recorded: Risk) -> Risk {
    let level = |risk: Risk| {
        if risk == Risk::Hidden {
            Risk::None
        } else {
            risk
        }
    };
    if level(recorded) > level(stated) {
        recorded
    } else {
        stated
    }
}

fn complete_user<'a>(user: &mut User<'a>, record: &'a UserRecord) {
    user.id = &record.id;
    user.principal_name = record.principal_name.as_deref();
    if let Some(groups) = &record.groups {
        add_recorded(&mut user.groups, groups);
    }
    if let Some(roles) = &record.roles {
        add_recorded(&mut user.roles, roles);
    }
    user.is_disabled |= record.is_blocked();
    // A request that names no kind of guest reads as a member, so the record decides.
    if user.kind == UserKind::Member {
        user.kind = record.kind.unwrap_or_default();
    }
    if record.is_agent {
        user.agent.get_or_insert_default();
    }
}

/// A list is complete if the directory's is, or if the request gave a complete one of its own.
fn add_recorded<'a>(memberships: &mut Memberships<'a>, recorded: &'a Recorded) {
    let is_stated_in_full = !memberships.stated.is_empty() && !memberships.is_partial;
    memberships.recorded = &recorded.ids;
    memberships.is_partial = recorded.is_partial && !is_stated_in_full;
}

/// Applies `--closed-directory`, which says that the directory should hold every user. The groups and
/// roles of a user whom it lacks are then unknown, where they would otherwise be taken as none.
///
/// Call this after `resolve`. It gives true if it made anything unknown.
pub(crate) fn close(sign_in: &mut SignIn<'_>, records: &Records) -> bool {
    let Subject::User(user) = &mut sign_in.subject else {
        return false;
    };
    let Some(record) = &records.user else {
        user.groups.is_partial = true;
        user.roles.is_partial = true;
        if user.kind == UserKind::Member {
            user.kind = UserKind::Unknown;
        }
        return true;
    };
    // The portal's list of users, for one, has no memberships.
    let is_recorded = record.groups.is_some() || record.roles.is_some();
    let is_stated = !user.groups.stated.is_empty() || !user.roles.stated.is_empty();
    if is_recorded || is_stated {
        return false;
    }
    user.groups.is_partial = true;
    user.roles.is_partial = true;
    true
}
