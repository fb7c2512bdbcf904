//! Words in an AuthZEN request that are not ours, but seem meant as a fact that we read.
//!
//! AuthZEN has us ignore what we do not know. Taking such a fact as "none" could let someone in, so it
//! is unknown instead, and the strictest reading counts.

use serde_json::Value;

use super::authzen_request::{Evaluation, is_alike};
use crate::api::{self, EvaluateRequest};
use crate::model::{Fact, Flags, Outcome, SessionControls};
use crate::server::decide::Snapshot;
use crate::text::quote;

/// Each fact, the field that we read it from, and other words for it.
#[rustfmt::skip]
const OTHER_WORDS: [(Fact, &str, &[&str]); 4] = [
    (Fact::Groups, "groups", &["group", "groupIds", "groupId", "memberOf", "transitiveMemberOf", "memberships"]),
    (Fact::Roles, "roles", &["role", "roleIds", "roleId", "wids", "directoryRoles", "memberOf", "transitiveMemberOf"]),
    (Fact::UserRisk, "risk", &["riskLevel", "userRisk", "userRiskLevel"]),
    (Fact::SignInRisk, "risk", &["riskLevel", "signInRisk", "signInRiskLevel", "riskLevelDuringSignIn"]),
];
/// Subject types that may stand for a workload, though we take them for a user.
#[rustfmt::skip]
const MACHINES: [&str; 10] = [
    "service", "application", "app", "agent", "client", "machine", "serviceAccount", "managedIdentity", "workloadIdentity", "bot",
];
const RISKS: [&str; 4] = ["none", "low", "medium", "high"];

#[derive(Default)]
pub(super) struct Slips {
    unknown: Flags<Fact>,
    may_be_workload: bool,
    pub warnings: Vec<String>,
}

impl Slips {
    pub(super) fn of(question: Evaluation<'_>) -> Self {
        let mut slips = Self::default();
        let (subject, context) = (question.member("subject"), question.member("context"));
        let of_user = [Fact::Groups, Fact::Roles, Fact::UserRisk];
        slips.look_in(&subject["properties"], &of_user, true);
        slips.look_in(&context["user"], &of_user, true);
        slips.look_in(&context["workload"], &[Fact::UserRisk], true);
        slips.look_in(&context["signIn"], &[Fact::SignInRisk], true);
        slips.look_in(context, &OTHER_WORDS.map(|(fact, ..)| fact), false);
        slips.look_in(subject, &of_user, false);

        let kind = subject["type"].as_str().unwrap_or_default();
        if MACHINES.iter().any(|machine| is_alike(kind, machine)) {
            slips.may_be_workload = true;
            slips.warnings.push(format!("the AuthZEN subject type {} may be a user or a workload, so the stricter outcome counts; write `user` or `workload`", quote(kind)));
        }
        slips
    }

    /// `is_read_here` says whether this object is the right place for our own word.
    fn look_in(&mut self, object: &Value, facts: &[Fact], is_read_here: bool) {
        // No key that is this long is near one of ours.
        for key in object
            .as_object()
            .into_iter()
            .flatten()
            .map(|(key, _)| key)
            .filter(|key| key.len() < 30)
        {
            for (fact, ours, others) in OTHER_WORDS.iter().filter(|(fact, ..)| facts.contains(fact))
            {
                let is_slip = if key == ours {
                    !is_read_here
                } else {
                    others.iter().any(|other| is_alike(key, other))
                        || (key.len().abs_diff(ours.len()) <= 1
                            && strsim::osa_distance(key, ours) == 1)
                };
                if is_slip {
                    self.unknown.insert(*fact);
                    self.warnings.push(format!("the AuthZEN member {} is not read, so `{fact}` is taken as unknown; send that instead", quote(key)));
                }
            }
        }
    }

    /// `None` if the request has only one reading.
    pub(super) fn strictest_reading(
        &self,
        snapshot: &Snapshot<'_>,
        request: &EvaluateRequest,
    ) -> Option<EvaluateRequest> {
        if self.warnings.is_empty() {
            return None;
        }
        // For a fact that is known, `None` keeps what the request says.
        let levels = |fact: Fact| {
            if self.unknown.contains(fact) {
                Vec::from(RISKS.map(Some))
            } else {
                vec![None]
            }
        };
        let mut strictest: Option<(Outcome, EvaluateRequest)> = None;
        for mut reading in self.subjects(request) {
            for subject_risk in levels(Fact::UserRisk) {
                for sign_in_risk in levels(Fact::SignInRisk) {
                    set_risks(&mut reading, subject_risk, sign_in_risk);
                    let outcome = snapshot.outcome(&reading, &mut SessionControls::default());
                    if strictest.as_ref().is_none_or(|(worst, _)| outcome > *worst) {
                        strictest = Some((outcome, reading.clone()));
                    }
                }
            }
        }
        strictest.map(|(_, reading)| reading)
    }

    fn subjects(&self, request: &EvaluateRequest) -> Vec<EvaluateRequest> {
        let mut written = request.clone();
        let Some(user) = &mut written.user else {
            return vec![written];
        };
        user.groups_unknown |= self.unknown.contains(Fact::Groups);
        user.roles_unknown |= self.unknown.contains(Fact::Roles);
        let workload = api::Workload {
            id: user.id.clone(),
            risk: user.risk.clone(),
            ..api::Workload::default()
        };

        let mut subjects = vec![written.clone()];
        if self.may_be_workload {
            for kind in ["servicePrincipal", "agent"] {
                let workload = api::Workload {
                    kind: kind.to_owned(),
                    ..workload.clone()
                };
                subjects.push(EvaluateRequest {
                    user: None,
                    workload: Some(workload),
                    ..written.clone()
                });
            }
            written
                .user
                .get_or_insert_default()
                .agent
                .get_or_insert_default();
            subjects.push(written);
        }
        subjects
    }
}

fn set_risks(request: &mut EvaluateRequest, of_subject: Option<&str>, of_sign_in: Option<&str>) {
    if let Some(level) = of_subject {
        if let Some(user) = &mut request.user {
            level.clone_into(&mut user.risk);
        }
        if let Some(workload) = &mut request.workload {
            level.clone_into(&mut workload.risk);
        }
    }
    if let Some(level) = of_sign_in {
        level.clone_into(&mut request.sign_in.get_or_insert_default().risk);
    }
}
