//! Copies a tenant from Microsoft Graph. Nothing is published until all of it has been read.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::client::Graph;
use super::error::GraphError;
use super::memberships::MembershipIndex;
use super::records;
use super::tracked::Tracked;
use crate::directory::Directory;
use crate::ingest::{Definitions, write};
use crate::load::Contents;
use crate::model::{DeviceField, Id, Named, Vocabulary, builtin};

/// v1.0 leaves out whole policies, and has no plans.
const CONDITIONAL_ACCESS: &str = "beta/identity/conditionalAccess";
const UNSAFE_IN_PATH: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');
const MICROSOFT_TENANT: &str = "f8cdef31-a31e-4b4a-93e4-5f571e91255a";
const UNCERTAIN_OF_DEVICES: &[&str] = &[
    "extensionAttributes",
    "complianceExpirationDateTime",
    "deletedDateTime",
];
const UNCERTAIN_OF_USERS: &[&str] = &[
    "identities",
    "externalUserState",
    "creationType",
    "signInSessionsValidFromDateTime",
];

/// What is copied besides the policies and the devices.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Extras {
    pub memberships: bool,
    pub risky_users: bool,
    pub revoked_sessions: bool,
}

#[derive(Debug, thiserror::Error)]
#[error("the last copy has policy plans, and now they cannot be read: {0}")]
pub(crate) struct PlansLost(String);

pub(crate) struct TenantReader {
    graph: Graph,
    extras: Extras,
    full_read_interval: Duration,
    full_read_at: Option<Instant>,
    definitions: Definitions,
    /// Why the tenant seems to have no plans.
    plans_refused: Option<GraphError>,
    /// `None` if we may not read them.
    service_principals: Option<Vec<Value>>,
    devices: Tracked,
    users: Tracked,
    groups: Tracked,
    role_definitions: Vec<Value>,
    role_assignments: Vec<Value>,
    risky_users: Vec<Value>,
}

impl TenantReader {
    pub(crate) fn new(graph: Graph, extras: Extras, full_read_interval: Duration) -> Self {
        let of_devices = DeviceField::of_graph()
            .iter()
            .map(DeviceField::name)
            .collect();
        let of_users = vec![
            "id",
            "accountEnabled",
            "userType",
            "userPrincipalName",
            "displayName",
        ];
        let uncertain_of_users =
            &UNCERTAIN_OF_USERS[..UNCERTAIN_OF_USERS.len() - usize::from(!extras.revoked_sessions)];
        Self {
            graph,
            extras,
            full_read_interval,
            full_read_at: None,
            definitions: Definitions::default(),
            plans_refused: None,
            service_principals: None,
            devices: Tracked::new("devices", of_devices, UNCERTAIN_OF_DEVICES),
            users: Tracked::new("users", of_users, uncertain_of_users),
            groups: Tracked::new("groups", vec!["id", "displayName", "members"], &[]),
            role_definitions: Vec::new(),
            role_assignments: Vec::new(),
            risky_users: Vec::new(),
        }
    }

    fn reads_users(&self) -> bool {
        self.extras.memberships || self.extras.revoked_sessions
    }

    /// One round. Only after it has succeeded do the `contents` hold the tenant.
    pub(crate) async fn read(&mut self) -> Result<(), GraphError> {
        let is_full = self
            .full_read_at
            .is_none_or(|then| then.elapsed() >= self.full_read_interval);
        self.read_definitions().await?;
        if is_full {
            self.read_service_principals().await?;
        }
        let graph = &self.graph;
        self.devices.refresh(graph, is_full).await?;
        if self.reads_users() {
            self.users.refresh(graph, is_full).await?;
        }
        if self.extras.memberships {
            self.groups.refresh(graph, is_full).await?;
            self.role_definitions = graph
                .list("roles", "v1.0/roleManagement/directory/roleDefinitions")
                .await?;
            self.role_assignments = graph
                .list(
                    "role assignments",
                    "v1.0/roleManagement/directory/roleAssignments",
                )
                .await?;
        }
        if self.extras.risky_users {
            let path = "v1.0/identityProtection/riskyUsers?$top=500&$select=id,riskLevel,riskState";
            self.risky_users = graph.list("risky users", path).await?;
        }
        if is_full {
            self.full_read_at = Some(Instant::now());
        }
        Ok(())
    }

    async fn read_definitions(&mut self) -> Result<(), GraphError> {
        let graph = &self.graph;
        let policies = graph
            .list("policies", &format!("{CONDITIONAL_ACCESS}/policies"))
            .await?;
        let (mut plans, plans_refused) = match graph
            .list("plans", &format!("{CONDITIONAL_ACCESS}/plans"))
            .await
        {
            Err(error) if error.has_status(&[400, 404]) => (Vec::new(), Some(error)),
            plans => (plans?, None),
        };
        if let Some(error) = plans_refused.as_ref()
            && self.plans_refused.is_none()
        {
            tracing::warn!("the tenant is taken to have no policy plans: {error}");
        }
        plans.retain(|plan| plan.is_object() && plan["deletedDateTime"].is_null());
        for plan in &mut plans {
            let id = utf8_percent_encode(plan["id"].as_str().unwrap_or_default(), UNSAFE_IN_PATH)
                .to_string();
            plan["rules"] = graph
                .list(
                    "plans' rules",
                    &format!("{CONDITIONAL_ACCESS}/plans/{id}/rules"),
                )
                .await?
                .into();
        }
        let named_locations = graph
            .list(
                "named locations",
                &format!("{CONDITIONAL_ACCESS}/namedLocations"),
            )
            .await?;
        let authentication_strengths = graph
            .list(
                "authentication strengths",
                "v1.0/policies/authenticationStrengthPolicies",
            )
            .await?;
        self.definitions = Definitions {
            policies,
            plans,
            named_locations: named_locations.into_iter().map(Into::into).collect(),
            authentication_strengths,
            ..Definitions::default()
        };
        self.plans_refused = plans_refused;
        Ok(())
    }

    async fn read_service_principals(&mut self) -> Result<(), GraphError> {
        let path =
            "v1.0/servicePrincipals?$top=999&$select=id,appId,displayName,appOwnerOrganizationId";
        match self.graph.list("apps", path).await {
            Err(error) if error.has_status(&[400, 403, 404]) => {
                tracing::warn!(
                    "without Application.Read.All, apps get no names and Office365 no new members: {error}"
                );
            }
            read => self.service_principals = Some(read?),
        }
        Ok(())
    }

    /// The tenant as last read. The previous copy says who has been deleted since, and keeps what is not read.
    pub(crate) fn contents(
        &self,
        previous: &Definitions,
        previous_directory: &Directory,
    ) -> Result<Contents, PlansLost> {
        if let Some(error) = self.plans_refused.as_ref()
            && !previous.plans.is_empty()
        {
            return Err(PlansLost(error.to_string()));
        }
        let (mut directory, now) = (Directory::default(), Timestamp::now());
        records::copy_devices(&self.devices, previous_directory, now, &directory);
        if self.reads_users() {
            let memberships = self.extras.memberships.then(|| {
                MembershipIndex::new(&self.groups, &self.role_definitions, &self.role_assignments)
            });
            records::copy_users(
                &self.users,
                memberships.as_ref(),
                previous_directory,
                now,
                &directory,
            );
        } else {
            for user in previous_directory.users() {
                directory.set_user(&user.id.clone(), Some(user));
            }
        }
        // Dropping them would lift their blocks.
        if !self.extras.memberships
            && directory
                .users()
                .any(|user| user.groups.is_some() || user.roles.is_some())
        {
            tracing::warn!(
                "without --memberships, users keep the groups and roles of the last copy, however old"
            );
        }
        if self.extras.risky_users {
            records::copy_risks(&self.risky_users, &directory);
        }
        self.copy_names(&mut directory);
        let mut definitions = Definitions {
            settings: self.settings(previous),
            ..self.definitions.clone()
        };
        definitions.names = mentioned_names(&definitions, &directory);
        Ok(Contents {
            definitions,
            directory,
        })
    }

    fn copy_names(&self, directory: &mut Directory) {
        let mut name = |id: Option<&str>, kind: Named, name: Option<&Value>| {
            if let Some((id, name)) = id.zip(name.and_then(Value::as_str)) {
                directory.names.insert(&Id::new(id), kind, name);
            }
        };
        for (id, group) in self.groups.present() {
            name(Some(id), Named::Group, group.properties.get("displayName"));
        }
        for principal in self.service_principals.iter().flatten() {
            name(
                principal["appId"].as_str(),
                Named::App,
                principal.get("displayName"),
            );
            name(
                principal["id"].as_str(),
                Named::Workload,
                principal.get("displayName"),
            );
        }
    }

    fn settings(&self, previous: &Definitions) -> Value {
        let mut settings = Value::Null;
        if !self
            .definitions
            .named_locations
            .iter()
            .any(|location| location.value()["isTrusted"] == true)
        {
            settings["noTrustedLocations"] = true.into();
        }
        // Anyone can name an app "OneDrive", so the owner counts too.
        let is_office = |app: &&Value| {
            app["appOwnerOrganizationId"]
                .as_str()
                .is_some_and(|owner| owner.eq_ignore_ascii_case(MICROSOFT_TENANT))
                && app["displayName"]
                    .as_str()
                    .is_some_and(builtin::is_office_365_name)
        };
        let office = self.service_principals.as_ref().map_or_else(
            || previous.settings["appGroups"]["Office365"].clone(),
            |apps| {
                json!(BTreeSet::from_iter(
                    apps.iter()
                        .filter(is_office)
                        .filter_map(|app| app["appId"].as_str())
                ))
            },
        );
        if office.as_array().is_some_and(|apps| !apps.is_empty()) {
            settings["appGroups"]["Office365"] = office;
        }
        settings
    }
}

/// So that the policies read well without the directory.
fn mentioned_names(definitions: &Definitions, directory: &Directory) -> Vec<Value> {
    let (mut mentioned, mut pending) = (
        BTreeSet::new(),
        Vec::from_iter(definitions.policies.iter().chain(&definitions.plans)),
    );
    while let Some(value) = pending.pop() {
        match value {
            Value::Object(members) => pending.extend(members.values()),
            Value::Array(items) => pending.extend(items),
            Value::String(text) => drop(mentioned.insert(Id::new(text))),
            _ => {}
        }
    }
    let objects = directory
        .names
        .iter()
        .filter(|(id, ..)| mentioned.contains(*id))
        .filter_map(|(id, kind, name)| write::name(id, kind, name));
    let users = mentioned
        .iter()
        .filter_map(|id| directory.user(id.as_str()))
        .filter(|user| user.principal_name.is_some());
    objects
        .chain(users.map(
            |user| json!({"id": user.id, "userPrincipalName": user.principal_name, "displayName": user.display_name}),
        ))
        .collect()
}
