//! Ids that refer to nothing.

use std::collections::HashSet;
use std::sync::LazyLock;

use super::Review;
use crate::ingest::Code;
use crate::model::Resolver;
use crate::model::{Control, Id, Named, builtin};
use crate::text::{is_guid, join, quote};

static BUILT_IN_ROLES: LazyLock<HashSet<&str>> =
    LazyLock::new(|| builtin::roles().map(|(id, _)| id).collect());

/// Ids are opaque, so only the marks that templates use give a placeholder away.
fn is_placeholder(id: &str) -> bool {
    let wrapped = [
        ("<", ">"),
        ("{", "}"),
        ("[", "]"),
        ("%", "%"),
        ("$", ""),
        ("__", "__"),
        ("#{", ""),
    ];
    let lower = id.to_ascii_lowercase();
    wrapped
        .iter()
        .any(|(open, close)| id.starts_with(open) && id.ends_with(close))
        || [
            "placeholder",
            "replace",
            "changeme",
            "will be excluded",
            "xxxxxxxx",
        ]
        .iter()
        .any(|mark| lower.contains(mark))
}

impl Review<'_> {
    pub(super) fn references(&mut self) {
        let conditions = &self.policy.conditions;
        let mut placeholders: Vec<(String, &str)> = Vec::new();
        for ((mode, subjects), (_, targets)) in conditions
            .subjects
            .both()
            .into_iter()
            .zip(conditions.targets.both())
        {
            for (object, key, ids) in [
                ("users", "Users", &subjects.users.ids),
                ("users", "Groups", &subjects.groups),
                ("users", "Roles", &subjects.roles),
                (
                    "clientApplications",
                    "ServicePrincipals",
                    &subjects.service_principals.ids,
                ),
                ("applications", "Applications", &targets.apps.ids),
            ] {
                let found = ids.iter().map(Id::as_str).filter(|id| is_placeholder(id));
                placeholders
                    .extend(found.map(|id| (format!("conditions.{object}.{mode}{key}"), id)));
            }
            let roles = subjects.roles.iter().map(Id::as_str);
            let resolver = Resolver::of_names(self.tenant);
            let is_known = |id: &str| {
                BUILT_IN_ROLES.contains(id)
                    || !resolver.meaning(Named::Role, id).into_named().is_empty()
            };
            let unknown: Vec<&str> = roles
                .filter(|id| !is_known(id) && !is_placeholder(id))
                .collect();
            if let Some(first) = unknown.first() {
                let place = self
                    .place
                    .find(&format!("conditions.users.{mode}Roles"), Some(first));
                let message = format!(
                    "not a known built-in role: {}",
                    join(unknown.iter().map(|id| self.tenant.names.quote(id)), ", ")
                );
                self.report(
                    Code::UnknownRole,
                    place,
                    message,
                    "Entra matches only built-in roles, by template id; for a custom role, use a group",
                );
            }
        }
        // Entra alone issues these ids, so anything but a GUID was typed in.
        for control in &self.policy.grant.controls {
            if let Control::TermsOfUse(id) = control
                && !is_guid(id.as_str())
            {
                placeholders.push(("grantControls.termsOfUse".to_owned(), id.as_str()));
            }
        }
        if self
            .policy
            .grant
            .controls
            .contains(&Control::ApprovedApplication)
        {
            let message = "`approvedApplication` has been read-only since 30 June 2026, so Entra refuses a new or edited policy with it";
            self.report(
                Code::RetiredControl,
                self.at("grantControls.builtInControls"),
                message,
                "require an app protection policy, `compliantApplication`, in its place",
            );
        }
        if let Some((path, first)) = placeholders.first() {
            let message = format!(
                "a placeholder stands where an id belongs: {}",
                join(placeholders.iter().map(|(_, id)| quote(id)), ", ")
            );
            self.report(
                Code::Placeholder,
                self.place.find(path, Some(first)),
                message,
                "replace it with the object's id; until then it matches nothing",
            );
        }
    }
}
