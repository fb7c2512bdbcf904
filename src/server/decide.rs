//! The one way in which every door decides.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicUsize, Ordering};
use std::time::Instant;

use smallvec::SmallVec;

use super::call::{Call, decision_id};
use super::callers::{Callers, UNKNOWN_CALLER};
use super::door::Door;
use super::grounds::DecisionInputs;
use super::telemetry::{Decided, DecisionLog, Metrics, Undecided};
use super::transport::connection::Peer;
use super::transport::costly::{BatchTurns, Pace};
use super::transport::limits::{MAX_BATCH, MAX_BATCH_EXPLANATIONS};
use super::{Candidate, Streams, clock};
use crate::api::{
    self, EvaluateBatchRequest, EvaluateBatchResponse, EvaluateRequest, EvaluateResponse,
    RequestError,
};
use crate::directory::{self, Directory, Records};
use crate::engine::{Decision, EVERY_TIME_SECONDS, PolicySet};
use crate::model::{DeviceRecord, Outcome, SessionControls, SignIn, UserRecord};
use crate::state::reload::Reloaded;
use crate::state::{Live, LiveSet, Served};

/// How the metrics label a call that came while the server could not decide.
pub(super) const NOT_READY: &str = "not_ready";
const STALE: &str = "its data is older than --max-staleness or --max-sync-age allows";
/// The end of the year 9999, after which protobuf has no time.
const LAST_SECOND: i64 = 253_402_300_799;
const NO_POLICIES: &str = "it has no policies yet";

/// Why there is no decision. No door turns this into a grant.
#[derive(Debug, thiserror::Error)]
pub(super) enum NoDecision {
    #[error(transparent)]
    Invalid(#[from] RequestError),
    #[error("the server is not ready: {0}")]
    NotReady(&'static str),
    #[error("this caller may not {0}; see --callers")]
    NotAllowed(&'static str),
}

pub(crate) struct Decider {
    pub(super) live: Arc<Live>,
    candidate: Option<Candidate>,
    pub(super) metrics: Arc<Metrics>,
    pub(super) log: Option<DecisionLog>,
    /// A user whom the directory lacks has unknown memberships.
    is_directory_closed: bool,
    /// Without it, anyone may ask anything.
    pub(super) callers: Option<Reloaded<Callers>>,
    /// The second at which the data will be too old unless a sync comes, or `i64::MAX`.
    pub(super) stale_at: AtomicI64,
    /// The data is older than the operator allows.
    pub(super) is_stale: AtomicBool,
    has_told_of_stranger: AtomicBool,
    pub(super) batch_turns: BatchTurns,
    pub(super) streams: Arc<Streams>,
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
    /// In a batch, the number of answers so far.
    batch_position: Option<AtomicUsize>,
}

impl Decider {
    pub(crate) fn new(
        live: Arc<Live>,
        candidate: Option<Candidate>,
        metrics: Arc<Metrics>,
        log: Option<DecisionLog>,
        is_directory_closed: bool,
        callers: Option<Reloaded<Callers>>,
        streams: Arc<Streams>,
    ) -> Self {
        Self {
            callers,
            streams,
            has_told_of_stranger: AtomicBool::new(false),
            stale_at: AtomicI64::new(i64::MAX),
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

    pub(crate) fn metrics(&self) -> &Arc<Metrics> {
        &self.metrics
    }

    pub(super) fn snapshot<'a>(
        &'a self,
        served: &'a Served,
        call: &'a Call,
    ) -> Result<Snapshot<'a>, NoDecision> {
        if self.is_stale.load(Ordering::Relaxed) {
            return Err(NoDecision::NotReady(STALE));
        }
        let Some(set) = served.set.as_deref() else {
            return Err(NoDecision::NotReady(NO_POLICIES));
        };
        Ok(Snapshot {
            decider: self,
            set,
            directories: served.directories(),
            call,
            batch_position: None,
        })
    }

    /// As `snapshot`, for a door that does not count its refusals itself.
    pub(super) fn snapshot_or_count<'a>(
        &'a self,
        served: &'a Served,
        call: &'a Call,
    ) -> Result<Snapshot<'a>, NoDecision> {
        self.snapshot(served, call)
            .inspect_err(|_| self.metrics.undecided(call.door, NOT_READY))
    }

    /// Notes a request that a door for tokens answered without reading any policy.
    pub(super) fn passed_by(&self, call: &Call, request: &EvaluateRequest, undecided: Undecided) {
        if call.is_quiet {
            return;
        }
        self.metrics.undecided(call.door, undecided.counted_as);
        if let Some(span) = &call.span
            && request.app.is_some()
        {
            span.set("condgate.app", app_id(request));
        }
        if let Some(log) = &self.log {
            log.record(call, clock::now(), request, Err(undecided));
        }
    }

    /// Refuses a request that goes beyond what `--callers` allows its caller.
    pub(super) fn admit_caller(
        &self,
        call: &Call,
        request: &EvaluateRequest,
    ) -> Result<(), NoDecision> {
        let refused = if !call.may_ask_about(request.app.as_ref()) {
            "ask about this app"
        } else if request.explain && !call.may_explain() {
            "ask for an explanation"
        } else {
            return Ok(());
        };
        self.passed_by(
            call,
            request,
            Undecided::refused((
                "caller_not_allowed",
                "the caller asked for more than it may",
            )),
        );
        Err(NoDecision::NotAllowed(refused))
    }

    /// Puts the caller among the request's extensions. False if `--callers` does not know it.
    pub(super) fn recognise_caller<B>(
        &self,
        door: Door,
        request: &mut http::Request<B>,
        peer: &Peer,
    ) -> bool {
        let Some(callers) = &self.callers else {
            return true;
        };
        let Some(caller) = callers
            .load()
            .identify(request.headers(), peer.certificate_names.as_deref())
        else {
            self.metrics.undecided(door, "unknown_caller");
            if !self.has_told_of_stranger.swap(true, Ordering::Relaxed) {
                tracing::warn!(peer = ?peer.address, "a call was refused, and later ones will only be counted: {UNKNOWN_CALLER}");
            }
            return false;
        };
        request.extensions_mut().insert(caller);
        true
    }

    /// Gives a stream's call its caller as the file has it now. False if it is no longer there.
    pub(super) fn renew_caller(&self, call: &mut Call) -> bool {
        let (Some(callers), Some(caller)) = (&self.callers, &call.caller) else {
            return true;
        };
        call.caller = callers.load().named(&caller.name);
        call.caller.is_some()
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
        self.admit_caller(call, request)?;
        let served = self.live.served();
        Ok(self.snapshot_or_count(&served, call)?.respond(request)?)
    }

    pub(super) async fn evaluate_batch(
        &self,
        call: &Call,
        batch: &EvaluateBatchRequest,
    ) -> Result<EvaluateBatchResponse, NoDecision> {
        for request in &batch.requests {
            self.admit_caller(call, request)?;
        }
        let served = Arc::clone(&self.live.served());
        let snapshot = self.snapshot_or_count(&served, call)?.for_batch();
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
    /// Each answer then gets an id of its own: the call's, and its position.
    pub(super) fn for_batch(self) -> Self {
        Self {
            batch_position: Some(AtomicUsize::new(0)),
            ..self
        }
    }

    pub(super) fn admit_caller(&self, request: &EvaluateRequest) -> Result<(), NoDecision> {
        self.decider.admit_caller(self.call, request)
    }

    /// `None` unless the call is for a stream.
    pub(super) fn grounds(&self, request: &EvaluateRequest) -> Option<DecisionInputs> {
        if !self.call.door.holds_streams() {
            return None;
        }
        Some(DecisionInputs::read(
            self.set.tenant.fingerprint,
            &self.directories,
            request,
        ))
    }

    pub(super) fn set(&self) -> &PolicySet {
        self.set
    }

    fn batch_position(&self) -> Option<usize> {
        self.batch_position
            .as_ref()
            .map(|position| position.load(Ordering::Relaxed))
    }

    fn close_directory(&self, sign_in: &mut SignIn<'_>, records: &Records) -> bool {
        self.decider.is_directory_closed
            && self.call.states_facts
            && directory::close(sign_in, records)
    }

    pub(super) fn decide<T>(
        &self,
        request: &EvaluateRequest,
        answer: impl FnOnce(&Decision<'_>, &SignIn<'_>, &Records) -> T,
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
            ..
        } = *self;
        let (started, now) = (Instant::now(), clock::now());
        let decide = |sign_in: &mut SignIn<'_>, records: &Records| {
            let is_closed = self.close_directory(sign_in, records);
            let decision = set.evaluate(sign_in);
            if call.is_quiet {
                return answer(&decision, sign_in, records);
            }
            metrics.decided(
                call.door,
                app_id(request),
                decision.outcome(),
                started.elapsed(),
            );
            set.count_hits(&decision);
            // The answers of a batch differ, and share one span.
            if let Some(span) = &call.span
                && self.batch_position.is_none()
            {
                span.set("condgate.app", app_id(request));
                span.set("outcome", decision.outcome().name());
                span.set("revision", set.revision());
            }
            if let Some(log) = log {
                let decided = Decided {
                    decision: &decision,
                    records,
                    is_closed,
                    batch_position: self.batch_position(),
                };
                log.record(call, now, request, Ok(decided));
            }
            if let Some(candidate) = candidate {
                candidate.judge(call, request, sign_in, &decision, metrics);
            }
            answer(&decision, sign_in, records)
        };
        let decided = request.resolved(directories, now, decide);
        decided.inspect_err(|_| metrics.undecided(call.door, "invalid_request"))
    }

    /// Decides without counting or logging, and adds the session controls to `session`. An invalid
    /// request counts as blocked.
    pub(super) fn outcome(
        &self,
        request: &EvaluateRequest,
        session: &mut SessionControls,
    ) -> Outcome {
        let outcome = request.resolved(&self.directories, clock::now(), |sign_in, records| {
            self.close_directory(sign_in, records);
            let decision = self.set.evaluate(sign_in);
            session.merge(&decision.session);
            decision.outcome()
        });
        outcome.unwrap_or(Outcome::Block)
    }

    /// The next second at which the clock alone could change a decision, for the doors that tell it.
    pub(super) fn recheck_time(
        &self,
        session: &SessionControls,
        sign_in: &SignIn<'_>,
        records: &Records,
        token_expiry: Option<i64>,
    ) -> Option<i64> {
        if !self.call.door.tells_recheck_time() {
            return None;
        }
        let now = sign_in.time;
        let mut moments = Vec::from_iter(token_expiry);
        let done = &sign_in.satisfied;
        for (limit, age) in [
            (session.sign_in_frequency, done.auth_age),
            (session.sign_in_frequency, done.mfa_age),
            (session.mfa_frequency, done.mfa_age),
        ] {
            if let (Some(limit), Some(age)) = (limit, age) {
                moments.push(now - age + i64::from(limit.max(EVERY_TIME_SECONDS)) + 1);
            }
        }
        moments.extend(
            self.set
                .windows
                .iter()
                .filter_map(|window| window.next_edge(now)),
        );
        moments.extend(
            records
                .device
                .as_ref()
                .and_then(DeviceRecord::compliance_expiry),
        );
        moments.push(self.decider.stale_at.load(Ordering::Relaxed));
        // The token may have run out since it was checked.
        let has_just_expired = token_expiry == Some(now);
        if has_just_expired {
            moments.push(now + 1);
        }
        moments
            .into_iter()
            .filter(|moment| (now + 1..LAST_SECOND).contains(moment))
            .min()
    }

    pub(super) fn device(&self, id: &str) -> Option<DeviceRecord> {
        Records::find_device(&self.directories, id)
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
        let response = self.decide(request, |decision, sign_in, _| {
            let mut response = EvaluateResponse::new(decision, sign_in, request.explain);
            response.decision_id = Some(decision_id(self.call.id, self.batch_position()));
            response
        });
        if let Some(position) = &self.batch_position {
            position.fetch_add(1, Ordering::Relaxed);
        }
        response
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

/// It is empty for a user action.
fn app_id(request: &EvaluateRequest) -> &str {
    request.app.as_ref().map_or("", |app| &app.id)
}
