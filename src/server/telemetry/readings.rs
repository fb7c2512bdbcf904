//! Every counter and gauge, with its name and the way to read it. Prometheus and OTLP both get these.

use std::collections::BTreeMap;

use super::export_failures;
use super::metrics::{Metrics, Tally};
use crate::engine::Outcome;
use crate::model::{SyncTime, Vocabulary};
use crate::server::door::Door;
use crate::text::is_bidi_control;

pub(super) type Labels = Vec<(&'static str, String)>;
/// A value for each combination of labels.
pub(super) type Series<T> = BTreeMap<Labels, T>;

pub(super) struct Metric {
    pub name: &'static str,
    pub help: &'static str,
    pub read: Read,
}

#[derive(Clone, Copy)]
pub(super) enum Read {
    Counter(fn(&Metrics) -> Series<u64>),
    WholeGauge(fn(&Metrics) -> Series<i64>),
    Gauge(fn(&Metrics) -> Series<f64>),
}

const fn metric(name: &'static str, help: &'static str, read: Read) -> Metric {
    Metric { name, help, read }
}

pub(super) const METRICS: &[Metric] = &[
    metric(
        "condgate_decisions",
        "Decisions made.",
        Read::Counter(decisions),
    ),
    metric(
        "condgate_app_decisions",
        "Decisions made, by app.",
        Read::Counter(app_decisions),
    ),
    metric(
        "condgate_policy_hits",
        "Decisions that a policy applied to.",
        Read::Counter(policy_hits),
    ),
    metric(
        "condgate_undecided",
        "Requests answered before any policy was read.",
        Read::Counter(|metrics| tallied(&metrics.undecided, ["door", "reason"])),
    ),
    metric(
        "condgate_shed",
        "Calls and connections refused at a limit.",
        Read::Counter(|metrics| tallied(&metrics.shed, ["limit"])),
    ),
    metric(
        "condgate_candidate_decisions",
        "Decisions by the candidate set.",
        Read::Counter(|metrics| tallied(&metrics.judged, ["live", "candidate", "agrees"])),
    ),
    metric(
        "condgate_ready",
        "Whether the server is ready.",
        Read::WholeGauge(|metrics| lone(metrics.ready.get())),
    ),
    metric(
        "condgate_open_streams",
        "Streams that are being watched.",
        Read::WholeGauge(|metrics| lone(metrics.open_streams.get())),
    ),
    metric(
        "condgate_ended_streams",
        "Watched streams that have ended.",
        Read::Counter(|metrics| tallied(&metrics.ended_streams, ["cause"])),
    ),
    metric(
        "condgate_policies",
        "Policies in the live set.",
        Read::Gauge(policies),
    ),
    metric(
        "condgate_revision_info",
        "The live revisions.",
        Read::WholeGauge(revisions),
    ),
    metric(
        "condgate_reloads",
        "New policy sets, and refused reloads.",
        Read::Counter(reloads),
    ),
    metric(
        "condgate_reload_failing",
        "Whether the latest reload was refused.",
        Read::Gauge(|metrics| lone(metrics.live.reloads.last_error().is_some().into())),
    ),
    metric(
        "condgate_invariants_broken",
        "Whether the live directory makes the set break an invariant.",
        Read::Gauge(|metrics| lone(metrics.live.history().broken_invariants.is_some().into())),
    ),
    metric(
        "condgate_directory_devices",
        "Devices in the directory.",
        Read::Gauge(devices),
    ),
    metric(
        "condgate_directory_users",
        "Users in the directory.",
        Read::Gauge(users),
    ),
    metric(
        "condgate_directory_age_seconds",
        "Time since a shared store confirmed that this replica is current.",
        Read::Gauge(|metrics| lone(metrics.live.history().data_age().as_secs_f64())),
    ),
    metric(
        "condgate_sync_age_seconds",
        "Time since the last good sync began.",
        Read::Gauge(|metrics| of_sync(metrics, SyncTime::age)),
    ),
    metric(
        "condgate_sync_overdue_seconds",
        "How long the next sync has been due.",
        Read::Gauge(|metrics| of_sync(metrics, SyncTime::overdue_by)),
    ),
    metric(
        "condgate_log_dropped",
        "Log lines that were dropped.",
        Read::Counter(|metrics| lone(metrics.dropped_logs.dropped_lines() as u64)),
    ),
    metric(
        "condgate_decision_log_dropped",
        "Decision log lines that were dropped.",
        Read::Counter(|metrics| lone(metrics.dropped_lines.get())),
    ),
    metric(
        "condgate_otlp_failures",
        "Exports to the OTLP collector that failed, and exporters that could not start.",
        Read::Counter(otlp_failures),
    ),
];

fn lone<T>(value: T) -> Series<T> {
    Series::from([(Labels::new(), value)])
}

/// Prometheus's encoder writes values as they are, so a name loses what would end one.
fn labels<const N: usize>(pairs: [(&'static str, &str); N]) -> Labels {
    let mut labels = Labels::new();
    for (name, text) in pairs {
        let unquoted = text.replace(['"', '\\'], "'");
        labels.push((
            name,
            unquoted.replace(
                |letter: char| letter.is_control() || is_bidi_control(letter),
                " ",
            ),
        ));
    }
    labels
}

fn tallied<const N: usize>(tally: &Tally<N>, names: [&'static str; N]) -> Series<u64> {
    let mut series = Series::new();
    for entry in tally {
        let pairs: [_; N] = std::array::from_fn(|index| (names[index], entry.key()[index]));
        series.insert(labels(pairs), *entry.value());
    }
    series
}

fn decisions(metrics: &Metrics) -> Series<u64> {
    let mut series = Series::new();
    for (door, counts) in Door::ALL.iter().zip(&metrics.doors) {
        for outcome in Outcome::ALL {
            let count = counts.decisions[outcome as usize].get();
            series.insert(
                labels([("outcome", outcome.name()), ("door", door.name())]),
                count,
            );
        }
    }
    series
}

fn app_decisions(metrics: &Metrics) -> Series<u64> {
    let mut series = Series::new();
    for (app, counts) in metrics.apps.read() {
        for outcome in Outcome::ALL {
            *series
                .entry(labels([("app", &app), ("outcome", outcome.name())]))
                .or_default() += counts[outcome as usize];
        }
    }
    series
}

fn policy_hits(metrics: &Metrics) -> Series<u64> {
    let mut series = Series::new();
    if let Some(set) = &metrics.live.served().set {
        for (policy, hits) in set.hits() {
            let named = labels([
                ("policy_id", &policy.id),
                ("policy", &policy.name),
                ("state", policy.state.name()),
            ]);
            *series.entry(named).or_default() += hits;
        }
    }
    series
}

fn policies(metrics: &Metrics) -> Series<f64> {
    let count = metrics
        .live
        .served()
        .set
        .as_ref()
        .map_or(0, |set| set.policies().len());
    lone(count as f64)
}

fn revisions(metrics: &Metrics) -> Series<i64> {
    let served = metrics.live.served();
    let Some(set) = &served.set else {
        return Series::new();
    };
    let (_, _, directory_revision) = served.directory_status();
    Series::from([(
        labels([
            ("revision", set.revision()),
            ("directory_revision", &directory_revision),
        ]),
        1,
    )])
}

fn reloads(metrics: &Metrics) -> Series<u64> {
    Series::from([
        (
            labels([("result", "success")]),
            metrics.live.history().swaps,
        ),
        (
            labels([("result", "failure")]),
            metrics.live.reloads.refusal_count(),
        ),
    ])
}

fn devices(metrics: &Metrics) -> Series<f64> {
    let (devices, _, _) = metrics.live.served().directory_status();
    lone(devices as f64)
}

fn users(metrics: &Metrics) -> Series<f64> {
    let (_, users, _) = metrics.live.served().directory_status();
    lone(users as f64)
}

/// There is no value without a sync.
fn of_sync(metrics: &Metrics, measure: fn(SyncTime) -> std::time::Duration) -> Series<f64> {
    match metrics.live.served().sync() {
        Some(sync) => lone(measure(sync).as_secs_f64()),
        None => Series::new(),
    }
}

fn otlp_failures(_: &Metrics) -> Series<u64> {
    let mut series = Series::new();
    for failures in [&export_failures::TRACES, &export_failures::METRICS] {
        series.insert(labels([("signal", failures.signal)]), failures.count());
    }
    series
}
