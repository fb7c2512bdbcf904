//! The one way in which every door decides.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Instant, SystemTime};

use smallvec::SmallVec;

use super::Candidate;
use super::call::Call;
use super::telemetry::{DecisionLog, Metrics};
use super::transport::costly::{BatchTurns, Pace};
use super::transport::limits::{MAX_BATCH, MAX_BATCH_EXPLANATIONS};
use crate::api::{
    self, EvaluateBatchRequest, EvaluateBatchResponse, EvaluateRequest, EvaluateResponse,
    RequestError,
};
use crate::directory::{self, Directory, Records};
use crate::engine::Decision;
use crate::model::{Outcome, SignIn, UserRecord};
use crate::state::{Live, LiveSet, Served};

const STALE: &str = "its data is older than --max-staleness or --max-sync-age allows";
const NO_POLICIES: &str = "it has no policies yet";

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
    candidate: Option<Candidate>,
    pub(super) metrics: Arc<Metrics>,
    pub(super) log: Option<DecisionLog>,
    /// A user whom the directory lacks has unknown memberships.
    is_directory_closed: bool,
    /// The data is older than the operator allows.
    pub(super) is_stale: AtomicBool,
    pub(super) batch_turns: BatchTurns,
    pub(super) is_draining: AtomicBool,
    /// The gateway doors have no signing keys of some issuer yet.
    pub(super) lacks_keys: AtomicBool,
}

/// Decides any number of requests against one revision.
pub(super) struct Snapshot<'a> {
    decider: &'a Decider,
    set: &'a LiveSet,
    directories: SmallVec<[&'a Directory; 2]>,
    call: &'a Call,
}

impl Decider {
    pub(crate) fn new(
        live: Arc<Live>,
        candidate: Option<Candidate>,
        metrics: Arc<Metrics>,
        log: Option<DecisionLog>,
        is_directory_closed: bool,
    ) -> Self {
        Self {
            live,
            candidate,
            metrics,
            log,
            is_directory_closed,
            is_stale: AtomicBool::new(false),
            batch_turns: BatchTurns::new(),
            is_draining: AtomicBool::new(false),
            lacks_keys: AtomicBool::new(false),
        }
    }

    pub(super) fn snapshot<'a>(
        &'a self,
        served: &'a Served,
        call: &'a Call,
    ) -> Result<Snapshot<'a>, NoDecision> {
        match served.set.as_deref() {
            _ if self.is_stale.load(Ordering::Relaxed) => Err(NoDecision::NotReady(STALE)),
            None => Err(NoDecision::NotReady(NO_POLICIES)),
            Some(set) => Ok(Snapshot {
                decider: self,
                set,
                directories: served.directories(),
                call,
            }),
        }
    }

    /// As `snapshot`, for a door that does not count its refusals itself.
    pub(super) fn snapshot_or_count<'a>(
        &'a self,
        served: &'a Served,
        call: &'a Call,
    ) -> Result<Snapshot<'a>, NoDecision> {
        self.snapshot(served, call)
            .inspect_err(|_| self.metrics.undecided(call.door, "not_ready"))
    }

    /// Notes a request that a gateway door answered without reading any policy.
    pub(super) fn passed_by(
        &self,
        call: &Call,
        request: &EvaluateRequest,
        outcome: &'static str,
        reason: &'static str,
    ) {
        self.metrics.undecided(
            call.door,
            if reason == "unavailable" {
                "not_ready"
            } else {
                reason
            },
        );
        self.log
            .iter()
            .for_each(|log| log.record(call, SystemTime::now(), request, Err((outcome, reason))));
    }

    /// Why the server should get no calls. It may still answer some.
    pub(super) fn why_not_ready(&self) -> Option<&'static str> {
        let flags = [
            (&self.is_draining, "it is draining"),
            (&self.is_stale, STALE),
            (&self.lacks_keys, "it has no signing keys of an issuer yet"),
        ];
        let flagged = flags
            .into_iter()
            .find(|(flag, _)| flag.load(Ordering::Relaxed))
            .map(|(_, cause)| cause);
        flagged.or_else(|| self.live.served().set.is_none().then_some(NO_POLICIES))
    }

    pub(super) fn is_ready(&self) -> bool {
        self.why_not_ready().is_none()
    }

    pub(super) fn evaluate(
        &self,
        call: &Call,
        request: &EvaluateRequest,
    ) -> Result<EvaluateResponse, NoDecision> {
        let served = self.live.served();
        Ok(self.snapshot_or_count(&served, call)?.respond(request)?)
    }

    pub(super) async fn evaluate_batch(
        &self,
        call: &Call,
        batch: &EvaluateBatchRequest,
    ) -> Result<EvaluateBatchResponse, NoDecision> {
        let served = Arc::clone(&self.live.served());
        let snapshot = self.snapshot_or_count(&served, call)?;
        let explained = batch
            .requests
            .iter()
            .filter(|request| request.explain)
            .count();
        snapshot.admit_batch("requests", batch.requests.len(), explained)?;
        let mut results = Vec::with_capacity(batch.requests.len());
        let mut pace = Pace::start();
        for request in &batch.requests {
            pace.pause_if_due().await;
            let result = match snapshot.respond(request) {
                Ok(response) => api::batch_result::Result::Response(response),
                Err(error) => api::batch_result::Result::Error((&error).into()),
            };
            results.push(api::BatchResult {
                result: Some(result),
            });
        }
        Ok(EvaluateBatchResponse { results })
    }
}

impl Snapshot<'_> {
    pub(super) fn decide<T>(
        &self,
        request: &EvaluateRequest,
        answer: impl FnOnce(&Decision<'_>, &SignIn<'_>) -> T,
    ) -> Result<T, RequestError> {
        let Self {
            decider:
                Decider {
                    candidate,
                    metrics,
                    log,
                    ..
                },
            set,
            ref directories,
            call,
        } = *self;
        let (started, now) = (Instant::now(), SystemTime::now());
        let decide = |sign_in: &mut SignIn<'_>, records: &Records| {
            if self.decider.is_directory_closed && call.door.takes_facts() {
                directory::close(sign_in, records);
            }
            let decision = set.evaluate(sign_in);
            metrics.decided(call.door, decision.outcome(), started.elapsed());
            set.count_hits(&decision);
            if let Some(span) = &call.span {
                span.record("outcome", decision.outcome().name())
                    .record("revision", set.revision());
            }
            if let Some(log) = log {
                log.record(call, now, request, Ok(&decision));
            }
            if let Some(candidate) = candidate {
                candidate.judge(call, request, sign_in, &decision, metrics);
            }
            answer(&decision, sign_in)
        };
        let decided = request.resolved(directories, now, decide);
        decided.inspect_err(|_| metrics.undecided(call.door, "invalid_request"))
    }

    /// Without counting or logging it. An invalid request counts as blocked.
    pub(super) fn outcome(&self, request: &EvaluateRequest) -> Outcome {
        let outcome = request.resolved(&self.directories, SystemTime::now(), |sign_in, _| {
            self.set.evaluate(sign_in).outcome()
        });
        outcome.unwrap_or(Outcome::Block)
    }

    pub(super) fn user(&self, id: &str) -> Option<Arc<UserRecord>> {
        if self.directories.is_empty() {
            None
        } else {
            Records::find_user(&self.directories, id)
        }
    }

    pub(super) fn respond(
        &self,
        request: &EvaluateRequest,
    ) -> Result<EvaluateResponse, RequestError> {
        self.decide(request, |decision, sign_in| {
            EvaluateResponse::new(decision, sign_in, request.explain)
        })
    }

    pub(super) fn admit_batch(
        &self,
        field: &str,
        size: usize,
        explained: usize,
    ) -> Result<(), RequestError> {
        if size > MAX_BATCH {
            return Err(RequestError::new(
                field,
                format!("has {size} entries, and the limit is {MAX_BATCH}"),
            ));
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
