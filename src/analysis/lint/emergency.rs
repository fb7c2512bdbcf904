//! Finds a policy that forgets to exclude the emergency access.

use std::collections::BTreeMap;

use crate::analysis::emergency::{
    Account, EmergencyAccess, binds_members, common_exclusions, exclusion_counts,
};
use crate::analysis::symbolic::Field;
use crate::model::{Policy, Resolver, Tenant};

/// What every policy should exclude, each with the number of policies that do.
pub(super) struct UsualExclusions(BTreeMap<Account, usize>);

impl UsualExclusions {
    /// A warning costs little, so here the commonest exclusion will do where no name tells.
    pub(super) fn of(tenant: &Tenant) -> Self {
        let counts = exclusion_counts(tenant);
        let count_of = |account: &Account| counts.get(account).copied().unwrap_or_default();
        let mut accounts = match EmergencyAccess::of(tenant, &Resolver::new(tenant, None)) {
            Ok(Some(access)) if !access.is_guess => {
                return Self::counted(access.accounts, count_of);
            }
            Ok(Some(access)) => access.accounts,
            Ok(None) | Err(_) => Default::default(),
        };
        accounts.retain(|account| count_of(account) >= 2);
        if accounts.is_empty() {
            accounts = common_exclusions(tenant);
        }
        Self::counted(accounts, count_of)
    }

    fn counted(
        accounts: impl IntoIterator<Item = Account>,
        count_of: impl Fn(&Account) -> usize,
    ) -> Self {
        Self(
            accounts
                .into_iter()
                .map(|account| (account.clone(), count_of(&account)))
                .collect(),
        )
    }

    /// The message for a policy that forgets one. The users may be the members of the groups, so it
    /// is enough to name all of either. A policy that includes them by name is meant for them.
    pub(super) fn forgotten_by(&self, policy: &Policy, tenant: &Tenant) -> Option<String> {
        let subjects = &policy.conditions.subjects;
        let is_named = |(_, id): &Account| {
            subjects
                .both()
                .iter()
                .any(|(_, side)| side.users.ids.contains(id) || side.groups.contains(id))
        };
        let names_all = |kind: Field| {
            let mut of_kind = self.0.keys().filter(|(field, _)| *field == kind).peekable();
            of_kind.peek().is_some() && of_kind.all(is_named)
        };
        if !binds_members(subjects) || names_all(Field::Group) || names_all(Field::UserId) {
            return None;
        }
        let ((_, id), count) = self.0.iter().find(|(account, _)| !is_named(account))?;
        let name = tenant.names.quote(id.as_str());
        Some(match count {
            0 | 1 => format!("the policy does not exclude the emergency access {name}"),
            _ => format!("the policy does not exclude {name}, as {count} others do"),
        })
    }
}
