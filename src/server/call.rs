//! One call at one door.

use uuid::Uuid;

use super::telemetry::traces;
use crate::model::{Vocabulary, vocabulary};

vocabulary!(
    /// How a request came in.
    Door { Grpc = "grpc", Http = "http", Envoy = "envoy", ForwardAuth = "forward_auth", AuthZen = "authzen" }
);

pub(super) struct Call {
    pub door: Door,
    pub id: Uuid,
    pub span: Option<tracing::Span>,
}

impl Call {
    pub(super) fn new(door: Door, headers: &http::HeaderMap) -> Self {
        let id = Uuid::new_v4();
        Self { door, id, span: traces::span(door.name(), id, headers) }
    }
}
