//! A user in the directory.

use super::{Risk, UserKind};

/// A part that is `None` is one of which the record says nothing.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct UserRecord {
    pub id: String,
    pub principal_name: Option<String>,
    pub display_name: Option<String>,
    /// Transitive.
    pub groups: Option<Recorded>,
    /// Template ids of the active, tenant-wide built-in roles.
    pub roles: Option<Recorded>,
    pub is_enabled: Option<bool>,
    pub kind: Option<UserKind>,
    /// It is an agent's user account.
    pub is_agent: bool,
    /// The risk that still counts.
    pub risk: Option<Risk>,
    /// Tokens from before this time are revoked. Times are in seconds since 1970.
    pub sessions_valid_from: Option<i64>,
    pub deleted_at: Option<i64>,
}

/// Groups or roles, in canonical spelling and order.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Recorded {
    pub ids: Vec<String>,
    /// There may be more.
    pub is_partial: bool,
}

impl UserRecord {
    pub(crate) fn is_blocked(&self) -> bool {
        self.is_enabled == Some(false) || self.deleted_at.is_some()
    }

    /// The best name for people.
    pub(crate) fn name(&self) -> &str {
        self.principal_name
            .as_ref()
            .or(self.display_name.as_ref())
            .unwrap_or(&self.id)
    }

    /// One record from two that do not contradict each other, such as a user and their risk.
    pub(crate) fn joined(&self, other: &Self) -> Option<Self> {
        fn agreed<T: Clone + PartialEq>(
            first: &Option<T>,
            second: &Option<T>,
        ) -> Option<Option<T>> {
            (first.is_none() || second.is_none() || first == second)
                .then(|| first.clone().or_else(|| second.clone()))
        }
        Some(Self {
            id: self.id.clone(),
            principal_name: agreed(&self.principal_name, &other.principal_name)?,
            display_name: agreed(&self.display_name, &other.display_name)?,
            groups: agreed(&self.groups, &other.groups)?,
            roles: agreed(&self.roles, &other.roles)?,
            is_enabled: agreed(&self.is_enabled, &other.is_enabled)?,
            kind: agreed(&self.kind_beside(other), &other.kind_beside(self))?,
            is_agent: self.is_agent || other.is_agent,
            risk: agreed(&self.risk, &other.risk)?,
            sessions_valid_from: agreed(&self.sessions_valid_from, &other.sessions_valid_from)?,
            deleted_at: agreed(&self.deleted_at, &other.deleted_at)?,
        })
    }

    /// This record, completed by another's parts where it says nothing itself.
    pub(crate) fn laid_over(&self, below: &Self) -> Self {
        let Self {
            id,
            principal_name,
            display_name,
            groups,
            roles,
            is_enabled,
            kind: _,
            is_agent,
            risk,
            sessions_valid_from,
            deleted_at,
        } = self.clone();
        Self {
            id,
            principal_name: principal_name.or_else(|| below.principal_name.clone()),
            display_name: display_name.or_else(|| below.display_name.clone()),
            groups: groups.or_else(|| below.groups.clone()),
            roles: roles.or_else(|| below.roles.clone()),
            is_enabled: is_enabled.or(below.is_enabled),
            kind: self.kind_beside(below).or(below.kind),
            is_agent: is_agent || below.is_agent,
            risk: risk.or(below.risk),
            sessions_valid_from: sessions_valid_from.or(below.sessions_valid_from),
            deleted_at: deleted_at.or(below.deleted_at),
        }
    }

    /// Its kind, unless the other record knows better. Signs of an invitation give way to a kind of guest. They
    /// outweigh a plain member, which is also how a store writes a user of no stated kind.
    fn kind_beside(&self, other: &Self) -> Option<UserKind> {
        match (self.kind?, other.kind) {
            (UserKind::Member, Some(UserKind::B2bGuestOrMember)) => None,
            (UserKind::B2bGuestOrMember, Some(known)) if known != UserKind::Member => Some(known),
            (kind, _) => Some(kind),
        }
    }
}
