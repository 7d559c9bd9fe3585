//! `store stats`: shows what the store holds and what that costs.

use std::io::{self, Write};
use std::path::PathBuf;

use deltastore::{Result, Stats};
use serde_json::{Value, json};

use crate::context::Context;
use crate::format::{self, count, ratio, size};
use crate::{html, report_page};

/// How many of the costliest names are printed.
const SHOWN_NAMES: usize = 10;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  store stats
  store stats --html report.html   The same with charts, as one page")]
pub struct Args {
    /// Also write a self-contained page with charts
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
}

pub fn run(args: Args, context: &Context) -> Result<()> {
    let store = context.open()?;
    let stats = store.stats()?;
    if let Some(path) = &args.html {
        let title = std::path::absolute(store.path()).unwrap_or_else(|_| store.path().to_owned());
        html::save(path, &report_page::render(&title, &stats), context);
    }
    if context.json {
        context.print_json(&to_json(&stats))
    } else {
        context.print(|output| print(&stats, output))
    }
}

fn print(stats: &Stats, output: &mut dyn Write) -> io::Result<()> {
    writeln!(output, "{}", report_page::summary(stats))?;
    writeln!(
        output,
        "{}: {} loose, {}\n",
        count(stats.objects, "object"),
        stats.loose_objects,
        count(stats.packs, "pack")
    )?;
    print_savings(stats, output)?;
    print_depths(stats, output)?;
    print_costliest_names(stats, output)?;
    crate::pack::advise_dense(stats.dense_saving, output)
}

/// Prints the size after each step from all versions down to what is on disk.
fn print_savings(stats: &Stats, output: &mut dyn Write) -> io::Result<()> {
    let mut row = |label: &str, bytes: u64, note: &str| {
        writeln!(output, "{}", format!("{label:20}{:>10}  {note}", size(bytes)).trim_end())
    };
    let change = |from: u64, to: u64| match from.checked_sub(to) {
        Some(saved) => format!("saved {}", size(saved)),
        None => format!("added {}", size(to - from)),
    };
    let estimated = if stats.depths.len() > 1 { " (estimated)" } else { "" };
    row("All versions", stats.version_bytes, "")?;
    row("Deduplicated", stats.original_bytes, &change(stats.version_bytes, stats.original_bytes))?;
    row(
        "Compressed",
        stats.compressed_bytes,
        &(change(stats.original_bytes, stats.compressed_bytes) + estimated),
    )?;
    row("With deltas", stats.content_bytes, &change(stats.compressed_bytes, stats.content_bytes))?;
    row("History and indexes", stats.stored_bytes.saturating_sub(stats.content_bytes), "")?;
    row(
        "Stored",
        stats.stored_bytes,
        &format!("ratio {}", ratio(stats.version_bytes, stats.stored_bytes)),
    )?;
    row(
        "In disk blocks",
        stats.disk_bytes,
        &format!("ratio {}", ratio(stats.version_bytes, stats.disk_bytes)),
    )?;
    match stats.parity_bytes {
        0 => Ok(()),
        bytes => row("Parity", bytes, "on top of that"),
    }
}

fn print_depths(stats: &Stats, output: &mut dyn Write) -> io::Result<()> {
    let deltas: u64 = stats.depths.iter().skip(1).sum();
    if deltas > 0 {
        let links: u64 = stats.depths.iter().zip(0..).map(|(objects, depth)| objects * depth).sum();
        let (mean, deepest) = (links as f64 / deltas as f64, stats.depths.len() - 1);
        writeln!(
            output,
            "\nChain depth: {}, mean {mean:.1}, deepest {deepest}",
            count(deltas, "delta")
        )?;
    }
    Ok(())
}

fn print_costliest_names(stats: &Stats, output: &mut dyn Write) -> io::Result<()> {
    if !stats.names.is_empty() {
        writeln!(
            output,
            "\n{:>8}  {:>10}  {:>10}  {:>8}  NAME",
            "VERSIONS", "ORIGINAL", "STORED", "RATIO"
        )?;
    }
    for name in stats.names.iter().take(SHOWN_NAMES) {
        let (original, stored) = (size(name.original_bytes), size(name.stored_bytes));
        let ratio = ratio(name.original_bytes, name.stored_bytes);
        writeln!(
            output,
            "{:>8}  {original:>10}  {stored:>10}  {ratio:>8}  {}",
            name.versions,
            format::name(&name.name)
        )?;
    }
    Ok(())
}

fn to_json(stats: &Stats) -> Value {
    let names = stats.names.iter().map(|name| {
        let fields = json!({ "versions": name.versions, "original_bytes": name.original_bytes, "stored_bytes": name.stored_bytes });
        format::named(&name.name, fields)
    });
    let growth = stats.growth.iter().map(|point| {
        json!({ "date": format::json_time(point.time), "version_bytes": point.version_bytes, "stored_bytes": point.stored_bytes })
    });
    json!({
        "objects": stats.objects,
        "loose_objects": stats.loose_objects,
        "packs": stats.packs,
        "snapshots": stats.snapshots,
        "versions": stats.versions,
        "version_bytes": stats.version_bytes,
        "original_bytes": stats.original_bytes,
        "compressed_bytes": stats.compressed_bytes,
        "content_bytes": stats.content_bytes,
        "stored_bytes": stats.stored_bytes,
        "disk_bytes": stats.disk_bytes,
        "parity_bytes": stats.parity_bytes,
        "dense_saving_bytes": stats.dense_saving,
        "depths": stats.depths,
        "names": names.collect::<Vec<_>>(),
        "growth": growth.collect::<Vec<_>>(),
    })
}
