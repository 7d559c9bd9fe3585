//! Reads a length of time as people write it.

use std::time::Duration;

use jiff::{Span, SpanRelativeTo};

use crate::error::{Error, Result};

/// Parses a length of time such as `90s`, `1h30m` or `7d`. A day has 24 hours.
///
/// ```
/// assert_eq!(deltastore::parse_duration("1d2h")?.as_secs(), 26 * 3600);
/// assert!(deltastore::parse_duration("0")?.is_zero());
/// assert!(deltastore::parse_duration("7").is_err());
/// # Ok::<(), deltastore::Error>(())
/// ```
///
/// # Errors
///
/// If it is negative, counts months or years, or is a number other than 0 without a unit. A
/// grace period of `7` that was meant as days must not be taken for seconds.
pub fn parse_duration(text: &str) -> Result<Duration> {
    let span = if text == "0" { Ok(Span::new()) } else { text.parse() };
    let time = span.and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()));
    time.and_then(Duration::try_from).map_err(|_| {
        Error::invalid("expected a time such as 90m or 7d", "the units are s, m, h, d and w")
    })
}
