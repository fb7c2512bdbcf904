//! The time condition. Each window reads the clock of its own zone.

use std::fmt;

use jiff::Timestamp;
use jiff::civil::{DateTime, Time};
use jiff::tz::{Offset, TimeZone};
use serde::Serialize;
use windows_timezones::WindowsTimezone;

use super::{Flags, Vocabulary, vocabulary};
use crate::text::join;

vocabulary!(Day {
    Monday = "monday",
    Tuesday = "tuesday",
    Wednesday = "wednesday",
    Thursday = "thursday",
    Friday = "friday",
    Saturday = "saturday",
    Sunday = "sunday",
});

/// One side of the time condition.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub(crate) struct Times {
    pub all: bool,
    pub windows: Vec<Window>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct Window {
    pub zone: Zone,
    pub period: Period,
}

/// Each contains its start and not its end.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) enum Period {
    /// Without hours, the whole day. Hours that cross midnight belong to the day on which they start.
    Weekly {
        days: Flags<Day>,
        hours: Option<(Time, Time)>,
    },
    Range {
        start: DateTime,
        end: DateTime,
    },
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct Zone {
    /// As the policy spells it.
    pub name: String,
    /// These follow from the name.
    #[serde(skip)]
    pub rules: TimeZone,
}

impl Zone {
    /// A Windows or IANA name, or an offset such as `+01` or `-05:30`. The rules are built in, so
    /// that every replica reads the same clock.
    pub(crate) fn parse(name: &str) -> Option<Self> {
        let capitalised = |word: &str| {
            word.split_at_checked(1)
                .map_or_else(String::new, |(first, rest)| {
                    first.to_uppercase() + &rest.to_lowercase()
                })
        };
        let as_windows_writes_it = name
            .split(' ')
            .map(capitalised)
            .collect::<Vec<_>>()
            .join(" ");
        let windows = name
            .parse::<WindowsTimezone>()
            .or_else(|_| as_windows_writes_it.parse());
        let rules = match offset(name) {
            Some(offset) => TimeZone::fixed(offset),
            None => TimeZone::get(windows.map_or(name, |zone| zone.tzdb_id()))
                .ok()
                .filter(|zone| !zone.is_unknown())?,
        };
        Some(Self {
            name: name.to_owned(),
            rules,
        })
    }
}

fn offset(text: &str) -> Option<Offset> {
    let (sign, digits) = text
        .strip_prefix('+')
        .map(|rest| (1, rest))
        .or(text.strip_prefix('-').map(|rest| (-1, rest)))?;
    let (hours, minutes) = digits.split_once(':').unwrap_or((digits, "0"));
    let (hours, minutes) = (
        hours.parse::<u8>().ok()?,
        minutes.parse::<u8>().ok().filter(|minutes| *minutes < 60)?,
    );
    Offset::from_seconds(sign * (i32::from(hours) * 3600 + i32::from(minutes) * 60)).ok()
}

/// The nearest time that the calendar has.
pub(crate) fn instant(seconds: i64) -> Timestamp {
    Timestamp::from_second(seconds).unwrap_or(if seconds < 0 {
        Timestamp::MIN
    } else {
        Timestamp::MAX
    })
}

impl Times {
    pub(crate) fn cover(&self, time: i64) -> bool {
        self.all || self.windows.iter().any(|window| window.contains(time))
    }
}

impl Window {
    /// The first second after `time` at which it could open or close. It may be too early, and is never too late.
    pub(crate) fn next_edge(&self, time: i64) -> Option<i64> {
        let rules = &self.zone.rules;
        let clock = rules.to_datetime(instant(time));
        let mut edges = Vec::new();
        match self.period {
            Period::Range { start, end } => edges.extend([start, end]),
            Period::Weekly { hours, .. } => {
                let (start, end) = hours.unwrap_or((Time::midnight(), Time::midnight()));
                for day in [Ok(clock.date()), clock.date().tomorrow()]
                    .into_iter()
                    .flatten()
                {
                    edges.extend([day.to_datetime(start), day.to_datetime(end)]);
                }
            }
        }
        // Where the zone's clocks change, the local time jumps, perhaps over an edge or back before one.
        let jump = rules
            .following(instant(time))
            .next()
            .map(|change| change.timestamp().as_second());
        let next = edges.into_iter().filter(|edge| *edge > clock).min();
        let wait = next.map(|edge| edge.duration_since(clock).as_secs().max(1));
        wait.map(|wait| time.saturating_add(wait))
            .into_iter()
            .chain(jump)
            .min()
    }

    /// `time` is in seconds since 1970.
    pub(crate) fn contains(&self, time: i64) -> bool {
        let clock = self.zone.rules.to_datetime(instant(time));
        match self.period {
            Period::Range { start, end } => (start..end).contains(&clock),
            Period::Weekly { days, hours } => {
                let today = usize::from(clock.weekday().to_monday_zero_offset().unsigned_abs());
                let (is_today, was_yesterday) = (
                    days.contains(Day::ALL[today]),
                    days.contains(Day::ALL[(today + 6) % 7]),
                );
                match hours {
                    None => is_today,
                    Some((start, end)) if start < end => {
                        is_today && (start..end).contains(&clock.time())
                    }
                    Some((start, end)) => {
                        (is_today && clock.time() >= start) || (was_yesterday && clock.time() < end)
                    }
                }
            }
        }
    }
}

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.period {
            Period::Weekly { days, hours: None } => write!(f, "all of {}", join(days.iter(), ", ")),
            Period::Weekly {
                days,
                hours: Some((start, end)),
            } => {
                write!(
                    f,
                    "{} to {} on {}",
                    start.strftime("%H:%M"),
                    end.strftime("%H:%M"),
                    join(days.iter(), ", ")
                )
            }
            Period::Range { start, end } => write!(
                f,
                "{} to {}",
                start.strftime("%F %H:%M"),
                end.strftime("%F %H:%M")
            ),
        }
    }
}
