//! Sends spans and metrics to an OpenTelemetry collector, each from a thread of its own. Nothing that
//! goes wrong here stops a decision.

use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use opentelemetry::KeyValue;
use opentelemetry::metrics::{AsyncInstrument, Meter, MeterProvider};
use opentelemetry::trace::TracerProvider;
use opentelemetry_otlp::{MetricExporter, SpanExporter};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::metrics::SdkMeterProvider;
use opentelemetry_sdk::trace::SdkTracerProvider;
use tower::BoxError;

use super::export_failures::{self, Noted};
use super::metrics::{DURATION_HELP, DURATION_NAME, Metrics, duration_buckets};
use super::otlp_settings::{self, Signal, variable};
use super::readings::{METRICS, Metric, Read, Series};
use super::traces;

/// How long the end of the server waits for the collector.
const LAST_EXPORT: Duration = Duration::from_secs(1);

/// Sends what is left when it is dropped.
#[derive(Default)]
pub(crate) struct Export {
    spans: Option<SdkTracerProvider>,
    metrics: Option<SdkMeterProvider>,
}

impl Export {
    /// Needs a tokio runtime.
    pub(crate) fn start(metrics: &Arc<Metrics>) -> Self {
        let mut export = Self::default();
        if otlp_settings::is_disabled() {
            return export;
        }
        let (of_spans, of_metrics) = (Signal("TRACES"), Signal("METRICS"));
        let resource = resource();
        if of_spans.is_wanted() {
            let started = export_spans(&of_spans, resource.clone());
            export.spans = started
                .inspect_err(|error| export_failures::TRACES.add(error))
                .ok();
        }
        if of_metrics.is_wanted() {
            let started = export_metrics(&of_metrics, resource, metrics);
            export.metrics = started
                .inspect_err(|error| export_failures::METRICS.add(error))
                .ok();
        }
        if export.spans.is_some() || export.metrics.is_some() {
            otlp_settings::warn_of_unusable_values();
        }
        export
    }
}

impl Drop for Export {
    fn drop(&mut self) {
        let deadline = Instant::now() + LAST_EXPORT;
        // The SDK would wait five seconds for the last metrics, whatever it is told.
        let (done, finished) = mpsc::channel::<()>();
        if let Some(provider) = self.metrics.take() {
            std::thread::spawn(move || {
                let _ = provider.shutdown();
                drop(done);
            });
        } else {
            drop(done);
        }
        if let Some(provider) = &self.spans {
            let _ = provider.shutdown_with_timeout(LAST_EXPORT);
        }
        let _ = finished.recv_timeout(deadline.saturating_duration_since(Instant::now()));
    }
}

fn resource() -> Resource {
    let stated = variable("OTEL_RESOURCE_ATTRIBUTES").unwrap_or_default();
    let is_stated = |key: &str| {
        stated.split(',').any(|pair| {
            pair.split('=')
                .next()
                .is_some_and(|name| name.trim() == key)
        })
    };
    let mut resource = Resource::builder();
    if variable("OTEL_SERVICE_NAME").is_none() && !is_stated("service.name") {
        resource = resource.with_service_name("condgate");
    }
    // Without an id for each replica, a backend would mix their counters up.
    let defaults = [
        ("service.version", env!("CARGO_PKG_VERSION").to_owned()),
        ("service.instance.id", uuid::Uuid::new_v4().to_string()),
    ];
    for (key, value) in defaults {
        if !is_stated(key) {
            resource = resource.with_attribute(KeyValue::new(key, value));
        }
    }
    resource.build()
}

fn export_spans(signal: &Signal, resource: Resource) -> Result<SdkTracerProvider, BoxError> {
    let exporter = if signal.uses_grpc() {
        signal
            .over_grpc(SpanExporter::builder().with_tonic())?
            .build()?
    } else {
        signal
            .over_http(SpanExporter::builder().with_http())?
            .build()?
    };
    let provider = SdkTracerProvider::builder()
        .with_resource(resource)
        .with_batch_exporter(Noted(exporter))
        .build();
    traces::start(provider.tracer("condgate"));
    Ok(provider)
}

fn export_metrics(
    signal: &Signal,
    resource: Resource,
    metrics: &Arc<Metrics>,
) -> Result<SdkMeterProvider, BoxError> {
    let exporter = if signal.uses_grpc() {
        signal
            .over_grpc(MetricExporter::builder().with_tonic())?
            .build()?
    } else {
        signal
            .over_http(MetricExporter::builder().with_http())?
            .build()?
    };
    let provider = SdkMeterProvider::builder()
        .with_resource(resource)
        .with_periodic_exporter(Noted(exporter))
        .build();
    let meter = provider.meter("condgate");
    for metric in METRICS {
        register(&meter, metric, Arc::clone(metrics));
    }
    let durations = meter
        .f64_histogram(DURATION_NAME)
        .with_description(DURATION_HELP)
        .with_unit("s");
    let _ = metrics.otlp_durations.set(
        durations
            .with_boundaries(duration_buckets().collect())
            .build(),
    );
    Ok(provider)
}

fn register(meter: &Meter, metric: &Metric, metrics: Arc<Metrics>) {
    match metric.read {
        Read::Counter(read) => {
            let counter = meter
                .u64_observable_counter(metric.name)
                .with_description(metric.help);
            counter
                .with_callback(move |out| observe(out, read(&metrics)))
                .build();
        }
        Read::WholeGauge(read) => {
            let gauge = meter
                .i64_observable_gauge(metric.name)
                .with_description(metric.help);
            gauge
                .with_callback(move |out| observe(out, read(&metrics)))
                .build();
        }
        Read::Gauge(read) => {
            let gauge = meter
                .f64_observable_gauge(metric.name)
                .with_description(metric.help);
            gauge
                .with_callback(move |out| observe(out, read(&metrics)))
                .build();
        }
    }
}

fn observe<T>(out: &dyn AsyncInstrument<T>, series: Series<T>) {
    for (labels, value) in series {
        let attributes = Vec::from_iter(
            labels
                .into_iter()
                .map(|(name, text)| KeyValue::new(name, text)),
        );
        out.observe(value, &attributes);
    }
}
