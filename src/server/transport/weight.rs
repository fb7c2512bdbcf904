//! Weighs a protobuf message before it is decoded, since two bytes on the wire can take hundreds in memory.

use envoy_types::pb::envoy::service::auth::v3::CheckRequest;
use prost::encoding::{DecodeContext, WireType, decode_key, decode_varint, skip_field};
use prost::{DecodeError, Message};

use super::limits::MAX_BATCH;
use crate::api::{
    AuthorizeRequest, EvaluateBatchRequest, EvaluateRequest, GetStatusRequest, WatchRequest,
};
use envoy_types::pb::envoy::service::ext_proc::v3::ProcessingRequest;

/// About what one decoded message, and one other field, take in memory.
const MESSAGE_BYTES: usize = 128;
const FIELD_BYTES: usize = 32;
const MAX_DECODED_BYTES: usize = 24 << 20;
/// prost refuses what is nested more deeply.
const MAX_DEPTH: usize = 100;

/// The numbers of a message's fields that hold other messages, each with its layout; and the
/// names of its fields, where an error should give them.
pub(crate) struct Layout(
    &'static [(u32, &'static Layout)],
    &'static [(u32, &'static str)],
);

#[allow(dead_code)]
mod ours {
    use super::Layout;
    include!(concat!(env!("OUT_DIR"), "/layouts.rs"));
}

/// As far as Envoy's messages hold lists and maps.
mod envoy {
    use super::{Layout, ours};

    pub(super) static CHECK: Layout = Layout(&[(1, &ATTRIBUTES)], &[]);
    static ATTRIBUTES: Layout = Layout(
        &[
            (1, &PEER),
            (2, &PEER),
            (4, &REQUEST),
            (10, &PAIR),
            (11, &METADATA),
            (13, &METADATA),
        ],
        &[],
    );
    pub(super) static PROCESSING: Layout = Layout(
        &[
            (2, &HEADER_LIST),
            (3, &HEADER_LIST),
            (6, &HEADER_LIST),
            (7, &HEADER_LIST),
            (8, &METADATA),
            (9, &NAMED_STRUCT),
        ],
        &[],
    );
    static HEADER_LIST: Layout = Layout(&[(1, &HEADERS), (2, &NAMED_STRUCT)], &[]);
    static PEER: Layout = Layout(&[(3, &PAIR)], &[]);
    static REQUEST: Layout = Layout(&[(2, &HTTP)], &[]);
    static HTTP: Layout = Layout(&[(3, &PAIR), (13, &HEADERS)], &[]);
    static HEADERS: Layout = Layout(&[(1, &PAIR)], &[]);
    static METADATA: Layout = Layout(&[(1, &NAMED_STRUCT), (2, &PAIR)], &[]);
    static NAMED_STRUCT: Layout = Layout(&[(2, &ours::STRUCT)], &[]);
    static PAIR: Layout = Layout(&[], &[]);
}

/// A message that the server decodes.
pub(crate) trait Weighed: Message + Default {
    fn layout() -> &'static Layout;

    fn read(bytes: &[u8]) -> Result<Self, DecodeError> {
        Self::decode(bytes)
    }

    /// It may take this much once decoded, and `GROWTH` times its own size besides.
    const FREE_BYTES: usize = 256 << 10;
    const GROWTH: usize = 8;
}

impl Weighed for EvaluateRequest {
    fn layout() -> &'static Layout {
        &ours::EVALUATEREQUEST
    }
}

impl Weighed for Box<EvaluateRequest> {
    fn layout() -> &'static Layout {
        &ours::EVALUATEREQUEST
    }

    fn read(bytes: &[u8]) -> Result<Self, DecodeError> {
        crate::api::wire::decode_request(bytes)
    }
}

impl Weighed for EvaluateBatchRequest {
    const FREE_BYTES: usize = 8 << 20;
    fn layout() -> &'static Layout {
        &ours::EVALUATEBATCHREQUEST
    }
}

impl Weighed for AuthorizeRequest {
    fn layout() -> &'static Layout {
        &ours::AUTHORIZEREQUEST
    }
}

impl Weighed for WatchRequest {
    const FREE_BYTES: usize = 32 << 10;
    const GROWTH: usize = 2;
    fn layout() -> &'static Layout {
        &ours::WATCHREQUEST
    }
}

impl Weighed for Box<ProcessingRequest> {
    const FREE_BYTES: usize = 64 << 10;
    const GROWTH: usize = 2;
    fn layout() -> &'static Layout {
        &envoy::PROCESSING
    }
}

impl Weighed for GetStatusRequest {
    fn layout() -> &'static Layout {
        &ours::GETSTATUSREQUEST
    }
}

impl Weighed for Box<CheckRequest> {
    // A check may wait for an issuer's keys, so many can be held at once.
    const GROWTH: usize = 2;
    fn layout() -> &'static Layout {
        &envoy::CHECK
    }
}

/// The error names the limit. A message that is malformed passes, so that the decoder names its fault.
pub(super) fn check<M: Weighed>(message: &[u8]) -> Result<(), String> {
    // No message this short can be over a limit, and most are this short.
    if message.len() <= 2 * MAX_BATCH {
        return Ok(());
    }
    let limit = (M::FREE_BYTES + M::GROWTH * message.len()).min(MAX_DECODED_BYTES);
    let mut weighing = Weighing {
        weight: 0,
        limit,
        path: Vec::new(),
    };
    // Each field at the top of a batch is a whole request.
    if weighing.add(message, M::layout(), 0) > MAX_BATCH {
        return Err(format!(
            "requests: has more entries than the limit of {MAX_BATCH}"
        ));
    }
    if weighing.weight > limit {
        let place = if weighing.path.is_empty() {
            "the message".to_owned()
        } else {
            weighing.path.join(".") + ":"
        };
        return Err(format!(
            "{place} holds too many small values: decoded, it would pass the limit of {limit} bytes for its size"
        ));
    }
    Ok(())
}

struct Weighing {
    weight: usize,
    limit: usize,
    /// The field in which the limit was passed.
    path: Vec<&'static str>,
}

impl Weighing {
    /// Adds a message's fields, until the limit is passed. Gives the number of those that it has seen.
    fn add(&mut self, mut message: &[u8], layout: &Layout, depth: usize) -> usize {
        let mut fields = 0;
        while self.weight <= self.limit
            && depth <= MAX_DEPTH
            && let Ok((number, wire_type)) = decode_key(&mut message)
        {
            fields += 1;
            let inner = layout.0.iter().find(|(known, _)| *known == number);
            if let (Some((_, inner)), WireType::LengthDelimited) = (inner, wire_type) {
                let Ok(length) = decode_varint(&mut message) else {
                    break;
                };
                let Some((content, rest)) =
                    message.split_at_checked(usize::try_from(length).unwrap_or(usize::MAX))
                else {
                    break;
                };
                self.weight += MESSAGE_BYTES;
                self.add(content, inner, depth + 1);
                message = rest;
            } else if skip_field(wire_type, number, &mut message, DecodeContext::default()).is_ok()
            {
                self.weight += FIELD_BYTES;
            } else {
                break;
            }
            if self.weight > self.limit
                && let Some((_, name)) = layout.1.iter().find(|(known, _)| *known == number)
            {
                self.path.insert(0, name);
            }
        }
        fields
    }
}
