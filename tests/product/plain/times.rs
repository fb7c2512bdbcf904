//! The time condition, for the few zones and months that the generator uses.

use serde_json::Value;

use super::has;
use crate::support::optional_text;

const DAYS: [&str; 7] = [
    "thursday",
    "friday",
    "saturday",
    "sunday",
    "monday",
    "tuesday",
    "wednesday",
];

pub fn seconds(time: &str) -> i64 {
    format!("{}Z", time.trim_end_matches('Z'))
        .parse::<jiff::Timestamp>()
        .unwrap()
        .as_second()
}

fn contains(window: &Value, time: &str) -> bool {
    let offset = match optional_text(&window["timeZone"]) {
        "" => return false,
        "UTC" => 0,
        "+02" => 2,
        _ if ("2026-03-09".."2026-11-01").contains(&time) => -7,
        _ => -8,
    };
    let local = seconds(time) + offset * 3600;
    if window["daysOfWeek"].is_null() {
        return (seconds(optional_text(&window["startDateTime"]))
            ..seconds(optional_text(&window["endDateTime"])))
            .contains(&local);
    }
    let [start, end] = ["startTime", "endTime"]
        .map(|key| seconds(&format!("1970-01-01T{}", optional_text(&window[key]))));
    let (start, length) = if window["allDay"] == true {
        (0, 86_400)
    } else {
        (start, (end - start).rem_euclid(86_400))
    };
    has(
        &window["daysOfWeek"],
        DAYS[((local - start) / 86_400 % 7) as usize],
    ) && (local - start) % 86_400 < length
}

pub fn is_set(times: &Value) -> bool {
    let has_any =
        |mode| !times[format!("{mode}Days")].is_null() || !times[format!("{mode}Range")].is_null();
    has_any("exclude") || (has_any("include") && times["includeAllTimes"] != true)
}

pub fn hold(times: &Value, time: &str) -> bool {
    let within = |mode| {
        contains(&times[format!("{mode}Days")], time)
            || contains(&times[format!("{mode}Range")], time)
    };
    let includes_all = times["includeAllTimes"] == true
        || (times["includeDays"].is_null() && times["includeRange"].is_null());
    (includes_all || within("include")) && !within("exclude")
}
