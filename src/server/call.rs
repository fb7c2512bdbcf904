//! One call at one door.

use std::sync::Arc;

use uuid::Uuid;

use super::callers::Caller;
use super::door::Door;
use super::telemetry::Span;
use crate::api;
use crate::model::Vocabulary;

const TRACEPARENT: http::HeaderName = http::HeaderName::from_static("traceparent");
/// How much of a host, path or method is logged.
const MAX_LOGGED_BYTES: usize = 2048;

#[derive(Clone)]
pub(super) struct Call {
    pub door: Door,
    /// Its caller states the facts, where others give a token.
    pub states_facts: bool,
    /// It decides about a stream that was let in earlier.
    pub is_for_open_stream: bool,
    /// It only finds out whether a stream's answer has changed, and is neither counted nor logged.
    pub is_quiet: bool,
    /// The id of the stream's first answer.
    pub stream_id: Option<Uuid>,
    /// `None` without `--callers`.
    pub caller: Option<Arc<Caller>>,
    pub id: Uuid,
    pub span: Option<Span>,
    /// The caller's W3C trace.
    pub trace_id: Option<u128>,
    /// Only at a door for tokens, and only for the decision log.
    pub target: Option<Box<HttpTarget>>,
}

/// What the request behind a gateway asks for.
#[derive(Clone)]
pub(super) struct HttpTarget {
    pub host: String,
    /// Without its query, which may hold a secret.
    pub path: String,
    pub method: Option<String>,
}

impl HttpTarget {
    pub(super) fn new(host: &str, path_and_query: &str, method: Option<&str>) -> Self {
        let cut = |text: &str| text[..text.floor_char_boundary(MAX_LOGGED_BYTES)].to_owned();
        Self {
            host: cut(host),
            path: cut(path_and_query.split(['?', '#']).next().unwrap_or_default()),
            method: method.map(cut),
        }
    }
}

impl Call {
    pub(super) fn new(
        door: Door,
        headers: &http::HeaderMap,
        extensions: &http::Extensions,
    ) -> Self {
        let id = Uuid::new_v4();
        let mut call = Self {
            door,
            states_facts: matches!(door, Door::Grpc | Door::Http | Door::AuthZen),
            is_for_open_stream: false,
            is_quiet: false,
            stream_id: None,
            caller: extensions.get().cloned(),
            id,
            span: extensions.get().cloned(),
            trace_id: None,
            target: None,
        };
        if let Some(span) = &call.span {
            span.set("door", door.name());
            span.set("decision.id", &id.to_string());
        }
        call.continue_trace(
            headers
                .get(TRACEPARENT)
                .and_then(|value| value.to_str().ok()),
        );
        call
    }

    /// A later decision about the stream that this call began.
    pub(super) fn again(&self, is_quiet: bool) -> Self {
        Self {
            id: Uuid::new_v4(),
            stream_id: Some(self.id),
            is_for_open_stream: true,
            is_quiet,
            ..self.clone()
        }
    }

    pub(super) fn of_grpc<T>(door: Door, request: &tonic::Request<T>) -> Self {
        Self::new(door, request.metadata().as_ref(), request.extensions())
    }

    pub(super) fn may_ask_about(&self, app: Option<&api::App>) -> bool {
        self.caller
            .as_ref()
            .is_none_or(|caller| caller.may_ask_about(app))
    }

    pub(super) fn may_explain(&self) -> bool {
        self.caller.as_ref().is_none_or(|caller| caller.explain)
    }

    pub(super) fn continue_trace(&mut self, traceparent: Option<&str>) {
        let stated = traceparent
            .and_then(|header| header.split('-').nth(1))
            .filter(|id| id.len() == 32);
        self.trace_id = self
            .trace_id
            .or_else(|| u128::from_str_radix(stated?, 16).ok());
    }
}

/// The id of one answer: that of its call, and in a batch also its position.
pub(super) fn decision_id(call: Uuid, batch_position: Option<usize>) -> String {
    let id = call
        .as_hyphenated()
        .encode_lower(&mut Uuid::encode_buffer())
        .to_owned();
    match batch_position {
        Some(position) => format!("{id}.{position}"),
        None => id,
    }
}
