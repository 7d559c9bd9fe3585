//! Spells the numbers of a workbook. Only a cell's style tells that one is a date or a price.

use std::rc::Rc;

use foldhash::HashMap;
use jiff::SignedDuration;
use jiff::civil;

use super::xml::Part;
use crate::compare::read::{Budget, Read};

/// Longest format that Excel allows.
const MAX_FORMAT: usize = 255;

/// What a style says about the meaning of a number.
#[derive(Clone, Default)]
pub(super) struct NumberFormat {
    pub is_date: bool,
    /// As [`Details::unit`](crate::compare::read::document::Details::unit).
    pub unit: String,
}

impl NumberFormat {
    fn built_in(id: u32) -> NumberFormat {
        let is_date = matches!(id, 14..=22 | 27..=36 | 45 | 47 | 50..=58);
        NumberFormat {
            is_date,
            unit: if matches!(id, 5..=8 | 42 | 44) { "$" } else { "" }.to_owned(),
        }
    }

    fn parse(code: &str) -> NumberFormat {
        let is_date = shows_date(code);
        NumberFormat { is_date, unit: if is_date { String::new() } else { unit_of(code) } }
    }
}

/// The number format of each style of a workbook's cells.
pub(super) fn of_styles(styles: Part<'_>, budget: &mut Budget) -> Read<Vec<NumberFormat>> {
    let (mut custom, mut formats, mut list) = (HashMap::default(), Vec::new(), String::new());
    let mut look = |element: &super::xml::Element<'_>, budget: &mut Budget| {
        let id: u32 = element.peek("numFmtId").parse().unwrap_or(0);
        // Named styles and conditional formats use the same elements, in lists of their own.
        match (element.name, &*list) {
            ("numFmts" | "cellStyleXfs" | "cellXfs" | "dxfs", _) => list = element.name.to_owned(),
            ("numFmt", "numFmts") => {
                let format = NumberFormat::parse(element.peek("formatCode"));
                budget.add_value(format.unit.len(), 100)?;
                custom.insert(id, format);
            }
            ("xf", "cellXfs") => {
                let format = custom.get(&id).cloned().unwrap_or_else(|| NumberFormat::built_in(id));
                budget.add_value(format.unit.len(), 64)?;
                formats.push(format);
            }
            _ => {}
        }
        Ok(())
    };
    styles.scan(&mut look, budget)?;
    Ok(formats)
}

/// The words and signs that a format puts beside a positive number: `USD` for `0.00 [$USD]`, and
/// `kg` for `0 "kg"`.
fn unit_of(format: &str) -> String {
    let (mut unit, mut letters) = (String::new(), format.chars().take(MAX_FORMAT));
    while let Some(letter) = letters.next() {
        match letter {
            ';' => break,
            '"' => unit.extend(letters.by_ref().take_while(|&c| c != '"')),
            '[' => {
                // `[$€-407]` is a currency and the number of a language. `[Red]` is a colour.
                let inside: String = letters.by_ref().take_while(|&c| c != ']').collect();
                unit.extend(inside.strip_prefix('$').and_then(|rest| rest.split('-').next()));
            }
            '\\' => unit.extend(letters.next()),
            // The next character is only a width to pad with.
            '_' | '*' => drop(letters.next()),
            _ if letter == '$' || !letter.is_ascii() => unit.push(letter),
            _ => {}
        }
    }
    unit.trim_matches(|c: char| c.is_whitespace() || "()+-".contains(c)).to_owned()
}

/// Whether a format such as `dd.mm.yyyy` has a letter for part of a date outside its quotes.
fn shows_date(format: &str) -> bool {
    let mut letters = format.chars().map(|c| c.to_ascii_lowercase()).peekable();
    while let Some(letter) = letters.next() {
        match letter {
            '"' => drop(letters.find(|&c| c == '"')),
            // `[h]:mm` is a length of time.
            '[' if matches!(letters.peek(), Some('h' | 's')) => return false,
            '[' => drop(letters.find(|&c| c == ']')),
            '\\' | '_' | '*' => drop(letters.next()),
            'y' | 'm' | 'd' | 'h' | 's' => return true,
            _ => {}
        }
    }
    false
}

/// A count of days as `2026-03-01`, `2026-03-01T14:30:00` or `14:30:00`.
pub(super) fn date(days: f64, from_1904: bool) -> Option<String> {
    let start = match days {
        _ if !(0.0..3e6).contains(&days) => return None,
        _ if from_1904 => civil::date(1904, 1, 1),
        // Excel counts a 29 February 1900, which never was.
        ..60.0 => civil::date(1899, 12, 31),
        ..61.0 => return None,
        _ => civil::date(1899, 12, 30),
    };
    let since = SignedDuration::from_millis((days * 86_400_000.0).round() as i64);
    let time = start.at(0, 0, 0, 0).checked_add(since).ok()?;
    Some(if days < 1.0 {
        time.time().to_string()
    } else {
        without_midnight(&time.to_string()).to_owned()
    })
}

/// A date without its time, if that is midnight.
pub(super) fn without_midnight(date: &str) -> &str {
    date.strip_suffix("T00:00:00").unwrap_or(date)
}

/// The shortest spelling of a number. Programs write 0.1 as `0.1` or `0.10000000000000001`.
pub(super) fn shortest(text: &str) -> Rc<str> {
    match text.parse::<f64>() {
        Ok(number) if text.contains(['.', 'e', 'E']) && number.is_finite() => match number.abs() {
            0.0 | 1e-9..1e21 => number.to_string().into(),
            _ => format!("{number:e}").into(),
        },
        _ => text.into(),
    }
}
