//! The one way in which every door decides.

use std::sync::Arc;
use std::time::SystemTime;

use uuid::Uuid;

use super::Gateway;
use crate::api::{self, EvaluateBatchRequest, EvaluateBatchResponse, EvaluateRequest, EvaluateResponse, RequestError};
use crate::engine::{Decision, PolicySet};
use crate::model::{SignIn, vocabulary};
use crate::state::Live;

pub(super) const MAX_BATCH: usize = 1000;
/// How many policy explanations one batch may ask for, since each is far larger than its request.
const MAX_BATCH_EXPLANATIONS: usize = 100_000;

vocabulary!(
    /// How a request came in.
    Door { Grpc = "grpc", Http = "http", Envoy = "envoy", ForwardAuth = "forward_auth", AuthZen = "authzen" }
);

/// Why there is no decision. No door turns this into a grant.
#[derive(Debug, thiserror::Error)]
pub(super) enum Undecided {
    #[error(transparent)]
    Invalid(#[from] RequestError),
    #[error("the server is not ready: {0}")]
    NotReady(&'static str),
}

pub(crate) struct Decider {
    pub live: Arc<Live>,
    pub gateway: Option<Gateway>,
}

/// Decides any number of requests against one revision.
pub(super) struct Snapshot<'a> {
    pub set: &'a PolicySet,
    call: &'a Call,
}

/// One call at one door.
pub(super) struct Call {
    pub door: Door,
    pub id: Uuid,
}

impl Call {
    pub(super) fn new(door: Door, _headers: &http::HeaderMap) -> Self {
        Self { door, id: Uuid::new_v4() }
    }
}

impl Decider {
    pub(super) fn with_snapshot<T>(
        &self,
        call: &Call,
        work: impl FnOnce(&Snapshot<'_>) -> Result<T, Undecided>,
    ) -> Result<T, Undecided> {
        let guard = self.live.snapshot();
        let set = guard.as_deref().ok_or(Undecided::NotReady("it has no policies yet"))?;
        work(&Snapshot { set, call })
    }

    /// Notes a request that a gateway door denied before any policy was read.
    pub(super) fn turned_away(&self, call: &Call, (reason, cause): (&'static str, &'static str)) {
        tracing::debug!(id = %call.id, reason, "turned away: {cause}");
    }

    pub(super) fn is_ready(&self) -> bool {
        self.live.snapshot().is_some()
    }

    pub(super) fn evaluate(&self, call: &Call, request: &EvaluateRequest) -> Result<EvaluateResponse, Undecided> {
        self.with_snapshot(call, |snapshot| Ok(snapshot.respond(request)?))
    }

    pub(super) fn evaluate_batch(
        &self,
        call: &Call,
        batch: &EvaluateBatchRequest,
    ) -> Result<EvaluateBatchResponse, Undecided> {
        self.with_snapshot(call, |snapshot| {
            snapshot.admit_batch(
                "requests",
                batch.requests.len(),
                batch.requests.iter().filter(|request| request.explain).count(),
            )?;
            let result = |request| match snapshot.respond(request) {
                Ok(response) => api::batch_result::Result::Response(response),
                Err(error) => api::batch_result::Result::Error((&error).into()),
            };
            let results =
                batch.requests.iter().map(|request| api::BatchResult { result: Some(result(request)) }).collect();
            Ok(EvaluateBatchResponse { results })
        })
    }
}

impl Snapshot<'_> {
    pub(super) fn decide<T>(
        &self,
        request: &EvaluateRequest,
        answer: impl FnOnce(&Decision<'_>, &SignIn<'_>) -> T,
    ) -> Result<T, RequestError> {
        let sign_in = SignIn::new(request, SystemTime::now())?;
        let decision = self.set.evaluate(&sign_in);
        tracing::debug!(door = %self.call.door, outcome = decision.outcome().name(), "decided");
        Ok(answer(&decision, &sign_in))
    }

    pub(super) fn respond(&self, request: &EvaluateRequest) -> Result<EvaluateResponse, RequestError> {
        self.decide(request, |decision, sign_in| EvaluateResponse::new(decision, sign_in, request.explain))
    }

    pub(super) fn admit_batch(&self, field: &str, size: usize, explained: usize) -> Result<(), RequestError> {
        if size > MAX_BATCH {
            return Err(RequestError::new(field, format!("has {size} entries, and the limit is {MAX_BATCH}")));
        }
        if explained * self.set.policies().len() > MAX_BATCH_EXPLANATIONS {
            return Err(RequestError::new(
                field,
                format!("asks for more than {MAX_BATCH_EXPLANATIONS} policy explanations"),
            ));
        }
        Ok(())
    }
}
