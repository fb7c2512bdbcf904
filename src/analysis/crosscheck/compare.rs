//! Compares, policy by policy, what applies here with what applies in the tenant.

use std::collections::{BTreeSet, HashMap};
use std::time::SystemTime;

use serde::Serialize;
use serde_json::{Value, json};

use super::plan::can_be_asked;
use crate::api::{EvaluateRequest, RequestError};
use crate::engine::PolicySet;
use crate::ingest::write;
use crate::model::{Id, Policy, SignIn, State, Tenant, WhatIfVerdict};

/// The tenant's answer for each policy that it judged.
pub(crate) type Verdicts = HashMap<Id, WhatIfVerdict>;

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Crosscheck {
    pub sign_ins: usize,
    /// These two count one policy on one sign-in.
    pub agreements: usize,
    pub undecided: usize,
    pub differences: Vec<Difference>,
    /// The ids of policies that only the tenant has.
    pub only_in_tenant: BTreeSet<String>,
    /// The ids of our policies that it knows.
    #[serde(skip)]
    pub judged: BTreeSet<String>,
}

#[derive(Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Difference {
    pub policy_id: String,
    pub policy: String,
    pub applies_in_tenant: bool,
    /// As What If words them.
    pub tenant_reasons: String,
    pub our_reasons: String,
    pub request: EvaluateRequest,
}

impl Crosscheck {
    pub(crate) fn add(
        &mut self,
        set: &PolicySet,
        request: &EvaluateRequest,
        mut verdicts: Verdicts,
    ) -> Result<(), RequestError> {
        let sign_in = SignIn::new(request, SystemTime::now())?;
        self.sign_ins += 1;
        for ours in set.evaluate(&sign_in).explain(&sign_in) {
            let (policy, theirs) = (ours.policy, verdicts.remove(&Id::new(&ours.policy.id)));
            self.judged
                .extend(theirs.as_ref().map(|_| policy.id.clone()));
            let is_sure = !(ours.applies() && (ours.is_assumed || policy.has_doubtful_reach()));
            if !can_be_asked(policy) && policy.state != State::Disabled {
                self.undecided += 1;
                continue;
            }
            let comparable = match theirs {
                Some(theirs) if is_sure => theirs.applies.map(|applies| (applies, theirs.reasons)),
                _ => None,
            };
            match comparable {
                // A policy that is off in both is no evidence.
                Some((false, _)) | None if policy.state == State::Disabled => {}
                None => self.undecided += 1,
                Some((applies, _)) if applies == ours.applies() => self.agreements += 1,
                Some((applies_in_tenant, tenant_reasons)) => self.differences.push(Difference {
                    policy_id: policy.id.clone(),
                    policy: policy.name.clone(),
                    applies_in_tenant,
                    tenant_reasons,
                    our_reasons: ours.detail() + our_guess(policy, &sign_in),
                    request: request.clone(),
                }),
            }
        }
        self.only_in_tenant
            .extend(verdicts.into_keys().map(|id| id.to_string()));
        Ok(())
    }
}

/// Words to add where our answer rests on a point on which Microsoft is silent.
fn our_guess(policy: &Policy, sign_in: &SignIn<'_>) -> &'static str {
    if sign_in.target.app_id.is_none() && policy.conditions.targets.include.apps.all {
        " (whether all resources include a user action or a context is our guess)"
    } else {
        ""
    }
}

/// A test file that expects what the tenant said. It holds the policies, so it runs by itself.
pub(crate) fn as_tests(tenant: &Tenant, differences: &[Difference]) -> Value {
    let concerned = tenant.policies.iter().filter(|policy| {
        differences
            .iter()
            .any(|difference| difference.policy_id == policy.id)
    });
    let needs_locations = concerned
        .clone()
        .any(|policy| policy.conditions.locations.is_some());
    let mut export: Vec<Value> = concerned.clone().map(write::policy).collect();
    if needs_locations {
        export.extend(tenant.locations.values().map(write::location));
    }
    // A sync adds the tenant's own members to an app group.
    let asked: BTreeSet<Id> = differences
        .iter()
        .filter_map(|difference| difference.request.app.as_ref())
        .map(|app| Id::new(&app.id))
        .collect();
    let listed = concerned
        .flat_map(|policy| policy.conditions.targets.both())
        .flat_map(|(_, side)| &side.apps.ids);
    let members = |group: &Id| {
        Some((
            group.to_string(),
            Value::from_iter(
                tenant
                    .app_groups
                    .get(group)?
                    .intersection(&asked)
                    .map(Id::as_str),
            ),
        ))
    };
    export.push(json!({"condgate": {"appGroups": Value::from_iter(listed.filter_map(members)), "noTrustedLocations": !tenant.may_lack_trusted_locations && !tenant.locations.values().any(|location| location.is_trusted())}}));
    let case = |(number, difference): (usize, &Difference)| {
        let (verb, key) = if difference.applies_in_tenant {
            ("applies", "alsoApplied")
        } else {
            ("does not apply", "notApplied")
        };
        json!({
            "name": format!("{number}. What If says that {} {verb}", difference.policy),
            "request": difference.request,
            "expect": {key: [difference.policy_id]},
        })
    };
    json!({"cases": Value::from_iter((1..).zip(differences).map(case)), "export": export})
}
