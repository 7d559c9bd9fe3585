//! Spells the numbers that Excel shows as dates, which only a cell's style tells from others.

use foldhash::HashMap;
use jiff::SignedDuration;
use jiff::civil::date;

use super::xml::{Event, Part};
use crate::compare::flaw::Read;

/// Whether each style of a workbook shows a date or a time of day.
pub(super) fn styles(part: Part<'_>) -> Read<Vec<bool>> {
    let (mut own, mut styles) = (HashMap::default(), Vec::new());
    part.walk(&[b"cellStyleXfs", b"dxfs"], &mut |event| {
        if let Event::Open(name @ (b"numFmt" | b"xf"), attributes) = event {
            let id: u32 = attributes.get("numFmtId").parse().unwrap_or(0);
            if name == b"xf" {
                let is_built_in = matches!(id, 14..=22 | 27..=36 | 45 | 47 | 50..=58);
                styles.push(own.get(&id).copied().unwrap_or(is_built_in));
            } else {
                own.insert(id, shows_date(&attributes.get("formatCode")));
            }
        }
        Ok(())
    })?;
    Ok(styles)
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
pub(super) fn spell(days: f64, from_1904: bool) -> Option<String> {
    let start = match days {
        _ if !(0.0..3e6).contains(&days) => return None,
        _ if from_1904 => date(1904, 1, 1),
        // Excel counts a 29 February 1900, which never was.
        ..60.0 => date(1899, 12, 31),
        ..61.0 => return None,
        _ => date(1899, 12, 30),
    };
    let since = SignedDuration::from_millis((days * 86_400_000.0).round() as i64);
    let time = start.at(0, 0, 0, 0).checked_add(since).ok()?;
    Some(if days < 1.0 { time.time().to_string() } else { short(&time.to_string()).to_owned() })
}

/// A date without its time, if that is midnight.
pub(super) fn short(date: &str) -> &str {
    date.strip_suffix("T00:00:00").unwrap_or(date)
}
