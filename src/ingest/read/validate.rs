//! The rules by which Graph refuses a policy. We can evaluate such a policy, so an export only warns.

use super::Reader;
use crate::ingest::Code;
use crate::model::{
    Condition, Conditions, Control, Operator, Platform, Policy, UserAction, Vocabulary,
};

struct Validator<'a> {
    reader: &'a Reader<'a>,
    policy: &'a Policy,
}

pub(super) fn policy(reader: &Reader<'_>, policy: &Policy, has_name: bool) {
    let check = Validator { reader, policy };
    check.require(
        has_name,
        "",
        "the policy has no `displayName`",
        "give it a name",
    );
    check.structure();
    check.controls();
    check.risk_remedies();
    check.device_registration();
}

/// A rule's subject and target may be its plan's.
pub(super) fn rule(reader: &Reader<'_>, policy: &Policy) {
    let check = Validator { reader, policy };
    check.require(
        reader.root.get("displayName").is_some(),
        "",
        "the rule has no `displayName`",
        "give it a name",
    );
    check.controls();
    check.device_registration();
}

impl Validator<'_> {
    fn require(&self, holds: bool, path: &str, message: &str, help: &str) {
        if !holds {
            let node = path
                .split('.')
                .fold(self.reader.root, |node, key| node.get(key).unwrap_or(node));
            self.reader
                .report(Code::GraphValidation, node, message, help);
        }
    }

    fn has(&self, path: &str) -> bool {
        self.reader.root.at(path).is_some()
    }

    fn demands(&self, control: &Control) -> bool {
        self.policy.grant.controls.contains(control)
    }

    fn structure(&self) {
        let Conditions {
            subjects,
            targets,
            device_filter,
            excluded_device_states,
            ..
        } = &self.policy.conditions;
        let has_subject = !subjects.include.is_empty() || self.has("conditions.users.includeUsers");
        self.require(
            has_subject,
            "conditions.users",
            "the policy includes no users or workloads",
            "include some, or `None`",
        );
        let has_target = !targets.include.is_empty()
            || self.has("conditions.applications.includeUserActions")
            || self.has("conditions.applications.includeApplications");
        self.require(
            has_target,
            "conditions.applications",
            "the policy has no target",
            "include some applications, or `None`",
        );

        let include = &targets.include;
        let kinds = [
            include.names_resources(),
            !include.user_actions.is_empty(),
            !include.auth_contexts.is_empty(),
        ];
        self.require(
            kinds.iter().filter(|present| **present).count() <= 1,
            "conditions.applications",
            "a policy targets resources, user actions or authentication contexts, not several kinds",
            "split the policy",
        );
        self.require(
            subjects.include.service_principals.is_empty() || !subjects.include.names_people(),
            "conditions.clientApplications",
            "a policy covers users or workload identities, not both",
            "split the policy",
        );
        self.require(
            device_filter.is_none() || excluded_device_states.is_empty(),
            "conditions.devices",
            "a device filter cannot be combined with the deprecated device states",
            "express the states in the filter",
        );
    }

    fn controls(&self) {
        let Policy {
            conditions,
            grant,
            session,
            ..
        } = self.policy;
        self.require(
            !grant.block || grant.controls.is_empty(),
            "grantControls",
            "`block` must stand alone",
            "it wins, so remove the other controls",
        );
        self.require(
            grant.strength.is_none() || !self.demands(&Control::Mfa),
            "grantControls",
            "`mfa` and an authentication strength cannot be in one policy",
            "keep the strength alone",
        );
        self.require(
            conditions.subjects.include.service_principals.is_empty()
                || (grant.controls.is_empty() && session.sign_in_frequency.is_none()),
            "grantControls",
            "a policy for workload identities can only block",
            "use `block`",
        );

        let is_app_control = |control: &Control| {
            matches!(
                control,
                Control::ApprovedApplication | Control::CompliantApplication
            )
        };
        let unavoidable = match grant.operator {
            Operator::And => grant.controls.iter().any(is_app_control),
            Operator::Or => !grant.controls.is_empty() && grant.controls.iter().all(is_app_control),
        };
        let platforms = conditions.platforms;
        let picks_desktop = !platforms.allows(Platform::Unknown)
            && (platforms.allows(Platform::MacOs) || platforms.allows(Platform::Linux));
        self.require(
            !(unavoidable && picks_desktop),
            "conditions.platforms",
            "macOS and Linux cannot meet `approvedApplication` or `compliantApplication`",
            "remove those platforms, or offer another control with OR",
        );
    }

    fn risk_remedies(&self) {
        let Policy {
            conditions, grant, ..
        } = self.policy;
        let (password, remediation) = (
            self.demands(&Control::PasswordChange),
            self.demands(&Control::RiskRemediation),
        );
        if !password && !remediation {
            return;
        }
        let name = if password {
            Control::PasswordChange
        } else {
            Control::RiskRemediation
        };
        self.require(
            !(password && remediation),
            "grantControls",
            "`passwordChange` and `riskRemediation` cannot be combined",
            "keep one",
        );
        self.require(
            grant.operator == Operator::And
                && (grant.strength.is_some() || (password && self.demands(&Control::Mfa))),
            "grantControls",
            &format!(
                "`{name}` needs {} with the operator AND",
                if password {
                    "`mfa` or a strength"
                } else {
                    "a strength"
                }
            ),
            "add it, and set `operator` to AND",
        );
        let is_other = |condition: &&Condition| {
            !matches!(
                condition,
                Condition::Subject | Condition::Target | Condition::UserRisk
            )
        };
        let has_other_condition = Condition::ALL
            .iter()
            .filter(is_other)
            .any(|condition| conditions.restricts(*condition));
        self.require(
            conditions.user_risk.is_restricted()
                && conditions.targets.include.apps.all
                && conditions.targets.exclude.is_empty()
                && !has_other_condition,
            "conditions",
            &format!("`{name}` needs `userRiskLevels`, all applications without exclusions, and no other condition"),
            "move the other conditions to a policy of their own",
        );
    }

    fn device_registration(&self) {
        let Policy {
            conditions, grant, ..
        } = self.policy;
        if !conditions
            .targets
            .include
            .user_actions
            .contains(UserAction::RegisterDevice)
        {
            return;
        }
        self.require(
            !grant.block
                && grant
                    .controls
                    .iter()
                    .all(|control| matches!(control, Control::Mfa | Control::Strength(_))),
            "grantControls",
            "registering a device allows only `mfa` or an authentication strength",
            "remove the other controls",
        );
        self.require(
            !conditions.client_apps.is_restricted() && !conditions.restricts(Condition::Device),
            "conditions",
            "registering a device allows no client app or device condition",
            "remove those conditions",
        );
    }
}
