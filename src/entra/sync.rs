//! Copies a tenant from Microsoft Graph. Nothing is published until all of it has been read.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use serde_json::{Map, Value};

use super::client::{Connection, Graph, SyncError};
use crate::directory::Directory;
use crate::ingest::Definitions;
use crate::ingest::directory;
use crate::load::Contents;
use crate::model::Id;
use crate::model::UserRecord;
use crate::model::{DeviceField, Recorded, UserKind};

pub(crate) struct TenantReader {
    graph: Graph,
    /// `v1.0` or `beta`, for policies and locations.
    policy_api: &'static str,
    with_memberships: bool,
    devices: Tracked,
    users: Tracked,
    groups: Tracked,
}

/// A collection that is kept current with delta queries.
#[derive(Default)]
struct Tracked {
    objects: HashMap<String, Object>,
    delta_link: Option<String>,
}

#[derive(Default)]
struct Object {
    properties: Map<String, Value>,
    members: BTreeSet<String>,
    /// Kept, since Graph can restore it, and since a deleted user's tokens live on.
    is_removed: bool,
}

impl Tracked {
    async fn refresh(&mut self, graph: &mut Graph, name: &str, properties: &str) -> Result<(), String> {
        loop {
            // Taken now, so that a round that fails halfway is followed by a full one.
            let resumed = self.delta_link.take();
            if resumed.is_none() {
                self.objects.clear();
            }
            let first = resumed.clone().unwrap_or_else(|| format!("v1.0/{name}/delta?$select={properties}"));
            match graph.pages(&first, name, |change| self.apply(change)).await {
                Ok(link) => {
                    self.delta_link = link;
                    return Ok(());
                }
                Err(SyncError::Expired) if resumed.is_some() => {}
                Err(error) => return Err(error.to_string()),
            }
        }
    }

    fn present(&self) -> impl Iterator<Item = (&String, &Object)> {
        self.objects.iter().filter(|(_, object)| !object.is_removed)
    }

    /// A change may hold only some properties, and a large group's members span several pages.
    fn apply(&mut self, change: Value) {
        let (Some(id), Value::Object(mut properties)) = (change["id"].as_str().map(str::to_owned), change) else {
            return;
        };
        let object = self.objects.entry(id).or_default();
        object.is_removed = properties.remove("@removed").is_some();
        for member in properties.remove("members@delta").iter().filter_map(Value::as_array).flatten() {
            let id = member["id"].as_str().unwrap_or_default();
            if member.get("@removed").is_some() {
                object.members.remove(id);
            } else {
                object.members.insert(id.to_owned());
            }
        }
        object.properties.extend(properties);
    }
}

impl TenantReader {
    pub(crate) fn new(connection: Connection, use_beta: bool, with_memberships: bool) -> Result<Self, String> {
        let [devices, users, groups] = Default::default();
        Ok(Self {
            graph: Graph::new(connection)?,
            policy_api: if use_beta { "beta" } else { "v1.0" },
            with_memberships,
            devices,
            users,
            groups,
        })
    }

    pub(crate) async fn read(&mut self) -> Result<Contents, String> {
        let (api, graph) = (self.policy_api, &mut self.graph);
        let rules = Definitions {
            policies: graph.list(&format!("{api}/identity/conditionalAccess/policies"), "policies").await?,
            named_locations: graph
                .list(&format!("{api}/identity/conditionalAccess/namedLocations"), "named locations")
                .await?,
            authentication_strengths: graph
                .list("v1.0/policies/authenticationStrengthPolicies", "authentication strengths")
                .await?,
            plans: Vec::new(),
        };
        self.devices
            .refresh(
                graph,
                "devices",
                &format!("{},extensionAttributes", crate::text::join(DeviceField::of_graph().iter(), ",")),
            )
            .await?;
        let directory = Directory::default();
        for (id, device) in self.devices.present() {
            let read = |properties: Value| directory::device(properties.to_string().as_bytes()).whole();
            // One odd device must not hold back every other change.
            let device = read(device.properties.clone().into()).or_else(|cause| {
                tracing::warn!(id, "this device cannot be read, so it is copied as disabled: {cause}");
                read(serde_json::json!({"id": id, "deviceId": device.properties.get("deviceId"), "accountEnabled": false}))
            });
            device.iter().for_each(|device| drop(directory.set_device(device.device_id(), Some(device.clone()))));
        }
        if self.with_memberships {
            self.read_users(&directory).await?;
        }
        Ok(Contents { rules, directory })
    }

    async fn read_users(&mut self, directory: &Directory) -> Result<(), String> {
        self.users.refresh(&mut self.graph, "users", "id,accountEnabled,userType").await?;
        self.groups.refresh(&mut self.graph, "groups", "id,members").await?;
        let definitions = self.graph.list("v1.0/roleManagement/directory/roleDefinitions", "roles").await?;
        let assignments = self.graph.list("v1.0/roleManagement/directory/roleAssignments", "role assignments").await?;

        // Custom roles, and assignments to an administrative unit or one object, do not count.
        let built_in = definitions.iter().filter(|role| role["isBuiltIn"] == true);
        let templates: HashMap<&Value, &str> =
            built_in.filter_map(|role| Some((&role["id"], role["templateId"].as_str()?))).collect();
        let mut roles_of: HashMap<&str, Vec<&str>> = HashMap::new();
        for assignment in assignments.iter().filter(|assignment| assignment["directoryScopeId"] == "/") {
            let principal = assignment["principalId"].as_str().unwrap_or_default();
            roles_of.entry(principal).or_default().extend(templates.get(&assignment["roleDefinitionId"]));
        }
        let mut parents: HashMap<&str, Vec<&str>> = HashMap::new();
        for (id, group) in self.groups.present() {
            group.members.iter().for_each(|member| parents.entry(member).or_default().push(id));
        }
        for (id, Object { properties, is_removed, .. }) in &self.users.objects {
            let (mut groups, mut pending) = (BTreeSet::new(), vec![id.as_str()]);
            while let Some(member) = pending.pop() {
                pending
                    .extend(parents.get(member).into_iter().flatten().copied().filter(|group| groups.insert(*group)));
            }
            let roles: BTreeSet<&str> = groups
                .iter()
                .chain([&id.as_str()])
                .filter_map(|holder| roles_of.get(holder))
                .flatten()
                .copied()
                .collect();
            let [groups, roles] = [groups, roles].map(|ids| {
                Some(Recorded { ids: ids.into_iter().map(|id| Id::new(id).to_string()).collect(), is_partial: false })
            });
            let is_enabled = !is_removed && properties.get("accountEnabled").is_none_or(|flag| flag != false);
            let is_guest = properties.get("userType").is_some_and(|kind| kind == "Guest");
            directory.set_user(
                id,
                Some(Arc::new(UserRecord {
                    id: Id::new(id).to_string(),
                    groups,
                    roles,
                    is_enabled: Some(is_enabled),
                    kind: is_guest.then_some(UserKind::InternalOrB2bGuest),
                    ..UserRecord::default()
                })),
            );
        }
        Ok(())
    }
}
