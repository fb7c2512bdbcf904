//! `Watch`: a question from a service, answered again whenever the answer changes.

use futures_util::stream::{self, BoxStream, StreamExt};
use prost::Message;
use tonic::Status;

use super::authorize;
use crate::api::watch_request::Question;
use crate::api::watch_response::Answer;
use crate::api::{
    AuthorizeRequest, EvaluateRequest, EvaluateResponse, WatchRequest, WatchResponse,
};
use crate::model::Outcome;
use crate::server::authorizer::TokenDoor;
use crate::server::call::{Call, decision_id};
use crate::server::decide::NoDecision;
use crate::server::streams::{Finding, Watch, Watched};
use crate::server::transport::limits::Share;

/// A question is held for as long as its stream is open, so it must be smaller than other messages.
const MAX_QUESTION_BYTES: usize = 80 << 10;

pub(in crate::server) type Answers = BoxStream<'static, Result<WatchResponse, Status>>;

struct ServiceQuestion {
    door: TokenDoor,
    question: Question,
}

pub(in crate::server) async fn watch(
    door: &TokenDoor,
    mut call: Call,
    request: WatchRequest,
    room_on_connection: Option<Share>,
) -> Result<Answers, Status> {
    if request.encoded_len() > MAX_QUESTION_BYTES {
        return Err(Status::invalid_argument(format!(
            "the question is over the limit of {MAX_QUESTION_BYTES} bytes"
        )));
    }
    let Some(mut question) = request.question else {
        return Err(Status::invalid_argument("give `authorize` or `evaluate`"));
    };
    if let Question::Evaluate(facts) = &mut question {
        call.states_facts = true;
        if let Some(sign_in) = &mut facts.sign_in {
            sign_in.time = None;
        }
    }
    let question = ServiceQuestion {
        door: door.clone(),
        question,
    };
    let mut watch = Box::new(Watch::open(
        &door.decider,
        question,
        call,
        room_on_connection,
    )?);
    let first = watch.answer(request.resumes).await?;
    let later = stream::unfold(watch, async |mut watch| {
        while !watch.has_ended() {
            watch.woken().await;
            if let Some(answer) = Box::pin(watch.changed_answer()).await.transpose() {
                return Some((answer, watch));
            }
        }
        None
    });
    Ok(stream::iter([Ok(first)]).chain(later).boxed())
}

impl Watched for ServiceQuestion {
    type Answer = WatchResponse;

    async fn ask(&self, call: Call) -> Result<Finding<WatchResponse>, Status> {
        let found = match &self.question {
            Question::Authorize(request) => self.ask_with_token(call, request).await,
            Question::Evaluate(request) => self.ask_with_facts(&call, request),
        };
        Ok(found?)
    }
}

impl ServiceQuestion {
    async fn ask_with_token(
        &self,
        call: Call,
        request: &AuthorizeRequest,
    ) -> Result<Finding<WatchResponse>, NoDecision> {
        let mut verdict = authorize::verdict(&self.door, call, Ok(request)).await?;
        let (terms, grounds, recheck_time) = (
            verdict.stream_terms(),
            verdict.grounds.take(),
            verdict.recheck_time,
        );
        let answer = WatchResponse {
            allowed: terms.is_ok(),
            answer: Some(Answer::Authorize(authorize::response(verdict))),
        };
        Ok(Finding {
            answer,
            terms,
            grounds,
            recheck_time,
        })
    }

    fn ask_with_facts(
        &self,
        call: &Call,
        request: &EvaluateRequest,
    ) -> Result<Finding<WatchResponse>, NoDecision> {
        let decider = &self.door.decider;
        decider.admit_caller(call, request)?;
        let served = decider.live.served();
        let snapshot = decider.snapshot_or_count(&served, call)?;
        let grounds = snapshot.grounds(request);
        let finding = snapshot.decide(request, |decision, sign_in, records| {
            let mut response =
                EvaluateResponse::new(decision, sign_in, request.explain && !call.is_quiet);
            response.decision_id = Some(decision_id(call.id, None));
            let terms = match decision.outcome() {
                Outcome::Grant => Ok(response
                    .session
                    .as_ref()
                    .map(Message::encode_to_vec)
                    .unwrap_or_default()),
                Outcome::Challenge => Err("requirements_unmet"),
                Outcome::Block => Err("blocked"),
            };
            Finding {
                answer: WatchResponse {
                    allowed: terms.is_ok(),
                    answer: Some(Answer::Evaluate(response)),
                },
                terms,
                grounds,
                recheck_time: snapshot.recheck_time(&decision.session, sign_in, records, None),
            }
        });
        Ok(finding?)
    }
}
