//! Reads a table of separated values, with whichever separator gives its rows one width.

use csv_core::{ReadFieldResult, ReaderBuilder};

use super::table::{Table, most_common};
use crate::compare::flaw::{Budget, Flaw, Read};

const SEPARATORS: [u8; 4] = *b",\t;|";

/// Bytes at the start of a file from which its separator is judged.
const SAMPLE: usize = 256 << 10;

/// How a file is written.
#[derive(Clone, Copy)]
struct Dialect {
    separator: u8,
    has_quotes: bool,
}

/// The separator, and whether it gives every row of the sample the same two or more cells.
fn sniff(text: &str, usual: u8) -> (u8, bool) {
    let sample = &text.as_bytes()[..text.len().min(SAMPLE)];
    let judge = |separator: u8| {
        let (mut widths, mut width) = (Vec::new(), 0);
        // The sample may well end inside quotes.
        let _ = fields(sample, Dialect { separator, has_quotes: true }, |_, is_last| {
            width += 1;
            widths.extend(is_last.then(|| std::mem::take(&mut width)));
            Ok(())
        });
        if sample.len() < text.len() && widths.len() > 1 {
            widths.pop();
        }
        let (width, rows) = most_common(widths.iter().copied().filter(|&width| width > 1));
        // Decimal commas are in every row but the header, and as often as the separator at most.
        let score = if 4 * rows >= widths.len() { (rows, width) } else { (0, 0) };
        ((score, separator == usual, separator), rows > 1 && rows == widths.len())
    };
    let best = SEPARATORS.map(judge).into_iter().max();
    best.map_or((usual, false), |((_, _, separator), is_regular)| (separator, is_regular))
}

/// Whether a text with no telling name is a table.
pub(super) fn is_table(text: &str) -> bool {
    // Sentences have commas too, with a space after each.
    let (separator, is_regular) = sniff(text, b',');
    let first_line = text.lines().next().unwrap_or_default();
    is_regular
        && first_line.split(char::from(separator)).all(|name| !name.is_empty())
        && (separator == b'\t' || !first_line.contains(&format!("{} ", char::from(separator))))
}

/// `usual` is the separator that the file's name suggests.
pub(super) fn read(text: &str, usual: u8, budget: &mut Budget) -> Read<Table> {
    let text = text.trim_end_matches('\u{1a}');
    if let Some(at) = text.find('\0') {
        return Err(Flaw::not_valid("CSV", format_args!("byte {} is a NUL", at + 1)));
    }
    // Excel takes the separator from such a first line.
    let (text, separator) = match text.as_bytes() {
        [b's', b'e', b'p', b'=', separator @ ..0x80, b'\r' | b'\n', ..] => (&text[5..], *separator),
        _ => (text, sniff(text, usual).0),
    };
    let unspaced = without_spaces(text, separator.into());
    let text = unspaced.as_deref().unwrap_or(text);
    let mut table = match rows(text, Dialect { separator, has_quotes: true }, budget) {
        // Many programs write tabs between cells, and never quote.
        Err(Flaw::Malformed(_)) if separator == b'\t' => {
            rows(text, Dialect { separator, has_quotes: false }, budget)?
        }
        outcome => outcome?,
    };
    table.find_header(budget)?;
    Ok(table)
}

/// The text less the space after each separator, if every one outside quotes has one.
fn without_spaces(text: &str, separator: char) -> Option<String> {
    let (mut plain, mut in_quotes, mut rest) = (String::new(), false, text.chars().peekable());
    while let Some(c) = rest.next() {
        in_quotes ^= c == '"';
        plain.push(c);
        if c == separator && !in_quotes && !matches!(rest.peek(), None | Some('\r' | '\n')) {
            rest.next_if_eq(&' ')?;
        }
    }
    Some(plain)
}

fn rows(text: &str, dialect: Dialect, budget: &mut Budget) -> Read<Table> {
    let mut table = Table::default();
    fields(text.as_bytes(), dialect, |field, is_last| {
        // Only ASCII was taken out of the text, so what is left is still UTF-8.
        let field = str::from_utf8(field).unwrap_or_default();
        match field.bytes().any(|byte| byte == b'\r') {
            true => table.push_cell(&[&field.replace("\r\n", "\n").replace('\r', "\n")], budget)?,
            false => table.push_cell(&[field], budget)?,
        }
        if is_last {
            table.end_row();
        }
        Ok(())
    })?;
    Ok(table)
}

/// Visits each field, and says whether it is the last of its row.
fn fields(
    text: &[u8],
    Dialect { separator, has_quotes }: Dialect,
    mut visit: impl FnMut(&[u8], bool) -> Read<()>,
) -> Read<()> {
    let mut reader = ReaderBuilder::new().delimiter(separator).quoting(has_quotes).build();
    let (mut field, mut len, mut line) = (vec![0; 1 << 10], 0, 1);
    // A last line end finishes the last row, unless it is taken into an open quote.
    for mut input in [text, b"\n"] {
        while !input.is_empty() {
            let (outcome, read, written) = reader.read_field(input, &mut field[len..]);
            (input, len) = (&input[read..], len + written);
            match outcome {
                ReadFieldResult::OutputFull => field.resize(2 * field.len(), 0),
                ReadFieldResult::Field { record_end } => {
                    visit(&field[..std::mem::take(&mut len)], record_end)?;
                    line = reader.line();
                }
                ReadFieldResult::InputEmpty | ReadFieldResult::End => {}
            }
        }
    }
    match len {
        0 => Ok(()),
        _ => Err(Flaw::not_valid("CSV", format_args!("a quote near line {line} is never closed"))),
    }
}
