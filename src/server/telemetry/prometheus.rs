//! The metrics as Prometheus scrapes them.

use std::fmt;
use std::sync::Arc;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

use super::metrics::{DURATION_HELP, DURATION_NAME, Metrics};
use super::readings::{METRICS, Metric, Read, Series};

/// In Prometheus's classic text format.
pub(in crate::server) fn render_prometheus(metrics: &Arc<Metrics>) -> Result<String, fmt::Error> {
    let mut registry = Registry::default();
    registry.register(DURATION_NAME, DURATION_HELP, metrics.durations.clone());
    registry.register_collector(Box::new(Readings(Arc::clone(metrics))));
    let mut page = String::new();
    text::encode_registry(&mut page, &registry)?;

    // The encoder writes OpenMetrics. The classic format declares a counter under its `_total` name.
    for Metric { name, read, .. } in METRICS {
        if let Read::Counter(_) = read {
            for comment in ["# HELP", "# TYPE"] {
                page = page.replacen(
                    &format!("\n{comment} {name} "),
                    &format!("\n{comment} {name}_total "),
                    1,
                );
            }
        }
    }
    Ok(page)
}

struct Readings(Arc<Metrics>);

impl fmt::Debug for Readings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Readings")
    }
}

impl Collector for Readings {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        for metric in METRICS {
            match metric.read {
                Read::Counter(read) => encode_series(
                    &mut encoder,
                    metric,
                    MetricType::Counter,
                    read(&self.0),
                    |out, value| out.encode_counter::<NoLabelSet, _, u64>(value, None),
                )?,
                Read::WholeGauge(read) => encode_series(
                    &mut encoder,
                    metric,
                    MetricType::Gauge,
                    read(&self.0),
                    |out, value| out.encode_gauge(value),
                )?,
                Read::Gauge(read) => encode_series(
                    &mut encoder,
                    metric,
                    MetricType::Gauge,
                    read(&self.0),
                    |out, value| out.encode_gauge(value),
                )?,
            }
        }
        Ok(())
    }
}

fn encode_series<T>(
    encoder: &mut DescriptorEncoder<'_>,
    metric: &Metric,
    kind: MetricType,
    series: Series<T>,
    encode_value: impl Fn(&mut MetricEncoder<'_>, &T) -> fmt::Result,
) -> fmt::Result {
    if series.is_empty() {
        return Ok(());
    }
    let mut out = encoder.encode_descriptor(metric.name, metric.help, None, kind)?;
    for (labels, value) in &series {
        if labels.is_empty() {
            encode_value(&mut out, value)?;
        } else {
            encode_value(&mut out.encode_family(labels)?, value)?;
        }
    }
    Ok(())
}
