//! Finds the ids that an invariant's words stand for.

use std::collections::BTreeSet;

use crate::analysis::symbolic::{Field, NoProof};
use crate::model::{Id, Named, NamedLocation, Tenant, builtin};
use crate::text::{closest, is_guid, quote};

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
            for ((_, subjects), (_, targets)) in conditions.subjects.both().into_iter().zip(conditions.targets.both()) {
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
        let groups = tenant.app_groups.iter().flat_map(|(group, members)| members.iter().chain([group]));
        listed.extend(groups.map(|id| (Field::App, id)));
        Self { tenant, listed }
    }

    /// An id stands for itself, and a display name for the one id of the right kind that has it.
    pub(super) fn id(&self, field: Field, text: &str) -> Result<Resolved, NoProof> {
        let id = if field == Field::App { builtin::app_entry(text) } else { Id::new(text) };
        if is_guid(text) || self.listed.contains(&(field, &id)) || self.tenant.names.get(text).is_some() {
            return Ok(Resolved { id, doubt: None });
        }
        let mut named = self.tenant.names.ids_of(text);
        named.retain(|(id, kind)| self.suits(field, id, *kind));
        match named[..] {
            [(only, _)] => Ok(Resolved { id: only.clone(), doubt: None }),
            [] => Ok(Resolved { id, doubt: Some(self.doubt(field, text)) }),
            _ => Err(NoProof::Unanswerable(format!("several objects have the name {}; give the id", quote(text)))),
        }
    }

    fn suits(&self, field: Field, id: &Id, kind: Named) -> bool {
        let is_listed = |field| self.listed.contains(&(field, id));
        let is_unlisted =
            ![Field::UserId, Field::Group, Field::Role, Field::WorkloadId, Field::App].into_iter().any(is_listed);
        is_listed(field)
            || match field {
                Field::Role => kind == Named::Role,
                Field::App => kind == Named::App,
                _ => kind == Named::Object && is_unlisted,
            }
    }

    fn doubt(&self, field: Field, text: &str) -> String {
        let names =
            self.tenant.names.iter().filter(|(id, kind, _)| self.suits(field, id, *kind)).map(|(_, _, name)| name);
        let ids = self.listed.iter().filter(|(own, _)| *own == field).map(|(_, id)| id.as_str());
        let guess = closest(text, names.chain(ids))
            .map(|known| format!(" (did you mean {}?)", quote(known)))
            .unwrap_or_default();
        format!("{} is no name or id that the policies know{guess}; if it is an id, list it under `ids`", quote(text))
    }

    pub(super) fn locations(&self, text: &str) -> Result<Vec<&'a NamedLocation>, NoProof> {
        let all = || self.tenant.locations.values();
        let is_trusted = ["trusted", "AllTrusted"].iter().any(|keyword| keyword.eq_ignore_ascii_case(text));
        let found: Vec<&NamedLocation> = all().filter(|own| own.id.matches(text) || own.name == text).collect();
        match found.len() {
            0 if is_trusted => Ok(all().filter(|own| own.is_trusted()).collect()),
            1 => Ok(found),
            count => {
                let count = if count == 0 { "no" } else { "more than one" };
                Err(NoProof::Unanswerable(format!("{count} named location has the name or id {}", quote(text))))
            }
        }
    }
}
