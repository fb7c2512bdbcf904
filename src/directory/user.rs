//! A user's memberships.

use serde_json::{Value, json};

use crate::ingest::json::{Json, Node};
use crate::model::{GuestType, Id};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct UserRecord {
    pub id: String,
    /// Transitive. `None` if the record does not say, which differs from saying "none".
    pub groups: Option<Vec<String>>,
    /// Template ids of the active, tenant-wide built-in roles.
    pub roles: Option<Vec<String>>,
    pub is_enabled: bool,
    pub is_guest: bool,
}

impl UserRecord {
    pub(super) fn is_one(node: &Node<'_>) -> bool {
        node.has("id") && ["transitiveMemberOf", "groups", "roles"].iter().any(|key| node.has(key))
    }

    /// Reads a Graph user with `transitiveMemberOf`, or with plain `groups` and `roles`.
    pub(crate) fn read(node: &Node<'_>) -> Result<Self, String> {
        let id = node
            .text_of("id")
            .filter(|_| Self::is_one(node))
            .ok_or("a user needs `id`, and `groups`, `roles` or `transitiveMemberOf`")?;
        if node.has("transitiveMemberOf@odata.nextLink") {
            return Err("transitiveMemberOf: the list is cut short; follow its `@odata.nextLink`".to_owned());
        }
        let items = |key| node.get(key).map_or(&[][..], Node::items).iter();
        let (mut groups, mut roles) =
            (Vec::from_iter(items("groups").map(Node::as_text)), Vec::from_iter(items("roles").map(Node::as_text)));
        for entry in items("transitiveMemberOf") {
            match entry.odata_type().as_deref() {
                Some("administrativeunit") => {}
                kind if kind == Some("directoryrole") || entry.get("roleTemplateId").is_some() => {
                    roles.push(entry.text_of("roleTemplateId"))
                }
                _ => groups.push(entry.text_of("id")),
            }
        }
        let canonical = |ids: Vec<Option<&str>>| {
            let ids: Option<std::collections::BTreeSet<Id>> = ids.into_iter().map(|id| id.map(Id::new)).collect();
            ids.map(|ids| ids.iter().map(Id::to_string).collect())
                .ok_or("each group needs its `id`, and each role its `roleTemplateId`")
        };
        let is_enabled = match node.get("accountEnabled").map(|flag| &flag.value) {
            None => true,
            Some(Json::Boolean(flag)) => *flag,
            Some(_) => return Err("accountEnabled: expected true or false".to_owned()),
        };
        let is_guest = node.text_of("userType").is_some_and(|kind| kind.eq_ignore_ascii_case("guest"));
        let is_stated = |key: &str| {
            node.members().any(|member| {
                (member.is(key) || member.is("transitiveMemberOf")) && !matches!(member.node.value, Json::Null)
            })
        };
        let (groups, roles) =
            (is_stated("groups").then_some(canonical(groups)?), is_stated("roles").then_some(canonical(roles)?));
        Ok(Self { id: Id::new(id).to_string(), groups, roles, is_enabled, is_guest })
    }

    /// Graph's `userType` does not tell the kinds of guest apart, so we take the usual one.
    pub(crate) fn guest_type(&self) -> Option<GuestType> {
        self.is_guest.then_some(GuestType::B2bCollaborationGuest)
    }

    pub(crate) fn to_json(&self) -> Value {
        let kind = if self.is_guest { "Guest" } else { "Member" };
        json!({"id": self.id, "accountEnabled": self.is_enabled, "userType": kind, "groups": self.groups, "roles": self.roles})
    }
}
