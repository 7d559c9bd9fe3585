//! Writes a table as CSV, as JSON Lines, or in aligned columns.

use std::io::{self, Write};

use deltastore::Printable;
use deltastore::data::{Run, Table, Value};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use crate::format;

/// Widest column on a terminal. Longer text is cut there, and only there.
const WIDEST: usize = 48;

pub fn header(table: &Table) -> impl Iterator<Item = &str> {
    Table::RUN_COLUMNS.into_iter().chain(table.columns.iter().map(String::as_str))
}

/// A run as the cells below the [`header`], with its dates as `spell` gives them.
pub fn cells(run: Run, spell: fn(i64) -> String) -> impl Iterator<Item = Option<Value>> {
    let numbers = [run.first, run.last].map(|number| Some(Value::Json(number.to_string())));
    let dates = [Some(run.from), run.to].map(|time| time.map(spell).map(Value::Text));
    numbers.into_iter().chain(dates).chain(run.values)
}

/// RFC 3339 in UTC. A time past the year 9999 stays in seconds.
pub fn utc(seconds: i64) -> String {
    format::json_time(seconds).as_str().map_or_else(|| format!("@{seconds}"), String::from)
}

/// The value of text that is a plain decimal number, such as `-1.5e3`.
pub fn number(text: &str) -> Option<f64> {
    let is_plain =
        text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'+' | b'-' | b'.' | b'e' | b'E'));
    is_plain.then(|| text.parse().ok())?
}

/// Unless `is_raw`, text that a spreadsheet would run gets a single quote before it.
pub fn csv(table: &Table, is_raw: bool, output: &mut dyn Write) -> io::Result<()> {
    let mut line = Vec::new();
    let mut write = |cells: &mut dyn Iterator<Item = Option<Value>>| {
        line.clear();
        for cell in cells {
            push_csv_cell(cell.as_ref().map_or("", Value::as_str), is_raw, &mut line);
            line.push(b',');
        }
        line.pop();
        line.push(b'\n');
        output.write_all(&line)
    };
    write(&mut header(table).map(|name| Some(Value::Text(name.to_owned()))))?;
    table.runs().try_for_each(|run| write(&mut cells(run, utc)))
}

fn push_csv_cell(text: &str, is_raw: bool, line: &mut Vec<u8>) {
    let is_formula = text.starts_with(['\t', '\r'])
        || text.trim_start().starts_with(['=', '+', '-', '@']) && number(text).is_none();
    // Some spreadsheets cut at semicolons and tabs too, and would find a formula behind one.
    let needs_quotes =
        text.bytes().any(|it| matches!(it, b',' | b'"' | b'\r' | b'\n' | b';' | b'\t'));
    line.extend(needs_quotes.then_some(b'"'));
    line.extend((is_formula && !is_raw).then_some(b'\''));
    for part in text.split_inclusive('"') {
        line.extend_from_slice(part.as_bytes());
        line.extend(part.ends_with('"').then_some(b'"'));
    }
    line.extend(needs_quotes.then_some(b'"'));
}

/// Every line has every column, so that a program that guesses them from the first lines is right.
pub fn json_lines(table: &Table, output: &mut dyn Write) -> io::Result<()> {
    let names = Vec::from_iter(header(table).map(|name| serde_json::Value::from(name).to_string()));
    let mut line = Vec::new();
    for run in table.runs() {
        line.clear();
        for (name, cell) in names.iter().zip(cells(run, utc)) {
            line.push(if line.is_empty() { b'{' } else { b',' });
            line.extend_from_slice(name.as_bytes());
            line.push(b':');
            match cell {
                Some(Value::Text(text)) => serde_json::to_writer(&mut line, &text)?,
                other => {
                    line.extend_from_slice(other.as_ref().map_or("null", Value::as_str).as_bytes())
                }
            }
        }
        line.extend_from_slice(b"}\n");
        output.write_all(&line)?;
    }
    Ok(())
}

/// Columns of numbers are set to the right. The rows are read twice, first to measure them.
pub fn aligned(table: &Table, output: &mut dyn Write) -> io::Result<()> {
    let rows = || {
        let text = |cell: Option<Value>| fitted(cell.as_ref().map_or("", Value::as_str));
        table.runs().map(move |run| Vec::from_iter(cells(run, format::local_time).map(text)))
    };
    let names = Vec::from_iter(header(table).map(fitted));
    let mut columns = Vec::from_iter(names.iter().map(|name| (name.width(), true)));
    for row in rows() {
        for ((width, is_numeric), cell) in columns.iter_mut().zip(row) {
            *width = cell.width().max(*width);
            *is_numeric &= cell.is_empty() || number(&cell).is_some();
        }
    }
    [names].into_iter().chain(rows()).try_for_each(|row| {
        let padded = row.iter().zip(&columns).map(|(cell, &(width, is_numeric))| {
            let gap = " ".repeat(width - cell.width());
            if is_numeric { gap + cell } else { format!("{cell}{gap}") }
        });
        writeln!(output, "{}", padded.collect::<Vec<_>>().join("  ").trim_end())
    })
}

/// Text that a terminal will not act on, and that fits a column.
fn fitted(text: &str) -> String {
    let mut shown = Printable::text(&text.replace('\n', "\\n")).to_string();
    if shown.width() > WIDEST {
        let mut width = 0;
        shown.retain(|sign| {
            width += sign.width().unwrap_or(0);
            width < WIDEST
        });
        shown.push('…');
    }
    shown
}
