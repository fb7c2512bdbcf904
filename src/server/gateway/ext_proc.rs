//! Envoy's external processing service: a check that goes on for as long as its request is open.
//!
//! If this side stream ends cleanly, Envoy lets the request go on unwatched. So it ends only with an
//! error, unless Envoy has ended it first.

use std::time::Duration;

use envoy_types::pb::envoy::config::core::v3::HeaderValue;
use envoy_types::pb::envoy::service::ext_proc::v3::processing_request::Request as Event;
use envoy_types::pb::envoy::service::ext_proc::v3::processing_response::Response as Reply;
use envoy_types::pb::envoy::service::ext_proc::v3::{
    CommonResponse, HeaderMutation, HeadersResponse, ImmediateResponse, ProcessingRequest,
    ProcessingResponse,
};
use envoy_types::pb::envoy::r#type::v3::HttpStatus;
use futures_util::stream::{self, StreamExt};
use tonic::body::Body;
use tonic::{Code, Status, Streaming};
use uuid::Uuid;

use super::held_request::HeldRequest;
use super::{GatewayAnswer, envoy};
use crate::server::authorizer::{Denial, TokenDoor};
use crate::server::call::Call;
use crate::server::door::Door;
use crate::server::streams::Watch;
use crate::server::transport::codec::Codec;
use crate::server::transport::connection::Peer;
use crate::server::transport::limits::{MAX_HEADER_BYTES, Metered};

pub(in crate::server) const SERVICE: &str = "envoy.service.ext_proc.v3.ExternalProcessor";
pub(in crate::server) const PATH: &str = "/envoy.service.ext_proc.v3.ExternalProcessor/Process";
/// How long Envoy gets to close the side stream after a denial.
const MAX_WAIT: Duration = Duration::from_secs(1);

type Events = Streaming<Box<ProcessingRequest>>;

/// One request through Envoy, after its first answer.
struct Session {
    events: Events,
    /// `None` if it was denied before it could be watched.
    watch: Option<Watch<HeldRequest>>,
}

pub(in crate::server) async fn serve(
    door: &TokenDoor,
    request: http::Request<Metered<hyper::body::Incoming>>,
    peer: Peer,
) -> http::Response<Body> {
    let service = tower::service_fn(async |request: tonic::Request<Events>| {
        let (first, session) = Box::pin(begin(door, request, &peer)).await?;
        let later = stream::unfold(Some(Box::new(session)), async |session| {
            let mut session = session?;
            match session.next_reply().await? {
                Ok(reply) => Some((Ok(reply), Some(session))),
                Err(status) => Some((Err(status), None)),
            }
        });
        Ok(tonic::Response::new(stream::iter([Ok(first)]).chain(later)))
    });
    let mut grpc = tonic::server::Grpc::new(Codec::default())
        .max_decoding_message_size(2 * MAX_HEADER_BYTES as usize);
    let response = grpc.streaming(service, request).await;
    // `failure_mode_allow` would turn an error into a grant.
    if response.headers().contains_key("grpc-status") {
        return denial_response(&Denial::Unreadable(
            "the request's headers did not come first, or are past a limit on their size",
        ));
    }
    response
}

pub(in crate::server) fn denial_response(denial: &Denial) -> http::Response<Body> {
    envoy::successful_call(&reply_for(GatewayAnswer::deny(Uuid::new_v4(), denial)))
}

async fn begin(
    door: &TokenDoor,
    request: tonic::Request<Events>,
    peer: &Peer,
) -> Result<(Box<ProcessingResponse>, Session), Status> {
    let call = Call::of_grpc(Door::ExtProc, &request);
    let id = call.id;
    let (metadata, _, mut events) = request.into_parts();
    let first = events.message().await?;
    let held = first.and_then(|first| HeldRequest::new(door, *first, &metadata));
    let held = held.ok_or_else(|| Status::invalid_argument("no request headers"))?;

    let mut watch = Watch::open(&door.decider, held, call, peer.room_for_stream()).ok();
    let mut answer = None;
    if let Some(watch) = &mut watch {
        answer = watch.answer(false).await.ok();
        watch.question.forget_cookies();
    }
    let answer = answer.unwrap_or_else(|| unavailable(id));
    Ok((reply_for(answer), Session { events, watch }))
}

impl Session {
    /// `None` once Envoy has closed its side.
    async fn next_reply(&mut self) -> Option<Result<Box<ProcessingResponse>, Status>> {
        let Some(watch) = self.watch.as_mut().filter(|watch| !watch.has_ended()) else {
            if let Ok(Ok(None)) = tokio::time::timeout(MAX_WAIT, self.events.message()).await {
                return None;
            }
            return Some(Err(Status::new(
                Code::PermissionDenied,
                "the request is denied",
            )));
        };
        loop {
            tokio::select! {
                biased;
                () = watch.woken() => {}
                event = self.events.message() => return event.transpose().map(|event| go_on(&*event?)),
            }
            match Box::pin(watch.changed_answer()).await {
                // The request's headers are gone, so new session controls cannot be told to the app.
                Ok(None | Some(GatewayAnswer { status: 200, .. })) => {}
                Ok(Some(denial)) => return Some(Ok(reply_for(denial))),
                Err(_) => {
                    return Some(Ok(reply_for(unavailable(Uuid::new_v4()))));
                }
            }
        }
    }
}

/// A status that callers retry, and a sentence, which also suits a gRPC client.
fn unavailable(id: Uuid) -> GatewayAnswer {
    let mut answer = GatewayAnswer::deny(id, &Denial::Unavailable);
    answer.headers.retain(|(name, _)| *name != "content-type");
    GatewayAnswer {
        status: 503,
        body: Denial::Unavailable.reason().1.to_owned(),
        ..answer
    }
}

fn wrapped(reply: Reply) -> Box<ProcessingResponse> {
    Box::new(ProcessingResponse {
        response: Some(reply),
        ..ProcessingResponse::default()
    })
}

/// Lets a later part of the exchange pass as it is.
fn go_on(event: &ProcessingRequest) -> Result<Box<ProcessingResponse>, Status> {
    let reply = match event.request {
        Some(Event::ResponseHeaders(_)) => Reply::ResponseHeaders(Default::default()),
        Some(Event::RequestTrailers(_)) => Reply::RequestTrailers(Default::default()),
        Some(Event::ResponseTrailers(_)) => Reply::ResponseTrailers(Default::default()),
        _ => {
            return Err(Status::invalid_argument(
                "send only headers and trailers; set the body modes to NONE",
            ));
        }
    };
    Ok(wrapped(reply))
}

fn reply_for(answer: GatewayAnswer) -> Box<ProcessingResponse> {
    let mut headers = HeaderMutation::default();
    for (key, value) in answer.headers {
        let header = HeaderValue {
            key: key.to_owned(),
            raw_value: value.into_bytes(),
            ..HeaderValue::default()
        };
        headers.set_headers.push(envoy::overwriting(header));
    }
    if answer.status == 200 {
        let changes = CommonResponse {
            header_mutation: Some(headers),
            ..CommonResponse::default()
        };
        return wrapped(Reply::RequestHeaders(HeadersResponse {
            response: Some(changes),
        }));
    }
    wrapped(Reply::ImmediateResponse(ImmediateResponse {
        status: Some(HttpStatus {
            code: answer.status.into(),
        }),
        headers: Some(headers),
        body: answer.body.into_bytes(),
        grpc_status: None,
        details: format!("condgate_{}", answer.reason),
    }))
}
