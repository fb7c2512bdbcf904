//! Everything that one policy set is compiled from.

use std::collections::BTreeMap;

use super::{Control, Id, Ids, NamedLocation, Policy, builtin};
use crate::text::{fold, quote};

#[derive(Debug, Clone, Default)]
pub(crate) struct Tenant {
    /// Ordered by name and id, so that the order of files never shows.
    pub policies: Vec<Policy>,
    pub locations: BTreeMap<Id, NamedLocation>,
    /// The members of each app group, built in or added by the operator.
    pub app_groups: BTreeMap<Id, Ids>,
    pub names: Names,
    /// A hash of everything that a decision depends on.
    pub revision: String,
}

impl Tenant {
    /// The app ids that an entry of a policy's app list stands for.
    pub(crate) fn apps_of<'a>(&'a self, entry: &'a Id) -> Vec<&'a Id> {
        self.app_groups.get(entry).map_or_else(|| vec![entry], |members| members.iter().collect())
    }
}

/// Display names by id, for messages alone.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Names(BTreeMap<Id, String>);

impl Default for Names {
    fn default() -> Self {
        let strengths = builtin::STRENGTHS.iter().map(|(strength, name)| (strength.id.as_str(), *name));
        let known = builtin::roles().chain(builtin::apps()).chain(strengths);
        Self(known.map(|(id, name)| (Id::new(id), name.to_owned())).collect())
    }
}

impl Names {
    /// Where two files disagree, the first name in the alphabet wins, whatever their order.
    pub(crate) fn insert(&mut self, id: &Id, name: &str) {
        if self.0.get(id).is_none_or(|known| name < known.as_str()) {
            self.0.insert(id.clone(), name.to_owned());
        }
    }

    pub(crate) fn get(&self, id: &str) -> Option<&str> {
        self.0.get(&Id::new(id)).map(String::as_str)
    }

    /// The ids that have this name, in any letter case.
    pub(crate) fn ids_of(&self, name: &str) -> Vec<&Id> {
        let name = fold(name);
        self.0.iter().filter(|(_, own)| fold(own) == name).map(|(id, _)| id).collect()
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
