//! The time condition.

use jiff::civil::Time;

use super::Reader;
use super::fields::Fields;
use super::lists::{members, report_empty_include};
use super::reader::RAW_EXPORT_HELP;
use crate::ingest::json::Node;
use crate::ingest::{Code, dates};
use crate::model::{Cause, Period, Sides, Times, Window, Zone};

pub(super) fn times(reader: &Reader<'_>, node: Option<&Node<'_>>) -> Option<Sides<Times>> {
    let node = node?;
    let mut fields = reader.fields(Some(node));
    let all = ["includeAllTimes", "allTimes"]
        .map(|key| reader.boolean(fields.take(key)))
        .contains(&true);
    let [include, exclude] = [
        ["includeDays", "includeRange"],
        ["excludeDays", "excludeRange"],
    ]
    .map(|keys| keys.map(|key| fields.take(key)));
    let side = |[days, range]: [Option<&Node<'_>>; 2]| {
        let weekly = reader
            .items(days)
            .filter_map(|item| window(reader, item, weekly));
        let ranges = reader
            .items(range)
            .filter_map(|item| window(reader, item, dated));
        Times {
            all: false,
            windows: weekly.chain(ranges).collect(),
        }
    };
    let mut sides = Sides {
        include: side(include),
        exclude: side(exclude),
    };
    let [includes, excludes] = [include, exclude].map(|nodes| nodes.iter().any(Option::is_some));
    if excludes && !includes && !all {
        report_empty_include(reader, node);
    }
    sides.include.all = all || !includes;
    fields.doubt_rest();
    (!sides.include.all || excludes).then_some(sides)
}

type ReadPeriod =
    for<'n> fn(&Reader<'_>, &'n Node<'n>, &mut Fields<'_, 'n>) -> Result<Period, Unreadable>;

/// Why a window cannot be evaluated, and the remedy.
type Unreadable = (Cause, &'static str, &'static str);

/// `None` for a window that cannot be evaluated, which is then a doubt.
fn window<'n>(reader: &Reader<'_>, node: &'n Node<'n>, period: ReadPeriod) -> Option<Window> {
    let mut fields = reader.fields(Some(node));
    let zone = reader
        .text(fields.take("timeZone"))
        .and_then(|name| Zone::parse(name.trim()));
    let period = period(reader, node, &mut fields);
    let has_unknown_key = fields.has_rest();
    fields.doubt_rest();
    let no_zone = (
        Cause::NotUnderstood,
        "the time zone is missing or not known",
        "use a Windows or IANA name, or an offset such as +01:00",
    );
    match period.and_then(|period| {
        Ok(Window {
            zone: zone.ok_or(no_zone)?,
            period,
        })
    }) {
        Ok(_) if has_unknown_key => None,
        Ok(window) => Some(window),
        Err((cause, message, help)) => {
            reader.doubt(cause, node, message, help);
            None
        }
    }
}

fn weekly<'n>(
    reader: &Reader<'_>,
    node: &'n Node<'n>,
    fields: &mut Fields<'_, 'n>,
) -> Result<Period, Unreadable> {
    let (listed, is_all_day) = (
        fields.take("daysOfWeek"),
        reader.boolean(fields.take("allDay")),
    );
    let [start, end] = ["startTime", "endTime"].map(|key| reader.text(fields.take(key)));
    let days = members(
        reader,
        Some(listed.ok_or((
            Cause::Lost,
            "the window has lost its `daysOfWeek`",
            RAW_EXPORT_HELP,
        ))?),
        |_| None,
    );
    if is_all_day {
        return Ok(Period::Weekly { days, hours: None });
    }
    let is_midnight = |text: &str| ["24:00", "24:00:00"].contains(&text);
    let clock = |text: Option<&str>| {
        text.and_then(|text| {
            if is_midnight(text) {
                Some(Time::midnight())
            } else {
                dates::clock(text)
            }
        })
    };
    let hours = clock(start).zip(clock(end));
    match hours.ok_or((
        Cause::NotUnderstood,
        "the window has no readable `startTime` and `endTime`",
        "write them as HH:MM:SS",
    ))? {
        (from, _) if from == Time::midnight() && end.is_some_and(is_midnight) => {
            Ok(Period::Weekly { days, hours: None })
        }
        (from, until) if from == until => Err((
            Cause::NotUnderstood,
            "the window ends when it starts",
            "for the whole day, set `allDay`",
        )),
        (from, until) => {
            if until < from && until != Time::midnight() {
                let message = "the window crosses midnight, and we guess that it belongs to the day on which it starts";
                reader.report(
                    Code::UnusualValue,
                    node,
                    message,
                    "check it against a sign-in after midnight",
                );
            }
            Ok(Period::Weekly { days, hours })
        }
    }
}

fn dated<'n>(
    reader: &Reader<'_>,
    _: &'n Node<'n>,
    fields: &mut Fields<'_, 'n>,
) -> Result<Period, Unreadable> {
    match ["startDateTime", "endDateTime"]
        .map(|key| reader.text(fields.take(key)).and_then(dates::month_first))
    {
        [Some(start), Some(end)] if start < end => Ok(Period::Range { start, end }),
        [Some(_), Some(_)] => Err((
            Cause::NotUnderstood,
            "the range does not end after it starts",
            "swap its two times",
        )),
        _ => Err((
            Cause::NotUnderstood,
            "the range has no readable start and end",
            "write them as 2026-02-14T00:00:00, without a zone",
        )),
    }
}
