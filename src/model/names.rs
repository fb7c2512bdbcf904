//! Display names by id. No decision depends on them.

use std::collections::BTreeMap;

use super::{Control, Id, builtin};
use crate::text::{fold, quote};

/// What a name belongs to, as far as an export shows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Named {
    Role,
    App,
    /// A location or a strength.
    Setting,
    /// A group, user or service principal, or anything else that has only an `id`.
    Object,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Names(BTreeMap<Id, (Named, String)>);

impl Default for Names {
    fn default() -> Self {
        let mut names = Self(BTreeMap::new());
        builtin::roles().for_each(|(id, name)| names.insert(&Id::new(id), Named::Role, name));
        builtin::apps().for_each(|(id, name)| names.insert(&Id::new(id), Named::App, name));
        builtin::STRENGTHS.iter().for_each(|(strength, name)| names.insert(&strength.id, Named::Setting, name));
        names
    }
}

impl Names {
    /// Where two files disagree, the plainer kind and then the first name in the alphabet win, whatever their order.
    pub(crate) fn insert(&mut self, id: &Id, kind: Named, name: &str) {
        if self.0.get(id).is_none_or(|(known_kind, known)| (kind, name) < (*known_kind, known)) {
            self.0.insert(id.clone(), (kind, name.to_owned()));
        }
    }

    pub(crate) fn get(&self, id: &str) -> Option<&str> {
        self.0.get(&Id::new(id)).map(|(_, name)| name.as_str())
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&Id, Named, &str)> {
        self.0.iter().map(|(id, (kind, name))| (id, *kind, name.as_str()))
    }

    /// The ids that have this name, in any letter case.
    pub(crate) fn ids_of(&self, name: &str) -> Vec<(&Id, Named)> {
        let name = fold(name);
        self.iter().filter(|(_, _, own)| fold(own) == name).map(|(id, kind, _)| (id, kind)).collect()
    }

    /// The name if we know it, else the id, quoted for a message.
    pub(crate) fn quote(&self, id: &str) -> String {
        quote(self.get(id).unwrap_or(id))
    }

    /// A control's name, with a strength's name in place of its id.
    pub(crate) fn control(&self, control: &Control) -> String {
        match control {
            Control::Strength(id) => format!("authentication strength {}", self.quote(id.as_str())),
            other => other.to_string(),
        }
    }
}
