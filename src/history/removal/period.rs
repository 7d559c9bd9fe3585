//! A length of time in the calendar, as restic spells it and counts it back.

use std::fmt;
use std::str::FromStr;

use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use jiff::{Span, Timestamp};

use crate::error::Error;

/// Years, months, weeks, days and hours, written as in `2y5m1w2d3h`. An `m` is a month.
///
/// ```
/// let period: deltastore::Period = "1y6m".parse()?;
/// assert_eq!(period.to_string(), "1 year and 6 months");
/// # Ok::<(), deltastore::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Period([u32; UNITS.len()]);

const UNITS: [(char, &str); 5] =
    [('y', "year"), ('m', "month"), ('w', "week"), ('d', "day"), ('h', "hour")];

impl Period {
    /// Whether it is no time at all.
    pub fn is_zero(self) -> bool {
        self == Period::default()
    }

    /// The time this long before `end`; none if the calendar does not go back that far.
    /// A day that its month lacks runs on into the next, so a month before March 31 is March 3.
    pub(super) fn before(self, end: i64, zone: &TimeZone) -> Option<i64> {
        let [years, months, weeks, days, hours] = self.0.map(i64::from);
        let days = 7 * weeks + days;
        let end = Timestamp::from_second(end).ok()?.to_zoned_datetime(zone.clone());
        let month = (i64::from(end.year()) - years) * 12 + i64::from(end.month()) - 1 - months;
        let year = month.div_euclid(12).try_into().ok()?;
        let first = Date::new(year, month.rem_euclid(12) as i8 + 1, 1).ok()?;
        let day = first.checked_add(Span::new().try_days(i64::from(end.day()) - 1 - days).ok()?);
        let start = zone.to_timestamp(DateTime::from_parts(day.ok()?, end.time())).ok()?;
        Some(start.as_second() - hours * 3600)
    }
}

impl FromStr for Period {
    type Err = Error;

    fn from_str(text: &str) -> Result<Period, Error> {
        let read = || {
            let mut counts = [None; UNITS.len()];
            for part in text.trim().split_inclusive(|c: char| !c.is_ascii_digit()) {
                let unit = UNITS.iter().position(|&(letter, _)| part.ends_with(letter))?;
                let count = part[..part.len() - 1].parse().ok()?;
                counts[unit].replace(count).is_none().then_some(())?;
            }
            (counts != [None; UNITS.len()]).then(|| counts.map(Option::unwrap_or_default))
        };
        let hint = "write years, months, weeks, days and hours, such as 2y, 6m, 4w, 14d or 1d12h";
        read().map(Period).ok_or_else(|| Error::invalid(format!("`{text}` is not a period"), hint))
    }
}

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let given = self.0.into_iter().zip(UNITS).filter(|&(count, _)| count > 0);
        let plural = |count| if count == 1 { "" } else { "s" };
        let parts = given.map(|(count, (_, unit))| format!("{count} {unit}{}", plural(count)));
        match &parts.collect::<Vec<_>>()[..] {
            [] => f.write_str("no time"),
            [only] => f.write_str(only),
            [most @ .., last] => write!(f, "{} and {last}", most.join(", ")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_restics_spelling_and_weeks_are_taken() {
        assert_eq!("2w1d".parse::<Period>().unwrap().before(0, &TimeZone::UTC), Some(-15 * 86_400));
        assert_eq!("3h1y2d".parse::<Period>().unwrap().to_string(), "1 year, 2 days and 3 hours");
        for text in ["", "7", "d", "2s", "90min", "-1d", "1d1d", "1.5y", "1é", "99999999999d"] {
            assert!(text.parse::<Period>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_period_longer_than_the_calendar_has_no_start() {
        for text in ["4000000000y", "4000000000m", "4000000000d"] {
            assert_eq!(text.parse::<Period>().unwrap().before(0, &TimeZone::UTC), None);
        }
    }
}
