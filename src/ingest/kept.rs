//! The objects of any export, each in Graph's shape and apart from the file that held it.

use std::collections::HashSet;

use serde_json::{Value, json};

use super::json::{Member, Node};
use super::recognise::{Kind, recognise};
use crate::model::Id;
use crate::text::fold;

/// The members by which an object of the directory gives a name to an id.
const NAMING: [&str; 9] = [
    "@odata.type",
    "id",
    "appId",
    "roleTemplateId",
    "displayName",
    "userPrincipalName",
    "groupTypes",
    "securityEnabled",
    "mailEnabled",
];

#[derive(Debug, Clone)]
pub(super) struct Kept {
    pub kind: KeptKind,
    pub json: Value,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum KeptKind {
    Policy,
    Plan,
    /// With the id of its plan, if that is known.
    Rule(Option<Id>),
    Location,
    Strength,
    Settings,
    Name,
}

impl Kept {
    /// What an object holds, such as a plan's rules, is kept by itself.
    pub(super) fn of(node: &Node<'_>, kind: &Kind<'_>, plan: Option<Id>) -> Option<Self> {
        let whole = || with_members(node, |_| true);
        let has_name = node.has("displayName") || node.has("userPrincipalName");
        let (kind, json) = match kind {
            // Only the page around it says that this is a policy.
            Kind::Policy if !matches!(recognise(node, false), Kind::Policy) => (
                KeptKind::Policy,
                page("conditionalAccess/policies", whole()),
            ),
            Kind::Policy | Kind::Template(_) => (KeptKind::Policy, whole()),
            Kind::Plan if node.states("rules") => {
                let mut plan = with_members(node, |member| !member.is("rules"));
                plan["rules"] = json!([]);
                (KeptKind::Plan, plan)
            }
            Kind::Plan => (KeptKind::Plan, whole()),
            Kind::Rule => (KeptKind::Rule(plan), whole()),
            Kind::Location => (KeptKind::Location, whole()),
            Kind::Strength => (KeptKind::Strength, whole()),
            Kind::Settings(_) => (
                KeptKind::Settings,
                with_members(node, |member| member.is("condgate")),
            ),
            Kind::User | Kind::Named | Kind::Other if has_name => {
                let is_naming = |member: &Member<'_>| NAMING.iter().any(|key| member.is(key));
                (KeptKind::Name, with_members(node, is_naming))
            }
            _ => return None,
        };
        Some(Self { kind, json })
    }

    /// JSON that reads the same in any file.
    pub(super) fn standing_alone(self) -> Value {
        match self.kind {
            KeptKind::Rule(Some(plan)) => page(&format!("/plans('{plan}')/rules"), self.json),
            _ => self.json,
        }
    }
}

fn page(context: &str, object: Value) -> Value {
    json!({"@odata.context": context, "value": [object]})
}

fn with_members(node: &Node<'_>, is_kept: impl Fn(&Member<'_>) -> bool) -> Value {
    let mut members = serde_json::Map::new();
    for member in node.members() {
        if is_kept(member)
            && let Ok(value) = member.node.to_value_with_nulls()
        {
            members.insert(member.key.to_string(), value);
        }
    }
    Value::Object(members)
}

/// Drops copies, and the names that nothing mentions, since a whole directory may lie among the files.
pub(super) fn drop_needless(objects: &mut Vec<Kept>) {
    let mentioned = mentioned_texts(objects);
    let is_mentioned = |name: &Value| {
        let members = name.as_object().into_iter().flatten();
        members
            .filter(|(key, _)| !key.starts_with('@'))
            .filter_map(|(_, value)| value.as_str())
            .any(|text| mentioned.contains(&*fold(text.trim())))
    };
    objects.retain(|object| object.kind != KeptKind::Name || is_mentioned(&object.json));

    let mut seen = HashSet::new();
    objects.retain(|object| seen.insert(object.clone().standing_alone().to_string()));
}

/// Every text in the objects that are not names, in folded case.
fn mentioned_texts(objects: &[Kept]) -> HashSet<String> {
    let mut pending = Vec::new();
    for object in objects {
        if object.kind != KeptKind::Name {
            pending.push(&object.json);
        }
    }
    let mut texts = HashSet::new();
    while let Some(value) = pending.pop() {
        match value {
            Value::Object(members) => pending.extend(members.values()),
            Value::Array(items) => pending.extend(items),
            Value::String(text) => {
                texts.insert(fold(text.trim()).into_owned());
            }
            _ => {}
        }
    }
    texts
}
