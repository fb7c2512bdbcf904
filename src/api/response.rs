//! Writes a decision as a response.

use std::time::SystemTime;

use super::{EvaluateRequest, EvaluateResponse, RequestError, proto};
use crate::engine::{Decision, Explanation, Outcome, PolicySet, Requirement};
use crate::model::{SessionControls, SignIn, Vocabulary};

impl PolicySet {
    /// Answers a request as the `Evaluate` call does. `now` stands in for a missing `signIn.time`.
    pub fn answer(
        &self,
        request: &EvaluateRequest,
        now: SystemTime,
    ) -> Result<EvaluateResponse, RequestError> {
        let sign_in = SignIn::new(request, now)?;
        Ok(EvaluateResponse::new(
            &self.evaluate(&sign_in),
            &sign_in,
            request.explain,
        ))
    }
}

impl EvaluateResponse {
    pub(crate) fn new(decision: &Decision<'_>, sign_in: &SignIn<'_>, explain: bool) -> Self {
        let mut response = Self::from(decision);
        if explain {
            response.explanation = decision.explain(sign_in).iter().map(explanation).collect();
        }
        response
    }
}

fn spelled(member: impl Vocabulary) -> String {
    member.name().to_owned()
}

impl From<&Decision<'_>> for EvaluateResponse {
    fn from(decision: &Decision<'_>) -> Self {
        let outcome = match decision.outcome() {
            Outcome::Grant => proto::Decision::Grant,
            Outcome::Challenge => proto::Decision::Challenge,
            Outcome::Block => proto::Decision::Block,
        };
        let report_only = decision
            .report_only()
            .map(|(policy, result)| proto::ReportOnlyResult {
                policy_id: policy.id.clone(),
                result: spelled(result),
            });
        Self {
            decision: outcome.into(),
            requirements: decision.requirements().map(requirement).collect(),
            blocked_by: decision
                .blockers()
                .map(|policy| policy.id.clone())
                .collect(),
            session: Some((&decision.session).into()),
            report_only: report_only.collect(),
            assumed: decision.assumed.iter().map(spelled).collect(),
            revision: decision.set.revision().to_owned(),
            explanation: Vec::new(),
            decision_id: None,
            locked_out: decision.is_locked_out(),
            block_reason: decision.block_reason.map(spelled).unwrap_or_default(),
        }
    }
}

fn requirement(requirement: Requirement<'_>) -> proto::Requirement {
    proto::Requirement {
        any_of: requirement.clause.names.clone(),
        met: requirement.is_met(),
        policy_ids: requirement
            .policies()
            .map(|policy| policy.id.clone())
            .collect(),
    }
}

impl From<&SessionControls> for proto::Session {
    fn from(session: &SessionControls) -> Self {
        Self {
            sign_in_frequency_seconds: session.sign_in_frequency,
            mfa_frequency_seconds: session.mfa_frequency,
            persistent_browser: session.persistent_browser.map(spelled),
            cloud_app_security: session.cloud_app_security.map(spelled),
            application_enforced_restrictions: session
                .application_enforced_restrictions
                .then_some(true),
            secure_sign_in_session: session.secure_sign_in_session.then_some(true),
            disable_resilience_defaults: session.disable_resilience_defaults.then_some(true),
            continuous_access_evaluation: session.continuous_evaluation.map(spelled),
            filtering_profiles: session.filtering_profiles.iter().cloned().collect(),
            other_controls: session.unknown.iter().cloned().collect(),
        }
    }
}

fn explanation(explanation: &Explanation<'_>) -> proto::PolicyExplanation {
    let mut reasons: Vec<String> = explanation
        .failures
        .iter()
        .map(|(reason, _)| spelled(*reason))
        .collect();
    reasons.dedup();
    proto::PolicyExplanation {
        policy_id: explanation.policy.id.clone(),
        display_name: explanation.policy.name.clone(),
        applies: explanation.applies(),
        reasons,
        detail: explanation.detail(),
        result: spelled(explanation.result),
    }
}

impl From<&RequestError> for proto::Error {
    fn from(error: &RequestError) -> Self {
        Self {
            code: "INVALID_ARGUMENT".to_owned(),
            message: error.to_string(),
            field: error.field().to_owned(),
        }
    }
}
