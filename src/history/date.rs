//! Reads dates as people type them. One without a zone is local time.

use std::ops::RangeInclusive;

use jiff::civil::{Date, DateTime};
use jiff::{Span, Timestamp, ZonedDateTime};

use crate::error::{Error, Result};

const HINT: &str =
    "write 2026-03-01, 2026-03-01T14:30, 2026-03-01T14:30Z, yesterday or `3 days ago`";

/// The seconds since 1970 that `text` covers: a whole day, or one moment.
pub(crate) fn parse(text: &str) -> Result<RangeInclusive<i64>> {
    parse_at(text, ZonedDateTime::now)
}

/// `now` is called only if it is needed, as it loads the time zone.
fn parse_at(text: &str, now: impl Fn() -> ZonedDateTime) -> Result<RangeInclusive<i64>> {
    let unknown = || Error::invalid(format!("`{text}` is not a date"), HINT);
    let lower = text.trim().to_ascii_lowercase();
    let moment = |time: Timestamp| time.as_second()..=time.as_second();
    let day = |date: Date| {
        let start =
            |date: Date| Some(date.to_zoned_datetime(now().time_zone().clone()).ok()?.timestamp());
        Some(start(date)?.as_second()..=start(date.tomorrow().ok()?)?.as_second() - 1)
    };
    let found = match lower.as_str() {
        "now" => Some(moment(Timestamp::now())),
        "today" => day(now().date()),
        "yesterday" => now().date().yesterday().ok().and_then(day),
        _ if lower.ends_with("ago") => {
            let span = lower.replace(['.', '_'], " ").parse::<Span>().ok();
            span.and_then(|span| now().checked_add(span).ok()).map(|then| moment(then.timestamp()))
        }
        _ if lower.starts_with('@') => lower[1..]
            .parse()
            .ok()
            .and_then(|seconds| Timestamp::from_second(seconds).ok().map(moment)),
        _ => {
            let (date, time) = lower.split_once(['t', ' ']).unwrap_or((&lower, ""));
            let date = calendar_date(date)?.ok_or_else(unknown)?;
            let time = time.replace(' ', "").replace("utc", "z").replace("gmt", "z");
            let padding = if time.find(':') == Some(1) { "0" } else { "" };
            let iso = format!("{date}T{padding}{time}");
            match (iso.parse::<Timestamp>(), iso.parse::<DateTime>()) {
                _ if time.is_empty() => day(date),
                (Ok(exact), _) => Some(moment(exact)),
                (_, Ok(local)) => {
                    let zoned = local.to_zoned_datetime(now().time_zone().clone());
                    zoned.ok().map(|zoned| moment(zoned.timestamp()))
                }
                _ => None,
            }
        }
    };
    found.ok_or_else(unknown)
}

/// A date with the year first, or with the year last if only one reading exists.
fn calendar_date(text: &str) -> Result<Option<Date>> {
    let date = |year: &str, month: &str, day: &str| {
        Date::new(year.parse().ok()?, month.parse().ok()?, day.parse().ok()?).ok()
    };
    match text.split(['-', '/', '.']).collect::<Vec<_>>()[..] {
        [year, month, day] if year.len() == 4 => Ok(date(year, month, day)),
        [first, second, year] if year.len() == 4 => {
            match (date(year, first, second), date(year, second, first)) {
                (Some(one), Some(other)) if one != other => Err(Error::invalid(
                    format!("the date {text} is ambiguous: it could be {one} or {other}"),
                    "write the year first, then the month, then the day",
                )),
                (one, other) => Ok(one.or(other)),
            }
        }
        [compact] => Ok(compact.parse().ok()),
        _ => Ok(None),
    }
}

/// A time for a message, in UTC.
pub(crate) fn show(seconds: i64) -> String {
    Timestamp::from_second(seconds).map_or_else(|_| format!("@{seconds}"), |time| time.to_string())
}

#[cfg(test)]
mod tests {
    use jiff::tz::{TimeZone, offset};

    use super::*;

    fn read(text: &str) -> Result<String> {
        let noon: Timestamp = "2026-03-10T12:00Z".parse().unwrap();
        let range = parse_at(text, || noon.to_zoned_datetime(TimeZone::fixed(offset(2))))?;
        Ok(format!("{} +{}", show(*range.start()), range.end() - range.start()))
    }

    #[test]
    fn dates_are_read_as_people_type_them() {
        for (texts, expected) in [
            (
                &["2026-03-01", "2026/03/01", " 2026.3.1 ", "20260301"][..],
                "2026-02-28T22:00:00Z +86399",
            ),
            (&["2026-03-01T09:30", "2026/03/01 9:30:00"], "2026-03-01T07:30:00Z +0"),
            (&["2026-03-01T09:30Z", "2026-03-01 09:30 UTC"], "2026-03-01T09:30:00Z +0"),
            (&["2026-03-01 04:30:00 -0500", "@1772357400"], "2026-03-01T09:30:00Z +0"),
            (&["Yesterday", "2026-03-09"], "2026-03-08T22:00:00Z +86399"),
            (&["3 days ago", "3.days.ago", "72 hours ago"], "2026-03-07T12:00:00Z +0"),
            (&["25/03/2026", "03/25/2026"], "2026-03-24T22:00:00Z +86399"),
        ] {
            for text in texts {
                assert_eq!(read(text).unwrap(), expected, "{text}");
            }
        }
    }

    #[test]
    fn what_is_unclear_is_refused() {
        assert!(read("03/04/2026").unwrap_err().to_string().contains("2026-03-04 or 2026-04-03"));
        for text in ["", "soon", "2026-02-30", "2026-03-01 25:00", "03/04/26", "é ago"] {
            assert!(read(text).is_err(), "{text}");
        }
    }
}
