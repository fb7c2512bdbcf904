//! Which policies and named locations were added, changed or removed between two sets.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use crate::model::{Id, Tenant};
use crate::text::quote;

#[derive(Debug, Serialize)]
pub(crate) struct Edit {
    /// `added`, `changed` or `removed`.
    pub change: &'static str,
    /// `policy` or `named location`.
    kind: &'static str,
    id: String,
    name: String,
}

impl fmt::Display for Edit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} the {} {}", self.change, self.kind, quote(&self.name))
    }
}

/// Objects by id, each with its name and what it means.
type Objects<'a, T> = BTreeMap<Id, (&'a str, T)>;

pub(crate) fn edits(old: &Tenant, new: &Tenant) -> Vec<Edit> {
    let [old_policies, new_policies] = [old, new].map(|tenant| {
        let mut policies = Objects::new();
        for policy in &tenant.policies {
            // Two policies may share an id.
            let entry = policies
                .entry(Id::new(&policy.id))
                .or_insert((policy.name.as_str(), Vec::new()));
            entry.1.push(policy.fingerprint());
        }
        policies
    });
    let [old_locations, new_locations] = [old, new].map(|tenant| {
        let mut locations = Objects::new();
        for (id, location) in &tenant.locations {
            locations.insert(id.clone(), (location.name.as_str(), location));
        }
        locations
    });
    let mut edits = compare("policy", &old_policies, &new_policies);
    edits.extend(compare("named location", &old_locations, &new_locations));
    edits
}

fn compare<T: PartialEq>(
    kind: &'static str,
    old: &Objects<'_, T>,
    new: &Objects<'_, T>,
) -> Vec<Edit> {
    let edit = |change, id: &Id, name: &str| Edit {
        change,
        kind,
        id: id.to_string(),
        name: name.to_owned(),
    };
    let mut gone = Vec::from_iter(old.iter().filter(|(id, _)| !new.contains_key(*id)));
    let mut edits = Vec::new();
    for (id, (name, meaning)) in new {
        // A plan or another tenant has the same policy under another id.
        let before = old.get(id).or_else(|| {
            let namesake = gone
                .iter()
                .position(|(_, (old_name, _))| old_name == name)?;
            Some(gone.remove(namesake).1)
        });
        match before {
            None => edits.push(edit("added", id, name)),
            Some((_, old_meaning)) if old_meaning != meaning => {
                edits.push(edit("changed", id, name))
            }
            Some(_) => {}
        }
    }
    for (id, (name, _)) in gone {
        edits.push(edit("removed", id, name));
    }
    edits.sort_by(|a, b| (a.change, &a.name).cmp(&(b.change, &b.name)));
    edits
}
