//! Finds the time of day and the zone in a date.

use jiff::civil::Time;
use jiff::tz::{Offset, TimeZone};

use super::Flaw;

/// Abbreviations that are taken for one offset, in hours.
const ZONES: [(&str, i8); 22] = [
    ("z", 0),
    ("ut", 0),
    ("utc", 0),
    ("gmt", 0),
    ("wet", 0),
    ("cet", 1),
    ("cest", 2),
    ("eet", 2),
    ("eest", 3),
    ("msk", 3),
    ("jst", 9),
    ("kst", 9),
    ("aest", 10),
    ("aedt", 11),
    ("nzst", 12),
    ("nzdt", 13),
    ("est", -5),
    ("edt", -4),
    ("mdt", -6),
    ("pdt", -7),
    ("mst", -7),
    ("pst", -8),
];

/// Abbreviations that several zones share.
const SHARED: [&str; 7] = ["ast", "bst", "cdt", "cst", "gst", "ist", "sst"];

/// A date with its time and its zone taken out.
pub(super) struct Split {
    pub rest: String,
    pub time: Option<Time>,
    pub zone: Option<TimeZone>,
}

/// Takes text in lower case, with single spaces.
pub(super) fn split(text: &str) -> Result<Split, Flaw> {
    let text =
        text.replace("a.m.", "am").replace("p.m.", "pm").replace(" am", "am").replace(" pm", "pm");
    let mut split = Split { rest: String::new(), time: None, zone: None };
    let mut rest = Vec::new();
    for word in text.split(' ').map(|word| word.trim_matches(',')) {
        let (day, clock) = day_and_clock(word);
        let mut zone = "";
        if let Some((time, after)) = time_of_day(&clock).filter(|_| split.time.is_none()) {
            (split.time, zone) = (Some(time), after);
            rest.push(day.replace(':', "-"));
        } else if word.starts_with(['+', '-', '[']) && split.time.is_some()
            || named_zone(word)?.is_some()
        {
            zone = word;
        } else if let Some(day) =
            word.strip_suffix('z').filter(|day| day.ends_with(|c: char| c.is_ascii_digit()))
        {
            zone = "z";
            rest.push(day.to_owned());
        } else {
            rest.push(word.to_owned());
        }
        // An offset beats the name of a zone that follows it.
        if !zone.is_empty() && (split.zone.is_none() || zone.starts_with(['+', '-'])) {
            split.zone = Some(offset(zone).or(named_zone(zone)?).ok_or(Flaw::Unknown)?);
        }
    }
    rest.retain(|word| !matches!(word.as_str(), "" | "at" | "on"));
    Ok(Split { rest: rest.join(" "), ..split })
}

/// Parts a word such as `2026-03-01t14:30`, and puts colons in a time that has none.
fn day_and_clock(word: &str) -> (&str, String) {
    let bytes = word.as_bytes();
    let is_digit = |at: usize| bytes.get(at).is_some_and(u8::is_ascii_digit);
    let digits = bytes.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let joins = |&at: &usize| {
        let has_colon = bytes[at + 1..].iter().take(3).any(|&byte| byte == b':');
        is_digit(at - 1)
            && is_digit(at + 1)
            && (bytes[at] == b't'
                || bytes[at] == b'_' && has_colon
                || bytes[at] == b':' && word[..at].contains('/'))
    };
    let (day, clock) = match (1..bytes.len()).find(joins) {
        Some(at) => (&word[..at], &word[at + 1..]),
        None if matches!(digits, 12 | 14) => word.split_at(8),
        None => return ("", word.to_owned()),
    };
    let (plain, after) = clock.split_at(clock.bytes().take_while(u8::is_ascii_digit).count());
    let clock = match plain.len() {
        2 if !after.starts_with(':') => format!("{plain}:00{after}"),
        4 => format!("{}:{}{after}", &plain[..2], &plain[2..]),
        6 => format!("{}:{}:{}{after}", &plain[..2], &plain[2..4], &plain[4..]),
        _ => clock.to_owned(),
    };
    (day, clock)
}

/// Reads `14:30`, `2:30:05.250pm`, `2pm` or `noon`, and gives what follows.
fn time_of_day(word: &str) -> Option<(Time, &str)> {
    match word {
        "noon" => return Some((Time::constant(12, 0, 0, 0), "")),
        "midnight" => return Some((Time::midnight(), "")),
        _ => {}
    }
    let (numbers, after) = word
        .split_at(word.find(|c| !matches!(c, '0'..='9' | ':' | '.' | ',')).unwrap_or(word.len()));
    let half = ["am", "pm"].iter().position(|half| after.starts_with(half));
    let numbers = match numbers.matches(':').count() {
        0 if half.is_some() => numbers.replace('.', ":"),
        0 => return None,
        1 => numbers.to_owned(),
        _ => numbers.split(['.', ',']).next()?.to_owned(),
    };
    let mut parts = [0i8; 3];
    for (at, part) in numbers.split(':').enumerate() {
        *parts.get_mut(at)? = part.parse().ok().filter(|_| part.len() == 2 || at == 0)?;
    }
    let [mut hour, minute, second] = parts;
    if let Some(half) = half {
        hour = (1..=12).contains(&hour).then_some(hour % 12 + 12 * half as i8)?;
    }
    // A leap second counts as the one before it.
    let second = if second == 60 { 59 } else { second };
    Some((Time::new(hour, minute, second, 0).ok()?, &after[half.map_or(0, |_| 2)..]))
}

/// Reads `+01`, `-0530` or `+5:30`, which a name in brackets may follow.
fn offset(text: &str) -> Option<TimeZone> {
    let text = text.split('[').next()?;
    let sign = [('+', 1), ('-', -1)].into_iter().find(|(sign, _)| text.starts_with(*sign))?.1;
    let digits =
        Some(&text[1..]).filter(|digits| digits.bytes().all(|byte| matches!(byte, b'0'..=b':')))?;
    let (hours, minutes) = match digits.split_once(':') {
        Some(parts) => parts,
        None if digits.len() > 2 => digits.split_at(digits.len() - 2),
        None => (digits, "0"),
    };
    let [hours, minutes] = [hours, minutes].map(|part| part.parse::<u8>().ok().map(i32::from));
    let seconds = hours? * 3600 + minutes.filter(|&minutes| minutes < 60)? * 60;
    Offset::from_seconds(sign * seconds).ok().map(TimeZone::fixed)
}

/// Reads `utc`, `gmt+1`, `cet` or `europe/paris`.
fn named_zone(word: &str) -> Result<Option<TimeZone>, Flaw> {
    let word = word.trim_matches(['[', ']', '(', ')']);
    if SHARED.contains(&word) {
        let why = format!("is ambiguous: several zones are called {}", word.to_uppercase());
        return Err(Flaw::Explained(
            why,
            "give an offset such as -0600, or a name such as America/Chicago",
        ));
    }
    let known = ZONES.iter().find(|(name, _)| *name == word.split('[').next().unwrap_or(word));
    let known = known.and_then(|&(_, hours)| Offset::from_hours(hours).ok()).map(TimeZone::fixed);
    let shifted = || ["utc", "gmt"].iter().find_map(|name| offset(word.strip_prefix(name)?));
    let is_place = word.contains('/') && word.starts_with(|c: char| c.is_ascii_alphabetic());
    Ok(known.or_else(shifted).or_else(|| is_place.then(|| TimeZone::get(word).ok()).flatten()))
}
