//! What the server counts as it goes. No label holds a user or a device.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use dashmap::DashMap;
use opentelemetry::KeyValue;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use tracing_appender::non_blocking::ErrorCounter;

use super::app_counts::AppCounts;
use crate::engine::Outcome;
use crate::model::Vocabulary;
use crate::server::door::Door;
use crate::state::Live;

pub(super) const DURATION_NAME: &str = "condgate_decision_duration_seconds";
pub(super) const DURATION_HELP: &str = "Time from a decoded request to its decision";

pub(super) fn duration_buckets() -> impl Iterator<Item = f64> {
    exponential_buckets(1e-6, 4.0, 9)
}

/// Counts by the values of `N` labels.
pub(super) type Tally<const N: usize> = DashMap<[&'static str; N], u64>;

/// Kept by door, so that a decision looks up no labels.
pub(super) struct DoorCounts {
    pub decisions: [Counter; 3],
    durations: Histogram,
}

pub(crate) struct Metrics {
    pub(super) live: Arc<Live>,
    pub(super) doors: Vec<DoorCounts>,
    pub(super) durations: Family<[(&'static str, &'static str); 1], Histogram>,
    /// The same durations, if they are also sent over OTLP.
    pub(super) otlp_durations: OnceLock<opentelemetry::metrics::Histogram<f64>>,
    pub(super) apps: AppCounts,
    pub(super) undecided: Tally<2>,
    pub(super) shed: Tally<1>,
    pub(super) ended_streams: Tally<1>,
    pub(super) judged: Tally<3>,
    pub(super) dropped_lines: Counter,
    pub(super) dropped_logs: ErrorCounter,
    pub(in crate::server) open_streams: Gauge,
    pub(in crate::server) ready: Gauge,
}

impl Metrics {
    pub(crate) fn new(live: &Arc<Live>, dropped_logs: ErrorCounter) -> Self {
        let durations: Family<_, Histogram> =
            Family::new_with_constructor(|| Histogram::new(duration_buckets()));
        let mut doors = Vec::new();
        for door in Door::ALL {
            doors.push(DoorCounts {
                decisions: Default::default(),
                durations: durations.get_or_create_owned(&[("door", door.name())]),
            });
        }
        Self {
            live: Arc::clone(live),
            doors,
            durations,
            otlp_durations: OnceLock::new(),
            apps: AppCounts::default(),
            undecided: Tally::default(),
            shed: Tally::default(),
            ended_streams: Tally::default(),
            judged: Tally::default(),
            dropped_lines: Counter::default(),
            dropped_logs,
            open_streams: Gauge::default(),
            ready: Gauge::default(),
        }
    }

    pub(in crate::server) fn decided(
        &self,
        door: Door,
        app: &str,
        outcome: Outcome,
        took: Duration,
    ) {
        let counts = &self.doors[door.index()];
        counts.decisions[outcome as usize].inc();
        counts.durations.observe(took.as_secs_f64());
        self.apps.count(app, outcome);
        if let Some(durations) = self.otlp_durations.get() {
            durations.record(took.as_secs_f64(), &[KeyValue::new("door", door.name())]);
        }
    }

    pub(in crate::server) fn undecided(&self, door: Door, reason: &'static str) {
        add_one(&self.undecided, [door.name(), reason]);
    }

    pub(in crate::server) fn judged(&self, live: Outcome, candidate: Outcome, agrees: bool) {
        let agrees = if agrees { "true" } else { "false" };
        add_one(&self.judged, [live.name(), candidate.name(), agrees]);
    }

    pub(in crate::server) fn stream_ended(&self, cause: &'static str) {
        add_one(&self.ended_streams, [cause]);
    }

    pub(in crate::server) fn shed(&self, limit: &'static str) {
        add_one(&self.shed, [limit]);
    }
}

fn add_one<const N: usize>(tally: &Tally<N>, labels: [&'static str; N]) {
    *tally.entry(labels).or_default() += 1;
}
