//! One span for each call, by OpenTelemetry's semantic conventions for gRPC and HTTP servers.

use std::collections::HashMap;
use std::sync::OnceLock;

use http::{Request, Response};
use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::{SpanKind, Status, TraceContextExt, Tracer};
use opentelemetry::{Context, KeyValue};
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::SdkTracer;

const MAX_VALUE_BYTES: usize = 256;
/// By their numbers.
const GRPC_CODES: [&str; 17] = [
    "OK",
    "CANCELLED",
    "UNKNOWN",
    "INVALID_ARGUMENT",
    "DEADLINE_EXCEEDED",
    "NOT_FOUND",
    "ALREADY_EXISTS",
    "PERMISSION_DENIED",
    "RESOURCE_EXHAUSTED",
    "FAILED_PRECONDITION",
    "ABORTED",
    "OUT_OF_RANGE",
    "UNIMPLEMENTED",
    "INTERNAL",
    "UNAVAILABLE",
    "DATA_LOSS",
    "UNAUTHENTICATED",
];
/// The conventions blame the server for these, and the caller for the others.
const GRPC_SERVER_ERRORS: [&str; 6] = [
    "UNKNOWN",
    "DEADLINE_EXCEEDED",
    "UNIMPLEMENTED",
    "INTERNAL",
    "UNAVAILABLE",
    "DATA_LOSS",
];
const HTTP_METHODS: [&str; 9] = [
    "GET", "HEAD", "POST", "PUT", "DELETE", "CONNECT", "OPTIONS", "TRACE", "PATCH",
];

static TRACER: OnceLock<SdkTracer> = OnceLock::new();

pub(super) fn start(tracer: SdkTracer) {
    let _ = TRACER.set(tracer);
}

#[derive(Clone, Copy)]
pub(in crate::server) enum Protocol {
    Grpc,
    /// With its scheme.
    Http(&'static str),
}

/// The span of one call, until its first answer.
#[derive(Clone)]
pub(in crate::server) struct Span {
    context: Box<Context>,
    protocol: Protocol,
}

impl Span {
    /// Continues the caller's W3C trace. `None` unless spans are exported, and `protocol_of` knows the path.
    pub(in crate::server) fn begin<B>(
        request: &Request<B>,
        protocol_of: impl FnOnce(&str) -> Option<Protocol>,
    ) -> Option<Self> {
        let tracer = TRACER.get()?;
        let path = request.uri().path();
        let protocol = protocol_of(path)?;
        let (name, attributes) = match protocol {
            Protocol::Grpc => describe_rpc(path),
            Protocol::Http(scheme) => describe_http(request.method().as_str(), scheme, path),
        };
        let mut carrier = HashMap::new();
        for name in ["traceparent", "tracestate"] {
            if let Some(value) = request
                .headers()
                .get(name)
                .and_then(|value| value.to_str().ok())
            {
                carrier.insert(name.to_owned(), value.to_owned());
            }
        }
        let parent = TraceContextPropagator::new().extract(&carrier);
        let builder = tracer
            .span_builder(name)
            .with_kind(SpanKind::Server)
            .with_attributes(attributes);
        let context = Box::new(parent.with_span(builder.start_with_context(tracer, &parent)));
        Some(Self { context, protocol })
    }

    pub(in crate::server) fn set(&self, key: &'static str, value: &str) {
        let cut = &value[..value.floor_char_boundary(MAX_VALUE_BYTES)];
        self.context
            .span()
            .set_attribute(KeyValue::new(key, cut.to_owned()));
    }

    pub(in crate::server) fn end<B>(self, response: &Response<B>) {
        let span = self.context.span();
        let error = match self.protocol {
            Protocol::Grpc => {
                // An error comes in the headers, and only success is left for the trailers.
                let number = tonic::Status::from_header_map(response.headers())
                    .map_or(0, |status| status.code() as usize);
                let code = GRPC_CODES.get(number).copied().unwrap_or("UNKNOWN");
                span.set_attribute(KeyValue::new("rpc.response.status_code", code));
                span.set_attribute(KeyValue::new("rpc.grpc.status_code", number as i64));
                GRPC_SERVER_ERRORS.contains(&code).then(|| code.to_owned())
            }
            Protocol::Http(_) => {
                let status = response.status();
                span.set_attribute(KeyValue::new(
                    "http.response.status_code",
                    i64::from(status.as_u16()),
                ));
                status.is_server_error().then(|| status.as_str().to_owned())
            }
        };
        if let Some(error) = error {
            span.set_attribute(KeyValue::new("error.type", error));
            span.set_status(Status::error(""));
        }
        span.end();
    }
}

/// `rpc.system`, `rpc.service` and `rpc.grpc.status_code` are the older names, which many backends still read.
fn describe_rpc(path: &str) -> (String, Vec<KeyValue>) {
    let method = path.trim_start_matches('/');
    let service = method.split('/').next().unwrap_or_default();
    let attributes = vec![
        KeyValue::new("rpc.system.name", "grpc"),
        KeyValue::new("rpc.method", method.to_owned()),
        KeyValue::new("rpc.system", "grpc"),
        KeyValue::new("rpc.service", service.to_owned()),
    ];
    (method.to_owned(), attributes)
}

/// The query is left out, since it may hold a secret.
fn describe_http(method: &str, scheme: &'static str, route: &str) -> (String, Vec<KeyValue>) {
    let known = HTTP_METHODS.into_iter().find(|known| *known == method);
    let attributes = vec![
        KeyValue::new("http.request.method", known.unwrap_or("_OTHER")),
        KeyValue::new("http.route", route.to_owned()),
        KeyValue::new("url.path", route.to_owned()),
        KeyValue::new("url.scheme", scheme),
    ];
    (format!("{} {route}", known.unwrap_or("HTTP")), attributes)
}
