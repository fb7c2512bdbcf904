//! What `verify` and `diff` share.

use crate::analysis::Budget;
use crate::api::{Decision, EvaluateResponse};
use crate::model::Tenant;
use crate::text::{join, quote};

#[derive(clap::Args)]
pub(super) struct BudgetArgs {
    /// How long a proof may search before its answer is "unknown", in millions of steps
    #[arg(long, env = "CONDGATE_BUDGET", value_name = "N", default_value_t = Budget::DEFAULT.million_steps)]
    budget: u32,
}

impl BudgetArgs {
    pub(super) fn budget(&self) -> Budget {
        Budget { million_steps: self.budget }
    }
}

/// A response of this tenant's set, on one line.
pub(super) fn summary(response: &EvaluateResponse, tenant: &Tenant) -> String {
    let mut parts = vec![match response.decision() {
        Decision::Grant => "grant".to_owned(),
        Decision::Challenge => "challenge".to_owned(),
        Decision::Block | Decision::Unspecified => {
            let blockers = tenant.policies.iter().filter(|policy| response.blocked_by.contains(&policy.id));
            format!("block by {}", join(blockers.map(|policy| quote(&policy.name)), ", "))
        }
    }];
    for requirement in &response.requirements {
        let name = |control: &String| match control.strip_prefix("authenticationStrength:") {
            Some(id) => tenant.names.quote(id),
            None => control.clone(),
        };
        let status = if requirement.met { "met" } else { "not met" };
        parts.push(format!("{} ({status})", join(requirement.any_of.iter().map(name), " or ")));
    }
    let session = serde_json::json!(response.session);
    parts.extend(session.as_object().into_iter().flatten().map(|(control, value)| format!("{control} {value}")));
    parts.join("; ")
}
