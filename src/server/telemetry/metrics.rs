//! Prometheus metrics. No label holds a user or a device.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tracing_appender::non_blocking::ErrorCounter;

use crate::engine::Outcome;
use crate::model::Vocabulary;
use crate::server::call::Door;
use crate::state::Live;

type Labels<const N: usize> = [(&'static str, &'static str); N];

pub(crate) struct Metrics {
    registry: Registry,
    /// Handles by door, so that a decision looks up no labels.
    doors: Vec<([Counter; 3], Histogram)>,
    undecided: Family<Labels<2>, Counter>,
    shed: Family<Labels<1>, Counter>,
    ended_streams: Family<Labels<1>, Counter>,
    pub(in crate::server) open_streams: prometheus_client::metrics::gauge::Gauge,
    judged: Family<Labels<3>, Counter>,
    pub(super) dropped_lines: Counter,
    pub(in crate::server) ready: prometheus_client::metrics::gauge::Gauge,
}

impl Metrics {
    pub(crate) fn new(live: &Arc<Live>, dropped_logs: ErrorCounter) -> Self {
        let decisions = Family::<Labels<2>, Counter>::default();
        let durations = Family::<Labels<1>, Histogram>::new_with_constructor(|| {
            Histogram::new(exponential_buckets(1e-6, 4.0, 9))
        });
        let handles = |door: &Door| {
            let counters = Outcome::ALL.map(|outcome| {
                decisions.get_or_create_owned(&[("outcome", outcome.name()), ("door", door.name())])
            });
            (
                counters,
                durations.get_or_create_owned(&[("door", door.name())]),
            )
        };
        let mut metrics = Self {
            registry: Registry::default(),
            doors: Door::ALL.iter().map(handles).collect(),
            undecided: Family::default(),
            shed: Family::default(),
            ended_streams: Family::default(),
            open_streams: Default::default(),
            judged: Family::default(),
            dropped_lines: Counter::default(),
            ready: Default::default(),
        };
        let Self {
            registry,
            undecided,
            shed,
            ended_streams,
            open_streams,
            judged,
            dropped_lines,
            ready,
            ..
        } = &mut metrics;
        registry.register("condgate_decisions", "Decisions made", decisions);
        registry.register(
            "condgate_decision_duration_seconds",
            "Time from a decoded request to its decision",
            durations,
        );
        registry.register(
            "condgate_undecided",
            "Requests answered before any policy was read",
            undecided.clone(),
        );
        registry.register(
            "condgate_shed",
            "Calls and connections refused at a limit",
            shed.clone(),
        );
        registry.register(
            "condgate_decision_log_dropped",
            "Decision log lines that were dropped",
            dropped_lines.clone(),
        );
        registry.register(
            "condgate_candidate_decisions",
            "Decisions by the candidate set",
            judged.clone(),
        );
        registry.register(
            "condgate_ready",
            "Whether the server is ready",
            ready.clone(),
        );
        registry.register(
            "condgate_open_streams",
            "Streams that are being watched",
            open_streams.clone(),
        );
        registry.register(
            "condgate_ended_streams",
            "Watched streams that have ended",
            ended_streams.clone(),
        );
        registry.register_collector(Box::new(LiveState(Arc::clone(live), dropped_logs)));
        metrics
    }

    pub(in crate::server) fn decided(&self, door: Door, outcome: Outcome, took: Duration) {
        let (counters, durations) = &self.doors[door.index()];
        counters[outcome as usize].inc();
        durations.observe(took.as_secs_f64());
    }

    pub(in crate::server) fn undecided(&self, door: Door, reason: &'static str) {
        self.undecided
            .get_or_create(&[("door", door.name()), ("reason", reason)])
            .inc();
    }

    pub(in crate::server) fn judged(&self, live: Outcome, candidate: Outcome, agrees: bool) {
        let agrees = if agrees { "true" } else { "false" };
        self.judged
            .get_or_create(&[
                ("live", live.name()),
                ("candidate", candidate.name()),
                ("agrees", agrees),
            ])
            .inc();
    }

    pub(in crate::server) fn stream_ended(&self, cause: &'static str) {
        self.ended_streams.get_or_create(&[("cause", cause)]).inc();
    }

    pub(in crate::server) fn shed(&self, limit: &'static str) {
        self.shed.get_or_create(&[("limit", limit)]).inc();
    }

    /// In Prometheus's classic text format, where a counter is declared under its `_total` name.
    pub(in crate::server) fn render(&self) -> Result<String, fmt::Error> {
        let mut open_metrics = String::new();
        text::encode_registry(&mut open_metrics, &self.registry)?;
        let mut lines: Vec<String> = open_metrics.lines().map(str::to_owned).collect();
        for index in 1..lines.len() {
            if let Some(name) = lines[index]
                .strip_prefix("# TYPE ")
                .and_then(|rest| rest.strip_suffix(" counter"))
                .map(str::to_owned)
            {
                lines[index - 1..=index]
                    .iter_mut()
                    .for_each(|line| *line = line.replacen(&name, &format!("{name}_total"), 1));
            }
        }
        Ok(lines.join("\n") + "\n")
    }
}

/// What is read from the live state at each scrape.
struct LiveState(Arc<Live>, ErrorCounter);

impl fmt::Debug for LiveState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("LiveState")
    }
}

/// The encoder writes label values as they are, so a policy's name loses what would end one.
fn label(text: &str) -> String {
    text.replace(['"', '\\'], "'")
        .replace(char::is_control, " ")
        .replace(crate::text::is_bidi_control, " ")
}

impl Collector for LiveState {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let (history, served) = (self.0.history(), Arc::clone(&self.0.served()));
        let (devices, users, directory_revision) = served.directory_status();
        for (name, help, value) in [
            (
                "condgate_policies",
                "Policies in the live set.",
                served.set.as_ref().map_or(0, |set| set.policies().len()) as f64,
            ),
            (
                "condgate_reload_failing",
                "Whether the latest reload was refused.",
                f64::from(self.0.reloads.last_error().is_some()),
            ),
            (
                "condgate_invariants_broken",
                "Whether the live directory makes the set break an invariant.",
                f64::from(history.broken_invariants.is_some()),
            ),
            (
                "condgate_directory_devices",
                "Devices in the directory.",
                devices as f64,
            ),
            (
                "condgate_directory_users",
                "Users in the directory.",
                users as f64,
            ),
            (
                "condgate_directory_age_seconds",
                "Time since a shared store confirmed that this replica is current.",
                history.data_age().as_secs_f64(),
            ),
        ] {
            encoder
                .encode_descriptor(name, help, None, MetricType::Gauge)?
                .encode_gauge(&value)?;
        }
        if let Some(sync) = served.sync() {
            for (name, help, value) in [
                (
                    "condgate_sync_age_seconds",
                    "Time since the last good sync began.",
                    sync.age(),
                ),
                (
                    "condgate_sync_overdue_seconds",
                    "How long the next sync has been due.",
                    sync.overdue_by(),
                ),
            ] {
                encoder
                    .encode_descriptor(name, help, None, MetricType::Gauge)?
                    .encode_gauge(&value.as_secs_f64())?;
            }
        }
        encoder
            .encode_descriptor(
                "condgate_log_dropped",
                "Log lines that were dropped.",
                None,
                MetricType::Counter,
            )?
            .encode_counter::<prometheus_client::encoding::NoLabelSet, _, u64>(
                &(self.1.dropped_lines() as u64),
                None,
            )?;
        let mut reloads = encoder.encode_descriptor(
            "condgate_reloads",
            "New policy sets, and refused reloads.",
            None,
            MetricType::Counter,
        )?;
        for (result, count) in [
            ("success", history.swaps),
            ("failure", self.0.reloads.refusal_count()),
        ] {
            reloads
                .encode_family(&[("result", result)])?
                .encode_counter::<prometheus_client::encoding::NoLabelSet, _, u64>(&count, None)?;
        }
        let Some(set) = &served.set else {
            return Ok(());
        };
        let revisions = [
            ("revision", set.revision()),
            ("directory_revision", &directory_revision),
        ];
        encoder
            .encode_descriptor(
                "condgate_revision_info",
                "The live revisions.",
                None,
                MetricType::Gauge,
            )?
            .encode_family(&revisions)?
            .encode_gauge(&1i64)?;
        let mut series = std::collections::BTreeMap::<_, u64>::new();
        for (policy, hits) in set.hits() {
            *series
                .entry([
                    ("policy_id", label(&policy.id)),
                    ("policy", label(&policy.name)),
                    ("state", policy.state.to_string()),
                ])
                .or_default() += hits;
        }
        let mut hits = encoder.encode_descriptor(
            "condgate_policy_hits",
            "Decisions that a policy applied to.",
            None,
            MetricType::Counter,
        )?;
        series.iter().try_for_each(|(labels, count)| {
            hits.encode_family(labels)?
                .encode_counter::<prometheus_client::encoding::NoLabelSet, _, u64>(count, None)
        })
    }
}
