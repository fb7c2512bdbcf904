//! A request that came through `ext_proc`, kept in the form of an `ext_authz` check so that both
//! doors read it alike.

use envoy_types::pb::envoy::config::core::v3::{Address, SocketAddress, address};
use envoy_types::pb::envoy::service::auth::v3::attribute_context::{HttpRequest, Peer, Request};
use envoy_types::pb::envoy::service::auth::v3::{AttributeContext, CheckRequest};
use envoy_types::pb::envoy::service::ext_proc::v3::ProcessingRequest;
use envoy_types::pb::envoy::service::ext_proc::v3::processing_request::Request as Event;
use envoy_types::pb::google::protobuf::value::Kind;
use serde_json::Value;
use tonic::Status;
use tonic::metadata::MetadataMap;

use super::{GatewayAnswer, check, envoy};
use crate::server::authorizer::{Denial, Headers, TokenDoor};
use crate::server::call::Call;
use crate::server::streams::{Finding, Watched};

/// Where a route's `grpc_initial_metadata` gives what `ext_authz` has as context extensions.
const ROUTE_SETTINGS: [(&str, &str); 2] = [
    ("x-condgate-app", "app"),
    ("x-condgate-additional-app", "additionalApp"),
];
/// In the order in which Envoy picks a peer's principal.
const PRINCIPALS: [&str; 3] = [
    "connection.uri_san_peer_certificate",
    "connection.dns_san_peer_certificate",
    "connection.subject_peer_certificate",
];

pub(super) struct HeldRequest {
    door: TokenDoor,
    check: Box<CheckRequest>,
    claims: Option<Value>,
}

impl HeldRequest {
    /// `None` unless the event holds a request's headers.
    pub(super) fn new(
        door: &TokenDoor,
        event: ProcessingRequest,
        metadata: &MetadataMap,
    ) -> Option<Self> {
        let source = source(&event);
        let Some(Event::RequestHeaders(headers)) = event.request else {
            return None;
        };
        let mut http = HttpRequest {
            header_map: headers.headers,
            ..HttpRequest::default()
        };
        [http.host, http.path, http.method] = [":authority", ":path", ":method"]
            .map(|name| http.joined(name).unwrap_or_default().into_owned());
        let mut attributes = AttributeContext {
            source: Some(source),
            request: Some(Request {
                http: Some(http),
                ..Request::default()
            }),
            metadata_context: event.metadata_context,
            ..AttributeContext::default()
        };
        for (header, extension) in ROUTE_SETTINGS {
            if let Some(value) = metadata.get(header) {
                attributes
                    .context_extensions
                    .insert(extension.to_owned(), value.to_str().ok()?.to_owned());
            }
        }
        let mut check = Box::new(CheckRequest {
            attributes: Some(attributes),
        });
        let claims = door
            .authorizer
            .as_ref()
            .and_then(|authorizer| envoy::take_claims(&authorizer.load(), &mut check));
        Some(Self {
            door: door.clone(),
            check,
            claims,
        })
    }

    /// They can be large, and only the first answer reads them.
    pub(super) fn forget_cookies(&mut self) {
        let http = self
            .check
            .attributes
            .as_mut()
            .and_then(|attributes| attributes.request.as_mut()?.http.as_mut());
        if let Some(list) = http.and_then(|http| http.header_map.as_mut()) {
            list.headers.retain(|header| header.key != "cookie");
        }
    }
}

/// From the `request_attributes` that Envoy was told to send.
fn source(event: &ProcessingRequest) -> Peer {
    let attribute = |name: &str| {
        let value = event
            .attributes
            .values()
            .find_map(|attributes| attributes.fields.get(name))?;
        match &value.kind {
            Some(Kind::StringValue(text)) if !text.is_empty() => Some(text.clone()),
            _ => None,
        }
    };
    let socket =
        attribute("source.address").and_then(|text| text.parse::<std::net::SocketAddr>().ok());
    let address = socket.map(|socket| {
        address::Address::SocketAddress(SocketAddress {
            address: socket.ip().to_string(),
            ..SocketAddress::default()
        })
    });
    Peer {
        address: Some(Address { address }),
        principal: PRINCIPALS
            .into_iter()
            .find_map(attribute)
            .unwrap_or_default(),
        ..Peer::default()
    }
}

impl Watched for HeldRequest {
    type Answer = GatewayAnswer;

    async fn ask(&self, call: Call) -> Result<Finding<GatewayAnswer>, Status> {
        let Some(authorizer) = &self.door.authorizer else {
            let answer = GatewayAnswer::deny(call.id, &Denial::NotConfigured);
            return Ok(Finding {
                terms: Err(answer.reason),
                answer,
                grounds: None,
                recheck_time: None,
            });
        };
        let (authorizer, is_quiet) = (authorizer.load_full(), call.is_quiet);
        let original = envoy::original(&self.check, self.claims.clone());
        let readable = original
            .as_ref()
            .ok_or(Denial::Unreadable("this is no HTTP request"));
        let mut verdict = authorizer
            .authorize(&self.door.decider, call, readable)
            .await;
        let terms = match verdict.stream_terms() {
            Err(cause) if authorizer.dry_run => Ok(cause.as_bytes().to_vec()),
            terms => terms,
        };
        // Nobody sees the answer of a quiet call, and making it could log a warning.
        let answer = if is_quiet {
            GatewayAnswer::deny(verdict.id, &Denial::Unavailable)
        } else {
            check::answer(&authorizer, &verdict, original.as_ref())
        };
        Ok(Finding {
            answer,
            terms,
            grounds: verdict.grounds.take(),
            recheck_time: verdict.recheck_time,
        })
    }
}
