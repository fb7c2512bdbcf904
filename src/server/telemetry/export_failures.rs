//! Notices when the OTLP collector does not take what we send: a warning once, and a counter.

use std::fmt::Display;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use opentelemetry_otlp::{MetricExporter, SpanExporter};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::metrics::Temporality;
use opentelemetry_sdk::metrics::data::ResourceMetrics;
use opentelemetry_sdk::metrics::exporter::PushMetricExporter;
use opentelemetry_sdk::trace::{self, SpanData};

pub(super) static TRACES: Failures = Failures::new("traces");
pub(super) static METRICS: Failures = Failures::new("metrics");

pub(super) struct Failures {
    pub signal: &'static str,
    count: AtomicU64,
    is_failing: AtomicBool,
}

impl Failures {
    const fn new(signal: &'static str) -> Self {
        Self {
            signal,
            count: AtomicU64::new(0),
            is_failing: AtomicBool::new(false),
        }
    }

    pub(super) fn count(&self) -> u64 {
        self.count.load(Ordering::Relaxed)
    }

    pub(super) fn add(&self, cause: &dyn Display) {
        self.count.fetch_add(1, Ordering::Relaxed);
        if !self.is_failing.swap(true, Ordering::Relaxed) {
            tracing::warn!(
                "{} cannot be sent over OTLP, and decisions go on: {cause}",
                self.signal
            );
        }
    }

    fn note(&self, exported: OTelSdkResult) -> OTelSdkResult {
        match exported {
            Ok(()) if self.is_failing.swap(false, Ordering::Relaxed) => {
                tracing::info!("{} are sent over OTLP again", self.signal);
            }
            Ok(()) => {}
            Err(error) => self.add(&error),
        }
        // The SDK would log an error for every batch.
        Ok(())
    }
}

/// An exporter whose failures are noted.
#[derive(Debug)]
pub(super) struct Noted<E>(pub E);

impl trace::SpanExporter for Noted<SpanExporter> {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        TRACES.note(self.0.export(batch).await)
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.0.shutdown_with_timeout(timeout)
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.0.set_resource(resource);
    }
}

impl PushMetricExporter for Noted<MetricExporter> {
    async fn export(&self, metrics: &ResourceMetrics) -> OTelSdkResult {
        METRICS.note(self.0.export(metrics).await)
    }

    fn force_flush(&self) -> OTelSdkResult {
        self.0.force_flush()
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.0.shutdown_with_timeout(timeout)
    }

    fn temporality(&self) -> Temporality {
        self.0.temporality()
    }
}
