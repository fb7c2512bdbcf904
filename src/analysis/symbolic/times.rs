//! Finds one instant for each way in which some windows of time overlap.

use std::collections::{BTreeSet, HashSet};

use jiff::civil::Time;
use jiff::tz::Offset;

use crate::model::{Period, Tenant, Window, instant};

/// When a sign-in takes place if nothing asks for another time: noon on 2026-01-01.
pub(super) const PLAIN: i64 = 1_767_268_800;
const DAY: i64 = 86_400;
const WEEK: i64 = 7 * DAY;
const YEAR: i64 = 366 * DAY;
/// Zones are followed from 1970 to 2100, and for a year around each end of a range.
const HORIZON: i64 = 4_102_444_800;

/// The tenants' windows, and an instant for each choice of them that `PLAIN` does not stand for.
pub(super) fn distinct_instants<'t>(tenants: &[&'t Tenant]) -> (Vec<&'t Window>, Vec<i64>) {
    let readings = tenants
        .iter()
        .flat_map(|tenant| &tenant.policies)
        .flat_map(|policy| [&policy.conditions, policy.narrowest()]);
    let mut windows: Vec<&Window> = Vec::new();
    for window in readings
        .flat_map(|conditions| &conditions.times)
        .flat_map(|sides| sides.both())
        .flat_map(|(_, side)| &side.windows)
    {
        if !windows.contains(&window) {
            windows.push(window);
        }
    }
    if windows.is_empty() {
        return Default::default();
    }
    let inside = |time: i64| {
        windows
            .iter()
            .map(|window| window.contains(time))
            .collect::<Vec<bool>>()
    };
    let (mut seen, mut whole_weeks, mut instants) =
        (HashSet::from([inside(PLAIN)]), HashSet::new(), Vec::new());
    let changes = Vec::from_iter(changes(&windows));
    let (past, future) = changes.split_at(changes.partition_point(|time| *time < PLAIN));
    let last_past = past.last().map(|start| [*start, PLAIN]);
    // Between two changes, every week is the same.
    for [start, end] in future
        .array_windows()
        .chain(past.array_windows())
        .copied()
        .chain(last_past)
    {
        let offsets: Vec<i64> = windows
            .iter()
            .map(|window| window.zone.rules.to_offset(instant(start)).seconds().into())
            .collect();
        let ranges: Vec<bool> = windows
            .iter()
            .map(|window| matches!(window.period, Period::Range { .. }) && window.contains(start))
            .collect();
        let kind = (offsets, ranges);
        if whole_weeks.contains(&kind) {
            continue;
        }
        let edges = windows
            .iter()
            .zip(&kind.0)
            .flat_map(|(window, offset)| daily_edges(window).map(move |edge| edge - offset));
        let times = edges.flat_map(|edge| {
            (0..7).map(move |day| start + (edge - start).rem_euclid(DAY) + day * DAY)
        });
        let times: BTreeSet<i64> = times.chain([start]).filter(|time| *time < end).collect();
        instants.extend(times.into_iter().filter(|time| seen.insert(inside(*time))));
        if end - start >= WEEK {
            whole_weeks.insert(kind);
        }
    }
    (windows, instants)
}

/// The seconds of the local day at which a weekly window may open or close.
fn daily_edges(window: &Window) -> impl Iterator<Item = i64> + use<> {
    let edges = match window.period {
        Period::Weekly { hours, .. } => {
            Some(hours.map_or([Time::midnight(); 2], <[Time; 2]>::from))
        }
        Period::Range { .. } => None,
    };
    edges
        .into_iter()
        .flatten()
        .map(|time| time.duration_since(Time::midnight()).as_secs())
}

/// Every instant at which a zone's offset changes, or a range may start or end.
fn changes(windows: &[&Window]) -> BTreeSet<i64> {
    let mut changes = BTreeSet::from([0, PLAIN, HORIZON]);
    let mut spans = vec![(0, HORIZON)];
    for window in windows {
        let Period::Range { start, end } = window.period else {
            continue;
        };
        for clock in [start, end]
            .into_iter()
            .filter_map(|clock| Offset::UTC.to_timestamp(clock).ok())
            .map(|time| time.as_second())
        {
            // Near a change of offset, a clock reading may be skipped or come twice.
            let offsets = [-2 * DAY, 2 * DAY].map(|shift| {
                window
                    .zone
                    .rules
                    .to_offset(instant(clock + shift))
                    .seconds()
            });
            changes.extend(offsets.map(|offset| clock - i64::from(offset)));
            if !(YEAR..HORIZON - YEAR).contains(&clock) {
                spans.push((clock - YEAR, clock + YEAR));
            }
        }
    }
    let mut zones: Vec<_> = windows.iter().map(|window| &window.zone).collect();
    zones.sort_by_key(|zone| &zone.name);
    zones.dedup();
    for (from, until) in spans {
        changes.extend([from, until]);
        for zone in &zones {
            let transitions = zone
                .rules
                .following(instant(from))
                .map(|transition| transition.timestamp().as_second());
            changes.extend(transitions.take_while(|time| *time < until));
        }
    }
    // A request cannot name a time outside the years 1 to 9999.
    changes.retain(|time| (-62_135_596_800..=jiff::Timestamp::MAX.as_second()).contains(time));
    changes
}
