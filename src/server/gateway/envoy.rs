//! Envoy's external authorization service, v3.

use std::borrow::Cow;
use std::net::IpAddr;

use envoy_types::pb::envoy::config::core::v3::header_value_option::HeaderAppendAction;
use envoy_types::pb::envoy::config::core::v3::{HeaderValue, HeaderValueOption, address};
use envoy_types::pb::envoy::service::auth::v3::attribute_context::HttpRequest;
use envoy_types::pb::envoy::service::auth::v3::check_response::HttpResponse;
use envoy_types::pb::envoy::service::auth::v3::{
    CheckRequest, CheckResponse, DeniedHttpResponse, OkHttpResponse,
};
use envoy_types::pb::envoy::r#type::v3::HttpStatus;
use envoy_types::pb::google::protobuf::value::Kind;
use envoy_types::pb::google::{protobuf, rpc};
use http_body_util::{BodyExt, Full};
use prost::Message;
use serde_json::Value;
use tonic::Code;
use tonic::body::Body;
use uuid::Uuid;

use super::GatewayAnswer;
use crate::server::authorizer::{
    Authorizer, Denial, Headers, Original, Stated, TokenDoor, Via, join_values,
};
use crate::server::call::Call;
use crate::server::door::Door;
use crate::server::transport::codec::Codec;
use crate::server::transport::limits::{MAX_MESSAGE_BYTES, Metered};

pub(in crate::server) const SERVICE: &str = "envoy.service.auth.v3.Authorization";
pub(in crate::server) const PATH: &str = "/envoy.service.auth.v3.Authorization/Check";
const JWT_FILTER: &str = "envoy.filters.http.jwt_authn";

/// Never answers with a gRPC error, which `failure_mode_allow` would turn into a grant.
pub(in crate::server) async fn serve(
    door: &TokenDoor,
    request: http::Request<Metered<hyper::body::Incoming>>,
) -> http::Response<Body> {
    let service =
        tower::service_fn(
            |request| async move { Ok(tonic::Response::new(check(door, request).await)) },
        );
    let mut grpc =
        tonic::server::Grpc::new(Codec::default()).max_decoding_message_size(MAX_MESSAGE_BYTES);
    let response = grpc.unary(service, request).await;
    let has_failed = response.headers().contains_key("grpc-status");
    if has_failed {
        denial_response(&Denial::Unreadable(
            "the check request cannot be decoded, or is past a limit on its size",
        ))
    } else {
        response
    }
}

/// For a call that is shed under load.
pub(in crate::server) fn unavailable() -> http::Response<Body> {
    denial_response(&Denial::Unavailable)
}

pub(in crate::server) fn denial_response(denial: &Denial) -> http::Response<Body> {
    successful_call(&response(GatewayAnswer::deny(Uuid::new_v4(), denial)))
}

/// A whole gRPC response that carries this one message.
pub(super) fn successful_call(message: &impl Message) -> http::Response<Body> {
    let message = message.encode_to_vec();
    let frame = [&[0], &(message.len() as u32).to_be_bytes()[..], &message].concat();
    let trailers = http::HeaderMap::from_iter([(
        tonic::Status::GRPC_STATUS,
        http::HeaderValue::from_static("0"),
    )]);
    let mut response = http::Response::new(Body::new(
        Full::new(bytes::Bytes::from(frame)).with_trailers(async { Some(Ok(trailers)) }),
    ));
    response.headers_mut().insert(
        http::header::CONTENT_TYPE,
        tonic::metadata::GRPC_CONTENT_TYPE,
    );
    response
}

/// The messages are boxed because they are large, and tonic moves each of them several times.
async fn check(door: &TokenDoor, request: tonic::Request<Box<CheckRequest>>) -> Box<CheckResponse> {
    let call = Call::of_grpc(Door::Envoy, &request);
    let answer = match &door.authorizer {
        Some(authorizer) => {
            let authorizer = authorizer.load();
            let mut request = request.into_inner();
            let claims = take_claims(&authorizer, &mut request);
            let original =
                original(&request, claims).ok_or(Denial::Unreadable("this is no HTTP request"));
            super::check::check(&authorizer, &door.decider, call, original).await
        }
        None => GatewayAnswer::deny(call.id, &Denial::NotConfigured),
    };
    Box::new(response(answer))
}

impl Headers for HttpRequest {
    fn joined(&self, name: &str) -> Option<Cow<'_, str>> {
        // Under `encode_raw_headers`, Envoy fills the list in place of the map.
        let Some(list) = self
            .header_map
            .as_ref()
            .filter(|list| !list.headers.is_empty())
        else {
            return self.headers.get(name).map(Cow::from);
        };
        let named = list
            .headers
            .iter()
            .filter(|header| header.key.eq_ignore_ascii_case(name));
        join_values(named.map(|header| {
            if header.raw_value.is_empty() {
                header.value.as_bytes()
            } else {
                &header.raw_value[..]
            }
        }))
    }

    fn has_name(&self, is_wanted: fn(&str) -> bool) -> bool {
        let listed = self
            .header_map
            .iter()
            .flat_map(|list| &list.headers)
            .map(|header| &header.key);
        self.headers
            .keys()
            .chain(listed)
            .any(|name| is_wanted(name))
    }
}

/// The claims that Envoy has verified. The rest of the metadata is dropped, since it can be large and
/// a check may have to wait.
pub(super) fn take_claims(authorizer: &Authorizer, request: &mut CheckRequest) -> Option<Value> {
    let attributes = request.attributes.as_mut()?;
    attributes.route_metadata_context = None;
    let metadata = attributes.metadata_context.take()?;
    let key = authorizer.config.envoy_claims.as_ref()?;
    metadata
        .filter_metadata
        .get(JWT_FILTER)?
        .fields
        .get(key)
        .map(to_json)
}

pub(super) fn original(request: &CheckRequest, claims: Option<Value>) -> Option<Original<'_>> {
    let attributes = request.attributes.as_ref()?;
    let (http, source) = (
        attributes.request.as_ref()?.http.as_ref()?,
        attributes.source.as_ref(),
    );
    let peer = match source.and_then(|source| source.address.as_ref()?.address.as_ref()) {
        Some(address::Address::SocketAddress(socket)) => socket
            .address
            .parse::<IpAddr>()
            .ok()
            .map(|ip| ip.to_canonical()),
        _ => None,
    };

    Some(Original {
        via: Via::Envoy,
        peer,
        host: &http.host,
        target: &http.path,
        method: Some(&http.method),
        headers: http,
        additional_app: attributes
            .context_extensions
            .get("additionalApp")
            .map(String::as_str),
        certificate: source.map_or("", |source| &source.certificate),
        app: attributes.context_extensions.get("app").map(String::as_str),
        principal: source.map_or("", |source| &source.principal),
        claims,
        stated: Stated::default(),
    })
}

pub(super) fn overwriting(header: HeaderValue) -> HeaderValueOption {
    HeaderValueOption {
        header: Some(header),
        append_action: HeaderAppendAction::OverwriteIfExistsOrAdd.into(),
        ..HeaderValueOption::default()
    }
}

fn to_json(value: &protobuf::Value) -> Value {
    match &value.kind {
        Some(Kind::NumberValue(number)) => Value::from(*number),
        Some(Kind::StringValue(text)) => Value::from(text.as_str()),
        Some(Kind::BoolValue(flag)) => Value::from(*flag),
        Some(Kind::StructValue(object)) => object
            .fields
            .iter()
            .map(|(key, value)| (key.clone(), to_json(value)))
            .collect(),
        Some(Kind::ListValue(list)) => list.values.iter().map(to_json).collect(),
        Some(Kind::NullValue(_)) | None => Value::Null,
    }
}

fn response(
    GatewayAnswer {
        status,
        headers,
        body,
        id,
        outcome,
        reason,
    }: GatewayAnswer,
) -> CheckResponse {
    let headers = headers
        .into_iter()
        .map(|(key, value)| {
            overwriting(HeaderValue {
                key: key.to_owned(),
                value,
                ..HeaderValue::default()
            })
        })
        .collect();
    let (code, http_response) = if status == 200 {
        (
            Code::Ok,
            HttpResponse::OkResponse(OkHttpResponse {
                headers,
                ..OkHttpResponse::default()
            }),
        )
    } else {
        let code = if status == 401 {
            Code::Unauthenticated
        } else {
            Code::PermissionDenied
        };
        (
            code,
            HttpResponse::DeniedResponse(DeniedHttpResponse {
                status: Some(HttpStatus {
                    code: status.into(),
                }),
                headers,
                body,
            }),
        )
    };
    let facts = [
        ("decisionId", id.to_string()),
        ("outcome", outcome.to_owned()),
        ("reason", reason.to_owned()),
    ];
    let field = |(key, text): (&str, String)| {
        (
            key.to_owned(),
            protobuf::Value {
                kind: Some(Kind::StringValue(text)),
            },
        )
    };
    let fields = facts
        .into_iter()
        .filter(|(_, text)| !text.is_empty())
        .map(field)
        .collect();
    // The status alone decides, and a missing one allows.
    CheckResponse {
        status: Some(rpc::Status {
            code: code.into(),
            ..rpc::Status::default()
        }),
        http_response: Some(http_response),
        dynamic_metadata: Some(protobuf::Struct { fields }),
    }
}
