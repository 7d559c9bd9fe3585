//! Reads dates as people type them. One without a zone is local time.
//!
//! The time of day is found first, by its colon or its AM or PM, with the zone that follows it.
//! What is left is the day or the month. A spelling with two meanings is refused, naming both.

mod calendar;
mod clock;

use std::ops::RangeInclusive;

use jiff::tz::{AmbiguousOffset, TimeZone};
use jiff::{Span, Timestamp, ZonedDateTime};

use crate::error::{Error, Result};

const HINT: &str = "write 2026-03-01, 2026-03, `1 March 2026 2:30 PM`, 2026-03-01T14:30Z, \
                    yesterday or `3 days ago`";

/// Why a text is not taken.
enum Flaw {
    Unknown,
    /// The rest of a sentence about the text, and what to do.
    Explained(String, &'static str),
}

/// The seconds since 1970 that `text` covers: a whole month or day, or one moment.
pub(crate) fn parse(text: &str) -> Result<RangeInclusive<i64>> {
    parse_at(text, ZonedDateTime::now)
}

/// Whether `text` is a date, or is refused only because it could be several.
pub(crate) fn looks_like_one(text: &str) -> bool {
    !matches!(read(&text.to_lowercase(), &ZonedDateTime::now), Err(Flaw::Unknown))
}

/// `now` is called only if it is needed, as it loads the time zone.
fn parse_at(text: &str, now: impl Fn() -> ZonedDateTime) -> Result<RangeInclusive<i64>> {
    // Some systems put a narrow space before PM.
    let words: Vec<_> = text.split_whitespace().collect();
    read(&words.join(" ").to_lowercase(), &now).map_err(|flaw| match flaw {
        Flaw::Unknown => Error::invalid(format!("`{text}` is not a date"), HINT),
        Flaw::Explained(why, hint) => Error::invalid(format!("the date {text} {why}"), hint),
    })
}

fn read(text: &str, now: &dyn Fn() -> ZonedDateTime) -> Result<RangeInclusive<i64>, Flaw> {
    let moment = |time: Timestamp| time.as_second()..=time.as_second();
    if text == "now" {
        return Ok(moment(Timestamp::now()));
    }
    if let Some(seconds) = text.strip_prefix('@') {
        let time = seconds.parse().ok().and_then(|seconds| Timestamp::from_second(seconds).ok());
        return time.map(moment).ok_or(Flaw::Unknown);
    }
    if let Some(("last", unit @ ("hour" | "day" | "week" | "month" | "year"))) =
        text.split_once([' ', '.', '_'])
    {
        return read(&format!("1 {unit} ago"), now);
    }
    if text.ends_with("ago") {
        let one = ["a ", "an "].iter().find_map(|article| text.strip_prefix(article));
        let text = one.map_or_else(|| text.to_owned(), |unit| format!("1 {unit}"));
        let span = text.parse::<Span>().or_else(|_| text.replace(['.', '_'], " ").parse());
        let then = span.ok().and_then(|span| now().checked_add(span).ok());
        return then.map(|then| moment(then.timestamp())).ok_or(Flaw::Unknown);
    }
    let clock::Split { rest, time, zone } = clock::split(text)?;
    let zone = zone.unwrap_or_else(|| now().time_zone().clone());
    let today = || now().with_time_zone(zone.clone()).date();
    let days = if rest.is_empty() && time.is_some() {
        today()..=today()
    } else {
        calendar::days(&rest, &today)?
    };
    let (first, last) = (*days.start(), *days.end());
    match time {
        Some(time) if first == last => local(first.to_datetime(time), &zone).map(moment),
        Some(_) => Err(Flaw::Unknown),
        None => {
            let start = |day: jiff::civil::Date| {
                day.to_zoned_datetime(zone.clone()).map(|it| it.timestamp())
            };
            let ends = start(first).and_then(|from| Ok((from, start(last.tomorrow()?)?)));
            ends.map(|(from, to)| from.as_second()..=to.as_second() - 1).map_err(|_| Flaw::Unknown)
        }
    }
}

/// Refuses a time that the clocks showed twice, when they were put back.
fn local(time: jiff::civil::DateTime, zone: &TimeZone) -> Result<Timestamp, Flaw> {
    let found = zone.to_ambiguous_timestamp(time);
    if let AmbiguousOffset::Fold { before, after } = found.offset() {
        let why =
            format!("is ambiguous: the clocks showed that time twice, at {before} and at {after}");
        return Err(Flaw::Explained(why, "put one of those offsets after the time"));
    }
    found.compatible().map_err(|_| Flaw::Unknown)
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
            (&["25/03/2026", "03/25/2026", "25.3.2026"], "2026-03-24T22:00:00Z +86399"),
            (
                &[
                    "1 March 2026",
                    "Mar 1, 2026",
                    "March 1st, 2026",
                    "01-Mar-2026",
                    "1. Mar. 2026",
                    "01MAR2026",
                    "Sunday, 1 March 2026",
                    "the 1st of March, 2026",
                    "2026-Mar-01",
                    "2026_03_01",
                    "2026年3月1日",
                    "2026-W09-7",
                    "2026-060",
                    "2026 03 01",
                ],
                "2026-02-28T22:00:00Z +86399",
            ),
            (
                &["2026-02", "2026/2", "02/2026", "February 2026", "2026 feb"],
                "2026-01-31T22:00:00Z +2419199",
            ),
            (&["2026-03-01 UTC", "2026-03-01Z"], "2026-03-01T00:00:00Z +86399"),
            (
                &["2:30 PM", "2:30pm", "14:30", "today 2:30\u{202f}p.m.", "12:30 UTC"],
                "2026-03-10T12:30:00Z +0",
            ),
            (&["12 am", "midnight", "0:00", "today at 12:00 AM"], "2026-03-09T22:00:00Z +0"),
            (
                &["yesterday noon", "12pm yesterday", "Mar 9, 2026, 12 PM", "2026-03-09T12"],
                "2026-03-09T10:00:00Z +0",
            ),
            (
                &[
                    "Sun, 01 Mar 2026 09:30:00 GMT",
                    "Sun Mar  1 09:30:00 UTC 2026",
                    "Sun Mar 1 10:30:00 2026 +0100",
                    "20260301T093000Z",
                    "2026-03-01t09:30:00.250z",
                    "2026-03-01 11:30 AM",
                    "20260301113000",
                    "2026-03-01 15:00+05:30",
                    "1 Mar 2026 10:30 GMT+1",
                    "2026-03-01 04:30-05",
                    "2026-03-01_11:30",
                    "2026-03-01T10:30+01:00[Europe/Paris]",
                    "2026-03-01 10:30 CET",
                    "20260301T1130",
                    "01/Mar/2026:09:30:00 +0000",
                    "2026:03:01 11:30:00",
                    "2026-03-01 09:30:00,250 +00",
                ],
                "2026-03-01T09:30:00Z +0",
            ),
            (&["a week ago", "1 week ago", "last week", "Last.Week"], "2026-03-03T12:00:00Z +0"),
            (&["last friday", "last Fri"], "2026-03-05T22:00:00Z +86399"),
        ] {
            for text in texts {
                assert_eq!(read(text).unwrap(), expected, "{text}");
            }
        }
    }

    proptest::proptest! {
        #![proptest_config(proptest::test_runner::Config {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            cases: 2000,
            ..Default::default()
        })]

        #[test]
        fn no_text_causes_a_panic(text in r"([0-9]{1,14}|[-:/+., té年\[]|9999|pm|mar|w|z|utc|last|ago){0,9}") {
            let _ = read(&text);
        }
    }

    #[test]
    fn what_is_unclear_is_refused() {
        for (text, cause) in [
            ("03/04/2026", "2026-03-04 or 2026-04-03"),
            ("03/04/2026 2:30 PM", "2026-03-04 or 2026-04-03"),
            ("03/04/26", "two digits"),
            ("1 Mar 26", "two digits"),
            ("March 1", "no year"),
            ("friday", "last friday"),
            ("2026-03-01 14:30 CST", "several zones"),
            ("Monday, 1 March 2026", "is a Sunday"),
            ("1772357400", "@1772357400"),
        ] {
            let error = read(text).unwrap_err().to_string();
            assert!(error.contains(cause), "{text}: {error}");
        }
        for text in [
            "",
            "soon",
            "2026-02-30",
            "2026-03-01 25:00",
            "é ago",
            "13 pm",
            "2026-13",
            "2026-03 14:30",
            "é:é",
            "1:2",
            "ma 1 2026",
        ] {
            assert!(read(text).is_err(), "{text}");
        }
    }
}
