//! A collection of Graph's that is kept current with delta queries.
//!
//! Microsoft does not say which properties those track, so a full read takes the plain list as well.

use std::collections::{BTreeSet, HashMap};

use serde_json::{Map, Value};

use super::client::Graph;
use super::error::GraphError;
use crate::text::join;

pub(super) struct Tracked {
    name: &'static str,
    selected: Vec<&'static str>,
    /// Those of `selected` that a delta query may refuse or leave out.
    uncertain: &'static [&'static str],
    /// Those that it has refused.
    refused: Vec<&'static str>,
    /// The plain list gave something that the delta query did not.
    needs_list: bool,
    delta_link: Option<String>,
    pub objects: HashMap<String, Object>,
}

#[derive(Default)]
pub(super) struct Object {
    pub properties: Map<String, Value>,
    pub members: BTreeSet<String>,
    /// Kept, since Graph can restore it, and since a deleted user's tokens live on.
    pub is_removed: bool,
}

impl Tracked {
    pub(super) fn new(
        name: &'static str,
        certain: Vec<&'static str>,
        uncertain: &'static [&'static str],
    ) -> Self {
        let mut selected = certain;
        selected.retain(|property| !uncertain.contains(property));
        selected.extend(uncertain);
        Self {
            name,
            selected,
            uncertain,
            refused: Vec::new(),
            needs_list: false,
            delta_link: None,
            objects: HashMap::new(),
        }
    }

    pub(super) fn present(&self) -> impl Iterator<Item = (&String, &Object)> {
        self.objects.iter().filter(|(_, object)| !object.is_removed)
    }

    /// After a failure, the next call goes on from the same link. Reading a change twice does no harm.
    pub(super) async fn refresh(
        &mut self,
        graph: &Graph,
        is_full_read_due: bool,
    ) -> Result<(), GraphError> {
        if let Some(link) = self.delta_link.clone()
            && !is_full_read_due
        {
            let known = self.objects.len();
            let changes = graph
                .changes(self.name, &link, |change| apply(&mut self.objects, change))
                .await;
            // A new object lacks what only the plain list gives.
            if self.needs_list && self.objects.len() > known {
                self.delta_link = None;
            }
            match changes {
                Ok(link) if self.delta_link.is_some() => {
                    self.delta_link = Some(link);
                    return Ok(());
                }
                Err(error) if !has_expired(&error) => return Err(error),
                _ => self.delta_link = None,
            }
        }
        self.read_in_full(graph).await
    }

    async fn read_in_full(&mut self, graph: &Graph) -> Result<(), GraphError> {
        let mut objects = HashMap::new();
        let delta_link = loop {
            let tracked = self
                .selected
                .iter()
                .filter(|property| !self.refused.contains(property));
            let first = format!("v1.0/{}/delta?$select={}", self.name, join(tracked, ","));
            match graph
                .changes(self.name, &first, |change| apply(&mut objects, change))
                .await
            {
                Err(error) if self.give_up_a_property(&error) => objects.clear(),
                read => break read?,
            }
        };
        let mut needs_list = !self.refused.is_empty();
        if !self.uncertain.is_empty() {
            let first = format!(
                "v1.0/{}?$top=999&$select={}",
                self.name,
                join(&self.selected, ",")
            );
            let add = |item: Value| {
                let (Some(id), Value::Object(listed)) =
                    (item["id"].as_str().map(str::to_owned), item)
                else {
                    return;
                };
                let object: &mut Object = objects.entry(id).or_default();
                let is_untracked = |key: &&str| {
                    !object.properties.contains_key(*key)
                        && listed.get(*key).is_some_and(says_something)
                };
                needs_list |= self.uncertain.iter().any(is_untracked);
                add_properties(object, listed);
            };
            graph.pages(self.name, &first, None, add).await?;
        }
        for (id, gone) in self.objects.drain() {
            objects.entry(id).or_insert(Object {
                is_removed: true,
                ..gone
            });
        }
        self.objects = objects;
        self.delta_link = Some(delta_link);
        self.needs_list = needs_list;
        Ok(())
    }

    /// Whether the delta query can be tried again with fewer properties.
    fn give_up_a_property(&mut self, error: &GraphError) -> bool {
        let Some((400, _, message)) = error.refusal() else {
            return false;
        };
        let left = Vec::from_iter(
            self.uncertain
                .iter()
                .copied()
                .filter(|property| !self.refused.contains(property)),
        );
        let named = Vec::from_iter(
            left.iter()
                .copied()
                .filter(|property| message.contains(property)),
        );
        let dropped = if named.is_empty() { left } else { named };
        if !dropped.is_empty() {
            tracing::warn!(
                "Graph does not track {} of {}, so those change only with a full read",
                join(&dropped, ", "),
                self.name
            );
        }
        self.refused.extend(&dropped);
        !dropped.is_empty()
    }
}

fn has_expired(error: &GraphError) -> bool {
    matches!(
        error.refusal(),
        Some((400 | 410, ..) | (_, "syncStateNotFound", _))
    )
}

fn says_something(value: &Value) -> bool {
    match value {
        Value::Object(members) => members.values().any(says_something),
        Value::Array(items) => !items.is_empty(),
        other => !other.is_null(),
    }
}

/// A change may hold only some properties, and a large group's members span several pages.
fn apply(objects: &mut HashMap<String, Object>, change: Value) {
    let (Some(id), Value::Object(mut properties)) =
        (change["id"].as_str().map(str::to_owned), change)
    else {
        return;
    };
    let object = objects.entry(id).or_default();
    object.is_removed = properties.remove("@removed").is_some();
    for member in properties
        .remove("members@delta")
        .iter()
        .filter_map(Value::as_array)
        .flatten()
    {
        let id = member["id"].as_str().unwrap_or_default();
        if member.get("@removed").is_some() {
            object.members.remove(id);
        } else {
            object.members.insert(id.to_owned());
        }
    }
    add_properties(object, properties);
}

fn add_properties(object: &mut Object, mut properties: Map<String, Value>) {
    // An object never changes its type, but one listing may give only the general one.
    if object.properties.contains_key("@odata.type")
        && properties
            .get("@odata.type")
            .is_some_and(|name| name == "#microsoft.graph.user")
    {
        properties.remove("@odata.type");
    }
    object.properties.extend(properties);
}
