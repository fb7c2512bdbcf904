//! The `OTEL_*` variables that the SDK leaves to us. As OpenTelemetry's specification says, a value
//! that we do not understand gets a warning and the default.

use std::time::Duration;

use opentelemetry_otlp::tonic_types::transport::{Certificate, ClientTlsConfig, Identity};
use opentelemetry_otlp::{Protocol, WithExportConfig, WithHttpConfig, WithTonicConfig};
use tower::BoxError;

use crate::text::quote;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
/// The SDK passes over a bad value of these in silence.
const NUMBERS: [&str; 7] = [
    "OTEL_BSP_SCHEDULE_DELAY",
    "OTEL_BSP_MAX_QUEUE_SIZE",
    "OTEL_BSP_MAX_EXPORT_BATCH_SIZE",
    "OTEL_METRIC_EXPORT_INTERVAL",
    "OTEL_EXPORTER_OTLP_TIMEOUT",
    "OTEL_EXPORTER_OTLP_TRACES_TIMEOUT",
    "OTEL_EXPORTER_OTLP_METRICS_TIMEOUT",
];

const PAIRS: [&str; 4] = [
    "OTEL_RESOURCE_ATTRIBUTES",
    "OTEL_EXPORTER_OTLP_HEADERS",
    "OTEL_EXPORTER_OTLP_TRACES_HEADERS",
    "OTEL_EXPORTER_OTLP_METRICS_HEADERS",
];

/// An empty variable counts as not set.
pub(super) fn variable(name: &str) -> Option<String> {
    std::env::var(name)
        .ok()
        .filter(|value| !value.trim().is_empty())
}

/// The words of a list, in lower case.
fn words(name: &str) -> Vec<String> {
    let list = variable(name).unwrap_or_default().to_ascii_lowercase();
    list.split(',')
        .map(str::trim)
        .filter(|word| !word.is_empty())
        .map(str::to_owned)
        .collect()
}

pub(super) fn is_disabled() -> bool {
    words("OTEL_SDK_DISABLED") == ["true"]
}

pub(super) fn warn_of_unusable_values() {
    for name in NUMBERS {
        if let Some(value) = variable(name)
            && value.parse::<u64>().is_err()
        {
            tracing::warn!(
                "{name} is ignored, since {} is not a whole number",
                quote(&value)
            );
        }
    }
    for name in PAIRS {
        // The value is not repeated, since a header may hold a secret.
        if words(name).iter().any(|entry| {
            !entry.contains('=') || entry.split('=').next().is_some_and(|key| key.contains(':'))
        }) {
            tracing::warn!("a part of {name} is ignored; write it as KEY=VALUE,KEY=VALUE");
        }
    }
    if variable("OTEL_SDK_DISABLED").is_some() && words("OTEL_SDK_DISABLED") != ["false"] {
        tracing::warn!("OTEL_SDK_DISABLED is ignored; write true or false");
    }
    for word in words("OTEL_PROPAGATORS") {
        if word != "tracecontext" && word != "baggage" {
            tracing::warn!(
                "{} in OTEL_PROPAGATORS is ignored; spans always continue a W3C traceparent",
                quote(&word)
            );
        }
    }
}

/// The settings of one signal: `TRACES` or `METRICS`.
pub(super) struct Signal(pub &'static str);

impl Signal {
    /// The signal's own variable, or else the one for all signals.
    fn setting(&self, name: &str) -> Option<String> {
        variable(&format!("OTEL_EXPORTER_OTLP_{}_{name}", self.0))
            .or_else(|| variable(&format!("OTEL_EXPORTER_OTLP_{name}")))
    }

    /// Unlike the specification's default, nothing is sent until an endpoint or an exporter is named.
    pub(super) fn is_wanted(&self) -> bool {
        let name = format!("OTEL_{}_EXPORTER", self.0);
        let mut exporters = words(&name);
        exporters.retain(|word| {
            let is_known = ["otlp", "none", "prometheus"].contains(&word.as_str());
            if !is_known {
                tracing::warn!("{} in {name} is ignored; use otlp or none", quote(word));
            }
            is_known
        });
        if exporters.is_empty() {
            return self.setting("ENDPOINT").is_some();
        }
        exporters.iter().any(|word| word == "otlp")
    }

    pub(super) fn uses_grpc(&self) -> bool {
        let protocol = self
            .setting("PROTOCOL")
            .map(|word| word.trim().to_ascii_lowercase());
        match protocol.as_deref() {
            Some("grpc") => true,
            Some("http/protobuf") | None => false,
            Some(other) => {
                tracing::warn!(
                    "the OTLP protocol {} is not supported, so http/protobuf is used; grpc is the other choice",
                    quote(other)
                );
                false
            }
        }
    }

    fn file(&self, name: &str) -> Result<Option<Vec<u8>>, BoxError> {
        let Some(path) = self.setting(name) else {
            return Ok(None);
        };
        match std::fs::read(&path) {
            Ok(bytes) => Ok(Some(bytes)),
            Err(error) => Err(format!(
                "cannot read {} of OTEL_EXPORTER_OTLP_{name}: {error}",
                quote(&path)
            )
            .into()),
        }
    }

    /// Our own certificate and its key, as one PEM text.
    fn identity(&self) -> Result<Option<Vec<u8>>, BoxError> {
        match (self.file("CLIENT_CERTIFICATE")?, self.file("CLIENT_KEY")?) {
            (Some(certificate), Some(key)) => Ok(Some([certificate, key].join(&b'\n'))),
            (None, None) => Ok(None),
            _ => Err("OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE and OTEL_EXPORTER_OTLP_CLIENT_KEY go together".into()),
        }
    }

    pub(super) fn over_grpc<B: WithExportConfig + WithTonicConfig>(
        &self,
        builder: B,
    ) -> Result<B, BoxError> {
        let builder = builder.with_protocol(Protocol::Grpc);
        if self
            .setting("ENDPOINT")
            .is_none_or(|endpoint| endpoint.starts_with("http://"))
        {
            return Ok(builder);
        }
        let mut tls = match self.file("CERTIFICATE")? {
            Some(authority) => {
                ClientTlsConfig::new().ca_certificate(Certificate::from_pem(authority))
            }
            None => ClientTlsConfig::new().with_enabled_roots(),
        };
        if let Some(pem) = self.identity()? {
            tls = tls.identity(Identity::from_pem(&pem, &pem));
        }
        Ok(builder.with_tls_config(tls))
    }

    pub(super) fn over_http<B: WithExportConfig + WithHttpConfig>(
        &self,
        builder: B,
    ) -> Result<B, BoxError> {
        let milliseconds = self.setting("TIMEOUT").and_then(|text| text.parse().ok());
        let mut client = reqwest::blocking::Client::builder()
            .timeout(milliseconds.map_or(DEFAULT_TIMEOUT, Duration::from_millis));
        if let Some(authority) = self.file("CERTIFICATE")? {
            client = client.tls_certs_only(reqwest::Certificate::from_pem_bundle(&authority)?);
        }
        if let Some(pem) = self.identity()? {
            client = client.identity(reqwest::Identity::from_pem(&pem)?);
        }
        let client = tokio::task::block_in_place(|| client.build())?;
        Ok(builder
            .with_protocol(Protocol::HttpBinary)
            .with_http_client(client))
    }
}
