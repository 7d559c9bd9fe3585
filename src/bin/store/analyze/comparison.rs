//! Prints the table of entropies and coders, and the verdict.

use std::io::{self, Write};
use std::time::Duration;

use deltastore::Result;
use deltastore::analyze::{Container, Report};
use indicatif::HumanCount;
use serde_json::{Value, json};

use super::members;
use crate::context::Context;
use crate::format;

/// Characters in a bar as long as the input. The table then fits 80 columns.
const BAR: u64 = 14;

pub fn print(report: &Report, container: Option<&Container>, context: &Context) -> Result<()> {
    if context.json {
        let mut json = to_json(report);
        json["container"] = container.map_or(Value::Null, members::to_json);
        return context.print_json(&json);
    }
    context.print(|output| {
        write(report, output)?;
        container.map_or(Ok(()), |container| members::write(container, output))
    })
}

/// A quotient, or nothing where it would have no meaning.
fn per(amount: f64, unit: f64) -> Option<f64> {
    (amount > 0.0 && unit > 0.0).then(|| amount / unit)
}

fn shown(number: Option<f64>, decimals: usize) -> String {
    number.map_or("-".into(), |number| format!("{number:.decimals$}"))
}

fn write(report: &Report, output: &mut dyn Write) -> io::Result<()> {
    let len = report.analyzed_bytes;
    write!(output, "{}", format::count(report.input_bytes, "byte"))?;
    if len < report.input_bytes {
        write!(
            output,
            "; the figures are for a sample of {}, in evenly spaced pieces",
            format::size(len)
        )?;
    }
    write_entropies(report, output)?;
    write_coders(report, output)?;
    writeln!(output, "\n{}", report.verdict.to_string().replace(". ", ".\n").replace(": ", ":\n"))
}

fn write_entropies(report: &Report, output: &mut dyn Write) -> io::Result<()> {
    let len = report.analyzed_bytes;
    writeln!(output, "\n\nentropy               bytes  bits/byte")?;
    for entropy in &report.entropies {
        let bytes = HumanCount((entropy.bits / 8.0).ceil() as u64).to_string();
        let per_byte = entropy.bits / len.max(1) as f64;
        let remark = if entropy.sparse { "  too few bytes for this to be reached" } else { "" };
        writeln!(output, "order {:<10} {bytes:>10} {per_byte:>10.3}{remark}", entropy.order)?;
    }
    Ok(())
}

fn write_coders(report: &Report, output: &mut dyn Write) -> io::Result<()> {
    let len = report.analyzed_bytes;
    writeln!(output, "\n{:>63}", "MB/s    MB/s")?;
    writeln!(output, "coder                 bytes  bits/byte    ratio  encode  decode  size")?;
    let speed = |time: Duration| shown(per(len as f64 / 1e6, time.as_secs_f64()), 1);
    for trial in &report.trials {
        let filled = (trial.bytes * BAR).div_ceil(len.max(1)).min(BAR) as usize;
        let bar = "#".repeat(filled) + if trial.bytes > len { "+" } else { "" };
        writeln!(
            output,
            "{:<16} {:>10} {:>10} {:>8} {:>7} {:>7}  {bar}",
            trial.method,
            HumanCount(trial.bytes).to_string(),
            shown(per(trial.bytes as f64 * 8.0, len as f64), 3),
            shown(per(len as f64, trial.bytes as f64), 2),
            speed(trial.encode_time),
            speed(trial.decode_time),
        )?;
    }
    Ok(())
}

fn to_json(report: &Report) -> Value {
    let len = report.analyzed_bytes as f64;
    let entropies = report.entropies.iter().map(|entropy| {
        json!({
            "order": entropy.order,
            "bits": entropy.bits,
            "bits_per_byte": entropy.bits / len.max(1.0),
            "sparse": entropy.sparse,
        })
    });
    let coders = report.trials.iter().map(|trial| {
        json!({
            "coder": trial.method.to_string(),
            "bytes": trial.bytes,
            "bits_per_byte": per(trial.bytes as f64 * 8.0, len),
            "ratio": per(len, trial.bytes as f64),
            "encode_bytes_per_second": per(len, trial.encode_time.as_secs_f64()),
            "decode_bytes_per_second": per(len, trial.decode_time.as_secs_f64()),
        })
    });
    json!({
        "input_bytes": report.input_bytes,
        "analyzed_bytes": report.analyzed_bytes,
        "sampled": report.analyzed_bytes < report.input_bytes,
        "entropy": Value::from_iter(entropies),
        "coders": Value::from_iter(coders),
        "verdict": report.verdict.name(),
        "advice": report.verdict.to_string(),
    })
}
