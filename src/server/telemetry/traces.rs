//! OTLP export of one span for each call, set up by the standard `OTEL_*` variables.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};

use opentelemetry::propagation::TextMapPropagator;
use opentelemetry_otlp::SpanExporter;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::SdkTracerProvider;
use tracing::Span;
use tracing::field::Empty;
use tracing_opentelemetry::OpenTelemetrySpanExt;

pub(crate) const TARGET: &str = "condgate::call";

static IS_EXPORTING: AtomicBool = AtomicBool::new(false);

/// `None` unless an endpoint is set. Spans leave from a bounded queue on a thread of their own.
pub(crate) fn provider() -> Result<Option<SdkTracerProvider>, tower::BoxError> {
    let variable = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
    let setting = |name: &str| {
        variable(&format!("OTEL_EXPORTER_OTLP_TRACES_{name}"))
            .or_else(|| variable(&format!("OTEL_EXPORTER_OTLP_{name}")))
    };
    let is =
        |name: &str, value: &str| variable(name).is_some_and(|set| set.eq_ignore_ascii_case(value));
    if is("OTEL_SDK_DISABLED", "true")
        || is("OTEL_TRACES_EXPORTER", "none")
        || (setting("ENDPOINT").is_none() && !is("OTEL_TRACES_EXPORTER", "otlp"))
    {
        return Ok(None);
    }
    let exporter = match setting("PROTOCOL").as_deref() {
        Some("grpc") => SpanExporter::builder().with_tonic().build()?,
        Some("http/protobuf") | None => SpanExporter::builder().with_http().build()?,
        Some(_) => return Err("OTEL_EXPORTER_OTLP_PROTOCOL must be grpc or http/protobuf".into()),
    };
    let is_named = variable("OTEL_SERVICE_NAME").is_some()
        || variable("OTEL_RESOURCE_ATTRIBUTES").is_some_and(|list| list.contains("service.name="));
    let resource = if is_named {
        Resource::builder()
    } else {
        Resource::builder().with_service_name("condgate")
    };
    IS_EXPORTING.store(true, Ordering::Relaxed);
    Ok(Some(
        SdkTracerProvider::builder()
            .with_resource(resource.build())
            .with_batch_exporter(exporter)
            .build(),
    ))
}

/// A span that continues the caller's W3C trace.
pub(in crate::server) fn span(
    door: &str,
    id: uuid::Uuid,
    headers: &http::HeaderMap,
) -> Option<Span> {
    if !IS_EXPORTING.load(Ordering::Relaxed) {
        return None;
    }
    let span = tracing::info_span!(target: TARGET, parent: None, "decide", otel.kind = "server", door, decision.id = %id, outcome = Empty, revision = Empty);
    let header = |name: &str| {
        Some((
            name.to_owned(),
            headers.get(name)?.to_str().ok()?.to_owned(),
        ))
    };
    let carrier: HashMap<String, String> = ["traceparent", "tracestate"]
        .into_iter()
        .filter_map(header)
        .collect();
    let _ = span.set_parent(TraceContextPropagator::new().extract(&carrier));
    Some(span)
}
