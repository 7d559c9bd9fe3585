//! Prints what a delta copies, inserts and saves, and its instructions if they are asked for.

use std::io::{self, Write};

use deltastore::analyze::{DeltaReport, TransformTrial};
use deltastore::{Printable, Result};
use indicatif::HumanCount;
use serde_json::{Value, json};

use crate::context::Context;
use crate::format;

/// Bytes of each instruction's text that fit on its line.
const EXCERPT: usize = 40;

/// Lists the instructions too if given the `new` version to quote from.
pub fn print(report: &DeltaReport, new: Option<&[u8]>, context: &Context) -> Result<()> {
    if context.json {
        return context.print_json(&to_json(report, new.is_some()));
    }
    context.print(|output| {
        if let Some(new) = new {
            write_instructions(report, new, output)?;
        }
        write_summary(report, output)?;
        write_transforms(&report.transforms, output)
    })
}

fn write_instructions(report: &DeltaReport, new: &[u8], output: &mut dyn Write) -> io::Result<()> {
    writeln!(output, "        at new     length     from old  text")?;
    for step in &report.instructions {
        let (at, text) = (step.target.start, &new[step.target.clone()]);
        let (verb, from) =
            step.source.map_or(("insert", String::new()), |at| ("copy", at.to_string()));
        let excerpt = Printable::text(&text[..text.len().min(EXCERPT)]);
        let more = if text.len() > EXCERPT { "..." } else { "" };
        writeln!(output, "{verb:<6} {at:>7} {:>10} {from:>12}  '{excerpt}'{more}", text.len())?;
    }
    writeln!(output)
}

fn write_summary(report: &DeltaReport, output: &mut dyn Write) -> io::Result<()> {
    let (delta, whole) = (report.compressed_delta_bytes, report.compressed_new_bytes);
    for (label, bytes) in [
        ("old", report.old_bytes),
        ("new", report.new_bytes),
        ("  copied from old", report.copied_bytes),
        ("  inserted", report.inserted_bytes),
        ("delta", report.delta_bytes),
        ("delta, compressed", delta),
        ("new, compressed", whole),
    ] {
        writeln!(output, "{label:<18} {:>11} bytes", HumanCount(bytes).to_string())?;
    }
    let level = report.level.get();
    if delta < whole {
        let (saved, ratio) = (format::count(whole - delta, "byte"), format::ratio(whole, delta));
        writeln!(
            output,
            "\nThe delta saves {saved}: {ratio} smaller than whole, both with deflate-{level}."
        )
    } else {
        writeln!(output, "\nA delta saves nothing here: with deflate-{level}, whole is no larger.")
    }
}

fn write_transforms(trials: &[TransformTrial], output: &mut dyn Write) -> io::Result<()> {
    writeln!(output, "\nThe delta in a dense pack, compressed alone:")?;
    let least = trials.iter().min_by_key(|trial| trial.compressed_bytes);
    for trial in trials {
        let opened = trial.opened_as.map(|format| format!("{format} opened, ")).unwrap_or_default();
        let label = opened + if trial.numeric { "numeric" } else { "copies" };
        let bytes = HumanCount(trial.compressed_bytes).to_string();
        let is_least = least.is_some_and(|least| std::ptr::eq(least, trial));
        let mark = if is_least { "  smallest" } else { "" };
        writeln!(output, "{label:<22} {bytes:>11} bytes{mark}")?;
    }
    Ok(())
}

fn to_json(report: &DeltaReport, with_instructions: bool) -> Value {
    let mut summary = json!({
        "old_bytes": report.old_bytes,
        "new_bytes": report.new_bytes,
        "copied_bytes": report.copied_bytes,
        "inserted_bytes": report.inserted_bytes,
        "delta_bytes": report.delta_bytes,
        "compressed_delta_bytes": report.compressed_delta_bytes,
        "compressed_new_bytes": report.compressed_new_bytes,
        "deflate_level": report.level.get(),
        "transforms": Value::from_iter(report.transforms.iter().map(|trial| json!({
            "opened_as": trial.opened_as,
            "numeric": trial.numeric,
            "compressed_bytes": trial.compressed_bytes,
        }))),
    });
    if with_instructions {
        summary["instructions"] = Value::from_iter(report.instructions.iter().map(|step| {
            json!({
                "kind": if step.source.is_some() { "copy" } else { "insert" },
                "new_offset": step.target.start,
                "length": step.target.len(),
                "old_offset": step.source,
            })
        }));
    }
    summary
}
