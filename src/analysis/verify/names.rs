//! Finds the ids that an invariant's words stand for.

use std::collections::BTreeSet;

use crate::analysis::symbolic::{Field, NoProof};
use crate::model::{Id, Named, NamedLocation, Names, Tenant, builtin};
use crate::text::{closest, fold, is_guid, quote};

pub(super) struct Resolver<'a> {
    tenant: &'a Tenant,
    /// The ids that the policies list, by the part of a request that they are compared with.
    listed: BTreeSet<(Field, &'a Id)>,
}

/// An id, with a doubt about it if nothing in the tenant shows that it is one.
pub(super) struct Resolved {
    pub id: Id,
    pub doubt: Option<String>,
}

impl<'a> Resolver<'a> {
    pub(super) fn new(tenant: &'a Tenant) -> Self {
        let mut listed = BTreeSet::new();
        for conditions in tenant.policies.iter().map(|policy| &policy.conditions) {
            for ((_, subjects), (_, targets)) in conditions
                .subjects
                .both()
                .into_iter()
                .zip(conditions.targets.both())
            {
                for (field, ids) in [
                    (Field::UserId, &subjects.users.ids),
                    (Field::UserId, &subjects.agent_users.ids),
                    (Field::Group, &subjects.groups),
                    (Field::Role, &subjects.roles),
                    (Field::WorkloadId, &subjects.service_principals.ids),
                    (Field::WorkloadId, &subjects.agents.ids),
                    (Field::App, &targets.apps.ids),
                ] {
                    listed.extend(ids.iter().map(|id| (field, id)));
                }
            }
        }
        let groups = tenant
            .app_groups
            .iter()
            .flat_map(|(group, members)| members.iter().chain([group]));
        listed.extend(groups.map(|id| (Field::App, id)));
        Self { tenant, listed }
    }

    /// A display name stands for the one id of the right kind that has it, and anything else for itself.
    pub(super) fn id(&self, field: Field, text: &str) -> Result<Resolved, NoProof> {
        let (id, kind) = (
            if field == Field::App {
                builtin::app_entry(text)
            } else {
                Id::new(text)
            },
            kind_of(field),
        );
        let is_listed = |id: &Id| self.listed.contains(&(field, id));
        if is_guid(text)
            || self.names().any(|names| names.has_id(&id, kind))
            || self.tenant.app_groups.contains_key(&id)
        {
            return Ok(Resolved { id, doubt: None });
        }
        let mut named =
            BTreeSet::from_iter(self.names().flat_map(|names| names.ids_of(text, kind)));
        // An export may not say whether an object is a user or a group, but the policies that list it do.
        named.retain(|id| is_listed(id) || !self.listed.iter().any(|(_, listed)| listed == id));
        match Vec::from_iter(named)[..] {
            [only] => Ok(Resolved {
                id: only.clone(),
                doubt: None,
            }),
            [] => Ok(Resolved {
                doubt: (!is_listed(&id)).then(|| self.doubt(field, text)),
                id,
            }),
            _ => Err(NoProof::Unanswerable(format!(
                "several objects have the name {}; give the id",
                quote(text)
            ))),
        }
    }

    fn names(&self) -> impl Iterator<Item = &'a Names> {
        std::iter::once(&self.tenant.names)
    }

    fn doubt(&self, field: Field, text: &str) -> String {
        let ids = self
            .listed
            .iter()
            .filter(|(listed_in, _)| *listed_in == field)
            .map(|(_, id)| id.as_str());
        let guess = self
            .names()
            .find_map(|names| names.closest(text, kind_of(field)))
            .or_else(|| closest(text, ids).map(str::to_owned));
        let guess = guess
            .map(|known| format!(" (did you mean {}?)", quote(&known)))
            .unwrap_or_default();
        format!(
            "{} is no name or id that the policies know{guess}; if it is an id, list it under `ids`",
            quote(text)
        )
    }

    /// The locations, and whether they are the trusted ones.
    pub(super) fn locations(&self, text: &str) -> Result<(Vec<&'a NamedLocation>, bool), NoProof> {
        let all = || self.tenant.locations.values();
        let is_trusted = ["trusted", "AllTrusted"]
            .iter()
            .any(|keyword| keyword.eq_ignore_ascii_case(text));
        let found: Vec<&NamedLocation> = all()
            .filter(|location| location.id.matches(text) || fold(&location.name) == fold(text))
            .collect();
        match found.len() {
            0 if is_trusted => Ok((
                all().filter(|location| location.is_trusted()).collect(),
                true,
            )),
            1 => Ok((found, false)),
            count => {
                let count = if count == 0 { "no" } else { "more than one" };
                Err(NoProof::Unanswerable(format!(
                    "{count} named location has the name or id {}",
                    quote(text)
                )))
            }
        }
    }
}

fn kind_of(field: Field) -> Named {
    match field {
        Field::Role => Named::Role,
        Field::App => Named::App,
        Field::Group => Named::Group,
        Field::WorkloadId => Named::Workload,
        _ => Named::User,
    }
}
