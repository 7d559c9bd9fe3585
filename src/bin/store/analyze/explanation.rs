//! Prints a coder's code table or tokens, and its payload bits.

use std::io::{self, Write};

use deltastore::Result;
use deltastore::analyze::{Explanation, Method, Rotation};
use serde_json::{Value, json};

use crate::context::Context;
use crate::format;

/// The widest that the column of tokens gets. A longer token pushes only its own bits along.
const MAX_COLUMN: usize = 44;

pub fn print(method: Method, len: u64, explained: &Explanation, context: &Context) -> Result<()> {
    let payload: String = explained.tokens.iter().map(|token| token.bits.as_str()).collect();
    if context.json {
        return context.print_json(&to_json(method, len, explained, &payload));
    }
    context.print(|output| {
        write_steps(explained, output)?;
        writeln!(output, "payload: {payload}")?;
        let (bits, all) =
            (format::count(payload.len() as u64, "bit"), format::count(explained.bytes, "byte"));
        writeln!(
            output,
            "{bits} for {}; {all} with headers and checksum",
            format::count(len, "byte")
        )
    })
}

fn quoted(byte: u8) -> String {
    format!("'{}'", byte.escape_ascii())
}

fn write_steps(explained: &Explanation, output: &mut dyn Write) -> io::Result<()> {
    if !explained.intervals.is_empty() {
        writeln!(
            output,
            "The interval narrows like this with fixed odds from the input's own counts:"
        )?;
        for interval in &explained.intervals {
            writeln!(
                output,
                "{:<6}  {:.14} to {:.14}",
                quoted(interval.byte),
                interval.low,
                interval.high
            )?;
        }
        writeln!(output, "\nThe adaptive coder sends no counts, and learns the odds as it goes:")?;
    }
    if !explained.rotations.is_empty() {
        write_rotations(&explained.rotations, output)?;
    }
    if explained.codes.is_empty() {
        let widths = explained.tokens.iter().map(|token| token.meaning.len());
        let width = widths.max().unwrap_or(0).min(MAX_COLUMN);
        for token in &explained.tokens {
            writeln!(
                output,
                "{}",
                format!("{:<width$}  {}", token.meaning, token.bits).trim_end()
            )?;
        }
    } else {
        writeln!(output, "byte    count  code")?;
        for code in &explained.codes {
            writeln!(output, "{:<6} {:>6}  {}", quoted(code.byte), code.count, code.bits)?;
        }
    }
    writeln!(output)
}

fn write_rotations(rotations: &[Rotation], output: &mut dyn Write) -> io::Result<()> {
    writeln!(output, "The transform sorts the rotations, and keeps the last byte of each:")?;
    for (row, rotation) in rotations.iter().enumerate() {
        let (first, last) = (rotation.first.escape_ascii(), rotation.last.escape_ascii());
        let between = if rotation.first.len() + 1 < rotations.len() { "..." } else { "" };
        let mark = if rotation.start == 0 { "  <- the text" } else { "" };
        writeln!(output, "{row:>4}  {first}{between} {last}{mark}")?;
    }
    let column = Vec::from_iter(rotations.iter().map(|rotation| rotation.last));
    writeln!(output, "\nThat gives '{}'.", column.escape_ascii())?;
    writeln!(output, "Each byte is coded by its rank in a list, and then moves to the front:")
}

fn to_json(method: Method, len: u64, explained: &Explanation, payload: &str) -> Value {
    let codes = explained
        .codes
        .iter()
        .map(|code| json!({ "byte": code.byte, "count": code.count, "bits": code.bits }));
    let intervals = explained
        .intervals
        .iter()
        .map(|step| json!({ "byte": step.byte, "low": step.low, "high": step.high }));
    let rotations =
        explained.rotations.iter().map(|row| json!({ "start": row.start, "last_byte": row.last }));
    let tokens = explained
        .tokens
        .iter()
        .map(|token| json!({ "meaning": token.meaning, "bits": token.bits }));
    json!({
        "coder": method.to_string(),
        "input_bytes": len,
        "bytes": explained.bytes,
        "payload_bits": payload.len(),
        "payload": payload,
        "codes": Value::from_iter(codes),
        "intervals": Value::from_iter(intervals),
        "rotations": Value::from_iter(rotations),
        "tokens": Value::from_iter(tokens),
    })
}
