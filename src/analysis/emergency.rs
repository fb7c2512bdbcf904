//! A tenant's emergency (break-glass) access: as its settings name it, or as its names suggest.

use std::collections::{BTreeMap, BTreeSet};

use super::symbolic::Field;
use crate::model::{Id, Meaning, Named, Policy, Resolver, Sides, Subjects, Tenant};
use crate::text::{join, quote};

/// A user or a group.
pub(super) type Account = (Field, Id);

pub(super) struct EmergencyAccess {
    pub accounts: BTreeSet<Account>,
    /// They were picked by their names, and by no setting.
    pub is_guess: bool,
}

/// Whether the policy could bind an emergency account, which is a member and no guest.
pub(super) fn binds_members(subjects: &Sides<Subjects>) -> bool {
    let include = &subjects.include;
    include.users.all || !include.groups.is_empty() || !include.roles.is_empty()
}

/// The groups and users that a policy excludes.
pub(super) fn exclusions(policy: &Policy) -> impl Iterator<Item = (Field, &Id)> {
    let exclude = &policy.conditions.subjects.exclude;
    let groups = exclude.groups.iter().map(|id| (Field::Group, id));
    groups.chain(exclude.users.ids.iter().map(|id| (Field::UserId, id)))
}

/// How many policies exclude each user and group.
pub(super) fn exclusion_counts(tenant: &Tenant) -> BTreeMap<Account, usize> {
    let mut counts = BTreeMap::new();
    for (field, id) in tenant.policies.iter().flat_map(exclusions) {
        *counts.entry((field, id.clone())).or_default() += 1;
    }
    // A name in a policy stands beside the id that it was found to be.
    let resolver = Resolver::new(tenant, None);
    counts.retain(|(field, id), _| {
        resolver
            .meaning(kind_of(*field), id.as_str())
            .into_named()
            .is_empty()
    });
    counts
}

fn kind_of(field: Field) -> Named {
    if field == Field::Group {
        Named::Group
    } else {
        Named::User
    }
}

/// What two thirds of the policies exclude. It may be the emergency access, or just as well the
/// service accounts, so no proof rests on it.
pub(super) fn common_exclusions(tenant: &Tenant) -> BTreeSet<Account> {
    let binding = tenant
        .policies
        .iter()
        .filter(|policy| binds_members(&policy.conditions.subjects))
        .count();
    let mut counts = exclusion_counts(tenant);
    let most = counts.values().max().copied().unwrap_or_default();
    counts.retain(|_, count| *count == most && most >= 2 && most * 3 >= binding * 2);
    counts.into_keys().collect()
}

impl EmergencyAccess {
    /// `None` if there is neither a setting nor a telling name. The error is a word that cannot be used.
    pub(super) fn of(tenant: &Tenant, resolver: &Resolver<'_>) -> Result<Option<Self>, String> {
        match &tenant.emergency_access {
            Some(words) => Self::named(words, resolver).map(Some),
            None => Ok(Self::guessed(tenant)),
        }
    }

    pub(super) fn named(words: &[String], resolver: &Resolver<'_>) -> Result<Self, String> {
        let accounts = words
            .iter()
            .map(|word| account(word, resolver))
            .collect::<Result<_, _>>()?;
        Ok(Self {
            accounts,
            is_guess: false,
        })
    }

    /// Only what a policy excludes counts, so that a hospital's emergency department does not.
    fn guessed(tenant: &Tenant) -> Option<Self> {
        let has_telling_name = |(_, id): &Account| {
            let name = tenant
                .names
                .get(id.as_str())
                .unwrap_or(id.as_str())
                .to_lowercase();
            name.contains("emergency") || (name.contains("break") && name.contains("glass"))
        };
        let accounts = BTreeSet::from_iter(
            exclusion_counts(tenant)
                .into_keys()
                .filter(has_telling_name),
        );
        (!accounts.is_empty()).then_some(Self {
            accounts,
            is_guess: true,
        })
    }

    /// Says whom an answer took for emergency access, and why.
    pub(super) fn note(&self, tenant: &Tenant) -> String {
        let accounts = describe(&self.accounts, tenant);
        if self.is_guess {
            format!(
                "Emergency access is guessed from the names to be {accounts}. The setting `emergencyAccess` replaces this guess."
            )
        } else {
            format!("Emergency access is set to be {accounts}.")
        }
    }
}

pub(super) fn describe(accounts: &BTreeSet<Account>, tenant: &Tenant) -> String {
    if accounts.is_empty() {
        return "nobody".to_owned();
    }
    let phrases = accounts.iter().map(|(field, id)| {
        let noun = if *field == Field::Group {
            "group"
        } else {
            "user"
        };
        format!("the {noun} {}", tenant.names.quote(id.as_str()))
    });
    join(phrases, " and ")
}

/// An id that is not known to be a group's is taken for a user's. No policy excludes it then, so
/// that cannot lead to a false proof.
fn account(word: &str, resolver: &Resolver<'_>) -> Result<Account, String> {
    let ambiguous = || {
        format!(
            "several objects have the name {} of emergency access; give the id",
            quote(word)
        )
    };
    let [group, user] =
        [Named::Group, Named::User].map(|kind| match resolver.meaning(kind, word) {
            Meaning::Id(id) | Meaning::Name(id) => Ok(Some(id)),
            Meaning::Ambiguous(_) => Err(ambiguous()),
            _ => Ok(None),
        });
    match (group?, user?) {
        (Some(group), Some(user)) if group != user => Err(ambiguous()),
        (Some(id), Some(_)) if resolver.is_group(&id) => Ok((Field::Group, id)),
        (_, Some(id)) => Ok((Field::UserId, id)),
        (Some(id), None) => Ok((Field::Group, id)),
        (None, None) => Err(format!(
            "the emergency access {} is no user or group that is known; give its id, or pass --directory",
            quote(word)
        )),
    }
}
