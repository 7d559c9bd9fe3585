//! Reads a day or a month, in numbers or in English.

use std::ops::RangeInclusive;

use jiff::civil::{Date, ISOWeekDate, Weekday};

use super::Flaw;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// Words that say nothing.
const FILLERS: [&str; 6] = ["the", "of", "st", "nd", "rd", "th"];

const IN_FULL: &str = "write the year first and in full, then the month, then the day";

/// The days that `text` covers. It is in lower case.
pub(super) fn days(text: &str, today: &dyn Fn() -> Date) -> Result<RangeInclusive<Date>, Flaw> {
    let (mut numbers, mut words) = (Vec::new(), Vec::new());
    let mut rest = text.trim_start_matches(is_separator);
    while let Some(first) = rest.chars().next().filter(char::is_ascii_alphanumeric) {
        let is_alike =
            |c: char| c.is_ascii_alphanumeric() && c.is_ascii_digit() == first.is_ascii_digit();
        let (run, after) = rest.split_at(rest.find(|c| !is_alike(c)).unwrap_or(rest.len()));
        if first.is_ascii_digit() { &mut numbers } else { &mut words }.push(run);
        rest = after.trim_start_matches(is_separator);
    }
    words.retain(|word| !FILLERS.contains(word));
    let weekday =
        take_name(&mut words, &WEEKDAYS).and_then(|n| Weekday::from_monday_one_offset(n).ok());
    let month = take_name(&mut words, &MONTHS);
    let found = match (&words[..], &numbers[..], month, weekday) {
        _ if !rest.is_empty() || text.starts_with('-') => None,
        (["today"], [], None, None) => Some(today()),
        (["yesterday"], [], None, None) => today().yesterday().ok(),
        (["tomorrow"], [], None, None) => today().tomorrow().ok(),
        (["last"], [], None, Some(weekday)) => today().nth_weekday(-1, weekday).ok(),
        ([], [], None, Some(_)) => {
            let why = format!("is ambiguous: it could be last {text} or the next");
            return Err(Flaw::Explained(why, "write `last` before it, or give the date"));
        }
        (["w"], [year, week, day], None, None) => week_date(year, week, day),
        ([], [year], None, None) if year.len() == 4 => {
            return Ok(*whole_month(year, "1")?.start()..=*whole_month(year, "12")?.end());
        }
        ([], [year], Some(month), None) if year.len() == 4 => {
            return whole_month(year, &month.to_string());
        }
        ([], [year, month] | [month, year], None, None) if year.len() == 4 && month.len() <= 2 => {
            return whole_month(year, month);
        }
        ([], numbers, Some(month), _) => named_month(numbers, month)?,
        ([], numbers, None, _) => in_numbers(numbers)?,
        _ => None,
    };
    let day = found.ok_or(Flaw::Unknown)?;
    if weekday.is_some_and(|named| named != day.weekday()) {
        let why = format!("contradicts itself: {day} is a {:?}", day.weekday());
        return Err(Flaw::Explained(why, "leave out the day of the week"));
    }
    Ok(day..=day)
}

fn is_separator(c: char) -> bool {
    matches!(
        c,
        ' ' | '-' | '/' | '.' | ',' | '_' | ':' | '年' | '月' | '日' | '\u{2010}'..='\u{2013}'
    )
}

/// Takes out the first word that is one of `names`, or three letters or more of one.
/// Gives its number, from 1.
fn take_name(words: &mut Vec<&str>, names: &[&str]) -> Option<i8> {
    let number =
        |word: &str| names.iter().position(|name| word.len() >= 3 && name.starts_with(word));
    let at = words.iter().position(|word| number(word).is_some())?;
    number(words.remove(at)).map(|index| index as i8 + 1)
}

fn date(year: &str, month: &str, day: &str) -> Option<Date> {
    Date::new(year.parse().ok()?, month.parse().ok()?, day.parse().ok()?).ok()
}

fn whole_month(year: &str, month: &str) -> Result<RangeInclusive<Date>, Flaw> {
    date(year, month, "1").map(|first| first..=first.last_of_month()).ok_or(Flaw::Unknown)
}

fn week_date(year: &str, week: &str, day: &str) -> Option<Date> {
    let day = Weekday::from_monday_one_offset(day.parse().ok()?).ok()?;
    Some(ISOWeekDate::new(year.parse().ok()?, week.parse().ok()?, day).ok()?.date())
}

fn named_month(numbers: &[&str], month: i8) -> Result<Option<Date>, Flaw> {
    match numbers {
        [year, day] | [day, year] if year.len() == 4 => Ok(date(year, &month.to_string(), day)),
        [_, _] => Err(short_year()),
        [] | [_] => Err(Flaw::Explained("is ambiguous: it has no year".to_owned(), "add the year")),
        _ => Ok(None),
    }
}

/// A date with the year first, or with the year last if only one reading exists.
fn in_numbers(numbers: &[&str]) -> Result<Option<Date>, Flaw> {
    Ok(match numbers {
        [year, month, day] if year.len() == 4 => date(year, month, day),
        [first, second, year] if year.len() == 4 => {
            match (date(year, first, second), date(year, second, first)) {
                (Some(one), Some(other)) if one != other => {
                    let why = format!("is ambiguous: it could be {one} or {other}");
                    return Err(Flaw::Explained(why, IN_FULL));
                }
                (one, other) => one.or(other),
            }
        }
        [_, _, _] if numbers.iter().all(|number| number.len() <= 2) => return Err(short_year()),
        [year, nth] if year.len() == 4 && nth.len() == 3 => date(year, "1", "1")
            .and_then(|first| first.with().day_of_year(nth.parse().ok()?).build().ok()),
        [_, _] if numbers.iter().all(|number| number.len() <= 2) => {
            return Err(Flaw::Explained(
                "is ambiguous: it has no year in full".to_owned(),
                IN_FULL,
            ));
        }
        [all] if all.len() == 8 => date(&all[..4], &all[4..6], &all[6..]),
        [all] if all.len() == 6 => {
            let why = "is ambiguous: it could be a month, or a day with a year of two digits";
            return Err(Flaw::Explained(why.to_owned(), "write 2026-03 or 2026-03-01"));
        }
        [all] if matches!(all.len(), 9 | 10) => {
            let why = format!("is only a number; as seconds since 1970, it is written @{all}");
            return Err(Flaw::Explained(why, IN_FULL));
        }
        _ => None,
    })
}

fn short_year() -> Flaw {
    let why = "is ambiguous: a year of two digits could be the day, and has no century";
    Flaw::Explained(why.to_owned(), IN_FULL)
}
