//! Metrics, traces and the decision log.

mod app_counts;
mod decision_log;
mod export_failures;
mod log_line;
mod logged_facts;
mod metrics;
pub(crate) mod otlp;
mod otlp_settings;
mod prometheus;
mod readings;
mod traces;

pub(crate) use decision_log::DecisionLog;
pub(crate) use metrics::Metrics;

pub(super) use log_line::{Decided, Undecided};
pub(super) use prometheus::render_prometheus;
pub(super) use traces::{Protocol, Span};
