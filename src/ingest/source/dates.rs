//! Dates and times, as Graph, PowerShell and spreadsheets spell them.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime, Time};
use jiff::tz::Offset;

/// A moment in seconds since 1970.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Moment {
    Certain(i64),
    /// The day and the month can be swapped.
    Either(i64, i64),
}

/// Reads a time that is in UTC unless it says otherwise.
pub(crate) fn moment(text: &str) -> Option<Moment> {
    let text = text.trim();
    if let Ok(exact) = text.parse::<Timestamp>() {
        return Some(Moment::Certain(exact.as_second()));
    }
    // .NET writes "never" as the last day of 9999, which lies just beyond jiff's range.
    if text.starts_with("9999-12-3") {
        return Some(Moment::Certain(Timestamp::MAX.as_second()));
    }
    if let Some(milliseconds) = text
        .strip_prefix("/Date(")
        .and_then(|rest| rest.strip_suffix(")/"))
    {
        return milliseconds
            .parse::<i64>()
            .ok()
            .map(|milliseconds| Moment::Certain(milliseconds.div_euclid(1000)));
    }
    // A spreadsheet's own number counts days from the end of 1899.
    if let Some(days) = text
        .replace(',', ".")
        .parse::<f64>()
        .ok()
        .filter(|days| (25_569.0..100_000.0).contains(days))
    {
        return Some(Moment::Certain(
            ((days - 25_569.0) * 86_400.0).round() as i64
        ));
    }
    let seconds = |reading: DateTime| {
        Offset::UTC
            .to_timestamp(reading)
            .unwrap_or(Timestamp::MAX)
            .as_second()
    };
    match readings(text.trim_end_matches(['Z', 'z']).trim_end_matches(" UTC"))?
        .map(|reading| reading.map(seconds))
    {
        [Some(month_first), Some(day_first)] if month_first != day_first => {
            Some(Moment::Either(month_first, day_first))
        }
        [month_first, day_first] => month_first.or(day_first).map(Moment::Certain),
    }
}

/// A clock reading without a zone, in a source that writes the month first.
pub(crate) fn month_first(text: &str) -> Option<DateTime> {
    readings(text.trim())?[0]
}

/// The reading with the month first, and the one with the day first.
fn readings(text: &str) -> Option<[Option<DateTime>; 2]> {
    let (date, time) = text.split_once(['T', ' ']).unwrap_or((text, "0:00"));
    let time = clock(time)?;
    let numbers: Vec<&str> = date
        .trim_end_matches([',', '.'])
        .split(['/', '-', '.'])
        .collect();
    let [first, second, third] = numbers[..] else {
        return None;
    };
    let on = |year: &str, month: &str, day: &str| {
        let century = if year.len() == 2 { 2000 } else { 0 };
        Some(
            Date::new(
                century + year.parse::<i16>().ok()?,
                month.parse().ok()?,
                day.parse().ok()?,
            )
            .ok()?
            .to_datetime(time),
        )
    };
    Some(match first.len() {
        4 => [on(first, second, third); 2],
        _ if date.contains('.') => [None, on(third, second, first)],
        // Log Analytics writes `9/28/2026, 10:40:01 AM`, in every locale.
        _ if date.ends_with(',') && text.ends_with('M') => [on(third, first, second), None],
        _ => [on(third, first, second), on(third, second, first)],
    })
}

/// A time of day, on a clock of 12 or 24 hours.
pub(crate) fn clock(text: &str) -> Option<Time> {
    let lower = text.trim().to_ascii_lowercase();
    let half = [("am", 0), ("pm", 12)]
        .into_iter()
        .find_map(|(mark, hours)| Some((lower.strip_suffix(mark)?, hours)));
    let digits = half
        .map_or(lower.as_str(), |(digits, _)| digits)
        .trim()
        .split(['.', ','])
        .next()?;
    let parts: Vec<i8> = digits
        .split(':')
        .map(|part| part.parse().ok())
        .collect::<Option<_>>()?;
    let (hour, minute, second) = match parts[..] {
        [hour, minute] => (hour, minute, 0),
        [hour, minute, second] => (hour, minute, second),
        _ => return None,
    };
    Time::new(
        half.map_or(hour, |(_, hours)| hour % 12 + hours),
        minute,
        second,
        0,
    )
    .ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_moment() {
        let expected = "2026-09-28T22:40:00Z"
            .parse::<Timestamp>()
            .unwrap()
            .as_second();
        for text in [
            "2026-09-29T00:40:00+02:00",
            "2026-09-28 22:40:00",
            "2026/09/28 22:40",
            "9/28/2026, 10:40:00.512 PM",
            "28/09/2026 22:40",
            "28.09.26 22:40",
            "/Date(1790635200000)/",
            "46293,944444",
        ] {
            assert_eq!(moment(text), Some(Moment::Certain(expected)), "{text}");
        }
        assert!(matches!(moment("3/2/2026 12:00"), Some(Moment::Either(..))));
        assert!(matches!(
            moment("3/2/2026, 12:00:00 PM"),
            Some(Moment::Certain(_))
        ));
        assert_eq!(
            [
                moment("13/13/2026"),
                moment("soon"),
                moment("1/1/32767 1:00")
            ],
            [None; 3]
        );
    }
}
