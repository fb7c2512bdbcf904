//! The one way from a word that a person wrote to an id: in a policy, a question or an invariant.
//!
//! The server takes no names in a request, since whoever can name a group could then join it.

use std::collections::BTreeSet;

use super::{Id, Named, Names, Tenant, builtin};
use crate::text::{closest, is_guid, quote};

/// What a directory adds to the names of a tenant.
pub(crate) trait NameSource {
    fn names(&self) -> &Names;
    /// The users who have this id, or else this principal name, or else this display name.
    fn users_called(&self, word: &str) -> Vec<Id>;
    /// The principal name that this word is probably a misspelling of.
    fn closest_user(&self, word: &str) -> Option<String>;
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Meaning {
    /// The word is an id: a GUID, the id of a known object, or one that a policy lists.
    Id(Id),
    /// It is the name of this object, and of no other.
    Name(Id),
    /// It is the name of each of these.
    Ambiguous(Vec<Id>),
    /// It stands for several apps, as `Office365` does.
    AppGroup(Id),
    /// It names a well-known client, such as Outlook. Entra applies policies to its resources.
    Client { id: Option<Id>, resources: Vec<Id> },
    /// Nothing has it. It may be a mistake, or an opaque id such as `wiki`.
    Unknown,
}

pub(crate) struct Resolver<'a> {
    tenant: &'a Tenant,
    directory: Option<&'a dyn NameSource>,
    /// The ids in the policies' lists, by the kind of list.
    listed: BTreeSet<(Named, &'a Id)>,
}

impl<'a> Resolver<'a> {
    pub(crate) fn new(tenant: &'a Tenant, directory: Option<&'a dyn NameSource>) -> Self {
        let mut listed = BTreeSet::new();
        for policy in &tenant.policies {
            for (_, side) in policy.conditions.subjects.both() {
                for (kind, ids) in [
                    (Named::User, &side.users.ids),
                    (Named::User, &side.agent_users.ids),
                    (Named::Group, &side.groups),
                    (Named::Role, &side.roles),
                    (Named::Workload, &side.service_principals.ids),
                    (Named::Workload, &side.agents.ids),
                ] {
                    listed.extend(ids.iter().map(|id| (kind, id)));
                }
            }
            for (_, side) in policy.conditions.targets.both() {
                listed.extend(side.apps.ids.iter().map(|id| (Named::App, id)));
            }
        }
        Self {
            tenant,
            directory,
            listed,
        }
    }

    /// Knows the tenant's names, and not what its policies list.
    pub(crate) fn of_names(tenant: &'a Tenant) -> Self {
        Self {
            tenant,
            directory: None,
            listed: BTreeSet::new(),
        }
    }

    pub(crate) fn meaning(&self, kind: Named, word: &str) -> Meaning {
        let id = if kind == Named::App {
            builtin::app_entry(word)
        } else {
            Id::new(word)
        };
        let mut named = self.ids_named(kind, word);
        if kind == Named::App {
            let mut candidates = std::iter::once(&id).chain(&named);
            if let Some(group) =
                candidates.find(|id| builtin::APP_GROUP_KEYWORDS.contains(&id.as_str()))
            {
                return Meaning::AppGroup(group.clone());
            }
        }
        if is_guid(word) || self.has_id(kind, &id) || named.contains(&id) {
            return Meaning::Id(id);
        }
        if kind == Named::App
            && !self.lists(kind, &id)
            && let Some(client) = as_client(word, &named)
        {
            return client;
        }
        match named.len() {
            0 if self.lists(kind, &id) => Meaning::Id(id),
            0 => Meaning::Unknown,
            1 => Meaning::Name(named.remove(0)),
            _ => Meaning::Ambiguous(named),
        }
    }

    /// The apps to ask about in place of a client: its one resource, and then the client itself if a
    /// policy lists it. The error says what to ask about instead.
    pub(crate) fn apps_of_client(
        &self,
        word: &str,
        id: Option<Id>,
        resources: &[Id],
    ) -> Result<Vec<Id>, String> {
        let [resource] = resources else {
            let choices = if resources.is_empty() {
                "the app that it opens".to_owned()
            } else {
                self.tenant.names.list(resources, "or")
            };
            return Err(format!(
                "{} is a client, and Entra applies policies to the resource; ask about {choices}",
                quote(word)
            ));
        };
        let mut apps = vec![resource.clone()];
        apps.extend(id.filter(|id| self.lists(Named::App, id)));
        Ok(apps)
    }

    /// Whether a policy lists this id among groups, or an export says that it is a group's.
    pub(crate) fn is_group(&self, id: &Id) -> bool {
        let is_exported_so =
            |names: &Names| names.has_id(id, Named::Group) && !names.has_id(id, Named::User);
        self.lists(Named::Group, id) || self.sources().any(is_exported_so)
    }

    /// Whether a policy lists this very id.
    pub(crate) fn lists(&self, kind: Named, id: &Id) -> bool {
        self.listed.contains(&(kind, id))
    }

    /// Whether a word that nothing has could be another name for something that a policy lists.
    /// An opaque id has no spaces, and is of no use beside policies that list GUIDs alone.
    pub(crate) fn may_be_name(&self, kind: Named, word: &str) -> bool {
        let mut lists_guid = false;
        let mut lists_opaque_id = false;
        for id in self.listed_as(kind) {
            if is_guid(id.as_str()) {
                lists_guid = true;
            } else if let Meaning::Id(_) = self.meaning(kind, id.as_str()) {
                lists_opaque_id = true;
            } else {
                lists_guid = true;
            }
        }
        lists_guid && (!lists_opaque_id || word.contains(char::is_whitespace))
    }

    /// The name or id that a word which nothing has is probably a misspelling of.
    pub(crate) fn suggestion(&self, kind: Named, word: &str) -> Option<String> {
        // Short ids, such as `g1` and `g2`, are all near each other.
        if word.len() < 4 {
            return None;
        }
        if let Some(name) = self.sources().find_map(|names| names.closest(word, kind)) {
            return Some(name);
        }
        if let Some(id) = closest(word, self.listed_as(kind).map(Id::as_str)) {
            return Some(id.to_owned());
        }
        if kind == Named::User {
            self.directory?.closest_user(word)
        } else {
            None
        }
    }

    fn listed_as(&self, wanted: Named) -> impl Iterator<Item = &'a Id> {
        let of_kind = self.listed.iter().filter(move |(kind, _)| *kind == wanted);
        of_kind.map(|(_, id)| *id)
    }

    fn sources(&self) -> impl Iterator<Item = &'a Names> {
        std::iter::once(&self.tenant.names).chain(self.directory.map(NameSource::names))
    }

    fn has_id(&self, kind: Named, id: &Id) -> bool {
        let is_in_app_group = || {
            self.tenant
                .app_groups
                .iter()
                .any(|(group, members)| group == id || members.contains(id))
        };
        self.sources().any(|names| names.has_id(id, kind))
            || (kind == Named::App && is_in_app_group())
    }

    fn ids_named(&self, kind: Named, word: &str) -> Vec<Id> {
        if is_guid(word) {
            return Vec::new();
        }
        let mut ids = BTreeSet::new();
        for names in self.sources() {
            ids.extend(names.ids_of(word, kind).into_iter().cloned());
        }
        if let (Named::User, Some(directory)) = (kind, self.directory) {
            ids.extend(directory.users_called(word));
        }
        // An export may not say whether an object is a user or a group, but the policies that list it do.
        let is_of_other_kind = |id: &Id| {
            let others = [Named::User, Named::Group, Named::Workload];
            others.contains(&kind)
                && !self.lists(kind, id)
                && others.iter().any(|other| self.lists(*other, id))
        };
        ids.into_iter().filter(|id| !is_of_other_kind(id)).collect()
    }
}

/// `named` holds the apps that have the word as their name. A tenant's own app wins over a client.
fn as_client(word: &str, named: &[Id]) -> Option<Meaning> {
    let (id, resources) = match named {
        [] => (None, builtin::resources_of_client(word)?),
        [only] => (
            Some(only.clone()),
            builtin::resources_of_client(only.as_str())?,
        ),
        _ => return None,
    };
    Some(Meaning::Client { id, resources })
}

impl Meaning {
    /// The objects that have the word as their name.
    pub(crate) fn into_named(self) -> Vec<Id> {
        match self {
            Self::Name(id) | Self::AppGroup(id) => vec![id],
            Self::Ambiguous(ids) => ids,
            Self::Client { id, .. } => Vec::from_iter(id),
            Self::Id(_) | Self::Unknown => Vec::new(),
        }
    }
}
