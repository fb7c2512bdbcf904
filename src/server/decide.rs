//! The one way in which every door decides.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Instant, SystemTime};

use super::Candidate;
use super::call::Call;
use super::telemetry::{DecisionLog, Metrics};
use super::transport::limits::{MAX_BATCH, MAX_BATCH_EXPLANATIONS};
use crate::api::{self, EvaluateBatchRequest, EvaluateBatchResponse, EvaluateRequest, EvaluateResponse, RequestError};
use crate::directory::Records;
use crate::engine::Decision;
use crate::model::SignIn;
use crate::state::{Live, LiveSet};

/// Why there is no decision. No door turns this into a grant.
#[derive(Debug, thiserror::Error)]
pub(super) enum NoDecision {
    #[error(transparent)]
    Invalid(#[from] RequestError),
    #[error("the server is not ready: {0}")]
    NotReady(&'static str),
}

pub(crate) struct Decider {
    pub(super) live: Arc<Live>,
    candidate: Option<Arc<Candidate>>,
    pub(super) metrics: Arc<Metrics>,
    pub(super) log: Option<DecisionLog>,
    /// The store has been out of reach for longer than the operator allows.
    pub(super) is_stale: AtomicBool,
    pub(super) is_draining: AtomicBool,
}

/// Decides any number of requests against one revision.
pub(super) struct Snapshot<'a> {
    decider: &'a Decider,
    set: &'a LiveSet,
    call: &'a Call,
}

impl Decider {
    pub(crate) fn new(
        live: Arc<Live>,
        candidate: Option<Arc<Candidate>>,
        metrics: Arc<Metrics>,
        log: Option<DecisionLog>,
    ) -> Self {
        Self { live, candidate, metrics, log, is_stale: AtomicBool::new(false), is_draining: AtomicBool::new(false) }
    }

    pub(super) fn with_snapshot<T>(
        &self,
        call: &Call,
        work: impl FnOnce(&Snapshot<'_>) -> Result<T, NoDecision>,
    ) -> Result<T, NoDecision> {
        let cause = match self.live.snapshot().as_deref() {
            _ if self.is_stale.load(Ordering::Relaxed) => "its data is older than --max-staleness",
            None => "it has no policies yet",
            Some(set) => return work(&Snapshot { decider: self, set, call }),
        };
        self.metrics.undecided(call.door, "not_ready");
        Err(NoDecision::NotReady(cause))
    }

    /// Notes a request that a gateway door denied before any policy was read.
    pub(super) fn turned_away(&self, call: &Call, reason: &'static str) {
        self.metrics.undecided(call.door, reason);
        self.log.iter().for_each(|log| log.record(call, SystemTime::now(), &EvaluateRequest::default(), Err(reason)));
    }

    /// A draining server is not ready, but it still answers.
    pub(super) fn is_ready(&self) -> bool {
        self.live.snapshot().is_some()
            && !self.is_stale.load(Ordering::Relaxed)
            && !self.is_draining.load(Ordering::Relaxed)
    }

    pub(super) fn evaluate(&self, call: &Call, request: &EvaluateRequest) -> Result<EvaluateResponse, NoDecision> {
        self.with_snapshot(call, |snapshot| Ok(snapshot.respond(request)?))
    }

    pub(super) fn evaluate_batch(
        &self,
        call: &Call,
        batch: &EvaluateBatchRequest,
    ) -> Result<EvaluateBatchResponse, NoDecision> {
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
        let Self { decider: Decider { live, candidate, metrics, log, .. }, set, call } = *self;
        let (started, now) = (Instant::now(), SystemTime::now());
        let decide = |sign_in: &mut SignIn<'_>, _: &Records| {
            let decision = set.evaluate(sign_in);
            metrics.decided(call.door, decision.outcome(), started.elapsed());
            set.count_hits(&decision);
            if let Some(span) = &call.span {
                span.record("outcome", decision.outcome().name()).record("revision", set.revision());
            }
            if let Some(log) = log {
                log.record(call, now, request, Ok(&decision));
            }
            if let Some(candidate) = candidate {
                candidate.judge(call, request, sign_in, &decision, metrics);
            }
            answer(&decision, sign_in)
        };
        let decided = live.with_directories(|directories| request.resolved(directories, now, decide));
        decided.inspect_err(|_| metrics.undecided(call.door, "invalid_request"))
    }

    pub(super) fn respond(&self, request: &EvaluateRequest) -> Result<EvaluateResponse, RequestError> {
        self.decide(request, |decision, sign_in| EvaluateResponse::new(decision, sign_in, request.explain))
    }

    pub(super) fn admit_batch(&self, field: &str, size: usize, explained: usize) -> Result<(), RequestError> {
        if size > MAX_BATCH {
            return Err(RequestError::new(field, format!("has {size} entries, and the limit is {MAX_BATCH}")));
        }
        if explained > 1 && explained * self.set.policies().len() > MAX_BATCH_EXPLANATIONS {
            return Err(RequestError::new(
                field,
                format!("asks for more than {MAX_BATCH_EXPLANATIONS} policy explanations"),
            ));
        }
        Ok(())
    }
}
