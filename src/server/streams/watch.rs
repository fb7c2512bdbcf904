//! One open stream, from its first answer to its end.

use std::sync::Arc;

use tonic::Status;

use super::register::{Basis, Registration};
use crate::model::Vocabulary;
use crate::server::call::Call;
use crate::server::callers::UNKNOWN_CALLER;
use crate::server::decide::Decider;
use crate::server::grounds::DecisionInputs;
use crate::server::transport::limits::Share;

/// A question that can be asked again and again.
pub(in crate::server) trait Watched: Send + Sync {
    type Answer: Send;

    fn ask(&self, call: Call)
    -> impl Future<Output = Result<Finding<Self::Answer>, Status>> + Send;
}

pub(in crate::server) struct Finding<A> {
    pub answer: A,
    /// For an answer that allows, the terms on which it does. For one that does not, the cause.
    pub terms: Result<Vec<u8>, &'static str>,
    pub grounds: Option<DecisionInputs>,
    pub recheck_time: Option<i64>,
}

pub(in crate::server) struct Watch<W> {
    pub question: W,
    decider: Arc<Decider>,
    /// The call that began it. Each later decision is made under a copy.
    first_call: Call,
    /// Those of the last answer that was given.
    terms: Option<Vec<u8>>,
    /// `None` once it has ended.
    held: Option<(Registration, Share)>,
}

impl<W: Watched> Watch<W> {
    /// `room_on_connection` is the connection's own limit on open streams. It is registered before it
    /// is decided, so that no change falls in between.
    pub(in crate::server) fn open(
        decider: &Arc<Decider>,
        question: W,
        call: Call,
        room_on_connection: Option<Share>,
    ) -> Result<Self, Status> {
        let Some(held) = decider.streams.register().zip(room_on_connection) else {
            decider.metrics.shed("watches");
            return Err(Status::resource_exhausted(
                "the server holds as many open streams as it may; see --max-watches and --max-streams",
            ));
        };
        decider.metrics.open_streams.inc();
        Ok(Self {
            question,
            decider: Arc::clone(decider),
            first_call: call,
            terms: None,
            held: Some(held),
        })
    }

    pub(in crate::server) fn has_ended(&self) -> bool {
        self.held.is_none()
    }

    /// The first answer.
    pub(in crate::server) async fn answer(&mut self, resumes: bool) -> Result<W::Answer, Status> {
        let mut call = self.first_call.clone();
        call.is_for_open_stream = resumes;
        self.first_call.span = None;
        let finding = self.decide(call).await?;
        Ok(self.give(finding))
    }

    /// Waits until the answer may have changed. It is safe to cancel.
    pub(in crate::server) async fn woken(&self) {
        if let Some((registration, _)) = &self.held {
            registration.woken().await;
        }
    }

    /// Decides again, and gives the answer if it has changed. One that has not leaves no trace.
    pub(in crate::server) async fn changed_answer(&mut self) -> Result<Option<W::Answer>, Status> {
        let unseen = self.decide(self.first_call.again(true)).await?;
        if unseen.terms.as_ref().ok() == self.terms.as_ref() {
            return Ok(None);
        }
        let finding = self.decide(self.first_call.again(false)).await?;
        Ok(Some(self.give(finding)))
    }

    fn give(&mut self, finding: Finding<W::Answer>) -> W::Answer {
        match finding.terms {
            Ok(terms) => self.terms = Some(terms),
            Err(cause) => self.end(cause),
        }
        finding.answer
    }

    async fn decide(&mut self, mut call: Call) -> Result<Finding<W::Answer>, Status> {
        let Some((registration, _)) = self
            .held
            .as_ref()
            .filter(|(registration, _)| !registration.is_closed())
        else {
            self.end("shutdown");
            return Err(Status::unavailable("the server is shutting down"));
        };
        registration.rest_on(None);
        let setting_changes = self.decider.live.reloads.setting_changes();
        if !self.decider.renew_caller(&mut call) {
            self.end("unknown_caller");
            return Err(Status::unauthenticated(UNKNOWN_CALLER));
        }
        // Boxed, since a waiting stream would otherwise hold room for all the steps of a decision.
        match Box::pin(self.question.ask(call)).await {
            Ok(mut finding) => {
                let (grounds, recheck_time) = (finding.grounds.take(), finding.recheck_time);
                registration.rest_on(Some(Basis {
                    setting_changes,
                    grounds,
                    recheck_time,
                }));
                Ok(finding)
            }
            Err(status) => {
                self.end(match status.code() {
                    tonic::Code::PermissionDenied => "caller_not_allowed",
                    tonic::Code::Unavailable => "unavailable",
                    _ => "invalid_request",
                });
                Err(status)
            }
        }
    }
}

impl<W> Watch<W> {
    fn end(&mut self, cause: &'static str) {
        if self.held.take().is_none() {
            return;
        }
        self.decider.metrics.open_streams.dec();
        // One that was denied at once was never open.
        if self.terms.is_none() {
            return;
        }
        self.decider.metrics.stream_ended(cause);
        let Call { id, door, .. } = self.first_call;
        // At Envoy's door, every ordinary request ends in this way.
        if cause == "finished" {
            tracing::debug!(%id, door = door.name(), cause, "a stream has ended");
        } else {
            tracing::info!(%id, door = door.name(), cause, "a stream has ended");
        }
    }
}

impl<W> Drop for Watch<W> {
    fn drop(&mut self) {
        self.end("finished");
    }
}
