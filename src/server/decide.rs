//! The one way in which every door decides.

use std::sync::Arc;
use std::time::SystemTime;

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
}

/// Decides any number of requests against one revision.
pub(super) struct Snapshot<'a> {
    pub set: &'a PolicySet,
    door: Door,
}

impl Decider {
    pub(super) fn with_snapshot<T>(
        &self,
        door: Door,
        work: impl FnOnce(&Snapshot<'_>) -> Result<T, Undecided>,
    ) -> Result<T, Undecided> {
        let guard = self.live.snapshot();
        let set = guard.as_deref().ok_or(Undecided::NotReady("it has no policies yet"))?;
        work(&Snapshot { set, door })
    }

    pub(super) fn is_ready(&self) -> bool {
        self.live.snapshot().is_some()
    }

    pub(super) fn evaluate(&self, door: Door, request: &EvaluateRequest) -> Result<EvaluateResponse, Undecided> {
        self.with_snapshot(door, |snapshot| Ok(snapshot.respond(request)?))
    }

    pub(super) fn evaluate_batch(&self, batch: &EvaluateBatchRequest) -> Result<EvaluateBatchResponse, Undecided> {
        self.with_snapshot(Door::Grpc, |snapshot| {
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
        tracing::debug!(door = %self.door, outcome = decision.outcome().name(), "decided");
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
